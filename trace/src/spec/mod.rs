//! Statements about the order of a log's events.

mod axioms;
mod language;
mod named;
mod rendezvous;
mod verdict;

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;

pub use self::language::SpecError;
use self::language::{MAX_KIB, Rule};
use self::named::Property;
use self::verdict::Inquiry;
pub use self::verdict::{Evidence, Verdict, Violation};
use crate::log::{Log, Value, source};

/// A specification: the axioms, a named property of each serializer's order, or rules of your own.
///
/// In the named ones a request is *inside* while it is in a crowd. It has *left* once it has
/// exited, served or not. After a downgrade it counts as a read.
#[derive(Clone, Debug)]
pub struct Spec {
    body: Body,
    serializer: Option<String>,
}

#[derive(Clone, Debug)]
enum Body {
    Axioms,
    Answered,
    Named(Property),
    Written(Vec<Rule>),
}

/// A specification is for one serializer, and the log has none of that name.
#[derive(Clone, Debug, thiserror::Error)]
#[error("no serializer in the log is called {wanted:?}; {}", list(.found))]
pub struct NoSuchSerializer {
    wanted: String,
    found: Vec<String>,
}

fn list(found: &[String]) -> String {
    match found {
        [] => "it has none".into(),
        _ if found.len() > 10 => format!("it has {}, …", found[..10].join(", ")),
        _ => format!("it has {}", found.join(", ")),
    }
}

const fn of(body: Body) -> Spec {
    Spec { body, serializer: None }
}

impl Spec {
    /// What holds in every run, under any policy. It includes [`ANSWERED`](Spec::ANSWERED).
    pub const AXIOMS: Spec = of(Body::Axioms);
    /// Every request ends in exactly one reply or complaint.
    pub const ANSWERED: Spec = of(Body::Answered);
    /// At most one request is inside.
    pub const MUTUAL_EXCLUSION: Spec = Spec::l_exclusion(1);
    /// A write is inside alone.
    pub const READERS_WRITERS: Spec = of(Body::Named(Property::ReadersWriters));
    /// No write joins while an earlier write waits.
    pub const WRITE_ORDER: Spec = of(Body::Named(Property::WriteOrder));
    /// No request joins while an earlier request waits.
    pub const FCFS: Spec = of(Body::Named(Property::Fcfs));
    /// No read joins while a write has entered and not left.
    pub const WRITER_PRIORITY: Spec = of(Body::Named(Property::WriterPriority));
    /// No write joins while a read has entered and not left.
    pub const READER_PRIORITY: Spec = of(Body::Named(Property::ReaderPriority));
    /// When a read joins, every waiting read joins before anyone leaves a crowd.
    pub const READ_CONCURRENTLY: Spec = of(Body::Named(Property::ReadConcurrently));
    /// No write joins while an earlier request waits, and no read while the earliest write that was there as it entered
    /// does. So only finitely many go before any request.
    pub const NO_LOCKOUT: Spec = of(Body::Named(Property::NoLockout));
    /// A read waits for the earliest write that was there as it entered, and for no other write.
    pub const FAIR_DATA_BASE: Spec = of(Body::Named(Property::FairDataBase));
    /// While a request waits, no two others join from the same queue with the same priority, of which the second entered
    /// after the first had joined. So with finitely many priorities, only finitely many go before any request.
    pub const NO_REVISIT: Spec = of(Body::Named(Property::NoRevisit));

    /// At most `limit` requests are inside.
    pub const fn l_exclusion(limit: usize) -> Spec {
        of(Body::Named(Property::Exclusion(limit)))
    }

    /// While a request waits, at most `limit` later ones join.
    pub const fn bounded_bypass(limit: usize) -> Spec {
        of(Body::Named(Property::BoundedBypass(limit)))
    }

