//! Takes a snapshot of a desk.

use frontdesk_runtime::plumbing::SnapshotExt;
use frontdesk_runtime::snapshot::{QueueSnapshot, RequestSnapshot, SerializerSnapshot};
use frontdesk_trace::{Discipline, Name};

use super::Desk;
use super::record::{Key, Origin};
use crate::policy::{Crowd, Policy, Queue};

impl<P: Policy> Desk<P> {
    pub(crate) fn snapshot(&self) -> SerializerSnapshot {
        let crowd = |(index, &name)| {
            let members = self.table.members(Crowd(index as u16));
            SerializerSnapshot::crowd(
                name,
                members.into_iter().map(|key| self.describe(key)).collect(),
            )
        };
        let mut all =
            SerializerSnapshot::new(self.events.at(), self.name.clone(), self.closed.clone());
        all.alarm = self.limits.as_ref().and_then(|limits| limits.time_to_alarm());
        all.queues = Self::queues().map(|queue| self.queue_snapshot(queue)).collect();
        all.crowds = P::LAYOUT.crowds.iter().enumerate().map(crowd).collect();
        all
    }

    fn queue_snapshot(&self, queue: Queue) -> QueueSnapshot {
        let (name, discipline) = P::LAYOUT.queues[queue.index()];
        let waiters = self.table.waiters(queue);
        let mut snapshot = SerializerSnapshot::queue(name, discipline);
        let heads = if discipline == Discipline::FirstReady { waiters.len() } else { 1 };
        for &head in waiters.iter().take(heads) {
            let reads =
                self.table.counts.reads(|| _ = self.is_ready(head, &self.table.records[head]));
            if reads.is_empty() {
                snapshot.head_reads.clear();
                break;
            }
            snapshot.head_reads.retain(|name| !reads.contains(name));
            snapshot.head_reads.extend(reads);
        }
        snapshot.evicts = self.backlog(queue).is_ok_and(|backlog| {
            backlog.evicts || backlog.total.is_some() && discipline == Discipline::PerKey
        });
        snapshot.waiters = waiters.into_iter().map(|key| self.describe(key)).collect();
        snapshot
    }

    pub(super) fn describe(&self, key: Key) -> RequestSnapshot {
        let (table, record) = (&self.table, &self.table.records[key]);
        let origin = Origin { id: record.id, location: record.location };
        let mut request = origin.snapshot(record.op(), record.label());
        request.unpolled = record.grant.is_some();
        let lane =
            match &record.wait {
                Some(wait) => {
                    let lane = table.keyed(wait.queue).map(|keyed| keyed.lane(key));
                    request.priority =
                        P::LAYOUT.is(wait.queue, Discipline::Priority).then_some(wait.priority);
                    request.is_held_back = lane.is_some_and(|(_, lane)| lane.place.is_none());
                    lane.map(|(number, _)| (wait.queue.index(), number))
                }
                None => table.sorted.keyed.iter().enumerate().find_map(|(queue, keyed)| {
                    Some((queue, keyed.find(&table.records, key).ok()??))
                }),
            };
        request.key = lane.map(|(queue, number)| (number * P::LAYOUT.queues.len() + queue) as u64);
        request
    }
}

impl Origin {
    pub(super) fn snapshot(self, op: &'static str, label: Option<Name>) -> RequestSnapshot {
        let mut request = SerializerSnapshot::request(self.id.id(), op, label);
        request.owner = self.id.owner();
        request.is_owned = self.id.is_movable();
        request.location = self.location;
        request
    }
}
