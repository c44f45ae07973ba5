//! What can be wrong with a log.

use std::io;

use super::Value;
use super::source::MAX_LINE_MIB;
use crate::TEXT_FORMAT;

/// Why a log cannot be read at all.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message says what its fields are")]
pub enum ReadError {
    /// The bytes could not be had.
    #[error("cannot read the log: {0}")]
    Io(#[from] io::Error),
    /// A line is longer than 1 MiB.
    #[error("line {line}: it is longer than the limit of {MAX_LINE_MIB} MiB")]
    LongLine { line: usize },
    /// There are more than a billion lines or fields.
    #[error("line {line}: the log has more than the limit of a billion lines or fields")]
    TooLarge { line: usize },
    /// An event has more than 65,535 fields of its own.
    #[error("line {line}: the event has more than the limit of 65,535 fields")]
    TooManyFields { line: usize },
    /// No line is one of ours.
    #[error(
        "line 1: {}",
        if *.lines == 0 { "the file is empty".into() } else { format!(
            "none of the {} lines is a frontdesk event; a log has one JSON object on each line",
            .lines
        ) }
    )]
    NoEvents { lines: usize },
    /// A later version wrote it.
    #[error("line {line}: the log has format {format}, but this version reads up to {TEXT_FORMAT}")]
    NewerFormat { line: usize, format: u64 },
    /// An event is not in UTF-8.
    #[error("line {line}: the text is not UTF-8; save the log as UTF-8 or UTF-16")]
    Encoding { line: usize },
    /// An event lacks a field, or has one of the wrong type.
    #[error("line {line}: this {event} event needs {field}, as {expected}")]
    Field { line: usize, event: String, field: &'static str, expected: &'static str },
    /// Two events claim the same number or id.
    #[error("line {line}: a duplicate: {what} is also on line {first}")]
    Duplicate { line: usize, first: usize, what: String },
    /// Events are said to precede themselves. The lines are in order round the cycle.
    #[error("line {}: a cycle: this event precedes itself, by way of {}", .lines[0], way(.lines))]
    Cycle { lines: Vec<usize> },
    /// It has more events than its last line counts.
    #[error("line {line}: log-end counts {stated} events, but the log has {found}")]
    Surplus { line: usize, stated: u64, found: u64 },
    /// A log of format 2 is beyond a limit, or a later version wrote it.
    #[error("offset {offset}: {why}")]
    Compact { offset: u64, why: String },
    /// It is a folder, but not a flight recorder's.
    #[error("cannot read the log: the folder has no segments of a flight recorder")]
    NoSegments,
    /// The folder has only the runs that were `found`. A file has none.
    #[error("there is no run {wanted}: {}", runs(.found))]
    NoSuchRun { wanted: u64, found: Vec<u64> },
    /// What it was to be exported to cannot be written.
    #[error("cannot write: {0}")]
    Export(io::Error),
    /// One of several logs, or one file of a folder, has this error.
    #[error("{}: {error}", Value::Text(.file))]
    In { file: String, error: Box<ReadError> },
}

fn runs(found: &[u64]) -> String {
    match found {
        [] => "only a flight recorder's folder has runs".into(),
        [first, .., last] if found.len() > 10 => format!("the folder has {first} to {last}"),
        _ => format!(
            "the folder has {}",
            found.iter().map(u64::to_string).collect::<Vec<_>>().join(", ")
        ),
    }
}

fn way(lines: &[usize]) -> String {
    const SHOWN: usize = 12;
    let shown: Vec<_> = lines.iter().cycle().skip(1).take(SHOWN.min(lines.len())).collect();
    let shown = shown.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    match lines.len().saturating_sub(SHOWN) {
        0 => format!("lines {shown}"),
        more => format!("lines {shown} and {more} more"),
    }
}

/// A sign that events are missing from a log.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message says what its fields are")]
pub enum Loss {
    /// It was not closed.
    #[error("line {line}: the log is cut off here, with no log-end")]
    NoEnd { line: usize },
    /// Its first line is gone.
    #[error("line 1: the log has no log-start")]
    NoStart,
    /// The compressed data ends early.
    #[error("line {line}: the gzip data is cut off here")]
    ShortArchive { line: usize },
    /// A line looks like an event, but is not whole.
    #[error("line {line}: it is cut off or damaged: {why}")]
    Damaged { line: usize, why: String },
    /// A lossy recorder had no room.
    #[error("line {line}: the recorder dropped {count} events")]
    Dropped { line: usize, count: u64 },
    /// Something is missing from a log of format 2, or does not belong to it. `why` has the file and offset.
    #[error("line {line}: {}", Value::Text(.why))]
    Missing { line: usize, why: String },
    /// An event follows one that is not there.
    #[error("line {line}: a gap: {missing} is missing")]
    Gap { line: usize, missing: String },
    /// It has fewer events than its last line counts.
    #[error(
        "line {line}: log-end counts {stated} events, but the log has {found}{}",
        .other.map(|line| format!("; line {line} is not an event")).unwrap_or_default()
    )]
    Shortfall { line: usize, stated: u64, found: u64, other: Option<usize> },
    /// A formatter's log, which has no last line, ends while the program is at work.
    #[error("line {line}: the log ends before what begins here does, so it may be cut off")]
    Unfinished { line: usize },
    /// One of several logs has this loss.
    #[error("{}: {loss}", Value::Text(.file))]
    In { file: String, loss: Box<Loss> },
}
