//! The offers that wait on one side of a channel, in order of arrival.
//!
//! They are a linked list in a vector. An offer is filled and emptied in place, field by field:
//! moving one whole, as a slab does, stalls on the stores that have just made it.
//!
//! Once most of a large vector is vacant, the offers that are left move to a smaller one. Their owners
//! still have the old keys, so a ticket that misses is looked up among those that have moved.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::Waker;
use std::{iter, mem};

use frontdesk_runtime::plumbing::{Minted, Waiting};

use crate::claim::{Candidate, Claim, Commit};
use crate::sync::AtomicU64;

/// The serial of the first in a line that is empty.
const NOBODY: u64 = u64::MAX;
/// The key of no offer.
const END: usize = usize::MAX;

/// A line keeps room for as many offers as fit in these bytes, and never for fewer than these.
const KEPT_BYTES: usize = 32 << 10;
const KEPT_OFFERS: usize = 64;

/// One guard of one transaction.
#[derive(Clone, Copy, Debug)]
pub struct Party<'a> {
    /// It has only just been written. A copy before the channel is locked would stall on that.
    pub(crate) txn: &'a Minted,
    pub(crate) guard: usize,
}

/// What a transaction that comes to a channel does if it finds no partner.
#[derive(Clone, Copy, Debug)]
pub enum WaitMode<'a> {
    /// It goes on, and has no offer anywhere.
    Passing,
    /// It waits here only.
    Lone(&'a Waker),
    /// It waits here, and may be waiting elsewhere already.
    Among(&'a Arc<Claim>),
}

impl WaitMode<'_> {
    /// Makes `guard` the winner, for a partner that has no claim. Says whether it was not too late.
    #[inline]
    pub(crate) fn decide(self, guard: usize) -> bool {
        match self {
            WaitMode::Among(claim) => matches!(Candidate(claim, guard).commit(), Commit::Made(_)),
            WaitMode::Passing | WaitMode::Lone(_) => true,
        }
    }
}

/// Names an offer. A key is used again, and a serial never.
#[derive(Clone, Copy, Debug)]
pub struct Ticket {
    key: usize,
    pub(crate) serial: u64,
}

impl Ticket {
    /// It names no offer.
    pub(crate) const VOID: Ticket = Ticket { key: END, serial: 0 };
}

/// The serial of the first in a line, for those who do not have the channel's lock.
#[derive(Debug)]
pub(crate) struct Front(AtomicU64);

impl Front {
    pub(crate) fn new() -> Front {
        Front(AtomicU64::new(NOBODY))
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.load(Ordering::Relaxed) == NOBODY
    }

    /// If so, the offer is out of the line, and nobody will look at its claim for it again. If not,
    /// only the line can tell.
    #[inline]
    pub(crate) fn has_passed(&self, ticket: Ticket) -> bool {
        self.0.load(Ordering::Acquire) > ticket.serial
    }

    #[inline]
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
    /// How many of the offers are not vacant.
    occupied: usize,
    /// The tickets, in order, that would name the offers that outlasted the last shrinking.
    moved: Box<[Ticket]>,
}

/// Spares the code that would drop what was there.
fn fill<T>(empty: &mut Option<T>, value: Option<T>) {
    debug_assert!(empty.is_none());
    mem::forget(mem::replace(empty, value));
}

impl<V> Line<V> {
    /// A power of two, so that a vector which needs no more does not grow past it.
    const KEPT: usize = match KEPT_BYTES / size_of::<Offer<V>>() {
        ..=KEPT_OFFERS => KEPT_OFFERS,
        count => 1 << count.ilog2(),
    };

    pub(crate) fn new() -> Self {
        let (offers, moved) = Default::default();
        Line { offers, first: END, last: END, vacant: END, issued: 0, occupied: 0, moved }
    }

    /// Gives memory back after a burst, and says whether it did. That changes the keys.
    pub(crate) fn trim(&mut self) -> bool {
        let capacity = self.offers.capacity();
        let is_sparse = capacity > Self::KEPT && self.occupied < capacity / 8;
        if is_sparse {
            self.shrink();
        }
        is_sparse
    }

    #[cold]
    #[inline(never)]
    fn shrink(&mut self) {
        self.offers.retain(|offer| offer.serial != 0);
        self.offers.shrink_to(Self::KEPT.max(2 * self.occupied.next_power_of_two()));
        let offers = self.offers.iter().enumerate();
        self.moved = offers.map(|(key, offer)| Ticket { key, serial: offer.serial }).collect();
        self.moved.sort_unstable_by_key(|ticket| ticket.serial);

        // The line is in order of serial.
        (self.first, self.last, self.vacant) = (END, END, END);
        for &Ticket { key, .. } in &self.moved {
            if self.offers[key].is_in_line {
                let previous = mem::replace(&mut self.last, key);
                (self.offers[key].previous, self.offers[key].next) = (previous, END);
                *self.offers.get_mut(previous).map_or(&mut self.first, |offer| &mut offer.next) =
                    key;
            }
        }
    }

