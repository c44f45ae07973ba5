//! The lines that are on their way from the threads that make them to the one that writes them.
//!
//! Each thread appends to one of a few shards. A shard's chunk joins the queue when it is full, or
//! when the scribe sweeps them all, as it does whenever it writes. A shard's lock is taken before
//! the queue's, and nobody waits with it.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Instant;
use std::{fmt, io, mem};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Totals;
use crate::{Field, Id, Stamp};

const SHARDS: usize = 16;
const CHUNK_BYTES: usize = 128 << 10;
/// Room for the lines that take a chunk past its size.
const SLACK: usize = 4 << 10;

pub(crate) struct Spool {
    open: AtomicBool,
    /// When the first event came, on tokio's clock, so that times in a paused run are exact.
    start: OnceLock<tokio::time::Instant>,
    limit: usize,
    chunk_bytes: usize,
    lossy: bool,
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
    /// In those chunks, and in the ones that the scribe has in hand.
    bytes: usize,
    spare: Vec<Chunk>,
    totals: Totals,
    flushes_asked: u64,
    flushes_done: u64,
    failure: Option<(io::ErrorKind, String)>,
}

/// What the scribe is to do next.
pub(super) struct Round {
    pub(super) chunks: Vec<Chunk>,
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
    pub(super) fn new(limit: usize, lossy: bool) -> Spool {
        Spool {
            open: AtomicBool::new(true),
            start: OnceLock::new(),
            limit,
            chunk_bytes: CHUNK_BYTES.min(limit / 4),
            lossy,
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
        if self.lossy && queue.bytes > self.limit {
            queue.totals.dropped += chunk.events;
            return chunk.clear();
        }
        self.enqueue(&mut queue, chunk);
        drop(draft);
        self.work.notify_one();
        while !self.lossy && queue.bytes > self.limit && queue.failure.is_none() {
            self.progress.wait(&mut queue);
        }
    }

    fn enqueue(&self, queue: &mut Queue, chunk: &mut Chunk) {
        let lines = || Vec::with_capacity(self.chunk_bytes + SLACK);
        let next =
            queue.spare.pop().unwrap_or_else(|| Chunk { lines: lines(), ..Chunk::default() });
        queue.bytes += chunk.lines.len();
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
        while queue.flushes_done < flush && queue.failure.is_none() {
            self.progress.wait(&mut queue);
        }
        queue.failure.clone().map_or(Ok(()), |(kind, text)| Err(io::Error::new(kind, text)))
    }

    pub(super) fn close(&self) {
        let _queue = self.queue.lock();
        self.open.store(false, Ordering::Relaxed);
        self.work.notify_one();
    }
}

/// The scribe's side.
impl Spool {
    /// Waits until there is something to write, or the next flush is `due`.
    pub(super) fn next_round(&self, due: Instant) -> Round {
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
        let chunks = mem::take(&mut queue.chunks);
        Round { chunks, dropped: queue.totals.dropped, flushes, is_last }
    }

    pub(super) fn written(&self, chunks: Vec<Chunk>) {
        let mut queue = self.queue.lock();
        for mut chunk in chunks {
            queue.bytes -= chunk.lines.len();
            queue.totals.written += chunk.events;
            if queue.spare.len() < SHARDS && chunk.lines.capacity() == self.chunk_bytes + SLACK {
                chunk.clear();
                queue.spare.push(chunk);
            }
        }
        self.progress.notify_all();
    }

    pub(super) fn flushed(&self, flushes: u64) {
        self.queue.lock().flushes_done = flushes;
        self.progress.notify_all();
    }

    /// Ends the recording, and lets go of everyone who waits for the scribe.
    pub(super) fn fail(&self, error: &io::Error) {
        self.close();
        self.queue.lock().failure = Some((error.kind(), error.to_string()));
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
