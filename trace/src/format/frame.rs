//! The headers of segments and chunks. Numbers are little-endian, and each header ends in a CRC-32.

use std::ffi::OsStr;
use std::fmt;

use lz4_flex::block;

/// No chunk begins with its first byte, and it does not survive being treated as text.
pub(crate) const MAGIC: [u8; 8] = *b"\x89FDLOG\r\n";
pub(crate) const FORMAT: u32 = 2;

const IS_FLIGHT: u32 = 1;
const FOLLOWS_GAP: u32 = 2;

/// One recorder's life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Run {
    /// Its number in a flight recorder's folder, from 1. It is 0 in a log that is one file.
    pub(crate) number: u64,
    /// When it began, in microseconds since 1970.
    pub(crate) began: u64,
    pub(crate) random: u64,
}

/// What a flight recorder calls a segment's file. A reader goes by the header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SegmentName {
    pub(crate) run: u64,
    pub(crate) number: u64,
}

impl SegmentName {
    const EXTENSION: &str = ".fdlog";

    pub(crate) fn parse(name: &OsStr) -> Option<SegmentName> {
        SegmentName::parse_stem(name.to_str()?.strip_suffix(SegmentName::EXTENSION)?)
    }

    pub(crate) fn parse_stem(stem: &str) -> Option<SegmentName> {
        let (run, number) = stem.split_once('-')?;
        let name = SegmentName { run: run.parse().ok()?, number: number.parse().ok()? };
        (name.stem() == stem).then_some(name)
    }

    pub(crate) fn stem(self) -> String {
        format!("{:06}-{:09}", self.run, self.number)
    }
}

impl fmt::Display for SegmentName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.stem(), SegmentName::EXTENSION)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct SegmentHeader {
    pub(crate) run: Run,
    pub(crate) is_flight: bool,
    /// From 0 in each run.
    pub(crate) number: u64,
    /// Records of earlier epochs are not of a window that begins here.
    pub(crate) epoch: u64,
    /// The time of its first event.
    pub(crate) micros: u64,
    pub(crate) follows_gap: bool,
    /// How many events the run has dropped so far.
    pub(crate) dropped: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ChunkKind {
    Events = 1,
    /// The last of a segment that the run goes on from. It has why the window was saved here, if it was.
    SegmentEnd = 2,
    /// The last of a run. It has how many events were written, and how many dropped.
    LogEnd = 3,
}

impl SegmentHeader {
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        let SegmentHeader { run, is_flight, number, epoch, micros, follows_gap, dropped } = *self;
        let flags = (u32::from(is_flight) * IS_FLIGHT) | (u32::from(follows_gap) * FOLLOWS_GAP);
        let start = out.len();
        out.extend(MAGIC.into_iter().chain(FORMAT.to_le_bytes()).chain(flags.to_le_bytes()));
        let words = [run.number, run.began, run.random, number, epoch, micros, dropped];
        out.extend(words.into_iter().flat_map(u64::to_le_bytes));
        out.extend(crc32fast::hash(&out[start..]).to_le_bytes());
    }
}

/// The bytes of a chunk's header: its kind, index, time, two lengths and checksum.
pub(crate) const CHUNK_HEADER: usize = 1 + 4 + 8 + 4 + 4 + 4;

/// Appends the chunk with this `index` in its segment. `micros` is the latest time so far.
pub(crate) fn write_chunk(
    out: &mut Vec<u8>,
    (kind, index, micros): (ChunkKind, u32, u64),
    contents: &[u8],
) {
    let start = out.len();
    out.resize(start + CHUNK_HEADER + block::get_maximum_output_size(contents.len()), 0);
    let (header, room) = out[start..].split_at_mut(CHUNK_HEADER);
    let stored = block::compress_into(contents, room).expect("there is room for the worst case");
    header[0] = kind as u8;
    header[1..5].copy_from_slice(&index.to_le_bytes());
    header[5..13].copy_from_slice(&micros.to_le_bytes());
    header[13..17].copy_from_slice(&(stored as u32).to_le_bytes());
    header[17..21].copy_from_slice(&(contents.len() as u32).to_le_bytes());
    let sum = checksum(header, &room[..stored]);
    header[21..].copy_from_slice(&sum.to_le_bytes());
    out.truncate(start + CHUNK_HEADER + stored);
}

