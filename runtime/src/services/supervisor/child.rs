//! A supervised actor: its task, and its supervisor's record of it.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::future::ready;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use super::{Children, Notice, Place, Predecessor, Restart, Rules, Subtree, Supervisor};
use crate::activity::in_time;
use crate::actor::{
    Actor, ActorBuilder, Local, LocalActor, LocalBuilder, LocalHandlers, Runner, Spawnable,
};
use crate::address::Address;
use crate::complaint::BoxError;
use crate::life::{
    ActorCell, Core, Exit, KeepAlive, Life, POLL_INTERVAL, Phase, Signal, before_interruption,
    reached,
};
use crate::message::Site;
use crate::steer::{Choice, Expected};
use crate::util::impl_debug;

/// A child's grace, unless it is given another.
pub(crate) const GRACE: Duration = Duration::from_secs(5);
/// A nested supervisor's grace. Its own children's limits add up to one for its stop.
pub(super) const UNLIMITED: Duration = Duration::MAX;

/// How often a drain tries to start a child that has mail.
const START_TRIES: u8 = 10;

/// Marks the [`ActorBuilder`] of a supervisor's child.
pub struct Supervised<'a> {
    pub(super) supervisor: &'a Supervisor,
    restart: Restart,
    grace: Duration,
    pub(super) nested: Option<Nested>,
}

/// What a child that is itself a supervisor has.
pub(super) struct Nested {
    pub(super) subtree: Arc<Subtree>,
    /// Where its children are while it is down.
    pub(super) saved: Weak<Mutex<Children>>,
}

impl_debug!(Supervised<'_>,
    |it| { supervisor: it.supervisor, restart: it.restart, grace: it.grace });

impl<'a> Supervised<'a> {
    pub(super) fn new(supervisor: &'a Supervisor, grace: Duration) -> Self {
        Supervised { supervisor, restart: Restart::default(), grace, nested: None }
    }
}

impl<K: 'static> ActorBuilder<'_, K, Supervised<'_>> {
    /// When the child is restarted. The default is [`Restart::Permanent`].
    pub fn restart(mut self, restart: Restart) -> Self {
        self.supervision.restart = restart;
        self
    }

    /// How long the child may take when its supervisor stops it. The default is 5 seconds.
    ///
    /// After nine tenths of that it is interrupted, and its stop hook runs with [`Exit::Overdue`].
    /// At the end it is killed. If its run ends in any other way, its stop hook alone has this long,
    /// and is then dropped.
    pub fn grace(mut self, grace: Duration) -> Self {
        self.supervision.grace = grace;
        self
    }

    /// Adds the child, and returns its address. `state` is called for each run.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn spawn<A, How>(
        self,
        mut state: impl FnMut() -> A + Send + 'static,
    ) -> Address<A::Protocol>
    where
        A: Spawnable<How, K>,
        How: 'static,
    {
        self.spawn_with(move || ready(Ok::<_, Infallible>(state())))
    }

    /// Like `spawn`, for state that takes time to build, or may fail to. A failure is a crash.
    pub fn spawn_with<A, How, E, F>(
        self,
        state: impl FnMut() -> F + Send + 'static,
    ) -> Address<A::Protocol>
    where
        A: Spawnable<How, K>,
        How: 'static,
        E: Into<BoxError>,
        F: Future<Output = Result<A, E>> + Send,
    {
        Address::retained(self.spawn_cell(|_| (state, None)))
    }

    /// `parts` gives the factory, and what a parent does once it has had its last run and that is gone.
    pub(crate) fn spawn_cell<A, How: 'static, E: Into<BoxError>, F, S>(
        mut self,
        parts: impl FnOnce(&Arc<ActorCell<A::Protocol>>) -> (S, Option<BoxFuture<'static, ()>>),
    ) -> Arc<ActorCell<A::Protocol>>
    where
        A: Spawnable<How, K>,
        S: FnMut() -> F + Send + 'static,
        F: Future<Output = Result<A, E>> + Send,
    {
        (self.settings.has_parent, self.settings.grace) = (true, self.supervision.grace);
        self.launch(None, |runner, cell, Supervised { supervisor, restart, nested, .. }| {
            let (core, parent): (Arc<Core>, _) = (cell.clone(), &supervisor.cell);
            // Never given back: a child is not deserted.
            core.refs().retain(KeepAlive::Address);
            core.adopt(parent.clone());
            let (state, last) = parts(cell);
            let Place { is_late, predecessor, alive } =
                supervisor.subtree.add(parent.core(), &core);
            let subtree = nested.as_ref().map(|nested| nested.subtree.clone());
            supervisor
                .address
                .inbox()
                .post(Notice::Adopt(Box::new(Child::new(core, restart, is_late, nested))));
            let mut task =
                ChildTask { state: Some(state), predecessor, subtree, last, runner, _alive: alive };
            async move { task.live().await }
        })
    }
}

