//! A thread's side of a spool: the block that it is filling, and the words that it knows by number.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr};

use rustc_hash::FxHashMap;

use super::block::{Block, Form, HAS_STAMP, HAS_SYSTEM, Header, NAMED};
use super::clock::Watch;
use super::{Filled, Spool};
use crate::field::{Datum, Named, clip};
use crate::format::{MAX_SLOTS, STATE};
use crate::id::IdExt;
use crate::{Id, Stamp};

/// Besides a record's own slots: its header, its time, its stamp and its system.
const FRAME_WORDS: usize = 5;
const CACHED_WORDS: usize = 128;

thread_local! {
    /// One for each recorder that this thread has written to. The last used is first.
    static LANES: RefCell<Vec<Lane>> = const { RefCell::new(Vec::new()) };
}

struct Lane {
    spool: Arc<Spool>,
    block: Arc<Block>,
    filled: Filled,
    watch: Watch,
    words: Words,
    /// It has filled a block while the spool was full, and is to wait once the step is written.
    must_wait: bool,
}

/// The numbers of the `&'static str`s that a thread has written, by their addresses and lengths.
struct Words {
    cached: Box<[((usize, usize), u64); CACHED_WORDS]>,
    all: FxHashMap<(usize, usize), u64>,
}

/// Writes the records of one step.
pub(crate) struct Pen<'a> {
    lane: &'a mut Lane,
    system: Option<Id>,
    epoch: u32,
    time: u64,
}

/// A record that is being written.
pub(crate) struct Record<'a> {
    room: &'a [AtomicU64],
    length: usize,
    present: u64,
    slots: u32,
    filled: &'a mut Filled,
    words: &'a mut Words,
    spool: &'a Spool,
    system: Option<Id>,
    epoch: u32,
}

impl Spool {
    /// Has `write` add one step's records to this thread's block. They are published together.
    #[inline(always)]
    pub(crate) fn record(
        self: &Arc<Self>,
        system: Option<Id>,
        epoch: u32,
        write: impl Fn(&mut Pen<'_>),
    ) {
        if !self.control.is_open() {
            return;
        }
        let with_own = LANES.try_with(
            #[inline(always)]
            |lanes| {
                let mut lanes = lanes.borrow_mut();
                let lane = match lanes.first_mut() {
                    Some(lane) if Arc::ptr_eq(&lane.spool, self) => lane,
                    _ => self.find_lane(&mut lanes),
                };
                lane.step(system, epoch, &write)
            },
        );
        if with_own.unwrap_or_else(|_| self.record_as_thread_ends(system, epoch, &write)) {
            self.await_room();
        }
    }

    #[cold]
    #[inline(never)]
    fn record_as_thread_ends(
        self: &Arc<Self>,
        system: Option<Id>,
        epoch: u32,
        write: &dyn Fn(&mut Pen<'_>),
    ) -> bool {
        Lane::new(self).step(system, epoch, &write)
    }

    #[cold]
    fn find_lane<'a>(self: &Arc<Self>, lanes: &'a mut Vec<Lane>) -> &'a mut Lane {
        lanes.retain(|lane| lane.spool.control.is_open());
        let own = lanes.iter().position(|lane| Arc::ptr_eq(&lane.spool, self));
        let own = own.unwrap_or_else(|| {
            lanes.push(Lane::new(self));
            lanes.len() - 1
        });
        lanes.swap(0, own);
        &mut lanes[0]
    }
}

/// This thread may be about to run on another clock.
pub(crate) fn doubt_clock() {
    let _ = LANES.try_with(|it| it.borrow_mut().iter_mut().for_each(|it| it.watch = Watch::NEW));
}

/// Frees what this thread has of recorders that have ended.
pub(super) fn forget_closed() {
    let _ = LANES.try_with(|it| it.borrow_mut().retain(|lane| lane.spool.control.is_open()));
}

impl Lane {
    fn new(spool: &Arc<Spool>) -> Lane {
        let words =
            Words { cached: Box::new([((0, 0), 0); CACHED_WORDS]), all: Default::default() };
        let (block, filled) = (spool.open_block(0), Filled::default());
        Lane { spool: spool.clone(), block, filled, watch: Watch::NEW, words, must_wait: false }
    }

    /// Says whether the thread has to wait for the scribe.
    #[inline(always)]
    fn step(&mut self, system: Option<Id>, epoch: u32, write: &impl Fn(&mut Pen<'_>)) -> bool {
        let time = self.watch.read(&self.spool.clock);
        write(&mut Pen { lane: self, system, epoch, time });
        self.block.publish(self.filled.words);
        mem::take(&mut self.must_wait)
    }

    #[cold]
    #[inline(never)]
    fn next_block(&mut self, needed: usize) {
        self.must_wait |= self.spool.seal_block(&self.block, mem::take(&mut self.filled));
        self.block = self.spool.open_block(needed);
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        self.spool.seal_block(&self.block, self.filled);
    }
}

impl Words {
    #[inline(always)]
    fn number(&mut self, word: &'static str, spool: &Spool) -> u64 {
        let key = (ptr::from_ref(word).addr(), word.len());
        let (cached, number) = self.cached[Words::place(key)];
        if cached == key { number } else { self.learn(word, spool) }
    }