    /// The key of an offer that is still here.
    fn find(&self, ticket: Ticket) -> Option<usize> {
        match self.offers.get(ticket.key) {
            Some(offer) if offer.serial == ticket.serial => Some(ticket.key),
            _ => self.find_moved(ticket.serial),
        }
    }

    #[cold]
    fn find_moved(&self, serial: u64) -> Option<usize> {
        let place = self.moved.binary_search_by_key(&serial, |ticket| ticket.serial).ok()?;
        Some(self.moved[place].key).filter(|&key| self.offers[key].serial == serial)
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
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn join(
        &mut self,
        front: &Front,
        party: Party<'_>,
        mode: WaitMode<'_>,
        load: impl FnOnce() -> Option<V>,
    ) -> Option<Ticket> {
        if let WaitMode::Passing = mode {
            return None;
        }
        if self.vacant == END {
            self.grow(*party.txn);
        }
        let (key, serial, previous) = (self.vacant, self.issued + 1, self.last);
        let offer = &mut self.offers[key];
        match mode {
            WaitMode::Among(claim)
                if offer.claim.as_ref().is_some_and(|last| Arc::ptr_eq(last, claim)) => {}
            WaitMode::Among(claim) => offer.claim = Some(claim.clone()),
            WaitMode::Lone(waker) => fill(&mut offer.waker, Some(waker.clone())),
            WaitMode::Passing => {}
        }
        fill(&mut offer.load, load());
        (self.vacant, self.issued, self.last) = (offer.next, serial, key);
        self.occupied += 1;
        (offer.serial, offer.guard, offer.is_in_line) = (serial, party.guard, true);
        (offer.txn, offer.is_lone) = (*party.txn, matches!(mode, WaitMode::Lone(_)));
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
    pub(crate) fn commit(&mut self, front: &Front, guard: usize, mode: WaitMode<'_>) -> Found {
        let mut key = self.first;
        loop {
            let Some(offer) = self.offers.get_mut(key) else { return Found::Nobody };
            let next = offer.next;
            let commit = match (offer.claim(), mode) {
                (None, _) if mode.decide(guard) => Commit::Made(offer.waker.take()),
                (None, _) => Commit::Preempted,
                (Some(claim), WaitMode::Among(own)) if Arc::ptr_eq(claim, own) => {
                    key = next;
                    continue;
                }
                (Some(claim), WaitMode::Among(own)) => {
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
            key = if self.trim() { self.first } else { next };
        }
    }

    fn pass_over(&mut self, front: &Front, key: usize) {
        self.unlink(front, key);
        if self.offers[key].load.is_none() {
            self.vacate(key);
        }
    }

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
    pub(crate) fn hand(&mut self, key: usize, load: V) {
        fill(&mut self.offers[key].load, Some(load));
    }

    /// Ends an offer that is out of the line, and gives its load.
    pub(crate) fn vacate(&mut self, key: usize) -> Option<V> {
        let offer = &mut self.offers[key];
        (offer.serial, offer.next) = (0, mem::replace(&mut self.vacant, key));
        self.occupied -= 1;
        offer.load.take()
    }

    /// Takes an offer back, if it is still here. It gives the load, and a waker to drop after
    /// unlocking.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn withdraw(&mut self, front: &Front, ticket: Ticket) -> (Option<V>, Option<Waker>) {
        let Some(key) = self.find(ticket) else { return (None, None) };
        let mut waker = None;
        if self.offers[key].is_in_line {
            fill(&mut waker, self.offers[key].waker.take());
            self.unlink(front, key);
        }
        let load = self.vacate(key);
        self.trim();
        (load, waker)
    }

    /// The waker of a lone offer, while that is in the line.
    pub(crate) fn waker(&mut self, ticket: Ticket) -> Option<&mut Option<Waker>> {
        let offer = self.find(ticket).map(|key| &mut self.offers[key])?;
        offer.is_in_line.then_some(&mut offer.waker)
    }

    /// Who is in the line and can still be met, with at most `limit` of them named.
    pub(crate) fn waiting(&self, limit: usize) -> Waiting {
        let next = |offer: &&Offer<V>| self.offers.get(offer.next);
        let mut open = iter::successors(self.offers.get(self.first), next)
            .filter(|offer| offer.claim().is_none_or(|claim| claim.is_waiting()));
        let first: Vec<_> = open.by_ref().take(limit).map(|offer| offer.txn).collect();
        Waiting { count: first.len() + open.count(), first }
    }

    /// The wakers of all in the line, which stay in it.
    pub(crate) fn take_wakers(&mut self) -> Vec<Waker> {
        let (mut wakers, mut key) = (Vec::new(), self.first);
        while let Some(offer) = self.offers.get_mut(key) {
            wakers.extend(offer.waker.take().or_else(|| offer.claim()?.take_waker()));
            key = offer.next;
        }
        wakers
    }
}
