//! Decides a rule, and explains one that is false.
//!
//! A formula is evaluated on bounds rather than on values, and so may come out unknown. A
//! quantifier tries the root of its variable's tree, and goes down only where the answer is
//! unknown. With one candidate left for each variable, it never is.
//!
//! A window leaves some things open: a witness, an event of a request that goes on, or an order across a gap.
//! So there a rule is evaluated twice, with each of those taken in its favour and then against it. A `forall`
//! is about what the window has, unless it is within the search for a witness.

use super::candidates::{Bounds, Candidates, FAN_OUT, Val};
use super::{Domain, Formula, Relation, Rule, Term, TermId, VariableId};
use crate::event::USER;
use crate::log::store::{Datum, Ix};
use crate::log::{EventKind, Log};
use crate::spec::verdict::Inquiry;

/// `None` is unknown.
type Truth = Option<bool>;

struct Search<'a> {
    log: &'a Log,
    rule: &'a Rule,
    candidates: &'a [Candidates],
    /// What is known of each term.
    bounds: Vec<Bounds>,
    /// Whether a variable stands for more than one candidate.
    is_vague: bool,
    /// In a window, whether what is open is taken to be in the rule's favour.
    is_hopeful: Option<bool>,
    /// Whether the formula at hand is under an odd number of `not`s, and within the search for a witness.
    is_negated: bool,
    is_in_witness: bool,
}

/// Why a rule is false.
#[derive(Default)]
struct Case {
    facts: Vec<String>,
    evidence: Vec<(Ix, Option<String>)>,
}

impl Rule {
    pub(in crate::spec) fn check(&self, inquiry: &mut Inquiry<'_>) {
        let (log, earlier_doubts) = (inquiry.log, inquiry.doubts_raised());
        let candidates: Vec<_> = (0..self.variables.len())
            .map(|variable| Candidates::new(inquiry, self, variable))
            .collect();
        for (variable, candidates) in self.variables.iter().zip(&candidates) {
            let what = match &variable.domain {
                _ if !candidates.levels[0].is_empty() => continue,
                Domain::Requests => "requests".into(),
                Domain::Reads => "reads".into(),
                Domain::Writes => "writes".into(),
                Domain::Events => "events".into(),
                // That one of ours never happens may be the very point.
                Domain::Named(name) if !name.starts_with(USER) => continue,
                Domain::Named(name) => format!("{:?} events", &name[USER.len()..]),
            };
            inquiry.doubt(format_args!("the log has no {what}"));
        }
        self.doubt_values(inquiry);
        let literals = self.terms.iter().enumerate().map(|(id, term)| match term {
            Term::Literal(datum) => Some(Val::Datum(*datum)),
            Term::Text(text) => Some(
                log.store
                    .symbols
                    .find(text)
                    .map_or(Val::Absent(id), |text| Val::Datum(Datum::Text(text))),
            ),
            Term::Path(_) => None,
        });
        let bounds = literals.map(|val| Bounds::exactly(log, val)).collect();
        let is_hopeful = log.window().map(|_| true);
        let (is_vague, is_negated, is_in_witness) = Default::default();
        let candidates = &candidates;
        let mut search = Search {
            log,
            rule: self,
            candidates,
            bounds,
            is_vague,
            is_hopeful,
            is_negated,
            is_in_witness,
        };
        let is_violated = search.evaluate(&self.formula) != Some(true);
        search.is_hopeful = is_hopeful.map(|_| is_violated);
        if is_violated || is_hopeful.is_some() && search.evaluate(&self.formula) != Some(true) {
            let mut case = Case::default();
            search.explain(&self.formula, false, &mut case);
            let summary =
                if case.facts.is_empty() { "it is false".into() } else { case.facts.join(", ") };
            let is_unordered = |(ix, _): &(Ix, _)| {
                log.store[*ix].kind == EventKind::User && log.store[*ix].by.is_none()
            };
            if case.evidence.iter().any(is_unordered) {
                inquiry.doubt(
                    "an event of a plain tokio task precedes and follows nothing; make it under \
                     `System::run` or `spawn_task`",
                );
            }
            match is_violated {
                true => inquiry.report_terms(&self.name, summary, case.evidence),
                false => inquiry.leave_undecided(&self.name, summary, case.evidence),
            }
        } else if inquiry.doubts_raised() == earlier_doubts
            && search.evaluate(&self.formula.with_false_claims()) == Some(true)
        {
            inquiry.remark(format_args!("the rule `{}` applied to nothing", self.name));
        }
    }
}

