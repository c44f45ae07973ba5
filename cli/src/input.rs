//! Reads the log, and tells the user how that is going and what is missing.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use frontdesk_trace::log::{Log, ReadError};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::error::{Error, FileName, Problem};
use crate::output::warn;

#[derive(Args)]
pub(crate) struct Input {
    /// The log: a recorder's or the stock JSON formatter's, plain or gzip. `-` is standard input.
    /// Several nodes' logs are read as one.
    #[arg(value_name = "LOG", required = true)]
    pub(crate) paths: Vec<PathBuf>,
}

pub(crate) fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

impl Input {
    pub(crate) fn is_stdin(&self) -> bool {
        self.paths.iter().any(|path| is_stdin(path))
    }

    /// What to call all the logs together.
    pub(crate) fn name(&self) -> PathBuf {
        match &self.paths[..] {
            [first, _, rest @ ..] => {
                format!("{} and {} more", first.display(), rest.len() + 1).into()
            }
            paths => paths[0].clone(),
        }
    }

    pub(crate) fn blame(&self, problem: impl Into<Problem>) -> Error {
        problem.into().of(self.name())
    }

    pub(crate) fn warn(&self, warning: &str) {
        match &self.paths[..] {
            [path] => warn(format_args!("{}: {warning}", FileName(path))),
            // Each loss names its own file.
            _ => warn(warning),
        }
    }

    /// The log is never freed: that takes long, and the process is about to end.
    pub(crate) fn read(&self) -> Result<&'static Log, Error> {
        let log = Box::leak(Box::new(self.read_with_progress()?));
        warnings(log).iter().for_each(|warning| self.warn(warning));
        Ok(log)
    }

    fn read_with_progress(&self) -> Result<Log, Error> {
        let (mut logs, mut size) = (Vec::<(_, Box<dyn Read>)>::new(), Some(0));
        for path in &self.paths {
            let name = path.to_string_lossy().into_owned();
            if is_stdin(path) {
                logs.push((name, Box::new(io::stdin())));
                size = None;
                continue;
            }
            let file = File::open(path).map_err(|error| Problem::Log(error.into()).of(path))?;
            let about = file.metadata().ok().filter(|about| about.is_file());
            size = size.zip(about).map(|(size, about)| size + about.len());
            logs.push((name, Box::new(file)));
        }
        let progress = progress("reading {bytes}", size);
        let mut logs = logs.into_iter().map(|(name, bytes)| (name, progress.wrap_read(bytes)));
        let log = match self.paths.len() {
            1 => Log::read(logs.next().expect("there is one").1),
            _ => Log::merge(logs),
        };
        log.map_err(|error| match error {
            ReadError::In { file, error } => Problem::Log(*error).of(file),
            error => self.blame(error),
        })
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
