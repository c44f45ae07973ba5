//! Turns text into words, grouped by their brackets.

use std::iter::Peekable;
use std::str::Chars;

use super::Error;
use super::code::Position;

const MAX_NESTING: usize = 100;

pub(super) struct Tree {
    pub(super) at: Position,
    pub(super) shape: Shape,
}

pub(super) enum Shape {
    Word(String),
    Quoted(String),
    Semicolon,
    Group(Bracket, Vec<Tree>),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Bracket {
    Round,
    Square,
    Curly,
    /// `[|| … ||]`.
    Parallel,
}

impl Tree {
    pub(super) fn word(&self) -> Option<&str> {
        match &self.shape {
            Shape::Word(word) => Some(word),
            _ => None,
        }
    }

    pub(super) fn group(&self, bracket: Bracket) -> Option<&[Tree]> {
        match &self.shape {
            Shape::Group(own, trees) if *own == bracket => Some(trees),
            _ => None,
        }
    }
}

pub(super) fn read(text: &str) -> Result<Vec<Tree>, Error> {
    let letters = text.strip_prefix('\u{feff}').unwrap_or(text).chars().peekable();
    Lexer { letters, at: Position { line: 1, column: 1 } }.trees(None, 0)
}

struct Lexer<'a> {
    letters: Peekable<Chars<'a>>,
    /// Of the next letter.
    at: Position,
}

fn is_of_a_word(letter: char) -> bool {
    letter.is_alphanumeric() || "+-*/<>=?!:_.&%≡←".contains(letter)
}

impl Lexer<'_> {
    fn next_if(&mut self, is_wanted: impl Fn(char) -> bool) -> Option<char> {
        let letter = self.letters.next_if(|&letter| is_wanted(letter))?;
        if letter == '\n' || letter == '\r' && self.letters.peek() != Some(&'\n') {
            self.at = Position { line: self.at.line + 1, column: 1 };
        } else {
            self.at.column += 1;
        }
        Some(letter)
    }

    fn take_while(&mut self, is_wanted: impl Fn(char) -> bool) -> String {
        std::iter::from_fn(|| self.next_if(&is_wanted)).collect()
    }

    /// Reads up to the end of what was opened at `open` and is closed by its text, or of the file.
    fn trees(&mut self, open: Option<(Position, &str)>, depth: usize) -> Result<Vec<Tree>, Error> {
        let mut trees = Vec::new();
        loop {
            // The last is how DOS ends a file.
            self.take_while(|letter| letter.is_whitespace() || letter == '\u{1a}');
            let at = self.at;
            let word = self.take_while(is_of_a_word);
            if !word.is_empty() {
                trees.push(Tree { at, shape: Shape::Word(word) });
                continue;
            }
            let shape = match (self.next_if(|_| true), open) {
                (None, None) => return Ok(trees),
                (None, Some((opened, end))) => {
                    return Err(opened.error(format!("this bracket is never closed by `{end}`")));
                }
                (Some('#'), _) => {
                    self.take_while(|letter| !matches!(letter, '\n' | '\r'));
                    continue;
                }
                (Some(';'), _) => Shape::Semicolon,
                (Some('\'' | '‘' | '’'), _) => match self.take_while(is_of_a_word) {
                    name if name.is_empty() => return Err(at.error("a name must follow a quote")),
                    name => Shape::Quoted(name),
                },
                (Some(letter @ ('(' | '[' | '{')), _) => self.group(at, letter, depth)?,
                (Some(letter @ (')' | ']' | '}' | '|')), _) => {
                    return self.close(at, letter, open).map(|()| trees);
                }
                (Some('\u{fffd}'), _) => {
                    return Err(at.error("this is not UTF-8 or UTF-16; save the file as one"));
                }
                (Some(letter), _) => {
                    let (shown, code) = (letter.escape_debug(), u32::from(letter));
                    return Err(at.error(format!("`{shown}` (U+{code:04X}) has no meaning here")));
                }
            };
            trees.push(Tree { at, shape });
        }
    }

    fn group(&mut self, at: Position, letter: char, depth: usize) -> Result<Shape, Error> {
        if depth == MAX_NESTING {
            return Err(at.error(format!("brackets nest more than {MAX_NESTING} deep")));
        }
        let (bracket, end) = match letter {
            '(' => (Bracket::Round, ")"),
            '{' => (Bracket::Curly, "}"),
            _ if self.next_if(|letter| letter == '|').is_none() => (Bracket::Square, "]"),
            _ if self.next_if(|letter| letter == '|').is_some() => (Bracket::Parallel, "||]"),
            _ => return Err(at.error("a parallel sequence begins with `[||`")),
        };
        Ok(Shape::Group(bracket, self.trees(Some((at, end)), depth + 1)?))
    }

    fn close(
        &mut self,
        at: Position,
        letter: char,
        open: Option<(Position, &str)>,
    ) -> Result<(), Error> {
        let mut found = String::from(letter);
        if letter == '|' {
            found.extend(self.next_if(|letter| letter == '|'));
            found.extend(self.next_if(|letter| letter == ']'));
        }
        match open {
            Some((_, end)) if end == found => Ok(()),
            Some((Position { line, column }, end)) => Err(at.error(format!(
                "expected `{end}` for the bracket at line {line}, column {column}, not `{found}`"
            ))),
            None => Err(at.error(format!("`{found}` closes nothing"))),
        }
    }
}
