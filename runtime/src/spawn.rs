//! Starting actors.

use std::sync::Arc;

use frontdesk_trace::{Kind, Name};
use tokio::sync::RwLock;

use crate::actor_task::ActorTask;
use crate::concurrent::{self, ServeConcurrent};
use crate::inbox::Site;
use crate::mailbox::Mailbox;
use crate::receiver::{self, BodyOf, Receiver};
use crate::serve::Serve;
use crate::{Actor, Address, Protocol, System};

const DEFAULT_CAPACITY: usize = 1024;

/// An actor that has a [`Handle`](crate::Handle) or [`Receive`](crate::Receive) for each message
/// of its protocol. Every such actor implements this, which is needed only as a bound:
///
/// ```
/// use frontdesk::{Address, Spawnable, System};
///
/// fn small<A: Spawnable<How>, How: 'static>(system: &System, actor: A) -> Address<A::Protocol> {
///     system.actor("small").capacity(8).spawn(actor)
/// }
/// ```
///
/// The compiler infers `How` from the handlers. If it says that it cannot, the actor has two
/// handlers for one message.
pub trait Spawnable<How>: Actor + Serve<BodyOf<Self>, How> {}

impl<A: Serve<BodyOf<A>, How>, How> Spawnable<How> for A {}

/// Like [`Spawnable`], for an actor whose handlers may also be shared ones.
pub trait SpawnableConcurrent<How>: Actor + ServeConcurrent<BodyOf<Self>, How> {}

impl<A: ServeConcurrent<BodyOf<A>, How>, How> SpawnableConcurrent<How> for A {}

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

    /// Starts an actor whose `&self` handlers overlap, on all the runtime's threads.
    ///
    /// Messages are received in order, and then shared handlers race. A message with a `&mut self`
    /// handler waits for those before it, and holds up those behind it. For any other order, encase
    /// the actor in a serializer.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn spawn_concurrent<A, How>(&self, name: impl Into<Name>, actor: A) -> Address<A::Protocol>
    where
        A: SpawnableConcurrent<How>,
        How: 'static,
    {
        self.actor(name).spawn_concurrent(actor)
    }

    /// Begins an actor with settings other than the defaults.
    pub fn actor(&self, name: impl Into<Name>) -> ActorBuilder<'_> {
        let name = name.into();
        ActorBuilder { system: self, name, capacity: DEFAULT_CAPACITY, stop_on_panic: false }
    }
}

/// The settings of an actor that is yet to start. See [`System::actor`].
#[derive(Debug)]
#[must_use = "nothing starts until `spawn` or `spawn_concurrent` is called"]
pub struct ActorBuilder<'a> {
    system: &'a System,
    name: Name,
    capacity: usize,
    stop_on_panic: bool,
}

impl ActorBuilder<'_> {
    /// How many messages the mailbox holds before senders wait. The default is 1,024, and memory
    /// is taken only as it fills. For a concurrent actor, running handlers count too.
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn capacity(mut self, capacity: usize) -> Self {
        assert!(capacity > 0, "a mailbox needs room for at least one message");
        self.capacity = capacity;
        self
    }

    /// Stops the actor when a handler panics, for state that a panic may leave half changed.
    pub fn stop_on_panic(mut self) -> Self {
        self.stop_on_panic = true;
        self
    }

    /// See [`System::spawn`].
    pub fn spawn<A, How>(self, actor: A) -> Address<A::Protocol>
    where
        A: Spawnable<How>,
        How: 'static,
    {
        self.start(Kind::Actor, actor, receiver::run)
    }

    /// See [`System::spawn_concurrent`].
    pub fn spawn_concurrent<A, How>(self, actor: A) -> Address<A::Protocol>
    where
        A: SpawnableConcurrent<How>,
        How: 'static,
    {
        let state = (Arc::new(RwLock::new(Some(actor))), None);
        self.start(Kind::ConcurrentActor, state, concurrent::run)
    }

    fn start<P: Protocol, S, F: Future<Output = ()> + Send + 'static>(
        self,
        kind: Kind,
        state: S,
        life: impl FnOnce(Receiver<P, S>) -> F,
    ) -> Address<P> {
        let site = Site::new(self.name, kind, self.system.clone());

        let mailbox = Arc::new(Mailbox::new(site, self.capacity, self.stop_on_panic));
        let address = Address::new(mailbox.clone());
        ActorTask::start(
            &mailbox.site,
            mailbox.site.id,
            life(Receiver::new(mailbox.clone(), state)),
        );
        address
    }
}
