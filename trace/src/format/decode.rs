//! Reads the contents of one chunk, which may be hostile.

use std::num::NonZeroU64;

use integer_encoding::VarInt;

use super::{
    FIELD_WEIGHT, MAX_SLOTS, MAX_TEMPLATES, MAX_WEIGHT, Source, Template, Type, id_tag, in_order,
    mask_bytes, tag,
};
use crate::Id;
use crate::field::{Datum, MAX_TEXT};
use crate::id::IdExt;

/// Of one template, and of one of its events.
const MAX_EVENTS: usize = 16;
const MAX_FIELDS: usize = 64;

const TYPES: [Type; 7] =
    [Type::Id, Type::Unsigned, Type::Signed, Type::Float, Type::Bool, Type::Text, Type::Parent];

/// What is wrong with a chunk.
type Outcome<T> = Result<T, &'static str>;

const SHORT: &str = "a chunk ends within an entry";

pub(crate) struct Decoder<'a> {
    rest: &'a [u8],
    texts: Vec<&'a str>,
    ids: Vec<u64>,
    templates: Vec<(Template<&'a str>, Vec<Last>)>,
    /// The template of the last record, and the next of its events.
    current: Option<(usize, usize)>,
    weight: usize,
    /// Of the last event.
    pub(crate) micros: u64,
    pub(crate) epoch: u64,
    pub(crate) fields: Vec<(&'a str, Datum<'a>)>,
}

/// A slot's value in its template's last record, and the last count that it has given a child by.
#[derive(Clone, Copy, Default)]
struct Last {
    value: u64,
    count: u64,
}

fn id(bits: u64) -> Outcome<Id> {
    NonZeroU64::new(bits).map(Id::from_bits).ok_or("an id is 0")
}

impl<'a> Decoder<'a> {
    pub(crate) fn new(contents: &'a [u8]) -> Decoder<'a> {
        let (texts, ids, templates, fields) = Default::default();
        let (current, weight, micros, epoch) = (None, 0, 0, 0);
        Decoder { rest: contents, texts, ids, templates, current, weight, micros, epoch, fields }
    }

    /// Reads an event, and gives its name. There is none at the end.
    pub(crate) fn next_event(&mut self) -> Outcome<Option<&'a str>> {
        loop {
            if let Some((template, event)) = self.current.take()
                && event < self.templates[template].0.events.len()
            {
                self.current = Some((template, event + 1));
                return self.event(template, event).map(Some);
            }
            if self.rest.is_empty() {
                return Ok(None);
            }
            match self.varint()? {
                tag::TEXT => {
                    let length =
                        self.count(MAX_TEXT, "a text is longer than the limit of 4 KiB")?;
                    let text = str::from_utf8(self.take(length)?).or(Err("a text is not UTF-8"))?;
                    self.texts.push(text);
                }
                tag::TEMPLATE => self.template()?,
                tag::EPOCH => self.epoch = self.varint()?,
                template => self.record(template - tag::RECORD)?,
            }
        }
    }

