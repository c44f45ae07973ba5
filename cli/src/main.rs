//! The `frontdesk` command. `docs/command.md` is its manual.

mod check;
mod error;
mod export;
mod input;
mod output;
mod position;
mod replay;
mod stats;
mod timeline;
mod view;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

use crate::error::Error;

/// Checks, steps through, measures, draws and exports a frontdesk log.
///
/// The exit status is 0 if all is well, 1 for a violation, and 2 if the input or flags cannot be
/// used.
#[derive(Parser)]
#[command(name = "frontdesk", version)]
enum Command {
    /// Check the axioms, or other specifications.
    Check(check::Flags),
    /// Step through the events, showing queues, crowds and mailboxes.
    Replay(replay::Flags),
    /// Show waits, holds, queue depths and bypasses for each serializer and class.
    Stats(stats::Flags),
    /// Draw the log as one HTML page that works offline.
    View(view::Flags),
    /// Convert the log for Perfetto or ShiViz.
    Export(export::Flags),
}

fn main() -> ExitCode {
    let done = |()| ExitCode::SUCCESS;
    let outcome = match Command::parse() {
        Command::Check(flags) => check::run(&flags),
        Command::Replay(flags) => replay::run(&flags).map(done),
        Command::Stats(flags) => stats::run(&flags).map(done),
        Command::View(flags) => view::run(&flags).map(done),
        Command::Export(flags) => export::run(&flags).map(done),
    };
    outcome.unwrap_or_else(|error: Error| {
        let _ = writeln!(io::stderr(), "error: {error}");
        ExitCode::from(2)
    })
}
