//! Where a system's events go.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use tracing::dispatcher::{self, DefaultGuard, Dispatch};
use tracing::subscriber::NoSubscriber;
use tracing_core::callsite::DefaultCallsite;

use crate::interest::{self, is_any_wanted, is_level_wanted};
use crate::recorder::{Recorders, SubscriberId};
use crate::{Event, Id, Stamp};

/// A subscriber, captured once, and the tag of the system that writes to it.
///
/// A scoped subscriber follows neither a task nor a value that is dropped on another thread, so
/// events go to the captured one wherever they happen.
#[derive(Clone, Debug)]
pub struct Tracer {
    subscriber: Option<Arc<Subscriber>>,
    system: Option<Id>,
}

#[derive(Debug)]
struct Subscriber {
    dispatch: Dispatch,
    /// There is only a witness. `tracing` might take its lack of interest for everyone's.
    is_absent: bool,
    identity: Option<SubscriberId>,
    /// They are written to directly.
    recorders: Recorders,
    witness: Option<Arc<dyn Witness>>,
}

/// Sees every event of a system, whether or not a subscriber wants it.
pub trait Witness: Send + Sync {
    /// `write` begins the event's line, with its name and its own fields.
    fn see(&self, stamp: Option<Stamp>, write: &dyn Fn(&mut Vec<u8>));
}

impl fmt::Debug for dyn Witness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Witness")
    }
}

impl Tracer {
    /// Captures this thread's subscriber for `system`, or for something outside any system.
    pub fn capture(system: Option<Id>) -> Tracer {
        let dispatch = dispatcher::get_default(|dispatch| {
            (!dispatch.is::<NoSubscriber>()).then(|| dispatch.clone())
        });
        let subscriber = dispatch.map(|dispatch| Subscriber::new(dispatch, None));
        Tracer { subscriber, system }
    }

    /// Like [`capture`](Self::capture), and also shows each event to `witness`.
    pub fn witnessed(system: Id, witness: Arc<dyn Witness>) -> Tracer {
        let subscriber = Subscriber::new(dispatcher::get_default(Dispatch::clone), Some(witness));
        Tracer { subscriber: Some(subscriber), system: Some(system) }
    }

    /// The system that the events are tagged with.
    pub fn system(&self) -> Option<Id> {
        self.system
    }

    /// Whether there is a subscriber, whatever its level.
    pub fn has_subscriber(&self) -> bool {
        self.subscriber.is_some()
    }

    /// Whether both send their events to one subscriber.
    pub fn shares_subscriber(&self, other: &Tracer) -> bool {
        let (Some(own), Some(other)) = (&self.subscriber, &other.subscriber) else { return false };
        Arc::ptr_eq(own, other) || own.identity.is_some() && own.identity == other.identity
    }

    /// Whether events are worth making.
    #[inline]
    pub fn is_on(&self) -> bool {
        self.subscriber.as_deref().is_some_and(Subscriber::is_on)
    }

    /// The same for an event of the user's, which a filter may pass alone. `site` stands in for it.
    pub fn is_on_for(&self, site: &'static DefaultCallsite) -> bool {
        let is_wanted = || {
            let _entered = self.enter();
            !site.interest().is_never()
        };
        self.is_on() || self.has_subscriber() && is_level_wanted() && is_wanted()
    }

    /// Makes the captured subscriber this thread's own until the guard is dropped.
    #[inline]
    pub fn enter(&self) -> Option<DefaultGuard> {
        self.subscriber.as_deref()?.enter()
    }

    /// Sends an event. Call it with no lock held: it runs the subscriber's code.
    pub fn emit(&self, stamp: Option<Stamp>, event: &Event) {
        self.emit_all([(stamp, event)].into_iter());
    }

    /// Sends events that happened at one moment.
    pub fn emit_all<'a>(&self, events: impl Iterator<Item = (Option<Stamp>, &'a Event)> + Clone) {
        self.send(
            events,
            |line, event| event.write(line),
            |stamp, event| {
                event.dispatch(self.system, stamp);
            },
        );
    }

    /// Sends an event of the user's. `write` begins its line, and `dispatch` hands it
    /// to this thread's subscriber.
    #[inline(always)]
    pub fn emit_user(
        &self,
        stamp: Option<Stamp>,
        write: impl Fn(&mut Vec<u8>),
        dispatch: impl Fn(),
    ) {
        self.send([(stamp, ())].into_iter(), |line, ()| write(line), |_, ()| dispatch());
    }

    #[inline(always)]
    fn send<E: Copy>(
        &self,
        events: impl Iterator<Item = (Option<Stamp>, E)> + Clone,
        write: impl Fn(&mut Vec<u8>, E),
        dispatch: impl Fn(Option<Stamp>, E),
    ) {
        let Some(subscriber) = &self.subscriber else { return };
        if let Some(spool) = subscriber.recorders.found() {
            spool.record(self.system, events.clone(), &write);
        }
        if Recorders::are_any_hidden() {
            subscriber.recorders.for_each_hidden(&subscriber.dispatch, &|spool| {
                spool.record(self.system, events.clone(), &write);
            });
        }
        if is_level_wanted() && !subscriber.is_absent {
            for (stamp, event) in events.clone() {
                subscriber.dispatch(|| dispatch(stamp, event));
            }
        }
        if let Some(witness) = &subscriber.witness {
            events.for_each(|(stamp, event)| witness.see(stamp, &|line| write(line, event)));
        }
    }
}

impl Subscriber {
    fn new(dispatch: Dispatch, witness: Option<Arc<dyn Witness>>) -> Arc<Subscriber> {
        let is_absent = dispatch.is::<NoSubscriber>();
        if !is_absent {
            interest::register();
        }
        let (identity, recorders) = (SubscriberId::of(&dispatch), Recorders::of(&dispatch));
        Arc::new(Subscriber { dispatch, is_absent, identity, recorders, witness })
    }

    #[inline]
    fn is_on(&self) -> bool {
        self.recorders.found().is_some_and(|spool| spool.is_open())
            || is_any_wanted()
            || Recorders::are_any_hidden()
            || self.witness.is_some()
    }

    fn dispatch(&self, event: impl FnOnce()) {
        // Our callers are halfway through a request, which a subscriber's panic must not strand.
        let _ = catch_unwind(AssertUnwindSafe(|| {
            let _entered = self.enter();
            event();
        }));
    }

    fn enter(&self) -> Option<DefaultGuard> {
        // Setting a default writes to a counter that all threads share, so do it only if needed.
        let current = self.identity.is_some() && SubscriberId::current() == self.identity;
        (!current).then(|| dispatcher::set_default(&self.dispatch))
    }
}
