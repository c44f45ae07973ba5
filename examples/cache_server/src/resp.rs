//! The part of Redis's protocol that a server needs: flat requests, which may be inline, and replies.

use bytes::{Bytes, BytesMut};

/// The most bytes in a request, and the most words.
pub(crate) const MAX_REQUEST: usize = 1 << 20;
const MAX_WORDS: usize = 1024;

/// A command's name, and its arguments.
pub(crate) type Request = Vec<Bytes>;

const TOO_LONG: &str = "ERR Protocol error: a request has at most 1 MiB and 1,024 words";
const MALFORMED: &str = "ERR Protocol error: expected an array of bulk strings";

/// Takes a request off the front of `buffer`, once all of it is there.
pub(crate) fn take_request(buffer: &mut BytesMut) -> Result<Option<Request>, &'static str> {
    let mut rest = &buffer[..buffer.len().min(MAX_REQUEST)];
    let offered = rest.len();
    match words(&mut rest)? {
        None if offered == MAX_REQUEST => Err(TOO_LONG),
        None => Ok(None),
        Some(words) if words.len() > MAX_WORDS => Err(TOO_LONG),
        Some(words) => {
            // A value that is kept must not keep the whole buffer.
            let (words, taken) =
                (words.into_iter().map(Bytes::copy_from_slice).collect(), offered - rest.len());
            bytes::Buf::advance(buffer, taken);
            Ok(Some(words))
        }
    }
}

fn words<'a>(rest: &mut &'a [u8]) -> Result<Option<Vec<&'a [u8]>>, &'static str> {
    let Some(first) = line(rest) else { return Ok(None) };
    if !first.starts_with(b"*") {
        return Ok(Some(
            first.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).collect(),
        ));
    }
    let mut words = Vec::new();
    for _ in 0..count(first, b"*", MAX_WORDS)? {
        let Some(header) = line(rest) else { return Ok(None) };
        let Some(word) = rest.split_off(..count(header, b"$", MAX_REQUEST)? + 2) else {
            return Ok(None);
        };
        words.push(word.strip_suffix(b"\r\n").ok_or(MALFORMED)?);
    }
    Ok(Some(words))
}

fn line<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let end = rest.iter().position(|&byte| byte == b'\n')?;
    rest.split_off(..=end).map(<[u8]>::trim_ascii_end)
}

fn count(line: &[u8], mark: &[u8], most: usize) -> Result<usize, &'static str> {
    let count = line.strip_prefix(mark).and_then(number).ok_or(MALFORMED)?;
    if count <= most { Ok(count) } else { Err(TOO_LONG) }
}

pub(crate) fn number<N: std::str::FromStr>(digits: &[u8]) -> Option<N> {
    str::from_utf8(digits).ok()?.parse().ok()
}

pub(crate) enum Reply {
    Status(&'static str),
    Error(&'static str),
    Integer(i64),
    Bulk(Option<Bytes>),
    Array(Vec<Reply>),
}

impl Reply {
    pub(crate) fn text(text: impl Into<Bytes>) -> Reply {
        Reply::Bulk(Some(text.into()))
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        let mut line =
            |mark: &[u8], text: &[u8]| [mark, text, b"\r\n"].iter().for_each(|it| out.extend(*it));
        match self {
            Reply::Status(text) => line(b"+", text.as_bytes()),
            Reply::Error(text) => line(b"-", text.as_bytes()),
            Reply::Integer(number) => line(b":", number.to_string().as_bytes()),
            Reply::Bulk(None) => line(b"$", b"-1"),
            Reply::Bulk(Some(bytes)) => {
                line(b"$", bytes.len().to_string().as_bytes());
                line(b"", bytes);
            }
            Reply::Array(items) => {
                line(b"*", items.len().to_string().as_bytes());
                items.iter().for_each(|item| item.write(out));
            }
        }
    }
}
