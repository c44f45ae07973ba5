//! The identity of a send, a receive or a round, and its events.
//!
//! Live and untraced, a transaction has nothing to do here but to say how far it is.

use std::mem;
use std::task::{Context, Poll, ready};

use frontdesk_runtime::System;
use frontdesk_runtime::plumbing::{
    ChannelWait, Fact, Minted, Step, SystemExt, record, take_recorded_turn,
};
use frontdesk_runtime::snapshot::Want;
use frontdesk_trace::plumbing::IdExt;
use frontdesk_trace::{Event, Id, Tracer};

use crate::guard::{Kind, Local};
use crate::site::{Role, Site};

pub(crate) struct Transaction {
    pub(crate) minted: Minted,
    pub(crate) stage: Stage,
    has_yielded: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    /// It has not been to any channel.
    Fresh,
    Quiet,
    Traced,
    /// It follows a log, and has no offers in any line.
    Replayed,
    Over,
}

/// How a transaction's owner is done with it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Finish {
    Awaited,
    AtOnce,
    Dropped,
}

/// The guards that are on channels, with their numbers.
pub(crate) fn on_channels<'a>(
    guards: &[Kind<'a>],
) -> impl Iterator<Item = (usize, &'a Site, Role)> {
    guards.iter().enumerate().filter_map(|(guard, kind)| match *kind {
        Kind::Io(site, role) => Some((guard, site, role)),
        _ => None,
    })
}

impl Kind<'_> {
    /// The `outcome` of a transaction that this guard has won.
    pub(crate) fn outcome(self) -> &'static str {
        match self {
            Kind::Io(_, Role::Input) => "received",
            Kind::Io(_, Role::Output) => "sent",
            Kind::Local(Local::Boolean) => "boolean",
            Kind::Local(Local::Deadline(_) | Local::Timeout(_)) => "timeout",
            Kind::Local(Local::Default) => "default",
            Kind::Disabled => "none",
        }
    }
}

impl Transaction {
    #[inline(always)]
    pub(crate) fn new(minted: Minted) -> Transaction {
        Transaction { minted, stage: Stage::Fresh, has_yielded: false }
    }

    /// Yields if tokio's `budget` says so, but only once. A busy future that is polled before it in
    /// the same task would otherwise keep it from ever beginning, and its time limit from running.
    pub(crate) fn yield_once(&mut self, budget: Poll<()>) -> Poll<()> {
        if budget.is_ready() || mem::replace(&mut self.has_yielded, true) {
            return Poll::Ready(());
        }
        Poll::Pending
    }

    /// The whole of a send that has no value. With no offer to hold a replay to, its yield is recorded.
    #[cold]
    pub(crate) fn poll_vacuous(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if mem::replace(&mut self.has_yielded, true) {
            return Poll::Ready(());
        }
        take_recorded_turn(System::current().as_ref(), || Some(self.id()), cx)
    }

    pub(crate) fn id(&self) -> Id {
        self.minted.id()
    }

    pub(crate) fn is_in_a_system(&self) -> bool {
        self.minted.owner().is_some()
    }

    /// Begins a transaction that [is watched](Site::is_watched), once it is its turn. With no `cx`
    /// it cannot wait for that. It gives a guard whose value a replay wants now.
    #[cold]
    pub(crate) fn poll_open(
        &mut self,
        guards: &[Kind<'_>],
        cx: Option<&mut Context<'_>>,
    ) -> Poll<Option<usize>> {
        let steered = System::current().filter(System::is_steered);
        if let Some(system) = &steered {
            let is_stranger = |site: &Site| site.tracer.system() != Some(system.id());
            if let Some((_, site, _)) = on_channels(guards).find(|(_, site, _)| is_stranger(site)) {
                ready!(System::poll_foreign("channel", &site.name, cx));
            } else if let Some(cx) = cx {
                ready!(system.poll_request(Step::Request, cx));
            }
        }
        let txn = self.id();
        for (guard, site, role) in on_channels(guards) {
            site.record_offer(txn, guard as u64, role);
        }
        self.stage = Stage::Traced;
        Poll::Ready(
            steered
                .as_ref()
                .and_then(System::script)
                .and_then(|script| self.follow(script, guards)),
        )
    }

    /// Whether its end is an event.
    pub(crate) fn has_events(&self) -> bool {
        matches!(self.stage, Stage::Traced | Stage::Replayed)
    }

    /// Records that `winner` has won. With none, it was dropped or has no partners left.
    #[cold]
    pub(crate) fn conclude(&self, guards: &[Kind<'_>], winner: Option<usize>, finish: Finish) {
        let is_dropped = finish == Finish::Dropped;
        // With no offer, a log cannot tell whether a transaction that was dropped had begun.
        if is_dropped && on_channels(guards).next().is_none() {
            return;
        }
        on_channels(guards)
            .for_each(|(guard, site, _)| site.note_conclusion(self.id(), guard as u64));
        let system = System::current();
        let winner = winner.or_else(|| self.recorded_winner(guards).filter(|_| is_dropped));

        // Each subscriber that has had an offer, or has the running activity, gets one event.
        let mut tracers: Vec<&Tracer> = Vec::new();
        let sites = on_channels(guards).map(|(_, site, _)| &site.tracer);
        for tracer in system.iter().map(System::tracer).chain(sites).filter(|tracer| tracer.is_on())
        {
            if !tracers.iter().any(|other| other.shares_subscriber(tracer)) {
                tracers.push(tracer);
            }
        }
        for tracer in tracers {
            let (outcome, guard) = match winner.map(|guard| (guards[guard], guard)) {
                Some((Kind::Io(site, _), _)) if !site.tracer.shares_subscriber(tracer) => {
                    ("none", None)
                }
                Some((kind, guard)) => (kind.outcome(), Some(guard as u64)),
                None => (if is_dropped { "none" } else { "closed" }, None),
            };
            let (dropped, at_once) =
                (is_dropped.then_some(true), (finish == Finish::AtOnce).then_some(true));
            record(tracer, || Event::Conclude { txn: self.id(), outcome, guard, dropped, at_once });
        }
    }

    /// What a deadlock report is told of a transaction that waits.
    #[cold]
    pub(crate) fn fact(&self, guards: &[Kind<'_>]) -> Fact {
        let open = on_channels(guards).filter(|&(_, site, role)| !site.is_closed(role));
        let courting = open.map(|(guard, site, role)| ChannelWait {
            key: self.id().child(guard as u64),
            at: site.name.clone(),
            want: if role == Role::Input { Want::Sender } else { Want::Receiver },
            holders: site.holders(role.opposite()),
        });
        Fact::Partner(courting.collect())
    }
}
