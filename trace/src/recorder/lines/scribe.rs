//! The thread that writes a log, and the lines that frame it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, BufWriter, Write};
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::Value;

use super::{Chunk, Spool};
use crate::TEXT_FORMAT;
use crate::plumbing::Field;
use crate::recorder::Sink;
use crate::recorder::control::Round;
use crate::recorder::output::{Output, Reporting, WRITE_BYTES};

pub(in crate::recorder) struct Scribe {
    spool: Arc<Spool>,
    /// `None` only as this is dropped.
    writer: Option<BufWriter<Reporting>>,
    interval: Duration,
    has_begun: bool,
    /// How many dropped events the log has owned up to.
    dropped: u64,
}

impl Scribe {
    pub(in crate::recorder) fn new(
        spool: Arc<Spool>,
        output: Box<dyn Output>,
        interval: Duration,
    ) -> Self {
        let reporting = Reporting { output, sink: Sink::Lines(spool.clone()) };
        let writer = Some(BufWriter::with_capacity(WRITE_BYTES, reporting));
        Scribe { spool, writer, interval, has_begun: false, dropped: 0 }
    }

    fn writer(&mut self) -> &mut BufWriter<Reporting> {
        self.writer.as_mut().expect("it has not been dropped")
    }

    /// Nothing is written after a failure, so a log with a hole in it has no `log-end`.
    pub(in crate::recorder) fn write_log(&mut self) -> io::Result<()> {
        let mut due = Instant::now() + self.interval;
        let mut chunks = Vec::new();
        loop {
            let (Round { flushes, is_last }, dropped) = self.spool.next_round(due, &mut chunks);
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
                self.writer().flush()?;
                self.spool.trim();
                self.spool.control.flushed(flushes);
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
            self.writer().write_all(&lines[moments[from].1..end])?;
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
            TEXT_FORMAT.write_as("format", line);
            root["node"].as_str().write_as("node", line);
            root["incarnation"].as_u64().write_as("incarnation", line);
        })
    }

    fn end(&mut self) -> io::Result<()> {
        self.begin(&[])?;
        let totals = self.spool.control.totals();
        self.frame("log-end", |line| {
            totals.written.write_as("events", line);
            Some(totals.dropped).filter(|&dropped| dropped > 0).write_as("dropped", line);
        })?;
        self.writer().flush()?;
        self.writer().get_ref().output.confirm()
    }

    fn frame(&mut self, name: &str, fields: impl FnOnce(&mut Vec<u8>)) -> io::Result<()> {
        let mut line = format!("{{\"event\":\"{name}\"").into_bytes();
        fields(&mut line);
        line.extend_from_slice(b"}\n");
        self.writer().write_all(&line)
    }
}

impl Drop for Scribe {
    /// Dropping its writer would try once more to write what that holds.
    fn drop(&mut self) {
        drop(self.writer.take().map(BufWriter::into_parts));
    }
}
