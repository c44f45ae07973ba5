//! Requests that are given up, have a deadline, run long, or go to one of several resources.

mod costs;
mod deadlines;
mod drains;
mod gateway;
mod groups;
mod office;
#[path = "../replay/stage.rs"]
mod stage;
mod stays;
mod streams;
#[path = "../support/mod.rs"]
mod support;
mod wanted;
