//! Checks an algorithm's claims, in every order of its steps or in seeded ones.
//!
//! stateright visits every state and checks safety. Deadlock and lockout are cycles, since a process
//! that waits keeps taking steps, and its `eventually` finds no cycles. So the graph that it explores
//! is kept, and then searched for cycles in which everyone who has to move does.
//!
//! A process has to move while it is trying or leaving, and so does a regulator, manager or clerk.
//! One that is inside, or in its remainder region, may stay there for ever.

mod cycles;
mod explore;
mod graph;
mod locks;
pub(crate) mod machine;
mod report;
mod walk;

use std::fmt;

use self::machine::Machine;
pub use self::report::{Claim, Report, Schedule, Verdict};
use crate::Growing;

/// What a [`Checker`] can check: any [`Algorithm`](crate::Algorithm), and the
/// [`Alternatives`](crate::fujimoto_feng::Alternatives). It is implemented only in this crate.
pub trait Model: Machine {}

impl<M: Machine> Model for M {}

/// A model, and how far to check it.
///
/// # Examples
///
/// ```
/// use frontdesk_classics::check::{Checker, Claim};
/// use frontdesk_classics::goodman::{LockCell, TestAndSet};
///
/// let report = Checker::new(TestAndSet::new(2).with_cell(LockCell::AddThenStore)).exhaust();
/// println!("{}", report.counterexample(Claim::Exclusion).expect("two get in"));
/// ```
#[derive(Clone)]
#[must_use = "nothing is checked until `exhaust` or `walk` is called"]
pub struct Checker<M> {
    model: M,
    newcomers: usize,
    max_states: usize,
}

impl<M: Model> Checker<M> {
    /// Begins with no newcomers, and a limit of ten million states.
    pub fn new(model: M) -> Checker<M> {
        Checker { model, newcomers: 0, max_states: 10_000_000 }
    }

    /// Where [`exhaust`](Self::exhaust) gives up. A state takes up to a kilobyte.
    pub fn max_states(self, max_states: usize) -> Self {
        Checker { max_states: max_states.min(graph::MAX_NODES), ..self }
    }

    /// Visits every state. It stops at the first that is unsafe, and other claims are then
    /// [undecided](Verdict::Undecided).
    ///
    /// # Panics
    ///
    /// With more than 15 processes, newcomers included.
    pub fn exhaust(self) -> Report {
        let Checker { model, newcomers, max_states } = self;
        explore::exhaust(Box::new(graph::Unfolding::new(model, newcomers)), max_states)
    }

    /// Takes so many steps in an order that `seed` decides, and then lets everyone finish. This is for
    /// models that are too large to exhaust. It can refute a claim, and never proves one.
    ///
    /// # Panics
    ///
    /// With more than 15 processes, newcomers included.
    pub fn walk(&self, seed: u64, steps: usize) -> Report {
        walk::walk(&self.model, self.newcomers, seed, steps)
    }
}

impl<A: Growing> Checker<A> {
    /// Lets the processes create this many more, whenever they can.
    pub fn newcomers(self, newcomers: usize) -> Self {
        Checker { newcomers, ..self }
    }
}

impl<M: fmt::Debug> fmt::Debug for Checker<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Checker").field(&self.model).finish()
    }
}
