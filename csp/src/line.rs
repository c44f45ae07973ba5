//! The offers that wait on one side of a channel, in order of arrival.
//!
//! They are a linked list in a vector. An offer is filled and emptied in place, field by field:
//! moving one whole, as a slab does, stalls on the stores that have just made it.

#![expect(missing_debug_implementations, reason = "no other crate can name these")]

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::Waker;

use frontdesk_runtime::plumbing::Minted;

use crate::claim::{Candidate, Claim, Commit};
use crate::sync::AtomicU64;

/// The serial of the first in a line that is empty.
const NOBODY: u64 = u64::MAX;
/// The key of no offer.
const END: usize = usize::MAX;

/// One guard of one transaction.
#[derive(Clone, Copy)]
pub struct Party<'a> {
    /// It has only just been written. A copy before the channel is locked would stall on that.
    pub(crate) txn: &'a Minted,
    pub(crate) guard: usize,
}

/// What a transaction that comes to a channel does if it finds no partner.
#[derive(Clone, Copy)]
pub enum Stance<'a> {
    /// It goes on, and has no offer anywhere.
    Passing,
    /// It waits here only.
    Lone(&'a Waker),
    /// It waits here, and may be waiting elsewhere already.
    Among(&'a Arc<Claim>),
}

impl Stance<'_> {
    /// Makes `guard` the winner, for a partner that has no claim. Says whether it was not too late.
    #[inline(always)]
    pub(crate) fn decide(self, guard: usize) -> bool {
        match self {
            Stance::Among(claim) => matches!(Candidate(claim, guard).commit(), Commit::Made(_)),
            Stance::Passing | Stance::Lone(_) => true,
        }
    }
}

/// Names an offer. A key is used again, and a serial never.
#[derive(Clone, Copy)]
pub struct Ticket {
    key: usize,
    pub(crate) serial: u64,
}

impl Ticket {
    /// It names no offer.
    pub(crate) const VOID: Ticket = Ticket { key: END, serial: 0 };
}

/// The serial of the first in a line, for those who do not have the channel's lock.
pub(crate) struct Front(AtomicU64);

impl Front {
    pub(crate) fn new() -> Front {
        Front(AtomicU64::new(NOBODY))
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.load(Ordering::Relaxed) == NOBODY
    }

    /// If so, the offer is out of the line, and nobody will look at its claim for it again. If not,
    /// only the line can tell.
    #[inline(always)]
    pub(crate) fn has_passed(&self, ticket: Ticket) -> bool {
        self.0.load(Ordering::Acquire) > ticket.serial
    }

    #[inline(always)]
    fn set(&self, serial: u64) {
        self.0.store(serial, Ordering::Release);
    }
}

/// An offer that is out of the line is kept for as long as its owner has a load to collect.
struct Offer<V> {
    /// 0 while it is vacant.
    serial: u64,
    txn: Minted,
    guard: usize,
    is_in_line: bool,
    is_lone: bool,
    /// That of the last alternative to have this place, which is likely to have it again.
    claim: Option<Arc<Claim>>,
    /// Only a lone offer in the line has one.
    waker: Option<Waker>,
    load: Option<V>,
    previous: usize,
    /// In the line, or among the vacant.
    next: usize,
}

impl<V> Offer<V> {
    #[inline(always)]
    fn claim(&self) -> Option<&Arc<Claim>> {
        self.claim.as_ref().filter(|_| !self.is_lone)
    }
}

/// What a search of a line has found.
pub(crate) enum Found {
    /// The offer with this key has been committed to, and is out of the line.
    Partner(usize, Option<Waker>),
    Nobody,
    /// Another has committed to the transaction that searched.
    Preempted,
}

pub(crate) struct Line<V> {
    offers: Vec<Offer<V>>,
    first: usize,
    last: usize,
    vacant: usize,
    issued: u64,
}

/// Spares the code that would drop what was there.
#[inline(always)]
fn fill<T>(empty: &mut Option<T>, value: Option<T>) {
    debug_assert!(empty.is_none());
    mem::forget(mem::replace(empty, value));
}

impl<V> Line<V> {
    pub(crate) fn new() -> Self {
        Line { offers: Vec::new(), first: END, last: END, vacant: END, issued: 0 }
    }

    #[cold]
    fn grow(&mut self, txn: Minted) {
        self.vacant = self.offers.len();
        // Most lines never have a second offer.
        self.offers.reserve_exact(usize::from(self.offers.is_empty()));
        let (claim, waker, load) = (None, None, None);
        self.offers.push(Offer {
            serial: 0,
            txn,
            guard: 0,
            is_in_line: false,
            is_lone: false,
            claim,
            waker,
            load,
            previous: END,
            next: END,
        });
    }

