//! A recorder's settings, and its start.

use std::fmt;
use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::compact::{self, Folder, Target};
use super::output::{Output, Reporting, Stream};
use super::report::{OnError, Report};
use super::{IS_SCRIBE, Recorder, Sink, file, hook, lines};

/// A longer interval might not be a time that the clock can name.
const MAX_INTERVAL: Duration = Duration::from_secs(86_400);
const LEAST_BUDGET: u64 = 256 << 10;
const SEGMENT: u64 = 1 << 20;

/// The settings of a [`Recorder`].
#[must_use = "nothing is recorded until `create`, `write_to` or `flight` is called"]
pub struct RecorderBuilder {
    is_compact: bool,
    buffer: Option<usize>,
    interval: Duration,
    lossy: Option<bool>,
    patience: Duration,
    on_error: Option<Report>,
    flushes_on_panic: bool,
    segment: Option<u64>,
    saved: Option<u64>,
    save_every: Duration,
}

impl RecorderBuilder {
    pub(super) fn new() -> RecorderBuilder {
        RecorderBuilder {
            is_compact: false,
            buffer: None,
            interval: Duration::from_millis(100),
            lossy: None,
            patience: Duration::from_secs(2),
            on_error: None,
            flushes_on_panic: false,
            segment: None,
            saved: None,
            save_every: Duration::from_secs(60),
        }
    }

    /// Writes log format 2, which is binary, in place of JSON Lines. It takes a fraction of the time and
    /// the room. A [flight recorder](Self::flight) always does.
    pub fn compact(mut self) -> Self {
        self.is_compact = true;
        self
    }

    /// How many bytes may wait for the disk. The default is 8 MiB, and the buffers that threads
    /// collect their lines in take up to 8 MiB more. For format 2 it is 16 MiB, and as much again may be
    /// in the writer's hands.
    pub fn buffer(mut self, bytes: usize) -> Self {
        self.buffer = Some(bytes);
        self
    }

    /// How long an event may lie in memory, which is about how much a crash loses. The default is
    /// 100 ms, and the least is 1 ms. The log is handed to the operating system, not synced.
    pub fn flush_every(mut self, interval: Duration) -> Self {
        self.interval = interval.clamp(Duration::from_millis(1), MAX_INTERVAL);
        self
    }

    /// Drops events while the buffer is full, so that no thread ever waits for the disk. They are
    /// counted, and the log says so. This is the default of a [flight recorder](Self::flight).
    pub fn lossy(mut self) -> Self {
        self.lossy = Some(true);
        self
    }

    /// Has a thread with an event wait while the buffer is full. This is the default, but for a
    /// [flight recorder](Self::flight).
    pub fn lossless(mut self) -> Self {
        self.lossy = Some(false);
        self
    }

    /// How long a [lossy](Self::lossy) recorder's [`flush`](Recorder::flush), [`save`](Recorder::save),
    /// [`finish`](Recorder::finish) and drop wait for a writer that takes nothing. The default is
    /// 2 s. A recorder that is not lossy waits as long as it takes.
    pub fn patience(mut self, limit: Duration) -> Self {
        self.patience = limit;
        self
    }

    /// Calls `report` if the log fails: on the recorder's thread, or if that is stuck, on the one
    /// that ends the log. A flight recorder calls it the first time that it drops events or cannot
    /// save. The default prints a line to standard error.
    pub fn on_error(mut self, report: impl FnOnce(&io::Error) + Send + 'static) -> Self {
        self.on_error = Some(Box::new(report));
        self
    }

    /// Installs a panic hook that [flushes](Recorder::flush) the log and then calls the hook that there
    /// was. Under `panic = "abort"` a flight recorder also [saves](Recorder::save) its window.
    ///
    /// Each panic then waits for the disk, even one that an actor survives. The hook does nothing more
    /// once the recorder has ended.
    pub fn flush_on_panic(mut self) -> Self {
        self.flushes_on_panic = true;
        self
    }

    /// About how many bytes a segment of format 2 has. A reader can begin only where one does. The default
    /// is 1 MiB, or what gives a flight recorder between 16 and 4,096 of them. It is at most a quarter of
    /// the budget.
    pub fn segment(mut self, bytes: u64) -> Self {
        self.segment = Some(bytes);
        self
    }

    /// How many bytes a flight recorder's saved windows may take. The default is twice its budget. The
    /// oldest are removed to make room, and with 0 it saves none.
    pub fn keep_saved(mut self, bytes: u64) -> Self {
        self.saved = Some(bytes);
        self
    }

