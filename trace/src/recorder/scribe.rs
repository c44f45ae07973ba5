//! The thread that writes a log, and the lines that frame it.

use std::io::{self, BufWriter, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::Value;

use super::spool::{Chunk, Round, Spool};
use crate::{FORMAT, Field};

/// A longer interval might not be a time that the clock can name.
const MAX_INTERVAL: Duration = Duration::from_secs(86_400);

pub(super) struct Scribe {
    spool: Arc<Spool>,
    writer: BufWriter<Box<dyn Write + Send>>,
    interval: Duration,
    has_begun: bool,
    /// How many dropped events the log has owned up to.
    dropped: u64,
}

impl Scribe {
    pub(super) fn new(
        spool: Arc<Spool>,
        writer: Box<dyn Write + Send>,
        interval: Duration,
    ) -> Self {
        let writer = BufWriter::with_capacity(64 << 10, writer);
        Scribe { spool, writer, interval: interval.min(MAX_INTERVAL), has_begun: false, dropped: 0 }
    }

    /// Nothing is written after a failure, so a log with a hole in it has no `log-end`.
    pub(super) fn run(mut self) -> io::Result<()> {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.write_log()))
            .unwrap_or_else(|_| Err(io::Error::other("the log's writer panicked")))
            .inspect_err(|error| self.spool.fail(error));
        self.spool.release();
        // Dropping it would try once more to write what it holds.
        drop(self.writer.into_parts());
        outcome
    }

    fn write_log(&mut self) -> io::Result<()> {
        let mut due = Instant::now() + self.interval;
        loop {
            let Round { chunks, dropped, flushes, is_last } = self.spool.next_round(due);
            self.write_in_order(&chunks)?;
            self.spool.written(chunks);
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
                self.spool.flushed(flushes);
                due = Instant::now() + self.interval;
            }
        }
    }

    /// Merges the threads' lines by time, so that wherever the file is cut, little before the cut
    /// has a cause after it.
    fn write_in_order(&mut self, chunks: &[Chunk]) -> io::Result<()> {
        let Some(first) = chunks.first() else { return Ok(()) };
        self.begin(&first.lines)?;
        if chunks.iter().flat_map(|chunk| &chunk.moments).is_sorted_by_key(|moment| moment.0) {
            return chunks.iter().try_for_each(|chunk| self.writer.write_all(&chunk.lines));
        }
        let mut pieces = Vec::new();
        for Chunk { lines, moments, .. } in chunks {
            let ends = moments.iter().skip(1).map(|next| next.1).chain([lines.len()]);
            pieces.extend(
                moments
                    .iter()
                    .zip(ends)
                    .map(|(&(micros, start), end)| (micros, &lines[start..end])),
            );
        }
        pieces.sort_by_key(|piece| piece.0);
        pieces.into_iter().try_for_each(|(_, lines)| self.writer.write_all(lines))
    }

    /// Writes the first line, once. It names the system if the first event does.
    fn begin(&mut self, lines: &[u8]) -> io::Result<()> {
        if std::mem::replace(&mut self.has_begun, true) {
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
        self.writer.flush()
    }

    fn frame(&mut self, name: &str, fields: impl FnOnce(&mut Vec<u8>)) -> io::Result<()> {
        let mut line = format!("{{\"event\":\"{name}\"").into_bytes();
        fields(&mut line);
        line.extend_from_slice(b"}\n");
        self.writer.write_all(&line)
    }
}
