//! The types that an event can hold, and how each is written as JSON.

use tracing::Value;
use tracing::field::display;

use crate::event::Operation;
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

/// The value of a field.
#[derive(Clone, Copy, Debug, PartialEq)]
#[expect(missing_docs, reason = "each is what it holds")]
pub enum Datum<'a> {
    Id(Id),
    Unsigned(u64),
    Signed(i64),
    /// It is finite.
    Float(f64),
    Bool(bool),
    /// It has at most [`MAX_TEXT`] bytes.
    Text(&'a str),
    /// A text that a recorder can know by its address. It is cut when it is written.
    Word(&'static str),
}

/// A field's name, and its value unless it is left out.
pub type Named<'a> = (&'static str, Option<Datum<'a>>);

impl Datum<'_> {
    /// Appends it as JSON.
    #[inline(always)]
    pub(crate) fn write(self, line: &mut Vec<u8>) {
        match self {
            Datum::Id(id) => {
                let mut text = [b'"'; 18];
                text[1..17].copy_from_slice(&id.digits());
                if id.is_foreign() {
                    line.push(b'"');
                    text[0] = b'~';
                }
                line.extend_from_slice(&text);
            }
            Datum::Unsigned(number) => write_integer(number, line),
            Datum::Signed(number) => write_integer(number, line),
            Datum::Float(number) => {
                serde_json::to_writer(line, &number).expect("a number can be written to memory")
            }
            Datum::Bool(flag) => line.extend_from_slice(if flag { b"true" } else { b"false" }),
            Datum::Text(text) | Datum::Word(text) => write_text(text, line),
        }
    }
}

/// A type that an event can hold.
#[diagnostic::on_unimplemented(
    message = "an event cannot hold a `{Self}`",
    note = "use a number, a `bool`, text, an `Id` or an `Option` of one; `to_string()` gives text"
)]
pub trait Field {
    /// The value for `tracing`.
    fn value(&self) -> impl Value;

    /// The value for a log, unless the field is left out.
    fn datum(&self) -> Option<Datum<'_>>;

    /// Appends a comma, `name`, which needs no escaping, and the value as JSON.
    #[inline(always)]
    fn write_as(&self, name: &str, line: &mut Vec<u8>) {
        write_field(name, self.datum(), line);
    }
}

#[inline(always)]
fn write_field(name: &str, datum: Option<Datum<'_>>, line: &mut Vec<u8>) {
    if let Some(datum) = datum {
        line.extend_from_slice(b",\"");
        line.extend_from_slice(unraw(name).as_bytes());
        line.extend_from_slice(b"\":");
        datum.write(line);
    }
}

/// A field's name, which may have been a raw identifier.
#[inline(always)]
pub fn unraw(name: &str) -> &str {
    name.strip_prefix("r#").unwrap_or(name)
}

macro_rules! fields {
    ($($($type:ty),+: |$this:ident| $value:expr => $datum:expr;)*) => {$($(
        impl Field for $type {
            fn value(&self) -> impl Value {
                let $this = self;
                $value
            }

            #[inline(always)]
            fn datum(&self) -> Option<Datum<'_>> {
                let $this = self;
                $datum
            }
        }
    )+)*};
}

fields! {
    u8, u16, u32, u64, usize: |number| *number => Some(Datum::Unsigned(*number as _));
    i8, i16, i32, i64, isize: |number| *number => Some(Datum::Signed(*number as _));
    f64: |number| number.datum().map(|_| *number)
        => number.is_finite().then_some(Datum::Float(*number));
    bool: |flag| *flag => Some(Datum::Bool(*flag));
    str, String, Box<str>, Name: |text| clip(text) => Some(Datum::Text(clip(text)));
    Kind, Discipline, Operation: |it| it.word() => Some(Datum::Word(it.word()));
    Id: |id| display(*id) => Some(Datum::Id(*id));
}

impl<T: Field + ?Sized> Field for &T {
    fn value(&self) -> impl Value {
        T::value(self)
    }

    #[inline(always)]
    fn datum(&self) -> Option<Datum<'_>> {
        T::datum(self)
    }
}

impl<T: Field> Field for Option<T> {
    fn value(&self) -> impl Value {
        self.as_ref().map(T::value)
    }

    #[inline(always)]
    fn datum(&self) -> Option<Datum<'_>> {
        self.as_ref()?.datum()
    }
}

/// Appends the start of an event's line: its name and its own fields.
#[inline(always)]
pub(crate) fn begin_line(name: &str, fields: &[Named<'_>], line: &mut Vec<u8>) {
    line.extend_from_slice(b"{\"event\":");
    write_text(name, line);
    fields.iter().for_each(|&(name, datum)| write_field(name, datum, line));
}

#[inline]
fn write_integer(number: impl itoa::Integer, line: &mut Vec<u8>) {
    line.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

/// As much of `text` as an event keeps.
#[inline]
pub fn clip(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_TEXT)]
}

#[inline]
pub(crate) fn write_text(text: &str, line: &mut Vec<u8>) {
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
