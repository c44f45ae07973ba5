//! Runs programs again from their logs.

mod bazaar;
mod cuts;
mod divergence;
mod inputs;
mod races;
mod stage;
#[path = "../support/mod.rs"]
mod support;
