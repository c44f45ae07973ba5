//! Where a system's events go.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;
use std::sync::Arc;

use tracing::dispatcher::{self, DefaultGuard, Dispatch};
use tracing::level_filters::LevelFilter;
use tracing::subscriber::NoSubscriber;
use tracing_subscriber::Registry;

use crate::{Event, Id, LEVEL, Stamp};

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
    identity: Option<usize>,
}

/// `Dispatch` has no equality, but nearly every subscriber is built on a registry of its own.
fn identity(dispatch: &Dispatch) -> Option<usize> {
    dispatch.downcast_ref::<Registry>().map(|registry| ptr::from_ref(registry).addr())
}

impl Tracer {
    /// Captures this thread's subscriber for `system`, or for something outside any system.
    pub fn capture(system: Option<Id>) -> Tracer {
        let subscriber = dispatcher::get_default(|dispatch| {
            (!dispatch.is::<NoSubscriber>()).then(|| {
                Arc::new(Subscriber { dispatch: dispatch.clone(), identity: identity(dispatch) })
            })
        });
        Tracer { subscriber, system }
    }

    /// The system that the events are tagged with.
    #[inline]
    pub fn system(&self) -> Option<Id> {
        self.system
    }

    /// Whether there is a subscriber, whatever its level.
    #[inline]
    pub fn has_subscriber(&self) -> bool {
        self.subscriber.is_some()
    }

    /// Whether events are worth making.
    #[inline]
    pub fn is_on(&self) -> bool {
        self.has_subscriber() && LEVEL <= LevelFilter::current()
    }

    /// Makes the captured subscriber this thread's own until the guard is dropped.
    #[inline]
    pub fn enter(&self) -> Option<DefaultGuard> {
        self.subscriber.as_deref()?.enter()
    }

    /// Sends an event. Call it with no lock held: it runs the subscriber's code.
    pub fn emit(&self, stamp: Option<Stamp>, event: &Event) {
        if self.has_subscriber() {
            // Our callers are halfway through a request, which a subscriber's panic must not
            // strand.
            let _ = catch_unwind(AssertUnwindSafe(|| {
                let _entered = self.enter();
                event.dispatch(self.system, stamp);
            }));
        }
    }
}

impl Subscriber {
    fn enter(&self) -> Option<DefaultGuard> {
        // Setting a default writes to a counter that all threads share, so do it only if needed.
        let current = self.identity.is_some() && dispatcher::get_default(identity) == self.identity;
        (!current).then(|| dispatcher::set_default(&self.dispatch))
    }
}
