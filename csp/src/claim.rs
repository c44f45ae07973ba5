//! The commit protocol, after Fujimoto and Feng, *A Shared Memory Algorithm and Proof for the
//! Generalized Alternative Construct in CSP* (1987).
//!
//! Each send, receive or round of an alternative is a *transaction*. As in the paper, it scans its
//! guards for a partner that waits, and *commits* to the first that nobody else has committed to. If
//! there is none it waits, and the transaction that commits to it says which of its guards won. A
//! [`Claim`] is the paper's `WakeUp`, `AltLock` and signal. A transaction with one guard needs none,
//! since its channel's lock does the same.
//!
//! # What differs from the paper
//!
//! **Guards name channels, not processes** (5.4), and many may share an end. So the paper's
//! `AltList` is spread out: each guard has an *offer* in a line at its channel, under that channel's
//! lock. No two channels' locks are ever held together.
//!
//! **Nobody aborts, spins or sleeps.** The paper publishes all guards at once, after the scan. Two
//! scans at the same time would then miss each other, so the younger transaction backs off, and
//! the older spins until it has. Here a scan leaves its offer at each channel as it passes, in the
//! same critical section in which it finds no partner there. It can therefore be committed to while
//! it still scans, and so a commit takes the claims of both sides: it locks them in a fixed order,
//! and decides both or neither. That order replaces transaction ids and their global counter.
//!
//! **A first scan leaves no offers.** It passes by channels where nobody waits, without locking
//! them, and usually ends the transaction. Nobody can commit to it, so it needs no claim.
//!
//! **A round begins after the guard that won the last**, where the paper moves on by one. So guards
//! that are all available take turns, whatever disabled ones stand between them.
//!
//! **The value moves in the commit**, because a future may be dropped before it is polled again.
//!
//! # Why the theorems hold
//!
//! *Theorem 2, safety.* A claim goes from waiting to decided once, under its lock, and a commit
//! needs every claim that it involves to be waiting. A lone offer leaves its line in the commit,
//! under the channel's lock. So a transaction has one commit at most, and both sides know of it. It
//! pairs an output with an input of one channel, and passes over offers that have its own claim.
//!
//! *Theorem 3, liveness.* Let two transactions have compatible guards on a channel, and let neither
//! meet a third. Each ends up taking that channel's lock in its second scan. The first to do so
//! leaves an offer, which stays until its claim is decided. The second finds that, and commits.
//! No step is ever retried, and locks are taken in one order: a channel, then claims by rank.
//!
//! *Theorem 4, weak fairness.* Let a guard be available in every round. A first scan cannot be
//! committed to, so it ends at that guard or at one before it. The next round begins after the
//! winner, and so nearer to that guard. With n guards it is taken within n rounds.
//!
//! *Termination* (5.5). A channel that closes says so and then wakes those who wait there. It never
//! opens again, so a transaction that finds all its channels closed, one after another, has no
//! partner left. That replaces `GuardCount`. It then retires its claim, as it does for a timeout or
//! when it is dropped, and honours a commit that came first.

use std::sync::atomic::Ordering;
use std::task::Waker;

use crate::sync::{AtomicUsize, Mutex, rank};

const WAITING: usize = usize::MAX;
const RETIRED: usize = usize::MAX - 1;

/// Decides which guard of a waiting alternative wins.
#[derive(Debug)]
pub struct Claim {
    /// `WAITING`, `RETIRED` or the winner. While any offer has the claim, it changes only under the
    /// lock.
    state: AtomicUsize,
    /// `None` unless it is waiting, so the last to drop a claim never drops a task with it.
    waker: Mutex<Option<Waker>>,
}

/// A guard of an alternative.
#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a>(pub(crate) &'a Claim, pub(crate) usize);

/// How an attempt to commit came out.
pub(crate) enum Commit {
    /// Both sides are decided. This wakes the partner, if it has gone to sleep.
    Made(Option<Waker>),
    /// The partner was decided already.
    Stale,
    /// The one who tried was.
    Preempted,
}

impl Claim {
    pub(crate) fn new() -> Claim {
        Claim { state: AtomicUsize::new(RETIRED), waker: Mutex::new(None) }
    }

    /// Begins a transaction. The offers of the last one have all been withdrawn.
    #[inline]
    pub(crate) fn arm(&self) {
        self.state.store(WAITING, Ordering::Relaxed);
    }

    #[inline]
    pub(crate) fn is_waiting(&self) -> bool {
        self.state.load(Ordering::Relaxed) == WAITING
    }

    /// The guard that has been committed to. Its channel's lock orders what comes with that.
    #[inline]
    pub(crate) fn winner(&self) -> Option<usize> {
        Some(self.state.load(Ordering::Relaxed)).filter(|&state| state < RETIRED)
    }

    /// Gives the winner, or else has `waker` woken when there is one or a channel closes.
    pub(crate) fn listen(&self, waker: &Waker) -> Option<usize> {
        let mut kept = self.waker.lock();
        let winner = self.winner();
        if winner.is_none() && !kept.as_ref().is_some_and(|kept| kept.will_wake(waker)) {
            let _old = kept.replace(waker.clone());
            drop(kept);
        }
        winner
    }

    /// The waker to call when one of its channels has closed.
    pub(crate) fn take_waker(&self) -> Option<Waker> {
        self.waker.lock().take()
    }

    /// Lets nobody commit any more, and gives the winner if somebody has.
    pub(crate) fn retire(&self) -> Option<usize> {
        match Candidate(self, RETIRED).commit() {
            Commit::Made(_) => None,
            Commit::Stale | Commit::Preempted => self.winner(),
        }
    }
}

impl Candidate<'_> {
    /// Makes this guard the winner, for a partner that has no claim.
    #[inline]
    pub(crate) fn commit(self) -> Commit {
        let Candidate(claim, guard) = self;
        if !claim.is_waiting() {
            return Commit::Stale;
        }
        let mut waker = claim.waker.lock();
        if !claim.is_waiting() {
            return Commit::Stale;
        }
        claim.state.store(guard, Ordering::Relaxed);
        Commit::Made(waker.take())
    }

    /// Makes this guard and `partner` the winners of their two claims, or neither. This one's
    /// transaction is scanning, so it has no waker yet.
    pub(crate) fn commit_with(self, partner: Candidate<'_>) -> Commit {
        let (Candidate(own, own_guard), Candidate(other, other_guard)) = (self, partner);
        let (_own, mut waker);
        if rank(&own.waker) < rank(&other.waker) {
            (_own, waker) = (own.waker.lock(), other.waker.lock());
        } else {
            (waker, _own) = (other.waker.lock(), own.waker.lock());
        }
        if !own.is_waiting() {
            return Commit::Preempted;
        }
        if !other.is_waiting() {
            return Commit::Stale;
        }
        own.state.store(own_guard, Ordering::Relaxed);
        other.state.store(other_guard, Ordering::Relaxed);
        Commit::Made(waker.take())
    }
}
