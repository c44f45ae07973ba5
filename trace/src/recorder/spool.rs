//! The lines that are on their way from the threads that make them to the one that writes them.
//!
//! Each thread appends to one of a few shards. A shard's chunk joins the queue when it is full, or
//! when the scribe sweeps them all, as it does whenever it writes. A shard's lock is taken before
//! the queue's, and nobody waits with it.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};
use std::{fmt, io, mem};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Totals;
use crate::plumbing::Field;
use crate::{Id, Stamp};

const SHARDS: usize = 16;
const CHUNK_BYTES: usize = 128 << 10;
/// Room for the lines that take a chunk past its size.
const SLACK: usize = 4 << 10;
/// A buffer of this size is kept however little it is used.
const SMALL: usize = 4 << 10;

pub(crate) struct Spool {
    open: AtomicBool,
    /// When the first event came, on tokio's clock, so that times in a paused run are exact.
    start: OnceLock<tokio::time::Instant>,
    limit: u64,
    chunk_bytes: usize,
    /// If it is lossy: for how long one write may hold up a flush or the end.
    patience: Option<Duration>,
    shards: [Shard; SHARDS],
    queue: Mutex<Queue>,
    /// The scribe waits on this.
    work: Condvar,
    /// Whoever waits for the scribe does so on this.
    progress: Condvar,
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
pub(super) struct Chunk {
    pub(super) lines: Vec<u8>,
    /// Each microsecond that has lines, and where they begin. Neither ever falls.
    pub(super) moments: Vec<(u64, usize)>,
    events: u64,
}

#[derive(Default)]
struct Queue {
    chunks: Vec<Chunk>,
    /// The bytes that have ever joined the queue, and those of them that have been written.
    bytes_in: u64,
    bytes_out: u64,
    spare: Vec<Chunk>,
    /// The length of the longest chunk since the buffers were last trimmed.
    longest: usize,
    writes: u64,
    totals: Totals,
    flushes_asked: u64,
    flushes_done: u64,
    failure: Option<(io::ErrorKind, String)>,
    has_ended: bool,
}

impl Queue {
    fn outcome(&self) -> io::Result<()> {
        self.failure.clone().map_or(Ok(()), |(kind, text)| Err(io::Error::new(kind, text)))
    }
}

/// What the scribe is to do next.
pub(super) struct Round {
    pub(super) dropped: u64,
    /// The flushes that this round answers, if it is to end in one.
    pub(super) flushes: Option<u64>,
    pub(super) is_last: bool,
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

impl Spool {
    pub(super) fn new(limit: usize, patience: Option<Duration>) -> Spool {
        Spool {
            open: AtomicBool::new(true),
            start: OnceLock::new(),
            limit: limit as u64,
            chunk_bytes: CHUNK_BYTES.min(limit / 4),
            patience,
            shards: Default::default(),
            queue: Mutex::default(),
            work: Condvar::new(),
            progress: Condvar::new(),
        }
    }

    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.open.load(Ordering::Relaxed)
    }

    pub(super) fn is_lossy(&self) -> bool {
        self.patience.is_some()
    }

    /// Adds a line for each event. `begin` writes its opening brace and its own fields.
    pub(crate) fn record<E>(
        &self,
        system: Option<Id>,
        events: impl Iterator<Item = (Option<Stamp>, E)>,
        begin: impl Fn(&mut Vec<u8>, E),
    ) {
        let now = tokio::time::Instant::now();
        let mut draft = self.shards[own_shard()].0.lock();
        // Under the lock, so that the last sweep finds every event that has seen it open.
        if !self.is_open() {
            return;
        }
        let is_first = self.start.get().is_none() && self.start.set(now).is_ok();
        let elapsed = self.start.get().map_or_else(Default::default, |start| now - *start);
        let micros = elapsed.as_secs().saturating_mul(1_000_000);
        let micros = micros.saturating_add(elapsed.subsec_micros().into());

        let Draft { chunk: Chunk { lines, moments, events: count }, latest, ending, ending_of } =
            &mut *draft;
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
        for (stamp, event) in events {
            begin(lines, event);
            if let Some(Stamp { by, n }) = stamp {
                by.write_as("by", lines);
                n.write_as("n", lines);
            }
            lines.extend_from_slice(ending);
            *count += 1;
        }
        // The first event goes at once, since the log's first line is made from it.
        if is_first || lines.len() >= self.chunk_bytes {
            self.hand_over(draft);
        }
    }

