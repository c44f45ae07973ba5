//! The thread that writes a log, and the lines that frame it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, BufWriter, Write};
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::Value;

use super::spool::{Chunk, Round, Spool};
use crate::FORMAT;
use crate::plumbing::Field;

/// A longer interval might not be a time that the clock can name.
const MAX_INTERVAL: Duration = Duration::from_secs(86_400);
/// The buffer's size, and the most that a lossy recorder asks of its writer at once, so that a slow
/// one is seen to make progress.
const WRITE_BYTES: usize = 64 << 10;

/// Where a log goes.
pub(super) trait Output: Write + Send {
    /// Called after the last line. Fails if the log is not where it was asked for.
    fn confirm(&self) -> io::Result<()>;
}

/// An output that cannot be looked at again.
pub(super) struct Stream<W>(pub(super) W);

impl<W: Write> Write for Stream<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl<W: Write + Send> Output for Stream<W> {
    fn confirm(&self) -> io::Result<()> {
        Ok(())
    }
}

/// Tells the spool of each write, and makes no more once the log has been given up.
struct Reporting {
    output: Box<dyn Output>,
    spool: Arc<Spool>,
}

impl Write for Reporting {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.spool.begin_write()?;
        let most = if self.spool.is_lossy() { WRITE_BYTES } else { usize::MAX };
        self.output.write(&bytes[..bytes.len().min(most)])
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}

pub(super) struct Scribe {
    spool: Arc<Spool>,
    writer: BufWriter<Reporting>,
    interval: Duration,
    has_begun: bool,
    /// How many dropped events the log has owned up to.
    dropped: u64,
}

impl Scribe {
    pub(super) fn new(spool: Arc<Spool>, output: Box<dyn Output>, interval: Duration) -> Self {
        let writer =
            BufWriter::with_capacity(WRITE_BYTES, Reporting { output, spool: spool.clone() });
        Scribe { spool, writer, interval: interval.min(MAX_INTERVAL), has_begun: false, dropped: 0 }
    }

    /// Nothing is written after a failure, so a log with a hole in it has no `log-end`.
    pub(super) fn run(mut self) -> io::Result<()> {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.write_log()))
            .unwrap_or_else(|_| Err(io::Error::other("the log's writer panicked")))
            .inspect_err(|error| self.spool.fail(error));
        self.spool.release();
        // Dropping it would try once more to write what it holds.
        let parts = self.writer.into_parts();
        let _ = catch_unwind(AssertUnwindSafe(|| drop(parts)));
        outcome
    }

    fn write_log(&mut self) -> io::Result<()> {
        let mut due = Instant::now() + self.interval;
        let mut chunks = Vec::new();
        loop {
            let Round { dropped, flushes, is_last } = self.spool.next_round(due, &mut chunks);
            self.write_in_order(&mut chunks)?;
            if dropped > self.dropped {
                let count = dropped - self.dropped;
                self.frame("log-gap", |line| count.write_as("dropped", line))?;
                self.dropped = dropped;
            }
            if is_last {
                return self.end();
            }
            if let Some(flushes) = flushes {
                self.writer.flush()?;
                self.spool.trim();
                self.spool.flushed(flushes);
                due = Instant::now() + self.interval;
            }
        }
    }

    /// Merges the threads' lines by time, so that wherever the file is cut, little before the cut
    /// has a cause after it.
    ///
    /// Each chunk goes back as soon as its last line is out, which makes room for whoever waits.
    fn write_in_order(&mut self, chunks: &mut Vec<Chunk>) -> io::Result<()> {
        let Some(first) = chunks.first() else { return Ok(()) };
        self.begin(&first.lines)?;
        // For each chunk: the time of its next moment, its own index and that moment's.
        let starts = chunks.iter().enumerate().map(|(at, chunk)| (chunk.moments[0].0, at, 0));
        let mut heads: BinaryHeap<_> = starts.map(Reverse).collect();
        while let Some(Reverse((_, at, from))) = heads.pop() {
            let Chunk { lines, moments, .. } = &chunks[at];
            let rival = heads.peek().map(|&Reverse((micros, at, _))| (micros, at));
            let later = rival.and_then(|rival| {
                (from + 1..moments.len()).find(|&next| (moments[next].0, at) > rival)
            });
            let end = later.map_or(lines.len(), |later| moments[later].1);
            self.writer.write_all(&lines[moments[from].1..end])?;
            match later {
                Some(later) => heads.push(Reverse((moments[later].0, at, later))),
                None => self.spool.written(mem::take(&mut chunks[at])),
            }
        }
        chunks.clear();
        Ok(())
    }

    /// Writes the first line, once. It names the system if the first event does.
    fn begin(&mut self, lines: &[u8]) -> io::Result<()> {
        if mem::replace(&mut self.has_begun, true) {
            return Ok(());
        }
        let first = serde_json::Deserializer::from_slice(lines).into_iter::<Value>().next();
        let root = first.and_then(Result::ok).filter(|first| first["event"] == "system-start");
        let root = root.unwrap_or_default();
        self.frame("log-start", |line| {
            FORMAT.write_as("format", line);
            root["node"].as_str().write_as("node", line);
            root["incarnation"].as_u64().write_as("incarnation", line);
        })
    }

    fn end(&mut self) -> io::Result<()> {
        self.begin(&[])?;
        let totals = self.spool.totals();
        self.frame("log-end", |line| {
            totals.written.write_as("events", line);
            Some(totals.dropped).filter(|&dropped| dropped > 0).write_as("dropped", line);
        })?;
        self.writer.flush()?;
        self.writer.get_ref().output.confirm()
    }

    fn frame(&mut self, name: &str, fields: impl FnOnce(&mut Vec<u8>)) -> io::Result<()> {
        let mut line = format!("{{\"event\":\"{name}\"").into_bytes();
        fields(&mut line);
        line.extend_from_slice(b"}\n");
        self.writer.write_all(&line)
    }
}
