//! Turns segments and chunks into lines, and says where any are missing.
//!
//! Reading begins, and after a gap resumes, at the start of a segment. Unless that is the run's first, a
//! `log-window` line says so, and from there on the entities' openings are lines too.

use super::pieces::{Found, Piece};
use crate::TEXT_FORMAT;
use crate::field::Datum::{self, Text, Unsigned};
use crate::format::STATE;
use crate::format::decode::Decoder;
use crate::format::frame::{ChunkHeader, ChunkKind, SegmentHeader};
use crate::log::ReadError;

/// Takes a line's `event` and its other fields.
pub(in crate::log) type EachLine<'a> =
    &'a mut dyn FnMut(&str, &[(&str, Datum<'_>)]) -> Result<(), ReadError>;

pub(super) struct Sequence<'a> {
    each: EachLine<'a>,
    /// That of the last segment that was read.
    header: Option<SegmentHeader>,
    progress: Progress,
    /// The chunks at hand are of a segment that has been read already.
    is_doubled: bool,
    /// In a window, the epoch of its first segment.
    window: Option<u64>,
    has_begun: bool,
    /// The run's events and dropped events so far, and whether that is all of them.
    events: u64,
    dropped: u64,
    is_whole: bool,
}

/// How far the last segment has been read.
enum Progress {
    /// The index of its next chunk.
    Within(u64),
    /// To its end, which has this reason.
    Ended(String),
    /// To the end of the log, which counts this many events.
    Closed(u64),
    /// To a loss that has been told.
    Lost,
}

impl Found {
    fn locate(&self, why: impl std::fmt::Display) -> String {
        let file = self.file.as_ref().map(|file| format!("{file}, ")).unwrap_or_default();
        format!("{file}offset {}: {why}", self.offset)
    }
}

