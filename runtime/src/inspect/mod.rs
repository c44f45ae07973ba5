//! inspect

pub mod diagnosis;
mod roster;
pub mod snapshot;

pub(crate) use self::roster::Roster;
