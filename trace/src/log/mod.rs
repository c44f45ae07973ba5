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

mod error;
pub(crate) mod event;
mod files;
mod frame;
mod groups;
mod intake;
mod json;
mod links;
pub(crate) mod order;
mod reach;
mod recording;
pub(crate) mod request;
pub(crate) mod source;
pub(crate) mod store;
pub(crate) mod symbols;
mod titles;
pub(crate) mod transaction;
pub(crate) mod typed;

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use parking_lot::Mutex;

pub use self::error::{Loss, ReadError};
pub use self::event::{Event, Value};
use self::files::Files;
use self::groups::Groups;
use self::intake::Intake;
use self::links::Claim;
use self::reach::Reach;
pub use self::recording::Recording;
use self::request::Requests;
pub use self::request::{Admission, Request};
use self::store::{Ix, Store};
use self::symbols::Sym;
use self::titles::Spawns;
use crate::Kind;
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
}

impl Log {
    /// Reads the file at `path`, as [`read`](Log::read) does.
    pub fn open(path: impl AsRef<Path>) -> Result<Log, ReadError> {
        Log::read(File::open(path)?)
    }

    /// Reads what a [`Recorder`](crate::Recorder) wrote, or tracing-subscriber's JSON formatter.
    ///
    /// It may be in UTF-8 or UTF-16, and compressed with gzip. Other lines may be mixed in, and
    /// the order of the lines does not matter. The reader needs no buffer of its own.
    ///
    /// # Errors
    ///
    /// If the log contradicts itself or cannot be understood. Missing events are no error: see
    /// [`losses`](Log::losses).
    pub fn read(bytes: impl Read) -> Result<Log, ReadError> {
        Log::read_all([(None, bytes)])
    }

    /// Reads the logs of several nodes as one, each as [`read`](Log::read) does. The names are for
    /// messages.
    ///
    /// What one node sent precedes its arrival at another, whatever their clocks say. An arrival
    /// whose sending is in none of the logs is an input from outside, and no loss.
    pub fn merge<R: Read>(logs: impl IntoIterator<Item = (String, R)>) -> Result<Log, ReadError> {
        Log::read_all(logs.into_iter().map(|(name, bytes)| (Some(name), bytes)))
    }

    fn read_all<R: Read>(
        logs: impl IntoIterator<Item = (Option<String>, R)>,
    ) -> Result<Log, ReadError> {
        let (mut intake, mut files, mut losses) = (Intake::new(), Files::default(), Vec::new());
        let (mut is_open_ended, mut other_lines, mut surplus) = (false, 0, Ok(()));
        for (name, bytes) in logs {
            let blame = |error| files::blame(name.as_deref(), error);
            let (frame, end) = intake.take_file(bytes).map_err(blame)?;
            losses.extend(
                frame.losses(&end).into_iter().map(|loss| files::charge(name.as_deref(), loss)),
            );
            surplus = surplus.and(frame.surplus().map_err(blame));
            is_open_ended |= frame.is_open_ended();
            other_lines += frame.other_lines;
            files.push(name, intake.earlier_lines);
            intake.earlier_lines += end.lines;
        }
        let (count, mut store) = (intake.store.records.len(), intake.store);
        if losses.is_empty() && is_open_ended {
            losses.extend(unfinished(&store).map(|loss| files.locate_loss(loss)));
        }
        let claim = match (losses.is_empty(), is_open_ended) {
            (false, _) => Claim::Partial,
            (true, true) => Claim::Unknown,
            (true, false) => Claim::Whole,
        };
        let mut links = links::link(&store, claim).map_err(|error| files.locate_error(error))?;
        surplus?;
        losses.extend(links.gaps.drain(..).map(|loss| files.locate_loss(loss)));
        files.align_clocks(&mut store, &links.crossings);
        let (causes, settled) =
            order::arrange(&mut store, links).map_err(|error| files.locate_error(error))?;
        Ok(Log {
            requests: Requests::new(&store),
            spawns: Spawns::new(&store),
            reach: Mutex::new(None),
            left_out: count - store.records.len(),
            other_lines,
            files,
            store,
            causes,
            losses,
            settled,
        })
    }

    /// The events, each after all that precede it, and otherwise by their times.
    pub fn events(&self) -> impl DoubleEndedIterator<Item = Event<'_>> + ExactSizeIterator + Clone {
        (0..self.len() as Ix).map(|ix| self.at(ix))
    }

    /// The event at this place in [`events`](Log::events).
    pub fn event(&self, index: usize) -> Option<Event<'_>> {
        (index < self.len()).then(|| self.at(index as Ix))
    }

    /// The signs that events are missing. There are none if the log is whole.
    pub fn losses(&self) -> &[Loss] {
        &self.losses
    }

    /// How many events of the file are left out, because a cause of theirs is missing.
    pub fn left_out(&self) -> usize {
        self.left_out
    }

    /// How many lines of the file are neither blank nor ours.
    pub fn other_lines(&self) -> usize {
        self.other_lines
    }

    pub(crate) fn len(&self) -> usize {
        self.store.records.len()
    }

    pub(crate) fn at(&self, ix: Ix) -> Event<'_> {
        Event { log: self, ix }
    }
}

/// The first request or root scope that has no end.
fn unfinished(store: &Store) -> Option<Loss> {
    let mut has_ended = vec![false; store.symbols.len()];
    let mut is_done = has_ended.clone();
    for record in &store.records {
        match (record.kind, record.req, record.by) {
            (EventKind::Reply | EventKind::Complaint, Some(req), _) => {
                has_ended[req.index()] = true
            }
            (EventKind::Done, _, Some(by)) => is_done[by.index()] = true,
            _ => {}
        }
    }
    let (_, open) = store.iter().find(|&(ix, record)| match record.kind {
        EventKind::Spawn if store.spawned(ix) == Some(Kind::Root) => {
            store.sym(ix, Sym::CHILD).is_some_and(|root| !is_done[root.index()])
        }
        _ => record.req.is_some_and(|req| !has_ended[req.index()]),
    })?;
    Some(Loss::Unfinished { line: open.line as usize })
}

impl fmt::Debug for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Log")
            .field("events", &self.len())
            .field("losses", &self.losses)
            .finish_non_exhaustive()
    }
}
