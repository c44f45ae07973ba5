//! Turns the records of threads' blocks into the contents of a chunk.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::FxHashMap;

use super::block::{Form, HAS_STAMP, HAS_SYSTEM, Header, NAMED};
use crate::event::SHAPES;
use crate::field::unraw;
use crate::format::encode::Encoder;
use crate::format::{MAX_SLOTS, STATE, Source, Template, Type};
use crate::passage::{self, Derived};

pub(super) struct Transcriber {
    pub(super) encoder: Encoder,
    /// How many events the chunk has.
    pub(super) events: u64,
    /// By kind, for each set of slots that has been present.
    known: [Vec<(u64, Known)>; NAMED as usize + 1],
    /// By the number of their event's name, and their fields' names and forms.
    named: FxHashMap<Box<[u64]>, (usize, bool)>,
    /// The values of the record at hand if it has texts, and what tells a named one's template.
    values: [AtomicU64; MAX_SLOTS],
    key: Vec<u64>,
    text: Vec<u8>,
}

#[derive(Clone, Copy)]
struct Known {
    template: usize,
    events: u64,
    /// A bit for each value that is a text, and not a word.
    texts: u64,
}

fn shape(kind: u8) -> (&'static [(&'static str, Form)], Vec<Derived>) {
    let Some(&(name, slots)) = SHAPES.get(usize::from(kind)) else { return passage::shape(kind) };
    let fields = slots.iter().enumerate().map(|(slot, &(name, _))| Source { name, slot, plus: 0 });
    (slots, vec![Derived { name, fields: fields.collect(), stamp: Some(0) }])
}

/// The template of a kind of record with these slots `present`, and the forms of its values.
fn template(kind: u8, present: u64) -> (Template<&'static str>, Vec<Form>) {
    let ((slots, derived), has) = (shape(kind), |bits| present & bits != 0);
    let own = (0..slots.len()).filter(|slot| has(1 << slot));
    let mut forms: Vec<_> = own.map(|slot| slots[slot].1).collect();
    let by = forms.len();
    forms.extend([Form::Id, Form::Unsigned].into_iter().filter(|_| has(HAS_STAMP)));
    let system = Source { name: "sys", slot: forms.len(), plus: 0 };
    forms.extend(has(HAS_SYSTEM).then_some(Form::Id));

    let event = |Derived { name, mut fields, stamp }| {
        fields.retain(|field: &Source<_>| has(1 << field.slot));
        for field in &mut fields {
            field.slot = (present & ((1 << field.slot) - 1)).count_ones() as usize;
        }
        if let Some(plus) = stamp.filter(|_| has(HAS_STAMP)) {
            fields.push(Source { name: "by", slot: by, plus: 0 });
            fields.push(Source { name: "n", slot: by + 1, plus });
        }
        fields.extend(has(HAS_SYSTEM).then_some(system));
        (name, fields)
    };
    let mut slots: Vec<_> = forms.iter().map(|form| form.in_chunk()).collect();
    if has(HAS_STAMP) {
        slots[by] = Type::Parent;
    }
    (Template { slots, events: derived.into_iter().map(event).collect() }, forms)
}

/// Reads the text at the start of `words` into `bytes`, and gives the words after it.
fn take_text<'a, 'b>(
    words: &'a [AtomicU64],
    bytes: &'b mut Vec<u8>,
) -> (&'b [u8], &'a [AtomicU64]) {
    let length = words[0].load(Relaxed) as usize;
    let (text, rest) = words[1..].split_at(length.div_ceil(8));
    bytes.clear();
    text.iter().for_each(|word| bytes.extend_from_slice(&word.load(Relaxed).to_le_bytes()));
    (&bytes[..length], rest)
}

/// How many events a record stands for.
pub(super) fn events_in(record: &[AtomicU64]) -> u64 {
    match Header(record[0].load(Relaxed)).kind() {
        NAMED => (take_text(&record[2..], &mut Vec::new()).0 != STATE.as_bytes()).into(),
        kind if usize::from(kind) < SHAPES.len() => 1,
        kind => passage::count(kind),
    }
}

