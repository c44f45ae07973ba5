//! The admission policies, and what the core does for them.

mod backlogs;
mod batching;
mod battery;
mod behaviours;
mod bodies;
mod breaker;
mod clock;
mod codel;
mod ecosystem;
mod endings;
mod keys;
mod limits;
mod lobby;
mod metrics;
mod pool;
mod replacing;
mod replays;
mod settling;
#[path = "../replay/stage.rs"]
mod stage;
#[path = "../support/mod.rs"]
mod support;
