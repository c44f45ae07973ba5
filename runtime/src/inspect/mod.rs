//! inspect

mod answers;
pub mod diagnosis;
mod roster;
pub mod snapshot;

pub(crate) use self::answers::{Entry, Survey, Surveys};
pub(crate) use self::roster::Roster;
