//! Looking at a running system: its `roster`, snapshots, and the diagnosis of deadlocks.
//!
//! `subjects` is what it needs of the other crates. It may use the rooms up to `services`.

mod answers;
pub mod diagnosis;
#[cfg(feature = "console")]
mod glance;
mod roster;
pub mod snapshot;
mod subjects;
mod take;
mod titles;

pub use self::answers::Survey;
pub(crate) use self::answers::{Entry, Surveys};
#[cfg(feature = "console")]
pub use self::glance::{Glance, Load};
pub(crate) use self::roster::Roster;
pub use self::subjects::{Inspect, InspectChannel, Lines, Waiting};
pub(crate) use self::titles::Titles;
