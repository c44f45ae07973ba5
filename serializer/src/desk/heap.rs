//! A priority queue: a binary heap whose records know their positions, so that a waiter anywhere
//! in it can be removed in O(log n).

use super::record::{Key, Link, NONE, Records};
use crate::policy::Policy;
use frontdesk_runtime::plumbing::trim::Trim;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    pub(super) priority: i64,
    pub(super) since: u64,
    pub(super) key: Key,
}

#[derive(Default)]
pub(super) struct Heap(Vec<Rank>);

impl Heap {
    #[inline]
    pub(super) fn first(&self) -> Link {
        self.0.first().map_or(NONE, |rank| rank.key as Link)
    }

    pub(super) fn push<P: Policy>(&mut self, records: &mut Records<P>, rank: Rank) {
        self.0.push(rank);
        self.sift(records, self.0.len() - 1);
    }

    pub(super) fn remove<P: Policy>(&mut self, records: &mut Records<P>, key: Key) {
        let position = records[key].before as usize;
        self.0.swap_remove(position);
        if position < self.0.len() {
            self.sift(records, position);
        }
        self.0.trim();
    }

    /// The keys in the order of service.
    pub(super) fn sorted(&self) -> impl Iterator<Item = Key> + use<> {
        let mut ranks = self.0.clone();
        ranks.sort_unstable();
        ranks.into_iter().map(|rank| rank.key)
    }

    /// Moves the rank at `hole` up or down to where it belongs.
    fn sift<P: Policy>(&mut self, records: &mut Records<P>, mut hole: usize) {
        let rank = self.0[hole];
        loop {
            let parent = hole.checked_sub(1).map(|above| above / 2);
            let least_child = || (2 * hole + 1..self.0.len()).take(2).min_by_key(|&at| self.0[at]);
            let next = parent
                .filter(|&parent| rank < self.0[parent])
                .or_else(|| least_child().filter(|&child| self.0[child] < rank));
            let settled = next.map_or(rank, |next| self.0[next]);
            self.0[hole] = settled;
            records[settled.key].before = hole as Link;
            let Some(next) = next else { return };
            hole = next;
        }
    }
}
