//! A system's clock: reading it, sleeping, and time limits.

use std::future::poll_fn;
use std::mem;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::{Duration, SystemTime};

use frontdesk_trace::Event;
use frontdesk_trace::log::EventKind as Is;
use pin_project_lite::pin_project;
use tokio::time::{Instant, Sleep};

use crate::activity::{Activity, Minted};
use crate::{Cause, Complaint, System};

/// What the wall clock shows as a simulation begins: 2000-01-01.
const SIMULATED_DATE: Duration = Duration::from_secs(946_684_800);

impl System {
    /// The time on the system's clock, which is tokio's. It is recorded, so a replay gets times
    /// that are as far apart.
    ///
    /// `Instant::elapsed` reads the clock unrecorded. Write `system.now() - earlier`.
    pub fn now(&self) -> Instant {
        if !self.tracer().is_on() {
            return Instant::now();
        }
        // The system may have been built on another clock than a paused runtime's.
        let epoch = self.epoch();
        let nanos = self.sample("now", || {
            let now = Instant::now();
            (now - epoch).as_nanos() as i64 - (epoch - now).as_nanos() as i64
        });
        let offset = Duration::from_nanos(nanos.unsigned_abs());
        if nanos < 0 { epoch.checked_sub(offset).unwrap_or(epoch) } else { epoch + offset }
    }

    /// The date and time. It is recorded. In a simulation it runs on virtual time, from the start
    /// of the year 2000.
    pub fn wall_clock(&self) -> SystemTime {
        self.sample("wall-clock", || match self.chance() {
            Some(_) => SystemTime::UNIX_EPOCH + SIMULATED_DATE + self.epoch().elapsed(),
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
        self.timer(tokio::time::sleep(duration))
    }

    /// Like [`sleep`](Self::sleep), until a moment.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub fn sleep_until(&self, deadline: Instant) -> impl Future<Output = ()> + Send + use<> {
        self.timer(tokio::time::sleep_until(deadline))
    }

    fn timer(&self, sleep: Sleep) -> impl Future<Output = ()> + Send + use<> {
        let (timer, system) = (Minted::next(), self.heard());
        async move {
            let sleep = pin!(sleep);
            let Some(system) = system else { return sleep.await };
            system.pause().await;
            if system.cue("sleeps", |cue| cue.is(Is::Wake, "timer", timer.id())).await.is_none() {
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
    pub fn timeout<F: IntoFuture>(
        &self,
        limit: Duration,
        future: F,
    ) -> impl Future<Output = Result<F::Output, Complaint>> + use<F> {
        let (limit, future) = (self.limit(limit), future.into_future());
        async move {
            let (mut limit, mut future) = (pin!(limit), pin!(future));
            let output = poll_fn(|cx| limit.as_mut().poll(cx, future.as_mut())).await;
            output.ok_or_else(|| Complaint::new(Cause::Timeout, None))
        }
    }

    pub(crate) fn limit(&self, limit: Duration) -> Limit {
        let deadline = tokio::time::sleep(limit);
        Limit { timer: Minted::next(), system: self.heard(), begun: false, deadline }
    }
}

pin_project! {
    /// The one place that decides whether a future or its time limit comes first.
    pub(crate) struct Limit {
        timer: Minted,
        system: Option<System>,
        begun: bool,
        #[pin]
        deadline: Sleep,
    }
}

impl Limit {
    /// Gives `None` when the time is up.
    pub(crate) fn poll<F: Future>(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        future: Pin<&mut F>,
    ) -> Poll<Option<F::Output>> {
        let this = self.project();
        let (system, timer) = (this.system.as_ref(), *this.timer);
        // A replay must not take the future past the point at which it was dropped.
        if !mem::replace(this.begun, true) || ready!(poll_recorded(system, timer, cx)) != Some(true)
        {
            if let Poll::Ready(output) = future.poll(cx) {
                return Poll::Ready(Some(output));
            }
            let is_injected = || system.is_some_and(System::injects_cancellation);
            let recorded = ready!(poll_recorded(system, timer, cx));
            if !recorded.unwrap_or_else(|| this.deadline.poll(cx).is_ready() || is_injected()) {
                return Poll::Pending;
            }
        }
        if let Some(system) = system {
            system.note(|| Event::Timeout { timer: timer.id(), reach: Activity::reach() });
        }
        Poll::Ready(None)
    }
}

/// Whether a replay's log says that the time is up. Beyond the log's end, it never is.
fn poll_recorded(
    system: Option<&System>,
    timer: Minted,
    cx: &mut Context<'_>,
) -> Poll<Option<bool>> {
    let Some(prompter) = system.and_then(System::prompter) else { return Poll::Ready(None) };
    prompter.poll_cut(cx, |cue| cue.is(Is::Timeout, "timer", timer.id()))
}