    /// Literals lie side by side, so their addresses differ in the low bits.
    #[inline(always)]
    fn place((address, _): (usize, usize)) -> usize {
        (address ^ address >> 7) % CACHED_WORDS
    }

    #[cold]
    #[inline(never)]
    fn learn(&mut self, word: &'static str, spool: &Spool) -> u64 {
        let key = (ptr::from_ref(word).addr(), word.len());
        let number = *self.all.entry(key).or_insert_with(|| spool.number_word(clip(word)));
        self.cached[Words::place(key)] = (key, number);
        number
    }
}

impl Pen<'_> {
    /// Begins a record whose own slots take at most this many `words`.
    #[inline(always)]
    pub(crate) fn begin(&mut self, words: usize) -> Record<'_> {
        let (lane, needed) = (&mut *self.lane, words + FRAME_WORDS);
        if lane.block.words.len() < lane.filled.words + needed {
            lane.next_block(needed);
        }
        let Lane { spool, block, filled, words, .. } = lane;
        let room = &block.words[filled.words..][..needed];
        room[1].store(self.time, Relaxed);
        let (system, epoch) = (self.system, self.epoch);
        Record { room, length: 2, present: 0, slots: 0, filled, words, spool, system, epoch }
    }

    /// Writes a record that has the name of its event, and before each value its field's name and form.
    #[inline(never)]
    pub(crate) fn put_named(&mut self, name: &str, fields: &[&[Named<'_>]], stamp: Option<Stamp>) {
        let is_state = name == STATE;
        let last = [
            ("by", stamp.map(|stamp| Datum::Id(stamp.by))),
            ("n", stamp.map(|stamp| Datum::Unsigned(stamp.n))),
            ("sys", self.system.filter(|_| !is_state).map(Datum::Id)),
        ];
        let own = fields.iter().copied().flatten().take(MAX_SLOTS - last.len());
        let (name, fields) = (Some(Datum::Text(clip(name))), own.chain(&last));
        let words: usize = fields.clone().map(|&(_, datum)| 1 + Datum::words(datum)).sum();
        let mut record = self.begin(Datum::words(name) + words);
        record.push(name);
        for &(name, datum) in fields {
            if let Some(datum) = datum {
                let name = record.words.number(name, record.spool);
                record.store(name << 3 | Form::of(datum) as u64);
                record.put(datum);
            }
        }
        record.filled.restated += if is_state { record.length } else { 0 };
        record.close(NAMED, (!is_state).into());
    }
}

impl Record<'_> {
    #[inline(always)]
    fn store(&mut self, word: u64) {
        self.room[self.length].store(word, Relaxed);
        self.length += 1;
    }

    #[inline(always)]
    fn put(&mut self, datum: Datum<'_>) {
        let word = match datum {
            Datum::Id(id) => id.bits(),
            Datum::Unsigned(number) => number,
            Datum::Signed(number) => number as u64,
            Datum::Float(number) => number.to_bits(),
            Datum::Bool(flag) => flag.into(),
            Datum::Word(word) => self.words.number(word, self.spool),
            Datum::Text(text) => return self.length += put_text(&self.room[self.length..], text),
        };
        self.store(word);
    }

    /// Adds the next slot.
    #[inline(always)]
    pub(crate) fn push(&mut self, slot: Option<Datum<'_>>) {
        if let Some(datum) = slot {
            self.present |= 1 << self.slots;
            self.put(datum);
        }
        self.slots += 1;
    }

    /// Ends a record of this kind, which stands for so many `events`.
    #[inline(always)]
    pub(crate) fn end(mut self, kind: u8, events: u64, stamp: Option<Stamp>) {
        if let Some(Stamp { by, n }) = stamp {
            self.present |= HAS_STAMP;
            self.store(by.bits());
            self.store(n);
        }
        if let Some(system) = self.system {
            self.present |= HAS_SYSTEM;
            self.store(system.bits());
        }
        self.close(kind, events);
    }

    #[inline(always)]
    fn close(self, kind: u8, events: u64) {
        self.room[0].store(Header::new(kind, self.present, self.length, self.epoch).0, Relaxed);
        self.filled.words += self.length;
        self.filled.events += events;
    }
}

/// Gives how many words that took.
#[inline(never)]
fn put_text(room: &[AtomicU64], text: &str) -> usize {
    room[0].store(text.len() as u64, Relaxed);
    let (whole, rest) = text.as_bytes().as_chunks::<8>();
    let last = rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte));
    let words = whole.iter().map(|&bytes| u64::from_le_bytes(bytes));
    let words = words.chain((!rest.is_empty()).then_some(last));
    room[1..].iter().zip(words).for_each(|(place, word)| place.store(word, Relaxed));
    1 + text.len().div_ceil(8)
}
