//! Turns bytes into lines of UTF-8, however they were compressed, encoded and ended.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::GzDecoder;

use super::ReadError;
use crate::format::frame::MAGIC;

pub(super) const MAX_LINE_MIB: usize = 1;
const MAX_LINE: usize = MAX_LINE_MIB << 20;
const GZIP_ID: u8 = 0x1f;

/// The first `count` bytes, and all of them.
fn peek<'a>(mut bytes: impl Read + 'a, count: u64) -> io::Result<(Vec<u8>, impl Read + 'a)> {
    let mut first = Vec::new();
    match bytes.by_ref().take(count).read_to_end(&mut first) {
        // Whoever reads on finds that again.
        Err(error) if error.kind() == ErrorKind::UnexpectedEof && first.len() >= 2 => {}
        read => _ = read?,
    }
    Ok((first.clone(), Cursor::new(first).chain(bytes)))
}

/// Reads each member of a gzip file, and skips the zeros that a tape or a preallocated file has
/// after one.
struct Gunzip<R>(Option<GzDecoder<BufReader<R>>>);

impl<R: Read> Gunzip<R> {
    fn new(bytes: R) -> Self {
        Gunzip(Some(GzDecoder::new(BufReader::with_capacity(32 << 10, bytes))))
    }
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, text: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let count = member.read(text)?;
            if count > 0 || text.is_empty() {
                return Ok(count);
            }
            match member.get_mut().fill_buf()? {
                [] => self.0 = None,
                [GZIP_ID, ..] => self.0 = self.0.take().map(|old| GzDecoder::new(old.into_inner())),
                rest @ [0, ..] => {
                    let zeros = rest.iter().take_while(|&&byte| byte == 0).count();
                    member.get_mut().consume(zeros);
                }
                _ => {
                    let why = "after the end of its gzip data there is more that is not gzip";
                    return Err(io::Error::new(ErrorKind::InvalidData, why));
                }
            }
        }
        Ok(0)
    }
}

/// Undoes gzip, if it is in that.
pub(super) fn gunzip<'a>(bytes: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let (first, bytes) = peek(bytes, 2)?;
    Ok(if first == [GZIP_ID, 0x8b] { Box::new(Gunzip::new(bytes)) } else { Box::new(bytes) })
}

/// A log whose format is known.
pub(super) enum Told<'a> {
    /// It is in UTF-8.
    Text(Box<dyn Read + 'a>),
    Compact(Box<dyn Read + 'a>),
}

/// No text begins as format 2 does. If that beginning is damaged, the rest of it still tells.
pub(super) fn tell<'a>(bytes: impl Read + 'a) -> io::Result<Told<'a>> {
    let (first, bytes) = peek(gunzip(bytes)?, MAGIC.len() as u64)?;
    let alike = first.iter().zip(MAGIC).filter(|&(&byte, magic)| byte == magic).count();
    if alike >= MAGIC.len() - 2 || alike > 0 && alike == first.len() {
        return Ok(Told::Compact(Box::new(bytes)));
    }
    Ok(Told::Text(Box::new(to_utf8(bytes)?)))
}

/// Undoes gzip and UTF-16, and drops a byte-order mark.
pub fn decode<'a>(bytes: impl Read + 'a) -> io::Result<impl Read + 'a> {
    to_utf8(gunzip(bytes)?)
}

fn to_utf8<'a>(bytes: impl Read + 'a) -> io::Result<impl Read + 'a> {
    let (first, bytes) = peek(bytes, 2)?;
    let unmarked = match first[..] {
        [1..=0x7f, 0] => Some(UTF_16LE),
        [0, 1..=0x7f] => Some(UTF_16BE),
        _ => None,
    };
    let mut decoder = DecodeReaderBytesBuilder::new();
    Ok(decoder.encoding(unmarked).utf8_passthru(true).strip_bom(true).build(bytes))
}

/// How the lines came to an end.
pub(super) struct End {
    pub(super) lines: usize,
    pub(super) is_short_archive: bool,
}

/// Calls `each` with every line and its number. A line ends in LF, CRLF or CR.
pub(super) fn for_each_line(
    mut text: impl Read,
    mut each: impl FnMut(usize, &[u8]) -> Result<(), ReadError>,
) -> Result<End, ReadError> {
    let mut buffer = vec![0; MAX_LINE + 1];
    let (mut held, mut lines, mut after_cr) = (0, 0, false);
    let is_short_archive = loop {
        let limit = buffer.len().min(held + (64 << 10));
        let filled = match text.read(&mut buffer[held..limit]) {
            Ok(0) => break false,
            Ok(count) => held + count,
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => break true,
            Err(error) => return Err(error.into()),
        };
        let mut start = 0;
        for end in memchr::memchr2_iter(b'\n', b'\r', &buffer[held..filled]).map(|at| held + at) {
            if !(after_cr && start == end && buffer[end] == b'\n') {
                lines += 1;
                each(lines, &buffer[start..end])?;
            }
            (start, after_cr) = (end + 1, buffer[end] == b'\r');
        }
        if start > 0 {
            buffer.copy_within(start..filled, 0);
        }
        held = filled - start;
        if held > MAX_LINE {
            return Err(ReadError::LongLine { line: lines + 1 });
        }
    };
    if held > 0 {
        lines += 1;
        each(lines, &buffer[..held])?;
    }
    Ok(End { lines, is_short_archive })
}
