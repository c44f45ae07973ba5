//! How a flag names an event, or a run of them.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use clap::Args;
use frontdesk_trace::log::{Event, Log};
use frontdesk_trace::plumbing::Fields;

use crate::error::Problem;

#[derive(Clone, Debug)]
pub(crate) enum Position {
    /// From 1, as `replay` and the page count.
    Number(usize),
    Line(usize),
    Seq(String, usize),
}

#[derive(Args)]
pub(crate) struct Window {
    /// Begin at this event: its number, `line:N`, or `NAME:SEQ` for an actor's or serializer's own.
    #[arg(long, value_name = "EVENT")]
    from: Option<Position>,
    /// Stop after this event.
    #[arg(long, value_name = "EVENT")]
    pub(crate) until: Option<Position>,
}

impl Window {
    pub(crate) fn in_log(&self, log: &Log) -> Result<Range<usize>, Problem> {
        let find = |position: &Option<Position>| {
            position.as_ref().map(|position| position.find(log)).transpose()
        };
        match (find(&self.from)?, find(&self.until)?) {
            (Some(first), Some(last)) if first > last => Err(Problem::EmptyWindow),
            (first, last) => {
                Ok(first.unwrap_or(0)..last.map_or(log.events().len(), |last| last + 1))
            }
        }
    }
}

impl Position {
    fn find(&self, log: &Log) -> Result<usize, Problem> {
        let found = match self {
            Position::Number(number) => number.checked_sub(1).and_then(|index| log.event(index)),
            Position::Line(line) => log.events().find(|event| event.line() == *line),
            Position::Seq(name, seq) => log.events().find(|event| {
                event.seq() == Some(*seq as u64)
                    && event.at().is_some_and(|at| log.goes_by(at, name))
            }),
        };
        found.map(Event::index).ok_or_else(|| Problem::NoEvent(self.clone()))
    }
}

impl FromStr for Position {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Position, Self::Err> {
        let number = |digits: &str| digits.parse().or(Err("expected a number, line:N or NAME:SEQ"));
        Ok(match text.rsplit_once(':') {
            None => Position::Number(number(text)?),
            Some(("line", line)) => Position::Line(number(line)?),
            Some((name, seq)) => Position::Seq(name.into(), number(seq)?),
        })
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Position::Number(number) => write!(f, "number {number}"),
            Position::Line(line) => write!(f, "on line {line}"),
            Position::Seq(name, seq) => write!(f, "with seq {seq} at {name:?}"),
        }
    }
}
