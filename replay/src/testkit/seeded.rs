//! A simulation's steering: the decisions that it takes from its seed while a task runs.

use std::cell::Cell;
use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll};

use fastrand::Rng;
use frontdesk_runtime::plumbing::{
    Cutoff, Expected, Injection, Script, Steer, Step, is_users_actor,
};
use frontdesk_trace::Witness;
use frontdesk_trace::plumbing::Seen;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use crate::executor::Executor;

thread_local! {
    /// Whether the scheduler is polling the running code. A plain tokio task would never get a turn.
    static IS_SCHEDULED: Cell<bool> = const { Cell::new(false) };
}

/// A task rests only after a poll that has passed over no branch, which in a wide join is rare. So after this many
/// in a row that have, the next passes over none.
const MAX_PARTIAL_POLLS: u8 = 8;

pub(crate) struct Seeded {
    executor: Arc<Executor>,
    random: Mutex<Rng>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    cancellations: f64,
    panics: f64,
    /// The running task was chosen at a scheduling point, and has not passed that yet.
    has_turn: bool,
    has_yielded: bool,
    may_pass_over: bool,
    has_passed_over: bool,
}

/// How a task's last poll ended.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Standing {
    is_at_a_turn: bool,
    partial_polls: u8,
}

impl Seeded {
    pub(crate) fn new(
        executor: Arc<Executor>,
        random: Rng,
        cancellations: f64,
        panics: f64,
    ) -> Seeded {
        let state = State { cancellations, panics, ..State::default() };
        Seeded { executor, random: Mutex::new(random), state: Mutex::new(state) }
    }

    /// Polls a task. One that has stopped at a scheduling point passes that now.
    pub(crate) fn step(&self, last: Standing, poll: impl FnOnce()) -> Standing {
        let mut state = self.state.lock();
        state.has_turn = last.is_at_a_turn;
        state.may_pass_over = last.partial_polls < MAX_PARTIAL_POLLS;
        drop(state);
        IS_SCHEDULED.set(true);
        poll();
        IS_SCHEDULED.set(false);
        let state = &mut *self.state.lock();
        Standing {
            is_at_a_turn: mem::take(&mut state.has_yielded),
            partial_polls: (last.partial_polls + 1)
                * u8::from(mem::take(&mut state.has_passed_over)),
        }
    }

    /// Injects nothing more.
    pub(crate) fn stop_injecting(&self) {
        let state = &mut *self.state.lock();
        (state.cancellations, state.panics) = (0.0, 0.0);
    }
}

/// A witness makes a system trace, so that it takes the same paths with or without a recorder.
impl Witness for Seeded {
    fn see(&self, _: Seen<'_>) {}
}

impl Steer for Seeded {
    fn spawn(&self, task: BoxFuture<'static, ()>) {
        self.executor.spawn(task);
    }

    fn poll_step(&self, step: Step<'_>, cx: &mut Context<'_>) -> Poll<Option<Expected>> {
        use Step::*;
        let goes = match step {
            // The scheduler chooses again before each of these.
            Pause
            | Request
            | Entry { .. }
            | Adjustment { .. }
            | Receipt { .. }
            | Verdict(_)
            | End(_)
            | Wake(_)
            | Input(_) => mem::take(&mut self.state.lock().has_turn),
            // Passing over some lets the branches of a join run in any order.
            Branch => self.random.lock().u8(..3) > 0 || !self.state.lock().may_pass_over,
            _ => true,
        };
        if goes || !IS_SCHEDULED.get() {
            return Poll::Ready(None);
        }
        let mut state = self.state.lock();
        state.has_yielded = true;
        state.has_passed_over |= matches!(step, Branch);
        drop(state);
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    fn poll_cutoff(&self, _: Cutoff, _: &mut Context<'_>) -> Poll<Option<bool>> {
        Poll::Ready(None)
    }

    fn input(&self, _: &str, _: &mut dyn FnMut(&str, bool) -> serde_json::Result<()>) {}

    fn injects(&self, injection: Injection) -> bool {
        let State { cancellations, panics, .. } = *self.state.lock();
        match injection {
            Injection::Cancellation => self.random.lock().f64() < cancellations,
            Injection::Panic(_) => is_users_actor() && self.random.lock().f64() < panics,
        }
    }

    fn seeded(&self) -> Option<&Mutex<Rng>> {
        Some(&self.random)
    }

    fn script(&self) -> Option<&dyn Script> {
        None
    }
}
