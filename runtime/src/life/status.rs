//! How far an actor is in its life, and how others learn of that.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::task::Waker;

use frontdesk_trace::{Event, Id};
use rustc_hash::FxHashMap;
use slab::Slab;
use tokio::sync::futures::OwnedNotified;
use tokio::sync::{Notify, watch};

use super::{
    ActorCell, Awaited, Core, Crash, Exit, Input, Life, Lifecycle, Parent, Phase, RefCounts,
    Signal, State, Timers, Watcher, reached,
};
use crate::complaint::{Cause, Complaint, wake};
use crate::mailbox::{Queue, Usage};
use crate::message::{Protocol, Site, TypeName};
use crate::steer::Choice;
use crate::util::WeakList;
use crate::util::sync::MutexGuard;

/// What most actors never need.
#[derive(Default)]
pub(crate) struct Rare {
    /// Notified of every change of status.
    changed: Option<Arc<Notify>>,
    pub(super) watchers: WeakList<dyn Watcher>,
    pub(crate) waits: Slab<Awaited>,
    /// Notified of the next wait that is listed.
    pub(super) next_wait: Option<Arc<Notify>>,
    /// The tasks of the shared handlers that have had to wait, by the numbers of their receipts.
    pub(super) handlers: FxHashMap<u64, Waker>,
    /// A concurrent actor's messages, while the console's clock runs.
    #[cfg(feature = "console")]
    pub(super) in_hand: Slab<super::pulse::InHand>,
    /// Each errand of this run holds a receiver.
    pub(super) errands: Option<watch::Sender<()>>,
    pub(crate) parent: Option<Arc<dyn Parent>>,
    /// How many runs its parent has begun after the first.
    pub(crate) restarts: u64,
    /// How many changes of status have been numbered.
    pub(super) turns: u64,
    pub(super) timers: Option<Arc<Timers>>,
    pub(super) usage: Usage,
    /// See [`Core::note_lost_mail`].
    pub(super) has_lost_mail: bool,
    /// Why a keyed actor's last start failed, until its mail has been told. A replay keeps it.
    pub(super) failed_start: Option<Complaint>,
    pub(super) term: Option<Arc<super::Term>>,
    pub(super) round: Option<super::checks::Round>,
    place_in_shutdown: ShutdownPlace,
}

/// When an actor is drained in a shutdown. Among equals the newest goes first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum ShutdownPlace {
    /// All these begin together, and have ended before any other begins.
    First,
    /// Most actors.
    #[default]
    InTurn,
    /// It passes its mail on to another actor, and drains in that one's turn, unless that is elsewhere.
    Front,
}

impl<Q: ?Sized> State<Q> {
    pub(super) fn rare(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }

    pub(super) fn changed(&mut self) -> OwnedNotified {
        self.rare().changed.get_or_insert_default().clone().notified_owned()
    }

    /// With the number of the last run that it began.
    pub(super) fn parent(&self) -> Option<(Arc<dyn Parent>, u64)> {
        self.rare.as_ref().and_then(|rare| Some((rare.parent.clone()?, self.runs())))
    }

    pub(super) fn runs(&self) -> u64 {
        u64::from(self.life.has_begun()) + self.rare.as_ref().map_or(0, |rare| rare.restarts)
    }

    pub(super) fn turns(&self) -> u64 {
        self.rare.as_ref().map_or(0, |rare| rare.turns)
    }
}

impl Life for Core {
    fn site(&self) -> &Site {
        &self.site
    }

    fn state(&self) -> Lifecycle {
        self.state.lock().life.clone()
    }

    fn is_closed(&self) -> bool {
        self.state.lock().life.is_closed()
    }

    fn changed(&self) -> OwnedNotified {
        self.state.lock().changed()
    }

    /// The one place where an actor is told to end.
    fn signal(&self, signal: Signal) {
        let word = signal.word();
        let turn = match self.site.system.script() {
            Some(script) => self.deliver_in_turn(script, signal),
            None => self.deliver(signal),
        };
        self.site.record(|| Event::Signal { to: self.site.id, signal: word, turn });
    }

    fn link(&self) {
        self.state.lock().life.apply(Input::Link);
    }

    #[cold]
    fn crash(&self, exit: Exit) -> Crash {
        let state = self.state.lock();
        let (id, name, queued) = (self.site.id, self.site.name.clone(), state.mailbox.queue.len());
        Crash { id, name, exit, message_type: self.in_hand(&state).map(|(_, name)| name()), queued }
    }

    fn refs(&self) -> &RefCounts {
        &self.refs
    }

    fn deserted(&self) {
        self.update(|_| ());
    }

    fn watch(&self, watcher: Weak<dyn Watcher>) {
        let is_draining = self.change(|state| {
            state.rare().watchers.push(watcher.clone());
            !state.life.is_open() && !state.life.is_closed()
        });
        watcher.upgrade().filter(|_| is_draining).into_iter().for_each(Watcher::draining);
    }

    fn unwatch(&self) {
        self.state.lock().rare.iter_mut().for_each(|rare| rare.watchers.note_gone());
    }

    fn actors(self: Arc<Self>) -> Vec<Arc<Core>> {
        vec![self]
    }
}

/// Implements these methods of [`Life`] by those of `self.core()`.
macro_rules! through_core {
    ($($method:ident($($argument:ident: $type:ty)?) $(-> $output:ty)?;)*) => {$(
        fn $method(&self, $($argument: $type)?) $(-> $output)? {
            self.core().$method($($argument)?)
        }
    )*};
}

