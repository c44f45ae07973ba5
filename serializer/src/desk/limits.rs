//! The passing of time, and the limits on waiting.
//!
//! Time is an input like any other, the *tick*. Live, one precedes each other input under the same
//! lock, and an alarm brings one when nothing else happens. A replay takes them from its log. So
//! the desk's decisions follow from its inputs alone.
//!
//! A bound is enforced after the desk has settled. A newcomer that is turned away has therefore
//! been in its queue, and the policy sees it cancelled like any other waiter.

use std::mem;
use std::time::Duration;

use frontdesk_runtime::Cause;
use frontdesk_trace::Discipline;

use super::annex::Annex;
use super::fault::{Fault, attempt};
use super::record::Key;
use super::{Desk, Form};
use crate::alarm::Alarm;
use crate::policy::{Backlog, Policy, Queue, View};

/// The latest time that a log can hold.
const END_OF_TIME: Duration = Duration::from_nanos(i64::MAX as u64);

impl<P: Policy> Desk<P> {
    /// A constant, for a policy that leaves these methods alone.
    #[inline(always)]
    pub(crate) fn needs_annex(&self) -> bool {
        let is_limited = |queue| self.policy.backlog(queue).is_limited();
        attempt(|| self.policy.is_timed() || Self::queues().any(is_limited)).unwrap_or(true)
    }

    #[inline(always)]
    fn has_limits(&self) -> bool {
        self.closed.is_none() && (self.annex.is_some() || self.needs_annex())
    }

    /// Comes before an entry, a departure, a cancellation or an adjustment, and ticks if need be.
    #[inline]
    pub(crate) fn advance(&mut self, is_replayed: bool, form: &mut impl Form<P>) {
        if !self.has_limits() {
            return;
        }
        match self.review() {
            Ok(Some(annex)) if !is_replayed => {
                let now = annex.epoch.elapsed().min(END_OF_TIME);
                if now > annex.now || !annex.is_ticking {
                    self.tick(now, form);
                }
            }
            Ok(_) => {}
            Err(fault) => self.fail(fault, None, form),
        }
    }

    /// Input: it is `now`.
    pub(crate) fn tick(&mut self, now: Duration, form: &mut impl Form<P>) {
        let annex = self.annex();
        let now = now.max(annex.now);
        annex.tick(now);
        self.journal.tick(now);
        let told = attempt(|| self.policy.is_timed().then(|| self.policy.tick(now)));
        match told.and_then(|_| self.expire(form)) {
            Ok(_) => self.settle(form),
            Err(fault) => self.fail(fault, None, form),
        }
        self.conclude(form);
    }

    /// Comes after every input. It turns away who is beyond a limit, and sets the alarm.
    #[inline]
    pub(crate) fn conclude(&mut self, form: &mut impl Form<P>) {
        if self.has_limits()
            && let Err(fault) = self.enforce(form)
        {
            self.fail(fault, None, form);
        }
    }

    pub(crate) fn alarm(&mut self) -> Option<&mut Alarm> {
        self.annex.as_mut().map(|annex| &mut annex.alarm)
    }

    fn annex(&mut self) -> &mut Annex {
        self.is_plain = false;
        self.annex.get_or_insert_with(|| {
            let (records, mut annex) =
                (&self.floor.records, Annex::new(self.floor.records.keys().len()));
            let waiters = records.keys().filter(|&key| records[key].wait.is_some());
            waiters.for_each(|key| annex.index(key, &records[key], true));
            annex
        })
    }

    pub(super) fn backlog(&self, queue: Queue) -> Result<Backlog, Fault> {
        attempt(|| self.policy.backlog(queue))
    }

    /// Makes sure of the annex, and gives it if the clock is needed.
    fn review(&mut self) -> Result<Option<&mut Annex>, Fault> {
        let has_deadline = |queue| self.policy.backlog(queue).patience.is_some();
        let needs_clock = attempt(|| self.policy.is_timed() || Self::queues().any(has_deadline))?;
        let annex = self.annex();
        annex.is_ticking &= needs_clock;
        Ok(needs_clock.then_some(annex))
    }

    fn enforce(&mut self, form: &mut impl Form<P>) -> Result<(), Fault> {
        let lacks_tick = self.review()?.is_some_and(|annex| !annex.is_ticking);
        if self.nobody_waits() {
            let annex = self.annex();
            annex.newcomers.clear();
            annex.alarm.due = None;
            return Ok(());
        }
        loop {
            self.bound(form)?;
            if !self.expire(form)? {
                break;
            }
            self.settle(form);
        }
        // A policy that has only now asked for the clock gets its first tick at once.
        let delay = if lacks_tick { Some(Duration::ZERO) } else { self.time_to_alarm()? };
        let annex = self.annex();
        let due =
            delay.map(|delay| annex.now.saturating_add(delay)).filter(|&due| due < END_OF_TIME);
        annex.alarm.due = due.and_then(|due| annex.epoch.checked_add(due));
        Ok(())
    }

