//! Runs a program live, again from its log, or under a seeded scheduler, and records it if asked.

#[path = "logs.rs"]
mod logs;

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::process::{self, ExitCode};
use std::time::Duration;

use clap::Args;
use frontdesk::replay::{Divergence, ReplayError};
use frontdesk::testkit::{Failure, Simulation};
use frontdesk::{BoxError, Recorder, Replay, System};
use same_file::Handle;
use tokio::runtime::Builder;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::Directive;
use tracing_subscriber::prelude::*;

use self::logs::{Logs, Recorders, Unwritten};
use super::console;

#[derive(Args)]
#[command(after_help = "Set RUST_LOG=frontdesk=debug to see every event as it happens.")]
pub(crate) struct Launch {
    #[command(flatten)]
    logs: Logs,
    /// Run again in the order of a log. Give the other flags as they were when it was recorded.
    #[arg(long, value_name = "LOG")]
    replay: Option<PathBuf>,
    /// Stop the replay at the event on this line of its log, until Enter is pressed.
    #[arg(long, value_name = "LINE", requires = "replay")]
    pause_at: Option<usize>,
    /// Run under the seeded scheduler, in virtual time.
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Log(Unwritten),
    #[error("{}: {} would overwrite the {}", .0.display(), .1, .2)]
    Overwrite(PathBuf, &'static str, &'static str),
    #[error("{}: {}", .0.display(), .1)]
    Replay(PathBuf, ReplayError),
    #[error("cannot start the runtime: {0}")]
    Runtime(io::Error),
    #[error("{}: {}", .0.display(), .1)]
    Diverged(PathBuf, Divergence),
    #[error(transparent)]
    Failed(Failure),
}

impl Error {
    pub(crate) fn status(&self) -> u8 {
        if matches!(self, Error::Diverged(..) | Error::Failed(_)) { 1 } else { 2 }
    }
}

/// What a program returned, and whether its log was written.
pub(crate) struct Ending<T> {
    /// `None` if it was replayed from a log that ends before that.
    pub(crate) output: Option<T>,
    pub(crate) logged: Result<(), Error>,
}

impl Launch {
    /// Refuses to record over a file that is also `what`.
    pub(crate) fn spare(&self, file: Option<&Path>, what: &'static str) -> Result<(), Error> {
        self.spare_handle(file.and_then(handle), what)
    }

    fn spare_handle(&self, file: Option<Handle>, what: &'static str) -> Result<(), Error> {
        match self.logs.files().find(|(_, log)| file.is_some() && handle(log) == file) {
            Some((flag, log)) => Err(Error::Overwrite(log.into(), flag, what)),
            None => Ok(()),
        }
    }

    /// Runs `main` as the root scope of a system.
    pub(crate) fn run<T>(
        &self,
        is_paused: bool,
        main: impl AsyncFnOnce(&System) -> T,
    ) -> Result<Ending<T>, Error> {
        self.spare(self.replay.as_deref(), "log that is replayed")?;
        self.spare_handle(Handle::stdout().ok(), "standard output")?;
        let replay = self.replay.as_deref().map(|path| Ok((path, self.open(path)?))).transpose()?;
        // A failed write is not told as it happens, since `finish` returns it too. These programs have
        // nobody to keep waiting, so a flight recorder drops nothing either.
        let recorders = self
            .logs
            .start(|| Recorder::builder().on_error(|_| {}).lossless())
            .map_err(Error::Log)?;
        install(&recorders);

        let output = match (replay, self.seed) {
            (Some((path, replay)), _) => again(path, replay, main)?,
            (None, Some(seed)) => {
                let simulation = Simulation::new().time_limit(Duration::MAX).step_limit(u64::MAX);
                Some(simulation.run(seed, main).map_err(Error::Failed)?)
            }
            (None, None) => Some(live(is_paused, main)?),
        };
        // The runtime is gone by now, so every actor's last event is in the log.
        let logged = recorders.finish().map_err(Error::Log);
        Ok(Ending { output, logged })
    }

