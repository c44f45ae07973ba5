//! A program once it has been parsed.

use std::fmt;
use std::sync::Arc;

use super::Error;
use super::pattern::Pattern;
use super::value::Value;

pub(super) type Name = Arc<str>;

#[derive(Clone, Copy)]
pub(super) struct Position {
    pub(super) line: u32,
    pub(super) column: u32,
}

impl Position {
    pub(super) fn error(self, problem: impl Into<String>) -> Error {
        Error::Syntax { line: self.line, column: self.column, problem: problem.into() }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.line, self.column)
    }
}

pub(super) struct Code {
    pub(super) at: Position,
    /// What is evaluated first, in order, except in a parallel sequence.
    pub(super) parts: Vec<Arc<Code>>,
    /// What is done with their values.
    pub(super) form: Form,
}

/// Receivers and transmitters each come in two forms.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Style {
    /// `==>`: the continuation and the complaint department are the program's business.
    Kernel,
    /// `=>`: they are passed along unseen.
    Functional,
}

pub(super) enum Form {
    Constant(Value),
    Name(Name),
    Sequence,
    Parallel,
    /// `(apply: …)`. Its parts are the message, the continuation and the complaint department.
    Envelope,
    Receiver(Arc<Script>),
    /// Its parts are the target and the message.
    Transmitter(Style),
    Cases,
    /// `let`, with a name for each part, or `[a; b; c]`, with none.
    Let(Vec<Name>, Arc<Code>),
    Labels(Arc<[(Name, Arc<Code>)]>, Arc<Code>),
}

pub(super) struct Script {
    pub(super) at: Position,
    pub(super) style: Style,
    pub(super) pattern: Pattern,
    pub(super) body: Arc<Code>,
}
