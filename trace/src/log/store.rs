//! The events of a log, as compactly as they can be looked at.

use std::ops::{Index, Range};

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
    /// Where its other fields are in the store. Records that have the same share them.
    pub(super) first_field: u32,
    pub(super) field_count: u16,
    pub(crate) marks: Marks,
}

/// Where an event stands in a window.
#[derive(Clone, Copy, Default)]
pub(crate) struct Marks {
    pub(crate) is_restated: bool,
    /// Events before its stretch are missing.
    pub(crate) has_open_start: bool,
    /// It is near such a start, or near an end after which events are missing.
    pub(super) is_early: bool,
    pub(super) is_late: bool,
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
    /// Once the records are in order, the first of each stretch between gaps.
    pub(crate) stretches: Vec<Ix>,
}

impl Store {
    pub(super) fn new() -> Store {
        let (records, fields, stretches) = Default::default();
        Store { symbols: Symbols::new(), records, fields, stretches }
    }

    /// A store with these records of its own, and only their texts.
    pub(super) fn part(&self, records: &[Record]) -> Store {
        let mut part = Store::new();
        for &(mut record) in records {
            let mut own = |sym| part.symbols.intern(self.symbols.text(sym));
            let (others, first_field) = (self.other_fields(&record), part.fields.len() as u32);
            part.fields.extend(others.iter().map(|&(key, datum)| {
                (
                    own(key),
                    if let Datum::Text(text) = datum { Datum::Text(own(text)) } else { datum },
                )
            }));
            for id in [&mut record.at, &mut record.by, &mut record.req, &mut record.msg] {
                *id = id.map(&mut own);
            }
            part.records.push(Record { name: own(record.name), first_field, ..record });
        }
        part
    }

    /// Gives `record` its fields less those that are `removed`, and with those that are `added`.
    pub(super) fn change_fields(
        &mut self,
        record: &mut Record,
        removed: &[Sym],
        added: &[(Sym, Datum)],
    ) {
        let kept = self.other_fields(record).iter().filter(|(key, _)| !removed.contains(key));
        let fields: Vec<_> = kept.chain(added).copied().take(u16::MAX.into()).collect();
        (record.first_field, record.field_count) = (self.fields.len() as u32, fields.len() as u16);
        self.fields.extend(fields);
    }

    /// The events of the stretch that has this one.
    pub(crate) fn stretch_of(&self, ix: Ix) -> Range<Ix> {
        let next = self.stretches.partition_point(|&first| first <= ix);
        let end = self.stretches.get(next).map_or(self.records.len() as Ix, |&first| first);
        next.checked_sub(1).map_or(0, |own| self.stretches[own])..end
    }

    pub(super) fn count_time_from_start(&mut self) {
        let start = self.records.first().map_or(0, |record| record.micros);
        self.records.iter_mut().for_each(|record| record.micros -= start);
    }

    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = (Ix, &Record)> + Clone {
        self.records.iter().enumerate().map(|(ix, record)| (ix as Ix, record))
    }

    /// The fields that a [`Record`] has no place of its own for.
    #[inline]
    fn other_fields(&self, record: &Record) -> &[(Sym, Datum)] {
        &self.fields[record.first_field as usize..][..record.field_count.into()]
    }

    #[inline]
    pub(super) fn other_field(&self, record: &Record, key: Sym) -> Option<Datum> {
        self.other_fields(record).iter().find(|field| field.0 == key).map(|field| field.1)
    }

    /// How many [`fields`](Self::fields) it has, but for `by` and `n`.
    #[inline]
    pub(super) fn field_count(&self, ix: Ix) -> usize {
        let Record { at, seq, req, msg, field_count, .. } = self[ix];
        [at, req, msg].iter().flatten().count() + usize::from(seq > 0) + usize::from(field_count)
    }

    /// All but `event`.
    pub(crate) fn fields(&self, ix: Ix) -> impl Iterator<Item = (Sym, Datum)> {
        let own = move |key| Some((key, self.own_field(ix, key)?));
        let (before, after) = ([Sym::AT, Sym::SEQ, Sym::REQ, Sym::MSG], [Sym::BY, Sym::N]);
        let others = self.other_fields(&self[ix]).iter().copied();
        before.into_iter().filter_map(own).chain(others).chain(after.into_iter().filter_map(own))
    }

    #[inline(always)]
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

    #[inline(always)]
    pub(crate) fn get(&self, ix: Ix, key: Sym) -> Option<Datum> {
        self.own_field(ix, key).or_else(|| self.other_field(&self[ix], key))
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
            Start | RunOut | Stopping | Down | Stop | Close | Withdraw | Dismiss | Tick
            | Adjust | Drain => self[ix].at,
            _ => None,
        };
        Some((place?, self.integer(ix, Sym::TURN)?.try_into().ok().filter(|&turn| turn > 0)?))
    }

    pub(crate) fn is_downgrade(&self, ix: Ix) -> bool {
        self[ix].kind == EventKind::JoinCrowd
            && self.get(ix, Sym::DOWNGRADE) == Some(Datum::Bool(true))
    }

    /// Whether the last of a request's steps is a `join-crowd` that begins a time at the resource. A
    /// downgrade does not, unless it is all that is restated of one.
    pub(crate) fn is_first_join(&self, steps: &[Ix]) -> bool {
        let Some((&last, earlier)) = steps.split_last() else { return false };
        let is_join = |&ix: &Ix| self[ix].kind == EventKind::JoinCrowd;
        is_join(&last)
            && (!self.is_downgrade(last)
                || self[last].marks.is_restated && !earlier.iter().rev().any(is_join))
    }

    /// Those of a request's events, which are in their order, that are such joins.
    pub(crate) fn first_joins(&self, events: &[Ix]) -> impl Iterator<Item = Ix> {
        (0..events.len())
            .filter(|&last| self.is_first_join(&events[..=last]))
            .map(|last| events[last])
    }

    /// Whether it is the restated `entry` of a request that had been in a crowd, and waited again.
    pub(crate) fn was_served(&self, ix: Ix) -> bool {
        self[ix].marks.is_restated && self.get(ix, Sym::SERVED) == Some(Datum::Bool(true))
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

    #[inline]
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

    #[inline]
    fn index(&self, ix: Ix) -> &Record {
        &self.records[ix as usize]
    }
}

impl From<u64> for Datum {
    #[inline]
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
