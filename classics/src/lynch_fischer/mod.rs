//! The algorithms of Lynch and Fischer, *A Technique for Decomposing Algorithms Which Use a Single
//! Shared Variable* (1983): *l*-exclusion through one variable with few values.
//!
//! [`AlgorithmB`] and [`AlgorithmC`] have a supervisor, which is a manager and a clerk.
//! [`AlgorithmA`] does without that, for either. The paper does not quite work as printed, and each
//! [`Flaw`] puts one of its faults back.
//!
//! A step runs from one `unlock` to the next, and is one atomic change of the variable. In the code a
//! step is a loop over a `match` on the label and the variable. Where no arm fits, the process is at a
//! `waitfor` that is not satisfied, and the step ends.

mod algorithm_a;
mod algorithm_b;
mod algorithm_c;
mod hierarchy;
mod manager;
mod value;
mod worker;

pub use self::algorithm_a::AlgorithmA;
pub use self::algorithm_b::AlgorithmB;
pub use self::algorithm_c::AlgorithmC;

/// A fault of the paper as it is printed. A [checker](crate::check::Checker) finds it.
///
/// A fault of A is given to the B or C inside that. One of another algorithm changes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flaw {
    /// A: while the manager's state is being received, the variable is cleared whatever it holds.
    /// That loses messages. Only a value of that transfer may be cleared.
    ReceiverClearsAll,
    /// A: step 2d applies the clerk's step to the worker's state, so the manager misses an arrival.
    ClerkOnWorker,
    /// B: FIFO order is said to hold for the change of region. But a worker may put off its last
    /// step, which does nothing, and be passed meanwhile. It holds for the manager's `YES`.
    FifoToTheLastStep,
    /// C: only a worker that is just arriving answers `STOP`. Those in WAIT must too.
    WaiterIgnoresStop,
    /// C: a worker that holds a message does not answer `STOP`, though it may be the only one that
    /// can. It must, and leaves the message in its place.
    HolderIgnoresStop,
    /// C: the count goes up to ⌊N/2⌋, as in the worker's listing. For odd N there can then be two
    /// executives at once. It must go up to ⌈N/2⌉, as in the theorem.
    CountsToTheFloor,
    /// C: `GONE` is a value of its own. Without a supervisor that makes one value too many for the
    /// corollary if N is odd. `DONE` serves, since nobody waits for that at the time.
    GoneOfItsOwn,
}
