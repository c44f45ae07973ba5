//! Who is where: the records, and the queues and crowds that they stand in.

use frontdesk_trace::Discipline;

use super::heap::{Heap, Rank};
use super::list::List;
use super::record::{Key, Record, Records};
use crate::policy::step::Wait;
use crate::policy::{Crowd, Policy, Queue};

pub(crate) struct Floor<P: Policy> {
    pub(super) records: Records<P>,
    queues: Box<[Line]>,
    crowds: Box<[Group]>,
    /// How many wait in all the queues.
    waiting: usize,
}

struct Line {
    len: usize,
    order: Order,
}

enum Order {
    Fifo(List),
    Priority(Heap),
}

#[derive(Clone)]
struct Group {
    len: usize,
    members: List,
}

impl<P: Policy> Floor<P> {
    pub(super) fn new() -> Self {
        let line = |(_, discipline): &(_, Discipline)| match discipline {
            Discipline::Priority => Line { len: 0, order: Order::Priority(Heap::default()) },
            _ => Line { len: 0, order: Order::Fifo(List::EMPTY) },
        };
        Floor {
            records: Records::new(),
            queues: P::LAYOUT.queues.iter().map(line).collect(),
            crowds: vec![Group { len: 0, members: List::EMPTY }; P::LAYOUT.crowds.len()].into(),
            waiting: 0,
        }
    }

    #[inline(always)]
    pub(super) fn nobody_waits(&self) -> bool {
        self.waiting == 0
    }

    #[inline(always)]
    pub(crate) fn queue_len(&self, queue: Queue) -> usize {
        self.queues[queue.index()].len
    }

    #[inline(always)]
    pub(crate) fn crowd_len(&self, crowd: Crowd) -> usize {
        self.crowds[crowd.index()].len
    }

    /// Shows `look` the floor as it would be with one more waiter in `queue`. A guarantee can
    /// only count a queue, so the waiter need not be linked into it.
    #[inline(always)]
    pub(super) fn suppose_waiter<R>(&mut self, queue: Queue, look: impl FnOnce(&Self) -> R) -> R {
        self.queues[queue.index()].len += 1;
        let seen = look(self);
        self.queues[queue.index()].len -= 1;
        seen
    }

    #[inline(always)]
    pub(super) fn head(&self, queue: Queue) -> Option<Key> {
        match &self.queues[queue.index()].order {
            Order::Fifo(list) => list.first(),
            Order::Priority(heap) => heap.first(),
        }
    }

    #[inline(always)]
    pub(super) fn enqueue(&mut self, key: Key, wait: Wait<P>, since: u64) {
        let line = &mut self.queues[wait.queue.index()];
        match &mut line.order {
            Order::Fifo(list) => list.push(&mut self.records, key),
            Order::Priority(heap) => {
                heap.push(&mut self.records, Rank { priority: wait.priority, since, key });
            }
        }
        line.len += 1;
        self.waiting += 1;
        let record = &mut self.records[key];
        (record.wait, record.since) = (Some(wait), since);
    }

    /// Takes a waiter out of its queue, wherever it stands.
    #[inline(always)]
    pub(super) fn dequeue(&mut self, key: Key) -> Wait<P> {
        let wait = self.records[key].wait.take().expect("only a waiter is dequeued");
        let line = &mut self.queues[wait.queue.index()];
        match &mut line.order {
            Order::Fifo(list) => list.remove(&mut self.records, key),
            Order::Priority(heap) => heap.remove(&mut self.records, key),
        }
        line.len -= 1;
        self.waiting -= 1;
        wait
    }

    #[inline(always)]
    pub(super) fn join(&mut self, key: Key, crowd: Crowd) {
        self.records[key].crowd = crowd;
        let group = &mut self.crowds[crowd.index()];
        group.members.push(&mut self.records, key);
        group.len += 1;
    }

    #[inline(always)]
    pub(super) fn part(&mut self, key: Key) -> Crowd {
        let crowd = self.records[key].crowd;
        let group = &mut self.crowds[crowd.index()];
        group.members.remove(&mut self.records, key);
        group.len -= 1;
        crowd
    }

    pub(crate) fn members(&self, crowd: Crowd) -> impl Iterator<Item = &Record<P>> {
        self.crowds[crowd.index()].members.iter(&self.records)
    }

    /// The waiters in the order of service.
    pub(super) fn waiters(&self, queue: Queue) -> Vec<&Record<P>> {
        match &self.queues[queue.index()].order {
            Order::Fifo(list) => list.iter(&self.records).collect(),
            Order::Priority(heap) => heap.sorted().map(|key| &self.records[key]).collect(),
        }
    }
}
