//! life

mod cell;
mod exit;
mod machine;
mod refs;
pub(crate) mod running;
mod status;
mod steered;
mod steps;
mod urgent;
mod waits;

pub use self::cell::Core;
pub(crate) use self::cell::{ActorCell, Frees, Locked, Settings, State, wake};
pub use self::exit::{Crash, Exit};
pub(crate) use self::machine::Signal;
pub use self::refs::KeepAlive;
use self::refs::RefCounts;
pub use self::status::Watcher;
use self::status::{Intake, Rare};
pub(crate) use self::steps::Stopping;
pub(crate) use self::waits::{Awaited, Dependencies, POLL_INTERVAL, Wait};
