//! A transaction with one guard: a plain send or receive.
//!
//! It takes the steps of a [round](crate::round), but needs no claim and only one scan.

use std::task::{Context, Poll, ready};

use frontdesk_runtime::plumbing::{Fact, Minted, report, take_turn};

use crate::channel::Channel;
use crate::guard::{Kind, Local};
use crate::line::{Party, Ticket, WaitMode};
use crate::port::{Attempt, Port};
use crate::site::Role;
use crate::steered::Ending;
use crate::transaction::{Finish, Stage, Transaction};

pub(crate) struct Lone {
    pub(crate) txn: Transaction,
    ticket: Ticket,
}

/// Only a transaction that will end at once counts against tokio's budget. One that waits lets other
/// tasks run anyway.
#[inline(always)]
fn poll_budget(port: &impl Port, cx: &mut Context<'_>) -> Poll<()> {
    let (site, role) = port.place();
    if site.may_have_partner(role) || site.is_closed(role) {
        take_turn(cx)
    } else {
        Poll::Ready(())
    }
}

impl Lone {
    #[inline(always)]
    pub(crate) fn new(id: Minted) -> Lone {
        Lone { txn: Transaction::new(id), ticket: Ticket::VOID }
    }

    /// Gives whether it met a partner. If not, the channel has closed.
    #[inline(always)]
    pub(crate) fn poll<T>(
        &mut self,
        channel: &Channel<T>,
        port: &mut impl Port,
        cx: &mut Context<'_>,
    ) -> Poll<bool> {
        let poll = if self.txn.stage == Stage::Quiet {
            self.resume(channel, port, cx)
        } else if self.txn.stage == Stage::Fresh
            && !channel.site.is_watched(self.txn.is_in_a_system())
        {
            ready!(self.txn.yield_once(poll_budget(port, cx)));
            self.txn.stage = Stage::Quiet;
            self.start(port, cx)
        } else {
            self.poll_watched(channel, port, cx)
        };
        match poll {
            Poll::Ready(_) => self.txn.stage = Stage::Over,
            Poll::Pending => report(|| self.fact(channel, port.place().1)),
        }
        poll
    }

    #[inline(always)]
    fn start(&mut self, port: &mut impl Port, cx: &mut Context<'_>) -> Poll<bool> {
        match port.attempt(Party { txn: &self.txn.minted, guard: 0 }, WaitMode::Lone(cx.waker())) {
            Attempt::Listed(ticket) => {
                self.ticket = ticket;
                Poll::Pending
            }
            attempt => Poll::Ready(matches!(attempt, Attempt::Met)),
        }
    }

    #[inline(always)]
    fn resume<T>(
        &self,
        channel: &Channel<T>,
        port: &mut impl Port,
        cx: &Context<'_>,
    ) -> Poll<bool> {
        let role = port.place().1;
        if !channel.site.front(role).has_passed(self.ticket) {
            if channel.listen(role, self.ticket, cx.waker()) {
                return Poll::Pending;
            }
        } else if role == Role::Output {
            // Only its partner takes a lone output out of its line.
            return Poll::Ready(true);
        }
        Poll::Ready(port.withdraw(self.ticket, None))
    }

    /// The same steps, with events and steering around them.
    #[cold]
    #[inline(never)]
    fn poll_watched<T>(
        &mut self,
        channel: &Channel<T>,
        port: &mut impl Port,
        cx: &mut Context<'_>,
    ) -> Poll<bool> {
        let (guards, is_fresh) =
            ([Kind::Io(&channel.site, port.place().1)], self.txn.stage == Stage::Fresh);
        if is_fresh {
            ready!(self.txn.yield_once(poll_budget(port, cx)));
            if ready!(self.txn.poll_open(&guards, Some(cx))).is_some() {
                port.exchange(self.txn.id());
            }
        }
        let has_met = match self.txn.stage {
            Stage::Over => panic!("a future was polled after it completed"),
            Stage::Replayed => {
                let is_closed = || channel.site.is_closed(port.place().1);
                let Ending { winner, sender } =
                    ready!(self.txn.poll_recorded(&guards, &is_closed, cx));
                winner.is_some() && sender.is_none_or(|sender| port.exchange(sender))
            }
            _ if is_fresh => ready!(self.start(port, cx)),
            _ => ready!(self.resume(channel, port, cx)),
        };
        self.txn.conclude(&guards, has_met.then_some(0), Finish::Awaited);
        Poll::Ready(has_met)
    }

    #[cold]
    fn fact<T>(&self, channel: &Channel<T>, role: Role) -> Fact {
        self.txn.fact(&[Kind::Io(&channel.site, role)])
    }

    /// The whole of a transaction that does not wait. In its events it has a default as guard 1.
    ///
    /// Gives whether the channel is open. If it is, the port shows whether a value has passed.
    pub(crate) fn try_now<T>(id: Minted, channel: &Channel<T>, port: &mut impl Port) -> bool {
        let guards = [Kind::Io(&channel.site, port.place().1), Kind::Local(Local::Default)];
        let mut txn = Transaction::new(id);
        if channel.site.is_watched(txn.is_in_a_system())
            && let Poll::Ready(Some(_)) = txn.poll_open(&guards, None)
        {
            port.exchange(txn.id());
        }
        let winner = match txn.stage {
            Stage::Replayed => txn.recorded_now(&guards, port),
            _ => match port.attempt(Party { txn: &id, guard: 0 }, WaitMode::Passing) {
                Attempt::Met => Some(0),
                Attempt::Closed => None,
                _ => Some(1),
            },
        };
        if txn.has_events() {
            txn.conclude(&guards, winner, Finish::AtOnce);
        }
        winner.is_some()
    }

    /// Whether its owner has to [`cancel`](Self::cancel) it when that is dropped.
    pub(crate) fn is_under_way(&self) -> bool {
        !matches!(self.txn.stage, Stage::Fresh | Stage::Over)
    }

    #[cold]
    pub(crate) fn cancel(&self, port: &mut dyn Port) {
        let has_met =
            self.txn.stage != Stage::Replayed && port.withdraw(self.ticket, Some(self.txn.id()));
        if self.txn.has_events() {
            let (site, role) = port.place();
            self.txn.conclude(&[Kind::Io(site, role)], has_met.then_some(0), Finish::Dropped);
        }
    }
}
