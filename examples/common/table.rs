//! Reads named columns from a CSV file, as people and spreadsheets save one.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::str::FromStr;

use super::cells::Cells;

const MAX_MIB: u64 = 64;
/// How far down the header may stand.
const MAX_HEADER_LINE: usize = 100;
/// How many bytes of it may follow its first line.
const MAX_HEADER_REST: usize = 64 << 10;
/// A space comes last, because it may also pad any of the others.
const DELIMITERS: [char; 5] = [',', ';', '\t', '|', ' '];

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
    #[error("line {line}: a quotation mark is never closed within its row")]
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
    let mut text = match bytes[..] {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] | [0x1f, 0x8b, ..] => {
            return Err(Flaw::NotText);
        }
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(bytes)
            .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned()),
    };
    text.truncate(text.trim_end_matches('\x1a').len());
    for ending in ["\r\n", "\r"] {
        if text.contains(ending) {
            text = text.replace(ending, "\n");
        }
    }
    Ok(text)
}

/// Calls `row` with the cells of `columns`, in that order, for each row that is neither blank nor
/// a lone cell beginning with `#`.
///
/// Two stray quotation marks make one cell of all the rows between them, which is still proper CSV.
/// So `is_row` is asked whether such a record's first line and another would each pass for a row.
pub(super) fn for_each_row(
    text: &str,
    columns: &[&'static str],
    is_row: impl Fn(&[Cell]) -> bool,
    mut row: impl FnMut(&[Cell]) -> Result<(), Flaw>,
) -> Result<(), Flaw> {
    let header = Header::find(text, columns, &is_row)?;
    let mut rest = &text[header.end..];
    let mut line = 1 + text[..header.end].matches('\n').count();
    while !rest.is_empty() {
        let mut cells = Cells::new(rest, header.delimiter);
        let Record { wanted, extra } = header.read(&mut cells, line);
        let raw = &rest[..rest.len() - cells.rest.len()];
        let (first, below) = raw.split_once('\n').unwrap_or_default();
        let is_row = |line| header.resembles_row(line, &is_row);
        if cells.has_open_quote || below.lines().any(is_row) && is_row(first) {
            return Err(Flaw::OpenQuote { line });
        }
        if let Some(value) = extra {
            return Err(Flaw::ExtraValue { line, value });
        }
        wanted.map_or(Ok(()), |cells| row(&cells))?;
        (rest, line) = (cells.rest, line + raw.matches('\n').count());
    }
    Ok(())
}

struct Record {
    /// `None` for a blank row or a comment.
    wanted: Option<Vec<Cell>>,
    /// The first value past the header's last column.
    extra: Option<String>,
}

struct Header {
    /// Where the next line begins.
    end: usize,
    delimiter: char,
    width: usize,
    /// Each wanted column, and where it stands.
    places: Vec<(&'static str, usize)>,
    repeated: Option<&'static str>,
}

impl Header {
    /// The first record that has all the columns, under any delimiter.
    fn find(
        text: &str,
        columns: &[&'static str],
        is_row: impl Fn(&[Cell]) -> bool,
    ) -> Result<Header, Flaw> {
        let (mut nearest, mut most) = (Flaw::NoHeader(columns.to_vec()), 0);
        let mut start = 0;
        for (line, raw) in (1..=MAX_HEADER_LINE).zip(text.split_inclusive('\n')) {
            let end = start + raw.len();
            for delimiter in DELIMITERS {
                let parse = |end| Header::parse(&text[..end], start, delimiter, columns);
                let (mut header, is_sound) = parse(text.floor_char_boundary(end + MAX_HEADER_REST));
                // With a stray quotation mark, the header must not take in the rows below it.
                let mut below = text[end..header.end].lines();
                let is_whole = header.places.len() == columns.len();
                if !is_sound || is_whole && below.any(|line| header.resembles_row(line, &is_row)) {
                    header = parse(end).0;
                }
                let has = |column: &&str| header.places.iter().any(|(found, _)| found == column);
                let missing: Vec<_> = columns.iter().copied().filter(|c| !has(c)).collect();
                if missing.is_empty() {
                    let repeated = |column| Err(Flaw::RepeatedColumn { line, column });
                    return header.repeated.map_or(Ok(header), repeated);
                }
                if header.places.len() > most {
                    (nearest, most) = (Flaw::MissingColumns { line, missing }, header.places.len());
                }
            }
            start = end;
        }
        Err(nearest)
    }

    /// Reads the record at `start`, and says whether its quotation marks are closed.
    fn parse(
        text: &str,
        start: usize,
        delimiter: char,
        columns: &[&'static str],
    ) -> (Header, bool) {
        let mut cells = Cells::new(&text[start..], delimiter);
        let (mut places, mut repeated) = (vec![None; columns.len()], None);
        for (place, value) in &mut cells {
            let name = || value.chars().map(|c| if " -\n".contains(c) { '_' } else { c });
            let is_it = |column: &&str| name().flat_map(char::to_lowercase).eq(column.chars());
            if let Some(column) = columns.iter().position(is_it)
                && places[column].replace(place).is_some()
            {
                repeated.get_or_insert(columns[column]);
            }
        }
        let places = columns.iter().zip(places).filter_map(|(&name, place)| Some((name, place?)));
        let (end, width) = (text.len() - cells.rest.len(), cells.width);
        let header = Header { end, delimiter, width, places: places.collect(), repeated };
        (header, !cells.has_open_quote)
    }

    fn read(&self, cells: &mut Cells<'_>, line: usize) -> Record {
        let (mut wanted, mut extra, mut is_row) = (None, None, false);
        let blank = |&(column, _): &(_, _)| Cell { line, column, text: String::new() };
        for (place, value) in cells {
            is_row |= place > 0 || !value.starts_with('#');
            let wanted: &mut Vec<_> =
                wanted.get_or_insert_with(|| self.places.iter().map(blank).collect());
            if let Some(column) = self.places.iter().position(|&(_, own)| own == place) {
                wanted[column].text = value.into_owned();
            } else if place >= self.width {
                extra.get_or_insert_with(|| value.into_owned());
            }
        }
        Record { wanted: wanted.filter(|_| is_row), extra }
    }

    /// Whether a line passes for a row by itself, with its quotation marks or without.
    fn resembles_row(&self, line: &str, is_row: impl Fn(&[Cell]) -> bool) -> bool {
        [line, &line.replace('"', "")].iter().any(|line| {
            let Record { wanted, .. } = self.read(&mut Cells::new(line, self.delimiter), 0);
            wanted.is_some_and(|cells| is_row(&cells))
        })
    }
}
