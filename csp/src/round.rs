//! One round of an alternative: its two scans, and its wait. [`claim`](crate::claim) says why they
//! are right.

use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use frontdesk_runtime::System;
use frontdesk_runtime::plumbing::{
    Injection, Minted, SystemExt, impl_debug, poll_turn, report, spend_turn,
};
use frontdesk_trace::Id;
use frontdesk_trace::plumbing::IdExt;
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep, sleep_until};

use crate::Alternative;
use crate::claim::Claim;
use crate::guard::{Kind, List, Local};
use crate::line::{Party, Ticket};
use crate::site::Role;
use crate::steered::Ending;
use crate::transaction::{Finish, Stage, Transaction};

/// Only the guards that take many channels make a round with more, and those allocate anyway.
const KEPT_TICKETS: usize = 256;

/// The future of [`Guards`](crate::Guards), which says what it gives and what dropping it does.
#[must_use = "nothing is sent or received unless this is awaited"]
pub struct Round<'a, R, L: List<R>> {
    alternative: &'a mut Alternative,
    txn: Transaction,
    list: L,
    output: PhantomData<fn() -> R>,
}

/// What only a round that waits needs. Its alternative keeps this for the next.
pub(crate) struct Waiter {
    claim: Arc<Claim>,
    /// Its offers, with their guards.
    tickets: Vec<(usize, Ticket)>,
    /// The earliest timeout or deadline, and its guard.
    timer: Option<(Pin<Box<Sleep>>, usize)>,
}

/// The winner, or `None` if no partner is left.
type Verdict = Option<usize>;

// The guards are only ever moved, never pinned.
impl<R, L: List<R>> Unpin for Round<'_, R, L> {}

fn each<R>(list: &impl List<R>) -> impl Iterator<Item = Kind<'_>> {
    (0..list.count()).map(|guard| list.kind(guard))
}

#[cold]
fn kinds<R>(list: &impl List<R>) -> Vec<Kind<'_>> {
    each(list).collect()
}

/// Whether there are guards on channels and all those have closed, or one that is essential has.
fn is_disconnected<R>(list: &impl List<R>) -> bool {
    let mut closed = each(list).filter_map(|kind| match kind {
        Kind::Io(site, role) => Some(site.is_closed(role)),
        _ => None,
    });
    list.has_lost_essential() || closed.next() == Some(true) && closed.all(|is_closed| is_closed)
}

/// Whether the round ends without a winner, if its first scan finds none.
fn is_closed<R>(list: &impl List<R>) -> bool {
    is_disconnected(list) || each(list).all(|kind| matches!(kind, Kind::Disabled))
}

fn timer<R>(list: &impl List<R>) -> Option<(Pin<Box<Sleep>>, usize)> {
    let dues = each(list).enumerate().filter_map(|(guard, kind)| match kind {
        Kind::Local(Local::Deadline(deadline)) => Some((deadline, guard)),
        Kind::Local(Local::Timeout(limit)) => Some((Instant::now().checked_add(limit)?, guard)),
        _ => None,
    });
    dues.min().map(|(due, guard)| (Box::pin(sleep_until(due)), guard))
}

/// A timer that is due says so only while the task has some budget left.
fn is_due(sleep: Pin<&mut Sleep>, cx: &mut Context<'_>) -> bool {
    Pin::new(&mut unconstrained(sleep)).poll(cx).is_ready()
}

impl<'a, R, L: List<R>> Round<'a, R, L> {
    pub(crate) fn new(alternative: &'a mut Alternative, id: Minted, list: L) -> Self {
        Round { alternative, txn: Transaction::new(id), list, output: PhantomData }
    }

    /// Whether it has events, or may be steered. Without channels, that is up to its system.
    #[inline(always)]
    fn is_watched(&self) -> bool {
        let (is_in_a_system, mut has_channels) = (self.txn.is_in_a_system(), false);
        for kind in each(&self.list) {
            match kind {
                Kind::Io(site, _) if site.is_watched(is_in_a_system) => return true,
                Kind::Io(..) => has_channels = true,
                _ => {}
            }
        }
        is_in_a_system && !has_channels
    }

