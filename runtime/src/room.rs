//! A bound on requests, with a fair line of senders who wait for a place.
//!
//! It has no lock of its own: a mailbox or an encasing keeps it under the lock that it takes
//! anyway. A place that comes free is reserved for the first sender in line, who still holds its
//! message. So a send that is cancelled was not delivered.

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::task::Waker;

/// A sender's place in line.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Clone, Copy)]
pub struct Ticket(NonZeroU64);

/// What a sender does if there is no room.
#[derive(Debug)]
pub enum Knock<'a> {
    /// Waits in line, and knocks again with the same ticket when woken.
    Wait(&'a mut Option<Ticket>, &'a Waker),
    /// Goes away.
    Try,
    /// Comes in anyway, as continuations and relays do: they cannot wait.
    Force,
}

/// The bound and the line. While anyone is in line, `used` is at least `capacity`.
#[derive(Debug)]
pub struct Room {
    capacity: usize,
    /// Places taken or reserved.
    used: usize,
    /// Boxed, because most rooms never fill.
    line: Option<Box<Line>>,
}

#[derive(Debug, Default)]
struct Line {
    tickets: u64,
    /// A ticket that was given out and is not here has a place reserved.
    senders: BTreeMap<Ticket, Waker>,
}

impl Room {
    /// An empty room.
    #[inline]
    pub fn new(capacity: usize) -> Room {
        Room { capacity, used: 0, line: None }
    }

    /// Takes a place, if the sender may come in.
    #[inline]
    pub fn admit(&mut self, knock: Knock<'_>) -> bool {
        match knock {
            Knock::Wait(ticket, waker) if ticket.is_some() || self.used >= self.capacity => {
                self.wait(ticket, waker)
            }
            Knock::Try if self.used >= self.capacity => false,
            _ => {
                self.used += 1;
                true
            }
        }
    }

    fn wait(&mut self, ticket: &mut Option<Ticket>, waker: &Waker) -> bool {
        let Line { tickets, senders } = &mut **self.line.get_or_insert_default();
        match ticket.map(|ticket| senders.get_mut(&ticket)) {
            None => {
                let next = Ticket(NonZeroU64::MIN.saturating_add(*tickets));
                *tickets += 1;
                senders.insert(*ticket.insert(next), waker.clone());
            }
            Some(Some(waiting)) => waiting.clone_from(waker),
            Some(None) => *ticket = None,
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

    /// Takes a sender out of line, and returns the sender to wake if it had a place reserved.
    #[must_use]
    pub fn abandon(&mut self, ticket: Ticket) -> Option<Waker> {
        match self.line.as_mut()?.senders.remove(&ticket) {
            Some(_) => None,
            None => self.release(),
        }
    }

    /// Lets the whole line go, to find the door closed.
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

    /// How many senders are in line.
    #[inline]
    pub(crate) fn waiting(&self) -> usize {
        self.line.as_ref().map_or(0, |line| line.senders.len())
    }
}
