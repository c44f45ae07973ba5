//! Replays one actor from a checkpoint.

use std::marker::PhantomData;
use std::path::Path;
use std::time::Duration;

use frontdesk_runtime::plumbing::{Rebuilt, SystemExt, impl_debug};
use frontdesk_runtime::{Exit, Replayable, System};
use frontdesk_trace::log::Log;
use tokio::task::coop::unconstrained;

use super::index::Index;
use super::replayer::Replayer;
use super::stretch::Stretch;
use super::{Cut, Divergence, PATIENCE, ReplayError, driver};
use crate::executor::Executor;

/// A log or a window of one, made ready for one [checkpointed](frontdesk_runtime::Checkpoint) actor of type `A` to run
/// again with no other. This needs the `checkpoint` feature.
///
/// The actor is rebuilt at the earliest checkpoint from which it can get to its last crash, or else to its last message. Its
/// own handlers get the recorded messages, replies and inputs. What they send is compared with the log, and goes nowhere.
///
/// # Examples
///
/// ```
/// use frontdesk::log::Recording;
/// use frontdesk::replay::Alone;
/// use frontdesk::{Actor, Checkpoint, Context, Handle, Message, System};
/// use serde::{Deserialize, Serialize};
///
/// #[derive(Serialize, Deserialize)]
/// struct Divide(u32);
/// impl Message for Divide { type Reply = (); }
///
/// #[derive(Serialize, Deserialize)]
/// struct Number(u32);
/// impl Actor for Number { type Protocol = Divide; }
/// impl Checkpoint for Number { type Asks = (); }
///
/// impl Handle<Divide> for Number {
///     async fn handle(&mut self, Divide(by): Divide, _: &mut Context<Self>) {
///         self.0 /= by;
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), frontdesk::BoxError> {
/// let recording = Recording::start();
/// let number = System::new("docs").actor("number").checkpointed().spawn(Number(84));
/// number.ask(Divide(2)).await?;
/// number.ask(Divide(0)).await.unwrap_err();
///
/// let replayed = Alone::<Number>::new(recording.finish(), "number")?.run().await?;
/// assert_eq!(replayed.state.0, 42);
/// assert_eq!(replayed.crash.unwrap().to_string(), "panicked: attempt to divide by zero");
/// # Ok(()) }
/// ```
#[must_use = "nothing is replayed until `run` is awaited"]
pub struct Alone<'a, A> {
    index: Index,
    patience: Duration,
    before_last: Box<dyn FnOnce(&A) + Send + 'a>,
    actor: PhantomData<fn() -> A>,
}

/// A replay of one actor, in which every event of its handlers was as recorded.
#[derive(Debug)]
#[non_exhaustive]
pub struct ReplayedAlone<A> {
    /// The actor as its last handler left it.
    pub state: A,
    /// How many messages it handled.
    pub messages: usize,
    /// How many events were replayed.
    pub events: usize,
    /// The last panic of a handler, or the failure with which one ended the run.
    pub crash: Option<Exit>,
    /// Why the replay may have ended before the actor's last crash, or else before the last message that the log has.
    pub cut: Option<Cut>,
}

impl<'a, A> Alone<'a, A> {
    /// Reads the log at `path`, which may be a flight recorder's folder or a window that it has saved.
    ///
    /// # Errors
    ///
    /// As for [`Log::open`] and [`new`](Self::new).
    pub fn open(path: impl AsRef<Path>, actor: &str) -> Result<Self, ReplayError> {
        Alone::new(Log::open(path)?, actor)
    }

    /// Prepares a replay of the `actor` with this name or id. The actors of a family have their keys'
    /// [names](frontdesk_runtime::FamilyBuilder::names).
    ///
    /// # Errors
    ///
    /// If the log has no checkpoint of it, or none from which its last crash can be reached.
    pub fn new(log: Log, actor: &str) -> Result<Self, ReplayError> {
        let stretch = Stretch::find(&log, actor)?;
        let (index, before_last) = (Index::of_stretch(log, stretch), Box::new(|_: &A| {}));
        Ok(Alone { index, patience: PATIENCE, before_last, actor: PhantomData })
    }

    /// See [`Replay::patience`](super::Replay::patience).
    pub fn patience(self, patience: Duration) -> Self {
        Alone { patience, ..self }
    }

    /// Calls `pause` with the state before the last message, which is the one that it crashed on if it did. Set a
    /// breakpoint there, and then one in the handler.
    pub fn before_last(self, pause: impl FnOnce(&A) + Send + 'a) -> Self {
        Alone { before_last: Box::new(pause), ..self }
    }

    /// Runs the actor's handlers inside this future. The compiler infers `How`.
    ///
    /// # Errors
    ///
    /// At the first event that is not as recorded or does not come in time, or if the recorded state or a message
    /// cannot be read as `A`'s.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with timers.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, so is the actor, with no verdict.
    pub async fn run<How>(self) -> Result<ReplayedAlone<A>, Divergence>
    where
        A: Replayable<How>,
    {
        let (Alone { index, patience, before_last, .. }, executor) = (self, Executor::new());
        let (node, incarnation) = (index.node.clone(), index.incarnation);
        let replayer = Replayer::new(index, executor.clone());
        let system = System::build(node, incarnation, Some(replayer.clone()));
        let _finish = scopeguard::guard((), |()| replayer.finish(&system));
        let (index, mut crashes) = (&replayer.index, system.all_crashes());
        let stretch = index.stretch.as_ref().expect("it was made of one");
        let unreadable = |at, what: &str, why| {
            let happened = format!("the recorded {what} cannot be read as this actor's: {why}");
            replayer.diverge_at(index.event(at), happened, None)
        };

        let state = stretch.state(&index.log);
        let actor = Rebuilt::<A>::new(&system, stretch.actor, stretch.name.clone(), &state);
        let mut actor = actor.map_err(|why| unreadable(stretch.receipts[0].index, "state", why))?;
        let (mut messages, mut before_last) = (0, Some(before_last));
        let mut handlers = Box::pin(async {
            for receipt in stretch.receipts.iter().take_while(|_| !replayer.has_diverged()) {
                messages += 1;
                let pause = before_last.take_if(|_| messages == stretch.receipts.len());
                pause.into_iter().for_each(|pause| pause(actor.state()));
                let message = stretch.message(&index.log, receipt.msg);
                if let Err(why) =
                    A::handle_again(&mut actor, (receipt.msg, receipt.seq), &message).await
                {
                    unreadable(receipt.index, "message", why);
                }
            }
        });
        let mut has_ended = false;
        let root = |cx: &mut std::task::Context<'_>| {
            has_ended = has_ended || handlers.as_mut().poll(cx).is_ready();
        };
        let verdict = unconstrained(driver::drive(&replayer, &executor, patience, root)).await;
        let (events, panic) =
            (replayer.progress().0, std::iter::from_fn(|| crashes.try_recv()).last());
        replayer.finish(&system);
        drop(handlers);
        let (state, exit) = actor.into_state();
        let crash = exit.filter(|exit| !exit.is_normal()).or(panic.map(|crash| crash.exit));
        verdict.map(|()| ReplayedAlone { state, messages, events, crash, cut: stretch.cut.clone() })
    }
}

impl_debug!([A] Alone<'_, A>, |it| { patience: it.patience, .. });
