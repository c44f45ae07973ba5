//! The types that an event can hold, and how each is written as JSON.

use tracing::Value;
use tracing::field::display;

use crate::{Discipline, Id, Kind, Name};

/// The most bytes of one text that an event keeps. With `MAX_FIELDS`, and six bytes for each that
/// is escaped, no line reaches the reader's limit.
pub const MAX_TEXT: usize = 4096;
const MAX_FIELDS: usize = 32;

/// The names that the log gives a meaning to in every event, and those of the stock formatter.
const RESERVED: [&str; 13] = [
    "event",
    "at",
    "seq",
    "by",
    "n",
    "sys",
    "t_us",
    "timestamp",
    "level",
    "target",
    "fields",
    "span",
    "spans",
];

/// A type that an event can hold.
#[diagnostic::on_unimplemented(
    message = "an event cannot hold a `{Self}`",
    note = "use a number, a `bool`, text, an `Id` or an `Option` of one; `to_string()` gives text"
)]
pub trait Field {
    /// The value for `tracing`.
    fn value(&self) -> impl Value;

    /// Appends the value as JSON.
    fn write(&self, line: &mut Vec<u8>);

    /// Whether the field is written at all.
    fn is_present(&self) -> bool {
        true
    }

    /// Appends a comma, `name`, which needs no escaping, and the value.
    #[inline(always)]
    fn write_as(&self, name: &str, line: &mut Vec<u8>) {
        if self.is_present() {
            line.extend_from_slice(b",\"");
            line.extend_from_slice(name.strip_prefix("r#").unwrap_or(name).as_bytes());
            line.extend_from_slice(b"\":");
            self.write(line);
        }
    }
}

macro_rules! integers {
    ($($type:ty)*) => {$(
        impl Field for $type {
            fn value(&self) -> impl Value {
                *self
            }

            #[inline]
            fn write(&self, line: &mut Vec<u8>) {
                line.extend_from_slice(itoa::Buffer::new().format(*self).as_bytes());
            }
        }
    )*};
}

integers!(u8 u16 u32 u64 usize i8 i16 i32 i64 isize);

macro_rules! by_way_of {
    ($($type:ty: |$this:ident| $value:expr;)*) => {$(
        impl Field for $type {
            fn value(&self) -> impl Value {
                let $this = self;
                clip($value)
            }

            #[inline]
            fn write(&self, line: &mut Vec<u8>) {
                let $this = self;
                write_text($value, line);
            }
        }
    )*};
}

by_way_of! {
    str: |text| text;
    String: |text| text;
    Name: |name| name;
    Kind: |kind| kind.word();
    Discipline: |discipline| discipline.word();
}

macro_rules! by_serde {
    ($($type:ty: |$this:ident| $is_present:expr;)*) => {$(
        impl Field for $type {
            fn value(&self) -> impl Value {
                Some(*self).filter(|_| self.is_present())
            }

            fn write(&self, line: &mut Vec<u8>) {
                serde_json::to_writer(line, self).expect("a scalar can be written to memory");
            }

            fn is_present(&self) -> bool {
                let $this = self;
                $is_present
            }
        }
    )*};
}

by_serde! {
    bool: |_flag| true;
    f64: |number| number.is_finite();
}

impl Field for Id {
    fn value(&self) -> impl Value {
        display(self)
    }

    #[inline(always)]
    fn write(&self, line: &mut Vec<u8>) {
        let mut text = [b'"'; 18];
        text[1..17].copy_from_slice(&self.digits());
        if self.is_foreign() {
            line.push(b'"');
            text[0] = b'~';
        }
        line.extend_from_slice(&text);
    }
}

impl<T: Field + ?Sized> Field for &T {
    fn value(&self) -> impl Value {
        T::value(self)
    }

    fn write(&self, line: &mut Vec<u8>) {
        T::write(self, line);
    }

    fn is_present(&self) -> bool {
        T::is_present(self)
    }
}

impl<T: Field> Field for Option<T> {
    fn value(&self) -> impl Value {
        self.as_ref().map(T::value)
    }

    #[inline(always)]
    fn write(&self, line: &mut Vec<u8>) {
        if let Some(value) = self {
            value.write(line);
        }
    }

    fn is_present(&self) -> bool {
        self.as_ref().is_some_and(T::is_present)
    }
}

#[inline]
fn clip(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_TEXT)]
}

#[inline]
fn write_text(text: &str, line: &mut Vec<u8>) {
    let text = clip(text);
    // Without an early exit, this is vectorized.
    let is_special = |byte| (byte < b' ') | (byte == b'"') | (byte == b'\\');
    if text.bytes().fold(false, |any, byte| any | is_special(byte)) {
        return serde_json::to_writer(line, text).expect("text can be written to memory");
    }
    line.push(b'"');
    line.extend_from_slice(text.as_bytes());
    line.push(b'"');
}

/// Fails to compile, in a constant, if a user's event cannot have these fields.
pub const fn check_fields(names: &[&str]) {
    assert!(names.len() <= MAX_FIELDS, "an event has at most 32 fields");
    let mut pair = 0;
    while pair < names.len() * RESERVED.len() {
        let (name, reserved) = (names[pair / RESERVED.len()], RESERVED[pair % RESERVED.len()]);
        let ([b'r', b'#', name @ ..] | name) = name.as_bytes();
        assert!(
            !name.eq_ignore_ascii_case(reserved.as_bytes()),
            "the log keeps these field names for itself: event, at, seq, by, n, sys, t_us, \
             timestamp, level, target, fields, span, spans"
        );
        pair += 1;
    }
}
