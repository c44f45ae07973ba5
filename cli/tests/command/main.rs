//! The `frontdesk` command, as users run it.

mod check;
mod export;
mod fixture;
mod flight;
mod merged;
mod output;
mod replay;
mod stats;
mod view;
