//! The flags that have a run recorded, and the recorders that they start.

use std::io;
use std::path::{Path, PathBuf};

use clap::{Args, value_parser};
use frontdesk::{Recorder, RecorderBuilder};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

#[derive(Args)]
#[group(id = "logs", multiple = true)]
pub(crate) struct Logs {
    /// Write every event to a log of JSON Lines.
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Write every event to a compact log.
    #[arg(long, value_name = "FILE")]
    record_compact: Option<PathBuf>,
    /// Keep the latest events in this folder, and save them after a crash.
    #[arg(long, value_name = "DIR")]
    flight: Option<PathBuf>,
    /// How many MiB of them to keep. The default is 64.
    #[arg(long, value_name = "N", requires = "flight", value_parser = value_parser!(u32).range(1..))]
    keep_mb: Option<u32>,
}

#[derive(Debug, thiserror::Error)]
#[error("{}: cannot write the log: {}", .0.display(), .1)]
pub(crate) struct Unwritten(PathBuf, io::Error);

/// One for each flag that was given.
pub(crate) struct Recorders([Option<(PathBuf, Recorder)>; 3]);

impl Logs {
    /// The files that are to be written, each with its flag.
    #[allow(dead_code, reason = "one example has no input that a log could overwrite")]
    pub(crate) fn files(&self) -> impl Iterator<Item = (&'static str, &Path)> {
        let files = [("--record", &self.record), ("--record-compact", &self.record_compact)];
        files.into_iter().filter_map(|(flag, file)| Some((flag, file.as_deref()?)))
    }

    /// Each of them begins with the settings of `builder`.
    pub(crate) fn start(&self, builder: fn() -> RecorderBuilder) -> Result<Recorders, Unwritten> {
        let budget = u64::from(self.keep_mb.unwrap_or(64)) << 20;
        let start = |path: &Option<PathBuf>, start: &dyn Fn(&Path) -> io::Result<Recorder>| {
            let Some(path) = path.clone() else { return Ok(None) };
            match start(&path) {
                Ok(recorder) => Ok(Some((path, recorder))),
                Err(error) => Err(Unwritten(path, error)),
            }
        };
        Ok(Recorders([
            start(&self.flight, &|folder| builder().flush_on_panic().flight(folder, budget))?,
            start(&self.record_compact, &|file| builder().compact().create(file))?,
            start(&self.record, &|file| builder().create(file))?,
        ]))
    }
}

impl Recorders {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.iter().all(Option::is_none)
    }

    /// A subscriber with their layers. Each costs least in a `with` of its own.
    pub(crate) fn subscriber(&self) -> impl tracing::Subscriber + for<'a> LookupSpan<'a> + use<> {
        let [first, second, third] = self.0.each_ref().map(|it| it.as_ref().map(|(_, it)| it));
        tracing_subscriber::registry()
            .with(first.map(Recorder::layer))
            .with(second.map(Recorder::layer))
            .with(third.map(Recorder::layer))
    }

    /// Closes all the logs, and gives the first failure.
    pub(crate) fn finish(self) -> Result<(), Unwritten> {
        let finish = |(path, recorder): (_, Recorder)| {
            recorder.finish().map(drop).map_err(|error| Unwritten(path, error))
        };
        self.0.into_iter().flatten().map(finish).fold(Ok(()), Result::and)
    }
}