    /// The least time between the saves that a flight recorder makes by itself. The default is a minute.
    /// A crash or deadlock meanwhile is saved once that has passed.
    pub fn save_every(mut self, pause: Duration) -> Self {
        self.save_every = pause;
        self
    }

    /// Records to a new file, replacing any that is there, or to a pipe or a device.
    ///
    /// # Errors
    ///
    /// If it cannot be opened. The kind is [`ResourceBusy`](io::ErrorKind::ResourceBusy) if another
    /// recorder, in any process, is writing to the file, which is then left as it is.
    pub fn create(self, path: impl AsRef<Path>) -> io::Result<Recorder> {
        self.start_stream(file::create(path.as_ref())?)
    }

    /// Records to `writer`, which needs no buffer of its own.
    ///
    /// # Errors
    ///
    /// If the recorder's thread cannot be started.
    pub fn write_to(self, writer: impl Write + Send + 'static) -> io::Result<Recorder> {
        self.start_stream(Box::new(Stream(writer)))
    }

    /// Starts a flight recorder. See [`Recorder::flight`].
    ///
    /// # Errors
    ///
    /// As there.
    pub fn flight(mut self, folder: impl AsRef<Path>, budget: u64) -> io::Result<Recorder> {
        if budget < LEAST_BUDGET {
            let why = "a flight recorder needs a budget of at least 256 KiB";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, why));
        }
        let saved = self.saved.unwrap_or(budget.saturating_mul(2));
        let folder = Folder::open(folder.as_ref(), budget, saved)?;
        let usual = SEGMENT.clamp(budget / 4096, budget / 16);
        self.segment = Some(self.segment.unwrap_or(usual).min(budget / 4));
        self.lossy.get_or_insert(true);
        self.start_compact(Some(saved > 0), |_| Target::Folder(folder))
    }

    fn patience_if_lossy(&self) -> Option<Duration> {
        (self.lossy == Some(true)).then_some(self.patience)
    }

    fn start_stream(mut self, output: Box<dyn Output>) -> io::Result<Recorder> {
        if self.is_compact {
            return self.start_compact(None, |sink| Target::Stream(Reporting { output, sink }));
        }
        let spool = lines::Spool::new(self.buffer.unwrap_or(8 << 20), self.patience_if_lossy());
        let (spool, on_error) = (Arc::new(spool), OnError::new(self.on_error.take(), false));
        let scribe = lines::Scribe::new(spool.clone(), output, self.interval);
        self.start(Sink::Lines(spool), on_error, scribe, lines::Scribe::write_log)
    }

    fn start_compact(
        mut self,
        saves_unasked: Option<bool>,
        target: impl FnOnce(Sink) -> Target,
    ) -> io::Result<Recorder> {
        let segment = self.segment.unwrap_or(SEGMENT).min(1 << 30) as usize;
        let sizes = (self.buffer.unwrap_or(16 << 20), segment);
        let spool = Arc::new(compact::Spool::new(sizes, self.patience_if_lossy(), saves_unasked));
        let on_error = OnError::new(self.on_error.take(), saves_unasked.is_some());
        let (sink, times) = (Sink::Compact(spool.clone()), (self.interval, self.save_every));
        let parts = (spool, target(sink.clone()));
        let scribe = compact::Scribe::new(parts, on_error.clone(), times, segment);
        self.start(sink, on_error, scribe, compact::Scribe::write_log)
    }

    fn start<S: Send + 'static>(
        self,
        sink: Sink,
        on_error: Arc<OnError>,
        mut scribe: S,
        write_log: fn(&mut S) -> io::Result<()>,
    ) -> io::Result<Recorder> {
        let thread = thread::Builder::new().name("frontdesk-log".into()).spawn({
            let (sink, on_error) = (sink.clone(), on_error.clone());
            move || {
                IS_SCRIBE.set(true);
                let outcome = catch_unwind(AssertUnwindSafe(|| write_log(&mut scribe)))
                    .unwrap_or_else(|_| Err(io::Error::other("the log's writer panicked")))
                    .inspect_err(|error| sink.control().fail(error));
                sink.release();
                let _ = catch_unwind(AssertUnwindSafe(|| drop(scribe)));
                let outcome = outcome.inspect_err(|error| on_error.report(error));
                sink.control().ended();
                outcome
            }
        })?;
        if self.flushes_on_panic {
            hook::install(sink.clone());
        }
        Ok(Recorder { sink, scribe: Some(thread), on_error })
    }
}

impl fmt::Debug for RecorderBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RecorderBuilder")
            .field("compact", &self.is_compact)
            .field("buffer", &self.buffer)
            .field("interval", &self.interval)
            .field("lossy", &self.lossy)
            .field("patience", &self.patience)
            .finish_non_exhaustive()
    }
}
