//! What the other frontdesk crates and their macros need of this one. It is no part of the API.

pub use crate::event::EventKind;
#[cfg(feature = "log")]
pub use crate::log::event::is_id_field;
#[cfg(feature = "log")]
pub use crate::log::typed::{Class, Fields, Visit};
