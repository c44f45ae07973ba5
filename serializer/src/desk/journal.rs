//! Numbers a serializer's events under its lock, and keeps them until that is released.

use frontdesk_runtime::plumbing;
use frontdesk_trace::{Event, Id, Stamp, Tracer};

type Events = Vec<(Option<Stamp>, Event)>;

pub(crate) struct Journal {
    at: Id,
    tracer: Tracer,
    /// The number of the last gain or release of possession. It counts whether or not anyone
    /// listens, since it also says which waiter came first.
    seq: u64,
    unsent: Events,
}

/// Events to send once the lock is released.
#[derive(Default)]
#[must_use]
pub(crate) struct Unsent(Option<(Tracer, Events)>);

impl Journal {
    pub(super) fn new(at: Id, tracer: Tracer) -> Journal {
        Journal { at, tracer, seq: 0, unsent: Vec::new() }
    }

    pub(super) fn at(&self) -> Id {
        self.at
    }

    #[inline]
    pub(super) fn seq(&self) -> u64 {
        self.seq
    }

    /// Notes a gain or release of possession, given the serializer's id and the event's number.
    #[inline]
    pub(super) fn number(&mut self, event: impl FnOnce(Id, u64) -> Event) {
        self.seq += 1;
        self.note(event);
    }

    /// Notes an event that takes no number of its own, given that of the last one that did.
    #[inline]
    pub(super) fn note(&mut self, event: impl FnOnce(Id, u64) -> Event) {
        if self.tracer.is_on() {
            self.push(false, event);
        }
    }

    /// Notes an event of the running activity.
    #[inline]
    pub(crate) fn stamp(&mut self, event: impl FnOnce(Id) -> Event) {
        if self.tracer.is_on() {
            self.push(true, |at, _| event(at));
        }
    }

    #[cold]
    fn push(&mut self, stamped: bool, event: impl FnOnce(Id, u64) -> Event) {
        let stamp = if stamped { plumbing::stamp(&self.tracer) } else { None };
        self.unsent.push((stamp, event(self.at, self.seq)));
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.unsent.is_empty()
    }

    #[inline]
    pub(crate) fn take(&mut self) -> Unsent {
        Unsent((!self.is_empty()).then(|| (self.tracer.clone(), std::mem::take(&mut self.unsent))))
    }
}

impl Unsent {
    #[inline]
    pub(crate) fn send(self) {
        if let Some((tracer, events)) = self.0 {
            for (stamp, event) in events {
                tracer.emit(stamp, &event);
            }
        }
    }
}
