//! Measures a desk for the `metrics` crate. The recorder is called only after unlocking.

use std::iter;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::Cause;
use frontdesk_runtime::plumbing::contain;
use frontdesk_trace::Name;
use metrics::{Counter, Gauge, Histogram, Unit};
use tokio::time::Instant;

use super::census::Census;
use super::journal::Note;
use super::record::Key;
use crate::policy::{Crowd, Policy, Queue};

const DEPTH: &str = "frontdesk_queue_depth";
const INSIDE: &str = "frontdesk_crowd_size";
const WAIT: &str = "frontdesk_wait_seconds";
const REFUSALS: &str = "frontdesk_refusals_total";

const CAUSES: [Cause; 4] = [Cause::Refused(""), Cause::QueueFull, Cause::Evicted, Cause::Expired];

pub(crate) struct Meter {
    handles: Arc<Handles>,
    /// The sizes that the gauges have been told.
    sizes: Vec<u32>,
    /// By key, when a request began to wait for its next admission.
    began: Vec<Instant>,
    readings: Vec<Reading>,
}

struct Handles {
    /// For each queue, and then each crowd.
    sizes: Vec<Gauge>,
    wait: Histogram,
    refusals: [Counter; CAUSES.len()],
}

enum Reading {
    /// A change, since threads may send their readings in any order.
    Size(usize, f64),
    Wait(Duration),
    Refusal(usize),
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

        let name = || name.to_string();
        let depth = |&(queue, _)| metrics::gauge!(DEPTH, "serializer" => name(), "queue" => queue);
        let inside = |&crowd| metrics::gauge!(INSIDE, "serializer" => name(), "crowd" => crowd);
        let refusals = |cause: Cause| metrics::counter!(REFUSALS, "serializer" => name(), "cause" => cause.word());
        let handles = Arc::new(Handles {
            sizes: P::LAYOUT
                .queues
                .iter()
                .map(depth)
                .chain(P::LAYOUT.crowds.iter().map(inside))
                .collect(),
            wait: metrics::histogram!(WAIT, "serializer" => name()),
            refusals: CAUSES.map(refusals),
        });
        Box::new(Meter {
            sizes: vec![0; handles.sizes.len()],
            handles,
            began: Vec::new(),
            readings: Vec::new(),
        })
    }

    pub(super) fn note(&mut self, key: Key, note: Note) {
        match note {
            // A message that has been to the resource may go again.
            Note::Entry | Note::LeaveCrowd(_) => {
                let now = Instant::now();
                self.began.resize(self.began.len().max(key + 1), now);
                self.began[key] = now;
            }
            Note::JoinCrowd(_) => {
                self.readings
                    .extend(self.began.get(key).map(|began| Reading::Wait(began.elapsed())));
            }
            _ => {}
        }
    }

    pub(super) fn turned_away(&mut self, cause: &Cause) {
        let index = CAUSES.iter().position(|counted| counted.word() == cause.word());
        self.readings.extend(index.map(Reading::Refusal));
    }

    pub(super) fn read<P: Policy>(&mut self, census: &Census<P>) -> Readings {
        let queues = (0..P::LAYOUT.queues.len()).map(|index| census.queue(Queue(index as u16)));
        let crowds = (0..P::LAYOUT.crowds.len()).map(|index| census.crowd(Crowd(index as u16)));
        for (index, (told, count)) in iter::zip(&mut self.sizes, queues.chain(crowds)).enumerate() {
            if *told != count.len {
                self.readings.push(Reading::Size(index, f64::from(count.len) - f64::from(*told)));
                *told = count.len;
            }
        }
        let any = !self.readings.is_empty();
        Readings(any.then(|| (self.handles.clone(), std::mem::take(&mut self.readings))))
    }
}

impl Readings {
    pub(super) fn send(self) {
        let Some((handles, readings)) = self.0 else { return };
        // Waiters are yet to be woken, which a recorder's panic must not prevent.
        let _ = contain(None, || {
            for reading in readings {
                match reading {
                    Reading::Size(index, change) => handles.sizes[index].increment(change),
                    Reading::Wait(time) => handles.wait.record(time),
                    Reading::Refusal(index) => handles.refusals[index].increment(1),
                }
            }
        });
    }
}
