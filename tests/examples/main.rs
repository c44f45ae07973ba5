//! Runs the examples as their users do.

mod admission;
mod bank;
mod built;
mod command;
mod csp_select;
mod replays;
mod runs;
#[path = "../support/mod.rs"]
mod support;
mod workloads;
