//! Sums a desk up for the console, in one pass over its records.

use std::cmp::Reverse;

use frontdesk_runtime::plumbing::{Glance, Load, Moment};
use frontdesk_runtime::snapshot::RequestSnapshot;
use frontdesk_trace::{Id, Name};

use super::Desk;
use super::counts::Counts;
use crate::policy::{Crowd, Policy};

/// That of a desk where nobody waits, and that has at most this `member`.
pub(super) fn of_one<P: Policy>(
    (id, name): (Id, Name),
    admitted: u32,
    member: Option<(RequestSnapshot, Crowd)>,
) -> Glance {
    let load = member.map(|(member, crowd)| {
        let mut sizes = vec![0; Counts::<P>::PLACES];
        sizes[Counts::<P>::QUEUES + crowd.index()] = 1;
        let members = vec![(member, P::LAYOUT.crowd_name(crowd))];
        Box::new(Load { sizes, waiters: Vec::new(), members })
    });
    let (queues, crowds) = (P::LAYOUT.queues, P::LAYOUT.crowds);
    Glance { id: Some(id), name, queues, crowds, closed: None, admitted, refused: 0, load }
}

/// Adds `item` to the `least`, which are in order, if it is one of the few least.
fn keep_least<T: Ord>(least: &mut Vec<T>, item: T) {
    if least.len() < Glance::NAMED || least.last().is_some_and(|last| item < *last) {
        least.insert(least.partition_point(|other| *other < item), item);
        least.truncate(Glance::NAMED);
    }
}

impl<P: Policy> Desk<P> {
    pub(crate) fn glance(&self) -> Glance {
        Glance {
            closed: self.closed.as_ref().map(|complaint| complaint.cause().word()),
            refused: self.refused,
            load: (!self.table.counts.nobody_is_here()).then(|| Box::new(self.load())),
            ..of_one::<P>((self.events.at(), self.name.clone()), self.loans.made, None)
        }
    }

    fn load(&self) -> Load {
        let (records, now) = (&self.table.records, Moment::now());
        let (mut waiters, mut members) = (Vec::new(), Vec::new());
        for (key, record) in records.iter() {
            if record.wait.is_some() {
                // One that has no time came before the clock began.
                let age = now.since(record.began).unwrap_or(u32::MAX);
                keep_least(&mut waiters, (Reverse(age), record.since, key));
            } else if record.crowd != Crowd::NONE {
                keep_least(&mut members, (record.since, key));
            }
        }
        let waiter = |(_, _, key)| {
            let record = &records[key];
            (self.describe(key), P::LAYOUT.queue_name(record.wait().queue), record.began)
        };
        let member = |(_, key)| (self.describe(key), P::LAYOUT.crowd_name(records[key].crowd));
        Load {
            sizes: self.table.counts.sizes(),
            waiters: waiters.into_iter().map(waiter).collect(),
            members: members.into_iter().map(member).collect(),
        }
    }
}
