//! The decisions that a simulation takes from its seed while a task runs.

#![cfg_attr(not(feature = "test-util"), expect(dead_code, reason = "only a simulation makes one"))]

use std::cell::Cell;
use std::task::{Context, Poll};

use fastrand::Rng;
use frontdesk_trace::{Stamp, Witness};
use parking_lot::Mutex;

/// The message of a panic that a simulation injects.
pub(crate) const INJECTED_PANIC: &str = "injected by the simulation";

thread_local! {
    /// Whether the scheduler is polling the running code. A plain tokio task would never get a turn.
    static IS_SCHEDULED: Cell<bool> = const { Cell::new(false) };
}

#[derive(Debug)]
pub(crate) struct Chance(Mutex<State>);

#[derive(Debug)]
struct State {
    random: Rng,
    cancellations: f64,
    panics: f64,
    /// The running task was chosen at a scheduling point, and has not passed that yet.
    has_turn: bool,
    has_yielded: bool,
}

impl Chance {
    pub(crate) fn new(random: Rng, cancellations: f64, panics: f64) -> Chance {
        let state = State { random, cancellations, panics, has_turn: false, has_yielded: false };
        Chance(Mutex::new(state))
    }

    /// Polls a task, and says whether it stopped at a scheduling point. If so, it `has_turn` when
    /// it is polled next.
    pub(crate) fn step(&self, has_turn: bool, poll: impl FnOnce()) -> bool {
        self.0.lock().has_turn = has_turn;
        IS_SCHEDULED.set(true);
        poll();
        IS_SCHEDULED.set(false);
        std::mem::take(&mut self.0.lock().has_yielded)
    }

    /// Lets the scheduler choose again before an operation.
    pub(super) fn poll_turn(&self, cx: &mut Context<'_>) -> Poll<()> {
        let has_turn = std::mem::take(&mut self.0.lock().has_turn);
        self.yield_unless(has_turn, cx)
    }

    /// Sometimes passes over a branch of a join, so that the branches run in any order.
    pub(crate) fn poll_branch(&self, cx: &mut Context<'_>) -> Poll<()> {
        let goes = self.0.lock().random.u8(..3) > 0;
        self.yield_unless(goes, cx)
    }

    fn yield_unless(&self, goes: bool, cx: &mut Context<'_>) -> Poll<()> {
        if goes || !IS_SCHEDULED.get() {
            return Poll::Ready(());
        }
        self.0.lock().has_yielded = true;
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    pub(crate) fn random(&self) -> u64 {
        self.0.lock().random.u64(..)
    }

    pub(crate) fn cancels(&self) -> bool {
        let state = &mut *self.0.lock();
        state.random.f64() < state.cancellations
    }

    pub(super) fn panics(&self) -> bool {
        let state = &mut *self.0.lock();
        state.random.f64() < state.panics
    }

    /// Injects nothing more.
    pub(crate) fn relent(&self) {
        let state = &mut *self.0.lock();
        (state.cancellations, state.panics) = (0.0, 0.0);
    }
}

/// A witness makes a system trace, so that it takes the same paths with or without a recorder.
impl Witness for Chance {
    fn see(&self, _: Option<Stamp>, _: &dyn Fn(&mut Vec<u8>)) {}
}
