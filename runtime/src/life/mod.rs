//! An actor's own side: starting, taking messages, stopping and ending.
//!
//! Each handler is an activity of its own. All the rest, the hooks of every run included, is one
//! activity with the actor's id.

mod blocking;
mod concurrent;
mod guard;
mod ordinary;
mod task;

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Poll, ready};

use frontdesk_trace::{Event, Id, Kind};

pub use self::concurrent::Concurrent;
pub(crate) use self::guard::{Broken, guarded, poll_guarded};
pub use self::ordinary::Ordinary;
pub(crate) use self::ordinary::serve_in_turn;
pub(crate) use self::task::ActorTask;

use crate::containment::discard;
use crate::inbox::{Inbox, Mail};
use crate::mailbox::{Core, Frees, Mailbox, Signal};
use crate::system::{poll_turn, spend_turn};
use crate::task::done;
use crate::{Actor, BoxError, Cause, Context, Exit, Protocol};

/// The messages of actor `A`, as they lie in its mailbox.
pub(crate) type BodyOf<A> = <<A as Actor>::Protocol as Protocol>::Body;

/// An actor that has the handlers to run in manner `K`.
pub trait Serves<How, K>: Actor {
    const KIND: Kind;

    /// Handles messages until the run is to end. The state is in `actor` before and after.
    fn serve_all(
        actor: &mut Option<Self>,
        cx: &mut Context<Self>,
    ) -> impl Future<Output = ()> + Send;
}

/// An actor's state and its mail. Dropping it ends the actor, whether its last run has finished or
/// the runtime has dropped its task.
pub(crate) struct Life<A: Actor> {
    /// `None` between runs.
    actor: Option<A>,
    cx: Context<A>,
    /// Its key in the system's roster.
    place: usize,
}

impl<A: Actor> Life<A> {
    #[inline]
    pub(crate) fn new(mailbox: Arc<Mailbox<A::Protocol>>, actor: Option<A>) -> Self {
        let place = mailbox.site.system.roster().enrol(mailbox.clone());
        Life { actor, cx: Context::new(mailbox, 0), place }
    }

    #[inline]
    pub(crate) fn core(&self) -> &Core {
        self.cx.mailbox.core()
    }

    /// The first thing that the task does.
    #[inline]
    pub(crate) fn attach(&self) -> impl Future<Output = ()> + Send + use<'_, A> {
        let core = self.core();
        poll_fn(move |cx| {
            core.attach_task(cx.waker());
            Poll::Ready(())
        })
    }

    /// Builds the state for a run. If that fails, the run is over before it begins.
    pub(crate) async fn make(&mut self, state: impl Future<Output = Result<A, BoxError>>) {
        let core = self.cx.mailbox.core();
        self.actor = starting(core, guarded(core, pin!(Some(state))).await);
    }

    /// One run, from the start hook until the state has been dropped.
    #[inline]
    pub(crate) fn run<How, K>(&mut self) -> impl Future<Output = ()> + Send
    where
        A: Serves<How, K>,
    {
        let (Life { actor, cx, .. }, mut has_started) = (self, false);
        async move {
            if let Some(actor) = actor {
                let mailbox = cx.mailbox.clone();
                let hook = pin!(Some(async { actor.start(cx).await }));
                let outcome = guarded(mailbox.core(), hook).await;
                has_started = starting(mailbox.core(), outcome).is_some();
            }
            if has_started {
                // A supervisor has started only when its children have.
                if A::KIND != Kind::Supervisor {
                    cx.mailbox.core().set_started();
                }

                A::serve_all(actor, cx).await;
            }
            stop(actor, cx, has_started).await;
        }
    }

    /// Waits for the supervisor's word, and says whether there is to be another run.
    pub(crate) async fn next_run(&mut self) -> bool {
        let Some(run) = self.cx.mailbox.core().next_run().await else { return false };
        self.record(|at, seq| Event::Start { at, seq, run });
        true
    }

    /// Ends a supervised run.
    pub(crate) fn rest(&mut self) {
        self.cx.mailbox.clear_for_restart();
        let cause = self.core().exit().unwrap_or(Exit::Shutdown).word();
        self.record(|at, seq| Event::Down { at, seq, cause });
        self.core().set_resting();
    }

    /// Records the actor's next event.
    #[inline]
    fn record(&mut self, event: impl FnOnce(Id, u64) -> Event) {
        self.cx.seq += 1;
        let site = &self.cx.mailbox.site;
        site.record(|| event(site.id, self.cx.seq));
    }
}

