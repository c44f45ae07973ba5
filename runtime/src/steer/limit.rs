//! The one place that decides whether a future ends, or is dropped because its limit has come.

use std::mem;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use frontdesk_trace::Event;
use pin_project_lite::pin_project;
use tokio::time::Sleep;

use super::{Cutoff, Injection, take_recorded_turn};
use crate::System;
use crate::activity::{Activity, Minted, has_budget, poll_deadline, recorded};

pin_project! {
    pub(crate) struct Limit<D = Sleep> {
        timer: Minted,
        system: Option<System>,
        begun: bool,
        has_yielded: bool,
        #[pin]
        pub(crate) deadline: D,
    }
}

impl<D: Future> Limit<D> {
    /// It comes when `deadline` ends, and has the id `timer` in a log.
    pub(crate) fn new(system: Option<&System>, timer: Minted, deadline: D) -> Self {
        let system = system.and_then(System::if_traced);
        Limit { timer, system, begun: false, has_yielded: false, deadline }
    }

    /// Takes a turn before the first poll of a future that may take none itself.
    pub(crate) fn poll_begin(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let this = self.project();
        if *this.begun || *this.has_yielded {
            return Poll::Ready(());
        }
        let turn = take_recorded_turn(this.system.as_ref(), || Some(this.timer.id()), cx);
        *this.has_yielded = turn.is_pending();
        turn
    }

    /// Gives `None` when the time is up.
    pub(crate) fn poll<F: Future>(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        future: Pin<&mut F>,
    ) -> Poll<Option<F::Output>> {
        let this = self.project();
        let (system, timer) = (this.system.as_ref(), *this.timer);
        // A replay must not take the future past the point at which it was dropped.
        let begun = mem::replace(this.begun, true);
        if !begun || ready!(poll_recorded(system, timer, cx)) != Some(true) {
            // A limit that ends in its first poll without any budget would let a loop spin.
            let may_end = begun || *this.has_yielded || has_budget();
            if let Poll::Ready(output) = future.poll(cx) {
                return Poll::Ready(Some(output));
            }
            let is_injected =
                || system.is_some_and(|system| system.injects(Injection::Cancellation));
            let was_up = ready!(poll_recorded(system, timer, cx));
            let deadline = |cx: &mut Context<'_>| poll_deadline(may_end, this.deadline, cx);
            let is_up = || recorded(cx, deadline).is_ready() || is_injected();
            if !was_up.unwrap_or_else(is_up) {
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
    system.map_or(Poll::Ready(None), |system| system.poll_cutoff(Cutoff::Timeout(timer.id()), cx))
}