    /// Runs `main` on all cores, or as the flags say, and prints the lines that it gives.
    #[allow(dead_code, reason = "the examples with workloads have reports of their own")]
    pub(crate) fn report(
        &self,
        main: impl AsyncFnOnce(&System) -> Result<Vec<String>, BoxError>,
    ) -> ExitCode {
        match self.run(false, main) {
            Err(error) | Ok(Ending { logged: Err(error), .. }) => {
                console::fail(error.status(), error)
            }
            Ok(Ending { output: Some(Err(error)), .. }) => console::fail(1, error),
            Ok(Ending { output, .. }) => {
                let mut lines = output.into_iter().flatten().flatten();
                console::print(|out| lines.try_for_each(|line| writeln!(out, "{line}")))
                    .map_or_else(|error| console::fail(2, error), |()| ExitCode::SUCCESS)
            }
        }
    }

    fn open(&self, path: &Path) -> Result<Replay, Error> {
        let replay = Replay::open(path).and_then(|replay| match self.pause_at {
            Some(line) => replay.pause_at(line, move |system| pause(line, system)),
            None => Ok(replay),
        });
        replay.map_err(|error| Error::Replay(path.into(), error))
    }
}

/// Only a plain file can be overwritten, and opening a pipe would wait for its writer.
fn handle(path: &Path) -> Option<Handle> {
    path.is_file().then(|| Handle::from_path(path).ok())?
}

fn live<T>(is_paused: bool, main: impl AsyncFnOnce(&System) -> T) -> Result<T, Error> {
    let mut builder =
        if is_paused { Builder::new_current_thread() } else { Builder::new_multi_thread() };
    let runtime = builder.enable_time().start_paused(is_paused).build().map_err(Error::Runtime)?;
    Ok(runtime.block_on(async {
        // A virtual run is the same every time, down to its ids.
        let system = match is_paused {
            true => System::with_incarnation(env!("CARGO_CRATE_NAME"), 0),
            false => System::new(env!("CARGO_CRATE_NAME")),
        };
        system.run(main(&system)).await
    }))
}

fn again<T>(
    path: &Path,
    replay: Replay,
    main: impl AsyncFnOnce(&System) -> T,
) -> Result<Option<T>, Error> {
    let runtime = Builder::new_current_thread().enable_time().build().map_err(Error::Runtime)?;
    let replayed = runtime
        .block_on(replay.run(main))
        .map_err(|divergence| Error::Diverged(path.into(), divergence))?;
    let cut = replayed.cut.map(|cut| format!(", up to the cut: {cut}")).unwrap_or_default();
    console::note(format!("{}: replayed {} events{cut}", path.display(), replayed.events));
    Ok(replayed.output)
}

/// A debugger that is attached meanwhile finds the event's cause in this function's backtrace.
#[inline(never)]
#[allow(clippy::disallowed_methods, reason = "it is only printed")]
fn pause(line: usize, system: &System) {
    let (snapshot, id) = (system.snapshot(), process::id());
    console::note(format!("{snapshot}\npaused at line {line}, in process {id}; Enter goes on"));
    let _ = io::stdin().read_line(&mut String::new());
}

/// `EnvFilter`'s own warning of a bad directive would panic if standard error were full.
fn filter(directives: &str) -> EnvFilter {
    let is_sound = |directive: &&str| {
        let warn = |error: &_| console::note(format!("RUST_LOG: ignoring {directive:?}: {error}"));
        !directive.is_empty() && directive.parse::<Directive>().inspect_err(warn).is_ok()
    };
    EnvFilter::new(directives.split(',').filter(is_sound).collect::<Vec<_>>().join(","))
}

/// Each layer has its own filter, so `RUST_LOG` does not thin the log.
fn install(recorders: &Recorders) {
    let live = std::env::var_os(EnvFilter::DEFAULT_ENV).map(|directives| {
        let layer = tracing_subscriber::fmt::layer()
            .with_ansi(io::stderr().is_terminal())
            .log_internal_errors(false);
        layer.with_writer(io::stderr).with_filter(filter(&directives.to_string_lossy()))
    });
    if live.is_some() || !recorders.is_empty() {
        recorders.subscriber().with(live).init();
    }
}