impl LocalBuilder<'_, Supervised<'_>> {
    /// Adds the child, and returns its address. `state` is called for each run, on the actor's thread.
    ///
    /// # Panics
    ///
    /// As [`System::spawn_on_thread`](crate::System::spawn_on_thread) or
    /// [`System::spawn_local`](crate::System::spawn_local) does.
    pub fn spawn<A: LocalActor, How: LocalHandlers>(
        self,
        mut state: impl FnMut() -> A + Send + 'static,
    ) -> Address<A::Protocol>
    where
        Local<A>: Spawnable<How, Protocol = A::Protocol>,
    {
        self.spawn_with(move || ready(Ok::<_, Infallible>(state())))
    }

    /// Like `spawn`, for state that takes time to build, or may fail to. A failure is a crash.
    pub fn spawn_with<A: LocalActor, How: LocalHandlers, E: Into<BoxError>, F>(
        self,
        state: impl FnMut() -> F + Send + 'static,
    ) -> Address<A::Protocol>
    where
        Local<A>: Spawnable<How, Protocol = A::Protocol>,
        F: Future<Output = Result<A, E>> + 'static,
    {
        let (builder, factory) = self.settle(state);
        builder.spawn_with(factory)
    }
}

/// The fields are dropped in this order, so an actor has not ended until its factory is gone.
struct ChildTask<A: Actor, S> {
    state: Option<S>,
    predecessor: Option<Predecessor>,
    /// Its own, if it is a supervisor.
    subtree: Option<Arc<Subtree>>,
    last: Option<BoxFuture<'static, ()>>,
    runner: Runner<A>,
    _alive: watch::Receiver<()>,
}

impl<A: Actor, E: Into<BoxError>, F: Future<Output = Result<A, E>>, S: FnMut() -> F>
    ChildTask<A, S>
{
    async fn live<How, K>(&mut self)
    where
        A: Spawnable<How, K>,
    {
        let ChildTask { state, predecessor, subtree, last, runner, .. } = self;
        subtree.as_deref().inspect(|subtree| subtree.origin.note_first_poll());
        while let (true, Some(state)) = (runner.next_run().await, &mut *state) {
            let (predecessor, own) = (predecessor.take(), runner.cx.cell.clone());
            let state = async move {
                if let Some(predecessor) = predecessor {
                    predecessor.tried(own.core()).await;
                }
                state().await.map_err(E::into)
            };
            runner.make(Box::pin(state)).await;
            Runner::run(&mut *runner).await;
            runner.rest();
        }
        if let Some(last) = last.take() {
            // A supervisor's factory has the records of its children.
            *state = None;
            last.await;
        }
    }
}

/// How often to look at so many children.
fn interval_among(children: usize) -> Duration {
    POLL_INTERVAL * (1 + children / 128).min(100) as u32
}

/// How long a start may hold up what does not depend on it.
pub(super) fn start_limit(child: &Core) -> Duration {
    match child.grace() {
        // Nothing below a nested supervisor limits its start.
        UNLIMITED => GRACE,
        grace => grace,
    }
}

/// A supervisor's record of a child. Dropping it ends the child for good.
pub(super) struct Child {
    pub(super) core: Arc<Core>,
    pub(super) restart: Restart,
    /// The number of its last run.
    pub(super) run: u64,
    pub(super) state: ChildState,
    pub(super) since: Instant,
    /// The wait before its last restart.
    pub(super) wait: Duration,
    /// If it is independent, when the restarts that count against its limit were.
    pub(super) restarts: VecDeque<Instant>,
    /// See [`Place::is_late`].
    pub(super) is_late: bool,
    nested: Option<Nested>,
    /// How often it has been restarted since its supervisor began to drain.
    revivals: usize,
    /// How often in a row the last of those has failed to start.
    failed_starts: u8,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ChildState {
    Ready,
    Up,
    BackingOff,
}

impl Child {
    fn new(core: Arc<Core>, restart: Restart, is_late: bool, nested: Option<Nested>) -> Child {
        let (state, since, wait) = (ChildState::Ready, Instant::now(), Duration::ZERO);
        Child {
            core,
            restart,
            run: 0,
            state,
            since,
            wait,
            restarts: VecDeque::new(),
            is_late,
            nested,
            revivals: 0,
            failed_starts: 0,
        }
    }

    /// Begins a run, unless the child has been stopped.
    pub(super) async fn go(&mut self) -> bool {
        let Some(run) = self.core.go().await else { return false };
        (self.run, self.state, self.since) = (run, ChildState::Up, self.core.site.system.now());
        true
    }

