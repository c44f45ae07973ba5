//! Keeps a task that never has to wait from keeping its thread.
//!
//! On a worker, each operation counts against tokio's cooperative budget. A blocking thread has no
//! budget, and its code may take any time between two operations, so there the clock has a say.

use std::cell::Cell;
use std::future::poll_fn;
use std::mem;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use tokio::task::coop::{self, has_budget_remaining, unconstrained};

/// How long a blocking actor keeps a thread, if it comes to its next message by then.
const SLICE: Duration = Duration::from_millis(10);
/// Within a handler it also has this many operations, as it would on a worker.
const TURNS: u32 = 128;
/// Code that blocks on a future of ours cannot give the thread back, and polls again at once. After
/// this many refusals it gets another slice.
const REFUSALS: u32 = 10_000;

#[derive(Clone, Copy)]
struct Slice {
    end: Instant,
    turns: u32,
    refusals: u32,
}

impl Slice {
    fn begin() -> Option<Slice> {
        Some(Slice { end: Instant::now() + SLICE, turns: 0, refusals: 0 })
    }
}

thread_local! {
    /// It is set while this is a blocking thread that polls an actor.
    static CURRENT: Cell<Option<Slice>> = const { Cell::new(None) };
    /// There may be a slice, or a deadline to inherit. An operation looks for both with one load.
    static IS_UNUSUAL: Cell<bool> = const { Cell::new(false) };
}

/// Sends operations their long way, until the result is dropped.
#[inline]
pub(super) fn mark_unusual() -> impl Sized {
    scopeguard::guard(IS_UNUSUAL.replace(true), |was| IS_UNUSUAL.set(was))
}

/// If not, an operation has neither a slice nor a deadline to heed.
#[inline(always)]
pub(crate) fn is_unusual() -> bool {
    IS_UNUSUAL.get()
}

/// Whether an operation may go on at once, with no deadline to inherit. Otherwise it has to [`poll_turn`].
#[inline(always)]
pub fn has_usual_turn() -> bool {
    has_budget_remaining() && !is_unusual()
}

/// Runs a poll on a blocking thread.
pub(crate) fn in_slice<R>(poll: impl FnOnce() -> R) -> R {
    CURRENT.set(Slice::begin());
    scopeguard::defer!(CURRENT.set(None));
    let _unusual = mark_unusual();
    poll()
}

/// Whether an operation would be let through, as far as is known without the clock.
pub(crate) fn has_budget() -> bool {
    has_budget_remaining() && CURRENT.get().is_none_or(|slice| slice.refusals == 0)
}

/// Refuses once the slice is over and has had `turns`, and then for the rest of this poll.
#[cold]
fn poll_slice(cx: &mut Context<'_>, turns: u32) -> Poll<()> {
    if let Some(mut slice) = CURRENT.get() {
        slice.turns = slice.turns.saturating_add(1);
        if slice.refusals > 0 || slice.turns > turns && Instant::now() >= slice.end {
            slice.refusals += 1;
            CURRENT.set(if slice.refusals < REFUSALS { Some(slice) } else { Slice::begin() });
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        CURRENT.set(Some(slice));
    }
    coop::poll_proceed(cx).map(drop)
}

/// The scheduling point that every asynchronous operation passes before it does anything.
#[inline(always)]
pub fn poll_turn(cx: &mut Context<'_>) -> Poll<()> {
    if has_usual_turn() { Poll::Ready(()) } else { poll_slice(cx, TURNS) }
}

/// The same before an actor's next message. The first of a slice always gets through.
#[inline(always)]
pub(crate) fn poll_turn_to_receive(cx: &mut Context<'_>) -> Poll<()> {
    if has_usual_turn() { Poll::Ready(()) } else { poll_slice(cx, 1) }
}

/// Counts an operation that has completed against tokio's cooperative budget. Taking the unit
/// first, as tokio does, would cost every operation that waits a refund.
#[inline(always)]
pub fn spend_turn(cx: &mut Context<'_>) {
    // Forgetting is the same as `made_progress`, without a call to a destructor.
    mem::forget(coop::poll_proceed(cx));
}

/// Counts more against the budget, for an operation that is worth several.
pub fn spend_turns(count: u8) {
    (0..count).for_each(|_| {
        if has_budget_remaining() {
            spend_turn(&mut Context::from_waker(Waker::noop()));
        }
    });
}

/// [`poll_turn`] and [`spend_turn`] at once, for an operation that is unlikely to wait.
#[inline(always)]
pub fn take_turn(cx: &mut Context<'_>) -> Poll<()> {
    if is_unusual() && poll_slice(cx, TURNS).is_pending() {
        return Poll::Pending;
    }
    coop::poll_proceed(cx).map(mem::forget)
}

/// [`take_turn`], for an operation that a replay holds to its place in the log.
pub(crate) fn turn() -> impl Future<Output = ()> + Send {
    poll_fn(take_turn)
}

/// How much of tokio's budget the running task has left, if it has one. This spends none.
pub(crate) fn left() -> Option<u8> {
    fn count(so_far: u8) -> Option<u8> {
        if !has_budget_remaining() {
            return Some(so_far);
        }
        let _refund = coop::poll_proceed(&mut Context::from_waker(Waker::noop()));
        count(so_far.checked_add(1)?)
    }
    count(0)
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
        let had_budget = has_budget();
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
