//! What has no subject of its own: when tables shrink, lists of weak references, the loom shim, a coarse clock, and
//! help with `Send`, `Clone` and `Debug`.
//!
//! It uses no other room.

#[cfg(feature = "console")]
pub(crate) mod clock;
mod derive;
mod sendable;
pub(crate) mod sync;
pub mod trim;
mod weak_list;

pub(crate) use self::sendable::Sendable;
pub(crate) use self::trim::{Trim, cut};
pub(crate) use self::weak_list::WeakList;

/// Drops what is seldom there. Spelt out like this, the usual case is not a call.
pub(crate) fn drop_rare<T>(value: Option<T>) {
    match value {
        None => std::mem::forget(value),
        Some(_) => drop(value),
    }
}

pub use crate::{__impl_clone as impl_clone, __impl_debug as impl_debug};
