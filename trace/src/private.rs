//! Contents that go to a recorder, and to no other subscriber.

use std::fmt;

use tracing::Value;
use tracing::field::Empty;

use crate::field::{Datum, Field, MAX_TEXT};
use crate::recorder::{Form, Slot};

/// A field that `tracing` is not shown.
#[derive(Clone, PartialEq, Eq)]
pub struct Private<T>(pub T);

impl<T: Field> Field for Private<T> {
    fn value(&self) -> impl Value {
        Empty
    }

    #[inline(always)]
    fn datum(&self) -> Option<Datum<'_>> {
        self.0.datum()
    }
}

impl<T: Slot> Slot for Private<T> {
    const FORM: Form = T::FORM;
}

impl<T> fmt::Debug for Private<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("…")
    }
}

/// The texts that stand for `bytes` in a log, each with whether another follows. A byte is the character with its number.
pub fn parts_of(bytes: &[u8]) -> impl Iterator<Item = (Box<str>, bool)> {
    let mut rest = Some(bytes);
    std::iter::from_fn(move || {
        let bytes = rest.take()?;
        let most = &bytes[..bytes.len().min(MAX_TEXT)];
        let high = most.iter().filter(|byte| !byte.is_ascii()).count();
        let taken = if most.len() + high > MAX_TEXT { MAX_TEXT / 2 } else { most.len() };
        let text = match high {
            0 => str::from_utf8(most).expect("it is ASCII").into(),
            _ => {
                let mut text = String::with_capacity(taken + high.min(taken));
                most[..taken].iter().for_each(|&byte| text.push(byte.into()));
                text.into()
            }
        };
        rest = Some(&bytes[taken..]).filter(|rest| !rest.is_empty());
        Some((text, rest.is_some()))
    })
}

/// The bytes of one such text.
pub fn bytes_of(text: &str) -> impl Iterator<Item = u8> {
    text.chars().map(|letter| letter as u8)
}