    /// The specification that displays as `name`, such as `write-order` or `l-exclusion=3`.
    pub fn named(name: &str) -> Option<Spec> {
        match name.split_once('=') {
            Some(("l-exclusion", limit)) => limit.parse().ok().map(Spec::l_exclusion),
            Some(("bounded-bypass", limit)) => limit.parse().ok().map(Spec::bounded_bypass),
            _ => [
                Spec::AXIOMS,
                Spec::ANSWERED,
                Spec::MUTUAL_EXCLUSION,
                Spec::READERS_WRITERS,
                Spec::WRITE_ORDER,
                Spec::FCFS,
                Spec::WRITER_PRIORITY,
                Spec::READER_PRIORITY,
                Spec::READ_CONCURRENTLY,
                Spec::NO_LOCKOUT,
                Spec::FAIR_DATA_BASE,
                Spec::NO_REVISIT,
            ]
            .into_iter()
            .find(|spec| spec.to_string() == name),
        }
    }

    /// Rules of your own, in the language of `docs/specifications.md`.
    ///
    /// ```
    /// # use frontdesk::log::Spec;
    /// let spec = Spec::parse(
    ///     r#"forall s in "shipped": exists c in "charged": c.order = s.order and c precedes s"#,
    /// );
    /// assert!(spec.is_ok());
    /// ```
    pub fn parse(text: &str) -> Result<Spec, SpecError> {
        language::parse(text).map(|rules| of(Body::Written(rules)))
    }

    /// Rules of your own, from a file in UTF-8 or UTF-16.
    pub fn open(path: impl AsRef<Path>) -> Result<Spec, SpecError> {
        let mut bytes = Vec::new();
        source::decode(File::open(path)?)?
            .take((MAX_KIB << 10) as u64 + 1)
            .read_to_end(&mut bytes)?;
        Spec::parse(&String::from_utf8_lossy(&bytes))
    }

    /// The same, for only the serializers with this name, or the one with this id, and for their
    /// requests.
    #[must_use]
    pub fn at(self, serializer: impl Into<String>) -> Spec {
        Spec { serializer: Some(serializer.into()), ..self }
    }
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.body {
            Body::Axioms => f.write_str("axioms"),
            Body::Answered => f.write_str("answered"),
            Body::Named(property) => property.fmt(f),
            Body::Written(rules) => {
                let names: Vec<_> = rules.iter().map(|rule| &*rule.name).collect();
                Value::Text(&names.join(", ")).fmt(f)
            }
        }
    }
}

impl Log {
    /// Checks `spec` on the log's consistent part. See [`losses`](Log::losses) for whether that is
    /// all of the run.
    ///
    /// In a [window](Log::window) it finds the violations whose evidence is there, and asks nothing of what
    /// happens before or after. A written rule may be [undecided](Verdict::undecided).
    ///
    /// # Errors
    ///
    /// If `spec` is for one serializer, which the log does not have.
    pub fn check(&self, spec: &Spec) -> Result<Verdict<'_>, NoSuchSerializer> {
        let mut inquiry = Inquiry::new(self, spec.serializer.as_deref())?;
        if self.has_no_events() {
            inquiry.doubt("the log has no events");
        } else if matches!(spec.body, Body::Answered)
            && !self.requests().any(|request| inquiry.covers_request(request))
        {
            inquiry.remark("the log has no requests");
        }
        match &spec.body {
            Body::Axioms => axioms::check(&mut inquiry),
            Body::Answered => axioms::answered(&mut inquiry),
            Body::Named(property) => property.check(&mut inquiry),
            Body::Written(rules) => rules.iter().for_each(|rule| rule.check(&mut inquiry)),
        }
        Ok(inquiry.into_verdict())
    }

    fn has_no_events(&self) -> bool {
        self.events().all(|event| event.is_restated())
    }

    /// For tests: panics, with the evidence, unless `spec` holds on a whole log.
    ///
    /// # Panics
    ///
    /// Also if the verdict has [doubts](Verdict::doubts), since it may then hold only because it
    /// is about nothing. Its other [notes](Verdict::notes) are only printed.
    #[track_caller]
    pub fn assert(&self, spec: &Spec) {
        match (self.check(spec), self.losses()) {
            (Err(error), _) => panic!("{spec}: {error}"),
            (Ok(verdict), _) if !verdict.holds() || !verdict.doubts().is_empty() => {
                panic!("{spec}: {verdict}")
            }
            (Ok(_), [loss, ..]) => panic!("{spec}: events are missing from the log: {loss}"),
            (Ok(verdict), []) => {
                for note in verdict.notes() {
                    eprintln!("{spec}: note: {note}");
                }
            }
        }
    }
}
