//! The task that keeps a node's entry in an offered name's table. It is outside the system.
//!
//! Each round reads the table, works out what it should be, and writes that unless it has changed meanwhile. A read
//! may be stale, and a write that is not answered may have been made. So a node acts only on what it has written and
//! had acknowledged, and each write says anew all that it owns.

mod plan;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use frontdesk_runtime::plumbing::{Term, tracing};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{self, Instant};

use self::plan::Plan;
use super::Rules;
use super::rests::Rests;
use super::standby::Standby;
use super::store::{Store, Trouble};
use super::table::{Form, Sightings, Table};
use super::tenure::{Ending, Title};
use crate::Error;
use crate::frame::Frame;
use crate::subject::{self, Route};
use crate::wire::{Gate, Recall, Wire};

/// How long a shard is left for the node whose turn it is, and the longest pause between two reads.
const POLL: Duration = Duration::from_millis(400);
/// An election among the servers takes up to nine seconds.
const FIRST_CONTACT: Duration = Duration::from_secs(12);
const WARN_EVERY: Duration = Duration::from_secs(10);

pub(super) struct Elector {
    wire: Arc<Wire>,
    store: Store,
    route: Route,
    rules: Rules,
    id: u64,
    /// `None` until a write with that id has been acknowledged.
    term: Option<Arc<Term>>,
    /// Ids whose terms are over.
    former: Vec<u64>,
    writes: u64,
    written_at: Instant,
    /// The revision of its last write.
    written: u64,
    /// The newest table that it knows, and its revision unless that has been found to be stale.
    known: Option<(Option<u64>, Table)>,
    highest_fence: u64,
    sightings: Sightings,
    /// By their shards, the tenures that have not ended, of this term or an earlier one.
    tenures: BTreeMap<u32, (Arc<Gate>, Instant)>,
    rests: Rests,
    /// Of the last tenure of this term: its last fence, and for how long its leases may last, if that is known.
    settled: Option<(u64, Option<Duration>)>,
    is_leaving: bool,
    /// When a member's term runs out, or a shard is free for all.
    due: Instant,
}

/// Where a shard that is won goes, and where it says that it has ended.
struct Ways {
    titles: mpsc::UnboundedSender<Title>,
    ender: mpsc::UnboundedSender<Ending>,
}

impl Elector {
    /// Enters the table, with no shards yet.
    pub(super) async fn join(
        wire: Arc<Wire>,
        store: Store,
        route: Route,
        rules: Rules,
    ) -> Result<Elector, Error> {
        let now = Instant::now();
        let mut elector = Elector {
            wire,
            store,
            route,
            rules,
            id: subject::unique(),
            term: None,
            former: Vec::new(),
            writes: 0,
            written_at: now,
            written: 0,
            known: None,
            highest_fence: 0,
            sightings: Sightings::default(),
            tenures: BTreeMap::new(),
            rests: Rests::default(),
            settled: None,
            is_leaving: false,
            due: now,
        };
        let mut heard_at = now;
        while elector.term.is_none() {
            let outcome = elector.round(None).await?;
            match &outcome {
                Ok(()) => heard_at = Instant::now(),
                Err(Trouble::Lasting(why)) => return Err(Error::Store(why.clone())),
                Err(_) if heard_at.elapsed() < FIRST_CONTACT => {}
                Err(Trouble::Passing(why)) => return Err(Error::Store(why.clone())),
                Err(Trouble::Conflict) => {
                    return Err(Error::Store(
                        "its bucket cannot be read. It needs `allow_direct`".into(),
                    ));
                }
            }
            if elector.term.is_none() {
                time::sleep(elector.pause(outcome)).await;
            }
        }
        Ok(elector)
    }

    /// Goes on until it has been told to leave, and has. It drops `is_serving` once only the table is left to see to.
    pub(super) async fn run(
        mut self,
        standby: Standby,
        titles: mpsc::UnboundedSender<Title>,
        leave: impl Future<Output = ()>,
        mut is_serving: Option<oneshot::Sender<()>>,
    ) {
        let (ender, mut endings) = mpsc::unbounded_channel();
        let ways = Ways { titles, ender };
        let (mut leave, mut shift) = (std::pin::pin!(leave), self.wire.shift());
        let (mut done_at, mut warned_at) = (None, None::<Instant>);
        loop {
            if self.is_leaving && self.tenures.is_empty() {
                drop(is_serving.take());
                done_at.get_or_insert_with(Instant::now);
            }
            let outcome = self.round(Some(&ways)).await;
            let outcome =
                outcome.unwrap_or_else(|mismatch| Err(Trouble::Lasting(mismatch.to_string())));
            if done_at.is_some_and(|at| self.term.is_none() || at.elapsed() >= self.wire.patience) {
                return;
            }
            if let Err(Trouble::Passing(why) | Trouble::Lasting(why)) = &outcome
                && warned_at.is_none_or(|at| at.elapsed() >= WARN_EVERY)
            {
                let offer = self.store.subject();
                tracing::warn!(target: "frontdesk::failover", offer, "the store cannot be used: {why}");
                warned_at = Some(Instant::now());
            }
            standby.set_members(self.known.as_ref().map_or(1, |(_, table)| table.members.len()));
            let mut leaves = false;
            tokio::select! {
                () = time::sleep(self.pause(outcome)) => {}
                () = standby.news() => {}
                Some(ending) = endings.recv() => self.note(ending),
                () = &mut leave, if !self.is_leaving => leaves = true,
                () = shift.closed(), if !self.is_leaving => leaves = true,
            }
            while let Ok(ending) = endings.try_recv() {
                self.note(ending);
            }
            if leaves {
                self.is_leaving = true;
                self.tenures.values().for_each(|(gate, _)| self.wire.close_gate(gate));
            }
        }
    }

