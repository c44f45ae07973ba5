//! Splits a specification into tokens, and says where in it an error is.

use std::fmt;

use super::{MAX_KIB, SpecError};
use crate::log::Value;
use crate::log::store::Datum;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Word(&'a str),
    Sign(&'a str),
    Number(Datum),
    Text(String),
    End,
}

const SIGNS: [&str; 12] = ["==", "!=", "<=", ">=", "=", "<", ">", "(", ")", ",", ":", "."];
const BREAKS: [char; 2] = ['\n', '\r'];

/// Each token with its offset. The last is `End`.
pub(super) fn tokens(source: &str) -> Result<Vec<(usize, Token<'_>)>, SpecError> {
    if source.len() > MAX_KIB << 10 {
        let problem = format!("the specification is longer than the limit of {MAX_KIB} KiB");
        return Err(error(source, 0, problem));
    }
    let (mut tokens, mut rest, mut end) = (Vec::new(), source, 0);
    loop {
        rest = rest.trim_start_matches(|letter: char| {
            letter.is_whitespace() || "\u{feff}\x1a".contains(letter)
        });
        let offset = source.len() - rest.len();
        let run =
            |is_in: fn(char) -> bool| rest.find(|letter| !is_in(letter)).unwrap_or(rest.len());
        let (length, token) = match rest.chars().next() {
            None => break,
            Some('#') => {
                rest = &rest[run(|letter| !BREAKS.contains(&letter))..];
                continue;
            }
            Some('"') => text(rest).map_err(|(at, problem)| error(source, offset + at, problem))?,
            Some('-' | '0'..='9') => {
                let length = run(|letter| letter.is_alphanumeric() || "-_.".contains(letter));
                let wrong = || error(source, offset, "this is not a number");
                (length, Token::Number(number(&rest[..length]).ok_or_else(wrong)?))
            }
            Some(letter) if letter.is_alphabetic() || letter == '_' => {
                let length = run(|letter| letter.is_alphanumeric() || "-_".contains(letter));
                (length, Token::Word(&rest[..length]))
            }
            Some(letter) => match SIGNS.iter().find(|&sign| rest.starts_with(sign)) {
                Some(sign) => (sign.len(), Token::Sign(sign)),
                None => return Err(error(source, offset, stray(letter))),
            },
        };
        tokens.push((offset, token));
        (rest, end) = (&rest[length..], offset + length);
    }
    tokens.push((end, Token::End));
    Ok(tokens)
}

fn stray(letter: char) -> String {
    match letter {
        '\'' | '“' | '”' | '„' | '‘' | '’' => {
            "text goes in straight double quotation marks".into()
        }
        '&' | '|' | '!' => "the connectives are words: `and`, `or` and `not`".into(),
        char::REPLACEMENT_CHARACTER => "the text is not UTF-8; save it as UTF-8".into(),
        _ => format!("{letter:?} has no meaning here"),
    }
}

fn number(digits: &str) -> Option<Datum> {
    let digits = digits.replace('_', "");
    let whole = digits.parse().map(Datum::Integer).or_else(|_| digits.parse().map(Datum::Large));
    whole
        .ok()
        .or_else(|| digits.parse().ok().filter(|number: &f64| number.is_finite()).map(Datum::from))
}

/// The text that `rest` begins with, and its length there; or else an offset and a problem.
fn text(rest: &str) -> Result<(usize, Token<'static>), (usize, String)> {
    let (mut text, mut letters) = (String::new(), rest.char_indices().skip(1));
    while let Some((at, letter)) = letters.next() {
        match letter {
            '"' => return Ok((at + 1, Token::Text(text))),
            '\\' => match letters.next() {
                Some((_, escaped @ ('"' | '\\'))) => text.push(escaped),
                Some((_, 'n')) => text.push('\n'),
                _ => return Err((at, r#"the escapes are \", \\ and \n"#.into())),
            },
            '\n' | '\r' => break,
            char::REPLACEMENT_CHARACTER => return Err((at, stray(letter))),
            _ => text.push(letter),
        }
    }
    Err((0, "this quotation mark is never closed".into()))
}

pub(super) fn error(source: &str, offset: usize, problem: impl fmt::Display) -> SpecError {
    const AROUND: usize = 60;
    let (before, after) = source.split_at(offset);
    let line = before.matches(BREAKS).count() - before.matches("\r\n").count() + 1;
    let before = before.rsplit(BREAKS).next().unwrap_or("").trim_start_matches('\u{feff}');
    let column = before.chars().count() + 1;
    let show = |text: String| Value::Text(&text.replace('\t', " ")).to_string();
    let before = show(before.chars().skip(column.saturating_sub(AROUND)).collect());
    let after =
        show(after.chars().take_while(|letter| !BREAKS.contains(letter)).take(AROUND).collect());
    let excerpt = format!("  {before}{after}\n  {}^", " ".repeat(before.chars().count()));
    SpecError::Syntax { line, column, problem: show(problem.to_string()), excerpt }
}

impl fmt::Display for Token<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Token::Word(text) | Token::Sign(text) => write!(f, "`{text:.40}`"),
            Token::Number(_) => f.write_str("a number"),
            Token::Text(_) => f.write_str("text"),
            Token::End => f.write_str("the end"),
        }
    }
}
