//! Takes a snapshot of a desk.

use super::Desk;
use super::record::Record;
use crate::policy::{Crowd, Policy, Queue};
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
        let head_reads = self.floor.census.reads(|| {
            if let Some(head) = waiters.first() {
                let _ = self.is_ready(head);
            }
        });
        let waiters = waiters.into_iter().map(describe).collect();
        QueueSnapshot { name, discipline, waiters, head_reads }
    }
}

fn describe<P: Policy>(record: &Record<P>) -> RequestSnapshot {
    RequestSnapshot {
        id: record.id.id(),
        op: record.op(),
        label: record.label(),
        owner: record.id.owner(),
        location: record.location,
        priority: record
            .wait
            .as_ref()
            .filter(|wait| P::LAYOUT.is_ranked(wait.queue))
            .map(|wait| wait.priority),
        unpolled: record.grant.is_some(),
    }
}
