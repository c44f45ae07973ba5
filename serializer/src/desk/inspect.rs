//! Takes a snapshot of a desk.

use std::cell::RefCell;

use frontdesk_trace::Discipline;

use super::record::{Record, Stage};
use super::{Desk, attempt};
use crate::policy::{Crowd, Policy, Queue, View};
use crate::snapshot::{CrowdSnapshot, QueueSnapshot, RequestSnapshot, Snapshot};

impl<P: Policy> Desk<P> {
    pub(crate) fn snapshot(&self) -> Snapshot {
        let crowd = |(index, &name)| CrowdSnapshot {
            name,
            members: self.floor.members(Crowd(index as u16)).map(describe).collect(),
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
        if let Some((head, (wait, _))) =
            waiters.first().and_then(|head| Some((head, head.waiting()?)))
        {
            let view = View { policy: &self.policy, floor: &self.floor, reads: Some(&reads) };
            let _ = attempt(|| (wait.guarantee)(&view, &head.entrant.request));
        }
        let waiters = waiters.into_iter().map(describe).collect();
        QueueSnapshot { name, discipline, waiters, head_reads: reads.into_inner() }
    }
}

fn describe<P: Policy>(record: &Record<P>) -> RequestSnapshot {
    let Record { entrant, stage, .. } = record;
    let wait = record.waiting().map(|(wait, _)| wait);
    RequestSnapshot {
        id: entrant.id,
        op: entrant.op(),
        label: entrant.label.clone(),
        owner: entrant.owner,
        location: entrant.location,
        priority: wait
            .filter(|wait| P::LAYOUT.queues[wait.queue.index()].1 == Discipline::Priority)
            .map(|wait| wait.priority),
        unpolled: matches!(stage, Stage::Inside { grant: Some(_), .. }),
    }
}
