//! A per-key queue: a FIFO *lane* for each key that has waiters, and the lanes in order of rank.
//!
//! No key is stored. A lane is found by comparing with its first waiter, and goes with its last.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};

use hashbrown::HashTable;

use super::fault::{Fault, attempt};
use super::list::List;
use super::record::{Key, Link, NONE, Records};
use super::slots::Slots;
use crate::policy::{Description, Policy};
use frontdesk_runtime::plumbing::trim::{Trim, cut, hash_cut};

/// A lane's index. Numbers are reused, in the same order in every run.
pub(super) type Number = usize;

#[derive(Default)]
pub(super) struct KeyedQueue {
    lanes: Slots<Lane>,
    /// Every number below this is a lane's, or is in `free`.
    unused: Number,
    free: Vec<Number>,
    by_hash: HashTable<Number>,
    /// Keys may well come from outside, so they must not be able to choose their hashes.
    hasher: RandomState,
    /// The lanes that have a rank, by their places.
    ranked: BTreeSet<(Place, Number)>,
    /// Lanes whose rank is to be asked again. Some may be gone.
    stale: Vec<Number>,
    /// By waiter.
    lane_of: Slots<Number>,
    /// The lanes by length, from when somebody asks for the longest until there are none.
    by_len: Option<BTreeSet<(usize, Number)>>,
}

/// A rank, and when the lane's head was enqueued.
type Place = (i64, u64);

pub(super) struct Lane {
    pub(super) list: List,
    pub(super) len: usize,
    pub(super) place: Option<Place>,
    hash: u64,
}

impl KeyedQueue {
    pub(super) fn first(&self) -> Link {
        self.ranked.first().map_or(NONE, |&(_, number)| self.lanes[number].list.first)
    }

    pub(super) fn lane(&self, waiter: Key) -> (Number, &Lane) {
        (self.lane_of[waiter], &self.lanes[self.lane_of[waiter]])
    }

    pub(super) fn longest(&mut self) -> Option<&Lane> {
        let all = || self.lanes.iter().map(|(number, lane)| (lane.len, number)).collect();
        let &(_, number) = self.by_len.get_or_insert_with(all).last()?;
        Some(&self.lanes[number])
    }

    /// The hash of a request's key, and that key's lane if it has one.
    fn search<P: Policy>(
        &self,
        records: &Records<P>,
        key: Key,
    ) -> Result<(u64, Option<Number>), Fault> {
        attempt(|| {
            let wanted = records[key].request().key();
            let hash = self.hasher.hash_one(&wanted);
            let head = |number: Number| records[self.lanes[number].list.first as Key].request();
            (hash, self.by_hash.find(hash, |&number| head(number).key() == wanted).copied())
        })
    }

    /// The lane of those who have the same key as this request.
    pub(super) fn find<P: Policy>(
        &self,
        records: &Records<P>,
        key: Key,
    ) -> Result<Option<Number>, Fault> {
        if self.by_hash.is_empty() { Ok(None) } else { Ok(self.search(records, key)?.1) }
    }

    /// Finds or makes a request's lane. [`push`](Self::push) must follow.
    pub(super) fn choose_lane<P: Policy>(
        &mut self,
        records: &Records<P>,
        key: Key,
    ) -> Result<(), Fault> {
        let (hash, found) = self.search(records, key)?;
        let number = found.unwrap_or_else(|| self.open_lane(hash));
        self.lane_of.insert(key, number);
        Ok(())
    }

    fn open_lane(&mut self, hash: u64) -> Number {
        let number = self.free.pop().unwrap_or_else(|| {
            while self.lanes.get(self.unused).is_some() {
                self.unused += 1;
            }
            self.unused += 1;
            self.unused - 1
        });
        self.lanes.insert(number, Lane { list: List::default(), len: 0, place: None, hash });
        self.by_hash.insert_unique(hash, number, |&other| self.lanes[other].hash);
        number
    }

    fn close_lane(&mut self, number: Number) {
        let entry = self.by_hash.find_entry(self.lanes[number].hash, |&other| other == number);
        entry.expect("a lane is in the table").remove();
        self.lanes.remove(number);
        self.free.extend((number < self.unused).then_some(number));
        if cut(self.lanes.len(), self.free.len()).is_some() {
            (self.free, self.unused) = (Vec::new(), 0);
        }
        if let Some(room) = hash_cut(self.by_hash.len(), self.by_hash.capacity()) {
            self.by_hash.shrink_to(room, |&other| self.lanes[other].hash);
        }
        if self.by_hash.is_empty() {
            self.by_len = None;
            self.stale.clear();
            self.stale.trim();
        }
    }

    /// A lane has had a waiter more or less.
    fn resized(&mut self, number: Number, from: usize, to: usize) {
        if let Some(by_len) = &mut self.by_len {
            by_len.remove(&(from, number));
            by_len.extend((to > 0).then_some((to, number)));
        }
    }

    pub(super) fn push<P: Policy>(&mut self, records: &mut Records<P>, key: Key) {
        let number = self.lane_of[key];
        let lane = &mut self.lanes[number];
        lane.list.push(records, key);
        lane.len += 1;
        let len = lane.len;
        self.resized(number, len - 1, len);
        if len == 1 {
            self.invalidate(number);
        }
    }

    pub(super) fn remove<P: Policy>(&mut self, records: &mut Records<P>, key: Key) {
        let number = self.lane_of.remove(key).expect("a waiter has a lane");
        let lane = &mut self.lanes[number];
        let was_head = lane.list.first as Key == key;
        lane.list.remove(records, key);
        lane.len -= 1;
        if was_head && let Some(place) = lane.place.take() {
            self.ranked.remove(&(place, number));
        }
        let len = lane.len;
        self.resized(number, len + 1, len);
        if len == 0 {
            self.close_lane(number);
        } else if was_head {
            self.invalidate(number);
        }
    }

    /// A lane's rank may have changed.
    pub(super) fn invalidate(&mut self, number: Number) {
        if self.stale.last() != Some(&number) {
            self.stale.push(number);
        }
    }

    pub(super) fn invalidate_all(&mut self) {
        self.stale.extend(self.lanes.iter().map(|(number, _)| number));
    }

    /// Asks for the ranks that are stale.
    pub(super) fn rank<P: Policy>(
        &mut self,
        records: &Records<P>,
        rank: impl Fn(&P::Request) -> Option<i64>,
    ) -> Result<(), Fault> {
        while let Some(number) = self.stale.pop() {
            let Some(lane) = self.lanes.get_mut(number) else { continue };
            let head = &records[lane.list.first as Key];
            let place = attempt(|| rank(head.request()))?.map(|rank| (rank, head.since));
            let old = std::mem::replace(&mut lane.place, place);
            if old != place {
                old.inspect(|&old| _ = self.ranked.remove(&(old, number)));
                self.ranked.extend(place.map(|place| (place, number)));
            }
        }
        self.stale.trim();
        Ok(())
    }

    /// Lane by lane in order of rank, with those that are held back last.
    pub(super) fn waiters<P: Policy>(&self, records: &Records<P>) -> Vec<Key> {
        let mut lanes: Vec<_> = self.lanes.iter().map(|(_, lane)| lane).collect();
        lanes.sort_unstable_by_key(|lane| {
            (lane.place.is_none(), lane.place, records[lane.list.first as Key].since)
        });
        lanes.into_iter().flat_map(|lane| lane.list.iter(records)).collect()
    }
}
