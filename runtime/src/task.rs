//! Gives futures an identity: tasks, and the branches of a join.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use frontdesk_trace::{Event, Id, Kind};
use futures_util::future;
use tokio::task::JoinHandle;

use crate::activity::{self, Activity};
use crate::containment::contain;
use crate::{Cause, Complaint, System};

/// An activity with its system: all that code needs around it in order to run as ours.
pub(crate) struct Scope {
    id: Id,
    activity: Activity,
    system: Option<System>,
}

impl Scope {
    pub(crate) fn new(id: Id, system: Option<System>) -> Scope {
        Scope { id, activity: Activity::new(id, system.as_ref().map(System::id)), system }
    }

    /// A scope made by the running activity, in the running system.
    pub(crate) fn child() -> Scope {
        Scope::new(activity::mint(), System::current())
    }

    #[inline]
    fn enter<R>(&mut self, work: impl FnOnce() -> R) -> R {
        struct Entered<'a>(&'a mut Option<System>);

        impl Drop for Entered<'_> {
            #[inline]
            fn drop(&mut self) {
                System::swap_current(self.0);
            }
        }

        let _subscriber = self.system.as_ref().and_then(|system| system.tracer().enter());
        System::swap_current(&mut self.system);
        let _entered = Entered(&mut self.system);
        self.activity.enter(work)
    }

    /// Runs `work` as the whole of this activity. Its panic goes no further.
    pub(crate) fn run(self, work: impl FnOnce()) {
        let mut life = Life::begin(self, Kind::Continuation);
        life.panic = life.scope.enter(|| contain(None, work)).err();
    }

    /// Runs `future` as the whole of this activity.
    pub(crate) fn complete<F: Future>(
        self,
        kind: Kind,
        future: F,
    ) -> impl Future<Output = F::Output> {
        let life = Life::begin(self, kind);
        async move {
            let (mut life, mut future) = (life, pin!(future));
            poll_fn(|cx| life.scope.enter(|| future.as_mut().poll(cx))).await
        }
    }
}

/// An activity between its `spawn` and `done` events. It is done when this is dropped.
struct Life {
    scope: Scope,
    panic: Option<Complaint>,
}

impl Life {
    fn begin(scope: Scope, kind: Kind) -> Life {
        record_in(scope.system.as_ref(), || Event::Spawn { child: scope.id, kind, name: None });
        Life { scope, panic: None }
    }
}

impl Drop for Life {
    fn drop(&mut self) {
        let Scope { activity, system, .. } = &mut self.scope;
        activity.enter(|| record_in(system.as_ref(), || done(self.panic.as_ref())));
    }
}

/// The event that ends an activity.
pub fn done(panic: Option<&Complaint>) -> Event {
    Event::Done { panic: panic.and_then(|complaint| complaint.cause().detail()) }
}

fn record_in(system: Option<&System>, event: impl FnOnce() -> Event) {
    if let Some(system) = system {
        activity::record(system.tracer(), event);
    }
}

/// A task from [`System::spawn_task`]. Await it for its output, or drop it to let it run on.
///
/// It gives a complaint if the task panicked or the runtime shut down.
///
/// # Cancel safety
///
/// Awaiting `&mut Task` loses nothing when it is cancelled.
#[derive(Debug)]
pub struct Task<T> {
    id: Id,
    system: System,
    handle: JoinHandle<Result<T, Complaint>>,
}

impl<T: Send + 'static> Task<T> {
    pub(crate) fn spawn(system: &System, future: impl Future<Output = T> + Send + 'static) -> Self {
        let id = activity::mint();
        let life = Life::begin(Scope::new(id, Some(system.clone())), Kind::Task);
        let handle = system.start(async move {
            let (mut life, mut future) = (life, pin!(future));
            let mut poll = |cx: &mut Context<'_>| contain(None, || future.as_mut().poll(cx));
            let outcome = poll_fn(|cx| transpose(life.scope.enter(|| poll(cx)))).await;
            life.panic = outcome.as_ref().err().cloned();
            outcome
        });
        Task { id, system: system.clone(), handle }
    }

    /// The task's id.
    pub fn id(&self) -> Id {
        self.id
    }
}

/// Ends a future whose poll panicked.
#[inline]
fn transpose<T>(poll: Result<Poll<T>, Complaint>) -> Poll<Result<T, Complaint>> {
    poll.map_or_else(|panic| Poll::Ready(Err(panic)), |poll| poll.map(Ok))
}

impl<T> Future for Task<T> {
    type Output = Result<T, Complaint>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let outcome = ready!(Pin::new(&mut self.handle).poll(cx));
        activity::record(self.system.tracer(), || Event::Await { child: self.id });
        Poll::Ready(outcome.unwrap_or_else(|_| Err(Complaint::new(Cause::Cancelled, None))))
    }
}

/// Awaits two futures at once, each with an identity of its own.
///
/// Under `tokio::join!` the branches share one identity, so the ids of what they send depend on
/// which ran first.
///
/// # Cancel safety
///
/// Dropping it drops both futures, and any output that one has given.
pub fn join<A: IntoFuture, B: IntoFuture>(
    first: A,
    second: B,
) -> impl Future<Output = (A::Output, B::Output)> {
    let ((first_id, first), (second_id, second)) = (branch(first), branch(second));
    joined([first_id, second_id], future::join(first, second))
}

/// Like [`join`], for any number of futures. The outputs are in the order of the futures.
///
/// # Cancel safety
///
/// Dropping it drops all the futures, and any outputs that they have given.
pub fn join_all<F: IntoFuture>(
    futures: impl IntoIterator<Item = F>,
) -> impl Future<Output = Vec<F::Output>> {
    let (ids, branches): (Vec<_>, Vec<_>) = futures.into_iter().map(branch).unzip();
    joined(ids, future::join_all(branches))
}

fn branch<F: IntoFuture>(future: F) -> (Id, impl Future<Output = F::Output>) {
    let scope = Scope::child();
    (scope.id, scope.complete(Kind::Branch, future.into_future()))
}

async fn joined<F: Future>(branches: impl IntoIterator<Item = Id>, all: F) -> F::Output {
    let outputs = all.await;
    let system = System::current();
    for child in branches {
        record_in(system.as_ref(), || Event::Await { child });
    }
    outputs
}
