//! What the other frontdesk crates and their macros need of this one. It is no part of the API.

pub use crate::log::event::is_id_field;
pub use crate::log::typed::{Class, Fields, Visit};
