//! The algorithms of Goodman, *Coordination of Parallel Processes in the Actor Model of
//! Computation* (1976). Labels are the numbers of his steps.

mod array;
mod chambers;
mod test_and_set;

pub use self::array::ArrayOfCells;
pub use self::chambers::TwoChambers;
pub use self::test_and_set::{LockCell, TestAndSet};
