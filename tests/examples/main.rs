//! Runs the examples as their users do.

mod admission;
mod bank;
mod built;
mod carts;
mod command;
mod csp_select;
#[cfg(target_os = "linux")]
mod outputs;
mod policies;
mod replays;
mod replicas;
mod runs;
#[path = "../support/mod.rs"]
mod support;
mod workloads;