fn checksum(header: &[u8], stored: &[u8]) -> u32 {
    let mut sum = crc32fast::Hasher::new();
    sum.update(&header[..CHUNK_HEADER - 4]);
    sum.update(stored);
    sum.finalize()
}

#[cfg(feature = "log")]
pub(crate) use self::reading::{BadHeader, ChunkHeader};

#[cfg(feature = "log")]
mod reading {
    use super::*;
    use crate::format::MAX_CHUNK;

    fn number<const BYTES: usize>(bytes: &[u8], at: usize) -> u64 {
        let mut word = [0; 8];
        word[..BYTES].copy_from_slice(&bytes[at..][..BYTES]);
        u64::from_le_bytes(word)
    }

    pub(crate) enum BadHeader {
        Foreign,
        Short,
        Damaged,
        Newer(u64),
    }

    impl SegmentHeader {
        pub(crate) const BYTES: usize = 16 + 7 * 8 + 4;

        /// Reads the start of `bytes`.
        pub(crate) fn parse(bytes: &[u8]) -> Result<SegmentHeader, BadHeader> {
            if !MAGIC.starts_with(&bytes[..bytes.len().min(MAGIC.len())]) {
                return Err(BadHeader::Foreign);
            }
            // With our own format in its place, so that damage there is not taken for a newer one.
            let is_ours = bytes.first_chunk::<{ Self::BYTES }>().is_some_and(|&(mut header)| {
                header[8..12].copy_from_slice(&FORMAT.to_le_bytes());
                u64::from(crc32fast::hash(&header[..72])) == number::<4>(&header, 72)
            });
            match (bytes.len() >= 12).then(|| number::<4>(bytes, 8)) {
                Some(format) if is_ours && format == u64::from(FORMAT) => {}
                Some(format) if !is_ours && format > u64::from(FORMAT) => {
                    return Err(BadHeader::Newer(format));
                }
                _ if bytes.len() < Self::BYTES => return Err(BadHeader::Short),
                _ => return Err(BadHeader::Damaged),
            }
            let flags = number::<4>(bytes, 12) as u32;
            let [run, began, random, number, epoch, micros, dropped] =
                std::array::from_fn(|index| number::<8>(bytes, 16 + 8 * index));
            let (is_flight, follows_gap) = (flags & IS_FLIGHT != 0, flags & FOLLOWS_GAP != 0);
            let run = Run { number: run, began, random };
            Ok(SegmentHeader { run, is_flight, number, epoch, micros, follows_gap, dropped })
        }
    }

    #[derive(Clone, Copy)]
    pub(crate) struct ChunkHeader {
        pub(crate) kind: ChunkKind,
        pub(crate) index: u64,
        pub(crate) micros: u64,
        /// The bytes that follow the header, and how many they expand to.
        pub(crate) stored: usize,
        length: usize,
    }

    impl ChunkHeader {
        pub(crate) fn parse(bytes: &[u8; CHUNK_HEADER]) -> Result<ChunkHeader, &'static str> {
            let kinds = [ChunkKind::Events, ChunkKind::SegmentEnd, ChunkKind::LogEnd];
            let kind = kinds.into_iter().find(|&kind| kind as u8 == bytes[0]);
            let kind = kind.ok_or("there is no chunk here")?;
            let [stored, length] = [13, 17].map(|at| number::<4>(bytes, at) as usize);
            if length > MAX_CHUNK || stored > block::get_maximum_output_size(MAX_CHUNK) {
                return Err("a chunk is longer than the limit of 1 MiB");
            }
            let (index, micros) = (number::<4>(bytes, 1), number::<8>(bytes, 5));
            Ok(ChunkHeader { kind, index, micros, stored, length })
        }

        /// Whether the checksum of `chunk`, which begins with its header, is right.
        pub(crate) fn is_sound(chunk: &[u8]) -> bool {
            u64::from(checksum(chunk, &chunk[CHUNK_HEADER..])) == number::<4>(chunk, 21)
        }

        pub(crate) fn expand(&self, stored: &[u8]) -> Result<Vec<u8>, &'static str> {
            const WRONG: &str = "a chunk does not decompress to its length";
            // LZ4 cannot do better, and nothing is allocated for a chunk that claims to.
            if self.length / 256 > stored.len() {
                return Err(WRONG);
            }
            let mut contents = vec![0; self.length];
            let length = block::decompress_into(stored, &mut contents).or(Err(WRONG))?;
            (length == self.length).then_some(contents).ok_or(WRONG)
        }
    }
}
