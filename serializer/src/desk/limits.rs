//! The passing of time, and the limits on waiting.
//!
//! Time is an input like any other, the *tick*. Live, one precedes each other input under the same
//! lock, and an alarm brings one when nothing else happens. A replay takes them from its log. So
//! the desk's decisions follow from its inputs alone.
//!
//! A bound is enforced after the desk has settled. A newcomer that is turned away has therefore
//! been in its queue, and the policy sees it cancelled like any other waiter.

use std::collections::BTreeSet;
use std::mem;
use std::time::Duration;

use frontdesk_runtime::Cause;
use frontdesk_runtime::plumbing::Loss;
use frontdesk_trace::Discipline;
use tokio::time::Instant;

use super::deadlines::Deadlines;
use super::events::Note;
use super::fault::{Fault, attempt};
use super::record::{Key, Link, Record, Records};
use super::slots::Slots;
use super::stays::Stays;
use super::{Desk, Form};
use crate::alarm::Alarm;
use crate::policy::{Backlog, Crowd, Policy, Queue, View};
use frontdesk_runtime::plumbing::trim::Trim;

/// The latest time that a log can hold.
pub(crate) const END_OF_TIME: Duration = Duration::from_nanos(i64::MAX as u64);

/// A constant, for a policy that leaves these methods alone.
#[inline]
pub(super) fn needs_limits<P: Policy>(policy: &P) -> bool {
    let is_limited = |queue| policy.backlog(queue).is_limited();
    let has_stays = || Desk::<P>::crowds().any(|crowd| policy.stay(crowd).is_limited());
    attempt(|| policy.is_timed() || Desk::<P>::queues().any(is_limited) || has_stays())
        .unwrap_or(true)
}

impl<P: Policy> Desk<P> {
    pub(crate) fn needs_limits(&self) -> bool {
        needs_limits(&self.policy)
    }

    fn has_limits(&self) -> bool {
        self.closed.is_none() && (self.limits.is_some() || self.needs_limits())
    }

    /// Comes before an entry, a departure, a cancellation or an adjustment, and ticks if need be.
    pub(crate) fn advance(
        &mut self,
        is_replayed: bool,
        has_deadline: bool,
        form: &mut impl Form<P>,
    ) {
        if self.closed.is_some() || !(has_deadline || self.has_limits()) {
            return;
        }
        let needs_clock = match self.review() {
            Ok(limits) => limits.is_some(),
            Err(fault) => return self.fail(fault, None, form),
        };
        let limits = self.limits();
        if !is_replayed && (needs_clock || has_deadline || !limits.deadlines.is_empty()) {
            let now = limits.epoch.elapsed().min(END_OF_TIME);
            if now > limits.now || needs_clock && !limits.is_ticking {
                self.tick(now, form);
            }
        }
    }

    /// Input: it is `now`.
    pub(crate) fn tick(&mut self, now: Duration, form: &mut impl Form<P>) {
        let limits = self.limits();
        let now = now.max(limits.now);
        limits.tick(now);
        self.events.tick(now);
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
        if let Some(emptied) = self.emptied.as_ref().filter(|_| self.table.counts.nobody_is_here())
        {
            form.wake(emptied.raise(Loss::Cancelled));
        }
    }

    pub(crate) fn alarm(&mut self) -> Option<&mut Alarm> {
        self.limits.as_mut().map(|limits| &mut limits.alarm)
    }

    pub(super) fn limits(&mut self) -> &mut Limits {
        self.is_plain = false;
        self.limits.get_or_insert_with(|| Limits::new(&self.table.records))
    }

    pub(super) fn backlog(&self, queue: Queue) -> Result<Backlog, Fault> {
        attempt(|| self.policy.backlog(queue))
    }