    /// Adds an offer, unless its transaction is only passing.
    #[inline(always)]
    pub(crate) fn join(
        &mut self,
        front: &Front,
        party: Party<'_>,
        stance: Stance<'_>,
        load: impl FnOnce() -> Option<V>,
    ) -> Option<Ticket> {
        if let Stance::Passing = stance {
            return None;
        }
        if self.vacant == END {
            self.grow(*party.txn);
        }
        let (key, serial, previous) = (self.vacant, self.issued + 1, self.last);
        let offer = &mut self.offers[key];
        match stance {
            Stance::Among(claim)
                if offer.claim.as_ref().is_some_and(|last| Arc::ptr_eq(last, claim)) => {}
            Stance::Among(claim) => offer.claim = Some(claim.clone()),
            Stance::Lone(waker) => fill(&mut offer.waker, Some(waker.clone())),
            Stance::Passing => {}
        }
        fill(&mut offer.load, load());
        (self.vacant, self.issued, self.last) = (offer.next, serial, key);
        (offer.serial, offer.guard, offer.is_in_line) = (serial, party.guard, true);
        (offer.txn, offer.is_lone) = (*party.txn, matches!(stance, Stance::Lone(_)));
        (offer.previous, offer.next) = (previous, END);
        match self.offers.get_mut(previous) {
            Some(previous) => previous.next = key,
            None => {
                self.first = key;
                front.set(serial);
            }
        }
        Some(Ticket { key, serial })
    }

    /// Commits to the first offer that can still be taken. Those before it that have lost leave the
    /// line.
    #[inline(always)]
    pub(crate) fn commit(&mut self, front: &Front, guard: usize, stance: Stance<'_>) -> Found {
        let mut key = self.first;
        loop {
            let Some(offer) = self.offers.get_mut(key) else { return Found::Nobody };
            let next = offer.next;
            let commit = match (offer.claim(), stance) {
                (None, _) if stance.decide(guard) => Commit::Made(offer.waker.take()),
                (None, _) => Commit::Preempted,
                (Some(claim), Stance::Among(own)) if Arc::ptr_eq(claim, own) => {
                    key = next;
                    continue;
                }
                (Some(claim), Stance::Among(own)) => {
                    Candidate(own, guard).commit_with(Candidate(claim, offer.guard))
                }
                (Some(claim), _) => Candidate(claim, offer.guard).commit(),
            };
            match commit {
                Commit::Made(waker) => {
                    self.unlink(front, key);
                    return Found::Partner(key, waker);
                }
                Commit::Preempted => return Found::Preempted,
                Commit::Stale => self.pass_over(front, key),
            }
            key = next;
        }
    }

    #[inline(always)]
    fn pass_over(&mut self, front: &Front, key: usize) {
        self.unlink(front, key);
        if self.offers[key].load.is_none() {
            self.vacate(key);
        }
    }

    #[inline(always)]
    fn unlink(&mut self, front: &Front, key: usize) {
        let offer = &mut self.offers[key];
        offer.is_in_line = false;
        let (previous, next) = (offer.previous, offer.next);
        let serial = match self.offers.get_mut(next) {
            Some(next) => {
                next.previous = previous;
                next.serial
            }
            None => {
                self.last = previous;
                NOBODY
            }
        };
        match self.offers.get_mut(previous) {
            Some(previous) => previous.next = next,
            None => {
                self.first = next;
                front.set(serial);
            }
        }
    }

    /// Whose an offer is, or was if it has only just been vacated.
    pub(crate) fn party(&self, key: usize) -> Party<'_> {
        Party { txn: &self.offers[key].txn, guard: self.offers[key].guard }
    }

    /// Leaves a load with a partner, for it to collect.
    #[inline(always)]
    pub(crate) fn hand(&mut self, key: usize, load: V) {
        fill(&mut self.offers[key].load, Some(load));
    }

    /// Ends an offer that is out of the line, and gives its load.
    #[inline(always)]
    pub(crate) fn vacate(&mut self, key: usize) -> Option<V> {
        let offer = &mut self.offers[key];
        (offer.serial, offer.next) = (0, mem::replace(&mut self.vacant, key));
        offer.load.take()
    }

    /// Takes an offer back, if it is still here. It gives the load, and a waker to drop after
    /// unlocking.
    #[inline(always)]
    pub(crate) fn withdraw(&mut self, front: &Front, ticket: Ticket) -> (Option<V>, Option<Waker>) {
        match self.offers.get_mut(ticket.key).filter(|offer| offer.serial == ticket.serial) {
            None => (None, None),
            Some(offer) if !offer.is_in_line => (self.vacate(ticket.key), None),
            Some(offer) => {
                let waker = offer.waker.take();
                self.unlink(front, ticket.key);
                (self.vacate(ticket.key), waker)
            }
        }
    }

    /// The waker of a lone offer, while that is in the line.
    pub(crate) fn waker(&mut self, ticket: Ticket) -> Option<&mut Option<Waker>> {
        let offer = self.offers.get_mut(ticket.key)?;
        (offer.serial == ticket.serial && offer.is_in_line).then_some(&mut offer.waker)
    }

    /// The wakers of all in the line, which stay in it.
    pub(crate) fn rouse(&mut self) -> Vec<Waker> {
        let (mut wakers, mut key) = (Vec::new(), self.first);
        while let Some(offer) = self.offers.get_mut(key) {
            wakers.extend(offer.waker.take().or_else(|| offer.claim()?.rouse()));
            key = offer.next;
        }
        wakers
    }
}
