//! A time after which an actor begins no handler, for one that serves a name on behalf of several nodes.
//!
//! An actor whose term is over only stops taking mail. Whoever has set the term ends it. So a replay, in which no term
//! is ever over, has nothing to know.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{self, Instant};

use super::Core;
use super::checks::Checks;

/// A time that can be put off until it has come. Once anyone has seen it over, it is so for all.
#[derive(Debug)]
pub struct Term {
    start: Instant,
    /// Nanoseconds after `start`, or 0 once it is over.
    end: AtomicU64,
    cut_short: Notify,
}

impl Term {
    /// One that lasts until `end`.
    pub fn until(end: Instant) -> Term {
        let term = Term { start: Instant::now(), end: AtomicU64::new(0), cut_short: Notify::new() };
        term.end.store(term.nanos(end), Relaxed);
        term
    }

    fn nanos(&self, time: Instant) -> u64 {
        time.saturating_duration_since(self.start).as_nanos() as u64
    }

    /// Whether it has run out, or been cut short.
    pub fn is_over(&self) -> bool {
        let now = self.nanos(Instant::now());
        self.end.fetch_update(AcqRel, Acquire, |end| (end <= now).then_some(0)).is_ok()
    }

    /// Puts its end off. It is false if that is too late.
    pub fn extend(&self, until: Instant) -> bool {
        let later = |end: u64| (end != 0).then(|| end.max(self.nanos(until)));
        !self.is_over() && self.end.fetch_update(AcqRel, Acquire, later).is_ok()
    }

    /// Ends it now.
    pub fn cut_short(&self) {
        self.end.swap(0, AcqRel);
        self.cut_short.notify_waiters();
    }

    /// Waits until it is over.
    ///
    /// # Cancel safety
    ///
    /// It only watches.
    pub async fn over(&self) {
        loop {
            let cut_short = self.cut_short.notified();
            if self.is_over() {
                return;
            }
            let end = self.start + Duration::from_nanos(self.end.load(Acquire));
            let _ = time::timeout_at(end, cut_short).await;
        }
    }
}

impl Core {
    /// From now on it begins no handler after `term`. A family passes that on to its actors.
    pub fn limit_to(&self, term: Arc<Term>) {
        self.state.lock().rare().term = Some(term);
        self.checks.fetch_or(Checks::TERM, Relaxed);
    }

    pub(crate) fn term(&self) -> Option<Arc<Term>> {
        self.checks().may_have_term().then(|| self.state.lock().rare.as_ref()?.term.clone())?
    }

    #[inline(always)]
    pub(crate) fn is_past_term(&self) -> bool {
        self.checks().may_have_term() && self.term().is_some_and(|term| term.is_over())
    }

    /// Whether it has nothing to do but wait to be ended.
    #[inline]
    pub(super) fn awaits_its_end(&self) -> bool {
        self.is_past_term() && self.state.lock().life.exit().is_none()
    }
}
