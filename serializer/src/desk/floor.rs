//! Who is where: the records, and the queues and crowds that they stand in.

use frontdesk_trace::Discipline;

use super::counts::Counts;
use super::heap::{Heap, Rank};
use super::list::List;
use super::loans::Loan;
use super::record::{Badge, Key, Luggage, Record, Records};
use crate::policy::step::Wait;
use crate::policy::{Crowd, Policy, Queue};

pub(crate) struct Floor<P: Policy> {
    pub(super) records: Records<P>,
    queues: Box<[Order]>,
    queue_lens: Counts,
    /// A crowd has no order to keep, so its members are just the records that name it.
    crowd_lens: Counts,
    /// How many wait in all the queues.
    waiting: u32,
}

enum Order {
    Fifo(List),
    Priority(Heap),
}

impl<P: Policy> Floor<P> {
    const QUEUES: usize = P::LAYOUT.queues.len();
    const CROWDS: usize = P::LAYOUT.crowds.len();

    pub(super) fn new() -> Self {
        let order = |(_, discipline): &(_, Discipline)| match discipline {
            Discipline::Priority => Order::Priority(Heap::default()),
            _ => Order::Fifo(List::EMPTY),
        };
        Floor {
            records: Records::new(),
            queues: P::LAYOUT.queues.iter().map(order).collect(),
            queue_lens: Counts::new(Self::QUEUES),
            crowd_lens: Counts::new(Self::CROWDS),
            waiting: 0,
        }
    }

    #[inline(always)]
    pub(super) fn nobody_waits(&self) -> bool {
        self.waiting == 0
    }

    #[inline(always)]
    pub(crate) fn queue_len(&self, queue: Queue) -> usize {
        self.queue_lens.all(Self::QUEUES)[queue.index()] as usize
    }

    #[inline(always)]
    pub(crate) fn crowd_len(&self, crowd: Crowd) -> usize {
        self.crowd_lens.all(Self::CROWDS)[crowd.index()] as usize
    }

    #[inline(always)]
    fn queue_len_mut(&mut self, queue: Queue) -> &mut u32 {
        &mut self.queue_lens.all_mut(Self::QUEUES)[queue.index()]
    }

    #[inline(always)]
    fn crowd_len_mut(&mut self, crowd: Crowd) -> &mut u32 {
        &mut self.crowd_lens.all_mut(Self::CROWDS)[crowd.index()]
    }

    /// Shows `look` the floor as it would be with one more waiter in `queue`. A guarantee can
    /// only count a queue, so the waiter need not be linked into it.
    #[inline(always)]
    pub(super) fn suppose_waiter<R>(&mut self, queue: Queue, look: impl FnOnce(&Self) -> R) -> R {
        *self.queue_len_mut(queue) += 1;
        let seen = look(self);
        *self.queue_len_mut(queue) -= 1;
        seen
    }

    #[inline(always)]
    pub(super) fn head(&self, queue: Queue) -> Option<Key> {
        match &self.queues[queue.index()] {
            Order::Fifo(list) => list.first(),
            Order::Priority(heap) => heap.first(),
        }
    }

    #[inline(always)]
    pub(super) fn enqueue(&mut self, key: Key, wait: Wait<P>, since: u64) {
        let (queue, priority) = (wait.queue, wait.priority);
        let record = &mut self.records[key];
        (record.wait, record.since) = (Some(wait), since);
        match &mut self.queues[queue.index()] {
            Order::Fifo(list) => list.push(&mut self.records, key),
            Order::Priority(heap) => heap.push(&mut self.records, Rank { priority, since, key }),
        }
        *self.queue_len_mut(queue) += 1;
        self.waiting += 1;
    }

    /// Takes a waiter out of its queue, wherever it stands.
    #[inline(always)]
    pub(super) fn dequeue(&mut self, key: Key) -> Wait<P> {
        let wait = self.records[key].wait.take().expect("only a waiter is dequeued");
        match &mut self.queues[wait.queue.index()] {
            Order::Fifo(list) => list.remove(&mut self.records, key),
            Order::Priority(heap) => heap.remove(&mut self.records, key),
        }
        *self.queue_len_mut(wait.queue) -= 1;
        self.waiting -= 1;
        wait
    }

    #[inline(always)]
    pub(super) fn join(&mut self, key: Key, crowd: Crowd, since: u64) {
        let record = &mut self.records[key];
        (record.crowd, record.since) = (crowd, since);
        *self.crowd_len_mut(crowd) += 1;
    }

    #[inline(always)]
    pub(super) fn part(&mut self, key: Key) -> Crowd {
        let crowd = std::mem::replace(&mut self.records[key].crowd, Crowd::NONE);
        *self.crowd_len_mut(crowd) -= 1;
        crowd
    }

    /// Inserts a record and joins it to a crowd, looking it up only once.
    #[inline(always)]
    pub(super) fn insert_member(
        &mut self,
        badge: &Badge,
        loan: Loan,
        luggage: Luggage<P::Request>,
        crowd: Crowd,
        since: u64,
    ) -> Key {
        *self.crowd_len_mut(crowd) += 1;
        let (key, record) = self.records.insert(badge, loan, luggage);
        (record.crowd, record.since) = (crowd, since);
        key
    }

    /// The reverse of `insert_member`.
    #[inline(always)]
    pub(super) fn remove_member(&mut self, key: Key) -> (Loan, Crowd, Luggage<P::Request>) {
        let (luggage, record) = self.records.remove(key);
        let (loan, crowd) = (record.loan, std::mem::replace(&mut record.crowd, Crowd::NONE));
        *self.crowd_len_mut(crowd) -= 1;
        (loan, crowd, luggage)
    }

    /// The members in the order in which they joined.
    pub(super) fn members(&self, crowd: Crowd) -> Vec<&Record<P>> {
        let mut members: Vec<_> = self.records.iter().filter(|one| one.crowd == crowd).collect();
        members.sort_unstable_by_key(|member| member.since);
        members
    }

    /// The waiters in the order of service.
    pub(super) fn waiters(&self, queue: Queue) -> Vec<&Record<P>> {
        match &self.queues[queue.index()] {
            Order::Fifo(list) => list.iter(&self.records).collect(),
            Order::Priority(heap) => heap.sorted().map(|key| &self.records[key]).collect(),
        }
    }
}
