//! Where results go, and how numbers are shown there.

use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use clap::Args;
use frontdesk_trace::log::Log;
use same_file::Handle;

use crate::error::{Error, Problem};
use crate::input::{Input, is_stdin};
use crate::replace::replace;

const STDOUT: &str = "standard output";

static IS_WARNING_LOST: AtomicBool = AtomicBool::new(false);

#[derive(Args)]
pub(crate) struct Output {
    /// The file to write. `-` is standard output.
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
}

type Print<'a> = &'a mut dyn FnMut(&mut dyn Write) -> io::Result<()>;

/// The regular file at `path`, or for `-` the one behind a standard stream.
fn regular_file(path: &Path, stream: fn() -> io::Result<Handle>) -> Option<Handle> {
    let handle = match is_stdin(path) {
        true => stream(),
        // Opening a pipe could wait for ever.
        false => Handle::from_path(Some(path).filter(|path| path.is_file())?),
    };
    handle.ok().filter(|handle| handle.as_file().metadata().is_ok_and(|about| about.is_file()))
}

impl Output {
    fn is_stdout(&self) -> bool {
        self.output.as_os_str() == "-"
    }

    /// Fails if the output is one of the logs, or one of the `others` that are read.
    pub(crate) fn spare(&self, input: &Input, others: &[PathBuf]) -> Result<(), Error> {
        let Some(own) = regular_file(&self.output, Handle::stdout) else { return Ok(()) };
        let name = if self.is_stdout() { STDOUT.as_ref() } else { self.output.as_path() };
        let file = |path: &PathBuf| regular_file(path, Handle::stdin);
        let is_log = || File::open(name).is_ok_and(|file| Log::read(file.take(64 << 10)).is_ok());
        let segments =
            input.paths.iter().filter_map(|path| path.read_dir().ok()).flatten().flatten();
        if input.paths.iter().chain(others).filter_map(file).any(|file| file == own)
            || segments.filter_map(|segment| file(&segment.path())).any(|file| file == own)
                && is_log()
        {
            return Err(Problem::OutputIsInput.of(name));
        }
        // Nothing says which file a pipe was filled from.
        let is_piped = |path: &PathBuf| {
            (is_stdin(path) || path.exists() && !path.is_dir()) && file(path).is_none()
        };
        match !self.is_stdout() && input.paths.iter().any(is_piped) && is_log() {
            true => Err(Problem::OutputIsLog.of(name)),
            false => Ok(()),
        }
    }

    pub(crate) fn write(&self, write: Print<'_>) -> Result<(), Error> {
        if self.is_stdout() {
            return stdout().and_then(|out| buffered(out, write)).map_err(unprinted);
        }
        let written = replace(&self.output, |file| buffered(file, write));
        written.map_err(|error| Problem::Output(error).of(&self.output))
    }
}

/// `io::Stdout` would take a descriptor that is not open for writing for a sink.
#[cfg(unix)]
fn stdout() -> io::Result<impl Write> {
    std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned().map(File::from)
}

#[cfg(not(unix))]
fn stdout() -> io::Result<impl Write> {
    Ok(io::stdout().lock())
}

fn unprinted(error: io::Error) -> Error {
    Problem::Output(error).of(STDOUT)
}

/// Prints a report. A reader that has had enough, such as `head`, leaves the status as it is.
pub(crate) fn print(write: Print<'_>) -> Result<(), Error> {
    match stdout().and_then(|out| buffered(out, write)) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => {
            warn(format_args!("{STDOUT} was closed before the end"));
            Ok(())
        }
        printed => printed.map_err(unprinted),
    }
}

pub(crate) fn print_help(help: &clap::Error) -> Result<(), Error> {
    help.print().and_then(|()| io::stdout().flush()).map_err(unprinted)
}

pub(crate) fn warn(warning: impl fmt::Display) {
    tell(format_args!("warning: {warning}"));
}

pub(crate) fn note(note: impl fmt::Display) {
    tell(format_args!("note: {note}"));
}

fn tell(line: fmt::Arguments<'_>) {
    if writeln!(io::stderr(), "{line}").is_err() {
        IS_WARNING_LOST.store(true, Ordering::Relaxed);
    }
}

pub(crate) fn is_warning_lost() -> bool {
    IS_WARNING_LOST.load(Ordering::Relaxed)
}

fn buffered(out: impl Write, write: Print<'_>) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(64 << 10, out);
    write(&mut out)?;
    out.flush()
}

/// A number of things.
pub(crate) struct Count(pub(crate) usize, pub(crate) &'static str);

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}{}", self.0, self.1, if self.0 == 1 { "" } else { "s" })
    }
}

/// A time to three figures or so.
pub(crate) struct Time(pub(crate) Duration);

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (number, unit) = match self.0.as_micros() {
            micros @ ..1_000 => return f.pad(&format!("{micros}µs")),
            ..1_000_000 => (self.0.as_secs_f64() * 1e3, "ms"),
            _ => (self.0.as_secs_f64(), "s"),
        };
        let decimals = usize::from(number < 100.0) + usize::from(number < 10.0);
        f.pad(&format!("{number:.decimals$}{unit}"))
    }
}
