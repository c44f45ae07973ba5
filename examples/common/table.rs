//! Reads named columns from a CSV file, as people and spreadsheets save one.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::str::FromStr;

use csv::{ReaderBuilder, StringRecord};

const MAX_MIB: u64 = 64;
/// How far down the header may stand.
const MAX_HEADER_LINE: usize = 100;
/// A space comes last, because it may also pad any of the others.
const DELIMITERS: [u8; 5] = *b",;\t| ";

/// What is wrong with a file.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Flaw {
    #[error("cannot read the file: {0}")]
    Unreadable(#[from] io::Error),
    #[error("the file is larger than the limit of {MAX_MIB} MiB")]
    TooLarge,
    #[error("line 1: this is a spreadsheet or an archive; save it as CSV")]
    NotText,
    #[error("line 1: expected a header with the columns {}, here or within {MAX_HEADER_LINE} lines", .0.join(", "))]
    NoHeader(Vec<&'static str>),
    #[error("line {line}: the header has no column {}", missing.join(" and no column "))]
    MissingColumns { line: usize, missing: Vec<&'static str> },
    #[error("line {line}: the header has the column {column} twice")]
    RepeatedColumn { line: usize, column: &'static str },
    #[error("line {line}: a quotation mark is never closed")]
    OpenQuote { line: usize },
    #[error("line {line}: {} stands past the last column of the header", quote(value))]
    ExtraValue { line: usize, value: String },
    #[error("line {line}: {column} is {}, but must be {expected}", quote(value))]
    BadValue { line: usize, column: &'static str, value: String, expected: String },
    #[error("line {line}: the id {} is already used on line {first}", quote(id))]
    RepeatedId { line: usize, id: String, first: usize },
    #[error("line {line}: the row {} adds up the rows above it; delete it", quote(id))]
    TotalRow { line: usize, id: String },
    #[error("line {line}: there are more rows than the limit of {limit}")]
    TooManyRows { line: usize, limit: usize },
}

/// A value for a message: short, and with nothing that a terminal would obey.
fn quote(value: &str) -> String {
    match value.char_indices().nth(60) {
        _ if value.is_empty() => "empty".into(),
        Some((end, _)) => format!("{:?}…", &value[..end]),
        None => format!("{value:?}"),
    }
}

pub(crate) struct Cell {
    pub(super) line: usize,
    column: &'static str,
    pub(super) text: String,
}

impl Cell {
    pub(super) fn is_not(&self, expected: impl Into<String>) -> Flaw {
        let (value, expected) = (self.text.clone(), expected.into());
        Flaw::BadValue { line: self.line, column: self.column, value, expected }
    }

    /// A whole number, which a spreadsheet may write as `100.0`, `100,00` or `1E+02`. But `1.000`
    /// could be one or a thousand, and is refused.
    pub(super) fn number<N: FromStr + PartialOrd + Display>(&self, max: N) -> Result<N, Flaw> {
        let endings = [".0", ".00", ",0", ",00"];
        let digits = endings.iter().find_map(|ending| self.text.strip_suffix(ending));
        let expanded = self.text.parse::<f64>().ok().filter(|_| self.text.contains(['e', 'E']));
        let digits =
            expanded.map_or_else(|| digits.unwrap_or(&self.text).into(), |n| n.to_string());
        let number = digits.parse().ok().filter(|number| *number <= max);
        number.ok_or_else(|| self.is_not(format!("a whole number from 0 to {max}")))
    }
}

/// The file's text, with each line ending in a line feed. What does not decode becomes U+FFFD, so
/// it is a flaw only in a column that is used.
pub(super) fn read_text(path: &Path) -> Result<String, Flaw> {
    let (file, limit) = (File::open(path)?, MAX_MIB << 20);
    let mut bytes = Vec::new();
    if file.metadata()?.len() > limit
        || file.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit
    {
        return Err(Flaw::TooLarge);
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks();
        let units = pairs.iter().map(|&pair| unit(pair)).chain(odd.iter().map(|_| 0xfffd));
        String::from_utf16_lossy(&units.collect::<Vec<_>>())
    };
    let text = match bytes[..] {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] | [0x1f, 0x8b, ..] => {
            return Err(Flaw::NotText);
        }
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(&bytes).into_owned(),
    };
    Ok(text.trim_end_matches('\x1a').replace("\r\n", "\n").replace('\r', "\n"))
}

/// Calls `row` with the cells of `columns`, in that order, for each row that is neither blank nor
/// a lone cell beginning with `#`.
pub(super) fn for_each_row(
    text: &str,
    columns: &[&'static str],
    mut row: impl FnMut(&[Cell]) -> Result<(), Flaw>,
) -> Result<(), Flaw> {
    let Header { line, end, delimiter, width, places } = Header::find(text, columns)?;
    let (body, mut next_line) = (&text[end..], line + 1);
    let mut reader = reader(body, delimiter);
    let (mut record, mut start) = (StringRecord::new(), 0);
    while reader.read_record(&mut record).map_err(io::Error::from)? {
        // The reader passes over empty lines without counting them into the record's position.
        let end = reader.position().byte() as usize;
        let raw = &body[start..end];
        let line = next_line + raw.len() - raw.trim_start_matches('\n').len();
        (start, next_line) = (end, next_line + raw.matches('\n').count());
        if raw.trim().contains('\n') && raw.matches('"').count() % 2 == 1 {
            return Err(Flaw::OpenQuote { line });
        }

        let values = values(&record, delimiter);
        if let Some(extra) = values.iter().skip(width).find(|value| !value.is_empty()) {
            return Err(Flaw::ExtraValue { line, value: extra.to_string() });
        }
        let filled = values.iter().filter(|value| !value.is_empty()).count();
        if filled > usize::from(values.first().is_some_and(|first| first.starts_with('#'))) {
            let text = |place: usize| values.get(place).copied().unwrap_or("").to_owned();
            let cell = |(&column, &place)| Cell { line, column, text: text(place) };
            row(&columns.iter().zip(&places).map(cell).collect::<Vec<_>>())?;
        }
    }
    Ok(())
}

struct Header {
    line: usize,
    /// Where the next line begins.
    end: usize,
    delimiter: u8,
    width: usize,
    /// Where each wanted column stands.
    places: Vec<usize>,
}

impl Header {
    /// The first line that has all the columns, under any delimiter.
    fn find(text: &str, columns: &[&'static str]) -> Result<Header, Flaw> {
        let (mut nearest, mut fewest) = (Flaw::NoHeader(columns.to_vec()), columns.len());
        let mut end = 0;
        for (line, raw) in (1..=MAX_HEADER_LINE).zip(text.split_inclusive('\n')) {
            end += raw.len();
            for delimiter in DELIMITERS {
                let names = names(raw, delimiter);
                let count = |column: &str| names.iter().filter(|name| *name == column).count();
                let missing: Vec<_> = columns.iter().copied().filter(|c| count(c) == 0).collect();
                if missing.is_empty() {
                    if let Some(column) = columns.iter().find(|column| count(column) > 1) {
                        return Err(Flaw::RepeatedColumn { line, column });
                    }
                    let place = |column| names.iter().position(|name| name == column);
                    let places = columns.iter().filter_map(place).collect();
                    return Ok(Header { line, end, delimiter, width: names.len(), places });
                }
                if missing.len() < fewest {
                    fewest = missing.len();
                    nearest = Flaw::MissingColumns { line, missing };
                }
            }
        }
        Err(nearest)
    }
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    let mut builder = ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes())
}

fn names(line: &str, delimiter: u8) -> Vec<String> {
    let record = reader(line, delimiter).into_records().find_map(Result::ok).unwrap_or_default();
    let name = |value: &&str| value.to_lowercase().replace([' ', '-'], "_");
    values(&record, delimiter).iter().map(name).collect()
}

fn values(record: &StringRecord, delimiter: u8) -> Vec<&str> {
    record.iter().filter(|value| delimiter != b' ' || !value.is_empty()).map(trim).collect()
}

/// Takes off padding, and the quotation marks that the reader keeps when they follow padding.
fn trim(value: &str) -> &str {
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}');
    let bare = value.trim_matches(is_padding);
    let quoted = bare.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    quoted.filter(|_| value.starts_with(is_padding)).unwrap_or(bare)
}
