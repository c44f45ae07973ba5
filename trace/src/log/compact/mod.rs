//! Reads format 2, as the lines that format 1 would have.
//!
//! `folder` chooses a run's files, `pieces` finds the sound segments and chunks in each, and `sequence`
//! turns those into lines, with a line for each place where some are missing.

mod folder;
mod pieces;
mod sequence;

use std::collections::VecDeque;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::time::Duration;

pub(super) use self::folder::Folder;
use self::pieces::{Found, Piece, Pieces};
pub(super) use self::sequence::EachLine;
use self::sequence::Sequence;
use super::{ReadError, files, source};
use crate::format::frame::SegmentHeader;

/// Passes pieces on. If only the end is wanted, it keeps them until that is known, and lets go of the
/// segments that are too old.
struct Selection<'a> {
    sequence: Sequence<'a>,
    last: Option<u64>,
    segments: VecDeque<(u64, Vec<Found>)>,
    /// The segment with the highest number in the run at hand, and that run's latest time.
    newest: Option<SegmentHeader>,
    end: u64,
}

fn micros(duration: Duration) -> u64 {
    duration.as_micros().try_into().unwrap_or(u64::MAX)
}

impl<'a> Selection<'a> {
    fn new(last: Option<Duration>, each: EachLine<'a>) -> Selection<'a> {
        let (sequence, last) = (Sequence::new(each), last.map(micros));
        Selection { sequence, last, segments: VecDeque::new(), newest: None, end: 0 }
    }

    fn read(&mut self, file: Option<&str>, bytes: impl Read) -> Result<(), ReadError> {
        let mut pieces = Pieces::new(file, bytes);
        while let Some(found) = pieces.next().map_err(|error| files::blame(file, error))? {
            let Some(last) = self.last else {
                self.sequence.take(found)?;
                continue;
            };
            match &found.piece {
                Piece::Segment(header) => {
                    let newest = self.newest.filter(|newest| newest.run == header.run);
                    self.end = newest.map_or(0, |_| self.end);
                    // One that is doubled must not push out those after it.
                    if newest.is_none_or(|newest| header.number > newest.number) {
                        self.newest = Some(*header);
                        self.segments.push_back((header.micros, Vec::new()));
                    }
                }
                _ if self.segments.is_empty() => self.segments.push_back((0, Vec::new())),
                Piece::Chunk(header, _) => self.end = self.end.max(header.micros),
                Piece::Damage(_) => {}
            }
            self.segments.back_mut().expect("there is one").1.push(found);
            while self.segments.get(1).is_some_and(|next| next.0 < self.end.saturating_sub(last)) {
                self.segments.pop_front();
            }
        }
        Ok(())
    }

    fn finish(mut self, strays: &[String]) -> Result<(), ReadError> {
        let mut kept = self.segments.into_iter().flat_map(|(_, pieces)| pieces);
        kept.try_for_each(|found| self.sequence.take(found))?;
        self.sequence.finish(strays)
    }
}

/// Reads one stream of segments. With `last` it begins at the segment in which so much time is left.
pub(super) fn read(
    bytes: impl Read,
    last: Option<Duration>,
    each: EachLine<'_>,
) -> Result<(), ReadError> {
    let mut selection = Selection::new(last, each);
    selection.read(None, bytes)?;
    selection.finish(&[])
}

impl Folder {
    /// The same for the chosen run.
    pub(super) fn read(&self, last: Option<Duration>, each: EachLine<'_>) -> Result<(), ReadError> {
        let mut selection = Selection::new(last, each);
        for (name, path) in self.files(last.map(micros)) {
            let blame = |error: std::io::Error| files::blame(Some(name), error.into());
            match File::open(path) {
                // The recorder is running, and has removed it since. What follows says so if that matters.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                file => {
                    selection.read(Some(name), file.and_then(source::gunzip).map_err(blame)?)?
                }
            }
        }
        selection.finish(&self.strays)
    }
}
