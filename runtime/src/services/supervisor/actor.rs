//! The actor behind a [`Supervisor`](super::Supervisor).
//!
//! It waits for children to stop, which their grace limits, but never for one to start: a start may
//! need a sibling that only the supervisor can bring back.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_trace::plumbing::Warning;
use frontdesk_trace::{Event, Id, Kind};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::{Child, ChildState, Notice, Rules, Strategy, start_limit};
use crate::actor::{Actor, Context, Guarded, Handle, One, Ordinary, Returns, Runner, Serves};
use crate::complaint::{BoxError, Cause};
use crate::life::{Core, Crash, Exit, Life, Phase, Signal, ended};
use crate::message::join_all;
use crate::steer::Choice;
use crate::util::Trim;

/// The children, by their place in the order of starting.
#[derive(Default)]
pub(super) struct Children {
    pub(super) by_place: BTreeMap<u64, Child>,
    places: HashMap<Id, u64>,
    pub(super) adopted: u64,
}

impl Children {
    /// The child that a notice is about, unless the notice is out of date.
    fn find(&mut self, id: Id, run: u64, state: ChildState) -> Option<(u64, &mut Child)> {
        let place = *self.places.get(&id)?;
        let child = self.by_place.get_mut(&place)?;
        (child.run == run && child.state == state).then_some((place, child))
    }
}

pub(super) struct SupervisorActor {
    rules: Rules,
    children: Children,
    /// Where the children are between this supervisor's own runs.
    saved: Arc<Mutex<Children>>,
    /// Those that are to start in order.
    line: BTreeSet<u64>,
    /// The one that the line waits for.
    starting: Option<u64>,
    /// Whether a limit has been set on the rest of its own start.
    is_start_limited: bool,
    /// When the restarts that count against the limit were.
    restarts: VecDeque<Instant>,
}

impl SupervisorActor {
    pub(super) fn new(rules: Rules, saved: Arc<Mutex<Children>>) -> SupervisorActor {
        let mut children = mem::take(&mut *saved.lock());
        children.by_place.values_mut().for_each(|child| child.state = ChildState::Ready);
        let line = children.by_place.keys().copied().collect();
        let restarts = VecDeque::new();
        SupervisorActor {
            rules,
            children,
            saved,
            line,
            starting: None,
            is_start_limited: false,
            restarts,
        }
    }

    fn adopt(&mut self, child: Child, cx: &Context<Self>) {
        let Children { by_place, places, adopted } = &mut self.children;
        *adopted += 1;
        if by_place.len() >= self.rules.max_children {
            record_verdict(cx, child.core.site.id, "refuse", None);
            let refusal = cx.cell.site.complaint(Cause::Refused("too many children"));
            return child.core.signal(Signal::Close(Exit::Failed(refusal)));
        }
        places.insert(child.core.site.id, *adopted);
        by_place.insert(*adopted, child);
        self.line.insert(*adopted);
    }

    /// Ends a child for good.
    fn retire(&mut self, place: u64) {
        self.line.remove(&place);
        self.starting.take_if(|starting| *starting == place);
        if let Some(child) = self.children.by_place.remove(&place) {
            self.children.places.remove(&child.core.site.id);
            self.children.places.trim();
        }
    }

    /// Starts the next in line, if it is that one's turn.
    async fn advance(&mut self, cx: &Context<Self>) {
        while let (None, Some(&place)) = (self.starting, self.line.first()) {
            match self.children.by_place.get_mut(&place) {
                Some(child) if child.state == ChildState::BackingOff => break,
                Some(child) => {
                    self.starting = (child.go().await && self.rules.has_order()).then_some(place)
                }
                None => {}
            }
            self.line.remove(&place);
        }
        if cx.cell.core().phase() != Phase::Starting {
            return;
        }
        let awaited = self.starting.or(self.line.first().copied());
        match awaited.and_then(|place| self.children.by_place.get(&place)) {
            None => cx.cell.core().set_started(),
            Some(child) if child.is_late && !mem::replace(&mut self.is_start_limited, true) => {
                cx.after(start_limit(&child.core), Notice::SlowStart);
            }
            Some(_) => {}
        }
    }