    fn take(&mut self, length: usize) -> Outcome<&'a [u8]> {
        self.rest.split_off(..length).ok_or(SHORT)
    }

    fn fixed(&mut self, length: usize) -> Outcome<u64> {
        Ok(self.take(length)?.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)))
    }

    fn varint<T: VarInt>(&mut self) -> Outcome<T> {
        let (number, length) = T::decode_var(self.rest).ok_or(SHORT)?;
        self.take(length).map(|_| number)
    }

    fn count(&mut self, most: usize, why: &'static str) -> Outcome<usize> {
        usize::try_from(self.varint::<u64>()?).ok().filter(|&count| count <= most).ok_or(why)
    }

    fn text(&self, number: u64) -> Outcome<&'a str> {
        let text = usize::try_from(number).ok().and_then(|number| self.texts.get(number));
        text.copied().ok_or("a text is not in its chunk's table")
    }

    fn name(&mut self) -> Outcome<&'a str> {
        self.varint().and_then(|number| self.text(number))
    }

    fn template(&mut self) -> Outcome<()> {
        if self.templates.len() == MAX_TEMPLATES {
            return Err("a chunk has more than the limit of 4,096 templates");
        }
        let mut template = Template { slots: Vec::new(), events: Vec::new() };
        for _ in 0..self.count(MAX_SLOTS, "a template has more than the limit of 63 slots")? {
            template.slots.push(TYPES[self.count(TYPES.len() - 1, "a slot has an unknown type")?]);
        }
        for _ in 0..self.count(MAX_EVENTS, "a template has more than the limit of 16 events")? {
            let (name, mut fields) = (self.name()?, Vec::new());
            for _ in 0..self.count(MAX_FIELDS, "an event has more than the limit of 64 fields")? {
                const NO_SLOT: &str = "a field has no slot";
                let (name, last) = (self.name()?, template.slots.len().checked_sub(1));
                let slot = self.count(last.ok_or(NO_SLOT)?, NO_SLOT)?;
                fields.push(Source { name, slot, plus: self.varint()? });
            }
            template.events.push((name, fields));
        }
        let values = vec![Last::default(); template.slots.len()];
        self.templates.push((template, values));
        Ok(())
    }

    fn record(&mut self, template: u64) -> Outcome<()> {
        let template = usize::try_from(template).ok().filter(|&it| it < self.templates.len());
        let template = template.ok_or("a record has no template")?;
        let slots = self.templates[template].1.len();
        let mask = self.fixed(mask_bytes(slots))?;
        if mask & 1 != 0 {
            self.micros = self.micros.wrapping_add_signed(self.varint()?);
        }
        let parent = self.templates[template].0.parent();
        for slot in in_order(mask >> 1 & ((1 << slots) - 1), parent) {
            let (Template { slots: types, .. }, values) = &self.templates[template];
            let parent = values.get(parent.trailing_zeros() as usize).map(|it| it.value);
            let Last { value, mut count } = values[slot];
            let value = match types[slot] {
                Type::Id | Type::Parent => self.id(parent, &mut count)?,
                Type::Unsigned | Type::Signed | Type::Bool => {
                    value.wrapping_add_signed(self.varint()?)
                }
                Type::Float => self.fixed(8)?,
                Type::Text => match self.varint::<u64>()? {
                    0 => (self.texts.len() as u64).wrapping_sub(1),
                    number => number - 1,
                },
            };
            self.templates[template].1[slot] = Last { value, count };
        }
        self.current = Some((template, 0));
        Ok(())
    }

    fn id(&mut self, parent: Option<u64>, count: &mut u64) -> Outcome<u64> {
        let new = match self.varint()? {
            id_tag::WHOLE => self.fixed(8)?,
            id_tag::CHILD => {
                *count = count.wrapping_add_signed(self.varint()?);
                id(parent.ok_or("a child has no parent")?)?.child(*count).bits()
            }
            seen => {
                let back = usize::try_from(seen - id_tag::SEEN).unwrap_or(usize::MAX);
                return self
                    .ids
                    .iter()
                    .nth_back(back)
                    .copied()
                    .ok_or("an id is not in its chunk's table");
            }
        };
        self.ids.push(new);
        Ok(new)
    }

    fn event(&mut self, template: usize, event: usize) -> Outcome<&'a str> {
        let (Template { slots, events }, values) = &self.templates[template];
        let (name, fields) = &events[event];
        self.fields.clear();
        self.weight += FIELD_WEIGHT + name.len();
        for &Source { name, slot, plus } in fields {
            let value = values[slot].value;
            self.weight += FIELD_WEIGHT + name.len();
            let datum = match slots[slot] {
                Type::Id | Type::Parent => Datum::Id(id(value)?),
                Type::Unsigned => Datum::Unsigned(value.wrapping_add(plus)),
                Type::Signed => Datum::Signed(value.wrapping_add(plus) as i64),
                Type::Float => {
                    let number = Some(f64::from_bits(value)).filter(|number| number.is_finite());
                    Datum::Float(number.ok_or("a number is not finite")?)
                }
                Type::Bool => Datum::Bool(value != 0),
                Type::Text => {
                    let text = self.text(value)?;
                    self.weight += text.len();
                    Datum::Text(text)
                }
            };
            self.fields.push((name, datum));
        }
        match self.weight > MAX_WEIGHT {
            true => Err("a chunk expands to more than the limit of 16 MiB"),
            false => Ok(name),
        }
    }
}
