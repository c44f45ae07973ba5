//! Writes a log as format 1.

use std::io::Write;

use super::frame::Frame;
use super::intake::Intake;
use super::source::End;
use super::store::Ix;
use super::{Log, Loss, ReadError, Runs, Value};
use crate::TEXT_FORMAT;
use crate::field::{Datum, write_text};
use crate::format::STATE;
use crate::opening::state_field;

/// What was seen of a log as it was [exported](super::Reader::export).
#[derive(Debug)]
#[non_exhaustive]
pub struct Exported {
    /// The signs that events are missing.
    pub losses: Vec<Loss>,
    /// The runs of the folder, if it was one.
    pub runs: Option<Runs>,
}

pub(super) struct Lines<W> {
    out: W,
    line: Vec<u8>,
    pub(super) count: usize,
    /// It reads each line back, and keeps only what that says of the frame.
    intake: Intake,
}

impl<W: Write> Lines<W> {
    pub(super) fn new(out: W) -> Lines<W> {
        Lines { out, line: Vec::new(), count: 0, intake: Intake::new() }
    }

    pub(super) fn write(
        &mut self,
        name: &str,
        fields: &[(&str, Datum<'_>)],
    ) -> Result<(), ReadError> {
        self.count += 1;
        self.intake.skim(self.count, name, fields)?;
        self.line.clear();
        self.line.extend_from_slice(b"{\"event\":");
        write_text(name, &mut self.line);
        for (key, datum) in fields {
            self.line.push(b',');
            write_text(key, &mut self.line);
            self.line.push(b':');
            datum.write(&mut self.line);
        }
        self.line.extend_from_slice(b"}\n");
        self.out.write_all(&self.line).map_err(ReadError::Export)
    }

    pub(super) fn copy(&mut self, text: &[u8]) -> Result<(), ReadError> {
        self.count += 1;
        self.intake.skim_text(self.count, text)?;
        self.out.write_all(text).and_then(|()| self.out.write_all(b"\n")).map_err(ReadError::Export)
    }

    pub(super) fn finish(mut self, end: &End, runs: Option<Runs>) -> Result<Exported, ReadError> {
        let frame: Frame = self.intake.end_frame(end)?;
        self.out.flush().map_err(ReadError::Export)?;
        Ok(Exported { losses: frame.losses(end), runs })
    }
}

/// Whether a `log-window` line comes before this event.
fn opens_window(log: &Log, ix: Ix) -> bool {
    log.store.stretches.binary_search(&ix).is_ok() && log.store[ix].marks.has_open_start
}

/// Gives each event the line that it has when `log` is [written](log).
pub(super) fn renumber(log: &mut Log) {
    let mut line = 1;
    for ix in 0..log.len() {
        line += 1 + u32::from(opens_window(log, ix as Ix));
        log.store.records[ix].line = line;
    }
}

fn datum(value: Value<'_>) -> Datum<'_> {
    match value {
        Value::Bool(flag) => Datum::Bool(flag),
        Value::Integer(number @ 0..) => Datum::Unsigned(number as u64),
        Value::Integer(number) => Datum::Signed(number as i64),
        Value::Float(number) => Datum::Float(number),
        Value::Text(text) => Datum::Text(text),
    }
}

/// Writes what has been read.
pub(super) fn log(log: &Log, out: impl Write) -> Result<Exported, ReadError> {
    let (mut lines, mut events, mut fields) = (Lines::new(out), 0, Vec::new());
    lines.write("log-start", &[("format", Datum::Unsigned(TEXT_FORMAT))])?;
    for event in log.events() {
        if opens_window(log, event.ix) {
            lines.write("log-window", &[])?;
        }
        fields.clear();
        let own = event.fields().map(|(key, value)| (key, datum(value)));
        if event.is_restated() {
            fields.push(("state", Datum::Text(event.name())));
            let own = own.filter(|(key, _)| *key != "sys");
            fields.extend(own.map(|(key, datum)| (state_field(key), datum)));
            lines.write(STATE, &fields)?;
        } else {
            fields.extend(own.chain([("t_us", Datum::Unsigned(log.store[event.ix].micros))]));
            lines.write(event.name(), &fields)?;
            events += 1;
        }
    }
    for why in log.losses().iter().map(Loss::to_string) {
        lines.write("log-gap", &[("dropped", Datum::Unsigned(0)), ("why", Datum::Text(&why))])?;
    }
    let window = log.window().filter(|window| window.ends_early);
    let reason = window.and_then(|window| Some(("reason", Datum::Text(window.reason.as_ref()?))));
    let fields: Vec<_> = [("events", Datum::Unsigned(events))].into_iter().chain(reason).collect();
    let is_open = window.is_some() || !log.losses().is_empty();
    lines.write(if is_open { "log-cut" } else { "log-end" }, &fields)?;
    lines.out.flush().map_err(ReadError::Export)?;
    Ok(Exported { losses: log.losses().to_vec(), runs: log.runs.clone() })
}
