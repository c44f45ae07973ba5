//! One line of the log: a flat JSON object.

use std::fmt::{self, Write};

use serde::Serialize;
use tracing::field::{Field, Visit};

#[derive(Debug, Default)]
pub(crate) struct Line {
    bytes: Vec<u8>,
    /// Holds a formatted value until it is escaped.
    scratch: String,
}

impl Line {
    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
    }

    /// Adds a field. Names come from the vocabulary, so only the value needs escaping.
    pub(crate) fn field(&mut self, name: &str, value: impl Serialize) -> &mut Line {
        self.bytes.extend_from_slice(if self.bytes.is_empty() { b"{\"" } else { b",\"" });
        self.bytes.extend_from_slice(name.as_bytes());
        self.bytes.extend_from_slice(b"\":");
        serde_json::to_writer(&mut self.bytes, &value).expect("a scalar can be written to memory");
        self
    }

    /// Closes the object and gives the line with its line feed.
    pub(crate) fn end(&mut self) -> &[u8] {
        self.bytes.extend_from_slice(b"}\n");
        &self.bytes
    }
}

impl Visit for Line {
    fn record_bool(&mut self, field: &Field, value: bool) {
        self.field(field.name(), value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.field(field.name(), value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.field(field.name(), value);
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.field(field.name(), value);
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        let mut text = std::mem::take(&mut self.scratch);
        text.clear();
        if write!(text, "{value:?}").is_ok() {
            self.field(field.name(), &text);
        }
        self.scratch = text;
    }
}