    /// Makes sure of the [`Limits`], and gives them if the policy needs the clock.
    fn review(&mut self) -> Result<Option<&mut Limits>, Fault> {
        let needs_clock = attempt(|| {
            self.policy.is_timed()
                || Self::queues().any(|queue| self.policy.backlog(queue).patience.is_some())
                || Self::crowds().any(|crowd| self.policy.stay(crowd).limit.is_some())
        })?;
        let limits = self.limits();
        limits.is_ticking &= needs_clock;
        Ok(needs_clock.then_some(limits))
    }

    fn enforce(&mut self, form: &mut impl Form<P>) -> Result<(), Fault> {
        let lacks_tick = self.review()?.is_some_and(|limits| !limits.is_ticking);
        if self.nobody_waits() && self.limits().stays.is_empty() {
            self.limits().rest();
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
        let limits = self.limits();
        let due =
            delay.map(|delay| limits.now.saturating_add(delay)).filter(|&due| due < END_OF_TIME);
        limits.alarm.due = due.and_then(|due| limits.epoch.checked_add(due));
        Ok(())
    }

    /// Turns one waiter away for each newcomer to a queue that is over its bound, and makes way for the others.
    fn bound(&mut self, form: &mut impl Form<P>) -> Result<(), Fault> {
        while !self.limits().newcomers.is_empty() {
            let mut newcomers = mem::take(&mut self.limits().newcomers);
            let record = |key| self.table.records.get(key as Link);
            newcomers.retain(|&key| record(key).is_some_and(|record| record.wait.is_some()));
            if let Some(limits) = &mut self.limits {
                newcomers.iter().for_each(|&key| limits.index(key, &self.table.records[key], true));
            }
            while let Some(newcomer) = newcomers.pop() {
                if let Some((key, cause)) = self.surplus(newcomer)?
                    && self.turn_away(key, cause, form)?
                {
                    self.settle(form);
                }
                self.make_way(newcomer, form)?;
            }
            // Keeps the buffer.
            newcomers.append(&mut self.limits().newcomers);
            newcomers.trim();
            self.limits().newcomers = newcomers;
        }
        Ok(())
    }

    /// Who has to go because of `newcomer`, and why.
    fn surplus(&mut self, newcomer: Key) -> Result<Option<(Key, Cause)>, Fault> {
        let Some(queue) = self.table.records[newcomer].wait.as_ref().map(|wait| wait.queue) else {
            return Ok(None);
        };
        let Backlog { bound, total, evicts, .. } = self.backlog(queue)?;
        let is_over = |bound: Option<usize>, len| bound.is_some_and(|bound| len > bound);
        let waiters = self.table.counts.queue(queue).len as usize;
        let own = self.table.keyed(queue).map(|keyed| keyed.lane(newcomer).1);
        let (len, first) = (own.map_or(waiters, |own| own.len), own.map(|own| own.list.first));
        if !is_over(bound, len) {
            if !is_over(total, waiters) {
                return Ok(None);
            }
            if first.is_some()
                && let Some(longest) = self.table.sorted.keyed[queue.index()].longest()
                && longest.len > len
            {
                let victim = if evicts { longest.list.first } else { longest.list.last };
                return Ok(Some((victim as Key, Cause::Evicted)));
            }
        }
        if !evicts {
            return Ok(Some((newcomer, Cause::QueueFull)));
        }
        let (limits, first) = (self.limits(), first.map(|first| first as Key));
        let victim = first.or_else(|| limits.least_urgent(queue)).or_else(|| limits.oldest(queue));
        Ok(victim.map(|key| (key, Cause::Evicted)))
    }

    /// The waiter of `queue` that expires next, and how long it has left.
    fn next_to_expire(&self, queue: Queue) -> Result<Option<(Key, Duration)>, Fault> {
        let Some((limits, patience)) = self.limits.as_ref().zip(self.backlog(queue)?.patience)
        else {
            return Ok(None);
        };
        Ok(limits.oldest(queue).map(|key| (key, patience.saturating_sub(limits.times(key).1))))
    }

    /// Turns away all whose time is up, and says whether the desk has to settle.
    fn expire(&mut self, form: &mut impl Form<P>) -> Result<bool, Fault> {
        self.dismiss_overstayers(form)?;
        let mut is_noticed = self.turn_away_late(form)?;
        for queue in Self::queues() {
            while let Some((key, Duration::ZERO)) = self.next_to_expire(queue)? {
                is_noticed |= self.turn_away(key, Cause::Expired, form)?;
            }
        }
        Ok(is_noticed)
    }

    /// Turns a waiter away, and says whether the desk has to settle.
    pub(super) fn turn_away(
        &mut self,
        key: Key,
        cause: Cause,
        form: &mut impl Form<P>,
    ) -> Result<bool, Fault> {
        let is_noticed = self.is_loss_noticed(key);
        let told = self.recall(key, form);
        self.refuse(key, cause, form);
        told.map(|()| is_noticed)
    }

    /// Tells a timed policy how long a request has waited, if that is a head about to be dequeued.
    pub(super) fn tell_wait<F: Form<P>>(&mut self, key: Key, _: &F) -> Result<(), Fault> {
        if !F::IS_GENERAL || self.broken || !attempt(|| self.policy.is_timed())? {
            return Ok(());
        }
        let (queue, (_, waited)) = (self.table.records[key].wait().queue, self.times(key));
        match self.table.head(queue) {
            Some((head, _)) if head == key => attempt(|| self.policy.head_waited(queue, waited)),
            _ => Ok(()),
        }
    }

    fn time_to_alarm(&self) -> Result<Option<Duration>, Fault> {
        let others = [self.next_deadline(), self.next_to_overstay()?];
        let mut soonest = others.into_iter().flatten().map(|(_, left)| left).min();
        for queue in Self::queues() {
            let expiry = self.next_to_expire(queue)?.map(|(_, left)| left);
            let alarm = |key: Key| {
                self.show_time(key);
                let view = View { policy: &self.policy, counts: &self.table.counts };
                P::alarm(&view, self.table.records[key].request()).filter(|delay| !delay.is_zero())
            };
            let own = attempt(|| match queue {
                _ if !self.policy.is_timed() => None,
                _ if P::LAYOUT.is(queue, Discipline::FirstReady) => {
                    self.table.list(queue).iter(&self.table.records).filter_map(alarm).min()
                }
                _ => alarm(self.table.head(queue)?.0),
            })?;
            soonest = [soonest, expiry, own].into_iter().flatten().min();
        }
        Ok(soonest)
    }

    /// Lets the policy see how long this request has waited.
    pub(super) fn show_time(&self, key: Key) {
        self.table.counts.waited.set(self.times(key).1.as_nanos() as u64);
    }

    /// See [`Limits::times`].
    pub(super) fn times(&self, key: Key) -> (Duration, Duration) {
        self.limits.as_ref().map(|limits| limits.times(key)).unwrap_or_default()
    }
}

/// What a desk keeps only for a policy that is timed or has limits, or for requests with deadlines.
pub(super) struct Limits {
    pub(super) epoch: Instant,
    /// The time of the last tick.
    pub(super) now: Duration,
    /// Whether every input since that has had one.
    pub(super) is_ticking: bool,
    /// When the first of those came. Nobody knows how long a request had been here by then.
    ticking_since: Duration,
    pub(super) alarm: Alarm,
    /// For each request between entry and exit.
    visits: Slots<Visit>,
    pub(super) deadlines: Deadlines,
    pub(super) stays: Stays,
    /// Those who were enqueued during this input. Most are gone by its end, and are never indexed.
    pub(super) newcomers: Vec<Key>,
    /// The waiters of each queue, in order of arrival.
    by_age: BTreeSet<(u16, u64, Key)>,
    /// Those of each priority queue, in order of service, which a heap has only at its head.
    by_urgency: BTreeSet<(u16, i64, u64, Key)>,
}

#[derive(Clone, Copy)]
struct Visit {
    entered: Duration,
    /// When it came into its queue or crowd.
    moved: Duration,
    is_indexed: bool,
}

impl Limits {
    /// For a desk that has these records, and nobody in possession.
    pub(super) fn new<P: Policy>(records: &Records<P>) -> Box<Limits> {
        let mut limits = Box::new(Limits {
            epoch: Instant::now(),
            now: Duration::ZERO,
            is_ticking: false,
            ticking_since: Duration::ZERO,
            alarm: Alarm::default(),
            visits: Slots::default(),
            deadlines: Deadlines::default(),
            stays: Stays::default(),
            newcomers: Vec::new(),
            by_age: BTreeSet::new(),
            by_urgency: BTreeSet::new(),
        });
        for (key, record) in records.iter() {
            if record.wait.is_some() || record.crowd != Crowd::NONE {
                limits.note(key, Note::Entry);
                limits.index(key, record, record.wait.is_some());
            }
        }
        limits
    }

