//! A request for a guard or a pass, from the call until it is admitted.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::panic::Location;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use always_send::AlwaysSend;
use frontdesk_runtime::plumbing::{
    Fact, Minted, SteeredSerializer, Step, SystemExt, block_on, has_usual_turn, impl_debug,
    inherited_deadline, poll_turn, report, spend_turn, timeout,
};
use frontdesk_runtime::{Complaint, System, WithDeadline, with_deadline};
use frontdesk_trace::Name;
use tokio::time::Instant;

use super::guard::{Guard, Holder, Mode};
use super::host::Progress;
use super::membership::{GrantOf, Membership};
use super::timeout::Timeout;
use crate::desk::record::{Key, Origin, Payload, Tag};
use crate::policy::Policy;

const COMPLETED: &str = "`Acquire` was polled after it completed";

type RequestOf<S> = <<S as Holder>::Policy as Policy>::Request;
type Outcome<S, K> = Result<Guard<S, K, <S as Holder>::Value>, Complaint>;

/// A request to a [`Serializer`](crate::Serializer). It enters when it is first polled.
///
/// # Cancel safety
///
/// Dropping it loses its place and nothing else. It leaves its queue, or its crowd if it had been
/// admitted, and whoever can go next does.
///
/// As with any fair lock, a request that is admitted holds its place even if its future is no
/// longer polled, so do not set one aside. A [snapshot](crate::Serializer::snapshot) marks such a
/// request as [`unpolled`](frontdesk_runtime::snapshot::RequestSnapshot::unpolled).
#[must_use = "a request does not enter until it is awaited"]
pub struct Acquire<S: Holder, K> {
    /// `None` once it has completed.
    holder: Option<S>,
    origin: Origin,
    request: AlwaysSend<Unentered<S>>,
    /// Dropped by hand, so that what is left of `drop` is small enough to inline.
    tag: ManuallyDrop<Option<Box<Tag>>>,
    /// Its key, from when it has entered until it has seen its verdict.
    waiting: Option<Key>,
    queues: bool,
    mode: PhantomData<K>,
}

/// `None` once it has entered. It has a name of its own for the reason that a member's grant has.
struct Unentered<S: Holder>(Option<RequestOf<S>>);

impl<S: Holder, K: Mode> Acquire<S, K> {
    #[inline(always)]
    #[track_caller]
    pub(super) fn new(holder: S, request: RequestOf<S>) -> Self {
        Acquire {
            holder: Some(holder),
            origin: Origin {
                id: Minted::next().movable(S::IS_OWNED),
                location: Some(Location::caller()),
            },
            request: AlwaysSend::new(Unentered(Some(request))),
            tag: ManuallyDrop::new(None),
            waiting: None,
            queues: true,
            mode: PhantomData,
        }
    }

    /// Names the request in logs and snapshots.
    pub fn label(mut self, label: impl Into<Name>) -> Self {
        *self.tag = self.request.inner.0.is_some().then(|| Tag::labelled(label.into()));
        self
    }

    /// Ends in [`Cause::Busy`](frontdesk_runtime::Cause::Busy) rather than wait in a queue.
    ///
    /// This is the asynchronous twin of [`try_now`](Self::try_now). It decides alike, but is a
    /// point at which the task may yield, so a loop around it does not starve other tasks.
    pub fn unless_busy(mut self) -> Self {
        self.queues = false;
        self
    }

    /// Gives up with [`Cause::Timeout`](frontdesk_runtime::Cause::Timeout) unless the request has been admitted within `limit` of this
    /// call. In a system, this is [`System::timeout`].
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with its timers enabled.
    ///
    /// # Cancel safety
    ///
    /// A request that is dropped leaves its queue or crowd. See [`Acquire`].
    pub fn timeout(self, limit: Duration) -> impl Future<Output = Outcome<S, K>> {
        let name = self.holder.as_ref().map(|holder| holder.serializer().desk.name.clone());
        Timeout { request: timeout(System::current().as_ref(), limit, self), name }
    }

    /// Gives the request a deadline, which its policy can read. It leaves its queue with
    /// [`Cause::DeadlinePassed`](frontdesk_runtime::Cause::DeadlinePassed) when that comes. See [`with_deadline`].
    ///
    /// # Cancel safety
    ///
    /// A request that is dropped leaves its queue or crowd. See [`Acquire`].
    pub fn deadline(self, deadline: Instant) -> WithDeadline<Self> {
        with_deadline(deadline, self)
    }

    /// Gives the guard if the policy admits the request without its waiting, and otherwise
    /// [`Cause::Busy`](frontdesk_runtime::Cause::Busy).
    ///
    /// The policy sees an entry like any other, and then perhaps a cancellation. So this passes
    /// no waiter that an awaited request would not pass.
    ///
    /// A replay cannot make this wait for its turn. If it got its guard just after another thread
    /// had been at the serializer, the replay may diverge here, as with `unless_busy` it cannot.
    pub fn try_now(mut self) -> Outcome<S, K> {
        let progress = match self.is_unusual() {
            true => self.try_unusual(),
            false => self.advance(None),
        };
        match self.conclude(progress) {
            Poll::Ready(outcome) => outcome,
            Poll::Pending => unreachable!("a request with no waker does not wait"),
        }
    }

