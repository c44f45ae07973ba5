//! life

mod claims;
mod exit;
mod machine;
pub(crate) mod running;
mod waits;

pub use self::claims::Claim;
pub(crate) use self::claims::Claims;
pub use self::exit::{Crash, Exit};
pub(crate) use self::machine::Signal;
pub(crate) use self::waits::{Awaited, Dependencies, GLANCE, Wait};
