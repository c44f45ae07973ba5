//! Writes a log.
//!
//! The thread that has an event puts it in a buffer, and a thread of the recorder's own, the *scribe*, writes
//! the buffers out. `lines` does that for format 1, and `compact` for format 2. A `sink` is either, and
//! `control` is what they share. `layer` and `attachment` let a tracer find the sinks of its subscriber.

mod attachment;
mod builder;
mod compact;
mod control;
mod file;
mod hook;
mod layer;
mod lines;
mod output;
mod report;
mod sink;

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::{fmt, io};

use tracing::Subscriber;
use tracing_subscriber::Layer;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::registry::LookupSpan;

pub(crate) use self::attachment::{Recorders, SubscriberId};
pub use self::builder::RecorderBuilder;
pub use self::compact::Occasion;
pub(crate) use self::compact::{Form, Moment, Pen, Slot, Spool as CompactSpool, doubt_clock};
use self::report::OnError;
pub(crate) use self::sink::{Lines, NamedEvent, Restating, Sink, Step};

thread_local!(static IS_SCRIBE: Cell<bool> = const { Cell::new(false) });

pub(crate) fn is_scribe() -> bool {
    IS_SCRIBE.get()
}

fn no_window() -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, "only a flight recorder has a window to save")
}

/// Writes every frontdesk event to a log: one file, or the segments of a [flight recorder](Recorder::flight).
///
/// Install its [`layer`](Recorder::layer) before you build the system or serializer to be
/// recorded, and keep the recorder until the end. [`finish`](Recorder::finish) closes the log. So
/// does dropping the recorder, which cannot return an error.
///
/// A file loses nothing unless it is [lossy](RecorderBuilder::lossy): when its buffer is full, a thread
/// that has an event waits for the disk. If a write fails, that is
/// [reported](RecorderBuilder::on_error), recording ends, and the program goes on.
#[must_use = "the log is closed when this is dropped"]
pub struct Recorder {
    sink: Sink,
    /// `None` once the log is closed.
    scribe: Option<JoinHandle<io::Result<()>>>,
    on_error: Arc<OnError>,
}

/// What has become of a recorder's events.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Totals {
    /// Those that it has written. Others may still be in its buffers.
    pub written: u64,
    /// Those that a lossy recorder had no room for, or that a flight recorder could not write.
    pub dropped: u64,
}

impl Recorder {
    /// Records JSON Lines to a file, with the default settings. See [`RecorderBuilder::create`].
    pub fn create(path: impl AsRef<Path>) -> io::Result<Recorder> {
        Recorder::builder().create(path)
    }

    /// Starts a flight recorder, which keeps the latest events in `folder` within `budget` bytes.
    ///
    /// It writes segments of format 2, and removes the oldest, those of earlier runs first. It never holds
    /// a thread up: if the disk is slow or full, it drops events, says so, and goes on when it can. It
    /// [saves](Self::save) its window when an actor crashes, and when a watchdog finds a deadlock. On Unix
    /// its files are for their owner alone.
    ///
    /// # Errors
    ///
    /// If the folder cannot be made or written to, or the budget is less than 256 KiB. The kind is
    /// [`ResourceBusy`](io::ErrorKind::ResourceBusy) if another recorder, in any process, has the folder.
    ///
    /// # Examples
    ///
    /// ```no_run
    /// # fn main() -> std::io::Result<()> {
    /// let _recorder = frontdesk::Recorder::flight("flight", 256 << 20)?.install()?;
    /// # Ok(()) }
    /// ```
    pub fn flight(folder: impl AsRef<Path>, budget: u64) -> io::Result<Recorder> {
        Recorder::builder().flight(folder, budget)
    }

    /// Begins a recorder with other settings, or one for any writer.
    pub fn builder() -> RecorderBuilder {
        RecorderBuilder::new()
    }

    /// Makes a subscriber with this recorder alone the whole process's. A program that has a subscriber of
    /// its own adds the [`layer`](Self::layer) to that.
    ///
    /// # Errors
    ///
    /// If the process has a global subscriber already.
    pub fn install(self) -> io::Result<Recorder> {
        let subscriber = tracing_subscriber::registry().with(self.layer());
        tracing::subscriber::set_global_default(subscriber).map(|()| self).map_err(|_| {
            let why = "the process has a global subscriber; add the recorder's layer to that";
            io::Error::new(io::ErrorKind::AlreadyExists, why)
        })
    }

    /// The layer to add to a subscriber. No filter thins the log, not even one on this layer.
    ///
    /// It can be boxed, reloaded, put in a `Vec` or joined by `and_then`. It costs least when it,
    /// or an `Option` of it, is all that one `with` is given.
    pub fn layer<S>(&self) -> impl Layer<S> + use<S>
    where
        S: Subscriber + for<'a> LookupSpan<'a>,
    {
        layer::new(self.sink.clone())
    }

    /// The totals so far.
    pub fn totals(&self) -> Totals {
        self.sink.control().totals()
    }

    /// Blocks until every earlier event has been written.
    ///
    /// # Errors
    ///
    /// If a write has failed at any time, or a lossy recorder's writer is
    /// [stuck](RecorderBuilder::patience). For a flight recorder, only its latest write counts.
    pub fn flush(&self) -> io::Result<()> {
        self.sink.control().flush()
    }

    /// Saves a flight recorder's window, up to this moment, where the ring will not remove it. It blocks
    /// until that is done, and gives a folder under `saved` that reads like any log.
    ///
    /// # Errors
    ///
    /// If it is no flight recorder, cannot write, or its writer is [stuck](RecorderBuilder::patience).
    pub fn save(&self) -> io::Result<PathBuf> {
        let flight = self.sink.compact().filter(|it| it.is_flight()).ok_or_else(no_window)?;
        flight.save(Occasion::Asked, "a request to save".into())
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
        let control = self.sink.control();
        control.close();
        attachment::forget_closed();
        let outcome = match control.await_end() {
            Ok(()) => scribe.join().unwrap_or_else(|_| control.outcome()),
            Err(stuck) => {
                control.fail(&stuck);
                control.outcome().inspect_err(|error| self.on_error.report(error))
            }
        };
        self.sink.release();
        outcome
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
