//! What the examples share: flags, workloads, driving the clients, and reporting.

#![allow(dead_code, unused_imports, reason = "each example uses a part")]

mod cells;
mod chart;
pub(crate) mod console;
mod detail;
mod drive;
mod flags;
mod launch;
mod outcome;
mod table;
mod workload;

use std::path::PathBuf;
use std::process::ExitCode;

use frontdesk::{Complaint, System};

use self::console::Unprinted;
use self::detail::Detail;
pub(crate) use self::drive::{Job, Run, Served, Work, retire};
pub(crate) use self::flags::{Flags, name_of, positive};
use self::launch::Ending;
pub(crate) use self::outcome::Outcome;
use self::table::Flaw;
use self::workload::{MAX_CLIENTS, Workload};

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("{}: {}", .0.display(), .1)]
    Workload(PathBuf, Flaw),
    #[error(transparent)]
    Launch(#[from] launch::Error),
    #[error("--clients {0}: at most {MAX_CLIENTS} clients may have a request")]
    Clients(usize),
    #[error(transparent)]
    Output(#[from] Unprinted),
    #[error("a request got no reply: {0}")]
    Unanswered(Complaint),
}

/// Runs `example` as the root scope of a system, and prints its outcome.
pub(crate) fn main<D: Detail>(
    flags: Flags,
    built_in: &str,
    example: impl AsyncFnOnce(Run<D>) -> Result<Outcome, Complaint>,
) -> ExitCode {
    let Err(error) = run(&flags, built_in, example) else { return ExitCode::SUCCESS };
    let status = match &error {
        Error::Launch(error) => error.status(),
        Error::Unanswered(_) => 1,
        Error::Workload(..) | Error::Clients(_) | Error::Output(_) => 2,
    };
    console::fail(status, error)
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
        (None, Some((clients, requests))) if clients.min(requests) > MAX_CLIENTS => {
            return Err(Error::Clients(clients));
        }
        (None, Some((clients, requests))) => Workload::generate(clients, requests),
        (None, None) => Workload::parse(built_in).expect("the built-in workload is sound"),
    };
    flags.launch.spare(flags.workload.as_deref(), "workload")?;
    let main = async |system: &System| example(Run::new(system.clone(), workload)).await;
    let Ending { output, logged } = flags.launch.run(flags.virtual_time, main)?;

    let outcome = output.transpose().map_err(Error::Unanswered)?;
    let printed = outcome.map(|outcome| console::print(|out| outcome.print(out, flags.json)));
    logged?;
    Ok(printed.unwrap_or(Ok(()))?)
}
