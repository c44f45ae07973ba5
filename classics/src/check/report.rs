//! What a check finds.

use std::fmt;

/// Something that a paper says of its algorithm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Claim {
    /// No more processes are inside than the limit.
    Exclusion,
    /// Somebody gets further, as long as one is trying while there is room, or one is leaving. Spinning
    /// for ever is a deadlock. In the two chambers, one that is leaving may wait for one that is inside.
    ///
    /// For alternatives: each ends, unless it rightly waits for a partner.
    NoDeadlock,
    /// No process tries or leaves for ever while others go in and out.
    NoLockout,
    /// Those who try get their turns in order of arrival, and so do those who leave.
    Fifo,
    /// Both sides of a rendezvous agree on it, by compatible guards.
    Rendezvous,
    /// With n guards, one that stays available is taken within n rounds.
    WeakFairness,
}

impl fmt::Display for Claim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Claim::Exclusion => "exclusion",
            Claim::NoDeadlock => "no deadlock",
            Claim::NoLockout => "no lockout",
            Claim::Fifo => "FIFO",
            Claim::Rendezvous => "safe rendezvous",
            Claim::WeakFairness => "weak fairness",
        })
    }
}

/// Whether a claim holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It does in every run of a model of this size.
    Holds,
    /// It does not in this run.
    Fails(Schedule),
    /// Not every state was visited, and none that was refutes it.
    Undecided,
}

/// A run that refutes a claim. It displays with a line for each step.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Schedule {
    /// Who does what.
    pub steps: Vec<String>,
    /// The place from which the steps are repeated for ever, if they are.
    pub cycle: Option<usize>,
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.steps.iter().enumerate().try_for_each(|(place, step)| {
            let heading = if self.cycle == Some(place) { "and then, for ever:\n" } else { "" };
            write!(f, "{}{heading}{:4}. {step}", if place > 0 { "\n" } else { "" }, place + 1)
        })
    }
}

/// The outcome of a check. It displays with all its counterexamples.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// On each claim that was checked. Lockout is, even where the paper does not rule it out.
    pub verdicts: Vec<(Claim, Verdict)>,
    /// How many states were visited. A walk counts one each time that it comes to it.
    pub states: usize,
    /// How many distinct values the shared variable took, or 0 if there is more than one variable.
    pub values: usize,
}

impl Report {
    /// Whether `claim` was shown to hold.
    pub fn holds(&self, claim: Claim) -> bool {
        self.verdicts.contains(&(claim, Verdict::Holds))
    }

    /// The run that refutes `claim`, if one was found.
    pub fn counterexample(&self, claim: Claim) -> Option<&Schedule> {
        self.failures().find(|&(failed, _)| failed == claim).map(|(_, schedule)| schedule)
    }

    /// Each claim that was refuted, and how.
    pub fn failures(&self) -> impl Iterator<Item = (Claim, &Schedule)> {
        self.verdicts.iter().filter_map(|(claim, verdict)| match verdict {
            Verdict::Fails(schedule) => Some((*claim, schedule)),
            Verdict::Holds | Verdict::Undecided => None,
        })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} states", self.states)?;
        self.verdicts.iter().try_for_each(|(claim, verdict)| match verdict {
            Verdict::Holds => write!(f, "\n{claim}: holds"),
            Verdict::Undecided => write!(f, "\n{claim}: undecided"),
            Verdict::Fails(schedule) => write!(f, "\n{claim}: fails\n{schedule}"),
        })
    }
}
