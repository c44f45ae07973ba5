//! Nodes on a real `nats-server`, which `scripts/test` finds or fetches.
//!
//! The network keeps real time. So a test waits until something has happened, with a limit that only
//! a failure reaches.

mod actors;
#[expect(dead_code, reason = "here each leads to one port")]
mod cable;
mod failures;
mod families;
mod giving_up;
#[path = "../../../tests/overload/heap.rs"]
#[expect(dead_code, reason = "allocations are not counted here")]
mod heap;
mod hostile;
mod leases;
mod load;
mod logs;
mod nats_server;
mod offers;
mod outages;
mod overload;
mod permissions;
mod replays;
mod singletons;
mod spawnable;
mod support;
