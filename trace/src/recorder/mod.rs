//! Writes a log.
//!
//! The thread that has an event turns it into a line, in a buffer that it seldom shares (`spool`).
//! A thread of the recorder's own writes the buffers out (`scribe`).

mod layer;
mod scribe;
mod spool;

use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tracing::Subscriber;
use tracing_subscriber::Layer;
use tracing_subscriber::registry::LookupSpan;

pub(crate) use self::layer::direct_spool;
use self::scribe::Scribe;
pub(crate) use self::spool::Spool;

/// Writes every frontdesk event to a log of JSON Lines.
///
/// Install its [`layer`](Recorder::layer) before you build the system or serializer to be
/// recorded, and keep the recorder until the end. [`finish`](Recorder::finish) closes the log. So
/// does dropping the recorder, which cannot return an error.
///
/// It loses nothing unless it is [lossy](RecorderBuilder::lossy): when its buffer is full, a thread
/// that has an event waits for the disk. If a write fails, that is
/// [reported](RecorderBuilder::on_error), recording ends, and the program goes on.
#[must_use = "the log is closed when this is dropped"]
pub struct Recorder {
    spool: Arc<Spool>,
    /// `None` once the log is closed.
    scribe: Option<JoinHandle<io::Result<()>>>,
}

/// The settings of a [`Recorder`].
#[must_use = "nothing is recorded until `create` or `write_to` is called"]
pub struct RecorderBuilder {
    buffer: usize,
    interval: Duration,
    lossy: bool,
    on_error: Box<dyn FnOnce(&io::Error) + Send>,
}

/// What has become of a recorder's events.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Totals {
    /// Those that it has written. Others may still be in its buffers.
    pub written: u64,
    /// Those that a lossy recorder had no room for.
    pub dropped: u64,
}

impl Recorder {
    /// Records to a new file, replacing any that is there.
    pub fn create(path: impl AsRef<Path>) -> io::Result<Recorder> {
        Recorder::builder().create(path)
    }

    /// Begins a recorder with other settings, or one for any writer.
    pub fn builder() -> RecorderBuilder {
        let on_error = Box::new(|error: &io::Error| {
            let _ = writeln!(io::stderr(), "frontdesk: recording has stopped: {error}");
        });
        RecorderBuilder {
            buffer: 8 << 20,
            interval: Duration::from_millis(100),
            lossy: false,
            on_error,
        }
    }

    /// The layer to add to a `tracing_subscriber::registry()`. The filters of that subscriber do
    /// not thin the log.
    pub fn layer<S>(&self) -> impl Layer<S> + use<S>
    where
        S: Subscriber + for<'a> LookupSpan<'a>,
    {
        layer::new(self.spool.clone())
    }

    /// The totals so far.
    pub fn totals(&self) -> Totals {
        self.spool.totals()
    }

    /// Blocks until every earlier event has been written.
    ///
    /// # Errors
    ///
    /// If a write has failed at any time.
    pub fn flush(&self) -> io::Result<()> {
        self.spool.flush()
    }

    /// Ends the log, and blocks until it is written. Later events are not recorded, so let the
    /// program's requests end first.
    ///
    /// # Errors
    ///
    /// If a write has failed at any time. The log then lacks its last line.
    pub fn finish(mut self) -> io::Result<Totals> {
        self.close().map(|()| self.totals())
    }

    fn close(&mut self) -> io::Result<()> {
        self.spool.close();
        // Only `on_error` can panic there.
        let failed = |_| self.spool.flush();
        self.scribe.take().map_or(Ok(()), |scribe| scribe.join().unwrap_or_else(failed))
    }
}

impl RecorderBuilder {
    /// How many bytes may wait for the disk. The default is 8 MiB. The buffers that threads
    /// collect their lines in take up to 8 MiB more.
    pub fn buffer(mut self, bytes: usize) -> Self {
        self.buffer = bytes;
        self
    }

    /// How long an event may lie in memory, which is about how much a crash loses. The default is
    /// 100 ms, and the least is 1 ms. The log is handed to the operating system, not synced.
    pub fn flush_every(mut self, interval: Duration) -> Self {
        self.interval = interval.max(Duration::from_millis(1));
        self
    }

    /// Drops events while the buffer is full, so that no thread ever waits for the disk. They are
    /// counted, and the log says so.
    pub fn lossy(mut self) -> Self {
        self.lossy = true;
        self
    }

    /// Calls `report`, on the recorder's thread, if a write fails. The default prints a line to
    /// standard error.
    pub fn on_error(mut self, report: impl FnOnce(&io::Error) + Send + 'static) -> Self {
        self.on_error = Box::new(report);
        self
    }

    /// Records to a new file, replacing any that is there.
    pub fn create(self, path: impl AsRef<Path>) -> io::Result<Recorder> {
        self.write_to(File::create(path)?)
    }

    /// Records to `writer`, which needs no buffer of its own.
    ///
    /// # Errors
    ///
    /// If the recorder's thread cannot be started.
    pub fn write_to(self, writer: impl Write + Send + 'static) -> io::Result<Recorder> {
        let spool = Arc::new(Spool::new(self.buffer, self.lossy));
        let scribe = Scribe::new(spool.clone(), Box::new(writer), self.interval);
        let thread = thread::Builder::new().name("frontdesk-log".into());
        let scribe = thread.spawn(move || scribe.run().inspect_err(self.on_error))?;
        Ok(Recorder { spool, scribe: Some(scribe) })
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        let _ = self.close();
    }
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Recorder").field(&self.totals()).finish()
    }
}

impl fmt::Debug for RecorderBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RecorderBuilder")
            .field("buffer", &self.buffer)
            .field("interval", &self.interval)
            .field("lossy", &self.lossy)
            .finish_non_exhaustive()
    }
}
