//! The events of a log, as compactly as they can be looked at.

use std::ops::Index;

use super::symbols::{Sym, Symbols};
use super::{EventKind, Value};
use crate::Kind;

/// An event's place in a [`Store`].
pub(crate) type Ix = u32;

/// A field's value. A whole number is never a `Float`, nor `Large` if it can be an `Integer`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Datum {
    Bool(bool),
    Integer(i64),
    Large(u64),
    Float(f64),
    Text(Sym),
}

/// An event's place in the order of an actor, a serializer or an activity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Chain {
    At(Sym),
    By(Sym),
}

#[derive(Clone, Copy)]
pub(crate) struct Record {
    pub(crate) kind: EventKind,
    pub(crate) name: Sym,
    pub(crate) line: u32,
    pub(crate) at: Option<Sym>,
    /// 0 if there is none, as is `n`.
    pub(crate) seq: u64,
    pub(crate) by: Option<Sym>,
    pub(crate) n: u64,
    /// `None` in a user's event, where these two are fields like any other.
    pub(crate) req: Option<Sym>,
    pub(crate) msg: Option<Sym>,
    pub(crate) micros: u64,
    /// Where its other fields are in the store.
    pub(super) first_field: u32,
    pub(super) field_count: u16,
}

impl Record {
    /// Where it has a `seq`.
    pub(crate) fn place(&self) -> Option<Sym> {
        self.at.filter(|_| self.seq > 0)
    }

    pub(crate) fn chains(&self) -> impl Iterator<Item = Chain> + use<> {
        self.place().map(Chain::At).into_iter().chain(self.by.map(Chain::By))
    }
}

pub(crate) struct Store {
    pub(crate) symbols: Symbols,
    pub(crate) records: Vec<Record>,
    pub(super) fields: Vec<(Sym, Datum)>,
}

impl Store {
    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = (Ix, &Record)> + Clone {
        self.records.iter().enumerate().map(|(ix, record)| (ix as Ix, record))
    }

    /// The fields that a [`Record`] has no place of its own for.
    fn other_fields(&self, ix: Ix) -> &[(Sym, Datum)] {
        let Record { first_field, field_count, .. } = self[ix];
        &self.fields[first_field as usize..][..field_count.into()]
    }

    /// All but `event`.
    pub(crate) fn fields(&self, ix: Ix) -> impl Iterator<Item = (Sym, Datum)> {
        let own = move |key| Some((key, self.own_field(ix, key)?));
        let (before, after) = ([Sym::AT, Sym::SEQ, Sym::REQ, Sym::MSG], [Sym::BY, Sym::N]);
        let others = self.other_fields(ix).iter().copied();
        before.into_iter().filter_map(own).chain(others).chain(after.into_iter().filter_map(own))
    }

    fn own_field(&self, ix: Ix, key: Sym) -> Option<Datum> {
        let record = &self[ix];
        let count = |count| (count > 0).then(|| Datum::from(count));
        match key {
            Sym::EVENT => Some(Datum::Text(record.name)),
            Sym::AT => record.at.map(Datum::Text),
            Sym::SEQ => count(record.seq),
            Sym::BY => record.by.map(Datum::Text),
            Sym::N => count(record.n),
            Sym::REQ => record.req.map(Datum::Text),
            Sym::MSG => record.msg.map(Datum::Text),
            _ => None,
        }
    }

    pub(crate) fn get(&self, ix: Ix, key: Sym) -> Option<Datum> {
        let other = || self.other_fields(ix).iter().find(|field| field.0 == key);
        self.own_field(ix, key).or_else(|| other().map(|field| field.1))
    }

    pub(crate) fn sym(&self, ix: Ix, key: Sym) -> Option<Sym> {
        match self.get(ix, key)? {
            Datum::Text(sym) => Some(sym),
            _ => None,
        }
    }

    pub(crate) fn integer(&self, ix: Ix, key: Sym) -> Option<i64> {
        match self.get(ix, key)? {
            Datum::Integer(number) => Some(number),
            _ => None,
        }
    }

    /// The actor whose status the event changes, or the serializer between whose numbered events it
    /// stands, and its number among such events.
    pub(crate) fn turn(&self, ix: Ix) -> Option<(Sym, u64)> {
        use EventKind::*;
        let place = match self[ix].kind {
            Signal => self.sym(ix, Sym::TO),
            Go => self.sym(ix, Sym::CHILD),
            Start | RunOut | Stopping | Down | Stop | Close | Withdraw | Tick | Adjust | Drain => {
                self[ix].at
            }
            _ => None,
        };
        Some((place?, self.integer(ix, Sym::TURN)?.try_into().ok().filter(|&turn| turn > 0)?))
    }

    pub(crate) fn is_downgrade(&self, ix: Ix) -> bool {
        self[ix].kind == EventKind::JoinCrowd
            && self.get(ix, Sym::DOWNGRADE) == Some(Datum::Bool(true))
    }

    /// Whether the next of a request's or a serializer's steps is a downgrade. If so, a
    /// `leave-crowd` before it does not give up the resource.
    pub(crate) fn downgrades_next(&self, rest: &[Ix]) -> bool {
        rest.iter().find(|&&ix| self[ix].seq > 0).is_some_and(|&ix| self.is_downgrade(ix))
    }

    /// What the `spawn` at `ix` made.
    pub(crate) fn spawned(&self, ix: Ix) -> Option<Kind> {
        Kind::from_word(self.symbols.text(self.sym(ix, Sym::KIND)?))
    }

    /// Whether any event has a field of this name.
    pub(crate) fn has_field(&self, key: Sym) -> bool {
        self.iter().any(|(ix, _)| self.get(ix, key).is_some())
    }

    pub(crate) fn value(&self, datum: Datum) -> Value<'_> {
        match datum {
            Datum::Bool(flag) => Value::Bool(flag),
            Datum::Integer(number) => Value::Integer(number.into()),
            Datum::Large(number) => Value::Integer(number.into()),
            Datum::Float(number) => Value::Float(number),
            Datum::Text(sym) => Value::Text(self.symbols.text(sym)),
        }
    }
}

impl Index<Ix> for Store {
    type Output = Record;

    fn index(&self, ix: Ix) -> &Record {
        &self.records[ix as usize]
    }
}

impl From<u64> for Datum {
    fn from(number: u64) -> Datum {
        i64::try_from(number).map_or(Datum::Large(number), Datum::Integer)
    }
}

impl From<f64> for Datum {
    fn from(number: f64) -> Datum {
        let whole = Some(number as i128).filter(|_| number.fract() == 0.0);
        let signed = whole.and_then(|whole| i64::try_from(whole).ok()).map(Datum::Integer);
        let large = || whole.and_then(|whole| u64::try_from(whole).ok()).map(Datum::Large);
        signed.or_else(large).unwrap_or(Datum::Float(number))
    }
}
