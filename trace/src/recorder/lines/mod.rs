//! Format 1: the lines that are on their way from the threads that make them to the one that writes them.
//!
//! Each thread appends to one of a few shards. A shard's chunk joins the queue when it is full, or
//! when the scribe sweeps them all, as it does whenever it writes. A shard's lock is taken before
//! the queue's, and nobody waits with it.

mod scribe;

use std::mem;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

pub(super) use self::scribe::Scribe;
use super::control::{Control, Round};
use super::sink::{Lines, Step};
use crate::plumbing::Field;
use crate::{Id, Stamp};

const SHARDS: usize = 16;
const CHUNK_BYTES: usize = 128 << 10;
/// Room for the lines that take a chunk past its size.
const SLACK: usize = 4 << 10;
/// A buffer of this size is kept however little it is used.
const SMALL: usize = 4 << 10;

pub(crate) struct Spool {
    pub(super) control: Control<Queue>,
    /// When the first event came, on tokio's clock, so that times in a paused run are exact.
    start: OnceLock<tokio::time::Instant>,
    limit: u64,
    chunk_bytes: usize,
    shards: [Shard; SHARDS],
}

/// On cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
struct Shard(Mutex<Draft>);

#[derive(Default)]
struct Draft {
    chunk: Chunk,
    /// The last of its moments.
    latest: u64,
    /// How the last line ended, which is how all those of its system and microsecond do.
    ending: Vec<u8>,
    ending_of: Option<(Option<Id>, u64)>,
}

#[derive(Default)]
struct Chunk {
    lines: Vec<u8>,
    /// Each microsecond that has lines, and where they begin. Neither ever falls.
    moments: Vec<(u64, usize)>,
    events: u64,
}

#[derive(Default)]
pub(super) struct Queue {
    chunks: Vec<Chunk>,
    /// The bytes that have ever joined the queue, and those of them that have been written.
    bytes_in: u64,
    bytes_out: u64,
    spare: Vec<Chunk>,
    /// The length of the longest chunk since the buffers were last trimmed.
    longest: usize,
}

#[inline]
fn own_shard() -> usize {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static OWN: usize = THREADS.fetch_add(1, Ordering::Relaxed));
    OWN.with(|own| own % SHARDS)
}

impl Chunk {
    fn clear(&mut self) {
        self.lines.clear();
        self.moments.clear();
        self.events = 0;
    }
}

impl Lines for Draft {
    #[inline(always)]
    fn add(&mut self, stamp: Option<Stamp>, begin: impl Fn(&mut Vec<u8>)) {
        let lines = &mut self.chunk.lines;
        begin(lines);
        if let Some(Stamp { by, n }) = stamp {
            by.write_as("by", lines);
            n.write_as("n", lines);
        }
        lines.extend_from_slice(&self.ending);
        self.chunk.events += 1;
    }
}

impl Spool {
    pub(super) fn new(limit: usize, patience: Option<Duration>) -> Spool {
        Spool {
            control: Control::new(patience),
            start: OnceLock::new(),
            limit: limit as u64,
            chunk_bytes: CHUNK_BYTES.min(limit / 4),
            shards: Default::default(),
        }
    }

    /// Adds a line for each event.
    pub(super) fn record(&self, system: Option<Id>, step: &(impl Step + ?Sized)) {
        let now = tokio::time::Instant::now();
        let mut draft = self.shards[own_shard()].0.lock();
        // Under the lock, so that the last sweep finds every event that has seen it open.
        if !self.control.is_open() {
            return;
        }
        let is_first = self.start.get().is_none() && self.start.set(now).is_ok();
        let elapsed = self.start.get().map_or_else(Default::default, |start| now - *start);
        let micros = elapsed.as_secs().saturating_mul(1_000_000);
        let micros = micros.saturating_add(elapsed.subsec_micros().into());

        let Draft { chunk: Chunk { lines, moments, .. }, latest, ending, ending_of } = &mut *draft;
        if ending_of.replace((system, micros)) != Some((system, micros)) {
            ending.clear();
            system.write_as("sys", ending);
            micros.write_as("t_us", ending);
            ending.extend_from_slice(b"}\n");
        }
        // A thread's lines keep their order even if it moves from one runtime's clock to another's.
        if moments.is_empty() || micros > *latest {
            *latest = micros.max(*latest);
            moments.push((*latest, lines.len()));
        }
        step.each_line(&mut *draft);
        // The first event goes at once, since the log's first line is made from it.
        if is_first || draft.chunk.lines.len() >= self.chunk_bytes {
            self.hand_over(draft);
        }
    }

