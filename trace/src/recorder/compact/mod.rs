//! Format 2: the records that are on their way from the threads that make them to the one that writes them.
//!
//! Each thread fills a `block` of its own, through its `lane`, and takes the spool's lock only to change
//! blocks. The `scribe` reads all blocks, full or not, merges them by time, and has `transcribe` turn their
//! records into chunks. Those go to a stream, or to a flight recorder's `folder`.
//!
//! A segment begins at a *cut*, which begins an [epoch](crate::opening). Threads make cuts as they fill
//! blocks, so a segment's size does not depend on how far the scribe is behind. When it is too far behind, a
//! thread drops all that waits and makes a cut, so that the newest events can always be read.

mod block;
mod clock;
mod folder;
mod lane;
mod saves;
mod scribe;
mod segments;
mod transcribe;

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{fmt, io, mem};

use rustc_hash::FxHashMap;

use self::block::Block;
pub(crate) use self::block::{Form, Slot};
use self::clock::Clock;
pub(super) use self::folder::Folder;
pub(crate) use self::lane::{Moment, Pen, doubt_clock};
pub use self::saves::Occasion;
pub(super) use self::scribe::Scribe;
pub(super) use self::segments::Target;
use super::control::{Control, State};
use crate::opening::next_epoch;

/// The most words in a block, but for a record that needs more.
const BLOCK_WORDS: usize = 4096;
const FEWEST_BLOCK_WORDS: usize = 64;
/// The scribe is woken for this many blocks, since waking it costs as much as a hundred events.
const BLOCKS_AT_ONCE: usize = 16;

pub(crate) struct Spool {
    pub(super) control: Control<Queue>,
    clock: Clock,
    /// How many words may wait for the scribe.
    limit: usize,
    block_words: usize,
    /// If it is a flight recorder: whether it saves its window at an incident.
    saves_unasked: Option<bool>,
}

/// How much of a block is used.
#[derive(Clone, Copy, Default)]
struct Filled {
    words: usize,
    /// Those of them that say who is at an entity, or answer the roll.
    restated: usize,
    events: u64,
}

/// Openings are as large as the program's queues. They are paid for by events: nothing is cut or dropped
/// until those have taken as many words.
#[derive(Clone, Copy, Default)]
struct Volume {
    events: usize,
    restated: usize,
}

impl Volume {
    fn add(&mut self, filled: Filled) {
        self.events += filled.words - filled.restated;
        self.restated += filled.restated;
    }

    fn exceeds(self, words: usize) -> bool {
        self.events > words.max(self.restated)
    }
}

#[derive(Default)]
pub(super) struct Queue {
    /// The blocks that the scribe has not yet seen, in order.
    fresh: Vec<Arc<Block>>,
    spare: Vec<Arc<Block>>,
    /// What has been sealed since the scribe last looked, and since the last cut.
    waiting: Volume,
    in_segment: Volume,
    /// The words of events that make a segment. The scribe learns that from what it writes.
    segment_words: usize,
    cuts: Vec<Cut>,
    /// Whether there has been a cut since the roll was called.
    is_roll_due: bool,
    /// The saves that have been asked for, and wait for a cut.
    saves: Vec<Save>,
    /// The first incident since the last was saved.
    incident: Option<Save>,
    /// Set while it is too soon after that.
    is_pausing: bool,
    rounds: u64,
    words: Vec<&'static str>,
    numbers: FxHashMap<&'static str, u64>,
}

struct Cut {
    epoch: u32,
    /// What has not been written of earlier epochs is dropped.
    is_gap: bool,
    saves: Vec<Save>,
}

/// A request to save the window.
struct Save {
    occasion: Occasion,
    reason: String,
    /// Where whoever asked learns what came of it.
    outcome: Option<Arc<OnceLock<io::Result<PathBuf>>>>,
    /// How many cuts have passed since an incident. It waits for a second, so that what follows at once
    /// is saved too.
    cuts: u8,
}

impl Queue {
    fn cut(&mut self, is_gap: bool, saves: Vec<Save>) {
        self.cuts.push(Cut { epoch: next_epoch(), is_gap, saves });
        (self.in_segment, self.is_roll_due) = (Volume::default(), true);
    }

    /// Ends a segment that is full. An incident's save waits while the roll has not been called since a gap.
    fn end_segment(&mut self) {
        let mut saves = Vec::new();
        if !self.is_pausing && !self.cuts.iter().any(|cut| cut.is_gap) {
            self.incident.iter_mut().for_each(|incident| incident.cuts += 1);
            saves.extend(self.incident.take_if(|incident| incident.cuts >= 2));
            self.is_pausing = !saves.is_empty();
        }
        self.cut(false, saves);
    }

    /// Puts back the saves of cuts that will not be written.
    fn undo(&mut self, cuts: impl IntoIterator<Item = Cut>) {
        self.saves.extend(cuts.into_iter().flat_map(|cut| cut.saves));
    }

    /// Keeps a block for another use, if nobody else has it.
    fn recycle(&mut self, mut block: Arc<Block>, words: usize) {
        if let Some(own) = Arc::get_mut(&mut block).filter(|own| own.words.len() == words) {
            own.clear();
            self.spare.push(block);
        }
    }
}

