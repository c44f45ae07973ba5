//! The `frontdesk` command, as users run it.

mod check;
mod export;
mod fixture;
mod merged;
mod replay;
mod stats;
mod view;
