//! services

mod pool;
mod registry;
mod remote;
pub(crate) mod supervisor;
pub mod topic;

pub use self::pool::{Pool, Routing};
pub use self::registry::NameError;
pub(crate) use self::registry::Registry;
pub use self::remote::{ContinuationScope, RemoteCall, deliver, inbound, outbound};