    /// Waits for the start of this run, within the child's grace.
    pub(super) async fn await_start(&self) {
        let past_start =
            reached(&*self.core, Choice::Started, |state| state.phase() != Phase::Starting);
        in_time(past_start, self.core.site.system.sleep(start_limit(&self.core))).await;
    }

    /// Whether its last run ended in a way that calls for another.
    pub(super) fn is_to_restart(&self) -> bool {
        let follows = self.restart.follows(&self.core.exit().unwrap_or(Exit::Shutdown));
        self.core.site.system.observe(Choice::Restart, Some(self.core.site.id), follows)
    }

    /// Whether there is mail for it, or for anyone below it.
    fn has_mail(&self) -> bool {
        let Some(Nested { subtree, saved }) = &self.nested else {
            return self.core.has_mail() || self.core.members().iter().any(|it| it.has_mail());
        };
        saved.upgrade().is_some_and(|saved| {
            let children = saved.lock();
            // One that it has not adopted yet may have some.
            children.adopted < subtree.added() || children.by_place.values().any(Child::has_mail)
        })
    }

    fn is_needed(&self) -> bool {
        let core = &self.core;
        let is_needed = core.phase() == Phase::Resting && !core.is_closed() && self.has_mail();
        core.site.system.observe_rare(Choice::Needed, Some(core.site.id), is_needed)
    }

    /// In a drain, for a child that is needed: begins a run, or ends it if it may not have one.
    async fn revive(&mut self, limit: usize) -> bool {
        let Site { id, system, .. } = &self.core.site;
        let has_failed = self.revivals > 0
            && system.observe_rare(
                Choice::FailedStart,
                Some(*id),
                self.core.state().is_restarting(),
            );
        self.failed_starts = if has_failed { self.failed_starts + 1 } else { 0 };
        self.revivals += usize::from(!has_failed);
        if self.failed_starts == START_TRIES {
            self.core.note_lost_mail();
        } else if self.revivals <= limit && self.is_to_restart() {
            return self.go().await;
        }
        self.core.signal(Signal::Close(Exit::Shutdown));
        false
    }

    /// Lets it finish its mail within its grace. It, and each `older` sibling that it may ask, is
    /// restarted up to `limit` times if it is down and has mail. The supervisor gets no notices
    /// any more, so it looks for that itself.
    pub(super) async fn drain(&mut self, older: &mut [&mut Child], rules: Rules) {
        let (limit, has_order) = (rules.restarts, rules.has_order());
        let core = self.core.clone();
        let system = &core.site.system;
        let (patience, deadline) =
            (system.sleep(before_interruption(core.grace())), system.sleep(core.grace()));
        core.signal(Signal::Drain { for_shutdown: true });
        // With many children, most end before it is worth looking at all the others.
        let interval = if has_order { interval_among(older.len()) } else { Duration::MAX };
        let finish = async {
            loop {
                while !in_time(core.at_rest(), system.sleep(interval)).await {
                    for sibling in &mut *older {
                        if sibling.is_needed() {
                            sibling.revive(limit).await;
                        }
                    }
                }
                if !self.is_needed() {
                    return;
                }
                if self.revivals > 0 {
                    system.sleep(POLL_INTERVAL).await;
                }
                if !self.revive(limit).await {
                    return;
                }
            }
        };
        if !in_time(finish, patience).await {
            if self.failed_starts > 1 {
                core.note_lost_mail();
            }
            core.signal(Signal::Interrupt(Exit::Overdue));
            self.kill_after(deadline).await;
        }
    }

    /// Waits for the end of the run, and brings that about after `deadline`.
    async fn kill_after(&self, deadline: impl Future) {
        if !in_time(self.core.at_rest(), deadline).await {
            self.core.signal(Signal::Kill);
            self.core.at_rest().await;
        }
    }

    /// Sends `signal`, and sees to it that the run ends within the child's grace. So many are stopped `at_once`.
    pub(super) async fn stop(&self, signal: Signal, at_once: usize) {
        let core = &self.core;
        let deadline = core.site.system.sleep(core.grace());
        core.signal(signal);
        // A child may be waiting for one that is down, which is not started until this ends.
        let is_stuck = core.poll_until(interval_among(at_once), || core.awaits_a_resting_actor());
        let interruption = core.interrupt_when(is_stuck);
        let trouble = async {
            interruption.await;
            deadline.await;
        };
        self.kill_after(trouble).await;
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let site = &self.core.site;
        let recorded = site
            .system
            .peek()
            .map(|next| matches!(next, Expected::Signal { to, .. } if to == site.id));
        if recorded.unwrap_or_else(|| !self.core.is_closed()) {
            self.core.signal(Signal::Close(Exit::Shutdown));
        }
    }
}
