//! An event of a replay, and whether it is the recorded one.

use std::fmt::Write;

use frontdesk_trace::log::{EventKind, Log, Value};
use frontdesk_trace::plumbing::{
    Datum, Seen, Word, clip, field_count, has_field, is_id_field, unraw,
};
use frontdesk_trace::{Id, Stamp};

use super::index::{Logged, Place};

#[derive(Clone, Copy)]
pub(super) struct Observed<'a>(pub(super) Seen<'a>);

impl<'a> Observed<'a> {
    pub(super) fn kind(self) -> EventKind {
        self.0.kind
    }

    /// Those that it has, but for its stamp.
    fn fields(self) -> impl Iterator<Item = (&'a str, Datum<'a>)> {
        self.0.fields.iter().filter_map(|&(key, datum)| Some((unraw(key), datum?)))
    }

    fn get(self, field: &str) -> Option<Datum<'a>> {
        self.0.fields.iter().find(|(key, _)| *key == field)?.1
    }

    pub(super) fn id(self, field: &str) -> Option<Id> {
        if let Datum::Id(id) = self.get(field)? { Some(id) } else { None }
    }

    pub(super) fn text(self, field: &str) -> Option<&'a str> {
        if let Datum::Text(text) | Datum::Word(text) = self.get(field)? { Some(text) } else { None }
    }

    pub(super) fn flag(self, field: &str) -> bool {
        self.get(field) == Some(Datum::Bool(true))
    }

    pub(super) fn is_root(self) -> bool {
        self.kind() == EventKind::Spawn && self.text("kind") == Some("root")
    }

    pub(super) fn place(self) -> Option<Place> {
        let number =
            |field: &str| if let Datum::Unsigned(it) = self.get(field)? { Some(it) } else { None };
        let own = self.0.stamp.map(|Stamp { by, n }| Place::By(by, n));
        own.or_else(|| Place::of(self.kind(), |field| self.id(field), number))
    }

    /// Whether it is `recorded`, but for its stamp and the fields that are `ignored`. Those that only the log has count
    /// only if they are ones that we write, since a collector may have added others.
    pub(super) fn matches(self, Logged(recorded): Logged<'_>, ignored: &[&str]) -> bool {
        const OPTIONAL: [&str; 10] =
            ["label", "panic", "found", "run", "name", "detail", "id", "left_ns", "error", "more"];
        let (mut count, is_due) = (0, |key| !ignored.contains(&key));
        let agrees = |(key, seen)| {
            count += 1;
            has_field(recorded, key, seen) || !is_due(key)
        };
        if clip(self.0.name) != recorded.name() || !self.fields().all(agrees) {
            return false;
        }
        let is_ours = |key| {
            if self.kind() == EventKind::User {
                !matches!(key, "by" | "n" | "sys")
            } else {
                OPTIONAL.contains(&key)
            }
        };
        let is_missing =
            |(key, _)| is_ours(key) && is_due(key) && self.fields().all(|(own, _)| own != key);
        // The one more is `sys`.
        ignored.is_empty() && field_count(recorded) == count + 1
            || !recorded.fields().any(is_missing)
    }

    /// Much as a log's event displays.
    pub(super) fn show(self, log: &Log) -> String {
        const FIRST: [&str; 4] = ["at", "seq", "req", "msg"];
        let mut fields: Vec<_> = self.fields().collect();
        fields.sort_by_key(|&(key, _)| {
            FIRST.iter().position(|&first| first == key).unwrap_or(FIRST.len())
        });
        let stamp = self.0.stamp.map(|it| [("by", Datum::Id(it.by)), ("n", Datum::Unsigned(it.n))]);
        let mut text = Value::Text(self.0.name).to_string();
        for (key, datum) in fields.into_iter().chain(stamp.into_iter().flatten()) {
            let value = match datum {
                Datum::Id(id) if is_id_field(self.kind(), key) => title(log, id),
                Datum::Id(id) => id.to_string(),
                Datum::Text(words) | Datum::Word(words) => Word(clip(words)).to_string(),
                Datum::Unsigned(number) => number.to_string(),
                Datum::Signed(number) => number.to_string(),
                Datum::Float(number) => Value::Float(number).to_string(),
                Datum::Bool(flag) => flag.to_string(),
            };
            let _ = write!(text, " {key}={value}");
        }
        text
    }
}

pub(super) fn title(log: &Log, id: Id) -> String {
    Word(&log.title(&id.to_string())).to_string()
}
