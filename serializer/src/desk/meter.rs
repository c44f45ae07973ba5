//! Measures a desk for the `metrics` crate. The recorder is called only after unlocking.
//!
//! A meter sees only the desk's notes and counts.

use std::iter;
use std::sync::Arc;

use frontdesk_runtime::Cause;
use frontdesk_runtime::plumbing::{Instruments, Reading};
use frontdesk_trace::Name;
use metrics::{Label, Level, Metadata, Unit};
use tokio::time::Instant;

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

static METADATA: Metadata<'_> = Metadata::new(module_path!(), Level::INFO, Some(module_path!()));

pub(crate) struct Meter {
    /// A gauge for each queue and then each crowd, a counter for each cause, and the histogram.
    instruments: Arc<Instruments>,
    /// The sizes that the gauges have been told.
    sizes: Vec<u32>,
    /// When each request began to wait for its next admission.
    began: Slots<Instant>,
    readings: Vec<Reading>,
}

#[derive(Default)]
pub(super) struct Readings(Option<(Arc<Instruments>, Vec<Reading>)>);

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
        let queues = P::LAYOUT.queues.iter().map(|&(queue, _)| key(DEPTH, Some(("queue", queue))));
        let crowds = P::LAYOUT.crowds.iter().map(|&crowd| key(INSIDE, Some(("crowd", crowd))));
        let counters = CAUSES.map(|cause| key(REFUSALS, Some(("cause", cause.word()))));
        let instruments =
            Instruments::new(&METADATA, queues.chain(crowds), counters, [key(WAIT, None)]);
        Box::new(Meter {
            instruments: Arc::new(instruments),
            sizes: vec![0; Counts::<P>::PLACES],
            began: Slots::default(),
            readings: Vec::new(),
        })
    }

    pub(super) fn note(&mut self, key: Key, note: Note) {
        match note {
            // A message that has been to the resource may go again.
            Note::Entry | Note::LeaveCrowd(_) => _ = self.began.insert(key, Instant::now()),
            Note::JoinCrowd(_) => {
                self.readings
                    .extend(self.began.get(key).map(|began| Reading::Time(0, began.elapsed())));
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
        Readings(Some((self.instruments.clone(), std::mem::take(&mut self.readings))))
    }
}

impl Readings {
    pub(super) fn send(self) {
        self.0.inspect(|(instruments, readings)| instruments.send(readings));
    }
}
