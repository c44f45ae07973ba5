//! What the other frontdesk crates and their macros build on. It may change in any release.

pub use tracing_core;

pub use crate::__stand_in as stand_in;
pub use crate::event::{EventKind, Operation};
pub use crate::field::{Datum, Field, MAX_TEXT, Named, check_fields, clip, unraw};
pub use crate::id::IdExt;
pub use crate::interest::are_spans_wanted;
#[cfg(feature = "log")]
pub use crate::log::{
    event::{Word, field_count, has_field, id_in, is_id_field},
    source::decode,
    typed::{Class, Fields, Visit},
};
pub use crate::name::Escaped;
pub use crate::opening::{DeskState, MAX_SHOWN, Opening, Resident, Restated, enlist, epoch};
pub use crate::passage::{Entering, Passage};
pub use crate::private::{Private, bytes_of, parts_of};
pub use crate::readable::{ShortType, Stay, Warning, is_our_span, now};
pub use crate::recorder::Occasion;
pub use crate::tracer::{Place, Seen};

/// What passes between a system's console and the command.
#[cfg(feature = "console")]
pub mod console {
    pub use crate::console::*;
}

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

/// Whether it is the first event after a gap. Nothing that was under way before is known to go on.
#[cfg(feature = "log")]
pub fn follows_gap(event: crate::log::Event<'_>) -> bool {
    event.ix > 0 && event.log.store.stretches.binary_search(&event.ix).is_ok()
}
