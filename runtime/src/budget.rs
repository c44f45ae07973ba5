//! Keeps a task that never has to wait from keeping its thread.
//!
//! On a worker, each operation counts against tokio's cooperative budget. A blocking thread has no
//! budget, and its code may take any time between two operations, so there the clock decides.

use std::cell::Cell;
use std::future::poll_fn;
use std::mem;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use frontdesk_trace::Id;
use tokio::task::coop::{self, has_budget_remaining, unconstrained};

use crate::System;
use crate::steer::Matter;

/// How long a blocking actor keeps a thread, if it comes to one of our operations by then.
const SLICE: Duration = Duration::from_millis(10);

thread_local! {
    /// It is set while this is a blocking thread that polls an actor.
    static SLICE_END: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Runs a poll on a blocking thread.
pub(crate) fn in_slice<R>(poll: impl FnOnce() -> R) -> R {
    struct Reset;

    impl Drop for Reset {
        fn drop(&mut self) {
            SLICE_END.set(None);
        }
    }

    SLICE_END.set(Some(Instant::now() + SLICE));
    let _reset = Reset;
    poll()
}

#[inline(always)]
fn is_in_slice() -> bool {
    SLICE_END.with(|end| end.get().is_some())
}

#[cold]
fn poll_slice(cx: &mut Context<'_>) -> Poll<()> {
    let now = Instant::now();
    if SLICE_END.get().is_none_or(|end| now < end) {
        // Code that blocks on a future of ours has a budget again.
        return coop::poll_proceed(cx).map(drop);
    }
    // Such code polls again at once, and must then get on.
    SLICE_END.set(Some(now + SLICE));
    cx.waker().wake_by_ref();
    Poll::Pending
}

/// The scheduling point that every asynchronous operation passes before it does anything.
#[inline(always)]
pub fn poll_turn(cx: &mut Context<'_>) -> Poll<()> {
    if has_budget_remaining() && !is_in_slice() { Poll::Ready(()) } else { poll_slice(cx) }
}

/// Counts an operation that has completed against tokio's cooperative budget. Taking the unit
/// first, as tokio does, would cost every operation that waits a refund.
#[inline(always)]
pub fn spend_turn(cx: &mut Context<'_>) {
    // Forgetting is the same as `made_progress`, without a call to a destructor.
    mem::forget(coop::poll_proceed(cx));
}

/// [`poll_turn`] and [`spend_turn`] at once, for an operation that is unlikely to wait.
#[inline(always)]
pub fn take_turn(cx: &mut Context<'_>) -> Poll<()> {
    if is_in_slice() && poll_slice(cx).is_pending() {
        return Poll::Pending;
    }
    coop::poll_proceed(cx).map(mem::forget)
}

/// [`take_turn`], for an operation that a replay holds to its place in the log.
pub(crate) fn turn() -> impl Future<Output = ()> + Send {
    poll_fn(take_turn)
}

/// [`take_turn`], before the user's code in the operation `id`. The task may be dropped
/// while it yields, and then a replay must not run that code either. So a yield is recorded.
pub fn take_recorded_turn(
    system: Option<&System>,
    id: impl FnOnce() -> Option<Id>,
    cx: &mut Context<'_>,
) -> Poll<()> {
    let turn = take_turn(cx);
    let Some(system) = system.filter(|system| system.tracer().is_on()) else { return turn };
    if !system.notice(Matter::Yield, id(), turn.is_pending()) {
        return Poll::Ready(());
    }
    if turn.is_ready() {
        cx.waker().wake_by_ref();
    }
    Poll::Pending
}

/// Polls a deadline after the work that it limits. That may use up the budget every time, so a
/// deadline that `may_end` does not wait for more.
pub(crate) fn poll_deadline<F: Future>(
    may_end: bool,
    deadline: Pin<&mut F>,
    cx: &mut Context<'_>,
) -> Poll<F::Output> {
    match may_end && !has_budget_remaining() {
        true => pin!(unconstrained(deadline)).poll(cx),
        false => deadline.poll(cx),
    }
}

/// Gives the output of `work`, unless `deadline` ends first.
///
/// A replay has the same winner as long as each ends in an operation that it steers, and `deadline`
/// also begins with one.
pub(crate) async fn before<F: Future>(work: F, deadline: impl Future) -> Option<F::Output> {
    let (mut work, mut deadline) = (pin!(work), pin!(deadline));
    poll_fn(|cx| {
        let had_budget = has_budget_remaining();
        match work.as_mut().poll(cx) {
            Poll::Ready(output) => Poll::Ready(Some(output)),
            Poll::Pending => poll_deadline(had_budget, deadline.as_mut(), cx).map(|_| None),
        }
    })
    .await
}

/// Whether `work` ends [`before`] `deadline`.
pub(crate) async fn in_time(work: impl Future, deadline: impl Future) -> bool {
    before(work, deadline).await.is_some()
}