impl Spool {
    /// `segment` is about how many bytes a segment is to have.
    pub(super) fn new(
        (buffer, segment): (usize, usize),
        patience: Option<Duration>,
        saves_unasked: Option<bool>,
    ) -> Spool {
        let control = Control::<Queue>::new(patience);
        // At first, as if a word took two bytes in a chunk.
        control.state.lock().queue.segment_words = segment / 2;
        let block_words = (segment / 8).min(buffer / 32).clamp(FEWEST_BLOCK_WORDS, BLOCK_WORDS);
        let (clock, limit) = (Clock::new(), buffer / 8);
        Spool { control, clock, limit, block_words, saves_unasked }
    }

    fn number_word(&self, word: &'static str) -> u64 {
        let Queue { words, numbers, .. } = &mut self.control.state.lock().queue;
        *numbers.entry(word).or_insert_with(|| {
            words.push(word);
            words.len() as u64 - 1
        })
    }

    fn open_block(&self, needed: usize) -> Arc<Block> {
        let spare =
            (needed <= self.block_words).then(|| self.control.state.lock().queue.spare.pop());
        let new = || Arc::new(Block::new(needed.max(self.block_words)));
        let block = spare.flatten().unwrap_or_else(new);
        let mut state = self.control.state.lock();
        if self.control.is_open() {
            state.queue.fresh.push(block.clone());
        }
        block
    }

    /// Says whether the thread has to [wait](Self::await_room).
    fn seal_block(&self, block: &Block, filled: Filled) -> bool {
        block.publish(filled.words);
        let mut state = self.control.state.lock();
        block.seal(filled.events);
        if !self.control.is_open() {
            return false;
        }
        let queue = &mut state.queue;
        // A thread that ends leaves a block that is mostly empty.
        queue.waiting.add(Filled { words: block.words.len(), ..filled });
        queue.in_segment.add(filled);
        let is_full = queue.waiting.exceeds(self.limit);
        if is_full && self.control.is_lossy() {
            self.drop_all(&mut state);
        } else if queue.in_segment.exceeds(queue.segment_words) {
            queue.end_segment();
        }
        if self.has_work(&state.queue) {
            self.control.work.notify_one();
        }
        is_full && !self.control.is_lossy()
    }

    fn has_work(&self, queue: &Queue) -> bool {
        let enough = (BLOCKS_AT_ONCE * self.block_words).min(self.limit / 2);
        queue.waiting.events + queue.waiting.restated > enough
            || !queue.cuts.is_empty()
            || queue.is_roll_due
            || !queue.saves.is_empty()
    }

    /// Drops the blocks that wait, and begins a segment after the gap.
    fn drop_all(&self, state: &mut State<Queue>) {
        let State { queue, totals, .. } = state;
        for block in mem::take(&mut queue.fresh) {
            match block.sealed() {
                Some(events) => {
                    totals.dropped += events;
                    queue.recycle(block, self.block_words);
                }
                None => queue.fresh.push(block),
            }
        }
        let undone = mem::take(&mut queue.cuts);
        queue.undo(undone);
        queue.cut(true, Vec::new());
        queue.waiting = Volume::default();
    }

    /// Waits until the scribe has taken what there is. No scribe does, since each may wait for another.
    #[cold]
    fn await_room(&self) {
        let mut state = self.control.state.lock();
        let round = state.queue.rounds;
        if state.queue.waiting.exceeds(self.limit) && !super::is_scribe() {
            let _ = self.control.await_scribe(&mut state, |state| state.queue.rounds != round);
        }
    }

    /// Has the window saved soon, if this is a flight recorder.
    pub(crate) fn note_incident(&self, occasion: Occasion, reason: &dyn Fn() -> String) {
        if self.saves_unasked == Some(true) && self.control.state.lock().queue.incident.is_none() {
            let save = Save { occasion, reason: reason(), outcome: None, cuts: 0 };
            self.control.state.lock().queue.incident.get_or_insert(save);
        }
    }

    pub(crate) fn is_flight(&self) -> bool {
        self.saves_unasked.is_some()
    }

    /// Saves the window, and gives its folder.
    pub(crate) fn save(&self, occasion: Occasion, reason: String) -> io::Result<PathBuf> {
        let (outcome, mut state) = (Arc::new(OnceLock::new()), self.control.state.lock());
        state.queue.saves.push(Save { occasion, reason, outcome: Some(outcome.clone()), cuts: 0 });
        self.control.work.notify_one();
        self.control.await_scribe(&mut state, |_| outcome.get().is_some())?;
        match outcome.get() {
            Some(Ok(folder)) => Ok(folder.clone()),
            Some(Err(error)) => Err(io::Error::new(error.kind(), error.to_string())),
            None => Err(io::Error::other("the recording has ended")),
        }
    }

    /// Frees the buffers, but for the one that each other thread is filling.
    pub(super) fn release(&self) {
        self.control.state.lock().queue = Queue::default();
        lane::forget_closed();
    }
}

impl fmt::Debug for Spool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spool").field("open", &self.control.is_open()).finish_non_exhaustive()
    }
}
