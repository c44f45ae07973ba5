//! Tasks with an identity.

use std::future::{Pending, pending};
use std::panic::Location;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use frontdesk_trace::{Event, Id, Kind};
use futures_util::FutureExt;
use futures_util::future::{AbortHandle, AbortRegistration, Abortable};
use pin_project_lite::pin_project;

use super::System;
use crate::activity::{self, Fact, recorded, survey};
use crate::complaint::{Cause, Complaint, contain};
use crate::message::handover;
use crate::steer::{Choice, Followed, Injection, Step};
use crate::util::impl_debug;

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
    outcome: handover::Receiver<Result<T, Complaint>>,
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
        let (id, (sender, outcome)) = (scope.id, handover::channel());
        system.script().inspect(|script| script.follow(id, Followed::Task(location)));
        let work = Cancellable::new(system, cancelled, true, future);
        let task =
            scope.complete(Kind::Task, location, work, |outcome| outcome.as_ref().err().cloned());
        system.start(Reporting { task, sender: Some(sender) });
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
        self.system.record_choice(Choice::Cancel, Some(self.id));
        self.cancellation.abort();
    }

    /// Lets code outside the system cancel it. A replay takes that from the log.
    pub(crate) fn abort_handle(&self) -> AbortHandle {
        self.cancellation.clone()
    }
}

pin_project! {
    /// Hands over a task's outcome once it is done.
    struct Reporting<F: Future> {
        #[pin]
        task: F,
        sender: Option<handover::Sender<F::Output>>,
    }
}

impl<F: Future> Future for Reporting<F> {
    type Output = ();

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let this = self.project();
        let outcome = ready!(this.task.poll(cx));
        if let Some(sender) = this.sender.take() {
            sender.send(outcome);
        }
        Poll::Ready(())
    }
}

pin_project! {
    /// Awaits a task's code until it panics or is cancelled.
    struct Cancellable<F> {
        #[pin]
        future: Option<F>,
        watch: Watch,
    }
}

struct Watch {
    system: System,
    cancelled: Abortable<Pending<()>>,
    /// Whether a simulation may cancel it.
    is_users: bool,
    begun: bool,
    /// It has begun, and its system runs live.
    is_usual: bool,
}

impl<F> Cancellable<F> {
    fn new(system: &System, cancelled: AbortRegistration, is_users: bool, future: F) -> Self {
        let (system, cancelled) = (system.clone(), Abortable::new(pending(), cancelled));
        Cancellable {
            future: Some(future),
            watch: Watch { system, cancelled, is_users, begun: false, is_usual: false },
        }
    }
}

impl Watch {
    #[inline(never)]
    fn poll_cancelled(&mut self, cx: &mut Context<'_>) -> Poll<bool> {
        let Watch { system, cancelled, is_users, begun, is_usual } = self;
        let is_due = if *begun {
            cancelled.is_aborted() || *is_users && system.injects(Injection::Cancellation)
        } else {
            ready!(system.poll_step(Step::Start, cx));
            // A task's waker does not change, so it is left there once.
            recorded(cx, |cx| {
                survey::disregard_waker();
                Pin::new(cancelled).poll(cx).is_ready()
            })
        };
        let is_due = ready!(system.poll_interrupt(cx, is_due, *begun));
        (*begun, *is_usual) = (true, !system.is_steered());
        Poll::Ready(is_due)
    }
}

impl<F: Future> Future for Cancellable<F> {
    type Output = Result<F::Output, Complaint>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let (watch, future) = (this.watch, &mut this.future);
        if (!watch.is_usual || watch.cancelled.is_aborted()) && ready!(watch.poll_cancelled(cx)) {
            let dropped = contain(None, || future.set(None));
            return Poll::Ready(dropped.and(Err(Complaint::new(Cause::Cancelled, None))));
        }
        let poll = contain(None, || {
            let poll = future.as_mut().as_pin_mut().expect("it has not ended").poll(cx);
            if poll.is_ready() {
                future.set(None);
            }
            poll
        })?;
        if !watch.is_usual && poll.is_pending() {
            watch.system.expect_interrupt(cx);
        }
        poll.map(Ok)
    }
}

impl<T> Future for Task<T> {
    type Output = Result<T, Complaint>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Task { id, system, outcome, is_awaited, .. } = self.get_mut();
        survey::report(|| Fact::Awaits(*id));
        activity::needs_others("awaits a task or a door");
        if !*is_awaited {
            ready!(system.poll_step(Step::Pause, cx));
            *is_awaited = true;
        }
        ready!(system.poll_step(Step::Task(*id), cx));
        let outcome = ready!(Pin::new(outcome).poll(cx));
        activity::record(system.tracer(), || Event::Await { child: *id });
        Poll::Ready(outcome.unwrap_or_else(|| Err(Complaint::new(Cause::Cancelled, None))))
    }
}

impl_debug!([T] Task<T>, |it| (it.id));

impl System {
    /// Like [`spawn_own`](Self::spawn_own), for a task that can be cancelled.
    #[track_caller]
    pub(crate) fn spawn_own_until(
        &self,
        cancelled: AbortRegistration,
        future: impl Future<Output = ()> + Send + 'static,
    ) {
        self.spawn_own(Cancellable::new(self, cancelled, false, future).map(drop));
    }
}
