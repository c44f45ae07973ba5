//! Measures frontdesk against its peers. `docs/benchmarks.md` has the method and the figures.

mod actors;
mod channels;
mod checking;
#[cfg(feature = "console")]
mod console;
mod encased;
mod frameworks;
mod harness;
mod heap;
mod keyed;
mod locks;
mod recording;
mod remote;
mod replay;
mod ring;
mod savina;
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
    /// An actor in a serializer, against the same rule written by hand.
    Encased,
    /// The basic costs of an actor.
    Actors,
    /// Whole actor programs.
    Savina,
    /// Serializers against mutexes, read-write locks and semaphores.
    Locks,
    /// Rendezvous channels and the alternative.
    Channels,
    /// The recorder against the stock JSON formatter, and against not recording.
    Recording,
    /// Sockets and actors that can be replayed, against those that cannot.
    Replay,
    /// A service of 100,000 actors that is watched, against one that is not.
    #[cfg(feature = "console")]
    Console,
    /// An ask of another node, against a bare NATS request. It needs `nats-server`.
    Remote,
    /// Written specifications, as a log grows to 100,000 requests.
    Checking,
    /// The cost of each waiter, as a queue grows to a million.
    Scaling,
}

fn main() -> ExitCode {
    let Flags { group, settings } = Flags::parse();
    let outcome = Harness::new(settings, matches!(group, Group::Remote | Group::Replay)).and_then(
        |mut harness| {
            match group {
                Group::Encased => encased::run(&mut harness)?,
                Group::Actors => actors::run(&mut harness)?,
                Group::Savina => savina::run(&mut harness)?,
                Group::Locks => locks::run(&mut harness)?,
                Group::Channels => channels::run(&mut harness)?,
                Group::Recording => recording::run(&mut harness)?,
                Group::Replay => replay::run(&mut harness)?,
                #[cfg(feature = "console")]
                Group::Console => harness.with_timers(console::run)?,
                Group::Remote => remote::run(&mut harness)?,
                Group::Checking => checking::run(&mut harness)?,
                Group::Scaling => scaling::run(&mut harness)?,
            }
            harness.finish()
        },
    );
    match outcome {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
        _ => ExitCode::SUCCESS,
    }
}
