//! The commands that talk to a running service's console: `dump`, and `top` with its screen or `once`.

mod client;
pub(crate) mod dump;
mod once;
mod rows;
pub(crate) mod top;

pub(crate) use self::client::Trouble;
