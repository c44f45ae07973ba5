//! What the lines around the events say about whether any are missing.

use super::json::{Fields, Scalar, get};
use super::source::End;
use super::{Loss, ReadError};
use crate::TEXT_FORMAT;

/// How many of the places where a compact log has lost something are named.
const MAX_MISSING: usize = 20;

/// Logs may have been joined end to end, so each of these can come more than once.
#[derive(Default)]
pub(super) struct Frame {
    starts: usize,
    ends: usize,
    end_line: usize,
    stated: u64,
    /// Events that a recorder wrote, and those that a formatter did.
    recorded: u64,
    formatted: u64,
    /// The first line that tells of dropped events, and their sums by `log-gap` and `log-end`.
    dropped: Option<(usize, [u64; 2])>,
    /// Where a compact log has lost something, and how many such places there are.
    missing: Vec<Loss>,
    places_missing: usize,
    /// Set if the run went on after it, to the reason of its `log-cut`.
    pub(super) cut: Option<Option<String>>,
    /// The first line that is not whole.
    pub(super) damage: Option<Loss>,
    pub(super) other_lines: usize,
    first_other: Option<usize>,
}

impl Frame {
    /// Whether the line is a part of the frame.
    pub(super) fn take(
        &mut self,
        line: usize,
        name: &str,
        fields: &Fields<'_>,
    ) -> Result<bool, ReadError> {
        let count = |field| {
            let expected = "a whole number";
            let wrong = || ReadError::Field { line, event: name.into(), field, expected };
            get(fields, field).and_then(Scalar::count).ok_or_else(wrong)
        };
        match name {
            "log-start" => match count("format")? {
                format if format > TEXT_FORMAT => {
                    return Err(ReadError::NewerFormat { line, format });
                }
                _ => self.starts += 1,
            },
            "log-end" | "log-cut" => {
                let reason = || get(fields, "reason").and_then(Scalar::text).map(str::to_owned);
                self.cut = (name == "log-cut").then(reason).or(self.cut.take());
                self.stated = self.stated.saturating_add(count("events")?);
                (self.ends, self.end_line) = (self.ends + 1, line);
            }
            "log-gap" => {
                count("dropped")?;
                if let Some(why) = get(fields, "why").and_then(Scalar::text) {
                    self.places_missing += 1;
                    let more = self.places_missing.saturating_sub(MAX_MISSING);
                    let why = if more > 1 {
                        format!("{more} more gaps, of which the last is: {why}")
                    } else {
                        why.into()
                    };
                    self.missing.truncate(MAX_MISSING);
                    self.missing.push(Loss::Missing { line, why });
                }
            }
            _ => return Ok(false),
        }
        if let Ok(count @ 1..) = count("dropped") {
            let sum =
                &mut self.dropped.get_or_insert((line, [0; 2])).1[usize::from(name != "log-gap")];
            *sum = sum.saturating_add(count);
        }
        Ok(true)
    }

    pub(super) fn count(&mut self, is_formatted: bool) {
        *if is_formatted { &mut self.formatted } else { &mut self.recorded } += 1;
    }

    pub(super) fn pass_over(&mut self, line: usize) {
        self.other_lines += 1;
        self.first_other.get_or_insert(line);
    }

    /// A collector may have dressed a recorder's lines as a formatter's. The frame still counts
    /// them.
    pub(super) fn finish(&mut self) {
        if self.starts + self.ends > 0 && self.recorded == 0 {
            self.recorded = std::mem::take(&mut self.formatted);
        }
    }

    fn is_framed(&self) -> bool {
        self.starts + self.ends > 0 || self.recorded > 0
    }

    fn has_end(&self) -> bool {
        self.ends >= self.starts.max(1)
    }

    /// The run may have gone on, if no last line says otherwise.
    pub(super) fn doubt_end(&mut self) {
        if !self.has_end() {
            self.cut.get_or_insert(None);
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        !self.is_framed() && self.formatted == 0
    }

    /// Whether there are events that no last line vouches for.
    pub(super) fn is_open_ended(&self) -> bool {
        self.formatted > 0
    }

    pub(super) fn surplus(&self) -> Result<(), ReadError> {
        let Frame { end_line: line, stated, recorded: found, .. } = *self;
        match self.has_end() && self.starts > 0 && found > stated {
            true => Err(ReadError::Surplus { line, stated, found }),
            false => Ok(()),
        }
    }

    pub(super) fn losses(&self, end: &End) -> Vec<Loss> {
        let Frame { stated, recorded: found, first_other: other, .. } = *self;
        let has_end = self.has_end();
        let is_counted = has_end && found >= stated && !self.is_open_ended();
        let losses = [
            end.is_short_archive.then_some(Loss::ShortArchive { line: end.lines }),
            // Where all the events are there, a broken line was not one of them.
            self.damage.clone().filter(|_| !is_counted),
            self.dropped
                .filter(|_| self.missing.is_empty())
                .map(|(line, [gaps, ends])| Loss::Dropped { line, count: gaps.max(ends) }),
            (self.is_framed() && self.starts < self.ends.max(1)).then_some(Loss::NoStart),
            (self.is_framed() && !has_end).then_some(Loss::NoEnd { line: end.lines }),
            (has_end && found < stated).then_some(Loss::Shortfall {
                line: self.end_line,
                stated,
                found,
                other,
            }),
        ];
        self.missing.iter().cloned().chain(losses.into_iter().flatten()).collect()
    }
}
