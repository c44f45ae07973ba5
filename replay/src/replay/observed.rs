//! An event of a replay, in the form in which it can be compared with a recorded one.

use std::fmt::Write;

use frontdesk_trace::log::{EventKind, Log, Value};
use frontdesk_trace::plumbing::{Field, IdExt, Word, is_id_field};
use frontdesk_trace::{Id, Stamp};
use serde_json::{Map, Value as Json};

use super::index::{Logged, Place};

pub(super) struct Observed(Map<String, Json>);

fn value(json: &Json) -> Option<Value<'_>> {
    match json {
        Json::Bool(flag) => Some(Value::Bool(*flag)),
        Json::String(text) => Some(Value::Text(text)),
        Json::Number(number) => {
            number.as_i128().map(Value::Integer).or(number.as_f64().map(Value::Float))
        }
        _ => None,
    }
}

fn is_same(one: Value<'_>, other: Value<'_>) -> bool {
    match (one, other) {
        // A log reads 2.0 as 2.
        (Value::Float(float), Value::Integer(whole)) => float == whole as f64,
        _ => one == other,
    }
}

impl Observed {
    /// By way of its line, so that it is clipped and rounded as the recorded one was.
    pub(super) fn new(stamp: Option<Stamp>, write: &dyn Fn(&mut Vec<u8>)) -> Observed {
        let mut line = Vec::with_capacity(256);
        write(&mut line);
        stamp.map(|stamp| stamp.by).write_as("by", &mut line);
        stamp.map(|stamp| stamp.n).write_as("n", &mut line);
        line.push(b'}');
        Observed(serde_json::from_slice(&line).expect("an event's line is a JSON object"))
    }

    fn text(&self, field: &str) -> Option<&str> {
        self.0.get(field)?.as_str()
    }

    fn name(&self) -> &str {
        self.text("event").unwrap_or_default()
    }

    pub(super) fn kind(&self) -> EventKind {
        EventKind::from_name(self.name())
    }

    pub(super) fn is_root(&self) -> bool {
        self.kind() == EventKind::Spawn && self.text("kind") == Some("root")
    }

    pub(super) fn place(&self) -> Option<Place> {
        let id = |field: &str| Id::parse(self.text(field)?);
        Place::of(self.kind(), id, |field| self.0.get(field)?.as_u64())
    }

    fn fields(&self) -> impl Iterator<Item = (&str, Value<'_>)> {
        let fields = self.0.iter().filter(|(key, _)| *key != "event");
        fields.filter_map(|(key, json)| Some((key.as_str(), value(json)?)))
    }

    /// Fields that only the log has count only if they are ones that we write, since a collector
    /// may have added others.
    pub(super) fn matches(&self, Logged(recorded): Logged<'_>) -> bool {
        const OPTIONAL: [&str; 8] =
            ["label", "panic", "found", "run", "name", "detail", "id", "left_ns"];
        let is_users = self.kind() == EventKind::User;
        let is_due = |key| if is_users { key != "sys" } else { OPTIONAL.contains(&key) };
        self.name() == recorded.name()
            && self
                .fields()
                .all(|(key, seen)| recorded.get(key).is_some_and(|was| is_same(seen, was)))
            && recorded.fields().all(|(key, _)| self.0.contains_key(key) || !is_due(key))
    }

    /// Much as a log's event displays.
    pub(super) fn show(&self, log: &Log) -> String {
        const FIRST: [&str; 4] = ["at", "seq", "req", "msg"];
        let mut fields: Vec<_> = self.fields().collect();
        fields.sort_by_key(|&(key, _)| match key {
            "by" | "n" => FIRST.len() + 1,
            _ => FIRST.iter().position(|&first| first == key).unwrap_or(FIRST.len()),
        });
        let mut text = Value::Text(self.name()).to_string();
        for (key, value) in fields {
            let _ = match (key, value) {
                (_, Value::Text(id)) if is_id_field(self.kind(), key) => {
                    write!(text, " {key}={}", Observed::title(log, id))
                }
                (_, Value::Text(words)) => write!(text, " {key}={}", Word(words)),
                _ => write!(text, " {key}={value}"),
            };
        }
        text
    }

    pub(super) fn title(log: &Log, id: &str) -> String {
        Word(&log.title(id)).to_string()
    }
}
