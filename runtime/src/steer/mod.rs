//! The one seam through which a replay or a simulation decides what timing otherwise would.
//!
//! At each choice a primitive asks its system's [`Steer`]. A live system has none, which costs a branch,
//! and the answer is then the obvious one. `step` has the questions and their answers, `script` what
//! only a replay is asked, `choice` records how a look at shared state came out, and `limit` how a race
//! against time did.
//!
//! It may use the rooms up to `activity`.

mod choice;
mod limit;
mod script;
mod step;

use std::future::poll_fn;
use std::panic::resume_unwind;
use std::task::{Context, Poll, ready};

use fastrand::Rng;
use frontdesk_trace::{Event, Witness};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;

pub use self::choice::{Choice, take_recorded_turn};
pub(crate) use self::limit::Limit;
pub use self::script::{
    Control, Followed, Gain, Held, Meeting, Script, SteeredActor, SteeredChannel, SteeredSerializer,
};
pub use self::step::{
    Change, Cutoff, Expected, Injection, PanicPoint, Recorded, Refusal, Step, Transfer,
};
use crate::System;
use crate::activity::{self, Activity};

/// The message of a panic that a simulation injects.
pub const INJECTED_PANIC: &str = "injected by the simulation";

/// Takes a system's decisions, and sees all its events.
pub trait Steer: Witness {
    /// Runs a task of the system, in place of tokio.
    fn spawn(&self, task: BoxFuture<'static, ()>);

    /// Who is next: waits until the running activity may take `step`. With `Some`, that is also how
    /// the step comes out.
    fn poll_step(&self, step: Step<'_>, cx: &mut Context<'_>) -> Poll<Option<Expected>>;

    /// Has this timed out: whether a future of the running activity is to be dropped now, or `None` to
    /// leave that to its timer or signal. While this is pending, the future must not be polled.
    fn poll_cutoff(&self, cutoff: Cutoff, cx: &mut Context<'_>) -> Poll<Option<bool>>;

    /// What is the input: gives `read` each part of its JSON, and whether more follows. It gives
    /// nothing if the program is to get the value for itself.
    fn input(&self, name: &str, read: &mut dyn FnMut(&str, bool) -> serde_json::Result<()>);

    /// Whether something goes wrong here that otherwise would not.
    fn injects(&self, injection: Injection) -> bool;

    /// A simulation's random numbers. It also has the date, and keeps every task on its own thread.
    fn seeded(&self) -> Option<&Mutex<Rng>>;

    /// A replay's log, until the replay is over.
    fn script(&self) -> Option<&dyn Script>;
}

impl System {
    /// Whether the system is replayed or simulated.
    #[inline]
    pub(crate) fn is_steered(&self) -> bool {
        self.steer().is_some()
    }

    #[inline]
    pub(crate) fn script(&self) -> Option<&dyn Script> {
        self.steer()?.script()
    }

    #[inline]
    pub(crate) fn seeded(&self) -> Option<&Mutex<Rng>> {
        self.steer()?.seeded()
    }

    pub(crate) fn injects(&self, injection: Injection) -> bool {
        self.steer().is_some_and(|steer| steer.injects(injection))
    }

    #[inline]
    pub(crate) fn poll_step(&self, step: Step<'_>, cx: &mut Context<'_>) -> Poll<Option<Expected>> {
        self.steer().map_or(Poll::Ready(None), |steer| steer.poll_step(step, cx))
    }

    pub(crate) fn step<'a>(
        &self,
        step: impl Fn() -> Step<'a>,
    ) -> impl Future<Output = Option<Expected>> {
        poll_fn(move |cx| self.poll_step(step(), cx))
    }

    /// The step before a request, where a panic may be injected.
    pub(crate) fn poll_request(&self, step: Step<'_>, cx: &mut Context<'_>) -> Poll<()> {
        self.poll_step(step, cx).map(|_| self.risk_panic(PanicPoint::Request))
    }

    /// Comes before the running activity's request to `what`, which was made outside its system.
    /// A simulation can still choose who goes first, but a log does not say who did.
    #[cold]
    pub(crate) fn poll_foreign(what: &str, name: &str, cx: Option<&mut Context<'_>>) -> Poll<()> {
        // A live system comes here at every such request, so it is not cloned.
        let steered = System::with_current(|system| system.is_steered().then(|| system.clone()));
        let Some(system) = steered.flatten() else { return Poll::Ready(()) };
        if let Some(script) = system.script() {
            script.diverge(&format!(
                "a request to the {what} {name:?}, which was made outside `System::run`"
            ));
        }
        cx.map_or(Poll::Ready(()), |cx| system.poll_step(Step::Pause, cx).map(drop))
    }

    #[inline]
    pub(crate) fn poll_cutoff(&self, cutoff: Cutoff, cx: &mut Context<'_>) -> Poll<Option<bool>> {
        self.steer().map_or(Poll::Ready(None), |steer| steer.poll_cutoff(cutoff, cx))
    }

    /// Whether the running activity's code is to be dropped now, as it `is_due` to be unless this is
    /// a replay. If so, that is recorded.
    pub(crate) fn poll_interrupt(
        &self,
        cx: &mut Context<'_>,
        is_due: bool,
        begun: bool,
    ) -> Poll<bool> {
        let is_due = ready!(self.poll_cutoff(Cutoff::Interrupt(begun), cx)).unwrap_or(is_due);
        if is_due {
            activity::record(self.tracer(), || Event::Interrupt {
                begun,
                reach: Activity::reach(),
            });
        }
        Poll::Ready(is_due)
    }

    /// Follows a poll of code that has to wait, and may have got as far as it did when recorded.
    #[inline]
    pub(crate) fn expect_interrupt(&self, cx: &mut Context<'_>) {
        if self.poll_cutoff(Cutoff::Interrupt(true), cx) == Poll::Ready(Some(true)) {
            cx.waker().wake_by_ref();
        }
    }

    /// Panics in the running actor's code if a simulation's seed says so, or its log.
    #[cold]
    pub(crate) fn risk_panic(&self, point: PanicPoint) {
        if self.injects(Injection::Panic(point)) {
            self.choose(Choice::Panic, None, Some(point as u64));
            // This passes the panic hook by, so that nothing is printed.
            resume_unwind(Box::new(INJECTED_PANIC));
        }
    }
}
