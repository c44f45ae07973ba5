//! The events of frontdesk, and the recorder that writes them to a log.
//!
//! Programs use this crate through `frontdesk`. The other frontdesk crates describe what happens
//! as an [`Event`] and hand it to a [`Tracer`], which passes it to `tracing`. A [`Recorder`] is
//! the layer that writes it down.

mod event;
mod id;
mod line;
mod name;
mod recorder;
mod tracer;

pub use event::{Discipline, Event, Kind, Stamp};
pub use id::Id;
pub use name::Name;
pub use recorder::Recorder;
pub use tracer::Tracer;

/// The `tracing` target of every event.
const TARGET: &str = "frontdesk";
/// The `tracing` level of every event.
const LEVEL: tracing::Level = tracing::Level::DEBUG;