    fn pause(&self, outcome: Result<(), Trouble>) -> Duration {
        let poll = POLL.min(self.rules.term / 10);
        match outcome {
            Ok(()) => poll.min(self.due.saturating_duration_since(Instant::now())),
            Err(Trouble::Conflict) => Duration::from_millis(1 + subject::unique() % 20).min(poll),
            Err(_) => poll / 4,
        }
    }

    fn note(&mut self, Ending { shard, leases }: Ending) {
        let Some((gate, since)) = self.tenures.remove(&shard) else { return };
        self.wire.close_gate(&gate);
        let office = gate.office.as_ref().expect("it is an owner's");
        self.settled = Some((office.last_fence.load(SeqCst), leases));
        let has_failed = !office.is_given_up.load(SeqCst) && !office.term.is_over();
        self.rests.note(shard, since, has_failed, self.rules.term);
    }

    /// The tenures of this term.
    fn serving(&self) -> impl Iterator<Item = (u32, &Arc<Gate>)> {
        self.tenures
            .iter()
            .map(|(&shard, (gate, _))| (shard, gate))
            .filter(|(_, it)| !it.is_past_term())
    }

    fn end_term(&mut self) {
        self.term.take().into_iter().for_each(|term| term.cut_short());
        self.former.push(std::mem::replace(&mut self.id, subject::unique()));
        self.settled = None;
    }

    /// The outer error is that others offer the name in another form. It takes shards only if it has where to send them.
    async fn round(&mut self, ways: Option<&Ways>) -> Result<Result<(), Trouble>, Error> {
        let read = self.read().await;
        if self.term.as_ref().is_some_and(|term| term.is_over()) {
            self.end_term();
        }
        let (revision, table) = match read {
            Ok(read) => read,
            Err(trouble) => return Ok(Err(trouble)),
        };
        let Some(plan) = self.plan(revision, table, ways.is_some())? else { return Ok(Ok(())) };
        let (value, sent) =
            (serde_json::to_vec(&plan.table).expect("it is plain data"), Instant::now());
        let written = self.store.write(revision, value).await;
        if let (Err(Trouble::Conflict), Some((revision, _))) = (&written, &mut self.known) {
            *revision = None;
        }
        Ok(written.map(|revision| self.adopt(plan, revision, sent, ways)))
    }

    async fn read(&mut self) -> Result<(u64, Table), Trouble> {
        let (revision, value) = self.store.read().await?;
        if value.is_empty() {
            return Ok((revision, self.first_table().await));
        }
        if let Some((Some(newer), table)) = &self.known
            && *newer >= revision
        {
            return Ok((*newer, table.clone()));
        }
        // Either the store has lost writes, or the read is stale and the write will fail.
        if revision < self.written {
            return Ok((revision, self.first_table().await));
        }
        let table = Table::read(&value).map_err(|why| {
            Trouble::Lasting(format!("what it has under the name is no table: {why}"))
        })?;
        self.highest_fence = self.highest_fence.max(table.fence);
        self.known = Some((Some(revision), table.clone()));
        Ok((revision, table))
    }

    fn adopt(
        &mut self,
        Plan { table, id, takes, gives, is_news }: Plan,
        revision: u64,
        sent: Instant,
        ways: Option<&Ways>,
    ) {
        let Rules { form, term: length, .. } = self.rules;
        if is_news {
            self.wire.post(self.route.withdrawals.clone(), Frame::Changed.encode(&[]));
        }
        self.former.retain(|id| table.members.iter().any(|member| member.id == *id));
        let (stays, leases) = (table.members.iter().any(|it| it.id == id), table.leases_ms);
        let ceiling = table.fence;
        self.highest_fence = self.highest_fence.max(table.fence);
        (self.written, self.written_at, self.known) =
            (revision, sent, Some((Some(revision), table)));
        if id != self.id || !stays {
            self.end_term();
            self.id = id;
        }
        if !stays {
            return;
        }
        // The rest is a margin for clocks, and for a handler that has just been let through.
        let end = sent + length - length / 50;
        let term = self.term.get_or_insert_with(|| Arc::new(Term::until(end))).clone();
        if !term.extend(end) {
            return self.end_term();
        }
        for office in self.serving().filter_map(|(_, gate)| gate.office.as_ref()) {
            office.ceiling.store(ceiling, SeqCst);
        }
        for gate in gives {
            gate.office.iter().for_each(|office| office.is_given_up.store(true, SeqCst));
            self.wire.close_gate(&gate);
        }
        let Some(Ways { titles, ender }) = ways else { return };
        let recall = if form == Form::Serializer { Recall::AllButLeases } else { Recall::Backlog };
        for (shard, fence) in takes {
            let gate =
                Gate::of_owner(term.clone(), fence..=ceiling, self.rules.owner_wait(), recall);
            let gate = Arc::new(gate);
            self.tenures.insert(shard, (gate.clone(), Instant::now()));
            let (title, titles) = (Title::new(shard, gate.clone(), ender.clone()), titles.clone());
            tokio::spawn(async move {
                let leases = Duration::from_millis(leases.into());
                if leases.is_zero() || time::timeout(leases, gate.closed()).await.is_err() {
                    let _ = titles.send(title);
                }
            });
        }
    }
}

/// However it ends, even with its runtime, nothing goes on in its name.
impl Drop for Elector {
    fn drop(&mut self) {
        self.end_term();
    }
}
