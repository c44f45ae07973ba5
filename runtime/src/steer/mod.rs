//! The points at which a replay or a simulation takes over a decision that timing would make.
//!
//! Each primitive has one implementation, which asks its system at these points. Live, the system
//! has no steering and the answer is the obvious one. A replay answers from its log, through the
//! [`Prompter`], and a simulation from its seed, through [`Chance`]. Both poll the system's tasks
//! themselves, on a [`Stage`].

mod chance;
mod choice;
mod stage;

use std::future::poll_fn;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use frontdesk_trace::log::EventKind as Is;
use frontdesk_trace::{Event, Witness};

pub(crate) use self::chance::{Chance, INJECTED_PANIC};
pub use self::choice::Choice;
pub(crate) use self::stage::Stage;
use crate::System;
use crate::activity::{self, Activity};
use crate::life::running;
use crate::replay::{Cue, Next, Prompter};

#[cfg(feature = "test-util")]
pub(crate) use self::stage::Player;

pub(crate) struct Steering {
    pub(crate) stage: Arc<Stage>,
    pub(crate) director: Director,
}

pub(crate) enum Director {
    Log(Arc<Prompter>),
    #[cfg_attr(not(feature = "test-util"), expect(dead_code))]
    Seed(Arc<Chance>),
}

impl Director {
    pub(crate) fn witness(&self) -> Arc<dyn Witness> {
        match self {
            Director::Log(prompter) => prompter.clone(),
            Director::Seed(chance) => chance.clone(),
        }
    }
}

/// Where a panic can be injected into an actor's code.
#[derive(Clone, Copy)]
pub(crate) enum PanicPoint {
    Receipt,
    Request,
}

impl System {
    /// What steers the system, while it is being replayed.
    #[doc(hidden)]
    #[inline]
    pub fn prompter(&self) -> Option<&Arc<Prompter>> {
        match &self.steering()?.director {
            Director::Log(prompter) if !prompter.is_over() => Some(prompter),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn chance(&self) -> Option<&Chance> {
        match &self.steering()?.director {
            Director::Seed(chance) => Some(chance),
            Director::Log(_) => None,
        }
    }

    /// Whether the system is replayed or simulated.
    #[doc(hidden)]
    #[inline]
    pub fn is_steered(&self) -> bool {
        self.steering().is_some()
    }

    /// A simulation's scheduling point.
    #[inline]
    pub(crate) fn poll_pause(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.chance().map_or(Poll::Ready(()), |chance| chance.poll_turn(cx))
    }

    pub(crate) fn pause(&self) -> impl Future<Output = ()> {
        poll_fn(|cx| self.poll_pause(cx))
    }

    /// Whether a simulation cuts something short now: a task, or a time limit before its time.
    #[doc(hidden)]
    pub fn injects_cancellation(&self) -> bool {
        self.chance().is_some_and(Chance::cancels)
    }

    /// Comes before a request is made. In a replay that waits until `is_ready` says so of the next
    /// event, and does not happen at all if the recorded activity was cut short first.
    #[doc(hidden)]
    pub fn poll_request(
        &self,
        cx: &mut Context<'_>,
        is_ready: impl FnOnce(&Prompter, Cue<'_>) -> bool,
    ) -> Poll<()> {
        ready!(self.poll_pause(cx));
        if let Some(prompter) = self.prompter() {
            let goes_on = |cue: Cue<'_>| !matches!(cue.kind(), Is::Timeout | Is::Interrupt);
            if let Some(cue) = ready!(prompter.poll_next(cx, "is about to make a request", goes_on))
            {
                // A branch that was dropped here must wait for that, which comes first in the log.
                let is_drop =
                    matches!(cue.kind(), Is::Done | Is::GiveUp | Is::ResourceReply | Is::Complaint)
                        || cue.flag("dropped");
                let is_ready = || (!is_drop || prompter.is_first(cue)) && is_ready(prompter, cue);
                ready!(prompter.poll_at(cue, cx, is_ready));
            }
        }
        self.risk_panic(PanicPoint::Request);
        Poll::Ready(())
    }

    /// Comes before the running activity's request to `what`, which was made outside its system.
    /// A simulation can still choose who goes first, but a log does not say who did.
    #[doc(hidden)]
    #[cold]
    pub fn poll_foreign(what: &str, name: &str, cx: Option<&mut Context<'_>>) -> Poll<()> {
        // A live system comes here at every such request, so it is not cloned.
        let steered = System::with_current(|system| system.is_steered().then(|| system.clone()));
        let Some(system) = steered.flatten() else { return Poll::Ready(()) };
        if let Some(prompter) = system.prompter() {
            let why =
                format!("a request to the {what} {name:?}, which was made outside `System::run`");
            prompter.diverge(system.foresee(), why);
        }
        cx.map_or(Poll::Ready(()), |cx| system.poll_pause(cx))
    }

    /// In a replay, waits until the running activity's next event `is_it` and is due, and gives
    /// that. `doing` is what a report of a stall says of the activity.
    #[inline]
    pub(crate) fn poll_cue(
        &self,
        cx: &mut Context<'_>,
        doing: &'static str,
        is_it: impl FnOnce(Cue<'_>) -> bool,
    ) -> Poll<Option<Cue<'_>>> {
        self.prompter().map_or(Poll::Ready(None), |prompter| prompter.poll_cue(cx, doing, is_it))
    }

    pub(crate) fn cue(
        &self,
        doing: &'static str,
        is_it: impl Fn(Cue<'_>) -> bool,
    ) -> impl Future<Output = Option<Cue<'_>>> {
        poll_fn(move |cx| self.poll_cue(cx, doing, &is_it))
    }

    /// Whether the running activity's code is to be dropped now, as it `is_due` to be unless this is
    /// a replay. If so, that is recorded.
    pub(crate) fn poll_interrupt(
        &self,
        cx: &mut Context<'_>,
        is_due: bool,
        begun: bool,
    ) -> Poll<bool> {
        let is_due = match self.prompter() {
            Some(prompter) => ready!(prompter.poll_cut(cx, is_interrupt(begun))).unwrap_or(is_due),
            None => is_due,
        };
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
        if let Some(prompter) = self.prompter()
            && prompter.poll_cut(cx, is_interrupt(true)) == Poll::Ready(Some(true))
        {
            cx.waker().wake_by_ref();
        }
    }

    /// Panics in the running actor's code if a simulation's seed says so, or its log.
    #[cold]
    pub(crate) fn risk_panic(&self, point: PanicPoint) {
        let is_here = |cue: Cue<'_>| cue.choice(Choice::Panic, None) == Some(point as u64);
        let strikes = match (self.chance(), self.prompter().map(|prompter| prompter.next())) {
            (Some(chance), _) => {
                running::with(|actor| actor.is_users) == Some(true) && chance.panics()
            }
            (_, Some(Next::Cue(cue))) => is_here(cue),
            _ => false,
        };
        if strikes {
            self.choose(Choice::Panic, None, Some(point as u64));
            // This passes the panic hook by, so that nothing is printed.
            resume_unwind(Box::new(INJECTED_PANIC));
        }
    }
}

fn is_interrupt(begun: bool) -> impl Fn(Cue<'_>) -> bool {
    move |cue| cue.kind() == Is::Interrupt && cue.flag("begun") == begun
}
