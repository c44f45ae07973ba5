//! Reads the log, and tells the user how that is going and what is missing.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use frontdesk_trace::log::{Log, ReadError};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::error::{Error, FileName, Problem};

#[derive(Args)]
pub(crate) struct Input {
    /// The log: a recorder's or the stock JSON formatter's, plain or gzip. `-` is standard input.
    #[arg(value_name = "LOG")]
    pub(crate) path: PathBuf,
}

impl Input {
    pub(crate) fn is_stdin(&self) -> bool {
        self.path.as_os_str() == "-"
    }

    pub(crate) fn blame(&self, problem: impl Into<Problem>) -> Error {
        problem.into().of(&self.path)
    }

    pub(crate) fn warn(&self, warning: &str) {
        let _ = writeln!(io::stderr(), "warning: {}: {warning}", FileName(&self.path));
    }

    /// The log is never freed: that takes long, and the process is about to end.
    pub(crate) fn read(&self) -> Result<&'static Log, Error> {
        let log =
            Box::leak(Box::new(self.read_with_progress().map_err(|error| self.blame(error))?));
        warnings(log).iter().for_each(|warning| self.warn(warning));
        Ok(log)
    }

    fn read_with_progress(&self) -> Result<Log, ReadError> {
        if self.is_stdin() {
            return Log::read(progress("reading {bytes}", None).wrap_read(io::stdin().lock()));
        }
        let file = File::open(&self.path)?;
        let size = file.metadata().ok().filter(|about| about.is_file()).map(|about| about.len());
        Log::read(progress("reading {bytes}", size).wrap_read(file))
    }
}

/// What a reader of any result has to know about the log.
pub(crate) fn warnings(log: &Log) -> Vec<String> {
    let mut warnings: Vec<_> = log.losses().iter().map(ToString::to_string).collect();
    if !warnings.is_empty() {
        let (kept, all) = (log.events().len(), log.events().len() + log.left_out());
        warnings.push(format!("read up to its last consistent point: {kept} of its {all} events"));
    }
    warnings
}

/// Shows work on standard error, if that is a terminal, until it is dropped.
pub(crate) fn progress(what: &str, length: Option<u64>) -> ProgressBar {
    let bar = if length.is_some() { " {wide_bar} {percent}%" } else { "" };
    let style = ProgressStyle::with_template(&format!("{{spinner}} {{elapsed}} {what}{bar}"));
    let bar = length.map_or_else(ProgressBar::no_length, ProgressBar::new);
    let bar = bar.with_style(style.expect("the template is sound"));
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(100));
    }
    bar.with_finish(ProgressFinish::AndClear)
}
