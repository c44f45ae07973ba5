//! The metrics of one actor, family or serializer.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use metrics::{Histogram, Key, Metadata, Recorder};

use super::series::{RecorderId, Series};
use crate::complaint::contain;
use crate::util::impl_debug;

/// Handles to the recorder that was current when they were made.
pub struct Instruments {
    recorder: RecorderId,
    metadata: &'static Metadata<'static>,
    /// The gauges, and then the counters.
    series: Vec<Series>,
    histograms: Vec<(Key, Histogram)>,
    made: Instant,
    /// The millisecond in which all the series were last restored. No exporter forgets sooner.
    restored: AtomicU64,
}

/// Threads may send these in any order.
#[derive(Clone, Copy, Debug)]
pub enum Reading {
    /// To the gauge or counter with this index, where the gauges come first.
    Change(usize, i64),
    /// For the histogram with this index.
    Time(usize, Duration),
}

impl Instruments {
    /// Registers them with the current recorder.
    pub fn new(
        metadata: &'static Metadata<'static>,
        gauges: impl IntoIterator<Item = Key>,
        counters: impl IntoIterator<Item = Key>,
        histograms: impl IntoIterator<Item = Key>,
    ) -> Instruments {
        metrics::with_recorder(|recorder| {
            let gauges = gauges.into_iter().map(|key| Series::gauge(recorder, key, metadata));
            let counters = counters.into_iter().map(|key| Series::counter(recorder, key, metadata));
            let histogram = |key: Key| (key.clone(), recorder.register_histogram(&key, metadata));
            Instruments {
                recorder: RecorderId::of(recorder),
                metadata,
                series: gauges.chain(counters).collect(),
                histograms: histograms.into_iter().map(histogram).collect(),
                made: Instant::now(),
                restored: AtomicU64::new(0),
            }
        })
    }

    /// A recorder's panic goes no further, since the caller may have yet to wake somebody.
    pub fn send(&self, readings: &[Reading]) {
        let _ = contain(None, || {
            metrics::with_recorder(|current| {
                // A thread that has another recorder can reach this one only by its handles.
                let recorder = Some(current).filter(|&it| RecorderId::of(it) == self.recorder);
                readings.iter().for_each(|&reading| self.add(reading, recorder));
                recorder.inspect(|&recorder| self.restore(readings, recorder));
            })
        });
    }

    fn add(&self, reading: Reading, recorder: Option<&dyn Recorder>) {
        match (reading, recorder) {
            (Reading::Change(index, change), _) => self.series[index].add(change),
            (Reading::Time(index, time), Some(recorder)) => {
                recorder.register_histogram(&self.histograms[index].0, self.metadata).record(time);
            }
            (Reading::Time(index, time), None) => self.histograms[index].1.record(time),
        }
    }

    fn restore(&self, readings: &[Reading], recorder: &dyn Recorder) {
        let now = self.made.elapsed().as_millis() as u64;
        if self.restored.swap(now, Relaxed) != now {
            return self.series.iter().for_each(|series| series.restore(recorder));
        }
        for reading in readings {
            if let &Reading::Change(index, _) = reading {
                self.series[index].restore(recorder);
            }
        }
    }
}

impl_debug!(Instruments, |_| { .. });
