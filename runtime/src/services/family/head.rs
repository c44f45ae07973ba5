//! The actor that stands for a family. It takes no messages, and carries out one verdict after another.
//!
//! It never waits for a member, so a slow key holds up no other. Each verdict is an event, and a replay takes them from
//! its log in place of the plan.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

use frontdesk_trace::{Event, Id, Kind};
use tokio::time::{Sleep, sleep_until};

use super::{Key, Launch, Member, Mode, Next, Shared};
use crate::activity::take_turn;
use crate::actor::{Actor, Runner, Serves};
use crate::complaint::Cause;
use crate::life::{Exit, Life, Signal};
use crate::message::Protocol;
use crate::steer::{Change, Choice, Recorded, Step};
use crate::util::impl_clone;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    Activate,
    /// Unless it is busy.
    Passivate,
    /// Ends a member that rests, unless it has mail.
    Retire,
    Refuse,
    Drain,
    Close,
    Halt,
    /// These two interrupt a member that is busy, and halt any other. The first is for one that awaits a restart.
    Unblock,
    Interrupt,
    Kill,
    /// These two are about the head. It has no members left, and no more can come.
    RunOut,
    /// Its run may end.
    Finish,
}

/// The words in a log, in the same order.
const VERDICTS: [(Verdict, &str); 12] = [
    (Verdict::Activate, "activate"),
    (Verdict::Passivate, "passivate"),
    (Verdict::Retire, "retire"),
    (Verdict::Refuse, "refuse"),
    (Verdict::Drain, "drain"),
    (Verdict::Close, "close"),
    (Verdict::Halt, "halt"),
    (Verdict::Unblock, "unblock"),
    (Verdict::Interrupt, "interrupt"),
    (Verdict::Kill, "kill"),
    (Verdict::RunOut, "run-out"),
    (Verdict::Finish, "finish"),
];

/// A verdict, whom it is about unless that is the head, and in a member's first the message that it was made for.
type Ruling<K, P> = (Verdict, Option<Arc<Member<K, P>>>, Option<Id>);

pub(super) struct Head<K, P: Protocol> {
    pub(super) family: Arc<Shared<K, P>>,
    pub(super) launch: Launch<K, P>,
}

impl_clone!([K, P: Protocol] Head<K, P>, family, launch);

impl<K: Key, P: Protocol> Actor for Head<K, P> {
    type Protocol = P;
    const IS_USERS: bool = false;
}

/// The kind of a family's head.
#[derive(Debug)]
pub(super) enum Heading {}

impl<K: Key, P: Protocol> Serves<(), Heading> for Head<K, P> {
    const KIND: Kind = Kind::Family;

    async fn serve_all(runner: &mut Runner<Self>) {
        if let Some(head) = &runner.actor {
            head.run().await;
        }
    }
}

impl<K: Key, P: Protocol> Head<K, P> {
    /// Ends the members that are left after its last run, or that it never had a run for.
    pub(super) fn last_act(self) -> impl Future<Output = ()> + Send {
        let head = scopeguard::guard(self, |head| head.family.dissolve());
        async move {
            head.family.head.core().attach().await;
            head.run().await;
            head.family.head.core().await_change(Change::Stop).await;
        }
    }

    /// Until its run is to end, and no member has one.
    async fn run(&self) {
        let (mut timer, own) = (pin!(None), self.family.head.core());
        loop {
            let (verdict, member, msg) = poll_fn(|cx| self.poll_next(timer.as_mut(), cx)).await;
            let child = member.as_ref().map_or(own.site.id, |member| member.id());
            let record = |verdict: Verdict| {
                let verdict = VERDICTS[verdict as usize].1;
                own.site.record(|| Event::Verdict { child, verdict, delay_us: None, msg });
            };
            let Some(member) = member else {
                record(verdict);
                match verdict {
                    Verdict::RunOut => own.signal(Signal::RunOut),
                    _ => return,
                }
                continue;
            };
            let is_done = self.carry_out(verdict, &member, record).await;
            if own.site.system.script().is_none() {
                self.family.plan.0.lock().settle(verdict, &member, !is_done);
            }
        }
    }

