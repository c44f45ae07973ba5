//! Puts chunks in segments, and those in a stream or a folder.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::SystemTime;

use super::block::Header;
use super::transcribe::Transcriber;
use super::{Folder, Spool};
use crate::field::clip;
use crate::format::frame::{ChunkKind, Run, SegmentHeader, write_chunk};
use crate::recorder::output::Reporting;

pub(in crate::recorder) enum Target {
    Stream(Reporting),
    Folder(Folder),
}

pub(super) struct Segments {
    spool: Arc<Spool>,
    pub(super) target: Target,
    pub(super) chunk: Transcriber,
    /// That of the segment at hand. It is written with the first chunk.
    header: SegmentHeader,
    /// How many chunks the segment has, and whether it has an event.
    chunks: u32,
    has_event: bool,
    /// The time of the latest event.
    micros: u64,
    /// The words that the segment was made from, and the bytes that it has taken.
    pub(super) made: (usize, usize),
    bytes: Vec<u8>,
}

impl Segments {
    pub(super) fn new(spool: Arc<Spool>, target: Target, epoch: u32) -> Segments {
        let number = if let Target::Folder(folder) = &target { folder.run() } else { 0 };
        let began = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_micros() as u64);
        let header = SegmentHeader {
            run: Run { number, began, random: RandomState::new().hash_one(()) },
            is_flight: number > 0,
            number: 0,
            epoch: epoch.into(),
            micros: 0,
            follows_gap: false,
            dropped: 0,
        };
        let (chunk, made, bytes) = (Transcriber::new(), (0, 0), Vec::new());
        Segments {
            spool,
            target,
            chunk,
            header,
            chunks: 0,
            has_event: false,
            micros: 0,
            made,
            bytes,
        }
    }

    /// `words` are those after the record's header and time.
    #[inline(always)]
    pub(super) fn add(
        &mut self,
        header: Header,
        micros: u64,
        words: &[AtomicU64],
    ) -> io::Result<()> {
        if self.chunk.add(header, micros, words) {
            self.micros = self.micros.max(micros);
            if !self.has_event {
                (self.has_event, self.header.micros) = (true, micros);
            }
        }
        if self.chunk.encoder.is_full() { self.write_events() } else { Ok(()) }
    }

    #[inline(never)]
    fn write_events(&mut self) -> io::Result<()> {
        if self.chunk.encoder.contents().is_empty() {
            return Ok(());
        }
        self.write(ChunkKind::Events, None)?;
        self.spool.control.state.lock().totals.written += self.chunk.events;
        self.chunk.clear();
        Ok(())
    }

    /// With no `contents` they are the events at hand.
    fn write(&mut self, kind: ChunkKind, contents: Option<&[u8]>) -> io::Result<()> {
        let (control, is_first) = (&self.spool.control, self.chunks == 0);
        self.bytes.clear();
        if is_first {
            self.header.dropped = control.totals().dropped;
            self.header.write(&mut self.bytes);
        }
        let contents = contents.unwrap_or(self.chunk.encoder.contents());
        write_chunk(&mut self.bytes, (kind, self.chunks, self.micros), contents);
        match &mut self.target {
            Target::Stream(stream) => stream.write_all(&self.bytes)?,
            Target::Folder(folder) => {
                control.begin_write()?;
                folder.write(is_first.then_some(self.header.number), &self.bytes)?;
                control.set_trouble(None);
            }
        }
        self.chunks += 1;
        self.made.1 += self.bytes.len();
        Ok(())
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        if self.chunk.encoder.contents().is_empty() {
            self.chunk.encoder.shrink();
            self.bytes = Vec::new();
        }
        self.write_events()?;
        match &mut self.target {
            Target::Stream(stream) => stream.flush(),
            Target::Folder(_) => Ok(()),
        }
    }

    /// Ends the segment, unless it is empty and there is no `reason` to save it.
    pub(super) fn end(&mut self, reason: Option<&str>) -> io::Result<()> {
        self.write_events()?;
        if self.chunks > 0 || reason.is_some() {
            self.write(ChunkKind::SegmentEnd, Some(clip(reason.unwrap_or("")).as_bytes()))?;
            self.abandon();
        }
        Ok(())
    }

    /// Writes no more of the segment. The events at hand are dropped.
    pub(super) fn abandon(&mut self) {
        self.spool.control.state.lock().totals.dropped += self.chunk.events;
        self.chunk.clear();
        if self.chunks > 0 {
            (self.header.number, self.header.follows_gap) = (self.header.number + 1, false);
        }
        (self.chunks, self.has_event, self.header.micros) = (0, false, self.micros);
    }

    /// The segment at hand, which is empty, is of this epoch.
    pub(super) fn begin(&mut self, epoch: u32, follows_gap: bool) {
        self.header.epoch = epoch.into();
        self.header.follows_gap |= follows_gap;
        self.made = (0, 0);
    }

    pub(super) fn end_log(&mut self) -> io::Result<()> {
        self.write_events()?;
        let totals = self.spool.control.totals();
        let counts = [totals.written, totals.dropped].map(u64::to_le_bytes);
        self.write(ChunkKind::LogEnd, Some(counts.as_flattened()))?;
        match &mut self.target {
            Target::Stream(stream) => stream.flush().and_then(|()| stream.output.confirm()),
            Target::Folder(_) => Ok(()),
        }
    }
}
