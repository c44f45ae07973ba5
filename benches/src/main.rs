//! Measures frontdesk against its peers. `docs/benchmarks.md` has the method and the figures.

mod harness;
mod locks;
mod scaling;

use std::io;
use std::process::ExitCode;

use clap::{Parser, ValueEnum};

use crate::harness::{Harness, Settings};

/// Runs frontdesk and each peer by turns on the same work, and reports the medians.
#[derive(Parser)]
struct Flags {
    /// What to measure.
    group: Group,
    #[command(flatten)]
    settings: Settings,
}

#[derive(Clone, Copy, ValueEnum)]
enum Group {
    /// Serializers against mutexes, read-write locks and semaphores.
    Locks,
    /// The cost of each waiter, as a queue grows to a million.
    Scaling,
}

fn main() -> ExitCode {
    let Flags { group, settings } = Flags::parse();
    let outcome = Harness::new(settings).and_then(|mut harness| {
        match group {
            Group::Locks => locks::run(&mut harness)?,
            Group::Scaling => scaling::run(&mut harness)?,
        }
        harness.finish()
    });
    match outcome {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
        _ => ExitCode::SUCCESS,
    }
}
