//! Joins whose branches have an identity each.
//!
//! The branches share their task's cooperative budget, so none may always go first. A small join
//! polls them all, beginning after the one that used the budget up. A large one polls those that
//! were woken, in that order, until the budget is gone.

use std::collections::VecDeque;
use std::mem;
use std::panic::Location;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker, ready};

use frontdesk_trace::{Event, Id, Kind};
use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use pin_project_lite::pin_project;

use crate::System;
use crate::activity::{Probed, Scope, Scoped, has_budget, poll_turn, probe, record_in};
use crate::steer::{Step, take_recorded_turn};
use crate::util::impl_debug;

/// Past this many branches, a waker for each is cheaper than polling them all.
const SMALL: usize = 30;

/// Awaits two futures at once, each with an identity of its own.
///
/// Under `tokio::join!` the branches share one identity, so the ids of what they send depend on
/// which ran first. A branch that is always busy does not starve the other.
///
/// # Cancel safety
///
/// Dropping it drops both futures, and any output that one has given.
pub fn join<A: IntoFuture, B: IntoFuture>(
    first: A,
    second: B,
) -> Join<A::IntoFuture, B::IntoFuture, A::Output, B::Output> {
    Join { first: Branch::new(first), second: Branch::new(second), order: Order::default() }
}

/// Like [`join`], for any number of futures. The outputs are in the order of the futures.
///
/// # Cancel safety
///
/// Dropping it drops all the futures, and any outputs that they have given.
pub fn join_all<F: IntoFuture>(
    futures: impl IntoIterator<Item = F>,
) -> JoinAll<F::IntoFuture, F::Output> {
    let branches: Vec<_> = futures.into_iter().map(Branch::new).map(Box::pin).collect();
    JoinAll { unfinished: branches.len(), branches, order: Order::default(), wakers: None }
}

pin_project! {
    /// The future of [`join`].
    #[must_use = "futures do nothing unless they are awaited"]
    pub struct Join<A, B, X, Y> {
        #[pin]
        first: Branch<A, X>,
        #[pin]
        second: Branch<B, Y>,
        order: Order,
    }
}

impl<A: Future, B: Future> Future for Join<A, B, A::Output, B::Output> {
    type Output = (A::Output, B::Output);

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let (mut first, mut second) = (this.first, this.second);
        ready!(this.order.poll_begin(Some(first.id), cx));
        probe(Probed::Join, cx, |cx| {
            this.order.visit(2, |at| match at {
                0 => _ = first.as_mut().finishes(cx),
                _ => _ = second.as_mut().finishes(cx),
            });
        });
        if first.future.is_some() || second.future.is_some() {
            return Poll::Pending;
        }
        let system = System::current();
        Poll::Ready((first.take(system.as_ref()), second.take(system.as_ref())))
    }
}

/// The future of [`join_all`].
#[must_use = "futures do nothing unless they are awaited"]
pub struct JoinAll<F, T> {
    branches: Vec<Pin<Box<Branch<F, T>>>>,
    unfinished: usize,
    order: Order,
    /// Those of a large join that has begun.
    wakers: Option<Wakers>,
}

impl<F: Future> Future for JoinAll<F, F::Output> {
    type Output = Vec<F::Output>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let JoinAll { branches, unfinished, order, wakers } = self.get_mut();
        ready!(order.poll_begin(branches.first().map(|branch| branch.id), cx));
        let count = branches.len();
        let mut poll = |at: usize, cx: &mut Context<'_>| {
            *unfinished -= usize::from(branches[at].as_mut().finishes(cx));
        };
        probe(Probed::Join, cx, |cx| match wakers {
            None if count <= SMALL => order.visit(count, |at| poll(at, cx)),
            None => *wakers = Some(Wakers::visit_all(count, cx, poll)),
            Some(wakers) => wakers.visit_woken(cx, poll),
        });
        if *unfinished > 0 {
            return Poll::Pending;
        }
        let (system, branches) = (System::current(), mem::take(branches).into_iter());
        *wakers = None;
        Poll::Ready(branches.map(|mut branch| branch.as_mut().take(system.as_ref())).collect())
    }
}

pin_project! {
    struct Branch<F, T> {
        id: Id,
        // `None` once it has finished.
        #[pin]
        future: Option<Scoped<F, T>>,
        output: Option<T>,
    }
}

impl<F: Future> Branch<F, F::Output> {
    fn new(future: impl IntoFuture<IntoFuture = F>) -> Self {
        let scope = Scope::child();
        let id = scope.id;
        let future =
            scope.complete(Kind::Branch, Location::caller(), future.into_future(), |_| None);
        Branch { id, future: Some(future), output: None }
    }

