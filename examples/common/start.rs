//! How a server starts and ends: live and perhaps recorded, or again from its log.

#[path = "logs.rs"]
mod logs;

use std::fmt::Display;
use std::path::Path;
use std::process::ExitCode;

use frontdesk::replay::{Cut, Divergence, Replayed};
use frontdesk::{BoxError, Recorder, Replay, System};
use tokio::runtime::Runtime;
use tracing_subscriber::prelude::*;

pub(crate) use self::logs::Logs;
use crate::console;

/// What was checked is wrong, as when a replay diverges from its log.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Finding(pub(crate) String);

/// Says which file an error is about.
pub(crate) fn in_file(path: &Path, error: impl Display) -> String {
    format!("{}: {error}", path.display())
}

/// Runs `main` as the root scope of a system, on all cores, and writes its events to any `logs`.
pub(crate) fn live(
    name: &str,
    logs: &Logs,
    main: impl AsyncFnOnce(&System) -> Result<(), BoxError>,
) -> Result<(), BoxError> {
    let recorders = logs.start(Recorder::builder)?;
    if !recorders.is_empty() {
        recorders.subscriber().init();
    }
    let system = System::new(name.to_owned());
    // The runtime is gone before the log is closed, so every actor's last event is in that.
    Runtime::new()?.block_on(system.run(main(&system)))?;
    Ok(recorders.finish()?)
}

/// Runs `main` in the order of `log`. The outer error is that the replay could not begin.
pub(crate) fn replay<T>(
    log: &Path,
    main: impl AsyncFnOnce(&System) -> T,
) -> Result<Result<Replayed<T>, Divergence>, BoxError> {
    let replay = Replay::open(log).map_err(|error| in_file(log, error))?;
    Ok(Runtime::new()?.block_on(replay.run(main)))
}

/// The same, for a server. It prints how far that got, and a divergence is a [`Finding`].
#[allow(dead_code, reason = "the cluster prints its own results")]
pub(crate) fn replay_and_report<T>(
    log: &Path,
    main: impl AsyncFnOnce(&System) -> T,
) -> Result<(), BoxError> {
    let replayed = replay(log, main)?.map_err(|divergence| Finding(in_file(log, divergence)))?;
    let cut = up_to(replayed.cut);
    Ok(console::print(|out| writeln!(out, "replayed {} events{cut}", replayed.events))?)
}

/// What follows the number of events that were replayed.
pub(crate) fn up_to(cut: Option<Cut>) -> String {
    cut.map(|cut| format!(", up to the cut: {cut}")).unwrap_or_default()
}

/// Reports any error. The status is 1 for a [`Finding`], and 2 for another error.
pub(crate) fn exit(outcome: Result<(), BoxError>) -> ExitCode {
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    console::fail(if error.is::<Finding>() { 1 } else { 2 }, error)
}
