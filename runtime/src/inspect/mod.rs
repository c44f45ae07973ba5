//! Looking at a running system: its `roster`, snapshots, and the diagnosis of deadlocks.
//!
//! It may use every other room.

mod answers;
pub mod diagnosis;
mod roster;
pub mod snapshot;

pub use self::answers::Survey;
pub(crate) use self::answers::{Entry, Surveys};
pub use self::roster::Inspect;
pub(crate) use self::roster::Roster;
