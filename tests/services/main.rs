//! What a service needs around its actors.

#[path = "../replay/stage.rs"]
#[expect(dead_code, reason = "these tests use a part")]
mod stage;
#[path = "../support/mod.rs"]
mod support;

mod deadlocks;
mod endings;
mod errands;
mod events;
mod handoffs;
mod impasses;
mod lifecycle;
mod mailboxes;
mod naming;
mod observing;
mod pools;
mod schedules;
mod spawnable;
mod starts;
mod supervision;
mod testkit;
mod timers;
mod topics;
