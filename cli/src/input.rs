//! Reads the log, and tells the user how that is going and what is missing.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use frontdesk_trace::log::{Log, ReadError, Reader, Runs, Source, Value, Window};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::error::{Error, FileName, Problem};
use crate::output::{Count, note, warn};

#[derive(Args)]
pub(crate) struct Input {
    /// The log: a recorder's in either format or the stock JSON formatter's, plain or gzip, or a flight
    /// recorder's folder. `-` is standard input.
    /// Several nodes' logs are read as one.
    #[arg(value_name = "LOG", required = true)]
    pub(crate) paths: Vec<PathBuf>,
    /// Take only the end of the log, such as 30s, 500ms or 2m.
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    last: Option<Duration>,
    /// Take this run of a flight recorder's folder, and not the newest.
    #[arg(long, value_name = "N")]
    run: Option<u64>,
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
        let log = self.read_with(|reader, sources| reader.read(sources))?;
        let log = Box::leak(Box::new(log));
        self.note_runs(log.runs());
        warnings(log).iter().for_each(|warning| self.warn(warning));
        Ok(log)
    }

    /// Writes the log as format 1. The inner error is that of `out`.
    pub(crate) fn export(&self, out: &mut dyn Write) -> Result<io::Result<()>, Error> {
        if self.paths.len() > 1 {
            return Err(self.blame(Problem::SeveralAsLines));
        }
        let exported =
            self.read_with(|reader, mut sources| match reader.export(sources.remove(0), out) {
                Err(ReadError::Export(error)) => Ok(Err(error)),
                exported => exported.map(Ok),
            })?;
        Ok(exported.map(|exported| {
            self.note_runs(exported.runs.as_ref());
            exported.losses.iter().for_each(|loss| self.warn(&loss.to_string()));
        }))
    }

    fn note_runs(&self, runs: Option<&Runs>) {
        let Some(Runs { read, all, .. }) = runs.filter(|runs| runs.all.len() > 1) else { return };
        let others: Vec<_> = all.iter().filter(|&run| run != read).map(u64::to_string).collect();
        let shown = others[others.len().saturating_sub(10)..].join(", ");
        let (count, more) =
            (Count(others.len(), "other run"), if others.len() > 10 { "…, " } else { "" });
        note(format_args!("this is run {read}; the folder has {count}, for --run: {more}{shown}"));
    }

    fn read_with<T>(
        &self,
        read: impl FnOnce(Reader, Vec<Source<'_>>) -> Result<T, ReadError>,
    ) -> Result<T, Error> {
        let size =
            |path: &PathBuf| path.metadata().ok().filter(|it| it.is_file() && !is_stdin(path));
        let size = self.paths.iter().map(|path| Some(size(path)?.len())).sum();
        let has_folder = self.paths.iter().any(|path| path.is_dir());
        let progress = progress(if has_folder { "reading" } else { "reading {bytes}" }, size);
        let source = |path: &PathBuf| {
            let name = path.to_string_lossy();
            if is_stdin(path) {
                return Ok(Source::bytes(name, progress.wrap_read(io::stdin())));
            } else if path.is_dir() {
                return Ok(Source::path(path));
            }
            let file = File::open(path).map_err(|error| Problem::Log(error.into()).of(path))?;
            Ok(Source::bytes(name, progress.wrap_read(file)))
        };
        let reader = self.run.into_iter().fold(Reader::new(), Reader::run);
        let reader = self.last.into_iter().fold(reader, Reader::last);
        let sources = self.paths.iter().map(source).collect::<Result<_, Error>>()?;
        read(reader, sources).map_err(|error| match (error, &self.paths[..]) {
            (ReadError::In { file, error }, [folder]) => Problem::Log(*error).of(folder.join(file)),
            (ReadError::In { file, error }, _) => Problem::Log(*error).of(file),
            (error, _) => self.blame(error),
        })
    }
}

/// How many events it has, but for those that a window restates.
pub(crate) fn count_events(log: &Log) -> usize {
    log.events().filter(|event| !event.is_restated()).count()
}

/// Which part of its run a log is, unless it is all of it.
pub(crate) fn describe_window(log: &Log) -> Option<String> {
    let Window { begins_late, ends_early, reason, .. } = log.window()?;
    let lacks = match (begins_late, ends_early) {
        (true, true) => "beginning and end",
        (true, false) => "beginning",
        (false, true) => "end",
        (false, false) => return None,
    };
    let reason = reason.as_ref().map(|reason| format!(", saved after {}", Value::Text(reason)));
    let edge = (log.losses().is_empty() && log.left_out() > 0).then(|| {
        format!(" (less {} at its end whose causes are not in it)", Count(log.left_out(), "event"))
    });
    let [edge, reason] = [edge, reason].map(Option::unwrap_or_default);
    Some(format!("a window without the run's {lacks}{edge}{reason}"))
}

/// What a reader of any result has to know about the log.
pub(crate) fn warnings(log: &Log) -> Vec<String> {
    let mut warnings: Vec<_> = log.losses().iter().map(ToString::to_string).collect();
    if !warnings.is_empty() {
        let (kept, all) = (count_events(log), count_events(log) + log.left_out());
        let part = match log.window() {
            Some(_) => "read the consistent part around what is missing",
            None => "read up to its last consistent point",
        };
        warnings.push(format!("{part}: {kept} of its {all} events"));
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
