//! Who is where: the records, and the queues and crowds that they stand in.

use super::census::{Census, PerPlace};
use super::heap::{Heap, Rank};
use super::list::List;
use super::record::{Key, Record, Records};
use crate::policy::step::Wait;
use crate::policy::{Crowd, Policy, Queue};

/// A crowd has no order to keep, so its members are just the records that name it.
#[repr(C)]
pub(super) struct Floor<P: Policy> {
    pub(super) records: Records<P>,
    pub(super) census: Census<P>,
    /// By queue. A FIFO queue uses its list, and a priority queue its heap.
    lists: PerPlace<List>,
    heaps: Box<[Heap]>,
}

impl<P: Policy> Floor<P> {
    const QUEUES: usize = Census::<P>::QUEUES;

    pub(super) fn new() -> Self {
        let heaps = if P::LAYOUT.has_priorities { Self::QUEUES } else { 0 };
        Floor {
            records: Records::new(),
            census: Census::new(),
            lists: PerPlace::new(Self::QUEUES),
            heaps: (0..heaps).map(|_| Heap::default()).collect(),
        }
    }

    #[inline(always)]
    pub(super) fn head(&self, queue: Queue) -> Option<(Key, &Record<P>)> {
        let link = match P::LAYOUT.is_ranked(queue) {
            true => self.heaps[queue.index()].first(),
            false => self.lists.all(Self::QUEUES)[queue.index()].first(),
        };
        Some((link as Key, self.records.get(link)?))
    }

    #[inline(always)]
    pub(super) fn enqueue(&mut self, key: Key, wait: Wait<P>, since: u64) {
        let (queue, priority) = (wait.queue, wait.priority);
        let record = &mut self.records[key];
        (record.wait, record.since) = (Some(wait), since);
        match P::LAYOUT.is_ranked(queue) {
            true => {
                self.heaps[queue.index()].push(&mut self.records, Rank { priority, since, key })
            }
            false => self.lists.all_mut(Self::QUEUES)[queue.index()].push(&mut self.records, key),
        }
        self.census.queue_mut(queue).len += 1;
    }

    /// Takes a waiter out of its queue, wherever it stands.
    #[inline(always)]
    pub(super) fn dequeue(&mut self, key: Key) -> Wait<P> {
        let wait = self.records[key].wait.take().expect("only a waiter is dequeued");
        let queue = wait.queue;
        match P::LAYOUT.is_ranked(queue) {
            true => self.heaps[queue.index()].remove(&mut self.records, key),
            false => self.lists.all_mut(Self::QUEUES)[queue.index()].remove(&mut self.records, key),
        }
        self.census.queue_mut(queue).len -= 1;
        wait
    }

    /// The members in the order in which they joined.
    pub(super) fn members(&self, crowd: Crowd) -> Vec<&Record<P>> {
        let mut members: Vec<_> = self.records.iter().filter(|one| one.crowd == crowd).collect();
        members.sort_unstable_by_key(|member| member.since);
        members
    }

    /// The waiters in the order of service.
    pub(super) fn waiters(&self, queue: Queue) -> Vec<&Record<P>> {
        match P::LAYOUT.is_ranked(queue) {
            true => self.heaps[queue.index()].sorted().map(|key| &self.records[key]).collect(),
            false => self.lists.all(Self::QUEUES)[queue.index()].iter(&self.records).collect(),
        }
    }
}
