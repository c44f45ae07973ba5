//! Finds the headers and chunks in a stream of bytes that may be torn or hostile.
//!
//! After anything that is not sound, it looks for the next segment.

use std::io::{ErrorKind, Read};
use std::rc::Rc;

use memchr::memmem;

use crate::format::frame::{BadHeader, CHUNK_HEADER, ChunkHeader, FORMAT, MAGIC, SegmentHeader};
use crate::log::ReadError;

/// Each may cost the checksum of a whole chunk.
const MAX_DAMAGE: usize = 1000;
const READ_BYTES: usize = 64 << 10;

pub(super) enum Piece {
    Segment(SegmentHeader),
    /// Its checksum is right, and it is still compressed.
    Chunk(ChunkHeader, Vec<u8>),
    Damage(&'static str),
}

pub(super) struct Found {
    pub(super) piece: Piece,
    /// `None` if it is read alone.
    pub(super) file: Option<Rc<str>>,
    pub(super) offset: u64,
}

pub(super) struct Pieces<R> {
    bytes: R,
    file: Option<Rc<str>>,
    /// What has been read and not yet taken is `held[start..]`, and begins at `offset`.
    held: Vec<u8>,
    start: usize,
    offset: u64,
    damage: usize,
    is_lost: bool,
    /// It is in gzip, and that ends early.
    is_short_archive: bool,
}

pub(super) fn newer_format(offset: u64, format: u64) -> ReadError {
    let why = format!("the log has format {format}, but this version reads up to {FORMAT}");
    ReadError::Compact { offset, why }
}

impl<R: Read> Pieces<R> {
    pub(super) fn new(file: Option<&str>, bytes: R) -> Pieces<R> {
        let (held, start, offset, damage, is_lost, is_short_archive) = Default::default();
        let file = file.map(Rc::from);
        Pieces { bytes, file, held, start, offset, damage, is_lost, is_short_archive }
    }

    /// The next bytes: at least `wanted`, unless they end before that.
    fn fill(&mut self, wanted: usize) -> Result<&[u8], ReadError> {
        if self.held.len() - self.start < wanted && !self.is_short_archive {
            self.held.drain(..std::mem::take(&mut self.start));
            let more = (wanted - self.held.len()).max(READ_BYTES) as u64;
            match self.bytes.by_ref().take(more).read_to_end(&mut self.held) {
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                    self.is_short_archive = true
                }
                read => _ = read?,
            }
        }
        Ok(&self.held[self.start..])
    }

    fn skip(&mut self, bytes: usize) {
        self.start += bytes;
        self.offset += bytes as u64;
    }

    pub(super) fn next(&mut self) -> Result<Option<Found>, ReadError> {
        while self.is_lost {
            let bytes = self.fill(MAGIC.len())?;
            let (found, length) = (memmem::find(bytes, &MAGIC), bytes.len());
            self.is_lost = found.is_none() && length >= MAGIC.len();
            self.skip(found.unwrap_or(if self.is_lost {
                length + 1 - MAGIC.len()
            } else {
                length
            }));
        }
        let offset = self.offset;
        let piece = match self.fill(1)?.first().copied() {
            None if offset > 0 || self.damage > 0 => return Ok(None),
            None => Piece::Damage("the file is empty"),
            Some(first) if first == MAGIC[0] || offset == 0 => self.segment()?,
            Some(_) => self.chunk()?,
        };
        if let Piece::Damage(_) = piece {
            (self.damage, self.is_lost) = (self.damage + 1, true);
            if self.damage > MAX_DAMAGE {
                let why = "the log is damaged in more than the limit of 1,000 places".into();
                return Err(ReadError::Compact { offset, why });
            }
            self.skip((self.held.len() - self.start).min(1));
        }
        Ok(Some(Found { piece, file: self.file.clone(), offset }))
    }

    fn segment(&mut self) -> Result<Piece, ReadError> {
        Ok(match SegmentHeader::parse(self.fill(SegmentHeader::BYTES)?) {
            Ok(header) => {
                self.skip(SegmentHeader::BYTES);
                Piece::Segment(header)
            }
            Err(BadHeader::Newer(format)) => return Err(newer_format(self.offset, format)),
            Err(BadHeader::Short) => Piece::Damage("the log is cut off within a segment's header"),
            Err(BadHeader::Damaged | BadHeader::Foreign) => {
                Piece::Damage("a segment's header is damaged")
            }
        })
    }

    fn chunk(&mut self) -> Result<Piece, ReadError> {
        const SHORT: Piece = Piece::Damage("a chunk is cut off");
        let header = match self.fill(CHUNK_HEADER)?.first_chunk().map(ChunkHeader::parse) {
            Some(Ok(header)) => header,
            Some(Err(why)) => return Ok(Piece::Damage(why)),
            None => return Ok(SHORT),
        };
        let length = CHUNK_HEADER + header.stored;
        let stored = match self.fill(length)?.get(..length) {
            Some(chunk) if ChunkHeader::is_sound(chunk) => chunk[CHUNK_HEADER..].to_vec(),
            Some(_) => return Ok(Piece::Damage("a chunk's checksum is wrong")),
            None => return Ok(SHORT),
        };
        self.skip(length);
        Ok(Piece::Chunk(header, stored))
    }
}
