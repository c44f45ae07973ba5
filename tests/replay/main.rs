//! Runs programs again from their logs, and under many schedules.

mod bazaar;
mod cuts;
mod divergence;
mod exploration;
mod inputs;
mod races;
mod stage;
#[path = "../support/mod.rs"]
mod support;
