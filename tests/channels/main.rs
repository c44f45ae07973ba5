//! Rendezvous channels and the alternative.

mod alternative;
mod behaviours;
mod deadlocks;
mod ends;
mod market;
mod mesh;
mod replays;
mod snapshots;
mod spawnable;
#[path = "../replay/stage.rs"]
mod stage;
#[path = "../support/mod.rs"]
mod support;
