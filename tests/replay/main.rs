//! Runs programs again from their logs, and under many schedules.

mod alone;
mod bazaar;
mod cuts;
mod divergence;
mod exploration;
mod habits;
mod inputs;
mod races;
mod sockets;
mod stage;
#[path = "../support/mod.rs"]
mod support;
