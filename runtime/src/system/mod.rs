//! A family of actors and tasks: where they are scheduled, and their time, inputs, reports and shutdown.
//!
//! It may use the rooms up to `actor`. This file also owns the tables of the two rooms after it.

mod door;
mod hazard;
mod input;
mod json;
mod reports;
mod shutdown;
mod task;
mod time;

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::mem::ManuallyDrop;
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use frontdesk_trace::plumbing::IdExt;
use frontdesk_trace::{Event, Id, Kind, Name, Tracer};
use tokio::time::Instant;

pub use self::door::Door;
pub use self::hazard::Hazard;
use self::hazard::Hazards;
#[cfg(feature = "net")]
pub(crate) use self::input::{error_from_text, error_to_text};
pub use self::json::to_exact_json;
use self::json::to_exact_json_of;
use self::reports::Observers;
pub use self::reports::{DeadLetter, Reports};
pub use self::shutdown::Overdue;
pub use self::task::Task;
pub use self::time::timeout;
use crate::activity::{self, Activity, Scope, Scoped};
use crate::inspect::{Roster, Surveys};
use crate::life::running;
use crate::services::Registry;
use crate::steer::{Followed, Steer};
use crate::util::impl_debug;

/// A family of actors, tasks and serializers whose events belong together.
///
/// A system runs on the tokio runtime that you use it from, and cloning it gives another handle
/// to the same system. It sends its events to the `tracing` subscriber that was current when it
/// was built, so install that first.
#[derive(Clone)]
pub struct System(Arc<Inner>);

struct Inner {
    id: Id,
    #[cfg(feature = "console")]
    node: Name,
    tracer: Tracer,
    /// How many root scopes there have been.
    roots: AtomicU64,
    roster: Roster,
    registry: Registry,
    observers: Observers,
    surveys: Surveys,
    hazards: Hazards,
    /// `None` while it runs live.
    steer: Option<Arc<dyn Steer>>,
    /// What recorded times count from.
    epoch: Instant,
    is_torn_down: AtomicBool,
    is_paced: AtomicBool,
}

thread_local! {
    /// It is empty whenever a thread can end, so it needs no destructor, nor the check for one.
    static CURRENT: ManuallyDrop<Cell<Option<System>>> = const { ManuallyDrop::new(Cell::new(None)) };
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
        System::build(node.into(), incarnation, None)
    }

    pub(crate) fn build(node: Name, incarnation: u64, steer: Option<Arc<dyn Steer>>) -> System {
        let id = Id::root(&node, incarnation);
        let tracer = match &steer {
            Some(steer) => Tracer::witnessed(id, steer.clone()),
            None => Tracer::capture(Some(id)),
        };
        tracer.doubt_clock();
        tracer.emit(None, &Event::SystemStart { node: node.clone(), incarnation });
        System(Arc::new(Inner {
            id,
            #[cfg(feature = "console")]
            node,
            tracer,
            roots: AtomicU64::new(0),
            roster: Roster::default(),
            registry: Registry::default(),
            observers: Observers::default(),
            surveys: Surveys::default(),
            hazards: Hazards::default(),
            steer,
            epoch: Instant::now(),
            is_torn_down: AtomicBool::new(false),
            is_paced: AtomicBool::new(false),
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
    ///
    /// # Cancel safety
    ///
    /// That of `main`. What it has spawned runs on, but a replay ends there.
    #[track_caller]
    pub fn run<F: IntoFuture>(&self, main: F) -> Scoped<F::IntoFuture, F::Output> {
        self.tracer().doubt_clock();
        let id = self.id().child(self.0.roots.fetch_add(1, Ordering::Relaxed) + 1);
        Scope::new(id, Some(self.clone())).complete(
            Kind::Root,
            Location::caller(),
            main.into_future(),
            |_| None,
        )
    }

    /// Spawns a task with an identity in this system, so that it can be replayed, simulated and
    /// named in a [diagnosis](Self::diagnose).
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[track_caller]
    pub fn spawn_task<F>(&self, future: F) -> Task<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send,
    {
        Task::spawn(self, Location::caller(), future)
    }

    /// Spawns a task of our own, which sees to its own panics and cancellation.
    #[track_caller]
    pub(crate) fn spawn_own(&self, future: impl Future<Output = ()> + Send + 'static) {
        self.start(self.own_task(future));
    }

    /// The same task, yet to be started.
    #[track_caller]
    pub(crate) fn own_task<F: Future<Output = ()>>(&self, future: F) -> Scoped<F, ()> {
        let (scope, location) = (self.scope(), Location::caller());
        self.script().inspect(|script| script.follow(scope.id, Followed::Task(location)));
        let mut task = scope.complete(Kind::Task, location, future, |()| None);
        task.is_users = false;
        task
    }

    /// A scope in this system, made by the running activity.
    pub(crate) fn scope(&self) -> Scope {
        Scope::new(activity::mint(), Some(self.clone()))
    }

    /// Every task of the system starts here.
    #[inline]
    pub(crate) fn start(&self, future: impl Future<Output = ()> + Send + 'static) {
        match self.steer() {
            None => drop(tokio::spawn(future)),
            Some(steer) => steer.spawn(Box::pin(future)),
        }
    }

    /// Records, once, that a task is dropped unfinished. No replay can cause what follows.
    #[cold]
    pub(crate) fn tear_down(&self) {
        if self.tracer().is_on() && !self.0.is_torn_down.swap(true, Ordering::Relaxed) {
            self.tracer().emit(None, &Event::Teardown {});
        }
    }

    pub(crate) fn steer(&self) -> Option<&dyn Steer> {
        self.0.steer.as_deref()
    }

    /// Another handle, unless nothing can ever hear its events.
    pub(crate) fn if_traced(&self) -> Option<System> {
        self.tracer().has_subscriber().then(|| self.clone())
    }

    #[cfg(feature = "console")]
    pub(crate) fn node(&self) -> &Name {
        &self.0.node
    }

    pub(crate) fn surveys(&self) -> &Surveys {
        &self.0.surveys
    }

    pub(crate) fn tracer(&self) -> &Tracer {
        &self.0.tracer
    }

    pub(crate) fn roster(&self) -> &Roster {
        &self.0.roster
    }

    pub(crate) fn registry(&self) -> &Registry {
        &self.0.registry
    }

    /// The system whose handler, task or root scope is running here, if any is.
    pub fn current() -> Option<System> {
        System::with_current(System::clone)
    }

    /// `look` must not panic, nor ask for the running system itself.
    pub(crate) fn with_current<R>(look: impl Fn(&System) -> R) -> Option<R> {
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
        CURRENT.with(|current| current.swap(Cell::from_mut(other)));
    }

    /// From now on its actors yield by the clock, since it has a node.
    pub(crate) fn pace(&self) {
        self.0.is_paced.store(true, Ordering::Relaxed);
        self.roster().actors().iter().for_each(|actor| actor.pace());
    }

    #[inline]
    pub(crate) fn is_paced(&self) -> bool {
        self.0.is_paced.load(Ordering::Relaxed)
    }
}

impl_debug!(System, |it| (it.id()));

/// Blocks this thread on a future of ours. In asynchronous code tokio makes that a panic.
#[track_caller]
pub fn block_on<F: Future>(future: F) -> F::Output {
    match tokio::runtime::Handle::try_current() {
        Ok(runtime) => runtime.block_on(future),
        Err(_) => pollster::block_on(future),
    }
}
