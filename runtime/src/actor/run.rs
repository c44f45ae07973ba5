//! An actor's runs: starting, taking messages, stopping and ending.
//!
//! Each handler is an activity of its own. All the rest, the hooks of every run included, is one
//! activity with the actor's id.

use std::borrow::BorrowMut;
use std::future::pending;
use std::pin::pin;
use std::sync::Arc;

use frontdesk_trace::{Event, Id, Kind};

use super::{Actor, Broken, Context, Guarded};
use crate::activity::{before, done, in_time};
use crate::address::WeakAddress;
use crate::complaint::{BoxError, Cause, discard};
use crate::life::{ActorCell, Core, Exit, Life, Lifecycle, Signal, Stopping, until};
use crate::message::Protocol;
use crate::steer::{Change, Followed};
use crate::util::impl_debug;

/// The messages of actor `A`, as they lie in its mailbox.
pub(crate) type BodyOf<A> = <<A as Actor>::Protocol as Protocol>::Body;

/// An actor that has the handlers to run as kind `K`.
pub trait Serves<How, K>: Actor {
    const KIND: Kind;

    /// Whether it starts and ends other actors.
    const IS_PARENT: bool = false;

    /// Handles messages until the run is to end. The state is in `runner` before and after.
    fn serve_all(runner: &mut Runner<Self>) -> impl Future<Output = ()> + Send;
}

/// An actor's state and its mail. Dropping it ends the actor, whether its last run has finished or
/// the runtime has dropped its task.
pub struct Runner<A: Actor> {
    /// `None` between runs.
    pub(crate) actor: Option<A>,
    pub(crate) cx: Context<A>,
}

impl<A: Actor> Runner<A> {
    #[inline]
    pub(crate) fn new(cell: Arc<ActorCell<A::Protocol>>, actor: Option<A>) -> Self {
        if !cell.is_keyed {
            cell.site.system.roster().enrol(cell.clone());
        }
        if cell.site.tracer().is_on() {
            cell.enlist();
        }
        if let Some(script) = cell.site.system.script() {
            cell.site.system.roster().remember(cell.clone(), WeakAddress(cell.clone()));
            script.follow(cell.site.id, Followed::Actor(cell.clone()));
        }
        Runner { actor, cx: Context::new(cell, 0) }
    }

    pub(crate) fn core(&self) -> &Core {
        self.cx.cell.core()
    }

    /// Builds the state for a run. If that fails, the run is over before it begins.
    pub(crate) async fn make(&mut self, state: impl Future<Output = Result<A, BoxError>>) {
        self.core().attach().await;
        let core = self.cx.cell.core();
        self.actor = starting(core, Guarded::new(core, state).await);
    }

    /// One run, from the start hook until the state has been dropped.
    ///
    /// What this future keeps across its awaits is most of an idle actor's memory. So it can own
    /// the runner, it is no `async fn`, which would keep that twice, and it borrows afresh at each
    /// step.
    #[expect(clippy::manual_async_fn)]
    pub(crate) fn run<How, K>(
        mut runner: impl BorrowMut<Self> + Send,
    ) -> impl Future<Output = ()> + Send
    where
        A: Serves<How, K>,
    {
        async move {
            runner.borrow_mut().core().attach().await;
            if !runner.borrow_mut().start().await {
                return runner.borrow_mut().stop(false).await;
            }
            runner.borrow_mut().record(|at, seq| Event::Ready { at, seq });
            // A parent has started only when its children have.
            if !A::IS_PARENT {
                runner.borrow_mut().core().set_started();
            }
            A::serve_all(runner.borrow_mut()).await;
            runner.borrow_mut().stop(true).await;
        }
    }

    async fn start(&mut self) -> bool {
        let Runner { actor: Some(actor), cx } = self else { return false };
        let cell = cx.cell.clone();
        let outcome = Guarded::new(cell.core(), async { actor.start(cx).await }).await;
        starting(cell.core(), outcome).is_some()
    }

