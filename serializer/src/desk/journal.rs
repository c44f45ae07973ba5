//! Numbers a serializer's events under its lock, and keeps them until that is released.

use frontdesk_runtime::{Cause, plumbing};
use frontdesk_trace::{Event, Id, Stamp, Tracer};

use super::fault::attempt;
use super::record::Key;
use super::{Desk, Form};
use crate::policy::{Crowd, Policy, Queue};

type Events = Vec<(Option<Stamp>, Event)>;

#[repr(C)]
pub(crate) struct Journal {
    /// The number of the last gain or release of possession. It counts whether or not anyone
    /// listens, since it also says which waiter came first.
    seq: u64,
    tracer: Tracer,
    at: Id,
    /// Whether the input at hand is traced.
    on: bool,
    unsent: Events,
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

/// Events to send once the lock is released.
#[derive(Default)]
#[must_use]
pub(crate) struct Unsent(Option<(Tracer, Events)>);

impl Journal {
    pub(super) fn new(at: Id, tracer: Tracer) -> Journal {
        Journal { at, tracer, on: false, seq: 0, unsent: Vec::new() }
    }

    /// Call this after locking and before an input, so that an input is traced whole or not at all.
    #[inline(always)]
    pub(crate) fn begin(&mut self) {
        self.on = self.is_wanted();
    }

    #[inline(always)]
    pub(crate) fn is_wanted(&self) -> bool {
        self.tracer.is_on()
    }

    /// Numbers events that are not wanted.
    #[inline(always)]
    pub(super) fn skip(&mut self, events: u64) {
        self.seq += events;
    }

    pub(crate) fn at(&self) -> Id {
        self.at
    }

    #[inline(always)]
    pub(crate) fn seq(&self) -> u64 {
        self.seq
    }

    /// Notes an event of the running activity, given the serializer's id.
    #[inline(always)]
    pub(crate) fn stamp(&mut self, event: impl FnOnce(Id) -> Event) {
        if self.on {
            self.push(plumbing::stamp(&self.tracer), event(self.at));
        }
    }

    pub(super) fn close(&mut self, cause: &Cause) {
        if self.on {
            let event = Event::Close { at: self.at, after: self.seq, cause: cause.word() };
            self.push(None, event);
        }
    }

    pub(crate) fn withdraw(&mut self, req: Id) {
        if self.on {
            self.push(None, Event::Withdraw { at: self.at, req, after: self.seq });
        }
    }

    #[inline(never)]
    fn push(&mut self, stamp: Option<Stamp>, event: Event) {
        // Enough for a request that is admitted at once.
        self.unsent.reserve(if self.unsent.is_empty() { 8 } else { 0 });
        self.unsent.push((stamp, event));
    }

    pub(crate) fn take(&mut self) -> Unsent {
        let any = !self.unsent.is_empty();
        Unsent(any.then(|| (self.tracer.clone(), std::mem::take(&mut self.unsent))))
    }
}

impl Unsent {
    pub(crate) fn send(self) {
        if let Some((tracer, events)) = self.0 {
            tracer.emit_all(events.iter().map(|(stamp, event)| (*stamp, event)));
        }
    }
}

impl<P: Policy> Desk<P> {
    #[inline(always)]
    pub(super) fn note<F: Form<P>>(&mut self, key: Key, note: Note, _: &F) {
        self.journal.seq += 1;
        if F::MAY_TRACE && self.journal.on {
            self.write_down(key, note);
        }
    }

    #[cold]
    #[inline(never)]
    fn write_down(&mut self, key: Key, note: Note) {
        let (record, layout) = (&self.floor.records[key], P::LAYOUT);
        let (at, seq, req) = (self.journal.at, self.journal.seq, record.id.id());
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
                let priority = layout.is_ranked(queue).then_some(priority);
                let (queue, discipline) = layout.queues[queue.index()];
                Event::Guarantee { at, seq, req, queue, discipline, priority }
            }
            Note::JoinCrowd(crowd) | Note::Downgrade(crowd) => {
                let downgrade = matches!(note, Note::Downgrade(_)).then_some(true);
                Event::JoinCrowd { at, seq, req, crowd: layout.crowd_name(crowd), downgrade }
            }
            Note::Exit => Event::Exit { at, seq, req },
        };
        self.journal.push(None, event);
    }
}
