//! What the examples share: flags, workloads, driving the clients, and reporting.

#![allow(dead_code, unused_imports, reason = "each example uses a part")]

mod chart;
mod detail;
mod drive;
mod flags;
mod outcome;
mod subscriber;
mod table;
mod workload;

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use frontdesk::{Complaint, Recorder, System};
use tokio::runtime::Builder;

use self::detail::Detail;
pub(crate) use self::drive::{Job, Run, Served, Work, retire};
pub(crate) use self::flags::{Flags, name_of, positive};
pub(crate) use self::outcome::Outcome;
use self::table::Flaw;
use self::workload::Workload;

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("{}: {}", .0.display(), .1)]
    Workload(PathBuf, Flaw),
    #[error("{}: cannot write the log: {}", .0.display(), .1)]
    Log(PathBuf, io::Error),
    #[error("{}: --record would overwrite the workload", .0.display())]
    LogIsWorkload(PathBuf),
    #[error("cannot start the runtime: {0}")]
    Runtime(io::Error),
    #[error("cannot print the result: {0}")]
    Output(io::Error),
    #[error("a request got no reply: {0}")]
    Unanswered(Complaint),
}

/// Runs `example` as the root scope of a system, and prints its outcome.
pub(crate) fn main<D: Detail>(
    flags: Flags,
    built_in: &str,
    example: impl AsyncFnOnce(Run<D>) -> Result<Outcome, Complaint>,
) -> ExitCode {
    match run(&flags, built_in, example) {
        Ok(()) => ExitCode::SUCCESS,
        Err(Error::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error}");
            ExitCode::from(if matches!(error, Error::Unanswered(_)) { 1 } else { 2 })
        }
    }
}

fn run<D: Detail>(
    flags: &Flags,
    built_in: &str,
    example: impl AsyncFnOnce(Run<D>) -> Result<Outcome, Complaint>,
) -> Result<(), Error> {
    let workload = match (&flags.workload, flags.clients.zip(flags.requests)) {
        (Some(path), _) => {
            Workload::read(path).map_err(|flaw| Error::Workload(path.clone(), flaw))?
        }
        (None, Some((clients, requests))) => Workload::generate(clients, requests),
        (None, None) => Workload::parse(built_in).expect("the built-in workload is sound"),
    };
    let recorder = flags.record.as_deref().map(|path| open_log(path, flags)).transpose()?;
    subscriber::install(recorder.as_ref());

    let mut builder = match flags.virtual_time {
        true => Builder::new_current_thread(),
        false => Builder::new_multi_thread(),
    };
    let runtime = builder.enable_time().start_paused(flags.virtual_time).build();
    let outcome = runtime.map_err(Error::Runtime)?.block_on(async {
        // A virtual run is the same every time, down to its ids.
        let system = match flags.virtual_time {
            true => System::with_incarnation(env!("CARGO_CRATE_NAME"), 0),
            false => System::new(env!("CARGO_CRATE_NAME")),
        };
        system.run(example(Run::new(system.clone(), workload))).await
    });

    // The runtime is gone by now, so every actor's last event is in the log.
    let logged = recorder.map(Recorder::finish).transpose();
    let mut out = BufWriter::new(io::stdout().lock());
    let printed = outcome.map_err(Error::Unanswered)?.print(&mut out, flags.json);
    logged.map_err(|error| Error::Log(flags.record.clone().unwrap_or_default(), error))?;
    printed.and_then(|()| out.flush()).map_err(Error::Output)
}

fn open_log(path: &Path, flags: &Flags) -> Result<Recorder, Error> {
    let is_log = |workload| same_file::is_same_file(workload, path).unwrap_or(false);
    if path.is_file() && flags.workload.as_ref().is_some_and(is_log) {
        return Err(Error::LogIsWorkload(path.into()));
    }
    subscriber::recorder(path).map_err(|error| Error::Log(path.into(), error))
}
