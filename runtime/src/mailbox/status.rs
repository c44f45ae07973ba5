//! How far an actor is in its life, and how others learn of that.
//!
//! Two things end, and they are kept apart. A *run* ends once `exit` is set. The *actor* ends once
//! its door is closed. Without a supervisor the one implies the other. With one, the door stays
//! open between runs, which is how addresses and mail survive a restart.
//!
//! ```text
//! Resting → Starting → Running → Stopping → Resting → … → Ended
//! ```

use std::mem;
use std::sync::{Arc, Weak};
use std::task::Waker;
use std::time::Duration;

use frontdesk_trace::{Event, Id};
use slab::Slab;
use tokio::sync::{Notify, watch};

use super::lanes::Queue;
use super::waits::Awaited;
use super::{Core, State};
use crate::protocol::TypeName;
use crate::room::Knock;
use crate::roster::push_pruning;
use crate::snapshot::{ActorSnapshot, Handling, Phase};
use crate::supervisor::Parent;
use crate::sync::MutexGuard;
use crate::{Cause, Complaint, Crash, Exit};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Door {
    Open,
    /// Only mail that is owed to the actor comes in.
    Draining {
        for_shutdown: bool,
    },
    Closed,
}

impl Door {
    pub(super) fn refuses(self, knock: &Knock<'_>) -> bool {
        self == Door::Closed || !matches!(knock, Knock::Force)
    }

    /// Closes on an actor that has run out of mail, and says why it has.
    pub(super) fn close(&mut self) -> Exit {
        match mem::replace(self, Door::Closed) {
            Door::Open => Exit::Deserted,
            Door::Draining { for_shutdown: true } => Exit::Shutdown,
            Door::Draining { for_shutdown: false } | Door::Closed => Exit::Stopped,
        }
    }
}

/// What most actors never need.
#[derive(Default)]
pub(super) struct Rare {
    /// Notified of every change of status.
    changed: Option<Arc<Notify>>,
    watchers: Vec<Weak<dyn Watcher>>,
    pub(super) waits: Slab<Awaited>,
    /// Each errand of this run holds a receiver.
    pub(super) errands: Option<watch::Sender<()>>,
    pub(super) parent: Option<Parent>,
    /// How long its supervisor gives it to end a run.
    pub(super) grace: Duration,
    /// How many runs a supervisor has begun.
    pub(super) runs: u64,
}

/// Something that depends on an actor.
pub trait Watcher: Send + Sync {
    /// The actor takes no more mail.
    fn stopped(self: Arc<Self>);
}

impl State<dyn Queue> {
    pub(super) fn rare(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }

    pub(super) fn runs(&self) -> u64 {
        self.rare.as_ref().map_or(0, |rare| rare.runs)
    }
}

