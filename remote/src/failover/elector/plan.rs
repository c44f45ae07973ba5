//! What a node would have the table be, given what it has read.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::time::Instant;

use super::{Elector, POLL};
use crate::failover::Rules;
use crate::failover::standby::{self, Sign};
use crate::failover::table::{Form, Member, Table};
use crate::wire::Gate;
use crate::{Error, fence, subject};

/// Above every fence that goes by a clock, until the year 2112. Up to then all stay exact in a double.
const FIRST_FENCE: u64 = 1 << 52;

/// The next table, and what follows here once it is written.
pub(super) struct Plan {
    pub(super) table: Table,
    pub(super) id: u64,
    /// Shards, with their fences.
    pub(super) takes: Vec<(u32, u64)>,
    pub(super) gives: Vec<Arc<Gate>>,
    /// Whether others should look at once.
    pub(super) is_news: bool,
}

fn millis(duration: Duration) -> u32 {
    duration.as_nanos().div_ceil(1_000_000) as u32
}

impl Elector {
    /// If a table has been lost, its owners may still be serving. A member that never writes stands in for them.
    /// Leases may be out even if nobody knows of a table.
    pub(super) async fn first_table(&self) -> Table {
        let Rules { form, term, lease, .. } = self.rules;
        let mut table = Table { form, fence: 0, leases_ms: millis(lease), members: Vec::new() };
        if self.known.is_some() || standby::look(&self.wire, &self.route).await == Sign::Offered {
            let lost = self.known.iter().flat_map(|(_, table)| &table.members);
            table.leases_ms =
                self.known.iter().map(|(_, it)| it.leases_ms).fold(millis(lease), u32::max);
            table.members.push(Member {
                id: subject::unique(),
                term_ms: lost.clone().map(|it| it.term_ms).fold(millis(term), u32::max),
                lease_ms: lost.map(|it| it.lease_ms).fold(millis(lease), u32::max),
                owns: (0..form.shards()).collect(),
                ..Member::default()
            });
        }
        table
    }

    /// `None` if nothing is to be written.
    pub(super) fn plan(
        &mut self,
        revision: u64,
        read: Table,
        may_take: bool,
    ) -> Result<Option<Plan>, Error> {
        let (now, Rules { form, term, lease, .. }) = (Instant::now(), self.rules);
        let (has_written, mut table) = (self.sightings.see(&read, now), read.clone());
        let is_over = |it: &Member| self.sightings.end_of(it).is_some_and(|end| now >= end);
        table.remove(|it| it.id != self.id && (is_over(it) || self.former.contains(&it.id)));
        let at = table.members.iter().position(|member| member.id == self.id);
        let entry = at.map(|at| table.members.remove(at));
        let ends = table.members.iter().filter_map(|member| self.sightings.end_of(member));
        self.due = ends.fold(now + POLL, Instant::min);
        if table.form != form && !table.members.is_empty() {
            return if has_written {
                Err(Error::Mismatch(table.form.to_string()))
            } else {
                Ok(None)
            };
        }
        table.form = form;

        let mut serving: Vec<_> =
            self.serving().map(|(shard, gate)| (shard, gate.clone())).collect();
        let is_listed = |entry: &Member| serving.iter().all(|(it, _)| entry.owns.contains(it));
        let mut id = self.id;
        if self.term.is_some() && !entry.as_ref().is_some_and(is_listed) {
            // Either its term is over, or the read is stale and the write will fail.
            if revision > self.written {
                self.end_term();
            }
            (id, serving) = (subject::unique(), Vec::new());
            table.members.extend(entry);
        } else if serving.is_empty() && entry.is_some_and(|entry| !entry.owns.is_empty()) {
            let (last, leases) = self.settled.filter(|_| form == Form::Serializer).unzip();
            // What it had set aside is given back, so that fences do not run ahead of the clocks.
            table.fence = last.unwrap_or(table.fence);
            table.leases_ms = leases.flatten().map_or(table.leases_ms.max(millis(lease)), millis);
        }
        if self.term.is_none() || id != self.id {
            table.fence = table.fence.max(self.highest_fence);
        }

        let oldest = self.tenures.values().map(|&(_, since)| since).min();
        let is_fit = self.rests.is_fit(oldest, now) && self.tenures.len() == serving.len();
        let may_take = may_take && !self.is_leaving;
        let mut own = Member {
            id,
            count: self.writes + 1,
            term_ms: millis(term),
            lease_ms: millis(lease),
            takes: may_take && is_fit,
            owns: serving.iter().map(|&(shard, _)| shard).collect(),
            leaving: serving.iter().filter(|(_, gate)| gate.is_closed()).count(),
        };
        let (takes, give) = self.pick(&mut table, &own, may_take, now);
        // Whoever is to have one may have it barred, so it is not always the same.
        let first = subject::unique() as usize % serving.len().max(1);
        serving.rotate_left(first);
        let gives = serving.iter().map(|(_, gate)| gate).filter(|gate| !gate.is_closed());
        let gives: Vec<_> = gives.take(give).cloned().collect();
        own.leaving += gives.len();
        own.owns.extend(&takes);
        own.owns.sort_unstable();
        let mut next_fence = |shard| {
            table.fence = (table.fence + 1).max(FIRST_FENCE + fence::micros());
            (shard, table.fence)
        };
        let takes: Vec<_> = takes.into_iter().map(&mut next_fence).collect();

        let stays = !self.is_leaving || !own.owns.is_empty();
        let was = read.members.iter().find(|member| member.id == id);
        let is_same = was.map(|it| Member { count: own.count, ..it.clone() }).as_ref()
            == stays.then_some(&own);
        let is_news = !is_same
            || !takes.is_empty()
            || table.members.len() + usize::from(stays) != read.members.len();
        if !is_news && (!stays || self.term.is_some() && now < self.written_at + term / 5) {
            return Ok(None);
        }
        // A serializer's owner sets aside fences for its leases: a microsecond of its term is time for one at most.
        let used =
            serving.iter().filter_map(|(_, it)| Some(it.office.as_ref()?.last_fence.load(SeqCst)));
        if let (Form::Serializer, Some(last)) =
            (form, used.chain(takes.iter().map(|it| it.1)).max())
        {
            table.fence = table.fence.max(last + term.as_micros() as u64);
        }
        if !takes.is_empty() {
            self.settled = None;
        }
        self.writes += 1;
        table.members.extend(stays.then_some(own));
        Ok(Some(Plan { table, id, takes, gives, is_news }))
    }

    /// Which shards it takes, and how many it gives up.
    fn pick(
        &mut self,
        table: &mut Table,
        own: &Member,
        may_take: bool,
        now: Instant,
    ) -> (Vec<u32>, usize) {
        table.members.push(own.clone());
        let vacancies = self.sightings.vacancies(table, now);
        table.members.pop();
        let (share, give) = table.share(own, vacancies.len(), |it| self.sightings.is_well(it, now));
        let is_free = |shard: &u32| {
            may_take && !self.tenures.contains_key(shard) && !self.rests.bars(*shard, now)
        };
        let mut takes = Vec::new();
        for (shard, since) in vacancies.into_iter().filter(|(shard, _)| is_free(shard)) {
            match takes.len() < share || now >= since + POLL {
                true => takes.push(shard),
                false => self.due = self.due.min(since + POLL),
            }
        }
        (takes, give)
    }
}