    #[cold]
    fn hand_over(&self, mut draft: MutexGuard<'_, Draft>) {
        let (mut state, chunk) = (self.control.state.lock(), &mut draft.chunk);
        let is_lossy = self.control.is_lossy();
        if is_lossy && state.queue.bytes_in - state.queue.bytes_out > self.limit {
            state.totals.dropped += chunk.events;
            return chunk.clear();
        }
        self.enqueue(&mut state.queue, chunk);
        drop(draft);
        self.control.work.notify_one();
        // What other threads add meanwhile does not keep this one waiting.
        let needed = state.queue.bytes_in.saturating_sub(self.limit);
        while !is_lossy && state.queue.bytes_out < needed && !state.has_failed {
            self.control.progress.wait(&mut state);
        }
    }

    fn enqueue(&self, queue: &mut Queue, chunk: &mut Chunk) {
        let (mut next, length) = (queue.spare.pop().unwrap_or_default(), chunk.lines.len());
        if length > SMALL {
            next.lines.reserve_exact(self.chunk_bytes + SLACK);
        }
        queue.bytes_in += length as u64;
        queue.longest = queue.longest.max(length);
        queue.chunks.push(mem::replace(chunk, next));
    }

    /// Frees the buffers.
    pub(super) fn release(&self) {
        self.shards.iter().for_each(|Shard(shard)| *shard.lock() = Draft::default());
        let Queue { chunks, spare, .. } = &mut self.control.state.lock().queue;
        (*chunks, *spare) = Default::default();
    }
}

/// The scribe's side.
impl Spool {
    /// Waits until there is something to write, or the next flush is `due`. What there is goes
    /// into `chunks`, which is empty. It also gives how many events have been dropped.
    fn next_round(&self, due: Instant, chunks: &mut Vec<Chunk>) -> (Round, u64) {
        let round = self.control.next_round(due, |queue| !queue.chunks.is_empty()).0;

        // All at one moment, so that a log that ends here lacks nothing that happened before.
        let mut drafts = self.shards.each_ref().map(|Shard(shard)| shard.lock());
        let mut state = self.control.state.lock();
        for draft in drafts.iter_mut().filter(|draft| draft.chunk.events > 0) {
            self.enqueue(&mut state.queue, &mut draft.chunk);
        }
        mem::swap(chunks, &mut state.queue.chunks);
        (round, state.totals.dropped)
    }

    fn written(&self, mut chunk: Chunk) {
        let mut state = self.control.state.lock();
        state.totals.written += chunk.events;
        let queue = &mut state.queue;
        queue.bytes_out += chunk.lines.len() as u64;
        if queue.spare.len() < SHARDS && chunk.lines.capacity() <= 2 * self.chunk_bytes + SLACK {
            chunk.clear();
            queue.spare.push(chunk);
        }
        self.control.progress.notify_all();
    }

    /// Frees the large buffers, if no chunk has needed one since the last time.
    fn trim(&self) {
        let mut state = self.control.state.lock();
        let is_busy = mem::take(&mut state.queue.longest) > SMALL;
        let enough = if is_busy { usize::MAX } else { 2 * SMALL };
        state.queue.spare.retain(|chunk| chunk.lines.capacity() <= enough);
        drop(state);
        for Shard(shard) in &self.shards {
            let chunk = &mut shard.lock().chunk;
            if chunk.events == 0 && chunk.lines.capacity() > enough {
                *chunk = Chunk::default();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::recorder::NamedEvent;

    /// Records `lines` of 100 bytes, and then does the scribe's work. Gives the bytes of buffer.
    fn held_after(spool: &Spool, lines: usize) -> usize {
        for _ in 0..lines {
            spool.record(None, &NamedEvent { stamp: None, name: &"x".repeat(80), fields: [] });
        }
        let mut chunks = Vec::new();
        spool.next_round(Instant::now(), &mut chunks);
        chunks.into_iter().for_each(|chunk| spool.written(chunk));
        spool.trim();
        let size = |chunk: &Chunk| chunk.lines.capacity();
        let drafts: usize = spool.shards.iter().map(|Shard(shard)| size(&shard.lock().chunk)).sum();
        drafts + spool.control.state.lock().queue.spare.iter().map(size).sum::<usize>()
    }

    #[test]
    fn buffers_are_kept_under_load_and_freed_after_it() {
        let spool = Spool::new(8 << 20, None);
        for trickle in [0, 3] {
            assert!(held_after(&spool, 40_000) > 8 * CHUNK_BYTES);
            assert!(held_after(&spool, trickle) <= 2 * SMALL);
        }
    }
}
