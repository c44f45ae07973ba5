//! Builds the contents of one chunk.
//!
//! A record has only the slots that differ from the last record of its template. Of those, a number
//! is a difference, and an id that was seen lately is its distance from the end of the table.

use std::collections::HashMap;

use integer_encoding::VarInt;

use super::{
    FIELD_WEIGHT, MAX_CHUNK, MAX_SLOTS, MAX_TEMPLATES, MAX_WEIGHT, Template, Type, mask_bytes, tag,
};

/// A chunk is full with this many bytes. What one more record can add stays within the limits.
const FULL: usize = MAX_CHUNK / 8;
/// The most bytes of a record: its tag, its mask, its time and its slots.
const LONGEST_RECORD: usize = 10 + 8 + 10 + MAX_SLOTS * 10;
/// How many ids can be found again. One that is forgotten is only written once more.
const RECENT_IDS: usize = 4096;

pub(crate) struct Encoder {
    /// The chunk so far is its first `length` bytes.
    bytes: Vec<u8>,
    length: usize,
    texts: HashMap<Box<str>, u64>,
    text_lengths: Vec<usize>,
    ids: Vec<u64>,
    /// By some bits of an id, where it may be in `ids`.
    recent: Box<[u32; RECENT_IDS]>,
    templates: Vec<Defined>,
    micros: u64,
    epoch: u32,
    weight: usize,
}

struct Defined {
    slots: Box<[Slot]>,
    /// That of its last record.
    weight: usize,
}

struct Slot {
    last: u64,
    holds: Type,
    /// How many fields have its value.
    uses: u16,
}

#[inline(always)]
fn put_varint(out: &mut [u8], at: &mut usize, number: u64) {
    *at += number.encode_var(&mut out[*at..]);
}

#[inline(always)]
fn put_difference(out: &mut [u8], at: &mut usize, number: u64, last: u64) {
    *at += (number.wrapping_sub(last) as i64).encode_var(&mut out[*at..]);
}

#[inline(always)]
fn put_word(out: &mut [u8], at: &mut usize, word: u64) {
    out[*at..][..8].copy_from_slice(&word.to_le_bytes());
    *at += 8;
}

impl Encoder {
    pub(crate) fn new() -> Encoder {
        let (bytes, texts, text_lengths, ids, templates) = Default::default();
        let (recent, length, micros, epoch, weight) = (Box::new([0; RECENT_IDS]), 0, 0, 0, 0);
        Encoder {
            bytes,
            length,
            texts,
            text_lengths,
            ids,
            recent,
            templates,
            micros,
            epoch,
            weight,
        }
    }

    pub(crate) fn contents(&self) -> &[u8] {
        &self.bytes[..self.length]
    }

    #[inline]
    pub(crate) fn is_full(&self) -> bool {
        self.length >= FULL
            || self.weight >= MAX_WEIGHT / 2
            || self.templates.len() == MAX_TEMPLATES
    }

    /// Begins the next chunk.
    pub(crate) fn clear(&mut self) {
        self.texts.clear();
        self.text_lengths.clear();
        self.ids.clear();
        self.templates.clear();
        (self.length, self.micros, self.epoch, self.weight) = (0, 0, 0, 0);
    }

    #[inline(always)]
    fn reserve(&mut self, bytes: usize) {
        if self.bytes.len() < self.length + bytes {
            self.bytes.resize((self.length + bytes).next_power_of_two(), 0);
        }
    }

    fn push(&mut self, number: u64) {
        self.reserve(10);
        put_varint(&mut self.bytes, &mut self.length, number);
    }

    /// The number of `text` in this chunk.
    pub(crate) fn text(&mut self, text: &str) -> u64 {
        if let Some(&number) = self.texts.get(text) {
            return number;
        }
        self.push(tag::TEXT);
        self.push(text.len() as u64);
        self.reserve(text.len());
        self.bytes[self.length..][..text.len()].copy_from_slice(text.as_bytes());
        self.length += text.len();
        self.text_lengths.push(text.len());
        *self.texts.entry(text.into()).or_insert(self.text_lengths.len() as u64 - 1)
    }

