//! What a check finds.

use std::fmt;

use hashbrown::{HashMap, HashSet};

use super::NoSuchSerializer;
use crate::Kind;
use crate::log::store::Ix;
use crate::log::symbols::Sym;
use crate::log::{Event, Log, Request, Value};

/// How many violations of one rule are kept.
const MAX_VIOLATIONS: usize = 3;

/// Whether a specification holds on a log. It displays with all its evidence.
#[derive(Clone, Debug, Default)]
pub struct Verdict<'a> {
    violations: Vec<Violation<'a>>,
    unlisted: usize,
    undecided: Vec<Violation<'a>>,
    doubts: Vec<String>,
    notes: Vec<String>,
}

/// One way in which a log breaks a rule.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Violation<'a> {
    /// The axiom, named specification or rule.
    pub rule: String,
    /// What went wrong, in a sentence.
    pub summary: String,
    /// The events that prove it, in the order of [`Log::events`].
    pub evidence: Vec<Evidence<'a>>,
}

/// An event that a violation rests on.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Evidence<'a> {
    /// The event.
    pub event: Event<'a>,
    /// What a rule of your own calls it, such as `a.entry`.
    pub term: Option<String>,
}

impl<'a> Verdict<'a> {
    /// Whether nothing violates the specification, and no rule is [undecided](Self::undecided).
    pub fn holds(&self) -> bool {
        self.violations.is_empty() && self.undecided.is_empty()
    }

    /// The written rules that a [window](Log::window) can neither prove nor refute, since a witness may lie
    /// outside it. Each has the case that would be a violation if none does.
    pub fn undecided(&self) -> &[Violation<'a>] {
        &self.undecided
    }

    /// Up to three violations of each rule.
    pub fn violations(&self) -> &[Violation<'a>] {
        &self.violations
    }

    /// How many more were found.
    pub fn unlisted(&self) -> usize {
        self.unlisted
    }

    /// Signs that the specification is not about this log, such as a field that no event has.
    pub fn doubts(&self) -> &[String] {
        &self.doubts
    }

    /// The [doubts](Self::doubts), and the signs that may also be just what is meant: that a rule
    /// applied to nothing, or that no event has a value which it names.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }
}

impl fmt::Display for Verdict<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match (self.holds(), self.violations.is_empty()) {
            (true, _) => "holds",
            (_, true) => "undecided",
            _ => "violated",
        })?;
        for violation in self.violations.iter().chain(&self.undecided) {
            write!(f, "\n  {}: {}", violation.rule, violation.summary)?;
            for Evidence { event, term } in &violation.evidence {
                let term = term.as_ref().map(|term| format!(" ({term})")).unwrap_or_default();
                write!(f, "\n    {}{term}: {event}", event.place())?;
            }
        }
        if self.unlisted > 0 {
            write!(f, "\n  and {} more", self.unlisted)?;
        }
        self.notes.iter().try_for_each(|note| write!(f, "\n  note: {note}"))
    }
}

/// A check under way.
pub(super) struct Inquiry<'a> {
    pub(super) log: &'a Log,
    /// If it is limited to some serializers, whether each is one of them.
    scope: Option<HashMap<Sym, bool>>,
    verdict: Verdict<'a>,
    /// It counts a doubt that several rules raise each time.
    doubts_raised: usize,
}

impl<'a> Inquiry<'a> {
    pub(super) fn new(log: &'a Log, serializer: Option<&str>) -> Result<Self, NoSuchSerializer> {
        let scope = serializer.map(|wanted| scope(log, wanted)).transpose()?;
        Ok(Inquiry { log, scope, verdict: Verdict::default(), doubts_raised: 0 })
    }

    fn is_chosen(&self, place: Option<Sym>) -> Option<bool> {
        self.scope.as_ref()?.get(&place?).copied()
    }

    pub(super) fn covers(&self, place: Option<Sym>) -> bool {
        self.scope.is_none() || self.is_chosen(place) == Some(true)
    }

    /// Whether `place` is a serializer, and another was chosen.
    pub(super) fn leaves_out(&self, place: Option<Sym>) -> bool {
        self.is_chosen(place) == Some(false)
    }

    pub(super) fn covers_request(&self, request: Request<'_>) -> bool {
        self.scope.is_none() || self.covers(request.place())
    }

