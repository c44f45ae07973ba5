//! The `frontdesk` command, as users run it.

mod check;
#[cfg(unix)]
mod console;
mod export;
mod fixture;
mod flight;
mod merged;
mod output;
mod replay;
mod stats;
#[cfg(unix)]
mod terminal;
mod view;
