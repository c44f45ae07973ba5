//! Who is where: the records, and the queues and crowds that they stand in.

use frontdesk_trace::Discipline::{NewestFirst, PerKey, Priority};

use super::counts::{Counts, PerPlace};
use super::fault::Fault;
use super::heap::{Heap, Rank};
use super::keyed::KeyedQueue;
use super::list::List;
use super::record::{Key, Record, Records};
use crate::policy::step::Wait;
use crate::policy::{Crowd, Policy, Queue};

/// A crowd has no order to keep, so its members are just the records that name it.
#[repr(C)]
pub(super) struct Table<P: Policy> {
    pub(super) records: Records<P>,
    /// By queue. A priority queue uses its heap, a per-key queue its lanes, and any other its list.
    lists: PerPlace<List, 2>,
    pub(super) counts: Counts<P>,
    pub(super) sorted: Box<Sorted>,
}

pub(super) struct Sorted {
    heaps: Box<[Heap]>,
    pub(super) keyed: Box<[KeyedQueue]>,
}

impl<P: Policy> Table<P> {
    const QUEUES: usize = Counts::<P>::QUEUES;

    pub(super) fn new() -> Self {
        let each = |discipline| 0..if P::LAYOUT.has(discipline) { Self::QUEUES } else { 0 };
        Table {
            records: Records::new(),
            counts: Counts::new(),
            lists: PerPlace::new(Self::QUEUES),
            sorted: Box::new(Sorted {
                heaps: each(Priority).map(|_| Heap::default()).collect(),
                keyed: each(PerKey).map(|_| KeyedQueue::default()).collect(),
            }),
        }
    }

    pub(super) fn head(&self, queue: Queue) -> Option<(Key, &Record<P>)> {
        let link = match queue {
            _ if P::LAYOUT.is(queue, Priority) => self.sorted.heaps[queue.index()].first(),
            _ if P::LAYOUT.is(queue, PerKey) => self.sorted.keyed[queue.index()].first(),
            _ if P::LAYOUT.is(queue, NewestFirst) => self.list(queue).last,
            _ => self.list(queue).first,
        };
        Some((link as Key, self.records.get(link)?))
    }

    pub(super) fn list(&self, queue: Queue) -> &List {
        &self.lists.all(Self::QUEUES)[queue.index()]
    }

    /// The lanes of `queue`, if it is a per-key queue.
    pub(super) fn keyed(&self, queue: Queue) -> Option<&KeyedQueue> {
        P::LAYOUT.is(queue, PerKey).then(|| &self.sorted.keyed[queue.index()])
    }

    /// Comes before [`enqueue`](Self::enqueue). A key is the user's code, so this can fail.
    pub(super) fn choose_lane(&mut self, key: Key, queue: Queue) -> Result<(), Fault> {
        match P::LAYOUT.is(queue, PerKey) {
            true => self.sorted.keyed[queue.index()].choose_lane(&self.records, key),
            false => Ok(()),
        }
    }

    /// A request joins or leaves a crowd, which may change the rank of its key.
    #[inline(always)]
    pub(super) fn invalidate_rank(&mut self, key: Key) -> Result<(), Fault> {
        if P::LAYOUT.has(PerKey) {
            for keyed in &mut self.sorted.keyed {
                keyed.find(&self.records, key)?.into_iter().for_each(|lane| keyed.invalidate(lane));
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn enqueue(&mut self, key: Key, wait: Wait<P>, since: u64) {
        let (queue, priority) = (wait.queue, wait.priority);
        let record = &mut self.records[key];
        (record.wait, record.since) = (Some(wait), since);
        #[cfg(feature = "console")]
        {
            record.began = frontdesk_runtime::plumbing::Moment::now();
        }
        let (records, index) = (&mut self.records, queue.index());
        match queue {
            _ if P::LAYOUT.is(queue, Priority) => {
                self.sorted.heaps[index].push(records, Rank { priority, since, key })
            }
            _ if P::LAYOUT.is(queue, PerKey) => self.sorted.keyed[index].push(records, key),
            _ => self.lists.all_mut(Self::QUEUES)[index].push(records, key),
        }
        self.counts.queue_mut(queue).len += 1;
    }

    /// Takes a waiter out of its queue, wherever it stands.
    #[inline(always)]
    pub(super) fn dequeue(&mut self, key: Key) -> Wait<P> {
        let wait = self.records[key].wait.take().expect("only a waiter is dequeued");
        let (queue, records, index) = (wait.queue, &mut self.records, wait.queue.index());
        match queue {
            _ if P::LAYOUT.is(queue, Priority) => self.sorted.heaps[index].remove(records, key),
            _ if P::LAYOUT.is(queue, PerKey) => self.sorted.keyed[index].remove(records, key),
            _ => self.lists.all_mut(Self::QUEUES)[index].remove(records, key),
        }
        self.counts.queue_mut(queue).len -= 1;
        wait
    }

    /// The members in the order in which they joined.
    pub(super) fn members(&self, crowd: Crowd) -> Vec<Key> {
        let members = self.records.iter().filter(|(_, record)| record.crowd == crowd);
        let mut members: Vec<_> = members.map(|(key, _)| key).collect();
        members.sort_unstable_by_key(|&key| self.records[key].since);
        members
    }

    /// The waiters in the order of service.
    pub(super) fn waiters(&self, queue: Queue) -> Vec<Key> {
        let mut waiters: Vec<_> = match self.keyed(queue) {
            Some(keyed) => keyed.waiters(&self.records),
            None if P::LAYOUT.is(queue, Priority) => {
                self.sorted.heaps[queue.index()].sorted().collect()
            }
            None => self.list(queue).iter(&self.records).collect(),
        };
        if P::LAYOUT.is(queue, NewestFirst) {
            waiters.reverse();
        }
        waiters
    }
}
