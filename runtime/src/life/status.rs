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
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::time::Duration;

use frontdesk_trace::log::EventKind as Is;
use frontdesk_trace::{Event, Id};
use slab::Slab;
use tokio::sync::futures::OwnedNotified;
use tokio::sync::{Notify, watch};

use super::{Awaited, Core, Crash, Exit, State};
use crate::activity::{Fact, budget, survey};
use crate::actor::Timers;
use crate::complaint::{Cause, Complaint, wake};
use crate::inspect::snapshot::{ActorSnapshot, Handling, Phase};
use crate::mailbox::{Queue, SendMode, Usage};
use crate::message::{Site, TypeName};
use crate::services::supervisor::Parent;
use crate::steer::Choice;
use crate::util::WeakList;
use crate::util::sync::MutexGuard;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Intake {
    Open,
    /// Only mail that is owed to the actor comes in.
    Draining {
        for_shutdown: bool,
    },
    Closed,
}

impl Intake {
    pub(crate) fn refuses(self, mode: &SendMode<'_>) -> bool {
        self == Intake::Closed || !matches!(mode, SendMode::Force)
    }

    /// Closes on an actor that has run out of mail, and says why it has.
    pub(crate) fn close(&mut self) -> Exit {
        match mem::replace(self, Intake::Closed) {
            Intake::Open => Exit::Deserted,
            Intake::Draining { for_shutdown: true } => Exit::Shutdown,
            Intake::Draining { for_shutdown: false } | Intake::Closed => Exit::Stopped,
        }
    }
}

/// What most actors never need.
#[derive(Default)]
pub(crate) struct Rare {
    /// Notified of every change of status.
    changed: Option<Arc<Notify>>,
    pub(crate) watchers: WeakList<dyn Watcher>,
    pub(crate) waits: Slab<Awaited>,
    /// Notified of the next wait that is listed.
    pub(crate) next_wait: Option<Arc<Notify>>,
    /// Each errand of this run holds a receiver.
    pub(crate) errands: Option<watch::Sender<()>>,
    pub(crate) parent: Option<Parent>,
    /// How long its supervisor gives it to end a run.
    pub(crate) grace: Duration,
    /// How many runs a supervisor has begun.
    pub(crate) runs: u64,
    /// How many changes of status have been numbered.
    turns: u64,
    pub(crate) timers: Option<Arc<Timers>>,
    pub(crate) usage: Usage,
    /// Its supervisor ended it with mail left.
    pub(crate) has_lost_mail: bool,
    /// See [`put_in_front`](crate::link::put_in_front).
    is_front: bool,
}

/// Something that depends on an actor.
pub trait Watcher: Send + Sync {
    /// The actor takes no more mail.
    fn stopped(self: Arc<Self>);

    /// The actor takes only the mail that is owed to it. A race may bring this after `stopped`.
    fn draining(self: Arc<Self>) {}
}

impl State<dyn Queue> {
    pub(crate) fn rare(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }

    pub(crate) fn changed(&mut self) -> OwnedNotified {
        self.rare().changed.get_or_insert_default().clone().notified_owned()
    }

    pub(crate) fn runs(&self) -> u64 {
        self.rare.as_ref().map_or(0, |rare| rare.runs)
    }

    pub(crate) fn turns(&self) -> u64 {
        self.rare.as_ref().map_or(0, |rare| rare.turns)
    }
}

impl Core {
    /// Numbers a change whose outcome depends on those before it. It gives 0 if nobody listens.
    #[inline]
    pub(crate) fn take_turn(&self, state: &mut State<dyn Queue>) -> u64 {
        if !self.site.tracer().is_on() {
            return 0;
        }
        state.rare().turns += 1;
        state.turns()
    }
    /// For a run that has events between its last handler and `stopping`: records which changes it
    /// has seen, so that a log that lacks one of them shows that.
    pub(crate) fn note_wind_down(&self) {
        let turns = self.state.lock().turns();
        self.site.system.observe_number(Choice::WindDown, Some(self.site.id), turns);
    }

