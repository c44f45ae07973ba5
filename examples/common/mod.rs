//! What the examples share: flags, workloads, driving the clients, and reporting.

#![allow(dead_code, unused_imports, reason = "each example uses a part")]

mod chart;
mod detail;
mod drive;
mod flags;
mod launch;
mod outcome;
mod table;
mod workload;

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use frontdesk::{Complaint, System};

use self::detail::Detail;
pub(crate) use self::drive::{Job, Run, Served, Work, retire};
pub(crate) use self::flags::{Flags, name_of, positive};
use self::launch::Ending;
pub(crate) use self::outcome::Outcome;
use self::table::Flaw;
use self::workload::Workload;

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("{}: {}", .0.display(), .1)]
    Workload(PathBuf, Flaw),
    #[error(transparent)]
    Launch(#[from] launch::Error),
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
            match error {
                Error::Launch(error) => error.status(),
                Error::Unanswered(_) => ExitCode::from(1),
                Error::Workload(..) | Error::Output(_) => ExitCode::from(2),
            }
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
    flags.launch.spare(flags.workload.as_deref(), "workload")?;
    let main = async |system: &System| example(Run::new(system.clone(), workload)).await;
    let Ending { output, logged } = flags.launch.run(flags.virtual_time, main)?;

    let mut out = BufWriter::new(io::stdout().lock());
    let outcome = output.transpose().map_err(Error::Unanswered)?;
    let printed = outcome.map_or(Ok(()), |outcome| outcome.print(&mut out, flags.json));
    logged?;
    printed.and_then(|()| out.flush()).map_err(Error::Output)
}
