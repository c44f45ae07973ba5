//! Measures a desk for the `metrics` crate. The recorder is called only after unlocking.
//!
//! A meter sees only the desk's notes and counts. `series` has the metrics that it reports to.

mod series;

use std::iter;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::Cause;
use frontdesk_runtime::plumbing::contain;
use frontdesk_trace::Name;
use metrics::{Histogram, Label, Recorder, Unit};
use tokio::time::Instant;

use self::series::{METADATA, RecorderId, Series};
use super::counts::Counts;
use super::events::Note;
use super::record::Key;
use super::slots::Slots;
use crate::policy::{Crowd, Policy, Queue};

const DEPTH: &str = "frontdesk_queue_depth";
const INSIDE: &str = "frontdesk_crowd_size";
const WAIT: &str = "frontdesk_wait_seconds";
const REFUSALS: &str = "frontdesk_refusals_total";

const CAUSES: [Cause; 4] = [Cause::Refused(""), Cause::QueueFull, Cause::Evicted, Cause::Expired];

/// How often, at most, the series that have not changed are restored too. No exporter forgets sooner.
const RESTORE_ALL: Duration = Duration::from_millis(1);

pub(crate) struct Meter {
    handles: Arc<Handles>,
    /// The sizes that the gauges have been told.
    sizes: Vec<u32>,
    /// When each request began to wait for its next admission.
    began: Slots<Instant>,
    readings: Vec<Reading>,
    /// When all the series were last restored, by the exporter's clock.
    restored: std::time::Instant,
}

struct Handles {
    recorder: RecorderId,
    /// A gauge for each queue and then each crowd, and a counter for each cause.
    series: Vec<Series>,
    wait: (metrics::Key, Histogram),
}

enum Reading {
    /// To one of the series. Threads may send their readings in any order.
    Change(usize, i64),
    Wait(Duration),
    RestoreAll,
}

#[derive(Default)]
pub(super) struct Readings(Option<(Arc<Handles>, Vec<Reading>)>);

impl Meter {
    /// Registers the metrics with the current recorder.
    pub(crate) fn new<P: Policy>(name: &Name) -> Box<Meter> {
        metrics::describe_gauge!(DEPTH, Unit::Count, "Requests that wait in a serializer's queue");
        metrics::describe_gauge!(INSIDE, Unit::Count, "Requests in a serializer's crowd");
        metrics::describe_histogram!(WAIT, Unit::Seconds, "Time from entry to admission");
        metrics::describe_counter!(REFUSALS, Unit::Count, "Requests that a policy turned away");

        let key = |metric: &'static str, label: Option<(&'static str, &'static str)>| {
            let labels = iter::once(Label::new("serializer", name.to_string()))
                .chain(label.map(|(key, value)| Label::new(key, value)));
            metrics::Key::from_parts(metric, labels.collect::<Vec<_>>())
        };
        let handles = metrics::with_recorder(|recorder| {
            let queues =
                P::LAYOUT.queues.iter().map(|&(queue, _)| key(DEPTH, Some(("queue", queue))));
            let crowds = P::LAYOUT.crowds.iter().map(|&crowd| key(INSIDE, Some(("crowd", crowd))));
            let gauges = queues.chain(crowds).map(|key| Series::gauge(recorder, key));
            let counters = CAUSES.map(|cause| {
                Series::counter(recorder, key(REFUSALS, Some(("cause", cause.word()))))
            });
            let wait = key(WAIT, None);
            Handles {
                recorder: RecorderId::of(recorder),
                series: gauges.chain(counters).collect(),
                wait: (wait.clone(), recorder.register_histogram(&wait, &METADATA)),
            }
        });
        Box::new(Meter {
            sizes: vec![0; handles.series.len() - CAUSES.len()],
            handles: Arc::new(handles),
            began: Slots::default(),
            readings: Vec::new(),
            restored: std::time::Instant::now(),
        })
    }

    pub(super) fn note(&mut self, key: Key, note: Note) {
        match note {
            // A message that has been to the resource may go again.
            Note::Entry | Note::LeaveCrowd(_) => _ = self.began.insert(key, Instant::now()),
            Note::JoinCrowd(_) => {
                self.readings
                    .extend(self.began.get(key).map(|began| Reading::Wait(began.elapsed())));
            }
            Note::Exit => _ = self.began.remove(key),
            _ => {}
        }
    }

    pub(super) fn turned_away(&mut self, cause: &Cause) {
        let index = CAUSES.iter().position(|counted| counted.word() == cause.word());
        self.readings.extend(index.map(|index| Reading::Change(self.sizes.len() + index, 1)));
    }

    pub(super) fn read<P: Policy>(&mut self, counts: &Counts<P>) -> Readings {
        let queues = (0..P::LAYOUT.queues.len()).map(|index| counts.queue(Queue(index as u16)));
        let crowds = (0..P::LAYOUT.crowds.len()).map(|index| counts.crowd(Crowd(index as u16)));
        for (index, (told, count)) in iter::zip(&mut self.sizes, queues.chain(crowds)).enumerate() {
            if *told != count.len {
                self.readings.push(Reading::Change(index, i64::from(count.len) - i64::from(*told)));
                *told = count.len;
            }
        }
        if self.readings.is_empty() {
            return Readings(None);
        }
        let now = std::time::Instant::now();
        if now - self.restored >= RESTORE_ALL {
            self.restored = now;
            self.readings.push(Reading::RestoreAll);
        }
        Readings(Some((self.handles.clone(), std::mem::take(&mut self.readings))))
    }
}

impl Readings {
    pub(super) fn send(self) {
        let Some((handles, readings)) = self.0 else { return };
        // Waiters are yet to be woken, which a recorder's panic must not prevent.
        let _ = contain(None, || {
            metrics::with_recorder(|current| {
                // A thread that has another recorder can reach this one only by its handles.
                let recorder = Some(current).filter(|&it| RecorderId::of(it) == handles.recorder);
                handles.add(&readings, recorder);
                recorder.inspect(|&recorder| handles.restore(&readings, recorder));
            })
        });
    }
}

impl Handles {
    fn add(&self, readings: &[Reading], recorder: Option<&dyn Recorder>) {
        let ((key, kept), mut renewed) = (&self.wait, None);
        for reading in readings {
            match (reading, recorder) {
                (&Reading::Change(index, change), _) => self.series[index].add(change),
                (&Reading::Wait(time), Some(recorder)) => renewed
                    .get_or_insert_with(|| recorder.register_histogram(key, &METADATA))
                    .record(time),
                (&Reading::Wait(time), None) => kept.record(time),
                (Reading::RestoreAll, _) => {}
            }
        }
    }

    fn restore(&self, readings: &[Reading], recorder: &dyn Recorder) {
        if let Some(Reading::RestoreAll) = readings.last() {
            return self.series.iter().for_each(|series| series.restore(recorder));
        }
        for reading in readings {
            if let &Reading::Change(index, _) = reading {
                self.series[index].restore(recorder);
            }
        }
    }
}
