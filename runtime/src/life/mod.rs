//! life

mod exit;
mod machine;
mod refs;
pub(crate) mod running;
mod waits;

pub use self::exit::{Crash, Exit};
pub(crate) use self::machine::Signal;
pub use self::refs::KeepAlive;
pub(crate) use self::refs::RefCounts;
pub(crate) use self::waits::{Awaited, Dependencies, POLL_INTERVAL, Wait};
