use crate::Access;
use crate::policy::Description;

/// How urgent a request is, and how much it takes. [`WeightedLimit`](super::WeightedLimit) and
/// [`RateLimit`](super::RateLimit) schedule on this.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[must_use]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Demand {
    /// The lowest number is the most urgent.
    pub priority: u8,
    /// Its share of a limit, or its number of tokens.
    pub cost: u32,
}

impl Demand {
    /// Priority 0 and cost 1.
    pub const fn new() -> Demand {
        Demand { priority: 0, cost: 1 }
    }

    /// Sets the priority.
    pub const fn priority(self, priority: u8) -> Demand {
        Demand { priority, ..self }
    }

    /// Sets the cost.
    pub const fn cost(self, cost: u32) -> Demand {
        Demand { cost, ..self }
    }
}

impl Default for Demand {
    fn default() -> Demand {
        Demand::new()
    }
}

impl From<Access> for Demand {
    fn from(_: Access) -> Demand {
        Demand::new()
    }
}

impl Description for Demand {}
