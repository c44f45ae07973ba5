//! One event of a log, and the values in it.

use std::time::Duration;
use std::{fmt, ptr};

use super::store::{Datum, Ix, Record};
use super::{EventKind, Log, Request};
use crate::name::Escaped;
use crate::{Id, field};

/// Whether this field of an event of this kind is an id, and so is displayed by its title.
pub fn is_id_field(kind: EventKind, name: &str) -> bool {
    const IDS: [&str; 9] = ["at", "to", "child", "req", "msg", "txn", "sender", "receiver", "from"];
    name == "by" || kind != EventKind::User && IDS.contains(&name)
}

/// The id in a field of `event`.
#[inline(always)]
pub fn id_in(event: Event<'_>, name: &str) -> Option<Id> {
    let store = &event.log.store;
    let Datum::Text(sym) = store.get(event.ix, store.symbols.key(name)?)? else { return None };
    store.symbols.id(sym)
}

/// Whether `event` has this field, with the value that a log would read `seen` as.
#[inline]
pub fn has_field(event: Event<'_>, name: &str, seen: field::Datum<'_>) -> bool {
    use field::Datum as Seen;
    let (store, symbols) = (&event.log.store, &event.log.store.symbols);
    let Some(was) = symbols.key(name).and_then(|key| store.get(event.ix, key)) else {
        return false;
    };
    match (seen, was) {
        (Seen::Id(seen), Datum::Text(was)) => symbols.id(was) == Some(seen),
        (Seen::Text(seen) | Seen::Word(seen), Datum::Text(was)) => {
            field::clip(seen) == symbols.text(was)
        }
        (Seen::Unsigned(seen), _) => was == seen.into(),
        (Seen::Signed(seen), _) => was == Datum::Integer(seen),
        (Seen::Bool(seen), _) => was == Datum::Bool(seen),
        // Format 1 has its digits, which need not be read back to the last bit.
        (Seen::Float(seen), _) => {
            let again = || serde_json::from_str::<f64>(&serde_json::json!(seen).to_string()).ok();
            was == seen.into() || Some(was) == again().map(Datum::from)
        }
        _ => false,
    }
}

/// How many fields `event` has, but for `by` and `n`.
#[inline]
pub fn field_count(event: Event<'_>) -> usize {
    event.log.store.field_count(event.ix)
}

/// An event of a [`Log`]. It displays as its name and fields, with names in place of ids.
#[derive(Clone, Copy)]
pub struct Event<'a> {
    pub(crate) log: &'a Log,
    pub(crate) ix: Ix,
}

/// The value of a field. Text is displayed with nothing in it that a terminal would obey.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// `true` or `false`.
    Bool(bool),
    /// A whole number.
    Integer(i128),
    /// Any other number.
    Float(f64),
    /// Text, which may be an id.
    Text(&'a str),
}

impl<'a> Event<'a> {
    #[inline]
    fn record(self) -> &'a Record {
        &self.log.store[self.ix]
    }

    /// Its place in [`Log::events`].
    #[inline]
    pub fn index(self) -> usize {
        self.ix as usize
    }

    /// The line of the file that it stands on, from 1. In format 2 that is its line when the log is
    /// [exported](super::Reader::export).
    pub fn line(self) -> usize {
        self.log.files.locate(self.record().line as usize).1
    }

    /// The name of the file that has that line, if several were [merged](Log::merge).
    pub fn file(self) -> Option<&'a str> {
        self.log.files.locate(self.record().line as usize).0
    }

    /// Its line and any file, in words.
    pub fn place(self) -> String {
        let file = self.file().map(|file| format!(" of {}", Value::Text(file)));
        format!("line {}{}", self.line(), file.unwrap_or_default())
    }

    /// Whether it happened before a [window](Log::window) began, and is there because it still matters: as
    /// the `spawn` that names an actor does, or the `entry` of a request that waits.
    ///
    /// It has the time of the window's beginning and no activity, and is not checked itself.
    pub fn is_restated(self) -> bool {
        self.record().marks.is_restated
    }

    /// What happened.
    #[inline]
    pub fn kind(self) -> EventKind {
        self.record().kind
    }

    /// Its `event` field.
    #[inline]
    pub fn name(self) -> &'a str {
        self.log.store.symbols.text(self.record().name)
    }

    /// The time since the first event, for display. It is never before the time of a cause.
    pub fn time(self) -> Duration {
        Duration::from_micros(self.record().micros)
    }

    /// The field called `name`.
    #[inline(always)]
    pub fn get(self, name: &str) -> Option<Value<'a>> {
        let store = &self.log.store;
        Some(store.value(store.get(self.ix, store.symbols.key(name)?)?))
    }

    /// The field called `name`, if it is text.
    #[inline(always)]
    pub fn text(self, name: &str) -> Option<&'a str> {
        match self.get(name)? {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    /// Its fields, other than its name and time.
    pub fn fields(self) -> impl Iterator<Item = (&'a str, Value<'a>)> {
        let store = &self.log.store;
        store.fields(self.ix).map(|(key, datum)| (store.symbols.text(key), store.value(datum)))
    }

    /// The request that it is a part of.
    pub fn request(self) -> Option<Request<'a>> {
        self.log.request_of(self.ix)
    }

    /// The events that it follows directly. All else that precedes it precedes one of those.
    pub fn causes(self) -> impl Iterator<Item = Event<'a>> {
        self.log.causes.get(self.index()).iter().map(move |&ix| self.log.at(ix))
    }

    /// Whether it comes before `other` in the partial order. Two events of which neither precedes
    /// the other are concurrent.
    pub fn precedes(self, other: Event<'_>) -> bool {
        ptr::eq(self.log, other.log) && self.log.precedes(self.ix, other.ix)
    }
}

impl PartialEq for Event<'_> {
    fn eq(&self, other: &Self) -> bool {
        ptr::eq(self.log, other.log) && self.ix == other.ix
    }
}

impl Eq for Event<'_> {}

impl fmt::Display for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let log = self.log;
        write!(
            f,
            "{}{}",
            if self.is_restated() { "earlier: " } else { "" },
            Value::Text(self.name())
        )?;
        for (key, datum) in log.store.fields(self.ix) {
            let name = log.store.symbols.text(key);
            match datum {
                _ if name == "sys" => {}
                Datum::Text(id) if is_id_field(self.kind(), name) => {
                    write!(f, " {name}={}", Word(&log.title_of(id, key)))?
                }
                Datum::Text(text) => {
                    write!(f, " {}={}", Word(name), Word(log.store.symbols.text(text)))?
                }
                _ => write!(f, " {}={}", Word(name), log.store.value(datum))?,
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {self}", self.place())
    }
}

/// Text that is in quotation marks if it could be taken for more than one word.
#[derive(Debug)]
pub struct Word<'a>(pub &'a str);

impl fmt::Display for Word<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.is_empty() || self.0.contains([' ', '=', '"']) {
            true => write!(f, "{:?}", self.0),
            false => Value::Text(self.0).fmt(f),
        }
    }
}

impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Bool(flag) => flag.fmt(f),
            Value::Integer(number) => number.fmt(f),
            Value::Float(number) => write!(f, "{number:?}"),
            Value::Text(text) => Escaped(text).fmt(f),
        }
    }
}
