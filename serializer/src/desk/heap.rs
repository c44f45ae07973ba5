//! A priority queue: a binary heap whose records know their positions, so that a waiter anywhere
//! in it can be removed in O(log n).

use super::record::{Key, Link, NONE, Records};
use crate::policy::Policy;
use frontdesk_runtime::plumbing::trim::Trim;

#[derive(Clone, Copy)]
pub(super) struct Rank {
    pub(super) priority: i64,
    pub(super) since: u64,
    pub(super) key: Key,
}

impl Rank {
    /// The lowest goes first. As one number, it is compared without a branch.
    #[inline]
    fn order(&self) -> i128 {
        i128::from(self.priority) << 64 | i128::from(self.since)
    }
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
        self.rise(records, self.0.len() - 1, rank);
    }

    pub(super) fn remove<P: Policy>(&mut self, records: &mut Records<P>, key: Key) {
        let (mut hole, last) = (records[key].before as usize, self.0.pop());
        if let Some(last) = last.filter(|_| hole < self.0.len()) {
            // The last is likely to belong at the bottom, so the hole goes there first.
            while let Some([left, right]) = self.0.get(2 * hole + 1..2 * hole + 3) {
                let child = 2 * hole + 1 + usize::from(right.order() < left.order());
                hole = self.fill(records, hole, child);
            }
            if 2 * hole + 1 < self.0.len() {
                hole = self.fill(records, hole, 2 * hole + 1);
            }
            self.rise(records, hole, last);
        }
        self.0.trim();
    }

    /// The keys in the order of service.
    pub(super) fn sorted(&self) -> impl Iterator<Item = Key> + use<> {
        let mut ranks = self.0.clone();
        ranks.sort_unstable_by_key(Rank::order);
        ranks.into_iter().map(|rank| rank.key)
    }

    /// Puts `rank` in the `hole`, or as far above it as it belongs.
    fn rise<P: Policy>(&mut self, records: &mut Records<P>, mut hole: usize, rank: Rank) {
        while hole > 0 && rank.order() < self.0[(hole - 1) / 2].order() {
            hole = self.fill(records, hole, (hole - 1) / 2);
        }
        self.0[hole] = rank;
        records[rank.key].before = hole as Link;
    }

    /// Fills the `hole` from another position, and gives that.
    #[inline]
    fn fill<P: Policy>(&mut self, records: &mut Records<P>, hole: usize, from: usize) -> usize {
        let rank = self.0[from];
        self.0[hole] = rank;
        records[rank.key].before = hole as Link;
        from
    }
}
