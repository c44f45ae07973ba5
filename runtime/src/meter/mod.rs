//! Reports to the `metrics` crate: the `instruments` of actors and serializers, and what an `actor` measures.
//!
//! It may use `util` and `complaint`. The recorder is the user's code, so it is called with no lock held.

mod actor;
mod instruments;
mod series;

pub(crate) use self::actor::Meter;
pub use self::instruments::{Instruments, Reading};