/// Gives what a step of the start has made, or else ends the run.
#[inline]
fn starting<T>(core: &Core, outcome: Result<Result<T, BoxError>, Broken>) -> Option<T> {
    match outcome {
        Ok(Ok(made)) => return Some(made),
        Ok(Err(error)) => {
            core.signal(Signal::Halt(Exit::Failed(core.complaint(Cause::Failed(error)))))
        }
        Err(broken) => broken.end_run(core),
    }
    None
}

#[inline]
fn stop<A: Actor>(
    actor: &mut Option<A>,
    cx: &mut Context<A>,
    has_started: bool,
) -> impl Future<Output = ()> + Send {
    let mailbox = cx.mailbox.clone();
    let stopping = mailbox.core().set_stopping();
    // A panic is reported where it is caught.
    if !stopping.exit.is_normal() && !matches!(stopping.exit, Exit::Panicked(_)) {
        mailbox.site.system.report_crash(mailbox.core().crash(stopping.exit.clone()));
    }
    mailbox.bounce_all();
    async move {
        end_errands(mailbox.core()).await;
        if let Some(actor) = actor.as_mut().filter(|_| has_started && !stopping.killed) {
            let hook = pin!(Some(async { actor.stop(&stopping.exit, cx).await }));
            if let Err(broken) = guarded(mailbox.core(), hook).await {
                broken.end_run(mailbox.core());
            }
        }
        end_errands(mailbox.core()).await;
        drop_state(mailbox.core(), actor);
    }
}

#[inline]
async fn end_errands(core: &Core) {
    if let Some(errands) = core.take_errands() {
        errands.send_replace(());
        Box::pin(errands.closed()).await;
    }
}

#[inline]
fn drop_state<A>(core: &Core, actor: &mut Option<A>) {
    if let Err(panic) = discard(|| core.interruption(), || drop(actor.take())) {
        core.panicked(panic, None, true);
    }
}

impl<A: Actor> Drop for Life<A> {
    fn drop(&mut self) {
        let cause = self.core().seal();
        if self.actor.is_some() {
            drop_state(self.cx.mailbox.core(), &mut self.actor);
        }
        self.cx.mailbox.bounce_all();
        self.record(|at, seq| Event::Stop { at, seq, cause });
        let core = self.core();
        core.site.system.roster().remove(self.place);
        core.set_ended(|| core.site.record(|| done(None)));
    }
}

/// Takes the next message into the empty slot `mail`, and records its receipt. The slot stays
/// empty when the run is to end. Returning the message instead would copy it several times.
#[inline]
fn next<A: Actor>(
    actor: &mut Context<A>,
    mail: &mut Option<Mail<A::Protocol>>,
    frees: Frees,
) -> impl Future<Output = ()> {
    #[cold]
    fn record_receipt(core: &Core, seq: u64, msg: Id) {
        core.site.tracer().emit(None, &Event::Receive { at: core.site.id, seq, msg });
    }

    poll_fn(move |cx| {
        ready!(poll_turn(cx));
        ready!(actor.mailbox.poll_next(mail, frees));
        spend_turn(cx);
        if let Some(Mail { head, .. }) = mail {
            actor.seq += 1;
            if actor.mailbox.site.tracer().is_on() {
                record_receipt(actor.mailbox.core(), actor.seq, head.id);
            }
        }
        Poll::Ready(())
    })
}
