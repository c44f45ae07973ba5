//! Actors, their addresses and continuations.

mod basics;
mod continuations;
mod large;
mod local;
mod methods;
#[path = "../replay/stage.rs"]
mod stage;
#[path = "../support/mod.rs"]
mod support;
mod unheard;