    /// Polls it unless it has finished, and says whether this poll has finished it.
    fn finishes(self: Pin<&mut Self>, cx: &mut Context<'_>) -> bool {
        let mut this = self.project();
        let system = this.future.as_ref().as_pin_ref().and_then(|future| future.get_ref().system());
        if system.is_some_and(|system| system.poll_step(Step::Branch, cx).is_pending()) {
            return false;
        }
        let poll = this.future.as_mut().as_pin_mut().map(|future| future.poll(cx));
        let Some(Poll::Ready(output)) = poll else { return false };
        *this.output = Some(output);
        this.future.set(None);
        true
    }

    fn take(self: Pin<&mut Self>, system: Option<&System>) -> F::Output {
        record_in(system, || Event::Await { child: self.id });
        self.project().output.take().expect("a join was polled after it completed")
    }
}

/// Where a poll of all the branches begins.
#[derive(Default)]
struct Order {
    has_begun: bool,
    first: usize,
}

impl Order {
    fn poll_begin(&mut self, id: Option<Id>, cx: &mut Context<'_>) -> Poll<()> {
        if mem::replace(&mut self.has_begun, true) {
            return Poll::Ready(());
        }
        take_recorded_turn(System::with_current(System::if_traced).flatten().as_ref(), || id, cx)
    }

    fn visit(&mut self, count: usize, mut poll: impl FnMut(usize)) {
        // A poll without any budget is nobody's turn.
        let mut had_budget = has_budget();
        let first = if had_budget { mem::take(&mut self.first) } else { self.first };
        for at in (first..count).chain(0..first) {
            poll(at);
            if had_budget && !has_budget() {
                (had_budget, self.first) = (false, at + 1);
            }
        }
    }
}

struct Wakers {
    woken: Arc<Woken>,
    branches: Vec<Arc<BranchWaker>>,
}

#[derive(Default)]
struct Woken {
    branches: Mutex<VecDeque<usize>>,
    task: AtomicWaker,
}

#[derive(Default)]
struct BranchWaker {
    at: usize,
    is_woken: AtomicBool,
    woken: Weak<Woken>,
}

impl BranchWaker {
    fn enqueue(&self) -> Option<Arc<Woken>> {
        let woken = self.woken.upgrade().filter(|_| !self.is_woken.swap(true, Ordering::AcqRel))?;
        woken.branches.lock().push_back(self.at);
        Some(woken)
    }
}

impl Wake for BranchWaker {
    fn wake(self: Arc<Self>) {
        self.enqueue().inspect(|woken| woken.task.wake());
    }
}

impl Wakers {
    /// Every branch begins in the first poll, budget or none, as it does in a replay.
    fn visit_all(
        count: usize,
        cx: &mut Context<'_>,
        mut poll: impl FnMut(usize, &mut Context<'_>),
    ) -> Wakers {
        let woken = Arc::<Woken>::default();
        woken.task.register(cx.waker());
        // For those without budget. Tokio would keep a waker for each, and wake them last to first.
        let put_off = Waker::from(Arc::<BranchWaker>::default());
        let begin = |at| {
            let (is_woken, woken) = (AtomicBool::new(false), Arc::downgrade(&woken));
            let branch = Arc::new(BranchWaker { at, is_woken, woken });
            let had_budget = has_budget();
            if had_budget {
                poll(at, &mut Context::from_waker(&branch.clone().into()));
            } else {
                poll(at, &mut Context::from_waker(&put_off));
            }
            if !had_budget || !has_budget() {
                branch.enqueue();
            }
            branch
        };
        let branches = (0..count).map(begin).collect();
        // On a blocking thread the budget can come back within a poll.
        if !come_back_for_budget(cx) && !woken.branches.lock().is_empty() {
            cx.waker().wake_by_ref();
        }
        Wakers { woken, branches }
    }

    fn visit_woken(&self, cx: &mut Context<'_>, mut poll: impl FnMut(usize, &mut Context<'_>)) {
        self.woken.task.register(cx.waker());
        // One that is woken meanwhile wakes the task, and waits for the next poll.
        let count = self.woken.branches.lock().len();
        for _ in 0..count {
            let Some(at) = self.woken.branches.lock().pop_front() else { return };
            let branch = self.branches[at].clone();
            branch.is_woken.swap(false, Ordering::AcqRel);
            poll(at, &mut Context::from_waker(&branch.into()));
            if come_back_for_budget(cx) {
                return;
            }
        }
    }
}

/// Says whether the budget is used up, and if so has the task polled again.
fn come_back_for_budget(cx: &mut Context<'_>) -> bool {
    !has_budget() && poll_turn(cx).is_pending()
}

impl_debug!([A, B, X, Y] Join<A, B, X, Y>, |it| (it.first.id, it.second.id));
impl_debug!([F, T] JoinAll<F, T>, |it| { unfinished: it.unfinished, .. });
