//! What a policy learns of a request that leaves its crowd.

use std::thread;
use std::time::Duration;

use super::Crowd;

/// How a request's time in a crowd went. See [`Policy::leave`](super::Policy::leave).
#[derive(Clone, Copy, Debug)]
pub struct Departure {
    pub(crate) crowd: Crowd,
    /// `None` for a guard that is being dropped on this thread. Most policies never ask.
    pub(crate) outcome: Option<Outcome>,
    pub(crate) cost: Option<u32>,
    pub(crate) waited: Duration,
    pub(crate) held: Duration,
}

/// What came of a request that was admitted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// Its guard was dropped, or the actor replied, even if with an `Err`.
    Succeeded,
    /// Its guard was dropped in a panic, or its message ended in a complaint.
    Failed,
    /// It was given up, which says nothing of the resource.
    Abandoned,
}

impl Departure {
    pub(crate) fn untimed(crowd: Crowd, outcome: Option<Outcome>, cost: Option<u32>) -> Departure {
        Departure { crowd, outcome, cost, waited: Duration::ZERO, held: Duration::ZERO }
    }

    /// The crowd that it leaves.
    pub fn crowd(&self) -> Crowd {
        self.crowd
    }

    /// What came of it. The holder of a guard can [say otherwise](crate::guard::Guard::set_outcome).
    pub fn outcome(&self) -> Outcome {
        self.outcome.unwrap_or_else(Outcome::of_drop)
    }

    /// What it really cost, in the units of its description, if that has been settled.
    ///
    /// The holder of a guard [sets it](crate::guard::Guard::set_cost), and a message's is
    /// [found in its reply](crate::Describe::cost). It is 0 for a message that was turned away further in.
    pub fn cost(&self) -> Option<u32> {
        self.cost
    }

    /// The time from its entry until it joined the crowd. It is zero unless the policy
    /// [is timed](super::Policy::is_timed).
    pub fn waited(&self) -> Duration {
        self.waited
    }

    /// Its time in the crowd, likewise.
    pub fn held(&self) -> Duration {
        self.held
    }
}

impl Outcome {
    /// That of a guard which is dropped here and now.
    pub(crate) fn of_drop() -> Outcome {
        if thread::panicking() { Outcome::Failed } else { Outcome::Succeeded }
    }
}
