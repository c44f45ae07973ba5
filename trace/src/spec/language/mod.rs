//! The language in which users write specifications. `docs/specifications.md` describes it.
//!
//! The parser reduces a rule to a few connectives over terms. The search then looks for values of
//! the variables that break it, and rules out whole runs of candidates at a time.

mod candidates;
mod doubts;
mod lexer;
mod parser;
mod search;

use std::io;

pub(super) use self::parser::parse;
use crate::log::EventKind;
use crate::log::store::Datum;

pub(super) const MAX_KIB: usize = 256;

/// Why a specification cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SpecError {
    /// Its file could not be read.
    #[error("cannot read the specification: {0}")]
    Io(#[from] io::Error),
    /// Its text is wrong. The message ends with the line, and a mark under the place.
    #[error("line {line}, column {column}: {problem}\n{excerpt}")]
    #[non_exhaustive]
    Syntax {
        /// From 1.
        line: usize,
        /// From 1, in characters.
        column: usize,
        /// What is wrong there.
        problem: String,
        /// The text around it, and a second line that points at it.
        excerpt: String,
    },
}

/// An index into a rule's `terms`.
type TermId = usize;
/// An index into a rule's `variables`. An outer variable's is lower than an inner one's.
type VariableId = usize;

#[derive(Clone, Debug)]
pub(super) struct Rule {
    pub(super) name: String,
    formula: Formula,
    variables: Vec<Variable>,
    terms: Vec<Term>,
}

#[derive(Clone, Debug)]
enum Formula {
    And(Vec<Formula>),
    Or(Vec<Formula>),
    Not(Box<Formula>),
    Exists(VariableId, Box<Formula>),
    /// What a `forall`, an `if` or an `implies` says of whatever it applies to. It is only a mark.
    Claim(Box<Formula>),
    Happens(TermId),
    /// False if either side has no value.
    Relation(TermId, Relation, TermId),
}

impl Formula {
    /// Visits its relations at every depth, from left to right.
    fn each_relation(&self, visit: &mut impl FnMut(TermId, Relation, TermId)) {
        match self {
            Formula::And(parts) | Formula::Or(parts) => {
                parts.iter().for_each(|part| part.each_relation(visit))
            }
            Formula::Not(inner) | Formula::Claim(inner) | Formula::Exists(_, inner) => {
                inner.each_relation(visit)
            }
            Formula::Happens(_) => {}
            &Formula::Relation(left, relation, right) => visit(left, relation, right),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Relation {
    Equal,
    Unequal,
    Less,
    AtMost,
    Precedes,
}

#[derive(Clone, Debug)]
struct Variable {
    name: String,
    domain: Domain,
    /// The term that is the variable itself.
    own: TermId,
}

#[derive(Clone, Debug, PartialEq)]
enum Domain {
    Requests,
    Reads,
    Writes,
    Events,
    /// The events with this `event` field.
    Named(String),
}

#[derive(Clone, Debug, PartialEq)]
enum Term {
    /// Never text.
    Literal(Datum),
    Text(String),
    Path(Path),
}

/// `variable.event.field.name`, in which all but the first may be missing.
#[derive(Clone, Debug, PartialEq)]
struct Path {
    variable: VariableId,
    event: Option<EventKind>,
    field: Option<String>,
    is_name: bool,
    /// As it was written.
    text: String,
}

impl Domain {
    fn is_of_requests(&self) -> bool {
        matches!(self, Domain::Requests | Domain::Reads | Domain::Writes)
    }
}

impl Rule {
    fn path(&self, term: TermId) -> Option<&Path> {
        match &self.terms[term] {
            Term::Path(path) => Some(path),
            _ => None,
        }
    }
}