impl Core {
    /// Changes the status, and tells everyone who waits on it.
    #[inline]
    pub(super) fn change<R>(&self, change: impl FnOnce(&mut State<dyn Queue>) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state);
        if state.rare.is_some() || state.room.waiting() > 0 {
            Core::announce(state);
        }
        result
    }

    fn announce(mut state: MutexGuard<'_, State<dyn Queue>>) {
        let door = state.door;
        let senders = (door != Door::Open).then(|| state.room.dismiss());
        let rare = state.rare.as_deref_mut();
        let (changed, watchers) = rare
            .map(|rare| {
                let watchers = (door == Door::Closed).then(|| mem::take(&mut rare.watchers));
                (rare.changed.take(), watchers.unwrap_or_default())
            })
            .unwrap_or_default();
        drop(state);
        senders.into_iter().flatten().for_each(Waker::wake);
        watchers.iter().filter_map(Weak::upgrade).for_each(Watcher::stopped);
        if let Some(changed) = changed {
            changed.notify_waiters();
        }
    }

    /// Waits until `look` finds something in the status.
    pub(super) async fn until<T>(&self, look: impl Fn(&State<dyn Queue>) -> Option<T>) -> T {
        loop {
            let changed = {
                let mut state = self.state.lock();
                if let Some(found) = look(&state) {
                    return found;
                }
                // Boxed, so that it does not count towards the size of every actor's task.
                Box::pin(state.rare().changed.get_or_insert_default().clone().notified_owned())
            };
            changed.await;
        }
    }

    #[cold]
    pub(crate) fn crash(&self, exit: Exit) -> Crash {
        let state = self.state.lock();
        let (id, name, queued) = (self.site.id, self.site.name.clone(), state.queue.len());
        Crash { id, name, exit, message_type: self.in_hand(&state).map(|(_, name)| name()), queued }
    }

    fn in_hand(&self, state: &State<dyn Queue>) -> Option<(Id, TypeName)> {
        state.handling.filter(|_| !self.is_waiting())
    }

    /// The type of the message that it received last.
    pub(crate) fn handling(&self) -> Option<TypeName> {
        self.state.lock().handling.map(|(_, name)| name)
    }

    pub(crate) fn stop_on_panic(&self) {
        self.state.lock().stop_on_panic = true;
    }

    /// Tells `watcher` once the actor takes no more mail, which may be at once.
    pub fn watch(&self, watcher: Weak<dyn Watcher>) {
        self.change(|state| push_pruning(&mut state.rare().watchers, watcher));
    }

    /// What mail is turned away with: the reason if the actor never started, or else `Stopped`.
    #[cold]
    pub fn refusal(&self) -> Complaint {
        let state = self.state.lock();
        match &state.exit {
            Some(Exit::Failed(why) | Exit::Panicked(why)) if !state.has_started => why.clone(),
            _ => self.complaint(Cause::Stopped),
        }
    }

    /// What a request ends in when the actor drops it because the run is ending.
    #[cold]
    pub(crate) fn interruption(&self) -> Complaint {
        let state = self.state.lock();
        self.complaint(match (state.killed, state.door) {
            (true, _) => Cause::Killed,
            (false, Door::Closed) => Cause::Stopped,
            (false, _) => Cause::Interrupted,
        })
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.state.lock().door == Door::Closed
    }

    pub(crate) fn phase(&self) -> Phase {
        self.state.lock().phase
    }

    /// Why the run is to end, if it is.
    pub(crate) fn exit(&self) -> Option<Exit> {
        self.state.lock().exit.clone()
    }

    pub(crate) fn snapshot(&self) -> ActorSnapshot {
        let state = self.state.lock();
        let rare = state.rare.as_deref();
        let handling = self.in_hand(&state).filter(|_| state.phase == Phase::Running);
        ActorSnapshot {
            id: self.site.id,
            name: self.site.name.clone(),
            supervisor: rare.and_then(|rare| rare.parent.as_ref()).map(Parent::id),
            phase: state.phase,
            restarts: state.runs().saturating_sub(1),
            queued: state.queue.len(),
            capacity: Some(state.room.capacity()).filter(|&capacity| capacity < usize::MAX),
            stashed: state.queue.stashed(),
            senders_waiting: state.room.waiting(),
            handling: handling.map(|(id, name)| Handling { id, message_type: name() }),
            overlapping: state.running,
            awaits: rare.iter().flat_map(|rare| &rare.waits).map(|(_, on)| on.snapshot()).collect(),
        }
    }
}

/// Waiting for a phase.
impl Core {
    /// Whether it got through its first start, or ended without.
    pub(crate) async fn started(&self) -> bool {
        self.until(|state| {
            (state.has_started || state.phase == Phase::Ended).then_some(state.has_started)
        })
        .await
    }

    /// Returns once its first start has succeeded or failed.
    pub(crate) async fn tried(&self) {
        self.until(|state| (state.has_started || state.exit.is_some()).then_some(())).await;
    }

    /// Returns once the run, if there is one, is past its start.
    pub(crate) async fn past_start(&self) {
        self.until(|state| (state.phase != Phase::Starting).then_some(())).await;
    }

    /// Returns once the run is to end, with whether another may follow.
    pub(crate) async fn restart_due(&self) -> bool {
        self.until(|state| state.exit.as_ref().map(|_| state.door != Door::Closed)).await
    }

    /// Returns once no run is under way.
    pub(crate) async fn at_rest(&self) {
        self.until(|state| matches!(state.phase, Phase::Resting | Phase::Ended).then_some(()))
            .await;
    }

    pub(crate) async fn ended(&self) -> Exit {
        let exit = self.until(|state| (state.phase == Phase::Ended).then(|| state.exit.clone()));
        let exit = exit.await.unwrap_or(Exit::Shutdown);
        self.site.record(|| Event::Await { child: self.site.id });
        exit
    }

    /// For code that runs outside the actor's own task, which alone is woken by a signal.
    pub(crate) async fn interruption_due(&self) {
        self.until(|_| self.is_interrupted().then_some(())).await;
    }
}