    async fn stop(&mut self, has_started: bool) {
        let cell = self.cx.cell.clone();
        cell.core().await_change(Change::Stopping).await;
        let Stopping { exit, killed, turn } = cell.core().set_stopping();
        self.record(|at, seq| Event::Stopping { at, seq, turn });
        cell.core().fix_last_message(&exit);
        // A panic is reported where it is caught, and the end of a family's term by the family.
        let is_reported = |exit: &Exit| {
            matches!((exit, cell.is_keyed), (Exit::Panicked(_), _) | (Exit::TermEnded, true))
        };
        if !exit.is_normal() && !is_reported(&exit) {
            cell.site.system.report_crash(cell.crash(exit.clone()));
        }
        cell.bounce_all();
        end_errands(cell.core()).await;
        if let (Some(actor), true) = (&mut self.actor, has_started && !killed) {
            let hook = async { actor.stop(&exit, &mut self.cx).await };
            let outcome = match cell.has_parent {
                // Boxed, so that it does not count towards the size of every actor's task.
                true => Box::pin(within_grace(&cell, &exit, hook)).await,
                false => Guarded::new(cell.core(), hook).await,
            };
            if let Err(broken) = outcome {
                broken.end_run(cell.core());
            }
        }
        end_errands(cell.core()).await;
        drop_state(cell.core(), &mut self.actor);
        if cell.has_parent {
            cell.clear_for_restart();
        }
        // What follows is `rest`, or else the end of the life.
        cell.core().await_change(if cell.has_parent { Change::Down } else { Change::Stop }).await;
    }

    /// Waits for the supervisor's word, and says whether there is to be another run.
    pub(crate) async fn next_run(&mut self) -> bool {
        let Some((run, turn)) = self.cx.cell.core().next_run().await else { return false };
        self.record(|at, seq| Event::Start { at, seq, run, turn });
        true
    }

    /// Ends a supervised run.
    pub(crate) fn rest(&mut self) {
        let cell = self.cx.cell.clone();
        cell.core()
            .set_resting(|cause, turn| self.record(|at, seq| Event::Down { at, seq, cause, turn }));
    }

    /// Records the actor's next event.
    pub(super) fn record(&mut self, event: impl FnOnce(Id, u64) -> Event) {
        self.cx.seq += 1;
        let site = &self.cx.cell.site;
        site.record(|| event(site.id, self.cx.seq));
    }
}

/// Runs a child's stop hook. Its mail is kept for the next run, so a hook that depends on that is
/// freed when the child is stopped for good, or else interrupted after its grace.
async fn within_grace<P: Protocol>(
    cell: &ActorCell<P>,
    exit: &Exit,
    hook: impl Future<Output = ()>,
) -> Result<(), Broken> {
    let (core, system) = (cell.core(), &cell.site.system);
    let (mut hook, grace) =
        (pin!(Guarded::new(core, hook)), system.sleep_when_polled(core.grace()));
    let bounce = async {
        until(core, Lifecycle::is_closed).await;
        cell.bounce_all();
        pending::<()>().await;
    };
    if let Some(outcome) = before(&mut hook, in_time(bounce, grace)).await {
        return outcome;
    }
    // Work that a transient child has finished is not to be done again.
    let exit = if matches!(exit, Exit::Finished) { Exit::Finished } else { Exit::Overdue };
    core.signal(Signal::Interrupt(exit));
    system.report_crash(core.crash(Exit::Overdue));
    hook.await
}

/// Gives what a step of the start has made, or else ends the run.
fn starting<T>(core: &Core, outcome: Result<Result<T, BoxError>, Broken>) -> Option<T> {
    match outcome {
        Ok(Ok(made)) => return Some(made),
        Ok(Err(error)) => {
            core.signal(Signal::Halt(Exit::Failed(core.site.complaint(Cause::Failed(error)))))
        }
        Err(broken) => broken.end_run(core),
    }
    None
}

async fn end_errands(core: &Core) {
    if let Some(errands) = core.take_errands() {
        errands.send_replace(());
        Box::pin(errands.closed()).await;
    }
}

fn drop_state<A>(core: &Core, actor: &mut Option<A>) {
    if let Err(panic) = discard(|| core.interruption(), || drop(actor.take())) {
        core.panicked(panic, None, true);
    }
}

impl<A: Actor> Drop for Runner<A> {
    fn drop(&mut self) {
        // The runtime may have dropped a handler halfway.
        self.cx.head = None;
        let (cause, turn) = self.core().seal();
        if self.actor.is_some() {
            drop_state(self.cx.cell.core(), &mut self.actor);
        }
        self.cx.cell.bounce_all();
        self.record(|at, seq| Event::Stop { at, seq, cause, turn });
        let core = self.core();
        if !core.is_keyed {
            core.site.system.roster().remove(core);
        }
        core.set_ended(|| core.site.record(|| done(None)));
    }
}

impl_debug!([A: Actor] Runner<A>, |it| (it.cx));
