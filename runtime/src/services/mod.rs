//! Supervisors, pools, topics and names. They stand on the actor core, which knows nothing of them.
//!
//! They may use the rooms up to `system`.

mod pool;
mod registry;
pub(crate) mod supervisor;
pub mod topic;

pub use self::pool::{Pool, Routing};
pub use self::registry::NameError;
pub(crate) use self::registry::Registry;
