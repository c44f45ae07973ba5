//! The values that a variable can take, sorted, under a tree of summaries.
//!
//! A node of the tree has the least and greatest value of each of the variable's terms below it.
//! The sort is what keeps those ranges narrow: first by the terms that the rule equates with
//! something known, then by which terms have no value, and then by place and order.

use std::cmp::Ordering;

use super::{Domain, Path, Relation, Rule, TermId, VariableId};
use crate::log::store::{Chain, Datum, Ix};
use crate::log::symbols::Sym;
use crate::log::typed::{Class, Fields};
use crate::log::{EventKind, Log};
use crate::spec::verdict::Inquiry;

pub(super) const FAN_OUT: usize = 4;

#[derive(Clone, Copy, Debug)]
pub(super) enum Val {
    Datum(Datum),
    /// A text of the rule's that the log does not have.
    Absent(TermId),
    Event(Ix),
    Request(u32),
}

/// What is known of a term's value.
#[derive(Clone, Copy, Debug)]
pub(super) enum Bounds {
    Missing,
    /// Some candidates have a value and some do not, or a window does not say whether this one has.
    Mixed,
    /// With the chain that they are all on, if they are events.
    Between(Val, Val, Option<Chain>),
}

impl Val {
    pub(super) fn is_number(self) -> bool {
        matches!(self, Val::Datum(Datum::Integer(_) | Datum::Large(_) | Datum::Float(_)))
    }

    /// A total order, in which the numbers are together and in their own order.
    pub(super) fn cmp(self, other: Val) -> Ordering {
        // By its floor first, which is exact where a float is not. A whole number is the least
        // of those with its floor.
        let key = |val| match val {
            Val::Datum(Datum::Integer(number)) => (0, number.into(), f64::MIN),
            Val::Datum(Datum::Large(number)) => (0, number.into(), f64::MIN),
            Val::Datum(Datum::Float(number)) => (0, number.floor() as i128, number),
            Val::Datum(Datum::Bool(flag)) => (1, flag.into(), 0.0),
            Val::Datum(Datum::Text(text)) => (2, text.index() as i128, 0.0),
            Val::Absent(term) => (3, term as i128, 0.0),
            Val::Event(ix) => (4, ix.into(), 0.0),
            Val::Request(number) => (5, number.into(), 0.0),
        };
        match (self, other) {
            (Val::Event(one), Val::Event(other)) => one.cmp(&other),
            (Val::Datum(Datum::Text(one)), Val::Datum(Datum::Text(other))) => one.cmp(&other),
            _ => key(self).partial_cmp(&key(other)).unwrap_or(Ordering::Equal),
        }
    }
}

impl Bounds {
    pub(super) fn exactly(log: &Log, val: Option<Val>) -> Bounds {
        val.map_or(Bounds::Missing, |val| match val {
            Val::Event(ix) => Bounds::Between(val, val, log.store[ix].chains().next()),
            _ => Bounds::Between(val, val, None),
        })
    }

    pub(super) fn least(self) -> Option<Val> {
        match self {
            Bounds::Between(least, ..) => Some(least),
            _ => None,
        }
    }

    fn merge(self, other: Bounds) -> Bounds {
        match (self, other) {
            (Bounds::Missing, Bounds::Missing) => Bounds::Missing,
            (
                Bounds::Between(low, high, chain),
                Bounds::Between(other_low, other_high, other_chain),
            ) => {
                let low = if other_low.cmp(low).is_lt() { other_low } else { low };
                let high = if other_high.cmp(high).is_gt() { other_high } else { high };
                Bounds::Between(low, high, chain.filter(|_| chain == other_chain))
            }
            _ => Bounds::Mixed,
        }
    }
}

pub(super) struct Candidates {
    pub(super) terms: Vec<TermId>,
    /// For each node, the bounds of each term. The candidates are the first level, and the root is
    /// the last.
    pub(super) levels: Vec<Vec<Bounds>>,
}

impl Candidates {
    pub(super) fn new(inquiry: &mut Inquiry<'_>, rule: &Rule, variable: VariableId) -> Candidates {
        let (log, domain) = (inquiry.log, &rule.variables[variable].domain);
        let keys = find_keys(rule, variable);
        let paths = (0..rule.terms.len()).filter_map(|term| Some((term, rule.path(term)?)));
        let mut paths: Vec<_> = paths.filter(|(_, path)| path.variable == variable).collect();
        // A request's own number is nearly the order of its events, but only nearly.
        let is_event = |path: &Path| {
            path.field.is_none() && (path.event.is_some() || !domain.is_of_requests())
        };
        paths.sort_by_key(|&(term, path)| {
            (!keys.contains(&term), !is_event(path), path.field.is_none())
        });
        let (width, keys) =
            (paths.len(), paths.iter().filter(|(term, _)| keys.contains(term)).count());

        let fields: Vec<_> = paths.iter().map(|(_, path)| field(inquiry, path)).collect();
        let mut rows = Vec::new();
        for member in members(inquiry, domain) {
            let values = paths.iter().zip(&fields).map(|((_, path), &field)| {
                match follow(log, member, path, field) {
                    None if may_be_outside(log, member, path, field) => Bounds::Mixed,
                    val => Bounds::exactly(log, val),
                }
            });
            rows.extend(values);
        }
        let mut sorted: Vec<_> = rows.chunks(width).collect();
        sorted.sort_by(|one, other| compare(keys, one, other));

        let mut levels = vec![sorted.concat()];
        while let Some(level) = levels.last().filter(|level| level.len() > width) {
            let parents = level.chunks(width * FAN_OUT).flat_map(|children| {
                (0..width).filter_map(move |term| {
                    children[term..].iter().step_by(width).copied().reduce(Bounds::merge)
                })
            });
            levels.push(parents.collect());
        }
        Candidates { terms: paths.iter().map(|&(term, _)| term).collect(), levels }
    }

