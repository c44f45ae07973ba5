//! A simulation's steering: the decisions that it takes from its seed while a task runs.

use std::cell::Cell;
use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll};

use fastrand::Rng;
use frontdesk_runtime::plumbing::{
    Cutoff, Expected, Injection, Script, Steer, Step, is_users_actor,
};
use frontdesk_trace::{Stamp, Witness};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use crate::executor::Executor;

thread_local! {
    /// Whether the scheduler is polling the running code. A plain tokio task would never get a turn.
    static IS_SCHEDULED: Cell<bool> = const { Cell::new(false) };
}

pub(crate) struct Seeded {
    executor: Arc<Executor>,
    random: Mutex<Rng>,
    state: Mutex<State>,
}

struct State {
    cancellations: f64,
    panics: f64,
    /// The running task was chosen at a scheduling point, and has not passed that yet.
    has_turn: bool,
    has_yielded: bool,
}

impl Seeded {
    pub(crate) fn new(
        executor: Arc<Executor>,
        random: Rng,
        cancellations: f64,
        panics: f64,
    ) -> Seeded {
        let state = State { cancellations, panics, has_turn: false, has_yielded: false };
        Seeded { executor, random: Mutex::new(random), state: Mutex::new(state) }
    }

    /// Polls a task, and says whether it stopped at a scheduling point. If so, it `has_turn` when
    /// it is polled next.
    pub(crate) fn step(&self, has_turn: bool, poll: impl FnOnce()) -> bool {
        self.state.lock().has_turn = has_turn;
        IS_SCHEDULED.set(true);
        poll();
        IS_SCHEDULED.set(false);
        std::mem::take(&mut self.state.lock().has_yielded)
    }

    /// Injects nothing more.
    pub(crate) fn stop_injecting(&self) {
        let state = &mut *self.state.lock();
        (state.cancellations, state.panics) = (0.0, 0.0);
    }
}

/// A witness makes a system trace, so that it takes the same paths with or without a recorder.
impl Witness for Seeded {
    fn see(&self, _: Option<Stamp>, _: &dyn Fn(&mut Vec<u8>)) {}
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
            | End(_)
            | Wake(_)
            | Input(_) => mem::take(&mut self.state.lock().has_turn),
            // Passing over some lets the branches of a join run in any order.
            Branch => self.random.lock().u8(..3) > 0,
            _ => true,
        };
        if goes || !IS_SCHEDULED.get() {
            return Poll::Ready(None);
        }
        self.state.lock().has_yielded = true;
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
