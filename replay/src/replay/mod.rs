//! Runs a program again, in the order of its log.

// `index` reads the log into `lists`, `replayer` follows it, `steer` and `script` answer the primitives, `observed`
// compares events, `divergence` explains, and `driver` polls. `alone` does the same with the `stretch` of one actor. They
// may use `executor`.
#[cfg(feature = "checkpoint")]
mod alone;
mod divergence;
mod driver;
mod index;
mod lists;
mod observed;
mod replayer;
mod script;
mod steer;
#[cfg(feature = "checkpoint")]
mod stretch;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::Path;
use std::pin::pin;
use std::task::{Context, Poll};
use std::time::Duration;

use frontdesk_runtime::System;
use frontdesk_runtime::plumbing::{SystemExt, impl_debug};
use frontdesk_trace::Name;
use frontdesk_trace::log::{Log, Loss, ReadError};
use tokio::task::coop::unconstrained;

#[cfg(feature = "checkpoint")]
pub use self::alone::{Alone, ReplayedAlone};
pub use self::divergence::{Divergence, Habit};
use self::index::Index;
use self::replayer::Replayer;
use crate::executor::Executor;

const PATIENCE: Duration = Duration::from_secs(5);

type Pause = Box<dyn FnOnce(&System) + Send>;

/// A log, made ready for its program to run again.
///
/// The program's own handlers run, and every actor and serializer sees its events in the recorded
/// order, with the recorded timeouts, cancellations, refusals, restarts and
/// [inputs](System::input). Each event is compared with the log. `docs/replay.md` lists what cannot
/// be replayed.
///
/// # Examples
///
/// ```
/// use frontdesk::log::Recording;
/// use frontdesk::{Replay, System};
///
/// async fn roll(system: &System) -> u64 {
///     system.random() % 6 + 1
/// }
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), frontdesk::BoxError> {
/// let recording = Recording::start();
/// let system = System::new("dice");
/// let rolled = system.run(roll(&system)).await;
///
/// let replayed = Replay::new(recording.finish())?.run(roll).await?;
/// assert_eq!(replayed.output, Some(rolled));
/// # Ok(()) }
/// ```
#[must_use = "nothing is replayed until `run` is awaited"]
pub struct Replay {
    index: Index,
    patience: Duration,
    pauses: Vec<(usize, Pause)>,
}

/// Why a log cannot be replayed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReplayError {
    /// It cannot be read.
    #[error(transparent)]
    Read(#[from] ReadError),
    /// It has these systems, of which not exactly one is the one to replay.
    #[error("a replay is of one system, and the log has {}", list(.0))]
    NotOneSystem(Vec<Name>),
    /// It is a [window](Log::window) of a run, and lacks the beginning.
    #[error(
        "the log begins after its run did, and a replay needs all that happened from the start, unless it is \
         of one checkpointed actor"
    )]
    Window,
    /// Something without an identity in the system took part in the run.
    #[error(
        "line {line}: this cannot be steered, because it comes from outside the system: {event}\n\
         make actors, serializers and channels inside `System::run`, start tasks with `spawn_task`, \
         let other callers in through a `Door`, and have a task drop its own guards and streams"
    )]
    Foreign {
        /// The line of the first such event.
        line: usize,
        /// That event.
        event: String,
    },
    /// It has no checkpoint of the actor that is to be replayed alone.
    #[error("the log has no checkpoint of {actor:?}, and has those of {}", list(.found))]
    NoCheckpoint {
        /// The name that was given.
        actor: Name,
        /// The actors that it has checkpoints of.
        found: Vec<Name>,
    },
    /// That actor cannot be replayed alone up to its crash.
    #[error("line {line}: the actor {deed}, and so cannot be replayed alone")]
    NotAlone {
        /// The line of the message's receipt.
        line: usize,
        /// What the handler does.
        deed: String,
    },
    /// There is nothing to pause at.
    #[error("line {0}: there is no event here that a replay reaches")]
    NoEvent(usize),
}

fn list(nodes: &[Name]) -> String {
    match nodes {
        [] => "none".into(),
        _ => format!("{:?}", &nodes[..nodes.len().min(10)]),
    }
}

/// A replay in which every event was as recorded.
#[derive(Debug)]
#[non_exhaustive]
pub struct Replayed<T> {
    /// What the program returned, unless the log ends before that.
    pub output: Option<T>,
    /// How many events were replayed.
    pub events: usize,
    /// Why that was not the whole run, if it was not.
    pub cut: Option<Cut>,
}

