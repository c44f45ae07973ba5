//! Where results go, and how numbers are shown there.

use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;

use crate::error::{Error, Problem};

#[derive(Args)]
pub(crate) struct Output {
    /// The file to write. `-` is standard output.
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
}

type Print<'a> = &'a mut dyn FnMut(&mut dyn Write) -> io::Result<()>;

impl Output {
    pub(crate) fn spare(&self, input: impl AsRef<Path>) -> Result<(), Error> {
        // Opening a pipe to compare it could wait for ever.
        let are_files = self.output.is_file() && input.as_ref().is_file();
        match are_files && same_file::is_same_file(input, &self.output).unwrap_or(false) {
            true => Err(Problem::OutputIsInput.of(&self.output)),
            false => Ok(()),
        }
    }

    pub(crate) fn write(&self, write: Print<'_>) -> Result<(), Error> {
        if self.output.as_os_str() == "-" {
            return print(write);
        }
        let written = File::create(&self.output).and_then(|file| buffered(file, write));
        written.map_err(|error| Problem::Output(error).of(&self.output))
    }
}

/// A reader that has had enough, such as `head`, is no error.
pub(crate) fn print(write: Print<'_>) -> Result<(), Error> {
    match buffered(io::stdout().lock(), write) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Problem::Output(error).of("standard output"))
        }
        _ => Ok(()),
    }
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
