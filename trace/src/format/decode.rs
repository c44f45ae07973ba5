//! Reads the contents of one chunk, which may be hostile.

use std::num::NonZeroU64;

use integer_encoding::VarInt;

use super::{
    FIELD_WEIGHT, MAX_SLOTS, MAX_TEMPLATES, MAX_WEIGHT, Source, Template, Type, mask_bytes, tag,
};
use crate::Id;
use crate::field::{Datum, MAX_TEXT};
use crate::id::IdExt;

/// Of one template, and of one of its events.
const MAX_EVENTS: usize = 16;
const MAX_FIELDS: usize = 64;

const TYPES: [Type; 6] =
    [Type::Id, Type::Unsigned, Type::Signed, Type::Float, Type::Bool, Type::Text];

/// What is wrong with a chunk.
type Outcome<T> = Result<T, &'static str>;

const SHORT: &str = "a chunk ends within an entry";

pub(crate) struct Decoder<'a> {
    rest: &'a [u8],
    texts: Vec<&'a str>,
    ids: Vec<u64>,
    /// Each with the values of its last record.
    templates: Vec<(Template<&'a str>, Vec<u64>)>,
    /// The template of the last record, and the next of its events.
    current: Option<(usize, usize)>,
    weight: usize,
    /// Of the last event.
    pub(crate) micros: u64,
    pub(crate) epoch: u64,
    pub(crate) fields: Vec<(&'a str, Datum<'a>)>,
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
        let values = vec![0; template.slots.len()];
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
        for slot in (0..slots).filter(|slot| mask & 2 << slot != 0) {
            let (Template { slots: types, .. }, values) = &self.templates[template];
            let last = values[slot];
            self.templates[template].1[slot] = match types[slot] {
                Type::Id => {
                    match self.count(self.ids.len(), "an id is not in its chunk's table")? {
                        0 => self.fixed(8).inspect(|&id| self.ids.push(id))?,
                        distance => self.ids[self.ids.len() - distance],
                    }
                }
                Type::Unsigned | Type::Signed | Type::Bool => {
                    last.wrapping_add_signed(self.varint()?)
                }
                Type::Float => self.fixed(8)?,
                Type::Text => self.varint()?,
            };
        }
        self.current = Some((template, 0));
        Ok(())
    }

    fn event(&mut self, template: usize, event: usize) -> Outcome<&'a str> {
        let (Template { slots, events }, values) = &self.templates[template];
        let (name, fields) = &events[event];
        self.fields.clear();
        self.weight += FIELD_WEIGHT + name.len();
        for &Source { name, slot, plus } in fields {
            let value = values[slot];
            self.weight += FIELD_WEIGHT + name.len();
            let datum = match slots[slot] {
                Type::Id => Datum::Id(Id::from_bits(NonZeroU64::new(value).ok_or("an id is 0")?)),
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
