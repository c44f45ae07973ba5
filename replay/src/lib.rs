//! Replay, simulation and the test kit of frontdesk. Programs use this crate through `frontdesk`.
//!
//! A replay and a simulation are the two implementations of the runtime's `Steer`. Both poll a system's
//! tasks themselves, on an `executor`.

mod executor;
pub mod replay;
#[cfg(feature = "test-util")]
pub mod testkit;
