//! Builds the contents of one chunk.
//!
//! A record has only the slots that differ from the last record of its template. Of those, a number
//! is a difference, an id that was seen lately is its distance from the end of the table, and a new one is
//! mostly its count among the children of the activity that made it.

use std::mem;
use std::num::NonZeroU64;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashMap;
use integer_encoding::VarInt;

use super::{
    FIELD_WEIGHT, MAX_CHUNK, MAX_SLOTS, MAX_TEMPLATES, MAX_WEIGHT, Template, Type, bits, id_tag,
    in_order, mask_bytes, tag,
};
use crate::Id;
use crate::id::IdExt;

/// A chunk is full with this many bytes. What one more record can add stays within the limits.
const FULL: usize = MAX_CHUNK / 8;
/// The most bytes of a record: its tag, its mask, its time and its slots.
const LONGEST_RECORD: usize = 10 + 8 + 10 + MAX_SLOTS * 10;
/// How many ids can be found again. One that is forgotten is only written once more.
const RECENT_IDS: usize = 4096;
/// No word's or text's number.
const ABSENT: u64 = u64::MAX;

pub(crate) struct Encoder {
    /// The chunk so far is its first `length` bytes.
    bytes: Vec<u8>,
    length: usize,
    texts: HashMap<Box<[u8]>, u64>,
    text_lengths: Vec<usize>,
    /// Texts that are known by a number in every chunk, each with its number in this one.
    words: Vec<(&'static str, u64)>,
    ids: Vec<u64>,
    /// By some bits of an id, where it may be in `ids`.
    recent: Box<[u32; RECENT_IDS]>,
    templates: Vec<Defined>,
    micros: u64,
    epoch: u32,
    weight: usize,
}

struct Defined {
    /// The values of its last record, as they were given.
    last: Box<[u64]>,
    slots: Box<[Slot]>,
    /// A bit for each slot that is given a word.
    words: u64,
    parent: u64,
    /// That of its last record.
    weight: usize,
}

struct Slot {
    holds: Type,
    /// How many fields have its value, and what its text weighs in them.
    uses: u16,
    weight: u32,
    /// The last count that it has given a child by.
    count: u64,
}

#[inline(always)]
fn put_varint(out: &mut [u8], at: &mut usize, number: u64) {
    *at += number.encode_var(&mut out[*at..]);
}

#[inline(always)]
fn put_difference(out: &mut [u8], at: &mut usize, number: u64, last: u64) {
    let difference = number.wrapping_sub(last) as i64;
    put_varint(out, at, (difference << 1 ^ difference >> 63) as u64);
}

#[inline(always)]
fn put_word(out: &mut [u8], at: &mut usize, word: u64) {
    out[*at..][..8].copy_from_slice(&word.to_le_bytes());
    *at += 8;
}

fn count_of(child: u64, parent: u64) -> Option<u64> {
    let id = |bits| NonZeroU64::new(bits).map(Id::from_bits);
    id(child)?.count_from(id(parent)?)
}

impl Encoder {
    pub(crate) fn new() -> Encoder {
        let (bytes, texts, text_lengths, words, ids, templates) = Default::default();
        let (recent, length, micros, epoch, weight) = (Box::new([0; RECENT_IDS]), 0, 0, 0, 0);
        Encoder {
            bytes,
            length,
            texts,
            text_lengths,
            words,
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
        self.words.iter_mut().for_each(|(_, number)| *number = ABSENT);
        self.ids.clear();
        self.templates.clear();
        (self.length, self.micros, self.epoch, self.weight) = (0, 0, 0, 0);
    }

    /// The same, and gives back what a busy time has taken.
    pub(crate) fn shrink(&mut self) {
        self.clear();
        *self = Encoder { words: mem::take(&mut self.words), ..Encoder::new() };
    }

    /// Learns the words that are new among `all`.
    pub(crate) fn learn(&mut self, all: &[&'static str]) {
        let new = all.iter().skip(self.words.len());
        self.words.extend(new.map(|&word| (word, ABSENT)));
    }

    pub(crate) fn word(&self, number: u64) -> &'static str {
        self.words[number as usize].0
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

    /// The number of `text`, which is UTF-8, in this chunk.
    pub(crate) fn text(&mut self, text: &(impl AsRef<[u8]> + ?Sized)) -> u64 {
        let text = text.as_ref();
        if let Some(&number) = self.texts.get(text) {
            return number;
        }
        self.push(tag::TEXT);
        self.push(text.len() as u64);
        self.reserve(text.len());
        self.bytes[self.length..][..text.len()].copy_from_slice(text);
        self.length += text.len();
        self.text_lengths.push(text.len());
        *self.texts.entry(text.into()).or_insert(self.text_lengths.len() as u64 - 1)
    }

    /// Adds a template, and gives its number in this chunk. `words` has a bit for each slot whose texts
    /// will be given as words.
    pub(crate) fn define(&mut self, template: &Template<&str>, words: u64) -> usize {
        let slot = |&holds| Slot { holds, uses: 0, weight: 0, count: 0 };
        let mut slots: Box<[Slot]> = template.slots.iter().map(slot).collect();
        // So that a text is always written, and weighed, the first time.
        let last =
            slots.iter().map(|slot| if slot.holds == Type::Text { ABSENT } else { 0 }).collect();
        let (mut numbers, mut weight) = (vec![tag::TEMPLATE, slots.len() as u64], 0);
        numbers.extend(template.slots.iter().map(|&holds| holds as u64));
        numbers.push(template.events.len() as u64);
        for (name, fields) in &template.events {
            numbers.extend([self.text(name), fields.len() as u64]);
            weight += FIELD_WEIGHT + name.len();
            for field in fields {
                numbers.extend([self.text(field.name), field.slot as u64, field.plus]);
                slots[field.slot].uses += 1;
                weight += FIELD_WEIGHT + field.name.len();
            }
        }
        numbers.into_iter().for_each(|number| self.push(number));
        self.templates.push(Defined { last, slots, words, parent: template.parent(), weight });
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
    #[inline(always)]
    pub(crate) fn record(&mut self, template: usize, micros: Option<u64>, values: &[AtomicU64]) {
        let Defined { last, words, .. } = &self.templates[template];
        let differs = |changed: u64, (value, &last): (&AtomicU64, _)| {
            changed << 1 | u64::from(value.load(Relaxed) != last)
        };
        let changed = values.iter().zip(last).rfold(0, differs);
        let words = *words;
        for slot in bits(changed & words) {
            let word = values[slot].load(Relaxed) as usize;
            if self.words[word].1 == ABSENT {
                self.words[word].1 = self.text(self.words[word].0);
            }
        }

        self.reserve(LONGEST_RECORD);
        let Defined { last, slots, weight, parent, .. } = &mut self.templates[template];
        let out =
            self.bytes[self.length..].first_chunk_mut::<LONGEST_RECORD>().expect("it is reserved");
        let (micros, mut at) = (micros.unwrap_or(self.micros), 0);
        put_varint(out, &mut at, tag::RECORD + template as u64);
        // What follows writes over the rest of the word.
        put_word(out, &mut { at }, changed << 1 | u64::from(micros != self.micros));
        at += mask_bytes(last.len());
        if micros != self.micros {
            put_difference(out, &mut at, micros, mem::replace(&mut self.micros, micros));
        }
        for index in in_order(changed, *parent) {
            let (slot, value) = (&mut slots[index], values[index].load(Relaxed));
            let last = mem::replace(&mut last[index], value);
            if matches!(slot.holds, Type::Id | Type::Parent) {
                // The lowest bit says only whether it is foreign.
                let place = &mut self.recent[(value >> 1) as usize % RECENT_IDS];
                if self.ids.get(*place as usize) == Some(&value) {
                    put_varint(
                        out,
                        &mut at,
                        id_tag::SEEN + (self.ids.len() - 1 - *place as usize) as u64,
                    );
                    continue;
                }
                *place = self.ids.len() as u32;
                self.ids.push(value);
                let parent = bits(*parent).next().filter(|&parent| parent != index);
                match parent.and_then(|parent| count_of(value, values[parent].load(Relaxed))) {
                    Some(count) => {
                        put_varint(out, &mut at, id_tag::CHILD);
                        put_difference(out, &mut at, count, mem::replace(&mut slot.count, count));
                    }
                    None => {
                        put_varint(out, &mut at, id_tag::WHOLE);
                        put_word(out, &mut at, value);
                    }
                }
            } else if slot.holds == Type::Text {
                let text =
                    if words >> index & 1 != 0 { self.words[value as usize].1 } else { value };
                let new = self.text_lengths[text as usize] * usize::from(slot.uses);
                *weight = *weight + new - mem::replace(&mut slot.weight, new as u32) as usize;
                let is_newest = text + 1 == self.text_lengths.len() as u64;
                put_varint(out, &mut at, if is_newest { 0 } else { text + 1 });
            } else if slot.holds == Type::Float {
                put_word(out, &mut at, value);
            } else {
                put_difference(out, &mut at, value, last);
            }
        }
        self.length += at;
        self.weight += *weight;
    }
}