    #[cold]
    fn hand_over(&self, mut draft: MutexGuard<'_, Draft>) {
        let (mut queue, chunk) = (self.queue.lock(), &mut draft.chunk);
        let is_lossy = self.is_lossy();
        if is_lossy && queue.bytes_in - queue.bytes_out > self.limit {
            queue.totals.dropped += chunk.events;
            return chunk.clear();
        }
        self.enqueue(&mut queue, chunk);
        drop(draft);
        self.work.notify_one();
        // What other threads add meanwhile does not keep this one waiting.
        let needed = queue.bytes_in.saturating_sub(self.limit);
        while !is_lossy && queue.bytes_out < needed && queue.failure.is_none() {
            self.progress.wait(&mut queue);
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

    pub(super) fn totals(&self) -> Totals {
        self.queue.lock().totals
    }

    pub(super) fn flush(&self) -> io::Result<()> {
        let mut queue = self.queue.lock();
        queue.flushes_asked += 1;
        let flush = queue.flushes_asked;
        self.work.notify_one();
        self.await_scribe(&mut queue, |queue| {
            queue.flushes_done >= flush || queue.failure.is_some()
        })?;
        queue.outcome()
    }

    /// Waits until the scribe has nothing left to do. Fails only if it is stuck.
    pub(super) fn await_end(&self) -> io::Result<()> {
        self.await_scribe(&mut self.queue.lock(), |queue| queue.has_ended)
    }

    fn await_scribe(
        &self,
        queue: &mut MutexGuard<'_, Queue>,
        is_done: impl Fn(&Queue) -> bool,
    ) -> io::Result<()> {
        let Some(patience) = self.patience else {
            self.progress.wait_while(queue, |queue| !is_done(queue));
            return Ok(());
        };
        while !is_done(queue) {
            let writes = queue.writes;
            let is_stuck = |queue: &mut Queue| queue.writes == writes && !is_done(queue);
            self.progress.wait_while_for(queue, is_stuck, patience);
            if is_stuck(queue) {
                let text = format!("the log's writer is stuck: it took nothing for {patience:?}");
                return Err(io::Error::new(io::ErrorKind::TimedOut, text));
            }
        }
        Ok(())
    }

    /// The first failure, if there has been one.
    pub(super) fn outcome(&self) -> io::Result<()> {
        self.queue.lock().outcome()
    }

    pub(super) fn close(&self) {
        let _queue = self.queue.lock();
        self.open.store(false, Ordering::Relaxed);
        self.work.notify_one();
    }
}

/// The scribe's side.
impl Spool {
    /// Waits until there is something to write, or the next flush is `due`. What there is goes
    /// into `chunks`, which is empty.
    pub(super) fn next_round(&self, due: Instant, chunks: &mut Vec<Chunk>) -> Round {
        let mut queue = self.queue.lock();
        let must_flush = |queue: &Queue| {
            !self.is_open() || queue.flushes_asked > queue.flushes_done || Instant::now() >= due
        };
        while queue.chunks.is_empty() && !must_flush(&queue) {
            self.work.wait_until(&mut queue, due);
        }
        let (flushes, is_last) =
            (must_flush(&queue).then_some(queue.flushes_asked), !self.is_open());
        drop(queue);

        // All at one moment, so that a log that ends here lacks nothing that happened before.
        let mut drafts = self.shards.each_ref().map(|Shard(shard)| shard.lock());
        let mut queue = self.queue.lock();
        for draft in drafts.iter_mut().filter(|draft| draft.chunk.events > 0) {
            self.enqueue(&mut queue, &mut draft.chunk);
        }
        mem::swap(chunks, &mut queue.chunks);
        Round { dropped: queue.totals.dropped, flushes, is_last }
    }

    /// Fails if the log has been given up.
    pub(super) fn begin_write(&self) -> io::Result<()> {
        let mut queue = self.queue.lock();
        queue.writes += 1;
        if self.is_lossy() {
            self.progress.notify_all();
        }
        queue.outcome()
    }

    pub(super) fn written(&self, mut chunk: Chunk) {
        let mut queue = self.queue.lock();
        queue.bytes_out += chunk.lines.len() as u64;
        queue.totals.written += chunk.events;
        if queue.spare.len() < SHARDS && chunk.lines.capacity() <= 2 * self.chunk_bytes + SLACK {
            chunk.clear();
            queue.spare.push(chunk);
        }
        self.progress.notify_all();
    }

    /// Frees the large buffers, if no chunk has needed one since the last time.
    pub(super) fn trim(&self) {
        let mut queue = self.queue.lock();
        let is_busy = mem::take(&mut queue.longest) > SMALL;
        let enough = if is_busy { usize::MAX } else { 2 * SMALL };
        queue.spare.retain(|chunk| chunk.lines.capacity() <= enough);
        drop(queue);
        for Shard(shard) in &self.shards {
            let chunk = &mut shard.lock().chunk;
            if chunk.events == 0 && chunk.lines.capacity() > enough {
                *chunk = Chunk::default();
            }
        }
    }

    pub(super) fn ended(&self) {
        self.queue.lock().has_ended = true;
        self.progress.notify_all();
    }

    pub(super) fn flushed(&self, flushes: u64) {
        self.queue.lock().flushes_done = flushes;
        self.progress.notify_all();
    }

    /// Ends the recording, and lets go of everyone who waits for the scribe.
    pub(super) fn fail(&self, error: &io::Error) {
        self.close();
        self.queue.lock().failure.get_or_insert_with(|| (error.kind(), error.to_string()));
        self.progress.notify_all();
    }

    /// Frees the buffers, which a global subscriber would keep for ever.
    pub(super) fn release(&self) {
        self.shards.iter().for_each(|Shard(shard)| *shard.lock() = Draft::default());
        let Queue { chunks, spare, .. } = &mut *self.queue.lock();
        (*chunks, *spare) = Default::default();
    }
}

impl fmt::Debug for Spool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spool").field("open", &self.is_open()).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Records `lines` of 100 bytes, and then does the scribe's work. Gives the bytes of buffer.
    fn held_after(spool: &Spool, lines: usize) -> usize {
        for _ in 0..lines {
            spool.record(None, [(None, ())].into_iter(), |line, ()| line.extend([b' '; 100]));
        }
        let mut chunks = Vec::new();
        spool.next_round(Instant::now(), &mut chunks);
        chunks.into_iter().for_each(|chunk| spool.written(chunk));
        spool.trim();
        let size = |chunk: &Chunk| chunk.lines.capacity();
        let drafts: usize = spool.shards.iter().map(|Shard(shard)| size(&shard.lock().chunk)).sum();
        drafts + spool.queue.lock().spare.iter().map(size).sum::<usize>()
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
