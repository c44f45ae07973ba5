//! Writes a log.
//!
//! The thread that has an event turns it into a line, in a buffer that it seldom shares (`spool`).
//! A thread of the recorder's own writes the buffers out (`scribe`).

mod attachment;
mod file;
mod layer;
mod scribe;
mod spool;

use std::fmt;
use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::Mutex;
use tracing::Subscriber;
use tracing_subscriber::Layer;
use tracing_subscriber::registry::LookupSpan;

pub(crate) use self::attachment::{Recorders, SubscriberId};
use self::scribe::{Output, Scribe, Stream};
use self::spool::Spool;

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
    on_error: Arc<OnError>,
}

type Report = Box<dyn FnOnce(&io::Error) + Send>;

/// The user's report of a failure, until it has been made.
struct OnError(Mutex<Option<Report>>);

impl OnError {
    fn report(&self, error: &io::Error) {
        let Some(report) = self.0.lock().take() else { return };
        let _ = catch_unwind(AssertUnwindSafe(|| report(error)));
    }
}

/// The settings of a [`Recorder`].
#[must_use = "nothing is recorded until `create` or `write_to` is called"]
pub struct RecorderBuilder {
    buffer: usize,
    interval: Duration,
    lossy: bool,
    patience: Duration,
    on_error: Report,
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
    /// Records to a file with the default settings. See [`RecorderBuilder::create`].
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
            patience: Duration::from_secs(2),
            on_error,
        }
    }

    /// The layer to add to a subscriber. No filter thins the log, not even one on this layer.
    ///
    /// It can be boxed, reloaded, put in a `Vec` or joined by `and_then`. It costs least when it,
    /// or an `Option` of it, is all that one `with` is given.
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
    /// If a write has failed at any time, or a lossy recorder's writer is
    /// [stuck](RecorderBuilder::patience).
    pub fn flush(&self) -> io::Result<()> {
        self.spool.flush()
    }

    /// Ends the log, and blocks until it is written. Later events are not recorded, so let the
    /// program's requests end first.
    ///
    /// # Errors
    ///
    /// If a write has failed at any time, or a lossy recorder's writer is
    /// [stuck](RecorderBuilder::patience). The log then lacks its last line. Also if its file was
    /// truncated, changed, removed, replaced or moved meanwhile.
    pub fn finish(mut self) -> io::Result<Totals> {
        self.close().map(|()| self.totals())
    }

    fn close(&mut self) -> io::Result<()> {
        let Some(scribe) = self.scribe.take() else { return Ok(()) };
        self.spool.close();
        attachment::forget_closed();
        if let Err(stuck) = self.spool.await_end() {
            self.spool.fail(&stuck);
            self.spool.release();
            return self.spool.outcome().inspect_err(|error| self.on_error.report(error));
        }
        scribe.join().unwrap_or_else(|_| self.spool.outcome())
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

    /// How long a [lossy](Self::lossy) recorder's [`flush`](Recorder::flush),
    /// [`finish`](Recorder::finish) and drop wait for a writer that takes nothing. The default is
    /// 2 s. A recorder that is not lossy waits as long as it takes.
    pub fn patience(mut self, limit: Duration) -> Self {
        self.patience = limit;
        self
    }

    /// Calls `report` if the log fails: on the recorder's thread, or if that is stuck, on the one
    /// that ends the log. The default prints a line to standard error.
    pub fn on_error(mut self, report: impl FnOnce(&io::Error) + Send + 'static) -> Self {
        self.on_error = Box::new(report);
        self
    }

    /// Records to a new file, replacing any that is there, or to a pipe or a device.
    ///
    /// # Errors
    ///
    /// If it cannot be opened. The kind is [`ResourceBusy`](io::ErrorKind::ResourceBusy) if another
    /// recorder, in any process, is writing to the file, which is then left as it is.
    pub fn create(self, path: impl AsRef<Path>) -> io::Result<Recorder> {
        self.start(file::create(path.as_ref())?)
    }

    /// Records to `writer`, which needs no buffer of its own.
    ///
    /// # Errors
    ///
    /// If the recorder's thread cannot be started.
    pub fn write_to(self, writer: impl Write + Send + 'static) -> io::Result<Recorder> {
        self.start(Box::new(Stream(writer)))
    }

    fn start(self, output: Box<dyn Output>) -> io::Result<Recorder> {
        let spool = Arc::new(Spool::new(self.buffer, self.lossy.then_some(self.patience)));
        let on_error = Arc::new(OnError(Mutex::new(Some(self.on_error))));
        let scribe = Scribe::new(spool.clone(), output, self.interval);
        let scribe = thread::Builder::new().name("frontdesk-log".into()).spawn({
            let (spool, on_error) = (spool.clone(), on_error.clone());
            move || {
                let outcome = scribe.run().inspect_err(|error| on_error.report(error));
                spool.ended();
                outcome
            }
        })?;
        Ok(Recorder { spool, scribe: Some(scribe), on_error })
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
            .field("patience", &self.patience)
            .finish_non_exhaustive()
    }
}
