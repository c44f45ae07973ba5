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
use super::record::{Key, Link};
use super::{Desk, Form};
use crate::alarm::Alarm;
use crate::policy::{Backlog, Policy, Queue, View};
use frontdesk_runtime::plumbing::trim::Trim;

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
        match told.and_then(|told| Ok(self.expire(form)? || told.is_some())) {
            Ok(true) => self.settle(form),
            Ok(false) => {}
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
        self.annex.get_or_insert_with(|| Annex::new(&self.floor.records))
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
            self.annex().rest();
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
            let record = |key| self.floor.records.get(key as Link);
            newcomers.retain(|&key| record(key).is_some_and(|record| record.wait.is_some()));
            if let Some(annex) = &mut self.annex {
                newcomers.iter().for_each(|&key| annex.index(key, &self.floor.records[key], true));
            }
            while let Some(newcomer) = newcomers.pop() {
                if let Some((key, cause)) = self.surplus(newcomer)?
                    && self.dismiss(key, cause, form)?
                {
                    self.settle(form);
                }
            }
            // Keeps the buffer.
            newcomers.append(&mut self.annex().newcomers);
            newcomers.trim();
            self.annex().newcomers = newcomers;
        }
        Ok(())
    }

    /// Who has to go because of `newcomer`, and why.
    fn surplus(&mut self, newcomer: Key) -> Result<Option<(Key, Cause)>, Fault> {
        let Some(queue) = self.floor.records[newcomer].wait.as_ref().map(|wait| wait.queue) else {
            return Ok(None);
        };
        let Backlog { bound, total, evicts, .. } = self.backlog(queue)?;
        let is_over = |bound: Option<usize>, len| bound.is_some_and(|bound| len > bound);
        let waiters = self.floor.census.queue(queue).len as usize;
        let own = self.floor.family(queue).map(|family| family.lane(newcomer).1);
        let (len, first) = (own.map_or(waiters, |own| own.len), own.map(|own| own.list.first()));
        if !is_over(bound, len) {
            if !is_over(total, waiters) {
                return Ok(None);
            }
            if first.is_some()
                && let Some(longest) = self.floor.sorted.families[queue.index()].longest()
                && longest.len > len
            {
                let victim = if evicts { longest.list.first() } else { longest.list.last() };
                return Ok(Some((victim as Key, Cause::Evicted)));
            }
        }
        if !evicts {
            return Ok(Some((newcomer, Cause::QueueFull)));
        }
        let (annex, first) = (self.annex(), first.map(|first| first as Key));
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

    /// Turns away all whose time is up, and says whether the desk has to settle.
    fn expire(&mut self, form: &mut impl Form<P>) -> Result<bool, Fault> {
        let mut is_noticed = false;
        for queue in Self::queues() {
            while let Some((key, Duration::ZERO)) = self.next_to_expire(queue)? {
                is_noticed |= self.dismiss(key, Cause::Expired, form)?;
            }
        }
        Ok(is_noticed)
    }

    /// Turns a waiter away, and says whether the desk has to settle.
    fn dismiss(&mut self, key: Key, cause: Cause, form: &mut impl Form<P>) -> Result<bool, Fault> {
        let is_noticed = self.is_loss_noticed(key);
        let told = self.recall(key, form);
        self.refuse(key, cause, form);
        told.map(|()| is_noticed)
    }

    /// Tells a timed policy how long a request has waited, if that is a head about to be dequeued.
    #[inline(always)]
    pub(super) fn tell_wait<F: Form<P>>(&mut self, key: Key, _: &F) -> Result<(), Fault> {
        if !F::IS_GENERAL || self.broken || !attempt(|| self.policy.is_timed())? {
            return Ok(());
        }
        let (queue, (_, waited)) = (self.floor.records[key].wait().queue, self.times(key));
        match self.floor.head(queue) {
            Some((head, _)) if head == key => attempt(|| self.policy.head_waited(queue, waited)),
            _ => Ok(()),
        }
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