    /// Adds a template, and gives its number in this chunk.
    pub(crate) fn define(&mut self, template: &Template<&str>) -> usize {
        let slot = |&holds| Slot { last: 0, holds, uses: 0 };
        let mut slots: Box<[Slot]> = template.slots.iter().map(slot).collect();
        let (mut numbers, mut weight) = (vec![tag::TEMPLATE, slots.len() as u64], 0);
        numbers.extend(template.slots.iter().map(|&holds| holds as u64));
        numbers.push(template.events.len() as u64);
        for (name, fields) in &template.events {
            numbers.extend([self.text(name), fields.len() as u64]);
            weight += FIELD_WEIGHT + name.len();
            for field in fields {
                numbers.extend([self.text(field.name), field.slot as u64, field.plus]);
                let slot = &mut slots[field.slot];
                slot.uses += 1;
                weight += FIELD_WEIGHT + field.name.len();
                weight += if slot.holds == Type::Text { self.text_lengths[0] } else { 0 };
            }
        }
        numbers.into_iter().for_each(|number| self.push(number));
        self.templates.push(Defined { slots, weight });
        self.templates.len() - 1
    }

    /// The records that follow are of this epoch.
    #[inline]
    pub(crate) fn set_epoch(&mut self, epoch: u32) {
        if self.epoch != epoch {
            self.epoch = epoch;
            self.push(tag::EPOCH);
            self.push(epoch.into());
        }
    }

    /// Adds a record, which with no time has that of the last. A text's value is its number.
    #[inline]
    pub(crate) fn record(&mut self, template: usize, micros: Option<u64>, values: &[u64]) {
        self.reserve(LONGEST_RECORD);
        let Defined { slots, weight } = &mut self.templates[template];
        let (out, mut at) = (&mut self.bytes[self.length..][..LONGEST_RECORD], 0);
        put_varint(out, &mut at, tag::RECORD + template as u64);
        let (mask_at, mut mask) = (at, 0_u64);
        at += mask_bytes(slots.len());
        if let Some(micros) = micros.filter(|&micros| micros != self.micros) {
            put_difference(out, &mut at, micros, self.micros);
            (self.micros, mask) = (micros, 1);
        }
        for (index, (slot, &value)) in slots.iter_mut().zip(values).enumerate() {
            if value == slot.last {
                continue;
            }
            mask |= 2 << index;
            match slot.holds {
                Type::Id => {
                    // The lowest bit says only whether it is foreign.
                    let place = &mut self.recent[(value >> 1) as usize % RECENT_IDS];
                    if self.ids.get(*place as usize) == Some(&value) {
                        put_varint(out, &mut at, (self.ids.len() - *place as usize) as u64);
                    } else {
                        *place = self.ids.len() as u32;
                        self.ids.push(value);
                        put_varint(out, &mut at, 0);
                        put_word(out, &mut at, value);
                    }
                }
                Type::Unsigned | Type::Signed | Type::Bool => {
                    put_difference(out, &mut at, value, slot.last)
                }
                Type::Float => put_word(out, &mut at, value),
                Type::Text => {
                    let [new, old] = [value, slot.last]
                        .map(|text| self.text_lengths[text as usize] * usize::from(slot.uses));
                    *weight = *weight + new - old;
                    put_varint(out, &mut at, value);
                }
            }
            slot.last = value;
        }
        match mask_bytes(slots.len()) {
            1 => out[mask_at] = mask as u8,
            2 => out[mask_at..][..2].copy_from_slice(&mask.to_le_bytes()[..2]),
            bytes => out[mask_at..][..bytes].copy_from_slice(&mask.to_le_bytes()[..bytes]),
        }
        self.length += at;
        self.weight += *weight;
    }
}
