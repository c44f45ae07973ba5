//! The `frontdesk` command. `docs/command.md` is its manual.

mod check;
#[cfg(unix)]
mod console;
mod error;
mod export;
mod input;
mod output;
mod position;
mod replace;
mod replay;
mod stats;
mod timeline;
mod verdicts;
mod view;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

use crate::error::Error;

/// Checks, steps through, measures, draws and exports a frontdesk log, and shows a running service.
///
/// The exit status is 0 if all is well, 1 for a violation or a deadlock, and 2 if the input or flags cannot be
/// used or the output cannot be written.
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
    /// Convert the log for Perfetto or ShiViz, or to JSON Lines.
    Export(export::Flags),
    /// Show a running service: its actors, serializers and channels, and who waits for whom.
    #[cfg(unix)]
    Top(console::top::Flags),
    /// Have a running service save its flight recorder's window, and print where.
    #[cfg(unix)]
    Dump(console::dump::Flags),
}

fn main() -> ExitCode {
    let outcome = match Command::try_parse() {
        Ok(command) => run(command),
        Err(misuse) if misuse.use_stderr() => misuse.exit(),
        Err(help) => output::print_help(&help).map(|()| ExitCode::SUCCESS),
    };
    match outcome {
        Ok(ExitCode::SUCCESS) if output::is_warning_lost() => ExitCode::from(2),
        Ok(status) => status,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error}");
            ExitCode::from(2)
        }
    }
}

fn run(command: Command) -> Result<ExitCode, Error> {
    let done = |()| ExitCode::SUCCESS;
    match command {
        Command::Check(flags) => check::run(&flags),
        Command::Replay(flags) => replay::run(&flags).map(done),
        Command::Stats(flags) => stats::run(&flags).map(done),
        Command::View(flags) => view::run(&flags).map(done),
        Command::Export(flags) => export::run(&flags).map(done),
        #[cfg(unix)]
        Command::Top(flags) => console::top::run(&flags),
        #[cfg(unix)]
        Command::Dump(flags) => console::dump::run(&flags).map(done),
    }
}
