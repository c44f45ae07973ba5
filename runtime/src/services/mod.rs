//! Supervisors, families of keyed actors, pools, topics and names. They stand on the actor core, which knows none of
//! them by name.
//!
//! They may use the rooms up to `system`.

mod backoff;
mod family;
mod pool;
mod registry;
pub(crate) mod supervisor;
pub mod topic;

use self::backoff::Backoff;
pub use self::family::{Family, FamilyBuilder, Keyed, KeyedBody};
pub use self::pool::{Pool, Routing};
pub use self::registry::NameError;
pub(crate) use self::registry::Registry;