    pub(super) fn node(&self, level: usize, index: usize) -> Option<&[Bounds]> {
        self.levels[level].get(index * self.terms.len()..(index + 1) * self.terms.len())
    }
}

fn compare(keys: usize, one: &[Bounds], other: &[Bounds]) -> Ordering {
    let by_values = |one: &[Bounds], other: &[Bounds]| {
        let orders = one.iter().zip(other).map(|(one, other)| match (one.least(), other.least()) {
            (Some(one), Some(other)) => one.cmp(other),
            (one, other) => one.is_some().cmp(&other.is_some()),
        });
        orders.fold(Ordering::Equal, Ordering::then)
    };
    let is_missing = |bounds: &Bounds| bounds.least().is_none();
    // There are too many activities for sorting by them to help.
    let place = |row: &[Bounds]| match row.get(keys) {
        Some(&Bounds::Between(_, _, Some(Chain::At(place)))) => Some(place),
        _ => None,
    };
    by_values(&one[..keys], &other[..keys])
        .then_with(|| one.iter().map(is_missing).cmp(other.iter().map(is_missing)))
        .then_with(|| place(one).cmp(&place(other)))
        .then_with(|| by_values(&one[keys..], &other[keys..]))
}

/// The terms of `variable` that are equated with a literal or a term of an outer variable.
fn find_keys(rule: &Rule, variable: VariableId) -> Vec<TermId> {
    let owner = |term| rule.path(term).map(|path| path.variable);
    let mut keys = Vec::new();
    rule.formula.each_relation(&mut |left, relation, right| {
        for (own, other) in [(left, right), (right, left)] {
            if relation == Relation::Equal
                && owner(own) == Some(variable)
                && owner(other) < Some(variable)
            {
                keys.push(own);
            }
        }
    });
    keys
}

/// The field that `path` takes, unless no event has it.
fn field(inquiry: &mut Inquiry<'_>, path: &Path) -> Option<Sym> {
    let (store, name) = (&inquiry.log.store, path.field.as_deref()?);
    let key = store.symbols.find(name).filter(|&key| key == Sym::AT || store.has_field(key));
    if key.is_none() {
        inquiry.doubt(format_args!("no event in the log has a field `{name}`"));
    }
    key
}

fn members(inquiry: &Inquiry<'_>, domain: &Domain) -> Vec<Val> {
    let log = inquiry.log;
    let requests = |class: Option<Class<'_>>| {
        let requests =
            log.requests().filter(|&it| inquiry.covers_request(it) && !it.began_earlier());
        let requests = requests
            .filter(|request| class.is_none() || request.events().find_map(Fields::class) == class);
        requests.map(|request| Val::Request(request.number)).collect()
    };
    let name = match domain {
        Domain::Requests => return requests(None),
        Domain::Reads => return requests(Some(Class::Read)),
        Domain::Writes => return requests(Some(Class::Write)),
        Domain::Events => None,
        Domain::Named(name) => Some(log.store.symbols.find(name)),
    };
    let events = log.store.iter().filter(|&(_, record)| {
        name.is_none_or(|name| name == Some(record.name))
            && !inquiry.leaves_out(record.at)
            && !record.marks.is_restated
    });
    events.map(|(ix, _)| Val::Event(ix)).collect()
}

/// For a `path` that has no value: whether it may have one that a window lacks.
fn may_be_outside(log: &Log, member: Val, path: &Path, field: Option<Sym>) -> bool {
    let Some(window) = log.window() else { return false };
    if path.is_name
        && follow(log, member, &Path { is_name: false, ..path.clone() }, field).is_some()
    {
        return true;
    }
    let Val::Request(number) = member else { return false };
    let request = log.request(number);
    let is_cut = log.store.stretch_of(request.ixs()[0]).end < log.len() as Ix
        || window.ends_early
        || !log.losses().is_empty();
    let has = |kind| request.first_ix(kind).is_some();
    is_cut
        && match path.event {
            Some(kind) if has(kind) => false,
            // Its caller's events may come after its end.
            Some(EventKind::Resume | EventKind::GiveUp) => {
                !has(EventKind::Resume) && !has(EventKind::GiveUp)
            }
            _ => !has(EventKind::Reply) && !has(EventKind::Complaint),
        }
}

fn follow(log: &Log, mut member: Val, path: &Path, field: Option<Sym>) -> Option<Val> {
    if let (Val::Request(number), Some(kind)) = (member, path.event) {
        member = Val::Event(log.request(number).first_ix(kind)?);
    }
    if path.field.is_none() {
        return Some(member);
    }
    let datum = match (member, field?) {
        (Val::Event(ix), key) => log.store.get(ix, key)?,
        (Val::Request(number), Sym::AT) => Datum::Text(log.request(number).place()?),
        (Val::Request(number), key) => {
            // Its caller's giving up is concurrent with its end, so neither of them is the first.
            let events = log.request(number).ixs().iter();
            events
                .filter(|&&ix| log.store[ix].kind != EventKind::GiveUp)
                .find_map(|&ix| log.store.get(ix, key))?
        }
        _ => return None,
    };
    match datum {
        Datum::Text(id) if path.is_name => {
            log.name_of(id).map(|name| Val::Datum(Datum::Text(name)))
        }
        _ => (!path.is_name).then_some(Val::Datum(datum)),
    }
}
