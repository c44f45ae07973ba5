//! What a desk keeps only for a policy that is timed or limits its backlog.

use std::collections::BTreeSet;
use std::time::Duration;

use frontdesk_trace::Discipline;
use tokio::time::Instant;

use super::journal::Note;
use super::record::{Key, Record, Records};
use super::slots::Slots;
use crate::alarm::Alarm;
use crate::policy::{Crowd, Policy, Queue};
use frontdesk_runtime::plumbing::trim::Trim;

pub(super) struct Annex {
    pub(super) epoch: Instant,
    /// The time of the last tick.
    pub(super) now: Duration,
    /// Whether every input since that has had one.
    pub(super) is_ticking: bool,
    /// When the first of those came. Nobody knows how long a request had been here by then.
    ticking_since: Duration,
    pub(super) alarm: Alarm,
    /// For each request between entry and exit.
    stays: Slots<Stay>,
    /// Those who were enqueued during this input. Most are gone by its end, and are never indexed.
    pub(super) newcomers: Vec<Key>,
    /// The waiters of each queue, in order of arrival.
    by_age: BTreeSet<(u16, u64, Key)>,
    /// Those of each priority queue, in order of service, which a heap has only at its head.
    by_urgency: BTreeSet<(u16, i64, u64, Key)>,
}

#[derive(Clone, Copy)]
struct Stay {
    entered: Duration,
    /// When it came into its queue or crowd.
    moved: Duration,
    is_indexed: bool,
}

impl Annex {
    /// For a desk that has these records, and nobody in possession.
    pub(super) fn new<P: Policy>(records: &Records<P>) -> Box<Annex> {
        let mut annex = Box::new(Annex {
            epoch: Instant::now(),
            now: Duration::ZERO,
            is_ticking: false,
            ticking_since: Duration::ZERO,
            alarm: Alarm::default(),
            stays: Slots::default(),
            newcomers: Vec::new(),
            by_age: BTreeSet::new(),
            by_urgency: BTreeSet::new(),
        });
        for (key, record) in records.iter() {
            if record.wait.is_some() || record.crowd != Crowd::NONE {
                annex.note(key, Note::Entry);
                annex.index(key, record, record.wait.is_some());
            }
        }
        annex
    }

    pub(super) fn tick(&mut self, now: Duration) {
        self.now = now;
        if !std::mem::replace(&mut self.is_ticking, true) {
            self.ticking_since = now;
        }
    }

    /// Nobody waits.
    pub(super) fn rest(&mut self) {
        self.newcomers.clear();
        self.newcomers.trim();
        self.alarm.due = None;
    }

    #[inline]
    pub(super) fn note(&mut self, key: Key, note: Note) {
        match note {
            Note::Entry => {
                let stay = Stay { entered: self.now, moved: self.now, is_indexed: false };
                self.stays.insert(key, stay);
            }
            Note::Guarantee(..) => {
                self.stays[key].moved = self.now;
                self.newcomers.push(key);
            }
            Note::JoinCrowd(_) => self.stays[key].moved = self.now,
            Note::Exit => _ = self.stays.remove(key),
            _ => {}
        }
    }

    /// How long a request was here before it came into its queue or crowd, and has been in that.
    pub(super) fn times(&self, key: Key) -> (Duration, Duration) {
        let Stay { entered, moved, .. } = self.stays[key];
        let [entered, moved] = [entered, moved].map(|time| time.max(self.ticking_since));
        (moved - entered, self.now - moved)
    }

    pub(super) fn time_to_alarm(&self) -> Option<Duration> {
        Some(self.alarm.due?.duration_since(self.epoch).saturating_sub(self.now))
    }

    /// Puts a waiter in the indexes, or takes it out of them.
    #[inline]
    pub(super) fn index<P: Policy>(&mut self, key: Key, waiter: &Record<P>, is_in: bool) {
        fn set<T: Ord>(index: &mut BTreeSet<T>, entry: T, is_in: bool) {
            _ = if is_in { index.insert(entry) } else { index.remove(&entry) };
        }

        if std::mem::replace(&mut self.stays[key].is_indexed, is_in) != is_in {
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