pub(crate) use through_core;

/// A `Core` is not sized, so it is this that becomes a `dyn Life`.
impl<P: Protocol> Life for ActorCell<P> {
    through_core! {
        site() -> &Site; state() -> Lifecycle; is_closed() -> bool; changed() -> OwnedNotified;
        signal(signal: Signal); link(); crash(exit: Exit) -> Crash;
        refs() -> &RefCounts; deserted(); watch(watcher: Weak<dyn Watcher>); unwatch();
    }

    fn actors(self: Arc<Self>) -> Vec<Arc<Core>> {
        vec![self]
    }
}

impl Core {
    /// Changes the status, and tells everyone who waits on it.
    pub(super) fn change<R>(&self, change: impl FnOnce(&mut State<dyn Queue>) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state);
        if state.rare.is_some() || state.mailbox.bound.waiting() > 0 {
            Core::announce(state);
        }
        result
    }

    fn announce(mut state: MutexGuard<'_, State<dyn Queue>>) {
        let senders = (!state.life.is_open()).then(|| state.mailbox.bound.dismiss());
        let is_closed = state.life.is_closed();
        let changed = state.rare.as_mut().and_then(|rare| rare.changed.take());
        let watchers =
            state.rare.as_mut().filter(|_| is_closed).map(|rare| mem::take(&mut rare.watchers));
        drop(state);
        senders.into_iter().flatten().for_each(wake);
        watchers.into_iter().flat_map(WeakList::living).for_each(Watcher::stopped);
        if let Some(changed) = changed {
            let _ = catch_unwind(AssertUnwindSafe(|| changed.notify_waiters()));
        }
    }

    pub(crate) fn in_hand(&self, state: &State<dyn Queue>) -> Option<(Id, TypeName)> {
        state.handling.filter(|_| !self.is_waiting())
    }

    /// The type of the message that it received last.
    pub(crate) fn handling(&self) -> Option<TypeName> {
        self.state.lock().handling.map(|(_, name)| name)
    }

    #[cfg(feature = "checkpoint")]
    pub(crate) fn last_message(&self) -> Option<Id> {
        self.state.lock().handling.map(|(msg, _)| msg)
    }

    /// The type of the message that it is handling, unless it is in a hook. Of shared handlers this knows the last.
    pub(crate) fn at_work_on(&self) -> Option<&'static str> {
        let state = self.state.lock();
        let is_at_work = !self.is_waiting() || state.mailbox.running > 0;
        state
            .handling
            .filter(|_| is_at_work && state.life.phase() == Phase::Running)
            .map(|(_, name)| name())
    }

    /// Says when a shutdown drains it.
    pub fn set_place_in_shutdown(&self, place: ShutdownPlace) {
        self.state.lock().rare().place_in_shutdown = place;
    }

    pub(crate) fn place_in_shutdown(&self) -> ShutdownPlace {
        self.state.lock().rare.as_ref().map(|rare| rare.place_in_shutdown).unwrap_or_default()
    }

    /// What a request ends in when the actor drops it because the run is ending.
    #[cold]
    pub(crate) fn interruption(&self) -> Complaint {
        let state = self.state();
        let seen = if state.is_killed() { 2 } else { u64::from(state.is_closed()) };
        self.site.complaint(
            match self.site.system.observe_number(Choice::Interruption, None, seen) {
                0 => Cause::Interrupted,
                1 => Cause::Stopped,
                _ => Cause::Killed,
            },
        )
    }

    /// Whether any message waits for it, or is owed to it.
    pub(crate) fn has_mail(&self) -> bool {
        // Under the lock, since a message that is owed is posted before it stops being counted.
        let state = self.state.lock();
        !state.mailbox.is_empty() || self.refs.is_owed_mail()
    }

    /// Whether it has ended as a child that outstayed its grace, or could not be started for its mail.
    pub(crate) fn has_ended_badly(&self) -> bool {
        let State { life, rare, .. } = &*self.state.lock();
        let has_lost_mail = rare.as_ref().is_some_and(|rare| rare.has_lost_mail);
        life.phase() == Phase::Ended
            && (has_lost_mail || matches!(life.exit(), Some(Exit::Overdue)))
    }

    pub(crate) fn phase(&self) -> Phase {
        self.state.lock().life.phase()
    }

    /// Why the run is to end, if it is.
    pub(crate) fn exit(&self) -> Option<Exit> {
        self.state.lock().life.exit().cloned()
    }

    fn is_busy_in(&self, state: &State<dyn Queue>) -> bool {
        state.life.phase() != Phase::Running || state.mailbox.running > 0 || !self.is_waiting()
    }

    /// Whether any of its own code is under way.
    pub(crate) fn is_busy(&self) -> bool {
        self.is_busy_in(&self.state.lock())
    }

    /// Has all the actor's code that is waiting polled again, for a survey.
    pub(crate) fn wake_if_busy(&self) {
        if self.change(|state| self.is_busy_in(state)) {
            self.stir();
        }
    }

    /// Returns once no run is under way.
    pub(crate) async fn at_rest(&self) {
        reached(self, Choice::Rested, |state| {
            matches!(state.phase(), Phase::Resting | Phase::Ended)
        })
        .await;
    }
}