    /// Blocks this thread until the request is admitted, as in `spawn_blocking`.
    ///
    /// # Panics
    ///
    /// In asynchronous code, where blocking could stall the very task that it waits for.
    #[track_caller]
    pub fn blocking(self) -> Outcome<S, K> {
        block_on(self)
    }

    /// Only a system's own requests are steered.
    fn is_unusual(&self) -> bool {
        self.origin
            .id
            .owner()
            .and(self.holder.as_ref())
            .is_some_and(|holder| holder.serializer().is_unusual)
    }

    /// [`advance`](Self::advance), for one that may have to wait for its turn, or inherits a deadline.
    #[cold]
    #[inline(never)]
    fn enter_unusually(&mut self, cx: &mut Context<'_>) -> Poll<Progress<GrantOf<S>>> {
        ready!(poll_turn(cx));
        if self.is_unusual() {
            ready!(self.poll_unusual(cx));
        }
        let (waker, deadline) = (self.queues.then(|| cx.waker()), inherited_deadline());
        let Some(request) = self.request.inner.0.take_if(|_| deadline.is_some()) else {
            return Poll::Ready(self.advance(waker));
        };
        let desk = self.holder.as_ref().expect(COMPLETED).serializer().desk.whole();
        let payload = (Payload { request, tag: self.tag.take() }, deadline);
        Poll::Ready(desk.enter_generally(desk.lock(), (self.origin, K::LOAN), payload, waker))
    }

    #[cold]
    fn poll_unusual(&self, cx: &mut Context<'_>) -> Poll<()> {
        let Some(serializer) = self.holder.as_ref().map(Holder::serializer) else {
            return Poll::Ready(());
        };
        let desk = &serializer.desk;
        match (serializer.steered(), self.waiting) {
            (Some(system), None) => system.poll_request(
                Step::Entry { req: self.origin.id.id(), seq: desk.whole().position().1 },
                cx,
            ),
            (Some(system), Some(_)) => {
                system.poll_step(Step::Guard(self.origin.id.id()), cx).map(drop)
            }
            (None, None) => System::poll_foreign("serializer", &desk.name, Some(cx)),
            (None, Some(_)) => Poll::Ready(()),
        }
    }

    #[cold]
    fn try_unusual(&mut self) -> Progress<GrantOf<S>> {
        let serializer = self.holder.as_ref().expect(COMPLETED).serializer();
        let (desk, steered) = (&serializer.desk, serializer.steered());
        if steered.is_none() {
            let _ = System::poll_foreign("serializer", &desk.name, None);
        } else if let Some(script) = steered.and_then(System::script)
            && let Some(request) = self.request.inner.0.take()
        {
            let payload = Payload { request, tag: self.tag.take() };
            return desk.whole().try_as_recorded(script, self.origin, K::LOAN, payload);
        }
        self.advance(None)
    }

    #[inline(always)]
    fn advance(&mut self, waker: Option<&Waker>) -> Progress<GrantOf<S>> {
        let holder = self.holder.as_ref().expect(COMPLETED);
        let desk = &holder.serializer().desk;
        match self.waiting.take() {
            Some(key) => desk.whole().poll(key, waker),
            None => {
                let request = self.request.inner.0.take().expect("it has not entered");
                let payload = Payload { request, tag: self.tag.take() };
                desk.enter::<K>(self.origin.id, self.origin.location, payload, waker)
            }
        }
    }

    #[inline(always)]
    fn conclude(&mut self, progress: Progress<GrantOf<S>>) -> Poll<Outcome<S, K>> {
        match progress {
            Progress::Admitted(key, grant) => {
                let holder = self.holder.take().expect("it has not completed");
                Poll::Ready(Ok(Guard::new(Membership::new(holder, key, grant))))
            }
            Progress::Refused(complaint) => {
                self.holder = None;
                Poll::Ready(Err(complaint))
            }
            Progress::Waiting(key) => {
                self.waiting = Some(key);
                report(|| Fact::Turn(self.origin.id.id()));
                Poll::Pending
            }
        }
    }
}

impl<S: Holder, K: Mode> Future for Acquire<S, K> {
    type Output = Outcome<S, K>;

    // Inlined so that the guard is built where it is used, not copied there through memory.
    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        // Only entry takes a turn. Once the request is admitted, others may be waiting for it.
        let enters = this.waiting.is_none();
        let progress = if enters && !has_usual_turn() {
            ready!(this.enter_unusually(cx))
        } else {
            if this.is_unusual() {
                ready!(this.poll_unusual(cx));
            }
            this.advance(this.queues.then(|| cx.waker()))
        };
        if enters && !matches!(progress, Progress::Waiting(_)) {
            spend_turn(cx);
        }
        this.conclude(progress)
    }
}

// The request is only ever moved, never pinned.
impl<S: Holder, K> Unpin for Acquire<S, K> {}

impl<S: Holder, K> Acquire<S, K> {
    #[inline(never)]
    fn give_up(&mut self) {
        *self.tag = None;
        if let (Some(holder), Some(key)) = (&self.holder, self.waiting) {
            holder.serializer().desk.whole().withdraw(key);
        }
    }
}

impl<S: Holder, K> Drop for Acquire<S, K> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.holder.is_some() {
            self.give_up();
        }
    }
}

impl_debug!([S: Holder, K] Acquire<S, K>, |_| { .. });
