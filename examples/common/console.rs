//! Standard output and standard error, either of which may be full or have lost its reader.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::process::{self, ExitCode};

use clap::Parser;

#[derive(Debug, thiserror::Error)]
#[error("cannot print: {0}")]
pub(crate) struct Unprinted(pub(crate) io::Error);

/// What came of writing to standard output. A reader that has gone wants no more, which is no error.
pub(crate) fn printed(outcome: io::Result<()>) -> Result<(), Unprinted> {
    match outcome {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Unprinted(error)),
        _ => Ok(()),
    }
}

/// Has `write` print a result.
pub(crate) fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Unprinted> {
    let mut out = BufWriter::new(io::stdout().lock());
    printed(write(&mut out).and_then(|()| out.flush()))
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if that fails.
pub(crate) fn note(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// Reports an error, and gives `status`.
pub(crate) fn fail(status: u8, error: impl Display) -> ExitCode {
    note(format_args!("error: {error}"));
    ExitCode::from(status)
}

/// Like `Parser::parse`, which exits with 0 even if it could not print the help.
pub(crate) fn flags<F: Parser>() -> F {
    F::try_parse().unwrap_or_else(|exit| match printed(exit.print()) {
        Ok(()) => process::exit(exit.exit_code()),
        Err(error) => {
            fail(2, error);
            process::exit(2)
        }
    })
}
