//! An actor's timers.
//!
//! Each is an [errand](crate::errand), and so a task of its own, and tasks that are due together
//! run in any order. So the timers that are set stand in a line, and only its first may fire.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Poll, Waker};
use std::time::Duration;

use frontdesk_trace::Event;
use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::time::{Instant, Sleep, sleep, sleep_until};

use super::{Actor, Context, Errand};
use crate::life::{ActorCell, Core};
use crate::message::{
    Accepts, Continuation, Head, Inbox, Letter, Mail, Message, Protocol, handover,
};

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
        let cell = self.cell.clone();
        let due = Timer::new(cell.core()).set(&cell, sleep(delay));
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
        let (cell, first) = (self.cell.clone(), sleep(period));
        let (own, start) = (Timer::new(cell.core()), first.deadline());
        let mut due = own.set(&cell, first);
        self.errand(|timer| async move {
            for tick in 1.. {
                let place = due.await;
                let (caller, handled) = handover::channel();
                let continuation = Continuation::caller(caller);
                fire(&cell, timer.clone(), tick, Letter { message: message(), continuation });
                drop(place);
                let _ = handled.await;
                let now = Instant::now();
                let past = Duration::from_nanos_u128((now - start).as_nanos() % period.as_nanos());
                // Only a replay can be here before so long a period has passed.
                let next = now.checked_add(period - past).unwrap_or(start);
                due = own.set(&cell, sleep_until(next));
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
    cell.tick(timer, mail);
}

/// The line of an actor's timers.
#[derive(Default)]
pub(crate) struct Timers {
    /// By deadline and number, with the waker of each that is due and not the first.
    line: Mutex<BTreeMap<(Instant, u64), Option<Waker>>>,
    set: AtomicU64,
}

impl Timers {
    fn poll_first(&self, key: (Instant, u64), waker: &Waker) -> Poll<()> {
        let mut line = self.line.lock();
        if line.first_key_value().is_some_and(|(first, _)| *first == key) {
            return Poll::Ready(());
        }
        line.insert(key, Some(waker.clone()));
        Poll::Pending
    }
}

/// One timer of an actor, which may be set again and again.
struct Timer {
    timers: Arc<Timers>,
    number: u64,
}

impl Timer {
    fn new(actor: &Core) -> Timer {
        let timers = actor.timers();
        Timer { number: timers.set.fetch_add(1, Ordering::Relaxed), timers }
    }

    /// Joins the line. The future ends when it is due and first, and its output is its place there.
    fn set<P: Protocol>(
        &self,
        cell: &ActorCell<P>,
        sleep: Sleep,
    ) -> impl Future<Output = Place> + use<P> {
        let place = Place { timers: self.timers.clone(), key: (sleep.deadline(), self.number) };
        place.timers.line.lock().insert(place.key, None);
        let (timers, key) = (place.timers.clone(), place.key);
        // A replay skips both waits, and goes by the order of its log.
        let due = cell.site.system.timer(async move {
            sleep.await;
            poll_fn(|cx| timers.poll_first(key, cx.waker())).await;
        });
        due.map(|()| place)
    }
}

struct Place {
    timers: Arc<Timers>,
    key: (Instant, u64),
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut line = self.timers.line.lock();
        line.remove(&self.key);
        let next = line.first_entry().and_then(|mut first| first.get_mut().take());
        drop(line);
        next.into_iter().for_each(Waker::wake);
    }
}
