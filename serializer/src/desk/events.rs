//! Numbers a serializer's events under its lock, and keeps them until that is released.

use std::time::Duration;

use frontdesk_runtime::{Cause, plumbing};
use frontdesk_trace::{Discipline, Event, Id, Stamp, Tracer};

use super::fault::attempt;
use super::record::Key;
use super::{Desk, Form};
use crate::policy::{Crowd, Policy, Queue};

type StampedEvents = Vec<(Option<Stamp>, Event)>;

#[repr(C)]
pub(crate) struct EventBuffer {
    /// The number of the last gain or release of possession. It counts whether or not anyone
    /// listens, since it also says which waiter came first.
    seq: u64,
    tracer: Tracer,
    at: Id,
    /// How many control events there have been. They stand between those that `seq` numbers.
    turn: u64,
    /// Whether the input at hand is traced.
    on: bool,
    unsent: StampedEvents,
}

/// A gain or release of possession.
#[derive(Clone, Copy)]
pub(super) enum Note {
    Entry,
    Established(Queue),
    Cancel(Queue),
    LeaveCrowd(Crowd),
    Guarantee(Queue, i64),
    JoinCrowd(Crowd),
    Downgrade(Crowd),
    Exit,
}

/// Events and metrics to send once the lock is released.
#[derive(Default)]
#[must_use]
pub(crate) struct Unsent {
    events: Option<(Tracer, StampedEvents)>,
    #[cfg(feature = "metrics")]
    readings: super::meter::Readings,
}

impl EventBuffer {
    pub(super) fn new(at: Id, tracer: Tracer) -> EventBuffer {
        EventBuffer { at, tracer, on: false, seq: 0, turn: 0, unsent: Vec::new() }
    }

    /// Call this after locking and before an input, so that an input is traced whole or not at all.
    #[inline]
    pub(crate) fn begin(&mut self) {
        self.on = self.is_wanted();
    }

    #[inline]
    pub(crate) fn is_wanted(&self) -> bool {
        self.tracer.is_on()
    }

    /// Numbers events that are not wanted.
    pub(super) fn skip(&mut self, events: u64) {
        self.seq += events;
    }

    pub(crate) fn at(&self) -> Id {
        self.at
    }

    pub(crate) fn seq(&self) -> u64 {
        self.seq
    }

    /// Notes an event of the running activity, given the serializer's id.
    pub(crate) fn stamp(&mut self, event: impl FnOnce(Id) -> Event) {
        if self.on {
            self.push(plumbing::stamp(&self.tracer), event(self.at));
        }
    }

    /// How many events wait to be sent.
    pub(crate) fn mark(&self) -> usize {
        self.unsent.len()
    }

    /// Makes the first event since `mark` that is no activity's own the one with this `stamp`.
    pub(crate) fn sign(&mut self, mark: usize, stamp: Stamp) {
        if let Some((unsigned, _)) = self.unsent.iter_mut().skip(mark).find(|(by, _)| by.is_none())
        {
            *unsigned = Some(stamp);
        }
    }

    /// Its id, and how many numbered events and control inputs it has had.
    pub(crate) fn position(&self) -> (Id, u64, u64) {
        (self.at, self.seq, self.turn)
    }

    /// `event` is given the serializer's id, `after` and `turn`.
    fn control(&mut self, event: impl FnOnce(Id, u64, u64) -> Event) {
        self.turn += 1;
        if self.on {
            self.push(None, event(self.at, self.seq, self.turn));
        }
    }

    pub(super) fn close(&mut self, cause: &Cause) {
        self.control(|at, after, turn| Event::Close { at, after, turn, cause: cause.word() });
    }

    pub(super) fn drain(&mut self) {
        self.control(|at, after, turn| Event::Drain { at, after, turn });
    }

    pub(crate) fn withdraw(&mut self, req: Id) {
        self.control(|at, after, turn| Event::Withdraw { at, req, after, turn });
    }

    pub(super) fn tick(&mut self, now: Duration) {
        self.control(|at, after, turn| Event::Tick {
            at,
            after,
            turn,
            now_ns: now.as_nanos() as u64,
        });
    }

    pub(super) fn adjust(&mut self) {
        self.turn += 1;
        let (after, turn) = (self.seq, self.turn);
        self.stamp(|at| Event::Adjust { at, after, turn });
    }

    #[inline(never)]
    fn push(&mut self, stamp: Option<Stamp>, event: Event) {
        // Enough for a request that is admitted at once.
        self.unsent.reserve(if self.unsent.is_empty() { 8 } else { 0 });
        self.unsent.push((stamp, event));
    }
}

impl Unsent {
    pub(crate) fn send(self) {
        #[cfg(feature = "metrics")]
        self.readings.send();
        if let Some((tracer, events)) = self.events {
            tracer.emit_all(events.iter().map(|(stamp, event)| (*stamp, event)));
        }
    }
}

impl<P: Policy> Desk<P> {
    /// Ends an input. Nothing more can be learned of the requests that have been removed.
    #[inline]
    pub(crate) fn trim(&mut self) {
        self.table.records.trim();
    }

    /// The same, for an input that may have had events.
    pub(crate) fn unsent(&mut self) -> Unsent {
        self.trim();
        let EventBuffer { tracer, unsent, .. } = &mut self.events;
        Unsent {
            events: (!unsent.is_empty()).then(|| (tracer.clone(), std::mem::take(unsent))),
            #[cfg(feature = "metrics")]
            readings: self
                .meter
                .as_mut()
                .map(|meter| meter.read(&self.table.counts))
                .unwrap_or_default(),
        }
    }

    pub(super) fn note<F: Form<P>>(&mut self, key: Key, note: Note, _: &F) {
        self.events.seq += 1;
        if F::IS_GENERAL && self.events.on {
            self.buffer_event(key, note);
        }
        if F::IS_GENERAL
            && let Some(limits) = &mut self.limits
        {
            limits.note(key, note);
        }
        #[cfg(feature = "metrics")]
        if F::IS_GENERAL
            && let Some(meter) = &mut self.meter
        {
            meter.note(key, note);
        }
    }

    #[cold]
    #[inline(never)]
    fn buffer_event(&mut self, key: Key, note: Note) {
        let (record, layout) = (&self.table.records[key], P::LAYOUT);
        let (at, seq, req) = (self.events.at, self.events.seq, record.id.id());
        let event = match note {
            Note::Entry => {
                let op = attempt(|| record.op()).unwrap_or("use");
                Event::Entry { at, seq, req, op, label: record.label() }
            }
            Note::Established(queue) => {
                Event::Established { at, seq, req, queue: layout.queue_name(queue) }
            }
            Note::Cancel(queue) => Event::Cancel { at, seq, req, queue: layout.queue_name(queue) },
            Note::LeaveCrowd(crowd) => {
                Event::LeaveCrowd { at, seq, req, crowd: layout.crowd_name(crowd) }
            }
            Note::Guarantee(queue, priority) => {
                let priority = layout.is(queue, Discipline::Priority).then_some(priority);
                let key = self.table.keyed(queue).map(|keyed| keyed.lane(key).0 as u64);
                let (queue, discipline) = layout.queues[queue.index()];
                Event::Guarantee { at, seq, req, queue, discipline, priority, key }
            }
            Note::JoinCrowd(crowd) | Note::Downgrade(crowd) => {
                let downgrade = matches!(note, Note::Downgrade(_)).then_some(true);
                Event::JoinCrowd { at, seq, req, crowd: layout.crowd_name(crowd), downgrade }
            }
            Note::Exit => Event::Exit { at, seq, req },
        };
        self.events.push(None, event);
    }
}
