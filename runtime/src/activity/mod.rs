//! Who is running: the source of ids, and of each event's place in activator order.
//!
//! An activity is sequential: a handler's activation, a continuation, a task, a branch or a root
//! scope. It keeps two counts. Ids come from the count of things it made, which depends only on
//! its own code. Events are numbered apart from that, because tracing may be off, and because a
//! value can be dropped, and so cause an event, in whichever activity happens to hold it last.
//!
//! Here too are `scope`, which gives code an identity, the cooperative `budget`, the `deadline` that
//! requests inherit, users' events, what waiting code says to a `survey`, and the `probe` of what else it waits for. It may use `util` and `complaint`.

pub(crate) mod budget;
pub(crate) mod deadline;
mod probe;
mod scope;
pub(crate) mod survey;
mod user_event;

use std::cell::Cell;

use frontdesk_trace::plumbing::IdExt;
use frontdesk_trace::{Event, Id, Stamp, Tracer};
use scopeguard::guard;

pub(crate) use self::budget::{
    before, has_budget, in_slice, in_time, poll_deadline, poll_turn_to_receive,
};
pub use self::budget::{has_usual_turn, poll_turn, spend_turn, spend_turns, take_turn};
pub use self::deadline::{WithDeadline, inherited_deadline, with_deadline, without_deadline};
pub(crate) use self::probe::{Foreign, Probe, Probed, probe, recorded, recorded_wait};
pub use self::scope::{OpenScope, Scope, done};
pub(crate) use self::scope::{Scoped, record_in};
pub use self::survey::{ChannelWait, Fact, Holder, Want, report};
pub use self::user_event::listener;
use crate::System;

/// The identity and counts of one sequential activity.
#[derive(Debug)]
pub struct Activity {
    /// `None` until a thread first makes something outside any activity.
    id: Cell<Option<Id>>,
    system: Cell<Option<Id>>,
    made: Cell<u64>,
    /// Its own events in the low bits. Above them, wrapping, is its *reach*: the events of the
    /// branches that it has polled. An actor's task has no word to spare for that.
    events: Cell<u64>,
}

const OWN_BITS: u32 = 40;
const OWN: u64 = (1 << OWN_BITS) - 1;

#[derive(Clone, Copy)]
pub(crate) struct Counts {
    made: u64,
    events: u64,
}

thread_local!(static CURRENT: Activity = const { Activity::with_id(None, None) });

impl Activity {
    /// An activity that has done nothing yet.
    pub fn new(id: Id, system: Option<Id>) -> Activity {
        Activity::with_id(Some(id), system)
    }

    /// What code runs as when it is no part of any system.
    pub fn outside() -> Activity {
        Activity::with_id(None, None)
    }

    const fn with_id(id: Option<Id>, system: Option<Id>) -> Activity {
        Activity {
            id: Cell::new(id),
            system: Cell::new(system),
            made: Cell::new(0),
            events: Cell::new(0),
        }
    }

    /// Runs `work` as this activity.
    #[inline(always)]
    pub fn enter<R>(&mut self, work: impl FnOnce() -> R) -> R {
        self.swap_with_current();
        let _entered = guard(self, Activity::swap_with_current);
        work()
    }

    /// Runs `work` as this activity of `system`. If that has events, the place just before them is
    /// kept for their cause, and returned.
    #[inline]
    pub fn act<R>(
        &mut self,
        system: &mut Option<System>,
        work: impl FnOnce() -> R,
    ) -> (R, Option<Stamp>) {
        let kept = self.events.get() + 1;
        self.events.set(kept);
        System::swap_current(system);
        let _entered = guard(system, System::swap_current);
        let output = self.enter(work);
        if self.events.get() == kept {
            self.events.set(kept - 1);
            return (output, None);
        }
        (output, self.id.get().map(|by| Stamp { by, n: kept & OWN }))
    }

    /// The id of the next thing that this makes, while it is not running.
    #[inline]
    pub fn mint(&mut self) -> Id {
        self.count().0.child(self.made.get())
    }

    /// Counts something that it makes, and gives its own id, that count and its system.
    #[inline(always)]
    fn count(&self) -> (Id, u64, Option<Id>) {
        let creator = self.id.get().unwrap_or_else(|| {
            let id = Id::foreign();
            self.id.set(Some(id));
            id
        });
        let made = self.made.get() + 1;
        self.made.set(made);
        (creator, made, self.system.get())
    }

    /// Takes the place of the running activity, as an actor's task does for each message.
    #[inline]
    pub(crate) fn take_over(mut self) {
        self.swap_with_current();
    }

    /// How far the running activity has got.
    #[inline]
    pub(crate) fn counts() -> Counts {
        CURRENT.with(|current| Counts { made: current.made.get(), events: current.events.get() })
    }

    /// The same activity, as far on as `counts`.
    pub(crate) fn having(self, counts: Counts) -> Activity {
        Activity { made: counts.made.into(), events: counts.events.into(), ..self }
    }