    /// Turns one waiter away for each newcomer to a queue that is over its bound.
    fn bound(&mut self, form: &mut impl Form<P>) -> Result<(), Fault> {
        while !self.annex().newcomers.is_empty() {
            let mut newcomers = mem::take(&mut self.annex().newcomers);
            newcomers.retain(|&key| self.is_waiting(key));
            if let Some(annex) = &mut self.annex {
                newcomers.iter().for_each(|&key| annex.index(key, &self.floor.records[key], true));
            }
            while let Some(newcomer) = newcomers.pop() {
                if let Some((key, cause)) = self.surplus(newcomer)? {
                    self.dismiss(key, cause, form)?;
                    self.settle(form);
                }
            }
            // Keeps the buffer.
            newcomers.append(&mut self.annex().newcomers);
            self.annex().newcomers = newcomers;
        }
        Ok(())
    }

    /// Who has to go because of `newcomer`, and why.
    fn surplus(&mut self, newcomer: Key) -> Result<Option<(Key, Cause)>, Fault> {
        let Some(queue) = self.floor.records[newcomer].wait.as_ref().map(|wait| wait.queue) else {
            return Ok(None);
        };
        let Backlog { bound, evicts, .. } = self.backlog(queue)?;
        let (len, first) = match self.floor.family(queue).map(|family| family.lane(newcomer)) {
            Some((_, lane)) => (lane.len, Some(lane.list.first() as Key)),
            None => (self.floor.census.queue(queue).len as usize, None),
        };
        if bound.is_none_or(|bound| len <= bound) {
            return Ok(None);
        }
        if !evicts {
            return Ok(Some((newcomer, Cause::QueueFull)));
        }
        let annex = self.annex();
        let victim = first.or_else(|| annex.least_urgent(queue)).or_else(|| annex.oldest(queue));
        Ok(victim.map(|key| (key, Cause::Evicted)))
    }

    /// The waiter of `queue` that expires next, and how long it has left.
    fn next_to_expire(&self, queue: Queue) -> Result<Option<(Key, Duration)>, Fault> {
        let Some((annex, patience)) = self.annex.as_ref().zip(self.backlog(queue)?.patience) else {
            return Ok(None);
        };
        Ok(annex.oldest(queue).map(|key| (key, patience.saturating_sub(annex.times(key).1))))
    }

    /// Turns away all whose time is up, and says whether there were any.
    fn expire(&mut self, form: &mut impl Form<P>) -> Result<bool, Fault> {
        let before = self.journal.seq();
        for queue in Self::queues() {
            while let Some((key, Duration::ZERO)) = self.next_to_expire(queue)? {
                self.dismiss(key, Cause::Expired, form)?;
            }
        }
        Ok(self.journal.seq() > before)
    }

    fn dismiss(&mut self, key: Key, cause: Cause, form: &mut impl Form<P>) -> Result<(), Fault> {
        let told = self.recall(key, form);
        self.refuse(key, cause, form);
        told
    }

    fn time_to_alarm(&self) -> Result<Option<Duration>, Fault> {
        let mut soonest = None;
        for queue in Self::queues() {
            let expiry = self.next_to_expire(queue)?.map(|(_, left)| left);
            let alarm = |key: Key| {
                self.show_time(key);
                let view = View { policy: &self.policy, census: &self.floor.census };
                P::alarm(&view, self.floor.records[key].request()).filter(|delay| !delay.is_zero())
            };
            let own = attempt(|| match queue {
                _ if !self.policy.is_timed() => None,
                _ if P::LAYOUT.is(queue, Discipline::FirstReady) => {
                    self.floor.list(queue).iter(&self.floor.records).filter_map(alarm).min()
                }
                _ => alarm(self.floor.head(queue)?.0),
            })?;
            soonest = [soonest, expiry, own].into_iter().flatten().min();
        }
        Ok(soonest)
    }

    /// Lets the policy see how long this request has waited.
    #[inline(always)]
    pub(super) fn show_time(&self, key: Key) {
        self.floor.census.waited.set(self.times(key).1.as_nanos() as u64);
    }

    /// See [`Annex::times`].
    #[inline(always)]
    pub(super) fn times(&self, key: Key) -> (Duration, Duration) {
        self.annex.as_ref().map(|annex| annex.times(key)).unwrap_or_default()
    }
}