    /// Changes the status, and tells everyone who waits on it.
    #[inline]
    pub(crate) fn change<R>(&self, change: impl FnOnce(&mut State<dyn Queue>) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state);
        if state.rare.is_some() || state.bound.waiting() > 0 {
            Core::announce(state);
        }
        result
    }

    fn announce(mut state: MutexGuard<'_, State<dyn Queue>>) {
        let intake = state.intake;
        let senders = (intake != Intake::Open).then(|| state.bound.dismiss());
        let rare = state.rare.as_deref_mut();
        let (changed, watchers) = rare
            .map(|rare| {
                let watchers = (intake == Intake::Closed).then(|| mem::take(&mut rare.watchers));
                (rare.changed.take(), watchers.unwrap_or_default())
            })
            .unwrap_or_default();
        drop(state);
        senders.into_iter().flatten().for_each(wake);
        watchers.living().for_each(Watcher::stopped);
        if let Some(changed) = changed {
            let _ = catch_unwind(AssertUnwindSafe(|| changed.notify_waiters()));
        }
    }

    /// Waits for the first change of status after this call.
    pub(crate) fn changed(&self) -> OwnedNotified {
        self.state.lock().changed()
    }

    /// Waits until `look` finds something in the status.
    pub(crate) async fn until<T>(&self, look: impl Fn(&State<dyn Queue>) -> Option<T>) -> T {
        loop {
            let changed = {
                let mut state = self.state.lock();
                if let Some(found) = look(&state) {
                    return found;
                }
                // Boxed, so that it does not count towards the size of every actor's task.
                Box::pin(state.changed())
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

    pub(crate) fn set_front(&self) {
        self.state.lock().rare().is_front = true;
    }

    pub(crate) fn is_front(&self) -> bool {
        self.state.lock().rare.as_ref().is_some_and(|rare| rare.is_front)
    }

    pub(crate) fn stop_on_panic(&self) {
        self.state.lock().stop_on_panic = true;
    }

    /// Tells `watcher` when the actor drains, and once it takes no more mail. That may be at once.
    pub fn watch(&self, watcher: Weak<dyn Watcher>) {
        let is_draining = self.change(|state| {
            state.rare().watchers.push(watcher.clone());
            matches!(state.intake, Intake::Draining { .. })
        });
        watcher.upgrade().filter(|_| is_draining).into_iter().for_each(Watcher::draining);
    }

    /// A watcher calls this as it is dropped, so that its memory is freed.
    pub fn unwatch(&self) {
        self.state.lock().rare.iter_mut().for_each(|rare| rare.watchers.note_gone());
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
        let seen = if state.killed { 2 } else { u64::from(state.intake == Intake::Closed) };
        drop(state);
        self.complaint(match self.site.system.observe_number(Choice::Interruption, None, seen) {
            0 => Cause::Interrupted,
            1 => Cause::Stopped,
            _ => Cause::Killed,
        })
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.state.lock().intake == Intake::Closed
    }

    /// Whether it takes mail that has to wait for a restart.
    pub(crate) fn is_down(&self) -> bool {
        let state = self.state.lock();
        let is_restarting = state.runs() > 1 && state.phase != Phase::Running;
        state.intake == Intake::Open && (state.exit.is_some() || is_restarting)
    }

    /// Whether any message waits for it, or is owed to it.
    pub(crate) fn has_mail(&self) -> bool {
        self.has_mail_in(&self.state.lock())
    }

    pub(crate) fn has_mail_in(&self, state: &State<dyn Queue>) -> bool {
        state.queue.len() + state.queue.stashed() > 0 || self.refs.load().is_owed_mail()
    }

    /// Whether it has ended as a child that outstayed its grace, or whose mail was not all handled.
    pub(crate) fn has_ended_badly(&self) -> bool {
        let state = self.state.lock();
        let has_lost_mail = state.rare.as_ref().is_some_and(|rare| rare.has_lost_mail);
        state.phase == Phase::Ended && (has_lost_mail || matches!(state.exit, Some(Exit::Overdue)))
    }

    pub(crate) fn phase(&self) -> Phase {
        self.state.lock().phase
    }

    /// Why the run is to end, if it is.
    pub(crate) fn exit(&self) -> Option<Exit> {
        self.state.lock().exit.clone()
    }

    /// Has all the actor's code that is waiting polled again, for a survey.
    pub(crate) fn wake_if_busy(&self) {
        let is_busy = |state: &mut State<_>| {
            state.phase != Phase::Running || state.running > 0 || !self.is_waiting()
        };
        if self.change(is_busy) {
            self.wake_task();
        }
    }

    /// See [`Queue::ids`].
    pub(crate) fn queued(&self) -> Vec<Id> {
        self.state.lock().queue.ids()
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
            capacity: Some(state.bound.capacity()).filter(|&capacity| capacity < usize::MAX),
            stashed: state.queue.stashed(),
            senders_waiting: state.bound.waiting(),
            handling: handling.map(|(id, name)| Handling { id, message_type: name() }),
            overlapping: state.running,
            awaits: rare.iter().flat_map(|rare| &rare.waits).map(|(_, on)| on.snapshot()).collect(),
        }
    }
}

/// Waiting for a phase.
impl Core {
    /// Waits until `holds`, and records that as `choice`.
    async fn await_choice(&self, choice: Choice, holds: impl Fn(&State<dyn Queue>) -> bool) {
        let wait = self.until(|state| holds(state).then_some(()));
        self.site.system.await_choice(choice, self.site.id, wait).await;
    }

    /// Whether it got through its first start, or ended without.
    pub(crate) async fn started(&self) -> bool {
        budget::turn().await;
        self.site.system.pause().await;
        let started = self.await_choice(Choice::Started, |state| {
            state.has_started || state.phase == Phase::Ended
        });
        survey::during(|| Fact::End(self.site.id), started).await;
        self.state.lock().has_started
    }

    /// Returns once its first start has succeeded or failed.
    pub(crate) async fn tried(&self) {
        self.until(|state| {
            (state.has_started || state.exit.is_some() || state.runs() > 1).then_some(())
        })
        .await;
    }

    /// Returns once the run, if there is one, is past its start.
    pub(crate) async fn past_start(&self) {
        self.await_choice(Choice::Started, |state| state.phase != Phase::Starting).await;
    }

    /// Returns once the run is to end, with whether another may follow.
    pub(crate) async fn restart_due(&self) -> bool {
        self.await_choice(Choice::Ending, |state| state.exit.is_some()).await;
        !self.site.system.observe(Choice::Closed, Some(self.site.id), self.is_closed())
    }

    /// Returns once no run is under way.
    pub(crate) async fn at_rest(&self) {
        self.await_choice(Choice::Rested, |state| {
            matches!(state.phase, Phase::Resting | Phase::Ended)
        })
        .await;
    }

    pub(crate) async fn ended(&self) -> Exit {
        let Site { id, system, .. } = &self.site;
        budget::turn().await;
        system.pause().await;
        system.cue("waits for an actor's end", |cue| cue.is(Is::Await, "child", *id)).await;
        let exit = self.until(|state| (state.phase == Phase::Ended).then(|| state.exit.clone()));
        let exit = survey::during(|| Fact::End(*id), exit).await;
        self.site.record(|| Event::Await { child: *id });
        exit.unwrap_or(Exit::Shutdown)
    }

    /// Returns once it is draining or has stopped.
    pub(crate) async fn turning_away(&self) {
        self.await_choice(Choice::Draining, |state| state.intake != Intake::Open).await;
    }

    /// Returns once it takes no more mail. This is not recorded.
    pub(crate) async fn closed(&self) {
        self.until(|state| (state.intake == Intake::Closed).then_some(())).await;
    }

    /// For code that runs outside the actor's own task, which alone is woken by a signal.
    pub(crate) async fn interruption_due(&self) {
        self.until(|_| self.is_interrupted().then_some(())).await;
    }
}
