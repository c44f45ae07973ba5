//! Families of keyed actors, and supervisors of independent children.

mod addresses;
mod endings;
mod failures;
mod independent;
mod limits;
mod market;
mod passivation;
mod schedules;
mod shop;
#[path = "../replay/stage.rs"]
mod stage;
#[path = "../support/mod.rs"]
mod support;