impl Search<'_> {
    /// What is taken for something that the window leaves open.
    fn assumed(&self) -> Truth {
        self.is_hopeful.map(|is_hopeful| is_hopeful != self.is_negated)
    }

    /// With one candidate for each variable, what is unknown is open.
    fn settle(&self, truth: Truth) -> Truth {
        truth.or_else(|| self.assumed().filter(|_| !self.is_vague))
    }

    fn negated<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        self.is_negated ^= true;
        let output = work(self);
        self.is_negated ^= true;
        output
    }

    /// Does `work` within an `exists`.
    fn within<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        let outer = self.is_in_witness;
        self.is_in_witness |= !self.is_negated;
        let output = work(self);
        self.is_in_witness = outer;
        output
    }

    fn evaluate(&mut self, formula: &Formula) -> Truth {
        match formula {
            Formula::And(parts) | Formula::Or(parts) => {
                let decisive = matches!(formula, Formula::Or(_));
                let mut truth = Some(!decisive);
                for part in parts {
                    match self.evaluate(part) {
                        Some(value) if value == decisive => return Some(decisive),
                        Some(_) => {}
                        None => truth = None,
                    }
                }
                truth
            }
            Formula::Not(inner) => self.negated(|this| this.evaluate(inner)).map(|value| !value),
            Formula::Claim(inner) => self.evaluate(inner),
            Formula::Exists(..) if self.is_vague => None,
            Formula::Exists(variable, body) => self.within(|this| {
                Some(
                    this.is_in_witness && this.assumed() == Some(true)
                        || this.find(*variable, body),
                )
            }),
            Formula::Happens(term) => match self.bounds[*term] {
                Bounds::Missing => Some(false),
                Bounds::Mixed => self.settle(None),
                Bounds::Between(..) => Some(true),
            },
            Formula::Relation(left, relation, right) => {
                self.settle(self.relate(*left, *relation, *right))
            }
        }
    }

    /// Binds `variable` to a candidate that makes `body` true, if there is one.
    fn find(&mut self, variable: VariableId, body: &Formula) -> bool {
        self.find_below(variable, body, self.candidates[variable].levels.len() - 1, 0)
    }

    fn find_below(
        &mut self,
        variable: VariableId,
        body: &Formula,
        level: usize,
        index: usize,
    ) -> bool {
        let candidates = &self.candidates[variable];
        let Some(node) = candidates.node(level, index) else { return false };
        candidates.terms.iter().zip(node).for_each(|(&term, &bounds)| self.bounds[term] = bounds);
        self.is_vague = level > 0;
        let truth = self.evaluate(body);
        self.is_vague = false;
        match (truth, level) {
            (Some(false), _) | (None, 0) => false,
            (Some(true), 0) => true,
            _ => (0..FAN_OUT)
                .any(|child| self.find_below(variable, body, level - 1, index * FAN_OUT + child)),
        }
    }

    fn relate(&self, left: TermId, relation: Relation, right: TermId) -> Truth {
        let (
            Bounds::Between(low, high, chain),
            Bounds::Between(other_low, other_high, other_chain),
        ) = (self.bounds[left], self.bounds[right])
        else {
            let is_missing = |term| matches!(self.bounds[term], Bounds::Missing);
            return (is_missing(left) || is_missing(right)).then_some(false);
        };
        let (is_one, other_is_one) = (low.cmp(high).is_eq(), other_low.cmp(other_high).is_eq());
        let is_exact = is_one && other_is_one;
        let (upward, downward) = (high.cmp(other_low), low.cmp(other_high));
        match (relation, [low, high, other_low, other_high]) {
            (Relation::Equal | Relation::Unequal, _) => {
                let is_apart = upward.is_lt() || downward.is_gt();
                (is_apart || is_exact).then_some(is_apart == (relation == Relation::Unequal))
            }
            (
                Relation::Precedes,
                [Val::Event(low), Val::Event(high), Val::Event(other_low), Val::Event(other_high)],
            ) => {
                // Along a chain, the two ends speak for all between them.
                let are_chains =
                    (is_one || chain.is_some()) && (other_is_one || other_chain.is_some());
                match () {
                    _ if low >= other_high => Some(false),
                    _ if !are_chains => None,
                    _ if self.log.precedes(high, other_low) => Some(true),
                    _ if !self.log.can_compare(low, other_high) => None,
                    _ if is_exact || !self.log.precedes(low, other_high) => Some(false),
                    _ => None,
                }
            }
            (Relation::Less | Relation::AtMost, ends) if ends.into_iter().all(Val::is_number) => {
                let holds = |order: std::cmp::Ordering| {
                    order.is_lt() || order.is_eq() && relation == Relation::AtMost
                };
                (holds(upward) == holds(downward)).then_some(holds(upward))
            }
            _ => is_exact.then_some(false),
        }
    }

    /// Collects what makes `formula` come out as it does, which is `truth`.
    fn explain(&mut self, formula: &Formula, truth: bool, case: &mut Case) {
        match formula {
            Formula::And(parts) | Formula::Or(parts) => {
                let one_decides = truth == matches!(formula, Formula::Or(_));
                for part in parts {
                    if self.evaluate(part) == Some(truth) {
                        self.explain(part, truth, case);
                        if one_decides {
                            return;
                        }
                    }
                }
            }
            Formula::Not(inner) => self.negated(|this| this.explain(inner, !truth, case)),
            Formula::Claim(inner) => self.explain(inner, truth, case),
            Formula::Exists(variable, body) => {
                let bound = &self.rule.variables[*variable];
                if !self.within(|this| this.find(*variable, body)) {
                    return case.facts.push(format!("no {} fits", bound.name));
                }
                let before = case.evidence.len();
                self.cite(bound.own, case);
                self.within(|this| this.explain(body, true, case));
                // A request that no event was needed of is shown by its first.
                if let (Some(Val::Request(number)), true) =
                    (self.bounds[bound.own].least(), case.evidence.len() == before)
                {
                    case.evidence.push((self.log.request(number).ixs()[0], None));
                }
            }
            Formula::Happens(term) => self.cite(*term, case),
            Formula::Relation(left, relation, right) => {
                let text = |term| self.rule.path(term).map_or("", |path| &path.text);
                let is_tie = text(*left).ends_with(".at") && *relation == Relation::Equal && truth;
                if !is_tie {
                    [*left, *right].into_iter().for_each(|term| self.cite(term, case));
                }
                if *relation == Relation::Precedes
                    && [*left, *right].iter().all(|&term| self.bounds[term].least().is_some())
                {
                    let verb = if truth { "precedes" } else { "does not precede" };
                    case.facts.push(format!("{} {verb} {}", text(*left), text(*right)));
                }
            }
        }
    }

    fn cite(&self, term: TermId, case: &mut Case) {
        let Some(text) = self.rule.path(term).map(|path| &path.text) else { return };
        let fact = match self.bounds[term].least() {
            Some(Val::Event(ix)) => return case.evidence.push((ix, Some(text.clone()))),
            Some(Val::Request(number)) => format!("{text} is {}", self.log.request(number)),
            Some(Val::Datum(datum)) => format!("{text} is {}", self.log.store.value(datum)),
            Some(Val::Absent(_)) | None => format!("there is no {text}"),
        };
        if !case.facts.contains(&fact) {
            case.facts.push(fact);
        }
    }
}
