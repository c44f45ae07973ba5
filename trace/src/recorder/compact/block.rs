//! A buffer that one thread fills with records while the scribe reads them.
//!
//! It is made of atomic words, so neither takes a lock: a store of one is a plain store, and the length
//! that follows it publishes it. A record is a [`Header`], a reading of the clock, and a word for each slot
//! that is present. A text is its length and then its bytes, or if it is a `&'static str` its number.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crate::event::Operation;
use crate::field::{Datum, Field};
use crate::format::Type;
use crate::{Discipline, Id, Kind, Name};

/// The kind of a record that names its own event and fields.
pub(super) const NAMED: u8 = 63;

/// `sealed` of a block that may get more.
const OPEN: u64 = u64::MAX;

pub(super) struct Block {
    pub(super) words: Box<[AtomicU64]>,
    published: AtomicUsize,
    /// How many events it has, once it gets no more.
    sealed: AtomicU64,
}

impl Block {
    pub(super) fn new(words: usize) -> Block {
        let words = (0..words).map(|_| AtomicU64::new(0)).collect();
        Block { words, published: AtomicUsize::new(0), sealed: AtomicU64::new(OPEN) }
    }

    pub(super) fn clear(&mut self) {
        (*self.published.get_mut(), *self.sealed.get_mut()) = (0, OPEN);
    }

    #[inline(always)]
    pub(super) fn publish(&self, words: usize) {
        self.published.store(words, Release);
    }

    pub(super) fn published(&self) -> usize {
        self.published.load(Acquire)
    }

    /// This and [`sealed`](Self::sealed) are called under the spool's lock.
    pub(super) fn seal(&self, events: u64) {
        self.sealed.store(events, Relaxed);
    }

    /// How many events it has, if it gets no more.
    pub(super) fn sealed(&self) -> Option<u64> {
        Some(self.sealed.load(Relaxed)).filter(|&events| events != OPEN)
    }
}

/// From the lowest bit: 6 for the kind, 13 for which slots are present, 13 for the length in words,
/// and 32 for the epoch. A [named](NAMED) record has no absent slots, and all 26 for its length.
#[derive(Clone, Copy)]
pub(super) struct Header(pub(super) u64);

/// The slots of the stamp and the system, among those that may be present.
pub(super) const HAS_STAMP: u64 = 1 << 11;
pub(super) const HAS_SYSTEM: u64 = 1 << 12;

impl Header {
    #[inline(always)]
    pub(super) fn new(kind: u8, present: u64, words: usize, epoch: u32) -> Header {
        let middle = if kind == NAMED { words as u64 } else { present | (words as u64) << 13 };
        Header(u64::from(kind) | middle << 6 | u64::from(epoch) << 32)
    }

    pub(super) fn kind(self) -> u8 {
        self.0 as u8 & 63
    }

    pub(super) fn present(self) -> u64 {
        self.0 >> 6 & 0x1fff
    }

    pub(super) fn words(self) -> usize {
        (self.0 as u32 >> if self.kind() == NAMED { 6 } else { 19 }) as usize
    }

    pub(super) fn epoch(self) -> u32 {
        (self.0 >> 32) as u32
    }
}

/// How a value stands in a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Id,
    Unsigned,
    Signed,
    Float,
    Bool,
    Text,
    Word,
}

impl Form {
    pub(super) const ALL: [Form; 7] =
        [Form::Id, Form::Unsigned, Form::Signed, Form::Float, Form::Bool, Form::Text, Form::Word];

    pub(super) fn of(datum: Datum<'_>) -> Form {
        match datum {
            Datum::Id(_) => Form::Id,
            Datum::Unsigned(_) => Form::Unsigned,
            Datum::Signed(_) => Form::Signed,
            Datum::Float(_) => Form::Float,
            Datum::Bool(_) => Form::Bool,
            Datum::Text(_) => Form::Text,
            Datum::Word(_) => Form::Word,
        }
    }

    pub(super) fn in_chunk(self) -> Type {
        match self {
            Form::Id => Type::Id,
            Form::Unsigned => Type::Unsigned,
            Form::Signed => Type::Signed,
            Form::Float => Type::Float,
            Form::Bool => Type::Bool,
            Form::Text | Form::Word => Type::Text,
        }
    }
}

/// The type of a field in the vocabulary, whose values all have one form.
pub(crate) trait Slot: Field {
    const FORM: Form;

    #[inline(always)]
    fn slot(&self) -> Option<Datum<'_>> {
        self.datum()
    }
}

macro_rules! slots {
    ($($type:ty: $form:ident),*) => {$(
        impl Slot for $type {
            const FORM: Form = Form::$form;
        }
    )*};
}

slots!(Id: Id, u64: Unsigned, i64: Signed, bool: Bool, Name: Text, Kind: Word, Discipline: Word);
slots!(Box<str>: Text, Operation: Word);

impl Slot for &'static str {
    const FORM: Form = Form::Word;

    #[inline(always)]
    fn slot(&self) -> Option<Datum<'_>> {
        Some(Datum::Word(self))
    }
}

impl<T: Slot> Slot for Option<T> {
    const FORM: Form = T::FORM;

    #[inline(always)]
    fn slot(&self) -> Option<Datum<'_>> {
        self.as_ref()?.slot()
    }
}

impl Datum<'_> {
    /// The most words that a slot takes.
    #[inline(always)]
    pub(crate) fn words(slot: Option<Datum<'_>>) -> usize {
        match slot {
            Some(Datum::Text(text)) => 1 + text.len().div_ceil(8),
            _ => 1,
        }
    }
}
