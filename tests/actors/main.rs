//! Actors, their addresses and continuations.

mod basics;
mod continuations;
#[path = "../support/mod.rs"]
mod support;
