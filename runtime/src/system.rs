//! A family of actors and tasks, and the one place where they are scheduled.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{self, Poll};
use std::time::Duration;
use std::{fmt, mem};

use frontdesk_trace::{Event, Id, Kind, Name, Tracer};
use tokio::task::JoinHandle;
use tokio::task::coop;
use tokio::time::Instant;

use crate::activity::Activity;
use crate::mailbox::running;
use crate::registry::Registry;
use crate::reports::Observers;
use crate::roster::Roster;
use crate::task::{Scope, Task};

/// A family of actors, tasks and serializers whose events belong together.
///
/// A system runs on the tokio runtime that you use it from, and cloning it gives another handle
/// to the same system. It sends its events to the `tracing` subscriber that was current when it
/// was built, so install that first.
#[derive(Clone)]
pub struct System(Arc<Inner>);

struct Inner {
    id: Id,
    tracer: Tracer,
    /// How many root scopes there have been.
    roots: AtomicU64,
    roster: Roster,
    registry: Registry,
    observers: Observers,
}

thread_local! {
    static CURRENT: Cell<Option<System>> = const { Cell::new(None) };
}

impl System {
    /// Builds a system named `node`, with a random incarnation.
    pub fn new(node: impl Into<Name>) -> System {
        // 53 bits, so that every JSON reader keeps the number exact.
        System::with_incarnation(node, RandomState::new().hash_one(()) >> 11)
    }

    /// Builds a system whose ids are the same in every run with this `node` and `incarnation`.
    ///
    /// Systems that share a log must differ in one of the two.
    pub fn with_incarnation(node: impl Into<Name>, incarnation: u64) -> System {
        let node = node.into();
        let id = Id::root(&node, incarnation);
        let tracer = Tracer::capture(Some(id));
        tracer.emit(None, &Event::SystemStart { node, incarnation });
        System(Arc::new(Inner {
            id,
            tracer,
            roots: AtomicU64::new(0),
            roster: Roster::default(),
            registry: Registry::default(),
            observers: Observers::default(),
        }))
    }

    /// The system's id, which tags its events.
    pub fn id(&self) -> Id {
        self.0.id
    }

    /// Runs `main` as the system's root scope.
    ///
    /// What it spawns, sends or wraps in a serializer belongs to this system, and has the same
    /// id in every run. The same calls work outside, but give [foreign](Id) ids. Actors are not
    /// stopped when `main` ends: call [`shutdown`](Self::shutdown) for that.
    ///
    /// Root scopes are numbered in the order of these calls, so make them from one place. For work
    /// that runs side by side, use [`spawn_task`](Self::spawn_task).
    pub fn run<F: IntoFuture>(&self, main: F) -> impl Future<Output = F::Output> + use<F> {
        let id = self.id().child(self.0.roots.fetch_add(1, Ordering::Relaxed) + 1);
        Scope::new(id, Some(self.clone())).complete(Kind::Root, main.into_future())
    }

    /// Spawns a task with an identity in this system.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn spawn_task<F>(&self, future: F) -> Task<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send,
    {
        Task::spawn(self, future)
    }

    /// Waits on the system's clock, which is tokio's.
    pub fn sleep(&self, duration: Duration) -> impl Future<Output = ()> + Send + use<> {
        tokio::time::sleep(duration)
    }

    /// Waits until a moment on the system's clock.
    pub fn sleep_until(&self, deadline: Instant) -> impl Future<Output = ()> + Send + use<> {
        tokio::time::sleep_until(deadline)
    }

    /// Every task of the system starts here.
    pub(crate) fn start<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send,
    {
        tokio::spawn(future)
    }

    #[inline]
    pub(crate) fn tracer(&self) -> &Tracer {
        &self.0.tracer
    }

    #[inline]
    pub(crate) fn roster(&self) -> &Roster {
        &self.0.roster
    }

    pub(crate) fn registry(&self) -> &Registry {
        &self.0.registry
    }

    pub(crate) fn observers(&self) -> &Observers {
        &self.0.observers
    }

    /// The system whose activity this thread is running.
    #[doc(hidden)]
    pub fn current() -> Option<System> {
        System::with_current(System::clone)
    }

    /// `look` must not panic, nor ask for the running system itself.
    #[inline]
    fn with_current<R>(look: impl Fn(&System) -> R) -> Option<R> {
        let mut system = None;
        System::swap_current(&mut system);
        let seen = system.as_ref().map(&look);
        System::swap_current(&mut system);
        // An actor's task does not set it, which spares each of its polls the exchange.
        let actors = || running::with(|actor| look(&actor.site.system));
        seen.or_else(|| actors().filter(|_| Activity::has_system()))
    }

    /// Exchanges the running system for `other`, which spares each poll a reference count.
    #[inline]
    pub(crate) fn swap_current(other: &mut Option<System>) {
        // While a thread ends, it has no current system.
        let _ = CURRENT.try_with(|current| current.swap(Cell::from_mut(other)));
    }
}

impl fmt::Debug for System {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("System").field(&self.id()).finish()
    }
}

/// The tracer of the running system, or one for this thread's subscriber.
pub fn current_tracer() -> Tracer {
    System::with_current(|system| system.tracer().clone()).unwrap_or_else(|| Tracer::capture(None))
}

/// The scheduling point that every asynchronous operation passes before it does anything.
#[inline(always)]
pub fn poll_turn(cx: &mut task::Context<'_>) -> Poll<()> {
    if coop::has_budget_remaining() { Poll::Ready(()) } else { coop::poll_proceed(cx).map(drop) }
}

/// Counts an operation that has completed against tokio's cooperative budget. Taking the unit
/// first, as tokio does, would cost every operation that waits a refund.
#[inline(always)]
pub fn spend_turn(cx: &mut task::Context<'_>) {
    // Forgetting is the same as `made_progress`, without a call to a destructor.
    mem::forget(coop::poll_proceed(cx));
}
