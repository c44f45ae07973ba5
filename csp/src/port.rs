//! A guard's way to its channel, with the place where its value is.

#![expect(missing_debug_implementations, reason = "no other crate can name these")]

use std::sync::Arc;

use frontdesk_trace::Id;

use crate::channel::Channel;
use crate::claim::Claim;
use crate::line::{Party, Ticket, WaitMode};
use crate::site::{Role, Site};
use crate::sync::Mutex;

/// What came of bringing a guard to its channel.
pub enum Attempt {
    /// It has met a partner, and the value has moved.
    Met,
    /// It found nobody, and has left an offer.
    Listed(Ticket),
    /// It found nobody, and was only passing.
    Passed,
    /// Nobody can come.
    Closed,
    /// Another guard of its transaction has won.
    Preempted,
}

impl From<Option<Ticket>> for Attempt {
    #[inline]
    fn from(ticket: Option<Ticket>) -> Attempt {
        ticket.map_or(Attempt::Passed, Attempt::Listed)
    }
}

/// The steps of a guard that depend on the type of its value.
pub trait Port {
    fn place(&self) -> (&Site, Role);

    fn attempt(&mut self, party: Party<'_>, mode: WaitMode<'_>) -> Attempt;

    /// The attempt of a first scan. Says whether it met a partner.
    #[inline(never)]
    fn look(&mut self, party: Party<'_>) -> bool {
        matches!(self.attempt(party, WaitMode::Passing), Attempt::Met)
    }

    /// The attempt of a second scan, which adds to `tickets`. Says whether the claim is decided.
    #[inline(never)]
    fn offer(
        &mut self,
        party: Party<'_>,
        claim: &Arc<Claim>,
        tickets: &mut Vec<(usize, Ticket)>,
    ) -> bool {
        let attempt = self.attempt(party, WaitMode::Among(claim));
        if let Attempt::Listed(ticket) = attempt {
            tickets.push((party.guard, ticket));
        }
        matches!(attempt, Attempt::Met | Attempt::Preempted)
    }

    /// Takes the guard's offer back, and says whether it had met a partner. The input of a
    /// transaction that is `dropped` leaves what it got with the channel.
    fn withdraw(&mut self, ticket: Ticket, dropped: Option<Id>) -> bool;

    /// In a replay, puts in or takes out the value of `sender`. Says whether it was there.
    fn exchange(&mut self, sender: Id) -> bool;
}

pub struct Input<'a, T> {
    pub(crate) channel: &'a Channel<T>,
    /// It is here only within the poll that ends the transaction.
    pub(crate) value: Option<T>,
}

impl<T> Port for Input<'_, T> {
    fn place(&self) -> (&Site, Role) {
        (&self.channel.site, Role::Input)
    }

    #[inline(always)]
    fn attempt(&mut self, party: Party<'_>, mode: WaitMode<'_>) -> Attempt {
        self.channel.get(party, mode, &mut self.value)
    }

    #[inline(always)]
    fn withdraw(&mut self, ticket: Ticket, dropped: Option<Id>) -> bool {
        if let Some(txn) = dropped {
            return self.channel.abandon(ticket, txn);
        }
        self.value = self.channel.collect(ticket);
        self.value.is_some()
    }

    fn exchange(&mut self, sender: Id) -> bool {
        self.value = self.channel.in_transit.lock().remove(&sender);
        self.value.is_some()
    }
}

pub struct Output<'a, T, S> {
    pub(crate) channel: &'a Channel<T>,
    pub(crate) source: S,
}

impl<T, S: Source<T>> Port for Output<'_, T, S> {
    fn place(&self) -> (&Site, Role) {
        (&self.channel.site, Role::Output)
    }

    #[inline(always)]
    fn attempt(&mut self, party: Party<'_>, mode: WaitMode<'_>) -> Attempt {
        self.channel.put(party, mode, &mut self.source)
    }

    fn withdraw(&mut self, ticket: Ticket, _: Option<Id>) -> bool {
        self.channel.withdraw_output(ticket).map(|payload| self.source.restore(payload)).is_none()
    }

    fn exchange(&mut self, sender: Id) -> bool {
        let value = self.source.lend().open();
        let _same_id = self.channel.in_transit.lock().insert(sender, value);
        true
    }
}

/// A value that several output guards of one alternative offer. Only the winner's partner opens it.
pub(crate) type Shared<T> = Arc<Mutex<Option<T>>>;

/// The value in an output's offer.
pub enum Payload<T> {
    Own(T),
    Shared(Shared<T>),
}

impl<T> Payload<T> {
    pub(crate) fn open(self) -> T {
        #[cold]
        fn take<T>(shared: Shared<T>) -> T {
            shared.lock().take().expect("only one guard commits")
        }

        match self {
            Payload::Own(value) => value,
            Payload::Shared(shared) => take(shared),
        }
    }
}

/// Where an output's value is while it is not on offer.
pub trait Source<T> {
    fn lend(&mut self) -> Payload<T>;

    fn restore(&mut self, payload: Payload<T>);
}

impl<T> Source<T> for &mut Option<T> {
    fn lend(&mut self) -> Payload<T> {
        Payload::Own(self.take().expect("an output with an empty slot is disabled"))
    }

    fn restore(&mut self, payload: Payload<T>) {
        **self = Some(payload.open());
    }
}

impl<T> Source<T> for Shared<T> {
    fn lend(&mut self) -> Payload<T> {
        Payload::Shared(self.clone())
    }

    fn restore(&mut self, _: Payload<T>) {}
}
