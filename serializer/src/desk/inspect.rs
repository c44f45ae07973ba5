//! Takes a snapshot of a desk.

use std::cell::RefCell;

use super::Desk;
use super::fault::attempt;
use super::record::Record;
use crate::policy::{Crowd, Policy, Queue, View};
use crate::snapshot::{CrowdSnapshot, QueueSnapshot, RequestSnapshot, Snapshot};

impl<P: Policy> Desk<P> {
    pub(crate) fn snapshot(&self) -> Snapshot {
        let crowd = |(index, &name)| CrowdSnapshot {
            name,
            members: self.floor.members(Crowd(index as u16)).into_iter().map(describe).collect(),
        };
        Snapshot {
            id: self.journal.at(),
            name: self.name.clone(),
            closed: self.closed.clone(),
            queues: Self::queues().map(|queue| self.queue_snapshot(queue)).collect(),
            crowds: P::LAYOUT.crowds.iter().enumerate().map(crowd).collect(),
        }
    }

    fn queue_snapshot(&self, queue: Queue) -> QueueSnapshot {
        let (name, discipline) = P::LAYOUT.queues[queue.index()];
        let waiters = self.floor.waiters(queue);
        let reads = RefCell::default();
        if let Some(head @ Record { wait: Some(wait), .. }) = waiters.first() {
            let view = View { policy: &self.policy, floor: &self.floor, reads: Some(&reads) };
            let _ = attempt(|| (wait.guarantee)(&view, head.request()));
        }
        let waiters = waiters.into_iter().map(describe).collect();
        QueueSnapshot { name, discipline, waiters, head_reads: reads.into_inner() }
    }
}

fn describe<P: Policy>(record: &Record<P>) -> RequestSnapshot {
    RequestSnapshot {
        id: record.badge.id.id(),
        op: record.op(),
        label: record.label(),
        owner: record.badge.id.owner(),
        location: record.badge.location,
        priority: record.wait.as_ref().and_then(|wait| P::LAYOUT.rank(wait.queue, wait.priority)),
        unpolled: record.grant.is_some(),
    }
}
