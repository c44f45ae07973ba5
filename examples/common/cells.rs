//! Splits a record of CSV into its cells, and keeps none of them.
//!
//! The `csv` crate takes no quotation mark that follows padding, does not tell of one that is never
//! closed, and holds every cell of a record, however many are empty.

use std::borrow::Cow;

/// The cells of the record that a text begins with: each one that is not empty, with its place.
pub(super) struct Cells<'a> {
    /// Once the record has ended, the text after it.
    pub(super) rest: &'a str,
    delimiter: char,
    /// How many cells there have been, empty or not.
    pub(super) width: usize,
    has_ended: bool,
    /// A cell began with a quotation mark that is not closed, and was read as plain text.
    pub(super) has_open_quote: bool,
}

fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')
}

/// Splits a text at the first quotation mark that is not doubled.
fn split_at_closing_quote(text: &str) -> Option<(&str, &str)> {
    let mut end = 0;
    loop {
        end += text[end..].find('"')?;
        match &text[end + 1..] {
            after if after.starts_with('"') => end += 2,
            after => return Some((&text[..end], after)),
        }
    }
}

impl<'a> Cells<'a> {
    pub(super) fn new(text: &'a str, delimiter: char) -> Self {
        Cells { rest: text, delimiter, width: 0, has_ended: false, has_open_quote: false }
    }

    /// Splits a text where its first cell would end if it had no quotation marks.
    fn split_plain(&self, text: &'a str) -> (&'a str, &'a str) {
        text.split_at(text.find([self.delimiter, '\n']).unwrap_or(text.len()))
    }

    /// The value of a cell in quotation marks, and what follows it.
    fn split_quoted(&mut self) -> Option<(String, &'a str)> {
        let bare =
            self.rest.trim_start_matches(|c| is_padding(c) && c != self.delimiter && c != '\n');
        let (opened, is_padded) = (bare.strip_prefix('"')?, bare.len() < self.rest.len());
        let (inside, after) =
            split_at_closing_quote(opened).unwrap_or((opened.trim_end_matches(is_padding), ""));
        let (tail, rest) = self.split_plain(after);
        let is_closed = opened[inside.len()..].starts_with('"') && tail.chars().all(is_padding);
        // Within one line, a slip such as `"5" disk` costs no row.
        if is_closed || !is_padded && !inside.contains('\n') {
            return Some((inside.replace("\"\"", "\"") + tail, rest));
        }
        self.has_open_quote |= !is_padded;
        None
    }
}

impl<'a> Iterator for Cells<'a> {
    type Item = (usize, Cow<'a, str>);

    fn next(&mut self) -> Option<Self::Item> {
        while !self.has_ended {
            // Any number of spaces separate two cells.
            let empty = self.rest.bytes().take_while(|&byte| byte == self.delimiter as u8).count();
            self.rest = &self.rest[empty..];
            self.width += if self.delimiter == ' ' { 0 } else { empty };

            let (value, rest) = match self.split_quoted() {
                Some((value, rest)) => (Cow::Owned(value.trim_matches(is_padding).into()), rest),
                None => {
                    let (value, rest) = self.split_plain(self.rest);
                    (Cow::Borrowed(value.trim_matches(is_padding)), rest)
                }
            };
            self.has_ended = !rest.starts_with(self.delimiter);
            self.rest = rest.get(1..).unwrap_or_default();
            if !value.is_empty() {
                self.width += 1;
                return Some((self.width - 1, value));
            }
            self.width += usize::from(self.delimiter != ' ' || !self.has_ended);
        }
        None
    }
}
