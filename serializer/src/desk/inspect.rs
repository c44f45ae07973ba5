//! Takes a snapshot of a desk.

use super::Desk;
use super::record::Record;
use crate::policy::{Crowd, Policy, Queue};
use frontdesk_runtime::snapshot::{
    CrowdSnapshot, QueueSnapshot, RequestSnapshot, SerializerSnapshot,
};

impl<P: Policy> Desk<P> {
    pub(crate) fn snapshot(&self) -> SerializerSnapshot {
        let crowd = |(index, &name)| {
            let members = self.floor.members(Crowd(index as u16));
            CrowdSnapshot::new(name, members.into_iter().map(describe).collect())
        };
        let mut all =
            SerializerSnapshot::new(self.journal.at(), self.name.clone(), self.closed.clone());
        all.queues = Self::queues().map(|queue| self.queue_snapshot(queue)).collect();
        all.crowds = P::LAYOUT.crowds.iter().enumerate().map(crowd).collect();
        all
    }

    fn queue_snapshot(&self, queue: Queue) -> QueueSnapshot {
        let (name, discipline) = P::LAYOUT.queues[queue.index()];
        let waiters = self.floor.waiters(queue);
        let mut snapshot = QueueSnapshot::new(name, discipline);
        snapshot.head_reads = self.floor.census.reads(|| {
            if let Some(head) = waiters.first() {
                let _ = self.is_ready(head);
            }
        });
        snapshot.waiters = waiters.into_iter().map(describe).collect();
        snapshot
    }
}

fn describe<P: Policy>(record: &Record<P>) -> RequestSnapshot {
    let ranked = record.wait.as_ref().filter(|wait| P::LAYOUT.is_ranked(wait.queue));
    let mut request = RequestSnapshot::new(record.id.id(), record.op(), record.label());
    request.owner = record.id.owner();
    request.is_owned = record.id.is_movable();
    request.location = record.location;
    request.priority = ranked.map(|wait| wait.priority);
    request.unpolled = record.grant.is_some();
    request
}
