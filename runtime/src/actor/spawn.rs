//! Starting actors.

use std::marker::PhantomData;
use std::sync::Arc;

use frontdesk_trace::Name;

use super::{Actor, ActorTask, Concurrent, Home, Ordinary, Runner, Serves};
use crate::System;
use crate::address::Address;
use crate::complaint::BoxError;
use crate::life::{ActorCell, Settings};
use crate::message::Site;

/// An actor that has a handler for each message of its protocol. Every such actor implements this,
/// which is needed only as a bound:
///
/// ```
/// use frontdesk::{Address, Spawnable, System};
///
/// fn small<A: Spawnable<How>, How: 'static>(system: &System, actor: A) -> Address<A::Protocol> {
///     system.actor("small").capacity(8).spawn(actor)
/// }
/// ```
///
/// `K` is [`Ordinary`], or [`Concurrent`] to allow shared handlers. The compiler infers `How` from
/// the handlers. If it says that it cannot, the actor has two handlers for one message.
///
/// What is not an [`Actor`] cannot be spawned:
///
/// ```compile_fail,E0277
/// # let system = frontdesk::System::new("shop");
/// system.spawn("number", 5_u8);
/// system.spawn_concurrent("number", 5_u8);
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be spawned in this way",
    note = "it must be an `Actor`, and for `spawn_concurrent` also `Sync`"
)]
pub trait Spawnable<How, K = Ordinary>: Actor + Serves<How, K> {}

impl<A: Serves<How, K>, How, K> Spawnable<How, K> for A {}

impl System {
    /// Starts an actor that handles one message at a time, and returns its address.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn spawn<A, How>(&self, name: impl Into<Name>, actor: A) -> Address<A::Protocol>
    where
        A: Spawnable<How>,
        How: 'static,
    {
        self.actor(name).spawn(actor)
    }

    /// Starts an actor whose `&self` handlers overlap. See [`ActorBuilder::concurrent`].
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn spawn_concurrent<A, How>(&self, name: impl Into<Name>, actor: A) -> Address<A::Protocol>
    where
        A: Spawnable<How, Concurrent>,
        How: 'static,
    {
        self.actor(name).concurrent().spawn(actor)
    }

    /// Begins an actor with settings other than the defaults.
    pub fn actor(&self, name: impl Into<Name>) -> ActorBuilder<'_> {
        ActorBuilder::new(self, name.into(), Unsupervised)
    }
}

/// The settings of an actor that is yet to start. See [`System::actor`], and for one that is
/// supervised [`Supervisor::child`](crate::Supervisor::child).
#[derive(Debug)]
#[must_use = "nothing starts until `spawn` is called"]
pub struct ActorBuilder<'a, K = Ordinary, S = Unsupervised> {
    pub(crate) system: &'a System,
    pub(crate) name: Name,
    pub(crate) settings: Settings,
    pub(crate) supervision: S,
    /// Where a [local](super::LocalActor) one runs.
    pub(super) home: Option<Home>,
    kind: PhantomData<K>,
}

/// Marks the [`ActorBuilder`] of an actor without a supervisor.
#[derive(Debug)]
#[non_exhaustive]
pub struct Unsupervised;

impl<'a, S> ActorBuilder<'a, Ordinary, S> {
    /// Lets the actor's `&self` handlers overlap, on all the runtime's threads.
    ///
    /// Messages are received in order, and then shared handlers race. A message with a `&mut self`
    /// handler waits for those before it, and holds up those behind it. For any other order, encase
    /// the actor in a serializer.
    pub fn concurrent(self) -> ActorBuilder<'a, Concurrent, S> {
        self.of_kind()
    }

    pub(crate) fn of_kind<K>(self) -> ActorBuilder<'a, K, S> {
        let ActorBuilder { system, name, settings, supervision, .. } = self;
        ActorBuilder { system, name, settings, supervision, home: None, kind: PhantomData }
    }
}

impl<'a, K, S> ActorBuilder<'a, K, S> {
    pub(crate) fn new(system: &'a System, name: Name, supervision: S) -> Self {
        let settings = Settings { capacity: 1024, ..Settings::default() };
        ActorBuilder { system, name, settings, supervision, home: None, kind: PhantomData }
    }

    /// How many messages the mailbox holds before senders wait. The default is 1,024. Memory is
    /// taken only as it fills, and given back when it is idle. For a concurrent actor, running
    /// handlers count too.
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn capacity(mut self, capacity: usize) -> Self {
        assert!(capacity > 0, "a mailbox needs room for at least one message");
        self.settings.capacity = capacity;
        self
    }

