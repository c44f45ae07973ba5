//! The events of frontdesk: writing them to a log, reading that, and checking it.
//!
//! Programs use this crate through `frontdesk`. The other frontdesk crates describe what happens
//! as an [`Event`] and hand it to a [`Tracer`], which passes it to `tracing`. A [`Recorder`] is
//! the layer that writes it down, and the module `log`, which needs the feature of that name,
//! reads it back.

#[cfg(feature = "console")]
mod console;
mod event;
mod field;
mod format;
mod id;
mod interest;
#[cfg(feature = "log")]
pub mod log;
mod name;
mod opening;
mod passage;
#[doc(hidden)]
pub mod plumbing;
mod private;
mod readable;
mod recorder;
#[cfg(feature = "log")]
mod spec;
mod tracer;

pub use event::{Discipline, Event, Kind, Stamp};
pub use id::Id;
pub use name::Name;
pub use recorder::{Recorder, RecorderBuilder, Totals};
pub use tracer::{Tracer, Witness};

/// The log format that is JSON Lines.
const TEXT_FORMAT: u64 = 1;