    pub(super) fn desks(&self) -> Vec<&'a [Ix]> {
        self.log.desks().filter(|desk| self.covers(self.log.store[desk[0]].at)).collect()
    }

    /// Whether what has not happened by the end of the log never did.
    pub(super) fn is_whole(&self) -> bool {
        self.log.losses().is_empty() && !self.log.window().is_some_and(|window| window.ends_early)
    }

    pub(super) fn report(
        &mut self,
        rule: &str,
        summary: impl fmt::Display,
        evidence: impl IntoIterator<Item = Ix>,
    ) {
        self.report_terms(rule, summary, evidence.into_iter().map(|ix| (ix, None)));
    }

    pub(super) fn report_terms(
        &mut self,
        rule: &str,
        summary: impl fmt::Display,
        evidence: impl IntoIterator<Item = (Ix, Option<String>)>,
    ) {
        let Verdict { violations, unlisted, .. } = &mut self.verdict;
        if violations.iter().filter(|other| other.rule == rule).count() >= MAX_VIOLATIONS {
            return *unlisted += 1;
        }
        let violation = self.case(rule, summary, evidence);
        self.verdict.violations.push(violation);
    }

    /// Notes that a rule is false unless something outside the window makes it true.
    pub(super) fn leave_undecided(
        &mut self,
        rule: &str,
        summary: impl fmt::Display,
        evidence: impl IntoIterator<Item = (Ix, Option<String>)>,
    ) {
        let summary = format_args!("what settles this may lie outside the window: {summary}");
        let case = self.case(rule, summary, evidence);
        self.verdict.undecided.push(case);
    }

    fn case(
        &self,
        rule: &str,
        summary: impl fmt::Display,
        evidence: impl IntoIterator<Item = (Ix, Option<String>)>,
    ) -> Violation<'a> {
        let mut evidence: Vec<_> = evidence.into_iter().collect();
        evidence.sort();
        evidence.dedup();
        let evidence =
            evidence.into_iter().map(|(ix, term)| Evidence { event: self.log.at(ix), term });
        let (rule, summary) = (rule.to_owned(), Value::Text(&summary.to_string()).to_string());
        Violation { rule, summary, evidence: evidence.collect() }
    }

    /// Adds a note that fails [`Log::assert`].
    pub(super) fn doubt(&mut self, doubt: impl fmt::Display) {
        self.doubts_raised += 1;
        add_once(&mut self.verdict.doubts, &doubt);
        self.remark(doubt);
    }

    pub(super) fn doubts_raised(&self) -> usize {
        self.doubts_raised
    }

    /// Adds a note of what may well be meant, as when a rule forbids a value.
    pub(super) fn remark(&mut self, note: impl fmt::Display) {
        add_once(&mut self.verdict.notes, &note);
    }

    pub(super) fn into_verdict(self) -> Verdict<'a> {
        self.verdict
    }
}

fn add_once(notes: &mut Vec<String>, note: &impl fmt::Display) {
    let note = Value::Text(&note.to_string()).to_string();
    if !notes.contains(&note) {
        notes.push(note);
    }
}

fn scope(log: &Log, wanted: &str) -> Result<HashMap<Sym, bool>, NoSuchSerializer> {
    let store = &log.store;
    let spawns = store.iter().filter(|&(ix, record)| {
        record.kind == crate::log::EventKind::Spawn && store.spawned(ix) == Some(Kind::Serializer)
    });
    let spawned = spawns.filter_map(|(ix, _)| store.sym(ix, Sym::CHILD));
    let all: HashSet<Sym> =
        spawned.chain(log.desks().filter_map(|desk| store[desk[0]].at)).collect();
    let is_wanted = |id| log.goes_by(store.symbols.text(id), wanted);
    let scope: HashMap<_, _> = all.iter().map(|&id| (id, is_wanted(id))).collect();
    if scope.values().any(|&is_chosen| is_chosen) {
        return Ok(scope);
    }
    let mut found: Vec<_> =
        all.iter().map(|&id| format!("{:?}", log.title_of(id, Sym::AT))).collect();
    found.sort();
    Err(NoSuchSerializer { wanted: wanted.into(), found })
}

/// The request of event `ix`, for a summary.
pub(super) struct Who<'a>(pub(super) &'a Log, pub(super) Ix);

impl fmt::Display for Who<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.request_of(self.1).map_or(Ok(()), |request| request.fmt(f))
    }
}
