//! A thread's side of a spool: the block that it is filling, and the words that it knows by number.

use std::cell::{Cell, RefCell};
use std::mem::{self, ManuallyDrop};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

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
    /// That of the recorder which this thread wrote to last. `OTHERS` drops it, which spares each use the
    /// check for a destructor.
    static LANE: ManuallyDrop<Cell<Option<Box<Lane>>>> = const { ManuallyDrop::new(Cell::new(None)) };
    static OTHERS: Others = const { Others(RefCell::new(Vec::new())) };
}

/// The lanes of any other recorders.
#[expect(clippy::vec_box, reason = "they change places with the one in use")]
struct Others(RefCell<Vec<Box<Lane>>>);

impl Drop for Others {
    fn drop(&mut self) {
        drop(take());
    }
}

#[inline(always)]
fn take() -> Option<Box<Lane>> {
    LANE.try_with(|lane| lane.take()).ok()?
}

#[inline(always)]
fn put_back(lane: Box<Lane>) {
    let _ = LANE.try_with(|empty| mem::forget(empty.replace(Some(lane))));
}

/// What all the records of one step share.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub(crate) system: Option<Id>,
    pub(crate) epoch: u32,
    /// Nothing that takes time has come since this thread's last step, so the clock is not read.
    pub(crate) at_once: bool,
}

struct Lane {
    spool: Arc<Spool>,
    block: Arc<Block>,
    filled: Filled,
    watch: Watch,
    words: Words,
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
    /// Whether what it writes now counts as [restated](Filled::restated).
    pub(crate) is_restating: bool,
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
    /// Has `write` add one step's records to this thread's block.
    #[inline(always)]
    pub(crate) fn record(self: &Arc<Self>, moment: Moment, write: impl Fn(&mut Pen<'_>)) {
        if self.control.is_open() && !self.try_record(moment, &write) {
            self.change_lanes(moment, &write);
        }
    }

    /// The same for a recorder that has just been seen to be open, if this thread's last step was for that
    /// one too. Says whether it was.
    #[inline(always)]
    pub(crate) fn try_record(
        self: &Arc<Self>,
        moment: Moment,
        write: impl Fn(&mut Pen<'_>),
    ) -> bool {
        // It is taken out, since `LocalKey::with` is not inlined with so much in it.
        let Some(mut lane) = take() else { return false };
        let is_own = Arc::ptr_eq(&lane.spool, self);
        if is_own {
            lane.step(moment, &write);
        }
        put_back(lane);
        is_own
    }

    #[cold]
    #[inline(never)]
    fn change_lanes(self: &Arc<Self>, moment: Moment, write: &dyn Fn(&mut Pen<'_>)) {
        let own = OTHERS.try_with(|Others(others)| {
            let mut others = others.borrow_mut();
            others.extend(take());
            others.retain(|lane| lane.spool.control.is_open());
            let own = others.iter().position(|lane| Arc::ptr_eq(&lane.spool, self))?;
            Some(others.swap_remove(own))
        });
        let is_thread_ending = own.is_err();
        let mut lane = own.ok().flatten().unwrap_or_else(|| Box::new(Lane::new(self)));
        lane.step(moment, &write);
        if !is_thread_ending {
            put_back(lane);
        }
    }
}

fn each_lane(mut is_kept: impl FnMut(&mut Lane) -> bool) {
    let Some(mut lane) = take() else { return };
    let _ = OTHERS.try_with(|Others(others)| others.borrow_mut().retain_mut(|lane| is_kept(lane)));
    if is_kept(&mut lane) {
        put_back(lane);
    }
}

/// This thread may be about to run on another clock.
pub(crate) fn doubt_clock() {
    each_lane(|lane| {
        lane.watch = Watch::NEW;
        true
    });
}

/// Frees what this thread has of recorders that have ended.
pub(super) fn forget_closed() {
    each_lane(|lane| lane.spool.control.is_open());
}

impl Lane {
    fn new(spool: &Arc<Spool>) -> Lane {
        let words =
            Words { cached: Box::new([((0, 0), 0); CACHED_WORDS]), all: Default::default() };
        spool.await_room();
        let (block, filled) = (spool.open_block(0), Filled::default());
        Lane { spool: spool.clone(), block, filled, watch: Watch::NEW, words }
    }

    #[inline(always)]
    fn step(&mut self, Moment { system, epoch, at_once }: Moment, write: &impl Fn(&mut Pen<'_>)) {
        self.watch.read(&self.spool.clock, at_once);
        write(&mut Pen { lane: self, system, epoch, is_restating: false });
        self.block.publish(self.filled.words);
    }

    #[cold]
    #[inline(never)]
    fn next_block(&mut self, needed: usize) {
        if self.spool.seal_block(&self.block, mem::take(&mut self.filled)) {
            self.spool.await_room();
        }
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
        if lane.block.words.get(lane.filled.words..).is_none_or(|room| room.len() < needed) {
            lane.next_block(needed);
        }
        let Lane { spool, block, filled, words, watch } = lane;
        let room = &block.words[filled.words..][..needed];
        room[1].store(watch.last, Relaxed);
        let (system, epoch) = (self.system, self.epoch);
        Record { room, length: 2, present: 0, slots: 0, filled, words, spool, system, epoch }
    }

    /// Writes a record that has the name of its event, and before each value its field's name and form.
    #[inline(never)]
    pub(crate) fn put_named(&mut self, name: &str, fields: &[&[Named<'_>]], stamp: Option<Stamp>) {
        let (is_state, is_restating) = (name == STATE, self.is_restating);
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
        record.filled.restated += if is_restating { record.length } else { 0 };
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
