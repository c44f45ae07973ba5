//! Compiles the code in the manual that needs the `nats` feature. The example is in `main.rs`.

#[cfg(doctest)]
#[doc = include_str!("../../../docs/remote.md")]
mod manual {}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/failover.md")]
mod failover {}
