//! Why a command ends with status 2.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use frontdesk_trace::log::{NoSuchSerializer, ReadError, SpecError, Value};

use crate::position::Position;
use crate::verdicts::NoVerdict;

#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", FileName(.file))]
pub(crate) struct Error {
    file: PathBuf,
    problem: Problem,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Problem {
    #[error(transparent)]
    Log(#[from] ReadError),
    #[error(transparent)]
    Spec(#[from] SpecError),
    #[error(
        "this is neither a file nor a specification; the names are axioms, answered, \
         mutual-exclusion, l-exclusion=N, readers-writers, write-order, fcfs, writer-priority, \
         reader-priority, read-concurrently, no-lockout, fair-data-base, no-revisit and \
         bounded-bypass=N"
    )]
    UnknownSpec,
    #[error(transparent)]
    Serializer(#[from] NoSuchSerializer),
    #[error(transparent)]
    NoVerdict(#[from] NoVerdict),
    #[cfg(unix)]
    #[error(transparent)]
    Console(#[from] crate::console::Trouble),
    #[error("the log has no event {0}")]
    NoEvent(Position),
    #[error("--from comes after --until")]
    EmptyWindow,
    #[error("nothing in the log matches {flag} {value:?}")]
    NoMatch { flag: &'static str, value: String },
    #[error("--step reads keys from standard input, so the log must be a file")]
    StepOnStdin,
    #[error("a page holds up to {limit} events, not {found}; choose some with --from and --until")]
    TooManyEvents { limit: usize, found: usize },
    #[error("ShiViz would need more than the limit of {0} hosts; try `frontdesk view`")]
    TooManyHosts(usize),
    #[error("--to jsonl takes one log at a time")]
    SeveralAsLines,
    #[error("-o would overwrite an input")]
    OutputIsInput,
    #[error("-o would overwrite a log, which may be the one that is piped in")]
    OutputIsLog,
    #[error("cannot write: {0}")]
    Output(io::Error),
}

impl Problem {
    pub(crate) fn of(self, file: impl AsRef<Path>) -> Error {
        Error { file: file.as_ref().into(), problem: self }
    }
}

/// A path, with nothing in it that a terminal would obey.
pub(crate) struct FileName<'a>(pub(crate) &'a Path);

impl fmt::Display for FileName<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.0.to_string_lossy() {
            "-" => f.write_str("standard input"),
            name => Value::Text(name).fmt(f),
        }
    }
}