    pub(super) fn tick(&mut self, now: Duration) {
        self.now = now;
        if !mem::replace(&mut self.is_ticking, true) {
            self.ticking_since = now;
        }
    }

    /// Nobody waits.
    pub(super) fn rest(&mut self) {
        self.newcomers.clear();
        self.newcomers.trim();
        self.alarm.due = None;
    }

    pub(super) fn note(&mut self, key: Key, note: Note) {
        if !self.deadlines.is_empty() {
            self.deadlines.note(key, note);
        }
        match note {
            Note::Entry => {
                let visit = Visit { entered: self.now, moved: self.now, is_indexed: false };
                self.visits.insert(key, visit);
            }
            Note::Guarantee(..) => {
                self.visits[key].moved = self.now;
                self.newcomers.push(key);
            }
            Note::JoinCrowd(_) => self.visits[key].moved = self.now,
            Note::Exit => _ = self.visits.remove(key),
            _ => {}
        }
    }

    /// How long a request was here before it came into its queue or crowd, and has been in that.
    pub(super) fn times(&self, key: Key) -> (Duration, Duration) {
        let Visit { entered, moved, .. } = self.visits[key];
        let [entered, moved] = [entered, moved].map(|time| time.max(self.ticking_since));
        (moved - entered, self.now - moved)
    }

