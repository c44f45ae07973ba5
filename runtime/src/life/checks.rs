//! What some actors have to see to before each message. Any other pays for one look at a byte.
//!
//! In a system that has a node, an actor with a backlog yields by the clock, so that heartbeats go on. tokio polls its
//! sockets and timers only when a worker has run out of tasks, and a budget of slow handlers would take seconds.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::Core;
use crate::System;
use crate::activity::spend_turns;

/// The clock is read once for so many messages.
const STRIDE: u32 = 8;
const SLICE: Duration = Duration::from_millis(10);
/// By so many messages tokio's budget has made it yield.
const BUDGET: u32 = 128;

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Checks(pub(super) u8);

impl Checks {
    pub(super) const STEERED: u8 = 1;
    pub(super) const TERM: u8 = 2;
    const PACE: u8 = 4;

    #[inline(always)]
    pub(super) fn of(system: &System) -> u8 {
        if system.is_steered() {
            Checks::STEERED
        } else {
            Checks::PACE * u8::from(system.is_paced())
        }
    }

    #[inline(always)]
    pub(crate) fn any(self) -> bool {
        self.0 != 0
    }

    /// In a replay, only the log knows.
    #[inline(always)]
    pub(crate) fn may_have_term(self) -> bool {
        self.0 & (Checks::STEERED | Checks::TERM) != 0
    }
}

/// The messages since an actor last yielded. Shared handlers run only then, so their number starts low, and doubles
/// while they prove quick.
pub(super) struct Round {
    began: Instant,
    taken: u32,
    most: u32,
}

impl Core {
    #[inline(always)]
    pub(crate) fn checks(&self) -> Checks {
        Checks(self.checks.load(Relaxed))
    }

    pub(crate) fn pace(&self) {
        self.checks.fetch_or(Checks::PACE, Relaxed);
    }

    /// Comes before a message, when the actor has had `seq` events. It may use up the task's budget, and says
    /// whether the actor is to take none.
    #[inline(never)]
    pub(crate) fn check(&self, seq: u64) -> bool {
        let is_paced = self.checks().0 & Checks::PACE != 0 && !self.blocking;
        if is_paced && seq.is_multiple_of(STRIDE.into()) && !self.is_waiting() && self.ends_round()
        {
            spend_turns(u8::MAX);
        }
        self.awaits_its_end()
    }

    fn ends_round(&self) -> bool {
        let (now, mut state) = (Instant::now(), self.state.lock());
        let round = state.rare().round.get_or_insert(Round { began: now, taken: 0, most: 0 });
        let is_slow = now >= round.began + SLICE;
        round.taken += STRIDE;
        if !is_slow && round.taken < round.most {
            return false;
        }
        let most = if is_slow { STRIDE } else { (2 * round.most).clamp(STRIDE, BUDGET) };
        let is_due = is_slow || round.most < BUDGET;
        *round = Round { began: now, taken: 0, most };
        is_due
    }
}