    /// The one place that decides what follows the end of a run.
    async fn down(&mut self, run: u64, report: Arc<Crash>, cx: &Context<Self>) {
        let (rules, now, id) = (self.rules, cx.system().now(), report.id);
        let record = |verdict, delay| record_verdict(cx, id, verdict, delay);
        let Some((place, child)) = self.children.find(id, run, ChildState::Up) else { return };
        let is_closed = cx.system().observe_rare(Choice::Closed, Some(id), child.core.is_closed());
        if is_closed || !child.restart.follows(&report.exit) {
            record("retire", None);
            return self.retire(place);
        }
        let wait = rules.backoff.after(now - child.since, child.wait);
        (child.state, child.wait) = (ChildState::BackingOff, wait);
        let is_allowed = match rules.has_order() {
            true => rules.allow_restart(&mut self.restarts, now),
            false => rules.allow_restart(&mut child.restarts, now),
        };
        self.starting.take_if(|starting| *starting == place);
        if !is_allowed && !rules.has_order() {
            record("retire", None);
            return self.retire(place);
        } else if !is_allowed {
            record("escalate", None);
            return cx.cell.signal(Signal::Halt(Exit::Escalated(report)));
        }
        record("restart", Some(wait));
        let (site, actor, cause) = (&cx.cell.site, &*report.name, report.exit.word());
        site.tracer().warn(Warning::Restart {
            supervisor: &site.name,
            actor,
            id,
            cause,
            delay: wait,
        });

        match rules.strategy {
            Strategy::OneForOne | Strategy::Independent => {}
            Strategy::OneForAll => self.halt_from(0).await,
            Strategy::RestForOne => self.halt_from(place).await,
        }
        match wait.is_zero() {
            true => self.due(id, run).await,
            false => drop(cx.after(wait, Notice::Due { child: id, run })),
        }
    }

    async fn due(&mut self, id: Id, run: u64) {
        let is_alone = matches!(self.rules.strategy, Strategy::OneForOne | Strategy::Independent);
        if let Some((_, child)) = self.children.find(id, run, ChildState::BackingOff) {
            child.state = ChildState::Ready;
            if is_alone {
                child.go().await;
            }
        }
    }

    /// Ends the runs of the children from place `first` on, and puts them in line.
    async fn halt_from(&mut self, first: u64) {
        let places: Vec<u64> = self.children.by_place.range(first..).map(|(at, _)| *at).collect();
        for place in places.into_iter().rev() {
            let Some(child) = self.children.by_place.get_mut(&place) else { continue };
            self.line.insert(place);
            self.starting.take_if(|starting| *starting == place);
            if child.state == ChildState::Up {
                child.stop(Signal::Halt(Exit::Shutdown), 1).await;
                self.settle(place);
            }
        }
    }

    /// Ends the runs of all the children.
    async fn halt_all(&mut self) {
        if self.rules.has_order() {
            return self.halt_from(0).await;
        }
        let up = self.up();
        let children = up.iter().map(|place| &self.children.by_place[place]);
        join_all(children.map(|child| child.stop(Signal::Halt(Exit::Shutdown), up.len()))).await;
        up.into_iter().for_each(|place| self.settle(place));
    }

    /// The places of the children that have a run, last to first.
    fn up(&self) -> Vec<u64> {
        let children = self.children.by_place.iter().rev();
        children.filter(|(_, child)| child.state == ChildState::Up).map(|(at, _)| *at).collect()
    }

    /// The run of the child at `place` has ended by the supervisor's doing.
    fn settle(&mut self, place: u64) {
        let Some(child) = self.children.by_place.get_mut(&place) else { return };
        child.state = ChildState::Ready;
        if !child.is_to_restart() {
            self.retire(place);
        }
    }