    /// A copy of the running activity, which leaves the numbers of its next `events` to that.
    pub fn split(events: u64) -> (Option<Id>, Activity) {
        CURRENT.with(|current| {
            let copy = Activity::with_id(current.id.get(), current.system.get());
            let copy = copy.having(Activity::counts());
            current.events.update(|count| count + events);
            (current.id.get(), copy)
        })
    }

    /// The place of the running activity's next event, if it belongs to `system`.
    #[inline]
    pub fn next_stamp(system: Id) -> Option<Stamp> {
        CURRENT.with(|current| {
            current.system.get().filter(|&own| own == system)?;
            Some(Stamp { by: current.id.get()?, n: (current.events.get() & OWN) + 1 })
        })
    }

    /// Its events and its reach together.
    pub(crate) fn progress(&self) -> u64 {
        (self.events.get() & OWN) + (self.events.get() >> OWN_BITS)
    }

    /// The running activity's reach, if it has any.
    pub fn reach() -> Option<u64> {
        Some(CURRENT.with(|current| current.events.get() >> OWN_BITS)).filter(|&reach| reach > 0)
    }

    pub(crate) fn extend_reach(events: u64) {
        CURRENT
            .with(|current| current.events.update(|count| count.wrapping_add(events << OWN_BITS)));
    }

    /// Whether the running activity belongs to a system.
    pub(crate) fn has_system() -> bool {
        CURRENT.with(|current| current.system.get().is_some())
    }

    #[inline]
    fn swap_with_current(&mut self) {
        CURRENT.with(|current| {
            *self = Activity {
                id: current.id.replace(self.id.get()).into(),
                system: current.system.replace(self.system.get()).into(),
                made: current.made.replace(self.made.get()).into(),
                events: current.events.replace(self.events.get()).into(),
            };
        });
    }
}

/// An id that has been minted but not yet hashed. Most requests for a guard never need it to be.
#[derive(Clone, Copy, Debug)]
pub struct Minted {
    creator: Id,
    /// Four times the creator's count, plus 2 if it is movable and 1 if the creator belongs to a
    /// system. It is 0 where `creator` is the id itself. As two words, this travels in registers.
    count: u64,
}

impl Minted {
    /// The next thing that the running activity makes.
    #[inline]
    pub fn next() -> Minted {
        let (creator, made, system) = CURRENT.with(Activity::count);
        Minted { creator, count: made * 4 + u64::from(system.is_some()) }
    }

    /// The [`owner`](Self::owner) of what would be made now. This makes nothing.
    pub fn maker() -> Option<Id> {
        CURRENT.with(|current| current.system.get().and(current.id.get()))
    }

    /// The id.
    #[inline]
    pub fn id(self) -> Id {
        if self.count == 0 { self.creator } else { self.creator.child(self.count / 4) }
    }

    /// Notes whether the thing is made to leave its creator.
    #[must_use]
    pub fn movable(self, is_movable: bool) -> Minted {
        Minted { count: self.count + 2 * u64::from(is_movable), ..self }
    }

    /// See [`movable`](Self::movable).
    pub fn is_movable(self) -> bool {
        self.count & 2 != 0
    }

    /// The activity that made it, unless that was a plain tokio task.
    pub fn owner(self) -> Option<Id> {
        (self.count % 2 == 1).then_some(self.creator)
    }
}

impl From<Id> for Minted {
    fn from(id: Id) -> Minted {
        Minted { creator: id, count: 0 }
    }
}

/// The id of the next thing that the running activity makes.
#[inline(always)]
pub fn mint() -> Id {
    let (creator, made, _) = CURRENT.with(Activity::count);
    creator.child(made)
}

/// Numbers an event of the running activity, if that belongs to the tracer's system.
#[inline]
pub fn stamp(tracer: &Tracer) -> Option<Stamp> {
    let stamp = Activity::next_stamp(tracer.system()?)?;
    CURRENT.with(|current| current.events.update(|events| events + 1));
    Some(stamp)
}

/// Emits an event of the running activity.
pub fn record(tracer: &Tracer, event: impl FnOnce() -> Event) {
    #[cold]
    fn emit(tracer: &Tracer, event: impl FnOnce() -> Event) {
        tracer.emit(stamp(tracer), &event());
    }

    if tracer.is_on() {
        emit(tracer, event);
    }
}

#[cfg(feature = "checkpoint")]
thread_local!(pub(crate) static NEEDS_OTHERS: Cell<Option<&'static str>> = const { Cell::new(None) });

/// Notes that the running code does `what`, which an actor that is replayed alone could not, unless it runs as an
/// input. A lock may be held.
#[inline(always)]
#[cfg_attr(not(feature = "checkpoint"), expect(unused_variables))]
pub fn needs_others(what: &'static str) {
    #[cfg(feature = "checkpoint")]
    if Activity::has_system() {
        NEEDS_OTHERS.set(Some(what));
    }
}

/// The tracer of the running system, or one for this thread's subscriber.
pub fn current_tracer() -> Tracer {
    System::with_current(|system| system.tracer().clone()).unwrap_or_else(|| Tracer::capture(None))
}
