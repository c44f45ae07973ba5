//! Whether one event precedes another.
//!
//! Vector clocks would cost memory for each pair of an event and an actor. Instead, one search goes
//! forward from the earlier event and one backward from the later, by turns, and never outside the
//! two. They have met once they touch the same actor, serializer or activity in the right order,
//! which in most programs takes a few steps however far apart the events are.

use std::collections::VecDeque;

use super::Log;
use super::groups::Groups;
use super::store::{Chain, Ix};

const FORWARD: usize = 0;
const BACKWARD: usize = 1;

/// What searches need, kept between them. A mark is stale unless it has the current search's
/// number.
pub(crate) struct Reach {
    effects: Groups,
    search: u32,
    /// For each event and direction.
    seen: Vec<[u32; 2]>,
    /// For each chain and direction, the earliest or latest event reached.
    touched: Vec<[[u32; 2]; 2]>,
    queues: [VecDeque<Ix>; 2],
}

impl Reach {
    fn new(log: &Log) -> Reach {
        let edges = (0..log.len()).flat_map(|effect| {
            log.causes.get(effect).iter().map(move |&cause| (cause as usize, effect as Ix))
        });
        Reach {
            effects: Groups::new(log.len(), edges),
            search: 0,
            seen: vec![[0; 2]; log.len()],
            touched: vec![[[0; 2]; 2]; 2 * log.store.symbols.len()],
            queues: Default::default(),
        }
    }

    fn search(&mut self, log: &Log, first: Ix, second: Ix) -> bool {
        if self.search == u32::MAX {
            *self = Reach::new(log);
        }
        self.search += 1;
        self.queues.iter_mut().for_each(VecDeque::clear);
        let Reach { effects, search, seen, touched, queues } = self;
        let mut meets_at = |ix: Ix, direction: usize, queue: &mut VecDeque<Ix>| {
            let marks = &mut seen[ix as usize];
            if std::mem::replace(&mut marks[direction], *search) == *search {
                return false;
            }
            queue.push_back(ix);
            marks[1 - direction] == *search
                || log.store[ix].chains().any(|chain| {
                    let ends = &mut touched[match chain {
                        Chain::At(id) => 2 * id.index(),
                        Chain::By(id) => 2 * id.index() + 1,
                    }];
                    let [when, end] = ends[direction];
                    if when != *search || (ix < end) == (direction == FORWARD) {
                        ends[direction] = [*search, ix];
                    }
                    let [[one, earliest], [other, latest]] = *ends;
                    one == other && earliest <= latest
                })
        };
        if meets_at(first, FORWARD, &mut queues[FORWARD])
            || meets_at(second, BACKWARD, &mut queues[BACKWARD])
        {
            return true;
        }
        loop {
            for (direction, edges) in [(FORWARD, &*effects), (BACKWARD, &log.causes)] {
                let queue = &mut queues[direction];
                let Some(ix) = queue.pop_front() else { return false };
                let mut next =
                    edges.get(ix as usize).iter().filter(|ix| (first..=second).contains(ix));
                if next.any(|&next| meets_at(next, direction, queue)) {
                    return true;
                }
            }
        }
    }
}

impl Log {
    pub(crate) fn precedes(&self, first: Ix, second: Ix) -> bool {
        let is_shared = |chain| self.store[second].chains().any(|other| other == chain);
        first < second
            && (self.store[first].chains().any(is_shared) || {
                let mut reach = self.reach.lock();
                reach.get_or_insert_with(|| Reach::new(self)).search(self, first, second)
            })
    }
}
