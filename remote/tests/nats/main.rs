//! Nodes on a real `nats-server`, which `scripts/test` finds or fetches.
//!
//! The network keeps real time. So a test waits until something has happened, with a limit that only
//! a failure reaches.

mod actors;
mod failures;
#[path = "../../../tests/overload/heap.rs"]
#[expect(dead_code, reason = "allocations are not counted here")]
mod heap;
mod hostile;
mod leases;
mod logs;
mod nats_server;
mod overload;
mod spawnable;
mod support;
