//! A bound on requests, with a fair line of senders who wait for a place.
//!
//! It has no lock of its own: an actor or an encasing keeps it under the lock that it takes
//! anyway. A place that comes free is reserved for the first sender in line, who still holds its
//! message. So a send that is cancelled was not delivered. A waker is the user's code, so none is
//! woken or dropped here.

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::task::Waker;

use crate::complaint::wake;

/// A sender's place in line.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Clone, Copy)]
pub struct Ticket(NonZeroU64);

impl Ticket {
    /// The one that is given out after `count` others.
    pub(crate) fn after(count: u64) -> Ticket {
        Ticket(NonZeroU64::MIN.saturating_add(count))
    }

    /// The [number](Bound::numbered) of the bound that gave it.
    pub fn bound(self) -> u16 {
        (self.0.get() >> 48) as u16
    }
}

/// What a sender does if there is no room.
#[derive(Debug)]
pub enum SendMode<'a> {
    /// Takes a ticket, and waits in line.
    Wait(&'a mut Option<Ticket>, &'a Waker),
    /// It has a ticket. If it still has to wait, this waker changes places with its last.
    Again(&'a mut Option<Ticket>, &'a mut Waker),
    /// Goes away.
    Try,
    /// Comes in anyway, as continuations and relays do: they cannot wait.
    Force,
}

impl SendMode<'_> {
    /// The same for a line further in, where one who waits gets `ticket`.
    pub(crate) fn with_ticket<'a>(&'a self, ticket: &'a mut Option<Ticket>) -> SendMode<'a> {
        match self {
            SendMode::Wait(_, waker) => SendMode::Wait(ticket, waker),
            SendMode::Again(_, waker) => SendMode::Wait(ticket, waker),
            SendMode::Try => SendMode::Try,
            SendMode::Force => SendMode::Force,
        }
    }
}

/// What is left to do, after unlocking, about a sender that has left the line.
#[derive(Debug)]
#[must_use]
pub struct Abandoned {
    _own: Option<Waker>,
    /// Who gets the place that it had reserved.
    next: Option<Waker>,
}

impl Abandoned {
    /// Drops its waker, and wakes whoever has its place.
    pub fn finish(self) {
        self.next.into_iter().for_each(wake);
    }
}

/// The bound and the line. While anyone is in line, `used` is at least `capacity`.
#[derive(Debug)]
pub struct Bound {
    capacity: usize,
    /// Places taken or reserved.
    used: usize,
    /// Boxed, because most bounds are never reached.
    line: Option<Box<Line>>,
}

#[derive(Debug, Default)]
struct Line {
    tickets: u64,
    /// A ticket that was given out and is not here has a place reserved.
    senders: BTreeMap<Ticket, Waker>,
}

impl Bound {
    /// One with no place taken.
    pub fn new(capacity: usize) -> Bound {
        Bound { capacity, used: 0, line: None }
    }

    /// The same, for one of several behind an address.
    pub fn numbered(capacity: usize, number: u16) -> Bound {
        let line = Line { tickets: u64::from(number) << 48, senders: BTreeMap::new() };
        Bound { capacity, used: 0, line: Some(Box::new(line)) }
    }

    /// Takes a place, if the sender may come in.
    #[inline]
    pub fn admit(&mut self, mode: SendMode<'_>) -> bool {
        match mode {
            SendMode::Wait(ticket, waker) if self.used >= self.capacity => {
                *ticket = Some(self.join_line(waker));
                false
            }
            SendMode::Again(ticket, waker) => self.wait_on(ticket, waker),
            SendMode::Try if self.used >= self.capacity => false,
            _ => {
                self.used += 1;
                true
            }
        }
    }

    fn join_line(&mut self, waker: &Waker) -> Ticket {
        let Line { tickets, senders } = &mut **self.line.get_or_insert_default();
        let ticket = Ticket::after(*tickets);
        *tickets += 1;
        senders.insert(ticket, waker.clone());
        ticket
    }

    fn wait_on(&mut self, ticket: &mut Option<Ticket>, waker: &mut Waker) -> bool {
        match self.line.as_mut().zip(*ticket).and_then(|(line, at)| line.senders.get_mut(&at)) {
            Some(waiting) => std::mem::swap(waiting, waker),
            None => *ticket = None,
        }
        ticket.is_none()
    }

    /// Frees a place, and returns the sender to wake for it.
    #[inline]
    #[must_use]
    pub fn release(&mut self) -> Option<Waker> {
        if self.waiting() == 0 || self.used > self.capacity {
            self.used -= 1;
            return None;
        }
        self.line.as_mut()?.senders.pop_first().map(|(_, waker)| waker)
    }

    /// Takes a sender out of line.
    pub fn leave(&mut self, ticket: Ticket) -> Abandoned {
        let own = self.line.as_mut().and_then(|line| line.senders.remove(&ticket));
        Abandoned { next: if own.is_none() { self.release() } else { None }, _own: own }
    }

    /// Lets the whole line go, to be turned away.
    pub fn dismiss(&mut self) -> impl Iterator<Item = Waker> + use<> {
        // Each is counted as a reservation, which its sender gives back with its ticket.
        self.used += self.waiting();
        self.line
            .as_mut()
            .map(|line| std::mem::take(&mut line.senders))
            .unwrap_or_default()
            .into_values()
    }

    /// Takes `count` places, whether or not there are any.
    pub fn force(&mut self, count: usize) {
        self.used += count;
    }

    pub(crate) fn capacity(&self) -> usize {
        self.capacity
    }

    /// Whether no place is taken or reserved.
    pub(crate) fn is_unused(&self) -> bool {
        self.used == 0
    }

    /// How many senders are in line.
    #[inline]
    pub(crate) fn waiting(&self) -> usize {
        self.line.as_ref().map_or(0, |line| line.senders.len())
    }
}