impl<'a> Sequence<'a> {
    pub(super) fn new(each: EachLine<'a>) -> Sequence<'a> {
        let (header, is_doubled, window, has_begun, events, dropped) = Default::default();
        let (progress, is_whole) = (Progress::Lost, true);
        Sequence {
            each,
            header,
            progress,
            is_doubled,
            window,
            has_begun,
            events,
            dropped,
            is_whole,
        }
    }

    /// The first line names the system if the first event does.
    fn line(&mut self, name: &str, fields: &[(&str, Datum<'_>)]) -> Result<(), ReadError> {
        if !std::mem::replace(&mut self.has_begun, true) {
            let is_named = |(key, _): &(&str, _)| matches!(*key, "node" | "incarnation");
            let system = fields.iter().copied().filter(|it| name == "system-start" && is_named(it));
            let start: Vec<_> =
                [("format", Unsigned(TEXT_FORMAT))].into_iter().chain(system).collect();
            (self.each)("log-start", &start)?;
        }
        (self.each)(name, fields)
    }

    fn gap(&mut self, dropped: u64, why: &str) -> Result<(), ReadError> {
        (self.is_whole, self.dropped) = (false, self.dropped.saturating_add(dropped));
        self.line("log-gap", &[("dropped", Unsigned(dropped)), ("why", Text(why))])
    }

    pub(super) fn take(&mut self, found: Found) -> Result<(), ReadError> {
        let why = match (&found.piece, &self.progress) {
            (Piece::Segment(header), _) => return self.segment(*header, &found),
            (Piece::Damage(why), _) => why,
            (Piece::Chunk(..), _) if self.is_doubled => return Ok(()),
            (Piece::Chunk(..), Progress::Lost) => return Ok(()),
            (Piece::Chunk(header, stored), &Progress::Within(index)) if header.index == index => {
                match self.chunk(header, stored)? {
                    Ok(()) => return Ok(()),
                    Err(why) => why,
                }
            }
            (Piece::Chunk(..), _) => "a chunk is missing, doubled or out of order",
        };
        if let (Progress::Within(_), false) = (&self.progress, self.is_doubled) {
            self.progress = Progress::Lost;
        }
        self.gap(0, &found.locate(why))
    }

    fn segment(&mut self, header: SegmentHeader, found: &Found) -> Result<(), ReadError> {
        let last = self.header.filter(|last| last.run == header.run);
        let is_closed = matches!(self.progress, Progress::Closed(_));
        self.is_doubled = last.is_some_and(|last| header.number <= last.number || is_closed);
        if self.is_doubled {
            let why = format_args!("segment {} is doubled or out of order", header.number);
            return self.gap(0, &found.locate(why));
        }
        if last.is_none() && self.header.is_some() {
            self.end()?;
            (self.has_begun, self.events, self.dropped, self.is_whole) = (false, 0, 0, true);
            self.window = None;
        }
        let expected = last.map_or(0, |last| last.number.saturating_add(1));
        let dropped = header.dropped.saturating_sub(last.map_or(0, |_| self.dropped_before()));
        let why = match &self.progress {
            // A flight recorder has removed them, or they were not asked for.
            _ if last.is_none() && header.number > 0 && (header.is_flight || found.offset > 0) => {
                None
            }
            _ if header.number.checked_sub(expected) == Some(1) => {
                Some((0, format!("segment {expected} is missing")))
            }
            _ if header.number > expected => {
                Some((0, format!("segments {expected} to {} are missing", header.number - 1)))
            }
            _ if header.follows_gap => {
                Some((dropped, format!("the recorder dropped {dropped} events")))
            }
            Progress::Within(_) if last.is_some() => {
                Some((0, "the segment before is cut off".into()))
            }
            _ => None,
        };
        let goes_on = matches!(self.progress, Progress::Ended(_)) || last.is_none();
        let is_continuous = goes_on && header.number == expected && !header.follows_gap;
        let told = if header.follows_gap || last.is_none() {
            header.dropped
        } else {
            self.dropped_before()
        };
        (self.header, self.progress) =
            (Some(SegmentHeader { dropped: told, ..header }), Progress::Within(0));
        if let Some((dropped, why)) = why {
            self.gap(dropped, &found.locate(why))?;
        }
        if !is_continuous {
            (self.window, self.is_whole) = (Some(header.epoch), false);
            self.line("log-window", &[])?;
        }
        Ok(())
    }

    /// How many had been dropped by the last gap.
    fn dropped_before(&self) -> u64 {
        self.header.map_or(0, |header| header.dropped)
    }

    /// The inner error is what is wrong with the chunk.
    fn chunk(
        &mut self,
        header: &ChunkHeader,
        stored: &[u8],
    ) -> Result<Result<(), &'static str>, ReadError> {
        let contents = match header.expand(stored) {
            Ok(contents) => contents,
            Err(why) => return Ok(Err(why)),
        };
        self.progress = match (header.kind, contents.first_chunk()) {
            (ChunkKind::Events, _) => {
                self.progress = Progress::Within(header.index.saturating_add(1));
                return self.events(&contents);
            }
            (ChunkKind::SegmentEnd, _) => {
                Progress::Ended(crate::field::clip(&String::from_utf8_lossy(&contents)).into())
            }
            (ChunkKind::LogEnd, Some(&events)) => Progress::Closed(u64::from_le_bytes(events)),
            (ChunkKind::LogEnd, None) => return Ok(Err("the log's end has no count")),
        };
        Ok(Ok(()))
    }

    fn events(&mut self, contents: &[u8]) -> Result<Result<(), &'static str>, ReadError> {
        let mut decoder = Decoder::new(contents);
        loop {
            let name = match decoder.next_event() {
                Ok(Some(name)) => name,
                ended => return Ok(ended.map(drop)),
            };
            let Decoder { fields, micros, epoch, .. } = &mut decoder;
            match (name == STATE, self.window) {
                (_, Some(first)) if *epoch < first => continue,
                (true, None) => continue,
                (true, Some(_)) => fields.push(("epoch", Unsigned(*epoch))),
                (false, _) => {
                    fields.push(("t_us", Unsigned(*micros)));
                    self.events += 1;
                }
            }
            self.line(name, fields)?;
        }
    }

    /// A flight recorder's log may end with any segment. Any other is cut off unless it was closed.
    fn end(&mut self) -> Result<(), ReadError> {
        let is_flight = self.header.is_some_and(|header| header.is_flight);
        let (name, events, reason) = match std::mem::replace(&mut self.progress, Progress::Lost) {
            Progress::Closed(stated) if self.is_whole => ("log-end", stated, None),
            Progress::Closed(_) => ("log-end", self.events, None),
            Progress::Ended(reason) if is_flight => ("log-cut", self.events, Some(reason)),
            _ if self.has_begun => return Ok(()),
            _ => return self.gap(0, "offset 0: the log has no whole chunk"),
        };
        let mut fields = vec![("events", Unsigned(events))];
        fields.extend((self.dropped > 0).then_some(("dropped", Unsigned(self.dropped))));
        fields.extend(reason.as_deref().filter(|it| !it.is_empty()).map(|it| ("reason", Text(it))));
        self.line(name, &fields)
    }

    /// `strays` says what else was found where the log is.
    pub(super) fn finish(mut self, strays: &[String]) -> Result<(), ReadError> {
        strays.iter().try_for_each(|why| self.gap(0, why))?;
        self.end()
    }
}