    /// Takes the bound off the mailbox, so that senders never wait and nothing slows them down.
    pub fn unbounded(self) -> Self {
        self.capacity(usize::MAX)
    }

    /// Orders the mailbox by [`Message::priority`](crate::Message::priority): the lowest number
    /// first, and equal ones in order of arrival. Senders still wait for room in their own order.
    pub fn prioritized(mut self) -> Self {
        self.settings.prioritized = true;
        self
    }

    /// Runs the actor's handlers and hooks on tokio's blocking threads, so that they may block.
    ///
    /// An idle actor holds no thread. A busy one gives its thread back after 10 ms: at its next
    /// message, or once a handler has awaited 128 of this crate's operations. Code that blocks cannot be
    /// interrupted, so a kill takes effect when it returns or awaits. With
    /// [`concurrent`](Self::concurrent), shared handlers block side by side, and
    /// [`capacity`](Self::capacity) limits how many.
    pub fn blocking(mut self) -> Self {
        self.settings.blocking = true;
        self
    }

    /// Ends the actor's run with [`Exit::Failed`](crate::Exit::Failed) when nobody hears of a
    /// [failure](crate::Message::failure). By default that is only reported.
    pub fn fail_on_unheard(mut self) -> Self {
        self.settings.fails_on_unheard = true;
        self
    }

    /// Reports the mailbox's depth, the messages handled, their times in the mailbox and in the handler, restarts and
    /// dead letters to the `metrics` crate, with the actor's name as a label. Install the recorder first.
    ///
    /// Actors with one name add up, and so do those of a [family](Self::keyed), under its name.
    #[cfg(feature = "metrics")]
    pub fn metered(mut self) -> Self {
        self.settings.is_metered = true;
        self
    }

    /// Makes the cell, with one address counted, and starts the task that `live` makes of its runner.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn launch<A, How, F>(
        self,
        actor: Option<A>,
        live: impl FnOnce(Runner<A>, &Arc<ActorCell<A::Protocol>>, S) -> F,
    ) -> Arc<ActorCell<A::Protocol>>
    where
        A: Serves<How, K>,
        F: Future<Output = ()> + Send + 'static,
    {
        let site = Site::new(self.name, A::KIND, self.system.clone());
        #[cfg(feature = "metrics")]
        let site = {
            let meter = self.settings.is_metered.then(|| crate::meter::Meter::new(&site.name));
            site.metered(meter)
        };
        let (is_parent, is_users) = (A::IS_PARENT, A::IS_USERS);
        let cell =
            Arc::new(ActorCell::new(site, Settings { is_parent, is_users, ..self.settings }));
        crate::life::spawned::note(|| cell.clone());

        let runner = live(Runner::new(cell.clone(), actor), &cell, self.supervision);
        if A::IS_LOCAL
            && let Some(home) = self.home
        {
            home.start(
                self.system,
                Box::pin(ActorTask::new(cell.core(), cell.clone(), cell.site.id, runner)),
            );
        } else {
            ActorTask::start(cell.core(), cell.clone(), cell.site.id, runner);
        }
        cell
    }
}

impl<K: 'static> ActorBuilder<'_, K> {
    /// Ends the actor when a handler panics, for state that a panic may leave half changed.
    pub fn stop_on_panic(mut self) -> Self {
        self.settings.stop_on_panic = true;
        self
    }

    /// Starts the actor, and returns its address.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn spawn<A, How>(self, actor: A) -> Address<A::Protocol>
    where
        A: Spawnable<How, K>,
        How: 'static,
    {
        Address::retained(self.launch(Some(actor), |runner, _, _| Runner::<A>::run(runner)))
    }

    /// Like [`spawn`](Self::spawn), for state that takes time to build, or may fail to.
    ///
    /// The actor's task awaits `state`, and treats its error as that of [`Actor::start`].
    pub fn spawn_with<A, How, E>(
        self,
        state: impl Future<Output = Result<A, E>> + Send + 'static,
    ) -> Address<A::Protocol>
    where
        A: Spawnable<How, K>,
        How: 'static,
        E: Into<BoxError>,
    {
        // Boxed, so that the task does not keep its size for life.
        let state = Box::pin(async move { state.await.map_err(E::into) });
        Address::retained(self.launch(None, |mut runner, _, _| async move {
            runner.make(state).await;
            Runner::<A>::run(&mut runner).await;
        }))
    }
}