    async fn carry_out(
        &self,
        verdict: Verdict,
        member: &Arc<Member<K, P>>,
        record: impl Fn(Verdict),
    ) -> bool {
        let (family, actor) = (&self.family, member.core());
        match verdict {
            Verdict::Passivate => {
                return actor.passivate_if(|| member.is_free(), || record(verdict));
            }
            Verdict::Retire => return actor.retire(|| record(verdict)),
            Verdict::Unblock | Verdict::Interrupt if actor.spare(|| record(Verdict::Halt)) => {
                return true;
            }
            _ => record(verdict),
        }
        if !member.has_task() {
            (self.launch)(member);
            if actor.site.system.script().is_none() {
                family.plan.0.lock().launched();
            }
        }
        actor.signal(match verdict {
            Verdict::Activate => {
                family.activations.fetch_add(1, Relaxed);
                family.head.core().term().into_iter().for_each(|term| actor.limit_to(term));
                return actor.go().await.is_some();
            }
            Verdict::Refuse => {
                let refusal = Cause::Refused("too many keys are busy");
                Signal::Close(Exit::Failed(family.head.site.complaint(refusal)))
            }
            Verdict::Drain => Signal::Drain { for_shutdown: true },
            Verdict::Close => {
                // The mail of a family that its supervisor has refused is to say so.
                let head = family.head.state();
                // A replay may come to this verdict before the head has its signal.
                let is_past_term = matches!(head.exit(), Some(Exit::TermEnded));
                let is_past_term =
                    actor.site.system.observe_rare(Choice::PastTerm, None, is_past_term);
                Signal::Close(match head.exit() {
                    Some(exit @ Exit::Failed(_)) if !head.has_started() => exit.clone(),
                    _ if is_past_term => Exit::TermEnded,
                    _ => Exit::Shutdown,
                })
            }
            Verdict::Unblock => Signal::Interrupt(Exit::Shutdown),
            Verdict::Interrupt => Signal::Interrupt(Exit::Overdue),
            Verdict::Kill => Signal::Kill,
            _ => Signal::Halt(Exit::Shutdown),
        });
        true
    }

    fn poll_next(
        &self,
        mut timer: Pin<&mut Option<Sleep>>,
        cx: &mut Context<'_>,
    ) -> Poll<Ruling<K, P>> {
        let (family, own, mut recorded) = (&self.family, self.family.head.core(), None);
        let recall = &mut |verdict: Recorded<'_>| {
            recorded = self.recall(verdict);
            recorded.is_some()
        };
        ready!(own.site.system.poll_step(Step::Verdict(recall), cx));
        if let Some(ruling) = recorded {
            return Poll::Ready(ruling);
        }
        loop {
            ready!(take_turn(cx));
            let (life, may_end) = own.listen();
            let next = family.plan.0.lock().next(family, Mode::of(&life, may_end));
            match next {
                Next::Verdict(verdict, member) => {
                    let msg = member.as_ref().filter(|it| !it.has_task()).map(|it| it.first);
                    return Poll::Ready((verdict, member, msg));
                }
                Next::Again => {}
                Next::Wait(deadline) => {
                    if timer.as_ref().as_pin_ref().map(|timer| timer.deadline()) != deadline {
                        timer.set(deadline.map(sleep_until));
                    }
                    ready!(
                        timer.as_mut().as_pin_mut().map_or(Poll::Pending, |timer| timer.poll(cx))
                    );
                    timer.set(None);
                }
            }
        }
    }

    /// A recorded verdict, once it can be carried out. The table then has each key's last member to be activated.
    fn recall(&self, recorded: Recorded<'_>) -> Option<Ruling<K, P>> {
        let Recorded { child, msg, skips_lost_causes, .. } = recorded;
        let (verdict, _) = VERDICTS.into_iter().find(|(_, word)| *word == recorded.verdict)?;
        let family = &self.family;
        if child == family.head.site.id {
            let is_ready = skips_lost_causes || family.table.all().iter().all(|it| it.is_at_rest());
            return is_ready.then_some((verdict, None, msg));
        }
        let member = family.recalled(child)?;
        if verdict == Verdict::Activate {
            let last = family.table.find(member.hash, &member.key);
            if last.as_ref().is_some_and(|last| !last.is_at_rest()) && !skips_lost_causes {
                return None;
            }
            family.table.lock(member.hash).replace(last.as_ref(), member.clone());
        }
        Some((verdict, Some(member), msg))
    }
}
