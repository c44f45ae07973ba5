//! Reads a log, and checks it against specifications.
//!
//! A [`Log`] is a partial order of events, which is built from their numbers and ids alone. A
//! [`Spec`] is a statement about that order. A [`Recording`] gives a test the log of its own run.
//!
//! ```
//! use frontdesk::Serializer;
//! use frontdesk::log::{Recording, Spec};
//! use frontdesk::policies::Fcfs;
//!
//! let recording = Recording::start();
//! let table = Serializer::new("table", Fcfs::new(), 0);
//! let readers = (table.try_read().unwrap(), table.try_read().unwrap());
//! drop(readers);
//!
//! let log = recording.finish();
//! log.assert(&Spec::AXIOMS);
//! log.assert(&Spec::READERS_WRITERS);
//! assert!(!log.check(&Spec::MUTUAL_EXCLUSION).unwrap().holds());
//! ```

mod assembly;
mod compact;
mod error;
pub(crate) mod event;
mod export;
mod files;
mod frame;
mod groups;
mod intake;
mod json;
mod last;
mod links;
pub(crate) mod order;
mod reach;
mod reader;
mod recording;
pub(crate) mod request;
mod restated;
pub(crate) mod source;
pub(crate) mod store;
pub(crate) mod symbols;
mod titles;
pub(crate) mod transaction;
pub(crate) mod typed;

use std::fmt;
use std::io::Read;
use std::path::Path;

use parking_lot::Mutex;

pub use self::error::{Loss, ReadError};
pub use self::event::{Event, Value};
pub use self::export::Exported;
use self::files::Files;
use self::groups::Groups;
use self::reach::Reach;
pub use self::reader::{Reader, Runs, Source};
pub use self::recording::Recording;
use self::request::Requests;
pub use self::request::{Admission, Request};
use self::store::{Ix, Store};
use self::titles::Spawns;
pub use crate::event::EventKind;
pub use crate::spec::{Evidence, NoSuchSerializer, Spec, SpecError, Verdict, Violation};

/// The events of a run, and their partial order.
///
/// If events are missing, it holds the *consistent part*: every event all of whose causes are
/// there, and theirs in turn.
pub struct Log {
    /// Each event comes after its causes.
    pub(crate) store: Store,
    pub(crate) causes: Groups,
    requests: Requests,
    spawns: Spawns,
    files: Files,
    /// Made when it is first needed.
    reach: Mutex<Option<Reach>>,
    losses: Vec<Loss>,
    left_out: usize,
    pub(crate) settled: usize,
    other_lines: usize,
    window: Option<Window>,
    /// An event that precedes another may not be known to.
    is_blurred: bool,
    runs: Option<Runs>,
}

/// How a log is only a part of its run, though nothing within that part need be missing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Window {
    /// The run's beginning is gone, or was not asked for. What was under way then is
    /// [restated](Event::is_restated).
    pub begins_late: bool,
    /// The run went on after it.
    pub ends_early: bool,
    /// Why a flight recorder saved it, if one did.
    pub reason: Option<String>,
}

impl Log {
    /// Reads the file at `path` as [`read`](Log::read) does, or the newest run in a flight recorder's
    /// folder. A [`Reader`] can choose another run, or only the end.
    pub fn open(path: impl AsRef<Path>) -> Result<Log, ReadError> {
        Reader::new().open(path)
    }

    /// Reads what a [`Recorder`](crate::Recorder) wrote in either format, or tracing-subscriber's JSON
    /// formatter.
    ///
    /// It may be compressed with gzip. Text may be in UTF-8 or UTF-16, other lines may be mixed in, and
    /// the order of the lines does not matter. The reader needs no buffer of its own.
    ///
    /// # Errors
    ///
    /// If the log contradicts itself or cannot be understood. Missing events are no error: see
    /// [`losses`](Log::losses).
    pub fn read(bytes: impl Read) -> Result<Log, ReadError> {
        Reader::new().read([Source::bytes("", bytes)])
    }

    /// Reads the logs of several nodes as one, each as [`read`](Log::read) does. The names are for
    /// messages.
    ///
    /// What one node sent precedes its arrival at another, whatever their clocks say. An arrival
    /// whose sending is in none of the logs is an input from outside, and no loss.
    pub fn merge<R: Read>(logs: impl IntoIterator<Item = (String, R)>) -> Result<Log, ReadError> {
        Reader::new()
            .read_named(logs.into_iter().map(|(name, bytes)| Source::bytes(name, bytes)), true)
    }

    fn new(store: Store, causes: Groups, files: Files, losses: Vec<Loss>) -> Log {
        let (requests, spawns) = (Requests::new(&store), Spawns::new(&store));
        let (reach, left_out, settled, other_lines, window, is_blurred, runs) = Default::default();
        Log {
            store,
            causes,
            requests,
            spawns,
            files,
            reach,
            losses,
            left_out,
            settled,
            other_lines,
            window,
            is_blurred,
            runs,
        }
    }

    /// Finds the requests and the names again, since the events have changed.
    fn index(&mut self) {
        (self.requests, self.spawns) = (Requests::new(&self.store), Spawns::new(&self.store));
    }

    /// The events, each after all that precede it, and otherwise by their times. A window's begin
    /// with those that are [restated](Event::is_restated).
    pub fn events(&self) -> impl DoubleEndedIterator<Item = Event<'_>> + ExactSizeIterator + Clone {
        (0..self.len() as Ix).map(|ix| self.at(ix))
    }

    /// The event at this place in [`events`](Log::events).
    #[inline]
    pub fn event(&self, index: usize) -> Option<Event<'_>> {
        (index < self.len()).then(|| self.at(index as Ix))
    }

    /// The signs that events are missing. There are none if the log is whole.
    pub fn losses(&self) -> &[Loss] {
        &self.losses
    }

    /// How it is only a part of its run, if it is. A log with gaps from which reading has resumed is one
    /// too.
    pub fn window(&self) -> Option<&Window> {
        self.window.as_ref()
    }

    /// The runs of the folder that it was read from.
    pub fn runs(&self) -> Option<&Runs> {
        self.runs.as_ref()
    }

    /// Whether it would be known if the first of these preceded the second.
    pub(crate) fn can_compare(&self, first: Ix, second: Ix) -> bool {
        !self.is_blurred && self.store.stretch_of(first).contains(&second)
    }

    /// How many events of the file are left out, because a cause of theirs is missing.
    pub fn left_out(&self) -> usize {
        self.left_out
    }

    /// How many lines of the file are neither blank nor ours.
    pub fn other_lines(&self) -> usize {
        self.other_lines
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.store.records.len()
    }

    #[inline]
    pub(crate) fn at(&self, ix: Ix) -> Event<'_> {
        Event { log: self, ix }
    }
}

impl fmt::Debug for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Log")
            .field("events", &self.len())
            .field("losses", &self.losses)
            .finish_non_exhaustive()
    }
}
