//! The serializers of frontdesk, and their scheduling policies. Programs use this crate through
//! `frontdesk`.
//!
//! One private core, `desk`, makes every decision, and `shared` keeps it under its lock. `value` puts that
//! in front of a value or a bare pass, and `encasing` in front of an actor.

mod alarm;
mod control;
mod desk;
mod encasing;
#[cfg(test)]
mod loom_tests;
#[doc(hidden)]
pub mod plumbing;
pub mod policies;
pub mod policy;
pub mod pool;
mod shared;
mod sync;
#[cfg(feature = "tower")]
pub mod tower;
mod value;

pub use encasing::{Describe, Encasable, Encased, EncasedGroup, Encasing, encase};
pub use policy::description::Access;
pub use value::{Serializer, guard};
