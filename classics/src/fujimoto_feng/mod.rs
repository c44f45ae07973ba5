//! The alternative of Fujimoto and Feng, *A Shared Memory Algorithm and Proof for the Generalized
//! Alternative Construct in CSP* (1987), as a model. The one to use is in `frontdesk::csp`.
//!
//! It is figures 2 to 4, with termination (5.5) and the rotation of section 7. As the paper assumes,
//! locks are fair. A process that has aborted sleeps for as long as another's scan is at a guard that
//! names it. That is a little longer than 5.3 asks for: see [`Flaw::ShortSleep`].

mod claims;
mod listing;

use crate::check::machine::check_size;

/// Processes that each run one alternative so many times, or until they have no partner left, and
/// then terminate.
///
/// Weak fairness is checked only if a process has several guards, and at least as many rounds.
///
/// # Examples
///
/// ```
/// use frontdesk_classics::check::{Checker, Claim};
/// use frontdesk_classics::fujimoto_feng::{Alternatives, Flaw};
///
/// assert!(Checker::new(Alternatives::ring(2, 1)).exhaust().holds(Claim::NoDeadlock));
/// let swapped = Alternatives::ring(2, 1).with_flaw(Flaw::WaitingBeforeWakeUp);
/// assert!(Checker::new(swapped).exhaust().counterexample(Claim::NoDeadlock).is_some());
/// ```
#[derive(Clone, Debug)]
pub struct Alternatives {
    /// For each process.
    guards: Vec<Vec<Guard>>,
    rounds: u8,
    flaw: Option<Flaw>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Guard {
    communicant: u8,
    is_output: bool,
}

/// A precaution that is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flaw {
    /// `State := WAITING` comes before `WakeUp := 0` (4.4). Two processes can then both wait.
    WaitingBeforeWakeUp,
    /// `AltLock` is released before the commit (4.2). Two can then commit to a third.
    UnlockBeforeCommit,
    /// A sleep lasts only until the busy waits on the sleeper have ended, which is all that 5.3 asks.
    /// The other process then looks again, and can find it in ALT again for ever.
    ShortSleep,
    /// Every scan begins at the first guard, as in figure 4 alone (7). That is unfair.
    NoRotation,
}

fn guard(communicant: usize, is_output: bool) -> Guard {
    Guard { communicant: communicant as u8, is_output }
}

impl Alternatives {
    #[track_caller]
    fn new(processes: usize, rounds: u8, guards: impl Fn(usize) -> Vec<Guard>) -> Alternatives {
        assert!(processes >= 2, "a rendezvous takes two processes, and not {processes}");
        check_size(processes);
        Alternatives { guards: (0..processes).map(guards).collect(), rounds, flaw: None }
    }

    /// Each process offers to send to the next, and to receive from the one before.
    ///
    /// # Panics
    ///
    /// Unless there are 2 to 15 processes.
    #[track_caller]
    pub fn ring(processes: usize, rounds: u8) -> Alternatives {
        let n = processes;
        Alternatives::new(n, rounds, |l| {
            vec![guard((l + 1) % n, true), guard((l + n - 1) % n, false)]
        })
    }

    /// The first process offers to receive from each of the others, which send to it.
    ///
    /// # Panics
    ///
    /// Unless there are 2 to 15 processes.
    #[track_caller]
    pub fn star(processes: usize, rounds: u8) -> Alternatives {
        Alternatives::new(processes, rounds, |l| match l {
            0 => (1..processes).map(|client| guard(client, false)).collect(),
            _ => vec![guard(0, true)],
        })
    }

    /// Each process offers to send to each of the others, and to receive from each.
    ///
    /// # Panics
    ///
    /// Unless there are 2 to 15 processes.
    #[track_caller]
    pub fn mesh(processes: usize, rounds: u8) -> Alternatives {
        Alternatives::new(processes, rounds, |l| {
            (0..processes)
                .filter(|&r| r != l)
                .flat_map(|r| [guard(r, true), guard(r, false)])
                .collect()
        })
    }

    /// With a change that breaks it.
    #[must_use]
    pub fn with_flaw(self, flaw: Flaw) -> Alternatives {
        Alternatives { flaw: Some(flaw), ..self }
    }
}
