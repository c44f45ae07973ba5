//! Turns bytes into lines of UTF-8, however they were compressed, encoded and ended.

use std::io::{self, Cursor, ErrorKind, Read};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use super::ReadError;

pub(super) const MAX_LINE_MIB: usize = 1;
const MAX_LINE: usize = MAX_LINE_MIB << 20;

/// The first two bytes, and all of them.
fn peek<'a>(mut bytes: impl Read + 'a) -> io::Result<(Vec<u8>, impl Read + 'a)> {
    let mut first = Vec::new();
    bytes.by_ref().take(2).read_to_end(&mut first)?;
    Ok((first.clone(), Cursor::new(first).chain(bytes)))
}

/// Undoes gzip and UTF-16, and drops a byte-order mark.
pub fn decode<'a>(bytes: impl Read + 'a) -> io::Result<impl Read + 'a> {
    let (first, bytes) = peek(bytes)?;
    let (first, bytes) = peek::<'a>(match first[..] {
        [0x1f, 0x8b] => Box::new(MultiGzDecoder::new(bytes)) as Box<dyn Read>,
        _ => Box::new(bytes),
    })?;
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