    /// Lets each child finish its mail, and ends it for good.
    async fn drain_all(&mut self, own: &Core) {
        let has_crashed = own.exit().is_none_or(|exit| !exit.is_normal());
        let has_crashed = own.site.system.observe_rare(Choice::Crashed, None, has_crashed);
        let rules = self.rules;
        if !has_crashed && rules.has_order() {
            self.start_the_line().await;
        }
        let mut children: Vec<_> = self.children.by_place.values_mut().collect();
        let at_once = if rules.has_order() { 1 } else { children.len() };
        let end = async |child: &mut Child, older: &mut [&mut Child]| {
            match has_crashed {
                true => child.stop(Signal::Drain { for_shutdown: true }, at_once).await,
                false => child.drain(older, rules).await,
            }
            child.core.signal(Signal::Close(Exit::Shutdown));
            ended(&*child.core).await;
        };
        if !rules.has_order() {
            join_all(children.drain(..).map(|child| async { end(child, &mut []).await })).await;
        }
        while let Some(child) = children.pop() {
            end(child, &mut children).await;
        }
    }

    /// Mail may wait for children whose turn to start has not come, and their starts may need one
    /// before them that is waiting out its backoff.
    async fn start_the_line(&mut self) {
        let last = self.line.last().copied();
        for (&place, child) in &mut self.children.by_place {
            let is_due = match child.state {
                ChildState::Ready => true,
                ChildState::BackingOff => self.line.contains(&place) && Some(place) < last,
                ChildState::Up => false,
            };
            if is_due && child.go().await || self.starting == Some(place) {
                child.await_start().await;
            }
        }
    }

    /// Leaves no child running. The supervisor's own run does not end before that, even by a kill.
    async fn wind_down(&mut self, own: &Core) {
        own.note_wind_down();
        let gently = async {
            let is_closed =
                own.site.system.observe(Choice::Closed, Some(own.site.id), own.is_closed());
            if is_closed { self.drain_all(own).await } else { self.halt_all().await }
        };
        match Guarded::new(own, gently).await {
            Ok(()) => return,
            Err(broken) => broken.end_run(own),
        }
        let up = self.up();
        up.iter().for_each(|place| self.children.by_place[place].core.signal(Signal::Kill));
        for place in up {
            self.children.by_place[&place].core.at_rest().await;
            self.settle(place);
        }
    }
}

fn record_verdict(
    cx: &Context<SupervisorActor>,
    child: Id,
    verdict: &'static str,
    delay: Option<Duration>,
) {
    let delay_us = delay.map(|delay| u64::try_from(delay.as_micros()).unwrap_or(u64::MAX));
    cx.cell.site.record(|| Event::Verdict { child, verdict, delay_us, msg: None });
}

impl Actor for SupervisorActor {
    type Protocol = Notice;
    const IS_USERS: bool = false;

    async fn start(&mut self, cx: &mut Context<Self>) -> Result<(), BoxError> {
        self.advance(cx).await;
        Ok(())
    }
}

impl Handle<Notice> for SupervisorActor {
    async fn handle(&mut self, notice: Notice, cx: &mut Context<Self>) {
        match notice {
            Notice::Adopt(child) => self.adopt(*child, cx),
            Notice::Started { child, run } => {
                let started =
                    self.children.find(child, run, ChildState::Up).map(|(place, _)| place);
                self.starting.take_if(|starting| Some(*starting) == started);
            }
            Notice::Down { run, report } => self.down(run, report, cx).await,
            Notice::Due { child, run } => self.due(child, run).await,
            Notice::SlowStart if cx.cell.core().phase() == Phase::Starting => {
                cx.cell.core().set_started();
            }
            Notice::SlowStart => {}
            Notice::Gone { child } => {
                if let Some(&place) = self.children.places.get(&child) {
                    self.retire(place);
                }
            }
        }
        if !cx.system().observe_rare(Choice::Ending, None, cx.cell.core().exit().is_some()) {
            self.advance(cx).await;
        }
    }
}

impl Drop for SupervisorActor {
    fn drop(&mut self) {
        mem::swap(&mut *self.saved.lock(), &mut self.children);
    }
}

/// The kind of a supervisor.
#[derive(Debug)]
pub(super) enum Supervising {}

impl Serves<(), Supervising> for SupervisorActor {
    const KIND: Kind = Kind::Supervisor;
    const IS_PARENT: bool = true;

    async fn serve_all(runner: &mut Runner<SupervisorActor>) {
        <SupervisorActor as Serves<One<Returns>, Ordinary>>::serve_all(runner).await;
        if let Some(supervisor) = &mut runner.actor {
            supervisor.wind_down(runner.cx.cell.core()).await;
        }
    }
}
