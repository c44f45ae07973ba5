//! What the other frontdesk crates and their macros build on. It may change in any release.

pub use tracing_core;

pub use crate::__stand_in as stand_in;
pub use crate::event::EventKind;
pub use crate::field::{Field, MAX_TEXT, check_fields};
pub use crate::id::IdExt;
#[cfg(feature = "log")]
pub use crate::log::{
    event::{Word, is_id_field},
    source::decode,
    typed::{Class, Fields, Visit},
};
pub use crate::name::Escaped;

/// The `tracing` target of every event.
pub const TARGET: &str = "frontdesk";
/// The `tracing` level of every event.
pub const LEVEL: tracing::Level = tracing::Level::DEBUG;

/// How many of the log's first events are earlier than all that are left out. The later ones may
/// depend on those in ways that the partial order does not show.
#[cfg(feature = "log")]
pub fn settled(log: &crate::log::Log) -> usize {
    log.settled
}