    /// The numbers of the guards, in the order of this round's scans.
    fn rotation(&self) -> impl Iterator<Item = usize> + use<R, L> {
        let count = self.list.count();
        // An id is the same in every run of a seed. Its lowest bit is not random.
        let any = || (self.txn.id().bits() >> 1) as usize % count.max(1);
        let mut next = self.alternative.next.unwrap_or_else(any);
        (0..count).map(move |_| {
            let guard = if next < count { next } else { 0 };
            next = guard + 1;
            guard
        })
    }

    /// The first scan.
    #[inline(always)]
    fn look(&mut self) -> Option<usize> {
        self.rotation().find(|&guard| match self.list.kind(guard) {
            Kind::Io(site, role) => {
                let party = Party { txn: &self.txn.minted, guard };
                site.may_have_partner(role)
                    && self.list.port(guard).is_some_and(|port| port.look(party))
            }
            Kind::Local(Local::Boolean) => true,
            Kind::Local(Local::Deadline(deadline)) => {
                deadline <= Instant::now() && !is_disconnected(&self.list)
            }
            Kind::Disabled | Kind::Local(Local::Timeout(_) | Local::Default) => false,
        })
    }

    #[inline(always)]
    fn start(&mut self, cx: &mut Context<'_>) -> Poll<Verdict> {
        let verdict = match if self.list.has_lost_essential() { None } else { self.look() } {
            None => ready!(self.begin_to_wait(cx)),
            winner => winner,
        };
        spend_turn(cx);
        Poll::Ready(verdict)
    }

    #[inline(never)]
    fn begin_to_wait(&mut self, cx: &mut Context<'_>) -> Poll<Verdict> {
        if is_closed(&self.list) {
            return Poll::Ready(None);
        }
        match each(&self.list).position(|kind| matches!(kind, Kind::Local(Local::Default))) {
            None => {}
            default => return Poll::Ready(default),
        }
        self.offer();
        self.resume(cx)
    }

    /// The second scan, which leaves an offer wherever it finds no partner.
    fn offer(&mut self) {
        let rotation = self.rotation();
        // A round that was leaked has left its offers, which must not win for this one.
        self.alternative
            .waiter
            .take_if(|waiter| !waiter.tickets.is_empty() || waiter.timer.is_some())
            .inspect(|old| _ = old.claim.retire());
        let waiter = self.alternative.waiter.get_or_insert_with(|| {
            Box::new(Waiter { claim: Arc::new(Claim::new()), tickets: Vec::new(), timer: None })
        });
        waiter.claim.arm();
        if self.list.count() > KEPT_TICKETS {
            waiter.tickets.reserve(self.list.count());
        }
        if let timer @ Some(_) = timer(&self.list) {
            waiter.timer = timer;
        }
        for guard in rotation {
            let is_enabled = matches!(self.list.kind(guard), Kind::Io(..));
            let Some(port) = self.list.port(guard).filter(|_| is_enabled) else { continue };
            if port.offer(
                Party { txn: &self.txn.minted, guard },
                &waiter.claim,
                &mut waiter.tickets,
            ) {
                break;
            }
        }
    }

    #[inline(never)]
    fn resume(&mut self, cx: &mut Context<'_>) -> Poll<Verdict> {
        let Waiter { claim, timer, .. } =
            self.alternative.waiter.as_deref_mut().expect("it has made its offers");
        // A simulation may shorten a wait. A deadline is a time, which its arm can see.
        let is_injected = |guard| {
            matches!(self.list.kind(guard), Kind::Local(Local::Timeout(_)))
                && System::current().is_some_and(|system| system.injects(Injection::Cancellation))
        };
        let verdict = if let Some(winner) = claim.winner().or_else(|| claim.listen(cx.waker())) {
            Some(winner)
        } else if is_disconnected(&self.list) {
            claim.retire()
        } else if let Some((sleep, guard)) = timer
            && (is_due(sleep.as_mut(), cx) || self.txn.has_events() && is_injected(*guard))
        {
            claim.retire().or(Some(*guard))
        } else {
            report(|| self.txn.fact(&kinds(&self.list)));
            return Poll::Pending;
        };
        self.withdraw(verdict, None);
        Poll::Ready(verdict)
    }

