//! A system's clock: reading it, sleeping, and time limits.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::{Duration, SystemTime};

use frontdesk_trace::{Event, Id};
use futures_util::FutureExt;
use pin_project_lite::pin_project;
use tokio::time::{Instant, Sleep};

use super::System;
use crate::activity::{Minted, poll_turn, recorded};
use crate::complaint::{Cause, Complaint};
use crate::steer::{Choice, Limit, Step};
use crate::util::impl_debug;

/// What the wall clock shows as a simulation begins: 2000-01-01.
const SIMULATED_DATE: Duration = Duration::from_secs(946_684_800);

impl System {
    /// The time on the system's clock, which is tokio's. It is recorded, so a replay gets times
    /// that are as far apart.
    ///
    /// `Instant::elapsed` reads the clock unrecorded. Write `system.now() - earlier`.
    pub fn now(&self) -> Instant {
        self.observe_instant("now", Instant::now())
    }

    /// Records a moment as the input `name`, or gives the one that was recorded.
    pub(crate) fn observe_instant(&self, name: &'static str, seen: Instant) -> Instant {
        if !self.tracer().is_on() {
            return seen;
        }
        // The system may have been built on another clock than a paused runtime's.
        let epoch = self.0.epoch;
        let nanos = self.sample(name, || {
            (seen - epoch).as_nanos().cast_signed() - (epoch - seen).as_nanos().cast_signed()
        });
        let offset = Duration::from_nanos_u128(nanos.unsigned_abs());
        if nanos < 0 { epoch.checked_sub(offset).unwrap_or(epoch) } else { epoch + offset }
    }

    /// Whether it is too late to begin on message `msg`. That is recorded.
    pub(crate) fn has_passed(&self, deadline: Instant, msg: Id) -> bool {
        self.observe_rare(Choice::DeadlinePassed, Some(msg), Instant::now() >= deadline)
    }

    /// The date and time. It is recorded. In a simulation it runs on virtual time, from the start
    /// of the year 2000.
    pub fn wall_clock(&self) -> SystemTime {
        self.sample("wall-clock", || match self.seeded() {
            Some(_) => SystemTime::UNIX_EPOCH + SIMULATED_DATE + self.0.epoch.elapsed(),
            None => SystemTime::now(),
        })
    }

    /// Waits on the system's clock. A replay does not wait, but wakes in the recorded order.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with its timers enabled.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub fn sleep(&self, duration: Duration) -> impl Future<Output = ()> + Send + use<> {
        self.timer(in_turn(tokio::time::sleep(duration)))
    }

    /// Like [`sleep`](Self::sleep), until a moment.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub fn sleep_until(&self, deadline: Instant) -> impl Future<Output = ()> + Send + use<> {
        self.timer(in_turn(tokio::time::sleep_until(deadline)))
    }

    /// Like [`sleep`](Self::sleep), from its first poll. Until then it needs no timer.
    pub(crate) fn sleep_when_polled(&self, duration: Duration) -> impl Future<Output = ()> + use<> {
        self.timer(async move { tokio::time::sleep(duration).await })
    }

    pub(crate) fn timer<F: Future<Output = ()>>(
        &self,
        sleep: F,
    ) -> impl Future<Output = ()> + use<F> {
        let (timer, system) = (Minted::next(), self.if_traced());
        async move {
            let mut sleep = pin!(sleep);
            let sleep = poll_fn(|cx| recorded(cx, |cx| sleep.as_mut().poll(cx)));
            let Some(system) = system else { return sleep.await };
            if system.step(|| Step::Wake(timer.id())).await.is_none() {
                sleep.await;
            }
            system.note(|| Event::Wake { timer: timer.id() });
        }
    }

    /// Awaits `future`, or drops it when `limit` has passed since this call.
    ///
    /// Unlike `tokio::time::timeout`, this comes out in a replay as it did when recorded, and a
    /// [diagnosis](Self::diagnose) knows that the wait will end.
    ///
    /// # Errors
    ///
    /// [`Cause::Timeout`].
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with its timers enabled.
    ///
    /// # Cancel safety
    ///
    /// That of `future`.
    pub fn timeout<F: IntoFuture>(&self, limit: Duration, future: F) -> Timeout<F::IntoFuture> {
        timeout(Some(self), limit, future.into_future())
    }

    pub(crate) fn limit(&self, limit: Duration) -> Limit {
        Limit::new(Some(self), Minted::next(), tokio::time::sleep(limit))
    }
}

/// [`System::timeout`], or outside any system the same unrecorded.
///
/// # Cancel safety
///
/// That of `future`.
pub fn timeout<F>(system: Option<&System>, limit: Duration, future: F) -> Timeout<F> {
    let limit = Limit::new(system, Minted::next(), tokio::time::sleep(limit));
    Timeout { limit, future: Some(future) }
}

/// On a blocking thread, tokio's own sleeps never yield if their time has passed.
fn in_turn(sleep: Sleep) -> impl Future<Output = ()> {
    poll_fn(poll_turn).then(|()| sleep)
}

pin_project! {
    /// The future of [`System::timeout`].
    #[must_use = "futures do nothing unless they are awaited"]
    pub struct Timeout<F> {
        // `None` once it has ended.
        #[pin]
        future: Option<F>,
        #[pin]
        limit: Limit,
    }
}

impl<F: Future> Future for Timeout<F> {
    type Output = Result<F::Output, Complaint>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        ready!(this.limit.as_mut().poll_begin(cx));
        let future = this.future.as_mut().as_pin_mut();
        let output =
            ready!(this.limit.poll(cx, future.expect("it is not polled once it has ended")));
        this.future.set(None);
        Poll::Ready(output.ok_or_else(|| Complaint::new(Cause::Timeout, None)))
    }
}

impl_debug!([F] Timeout<F>, |it| { deadline: it.limit.deadline.deadline() });
