//! Log format 2, the flight recorder, and windows.

mod crashes;
mod damage;
mod flight;
mod formats;
mod kit;
mod limits;
#[path = "../support/mod.rs"]
mod support;
#[path = "../soak/town.rs"]
#[expect(dead_code, reason = "the soak uses more of it")]
mod town;
mod windows;
