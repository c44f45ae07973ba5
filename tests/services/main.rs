//! What a service needs around its actors.

#[path = "../support/mod.rs"]
mod support;

mod deadlocks;
mod errands;
mod events;
mod impasses;
mod lifecycle;
mod mailboxes;
mod naming;
mod observing;
mod pools;
mod supervision;
mod testkit;
mod topics;
