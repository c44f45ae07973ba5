//! Values as text. A sequence may be a million deep, or hold itself twice at each of 64 levels.

use std::fmt::{self, Display, Write};

use super::value::{Object, Rest, Value};

/// How many bytes of a value stand in an event or a complaint.
const BRIEF: usize = 200;
/// How many are printed.
const FULL: usize = 1 << 20;

impl Value {
    pub(super) fn in_full(&self) -> String {
        self.text(FULL)
    }

    fn text(&self, limit: usize) -> String {
        let (mut text, mut open) = (String::new(), vec![std::slice::from_ref(self).iter()]);
        while let Some(values) = open.last_mut() {
            let Some(value) = values.next() else {
                open.pop();
                text.extend((!open.is_empty()).then_some(']'));
                continue;
            };
            if text.len() >= limit {
                return text + "…";
            }
            text.extend((!text.is_empty() && !text.ends_with('[')).then_some(' '));
            let written = match value {
                Value::Sequence(elements) => {
                    open.push(elements.iter());
                    text.write_char('[')
                }
                Value::Number(number) => write!(text, "{number}"),
                Value::Atom(name) => write!(text, "'{name}"),
                Value::Primitive(primitive) => text.write_str(primitive.name()),
                Value::Object(object) => write!(text, "{}", &**object),
                Value::Frame { frame, .. } => match frame.rest {
                    Rest::Cases(..) => write!(text, "other-cases@{}", frame.at),
                    Rest::Leave(_) => write!(text, "leave-monitor@{}", frame.at),
                    _ => write!(text, "continuation@{}", frame.at),
                },
            };
            written.expect("a string has room");
        }
        text
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text(BRIEF))
    }
}

/// Each is named by where it was made, which is the same in every run.
impl Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Object::Receiver(script, _) => write!(f, "receiver@{}", script.at),
            Object::Cases(at, _) => write!(f, "cases@{at}"),
            Object::Cell(at, _) => write!(f, "cell@{at}"),
            Object::Monitor(building, _) => write!(f, "monitor@{}", building.at),
            Object::Condition(building, index) => write!(f, "condition{index}@{}", building.at),
        }
    }
}