    pub(super) fn time_to_alarm(&self) -> Option<Duration> {
        Some(self.alarm.due?.duration_since(self.epoch).saturating_sub(self.now))
    }

    /// Puts a waiter in the indexes, or takes it out of them.
    pub(super) fn index<P: Policy>(&mut self, key: Key, waiter: &Record<P>, is_in: bool) {
        fn set<T: Ord>(index: &mut BTreeSet<T>, entry: T, is_in: bool) {
            _ = if is_in { index.insert(entry) } else { index.remove(&entry) };
        }

        if mem::replace(&mut self.visits[key].is_indexed, is_in) != is_in {
            let (wait, since) = (waiter.wait(), waiter.since);
            set(&mut self.by_age, (wait.queue.0, since, key), is_in);
            if P::LAYOUT.is(wait.queue, Discipline::Priority) {
                set(&mut self.by_urgency, (wait.queue.0, wait.priority, since, key), is_in);
            }
        }
    }

    pub(super) fn oldest(&self, queue: Queue) -> Option<Key> {
        let &(of, _, key) = self.by_age.range((queue.0, 0, 0)..).next()?;
        (of == queue.0).then_some(key)
    }

    /// The waiter of a priority queue that would be served last.
    pub(super) fn least_urgent(&self, queue: Queue) -> Option<Key> {
        let &(of, .., key) =
            self.by_urgency.range(..=(queue.0, i64::MAX, u64::MAX, 0)).next_back()?;
        (of == queue.0).then_some(key)
    }
}
