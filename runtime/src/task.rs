//! Tasks with an identity, and joins whose branches have one.

use std::fmt;
use std::future::{pending, poll_fn};
use std::panic::Location;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use frontdesk_trace::log::EventKind as Is;
use frontdesk_trace::{Event, Id, Kind};
use futures_util::future::{self, AbortHandle, AbortRegistration, Abortable};
use sync_wrapper::SyncWrapper;

use crate::activity;
use crate::containment::contain;
use crate::diagnosis::survey::{self, Fact, Probed};
use crate::scope::{Scope, record_in};
use crate::steer::{Chance, Matter};
use crate::{Cause, Complaint, System};

/// A task from [`System::spawn_task`]. Await it for its output, or drop it to let it run on.
///
/// It gives a complaint if the task panicked or was cancelled, or the runtime shut down.
///
/// # Cancel safety
///
/// Awaiting `&mut Task` loses nothing when it is cancelled.
pub struct Task<T> {
    id: Id,
    system: System,
    outcome: SyncWrapper<oneshot::AsyncReceiver<Result<T, Complaint>>>,
    cancellation: AbortHandle,
    is_awaited: bool,
}

impl<T: Send + 'static> Task<T> {
    pub(crate) fn spawn(
        system: &System,
        location: &'static Location<'static>,
        future: impl Future<Output = T> + Send + 'static,
    ) -> Self {
        let (scope, (cancellation, cancelled)) = (system.scope(), AbortHandle::new_pair());
        let (id, (sender, outcome)) = (scope.id, oneshot::async_channel());
        let work = cancellable(system.clone(), cancelled, Chance::cancels, future);
        let task =
            scope.complete(Kind::Task, location, work, |outcome| outcome.as_ref().err().cloned());
        system.start(future::FutureExt::map(task, move |outcome| drop(sender.send(outcome))));
        let outcome = SyncWrapper::new(outcome);
        Task { id, system: system.clone(), outcome, cancellation, is_awaited: false }
    }
}

impl<T> Task<T> {
    /// The task's id.
    pub fn id(&self) -> Id {
        self.id
    }

    /// Drops the task's future at its next await, unless it has ended. Awaiting the task then gives
    /// [`Cause::Cancelled`]. A replay drops it at the same await.
    pub fn cancel(&self) {
        self.system.mention(Matter::Cancel, Some(self.id));
        self.abort();
    }

    pub(crate) fn abort(&self) {
        self.cancellation.abort();
    }
}

/// Awaits `future` until it panics or is cancelled. `injects` says whether a simulation does that.
pub(crate) async fn cancellable<F: Future>(
    system: System,
    cancelled: AbortRegistration,
    injects: impl Fn(&Chance) -> bool,
    future: F,
) -> Result<F::Output, Complaint> {
    let mut cancelled = pin!(Abortable::new(pending::<()>(), cancelled));
    let (mut future, mut begun) = (pin!(Some(future)), false);
    poll_fn(|cx| {
        if !begun && let Some(prompter) = system.prompter() {
            ready!(prompter.poll_start(cx));
        }
        // A task's waker does not change, so it is left there once.
        let is_due = match begun {
            true => cancelled.is_aborted() || system.chance().is_some_and(&injects),
            false => cancelled.as_mut().poll(cx).is_ready(),
        };
        if (is_due || system.is_steered()) && ready!(system.poll_interrupt(cx, is_due, begun)) {
            let dropped = contain(None, || future.set(None));
            return Poll::Ready(dropped.and(Err(Complaint::new(Cause::Cancelled, None))));
        }
        begun = true;
        let future = future.as_mut().as_pin_mut().expect("it has not been dropped");
        let poll = contain(None, || future.poll(cx))?;
        if poll.is_pending() {
            system.expect_interrupt(cx);
        }
        poll.map(Ok)
    })
    .await
}

impl<T> Future for Task<T> {
    type Output = Result<T, Complaint>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Task { id, system, outcome, is_awaited, .. } = self.get_mut();
        survey::report(|| Fact::Awaits(*id));
        if !*is_awaited {
            ready!(system.poll_pause(cx));
            *is_awaited = true;
        }
        ready!(system.poll_cue(cx, "waits for a task", |cue| cue.is(Is::Await, "child", *id)));
        let outcome = ready!(Pin::new(outcome.get_mut()).poll(cx));
        activity::record(system.tracer(), || Event::Await { child: *id });
        Poll::Ready(outcome.unwrap_or_else(|_| Err(Complaint::new(Cause::Cancelled, None))))
    }
}

impl<T> fmt::Debug for Task<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Task").field(&self.id).finish()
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
    (scope.id, scope.complete(Kind::Branch, Location::caller(), future.into_future(), |_| None))
}

async fn joined<F: Future>(branches: impl IntoIterator<Item = Id>, all: F) -> F::Output {
    let mut all = pin!(all);
    let outputs = poll_fn(|cx| survey::probe(Probed::Join, cx, |cx| all.as_mut().poll(cx))).await;
    let system = System::current();
    for child in branches {
        record_in(system.as_ref(), || Event::Await { child });
    }
    outputs
}