/// Why a replay ends before its run did.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message says what its fields are")]
pub enum Cut {
    /// Events are missing, as after a crash.
    #[error(transparent)]
    Lost(Loss),
    /// The recorded system's tasks were dropped, as when `main` returns.
    #[error("line {line}: the system's tasks were dropped here")]
    Teardown { line: usize },
    /// The root scope had ended, and code outside the system went on.
    #[error("line {line}: what happens from here on was caused from outside the system")]
    Outside { line: usize },
    /// The last handler of an actor that is replayed alone was interrupted, or the log ends within it.
    #[error("line {line}: the handler of this message does not get to its end")]
    Unfinished { line: usize },
    /// Such an actor has later messages, and cannot be replayed with them.
    #[error("line {line}: the actor {deed}")]
    NotAlone { line: usize, deed: String },
}

impl Replay {
    /// Reads the log at `path`, which may be a flight recorder's folder.
    ///
    /// # Errors
    ///
    /// As for [`Log::open`] and [`new`](Self::new).
    pub fn open(path: impl AsRef<Path>) -> Result<Replay, ReplayError> {
        Replay::new(Log::open(path)?)
    }

    /// Prepares a replay of the one system in `log`.
    ///
    /// # Errors
    ///
    /// If there is none or several, or if a plain tokio task took part before the root scope ended.
    pub fn new(log: Log) -> Result<Replay, ReplayError> {
        Index::new(log, None).map(Replay::of)
    }

    /// Like [`new`](Self::new), for the system with this name in a log that has several.
    pub fn of_node(log: Log, node: &str) -> Result<Replay, ReplayError> {
        Index::new(log, Some(node)).map(Replay::of)
    }

    fn of(index: Index) -> Replay {
        Replay { index, patience: PATIENCE, pauses: Vec::new() }
    }

    /// How long to wait for the next event before calling that a divergence. The default is 5
    /// seconds. Raise it if the program waits longer for something that is not recorded.
    pub fn patience(mut self, patience: Duration) -> Replay {
        self.patience = patience;
        self
    }

    /// Calls `pause` at the event on this line of the log, from within the code that causes it. The
    /// replay stands still until that returns.
    ///
    /// Set a breakpoint there, and the debugger's backtrace leads to your handler.
    ///
    /// # Errors
    ///
    /// [`ReplayError::NoEvent`].
    pub fn pause_at(
        mut self,
        line: usize,
        pause: impl FnOnce(&System) + Send + 'static,
    ) -> Result<Replay, ReplayError> {
        let event = self.index.log.events().find(|event| event.line() == line);
        let index = event.map(|event| event.index()).filter(|&index| self.index.is_replayed[index]);
        self.pauses.push((index.ok_or(ReplayError::NoEvent(line))?, Box::new(pause)));
        Ok(self)
    }

    /// Runs `main` as the root scope of a system that is like the recorded one, and drops that
    /// system's tasks when the log is used up.
    ///
    /// They all run inside this future, one at a time. The system sends its events to the current
    /// subscriber too, so a replay can be recorded.
    ///
    /// # Errors
    ///
    /// At the first event that is not as recorded, or that does not come in time.
    ///
    /// # Panics
    ///
    /// If `main` panics as it did when recorded, or outside a tokio runtime with timers.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, so is the program, with no verdict.
    pub async fn run<T>(
        self,
        main: impl AsyncFnOnce(&System) -> T,
    ) -> Result<Replayed<T>, Divergence> {
        let Replay { index, patience, pauses } = self;
        let (node, incarnation, executor) =
            (index.node.clone(), index.incarnation, Executor::new());
        let replayer = Replayer::new(index, executor.clone());
        let system = System::build(node, incarnation, Some(replayer.clone()));
        for (index, pause) in pauses {
            let system = system.clone();
            replayer.pause_at(index, Box::new(move || pause(&system)));
        }

        let mut main = pin!(system.run(async { main(&system).await }));
        // Declared later, so that the system is live again when `main` is dropped.
        let finish = scopeguard::guard((), |()| replayer.finish(&system));
        let mut outcome = Ok(Poll::Pending);
        let root = |cx: &mut Context<'_>| {
            if let Ok(Poll::Pending) = outcome {
                outcome = catch_unwind(AssertUnwindSafe(|| main.as_mut().poll(cx)));
            }
        };
        unconstrained(driver::drive(&replayer, &executor, patience, root)).await?;
        let (events, cut) = (replayer.progress().0, replayer.index.cut.clone());
        let has_returned = replayer.index.has_returned();
        drop(finish);
        let output = match outcome.unwrap_or_else(|panic| resume_unwind(panic)) {
            Poll::Ready(output) if has_returned => Some(output),
            _ => None,
        };
        Ok(Replayed { output, events, cut })
    }
}

impl_debug!(Replay, |it| { node: it.index.node, .. });
