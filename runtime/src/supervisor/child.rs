//! A supervised actor: its task, and its supervisor's record of it.

use std::convert::Infallible;
use std::future::ready;
use std::iter::successors;
use std::sync::{Arc, Weak};
use std::time::Duration;

use frontdesk_trace::log::EventKind as Is;
use futures_util::future::OptionFuture;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::notice::{Notice, Parent};
use super::{Restart, Supervisor};
use crate::inbox::Inbox;
use crate::life::Life;
use crate::mailbox::{Claim, Core, Mailbox, Signal};
use crate::shutdown::in_time;
use crate::steer::Matter;
use crate::{Actor, ActorBuilder, Address, BoxError, Exit, Spawnable};

/// A child's grace, unless it is given another.
pub(super) const GRACE: Duration = Duration::from_secs(5);
/// A nested supervisor's grace. Its own children's limits add up to one for its stop.
pub(super) const UNLIMITED: Duration = Duration::MAX;

/// Marks the [`ActorBuilder`] of a supervisor's child.
#[derive(Debug)]
pub struct Supervised<'a> {
    pub(super) supervisor: &'a Supervisor,
    restart: Restart,
    grace: Duration,
}

impl<'a> Supervised<'a> {
    pub(super) fn new(supervisor: &'a Supervisor, grace: Duration) -> Self {
        Supervised { supervisor, restart: Restart::default(), grace }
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
    /// At the end it is killed.
    pub fn grace(mut self, grace: Duration) -> Self {
        self.supervision.grace = grace;
        self
    }

    /// Adds the child, and returns its address. `state` is called for each run.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn spawn<A, OneHandlerEach>(
        self,
        mut state: impl FnMut() -> A + Send + 'static,
    ) -> Address<A::Protocol>
    where
        A: Spawnable<OneHandlerEach, K>,
        OneHandlerEach: 'static,
    {
        self.spawn_with(move || ready(Ok::<_, Infallible>(state())))
    }

    /// Like `spawn`, for state that takes time to build, or may fail to. A failure is a crash.
    pub fn spawn_with<A, OneHandlerEach, E, F>(
        mut self,
        state: impl FnMut() -> F + Send + 'static,
    ) -> Address<A::Protocol>
    where
        A: Spawnable<OneHandlerEach, K>,
        OneHandlerEach: 'static,
        E: Into<BoxError>,
        F: Future<Output = Result<A, E>> + Send,
    {
        self.settings.supervised = true;
        self.launch(None, |life, mailbox, Supervised { supervisor, restart, grace }| {
            let (core, parent) = (mailbox.clone().into_core(), supervisor.address.inbox());
            // Never given back: a child is not deserted.
            core.claim(Claim::Address);
            core.adopt(Parent(parent.clone()), grace);
            let elder = supervisor.lineage.add(&core);
            parent.post(Notice::Adopt(Box::new(Child::new(core, restart))));
            let mut lives = Lives { state, elder: Some(elder), life };
            async move { lives.live().await }
        })
    }
}

/// The fields are dropped in this order, so an actor has not ended until its factory is gone.
struct Lives<A: Actor, S> {
    state: S,
    /// Who has to have tried its start before this one's first.
    elder: Option<Weak<Core>>,
    life: Life<A>,
}

impl<A: Actor, E: Into<BoxError>, F: Future<Output = Result<A, E>>, S: FnMut() -> F> Lives<A, S> {
    async fn live<OneHandlerEach, K>(&mut self)
    where
        A: Spawnable<OneHandlerEach, K>,
    {
        let Lives { state, elder, life } = self;

        while life.next_run().await {
            let (elder, state, own) = (elder.take(), &mut *state, life.cx.mailbox.clone());
            let state = async move {
                if let Some(elder) = elder.map(|elder| elder.upgrade()) {
                    let tried = OptionFuture::from(elder.as_deref().map(Core::tried));
                    own.site.system.heed(Matter::Started, own.site.id, tried).await;
                }
                state().await.map_err(E::into)
            };
            life.make(Box::pin(state)).await;
            Life::run(&mut *life).await;
            life.rest();
        }
    }
}

/// The actor that was last added below each supervisor, at any depth.
///
/// A nested supervisor has started once the children that it knows of have, but a program may add
/// more to it just after. This is how its next sibling still waits for those.
pub(super) struct Lineage {
    newest: Mutex<Weak<Core>>,
    parent: Option<Arc<Lineage>>,
}

impl Lineage {
    pub(super) fn new(parent: Option<Arc<Lineage>>) -> Arc<Lineage> {
        Arc::new(Lineage { newest: Mutex::new(Weak::<Mailbox<Notice>>::new()), parent })
    }

    fn add(&self, child: &Arc<Core>) -> Weak<Core> {
        let replace =
            |at: &Lineage| std::mem::replace(&mut *at.newest.lock(), Arc::downgrade(child));
        successors(self.parent.as_deref(), |at| at.parent.as_deref())
            .for_each(|at| drop(replace(at)));
        replace(self)
    }
}

/// A supervisor's record of a child. Dropping it ends the child for good.
pub(super) struct Child {
    pub(super) core: Arc<Core>,
    pub(super) restart: Restart,
    /// The number of its last run.
    pub(super) run: u64,
    pub(super) standing: Standing,
    pub(super) since: Instant,
    /// The wait before its last restart.
    pub(super) wait: Duration,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Standing {
    Ready,
    Up,
    BackingOff,
}

impl Child {
    fn new(core: Arc<Core>, restart: Restart) -> Child {
        let (standing, since, wait) = (Standing::Ready, Instant::now(), Duration::ZERO);
        Child { core, restart, run: 0, standing, since, wait }
    }

    /// Begins a run, unless the child has been stopped.
    pub(super) async fn go(&mut self) -> bool {
        let Some(run) = self.core.go().await else { return false };
        (self.run, self.standing, self.since) = (run, Standing::Up, self.core.site.system.now());
        true
    }

    /// Waits for the start of this run, within the child's grace.
    pub(super) async fn await_start(&self) {
        // Nothing below a nested supervisor limits its start.
        let limit = match self.core.grace() {
            UNLIMITED => GRACE,
            grace => grace,
        };
        in_time(self.core.past_start(), self.core.site.system.sleep(limit)).await;
    }

    /// Sends `signal`, and sees to it that the run ends within the child's grace.
    pub(super) async fn stop(&self, signal: Signal) {
        let core = &self.core;
        let deadline = core.site.system.sleep(core.grace());
        core.signal(signal);
        // A child may be waiting for one that is down, which is not started until this ends.
        let interruption = core.interrupt_when(core.glance_until(|| core.awaits_a_resting_actor()));
        let trouble = async {
            interruption.await;
            deadline.await;
        };
        if !in_time(core.at_rest(), trouble).await {
            core.signal(Signal::Kill);
            core.at_rest().await;
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let site = &self.core.site;
        let recorded = site.system.foresee().map(|cue| cue.is(Is::Signal, "to", site.id));
        if recorded.unwrap_or_else(|| !self.core.is_closed()) {
            self.core.signal(Signal::Close(Exit::Shutdown));
        }
    }
}