    /// Takes back the offers of a round whose claim is decided.
    #[inline(always)]
    fn withdraw(&mut self, winner: Verdict, dropped: Option<Id>) {
        let Some(waiter) = &mut self.alternative.waiter else { return };
        for &(guard, ticket) in &waiter.tickets {
            // A sender that found a losing input has cleared it away.
            let is_gone = winner != Some(guard)
                && matches!(self.list.kind(guard), Kind::Io(site, Role::Input) if site.front(Role::Input).has_passed(ticket));
            if let Some(port) = self.list.port(guard).filter(|_| !is_gone) {
                port.withdraw(ticket, dropped);
            }
        }
        waiter.tickets.clear();
        if waiter.tickets.capacity() > KEPT_TICKETS {
            waiter.tickets = Vec::new();
        }
        if waiter.timer.is_some() {
            waiter.timer = None;
        }
    }

    /// The same steps, with events and steering around them.
    #[cold]
    #[inline(never)]
    fn poll_watched(&mut self, cx: &mut Context<'_>) -> Poll<Verdict> {
        let is_fresh = self.txn.stage == Stage::Fresh;
        if is_fresh {
            ready!(self.txn.yield_once(poll_turn(cx)));
            let output = ready!(self.txn.poll_open(&kinds(&self.list), Some(cx)));
            self.exchange(output, Some(self.txn.id()));
        }
        let verdict = match self.txn.stage {
            Stage::Over => panic!("a future was polled after it completed"),
            Stage::Replayed => {
                let is_true = |kind| matches!(kind, Kind::Local(Local::Boolean));
                let is_closed = || {
                    self.list.has_lost_essential()
                        || is_closed(&self.list) && !each(&self.list).any(is_true)
                };
                let Ending { winner, sender } =
                    ready!(self.txn.poll_recorded(&kinds(&self.list), &is_closed, cx));
                self.exchange(winner, sender);
                winner
            }
            _ if is_fresh => ready!(self.start(cx)),
            _ => ready!(self.resume(cx)),
        };
        self.txn.conclude(&kinds(&self.list), verdict, Finish::Awaited);
        Poll::Ready(verdict)
    }

    fn exchange(&mut self, guard: Option<usize>, sender: Option<Id>) {
        if let Some((port, sender)) = guard.and_then(|guard| self.list.port(guard)).zip(sender) {
            port.exchange(sender);
        }
    }

    #[cold]
    #[inline(never)]
    fn cancel(&mut self) {
        let mut winner = None;
        if let (Stage::Quiet | Stage::Traced, Some(waiter)) =
            (self.txn.stage, &self.alternative.waiter)
        {
            winner = waiter.claim.retire();
            self.withdraw(winner, Some(self.txn.id()));
        }
        if self.txn.has_events() {
            self.txn.conclude(&kinds(&self.list), winner, Finish::Dropped);
        }
    }
}

impl<R, L: List<R>> Future for Round<'_, R, L> {
    type Output = Option<R>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<R>> {
        let this = self.get_mut();
        let winner = ready!(if this.txn.stage == Stage::Fresh && !this.is_watched() {
            ready!(this.txn.yield_once(poll_turn(cx)));
            this.txn.stage = Stage::Quiet;
            this.start(cx)
        } else if this.txn.stage == Stage::Quiet {
            this.resume(cx)
        } else {
            this.poll_watched(cx)
        });
        this.txn.stage = Stage::Over;
        let Some(guard) = winner else { return Poll::Ready(None) };
        this.alternative.next = Some(guard + 1);
        Poll::Ready(Some(this.list.run(guard)))
    }
}

impl<R, L: List<R>> Drop for Round<'_, R, L> {
    fn drop(&mut self) {
        if self.txn.stage != Stage::Over {
            self.cancel();
        }
    }
}

impl_debug!([R, L: List<R>] Round<'_, R, L>, |_| { .. });