/// A bit for each of the `forms` that is `wanted`.
fn bits_of(forms: impl DoubleEndedIterator<Item = Form>, wanted: Form) -> u64 {
    forms.rfold(0, |bits, form| bits << 1 | u64::from(form == wanted))
}

impl Transcriber {
    pub(super) fn new() -> Transcriber {
        let (named, key, text) = Default::default();
        let (known, values) = ([const { Vec::new() }; _], [const { AtomicU64::new(0) }; _]);
        Transcriber { encoder: Encoder::new(), events: 0, known, named, values, key, text }
    }

    /// Begins the next chunk.
    pub(super) fn clear(&mut self) {
        self.encoder.clear();
        self.events = 0;
        self.known.iter_mut().for_each(Vec::clear);
        self.named.clear();
    }

    /// Takes the next value of a record off its `words`.
    fn value(&mut self, is_text: bool, words: &mut &[AtomicU64]) -> u64 {
        if is_text {
            let text;
            (text, *words) = take_text(words, &mut self.text);
            return self.encoder.text(text);
        }
        words.split_off_first().expect("a record has its slots").load(Relaxed)
    }

    /// Adds a record, and says whether it is of events.
    #[inline(always)]
    pub(super) fn add(&mut self, header: Header, micros: u64, words: &[AtomicU64]) -> bool {
        self.encoder.set_epoch(header.epoch());
        let (kind, present) = (header.kind(), header.present());
        match self.known[usize::from(kind)].iter().find(|(slots, _)| *slots == present) {
            Some(&(_, Known { template, events, texts: 0 })) => {
                self.encoder.record(template, Some(micros), words);
                self.events += events;
                true
            }
            _ if kind == NAMED => self.add_named(micros, words),
            known => self.add_slowly(known.map(|it| it.1), header, micros, words),
        }
    }

    #[inline(never)]
    fn add_slowly(
        &mut self,
        known: Option<Known>,
        header: Header,
        micros: u64,
        mut words: &[AtomicU64],
    ) -> bool {
        let known = known.unwrap_or_else(|| self.define(header.kind(), header.present()));
        let mut count = 0;
        while !words.is_empty() {
            self.values[count] = self.value(known.texts >> count & 1 != 0, &mut words).into();
            count += 1;
        }
        self.encoder.record(known.template, Some(micros), &self.values[..count]);
        self.events += known.events;
        true
    }

    #[cold]
    fn define(&mut self, kind: u8, present: u64) -> Known {
        let (template, forms) = template(kind, present);
        let [words, texts] = [Form::Word, Form::Text].map(|it| bits_of(forms.iter().copied(), it));
        let events = template.events.len() as u64;
        let known = Known { template: self.encoder.define(&template, words), events, texts };
        self.known[usize::from(kind)].push((present, known));
        known
    }

    #[inline(never)]
    fn add_named(&mut self, micros: u64, record: &[AtomicU64]) -> bool {
        let form = |key: &u64| Form::ALL[*key as usize & 7];
        let (mut words, mut count) = (record, 0);
        let name = self.value(true, &mut words);
        self.key.clear();
        self.key.push(name);
        while let Some(key) = words.split_off_first().map(|key| key.load(Relaxed)) {
            self.key.push(key);
            self.values[count] = self.value(form(&key) == Form::Text, &mut words).into();
            count += 1;
        }
        let (template, is_event) = self.named.get(&*self.key).copied().unwrap_or_else(|| {
            let name = str::from_utf8(take_text(record, &mut self.text).0).expect("it was a `str`");
            let keys = &self.key[1..];
            let field = |(slot, key): (usize, &u64)| Source {
                name: unraw(self.encoder.word(key >> 3)),
                slot,
                plus: 0,
            };
            let events = vec![(name, keys.iter().enumerate().map(field).collect())];
            let slots = keys.iter().map(|key| form(key).in_chunk()).collect();
            let words = bits_of(keys.iter().map(form), Form::Word);
            let known = (self.encoder.define(&Template { slots, events }, words), name != STATE);
            self.named.insert(self.key[..].into(), known);
            known
        });
        self.encoder.record(template, is_event.then_some(micros), &self.values[..count]);
        self.events += u64::from(is_event);
        is_event
    }
}
