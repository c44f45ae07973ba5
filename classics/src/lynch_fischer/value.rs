//! The values of the shared variable X.

use std::fmt;

use crate::listing::Word;

/// In a system with a supervisor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum X {
    /// A process's number from 1, or a count.
    Number(u8),
    Talk1,
    Talk2,
    Send,
    Ack,
    Done,
    Yes,
    No,
    Move,
    Ok,
    Stop,
    Go,
    Gone,
}

pub(super) const ZERO: X = X::Number(0);

/// The messages, whose words are −1, −2 and so on.
const MESSAGES: [X; 12] = {
    use X::*;
    [Talk1, Talk2, Send, Ack, Done, Yes, No, Move, Ok, Stop, Go, Gone]
};

impl X {
    pub(super) fn word(self) -> Word {
        match self {
            X::Number(number) => number.into(),
            _ => {
                -1 - MESSAGES.iter().position(|&message| message == self).expect("it is listed")
                    as Word
            }
        }
    }

    pub(super) fn of(word: Word) -> X {
        u8::try_from(word).map_or_else(|_| MESSAGES[(-1 - word) as usize], X::Number)
    }
}

impl fmt::Display for X {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            X::Number(number) => number.fmt(f),
            message => f.write_str(&format!("{message:?}").to_uppercase()),
        }
    }
}
