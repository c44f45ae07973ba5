//! An actor's timers.
//!
//! Each is an [errand](super::errand), and so a task of its own, and tasks that are due together
//! run in any order. So the timers that are set stand in a line, and only its first may fire.

use std::sync::Arc;
use std::time::Duration;

use frontdesk_trace::Event;
use futures_util::FutureExt;
use tokio::time::{Instant, Sleep, sleep, sleep_until};

use super::{Actor, Context, Errand};
use crate::System;
use crate::life::{ActorCell, InLine, Timers};
use crate::message::{Accepts, Continuation, Head, Letter, Mail, Message, can_fail, handover};

/// Timers. A panic in one counts as a panic in a handler.
impl<A: Actor> Context<A> {
    /// Sends `message` to this actor after `delay`.
    ///
    /// It passes the mailbox's bound and goes ahead of other mail. An actor's timers come in the
    /// order of their deadlines, and then of their setting. A timer does not keep the actor alive.
    ///
    /// # Panics
    ///
    /// If the tokio runtime was built without timers.
    pub fn after<M: Message>(&self, delay: Duration, message: M) -> Errand
    where
        A::Protocol: Accepts<M>,
    {
        let (cell, timers) = (self.cell.clone(), self.cell.core().timers());
        let due = set(self.system(), &timers, timers.number(), sleep(delay));
        self.errand(|timer| async move {
            let _place = due.await;
            fire(&cell, timer, 1, Letter { message, continuation: Continuation::nobody() });
        })
    }

    /// Like [`after`](Self::after), at each multiple of `period` from now.
    ///
    /// Ticks never pile up: those that fall due before the last has been handled are skipped.
    ///
    /// # Panics
    ///
    /// If `period` is zero, or the tokio runtime was built without timers.
    #[track_caller]
    pub fn every<M: Message>(
        &self,
        period: Duration,
        mut message: impl FnMut() -> M + Send + 'static,
    ) -> Errand
    where
        A::Protocol: Accepts<M>,
    {
        assert!(!period.is_zero(), "a repeating timer needs a period above zero");
        let (cell, timers, first) = (self.cell.clone(), self.cell.core().timers(), sleep(period));
        let (number, start) = (timers.number(), first.deadline());
        let mut due = set(self.system(), &timers, number, first);
        self.errand(|timer| async move {
            for tick in 1.. {
                let place = due.await;
                let (caller, handled) = handover::channel();
                let mut continuation = Continuation::caller(caller);
                if can_fail::<M>() {
                    continuation = continuation.unheard(None);
                }
                fire(&cell, timer.clone(), tick, Letter { message: message(), continuation });
                drop(place);
                let _ = handled.await;
                let now = Instant::now();
                let past = Duration::from_nanos_u128((now - start).as_nanos() % period.as_nanos());
                // Only a replay can be here before so long a period has passed.
                let next = now.checked_add(period - past).unwrap_or(start);
                due = set(&cell.site.system, &timers, number, sleep_until(next));
            }
        })
    }
}

/// The one place where a timer fires.
fn fire<P: Accepts<M>, M: Message>(
    cell: &ActorCell<P>,
    timer: Errand,
    tick: u64,
    letter: Letter<M>,
) {
    let site = &cell.site;
    site.record(|| Event::Fire { to: site.id, tick });
    let mut mail = Mail::new(Head::successor(None), letter);
    mail.announce(site);
    cell.tick(timer.0, mail);
}

/// Joins the line. The future ends when it is due and first, and its output is its place there.
fn set(
    system: &System,
    timers: &Arc<Timers>,
    number: u64,
    sleep: Sleep,
) -> impl Future<Output = InLine> + use<> {
    let place = timers.join(sleep.deadline(), number);
    let first = place.first();
    // A replay skips both waits, and goes by the order of its log.
    let due = system.timer(async move {
        sleep.await;
        first.await;
    });
    due.map(|()| place)
}
