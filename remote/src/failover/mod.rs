//! A name that several nodes offer, and one at a time serves.
//!
//! A singleton is a name with one shard. Each node's `elector` keeps its entry in the name's `table`, which is in the
//! `store`, and so wins and gives up shards. For each that it wins, a `tenure` starts what is offered and exports that.
//! Its `standby` meanwhile tells callers to wait. No request touches any of this.

mod elector;
mod rests;
mod standby;
mod store;
mod table;
mod tenure;

use std::borrow::Cow;
use std::fmt;
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::plumbing::{AddressExt, FamilyExt, Life, ShutdownPlace};
use frontdesk_runtime::{Actor, Address, Context, Exit, Family, Handle, Task};
use frontdesk_serializer::Serializer;
use frontdesk_serializer::policy::Policy;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::{mpsc, oneshot};

use self::elector::Elector;
use self::standby::{Sign, Standby};
use self::store::Store;
use self::table::Form;
pub use self::tenure::Tenure;
use crate::backlog::Backlog;
use crate::contents::Json;
use crate::family::encode_key;
use crate::node::{check_duration, checked};
use crate::proxy::Nothing;
use crate::subject::{Route, hash_of_key};
use crate::wire::Wire;
use crate::{Error, Fence, Node, Portable, export, lessor, portable, shard_of};

#[derive(Clone, Copy, Debug)]
struct Rules {
    form: Form,
    term: Duration,
    grace: Duration,
    /// The term of a serializer's leases, or else 0.
    lease: Duration,
}

impl Rules {
    /// For how long callers wait for an owner.
    fn owner_wait(&self) -> Duration {
        2 * self.term + self.lease + self.grace
    }
}

/// What all the tenures of an offer share.
struct Post {
    node: Node,
    name: String,
    route: Route,
    rules: Rules,
    stand_in: Arc<dyn Life>,
}

/// What is offered, once it has been made.
struct Service {
    /// That of its actor or its family.
    life: Option<Arc<dyn Life>>,
    /// Takes its requests.
    work: Box<dyn FnOnce(Backlog) -> BoxFuture<'static, ()> + Send>,
}

impl Service {
    fn new<F: Future<Output = ()> + Send + 'static>(
        life: Option<Arc<dyn Life>>,
        work: impl FnOnce(Backlog) -> F + Send + 'static,
    ) -> Service {
        Service { life, work: Box::new(|backlog| work(backlog).boxed()) }
    }
}

type Start = Arc<dyn Fn(&Tenure) -> Service + Send + Sync>;

/// Stands for an offer in its system, and is the first that a shutdown ends. So what it serves is handed over while
/// the actors that that relies on are still there.
struct StandIn {
    /// Dropping this tells the elector to leave.
    leave: Option<oneshot::Sender<()>>,
    /// It is closed once the actors of all tenures have ended.
    ended: oneshot::Receiver<()>,
}

impl Actor for StandIn {
    type Protocol = Nothing;

    async fn stop(&mut self, _: &Exit, cx: &mut Context<Self>) {
        self.leave = None;
        cx.system().input("left", (&mut self.ended).map(drop)).await;
    }
}

impl Handle<Nothing> for StandIn {
    async fn handle(&mut self, nothing: Nothing, _: &mut Context<Self>) {
        match nothing {}
    }
}

/// The settings of an [`Offer`]. See [`Node::offer`].
#[derive(Clone, Debug)]
#[must_use = "nothing is offered until `actor`, `serializer` or `family` is awaited"]
pub struct OfferBuilder<'a> {
    node: &'a Node,
    name: &'a str,
    rules: Rules,
    replicas: Option<u8>,
}

/// A node's readiness to serve a name. Dropping this ends nothing.
pub struct Offer {
    stand_in: Address<Nothing>,
    task: Task<()>,
}

impl Node {
    /// Begins to offer something under `name`, as other nodes do too. One of them serves it, and when that dies, is cut
    /// off or leaves, another takes over. Callers look it up as they would an export.
    ///
    /// It needs JetStream, on NATS 2.11 or later. `docs/failover.md` says what is promised.
    ///
    /// # Examples
    ///
    /// ```no_run
    /// # use frontdesk_remote as remote;
    /// use frontdesk::{Actor, BoxError, Context, Handle, Message, System};
    /// use remote::{Fence, Node};
    ///
    /// #[derive(serde::Serialize, serde::Deserialize)]
    /// struct Next;
    /// impl Message for Next { type Reply = (Fence, u64); }
    ///
    /// struct Tickets(Fence, u64);
    /// impl Actor for Tickets { type Protocol = Next; }
    ///
    /// impl Handle<Next> for Tickets {
    ///     async fn handle(&mut self, _: Next, _: &mut Context<Self>) -> (Fence, u64) {
    ///         self.1 += 1;
    ///         (self.0, self.1)
    ///     }
    /// }
    ///
    /// async fn on_each_node(system: System, node: &Node) -> Result<(), BoxError> {
    ///     node.offer("tickets").actor(move |tenure| system.spawn("tickets", Tickets(tenure.fence(), 0))).await?;
    ///     println!("{:?}", node.lookup::<Next>("tickets")?.ask(Next).await?);
    ///     Ok(())
    /// }
    /// ```
    pub fn offer<'a>(&'a self, name: &'a str) -> OfferBuilder<'a> {
        let (term, grace) = (Duration::from_secs(15), Duration::from_secs(10));
        let rules = Rules { form: Form::Actor, term, grace, lease: Duration::ZERO };
        OfferBuilder { node: self, name, rules, replicas: None }
    }
}

impl OfferBuilder<'_> {
    /// For how long an owner goes on without word from the store, and so about how long a takeover takes. The default of
    /// 15 seconds outlasts an election among the NATS servers.
    ///
    /// # Panics
    ///
    /// Unless it is between 10 ms and an hour.
    #[track_caller]
    pub fn term(mut self, term: Duration) -> Self {
        check_duration("term", term);
        self.rules.term = term;
        self
    }

    /// How long an actor or a shard has to finish its mail and stop, in a hand-over: 10 seconds by default. It is then
    /// interrupted with [`Exit::Overdue`], and after as long again killed.
    ///
    /// # Panics
    ///
    /// Unless it is between 10 ms and an hour.
    #[track_caller]
    pub fn grace(mut self, grace: Duration) -> Self {
        check_duration("grace", grace);
        self.rules.grace = grace;
        self
    }

    /// How many servers keep the store's bucket, if this node is the one to make it. By default that is three in a
    /// cluster, and otherwise one.
    pub fn replicas(self, count: u8) -> Self {
        OfferBuilder { replicas: Some(count), ..self }
    }

    /// Offers an actor. `start` spawns it each time this node takes over, and should leave loading its state to the
    /// actor's start hook. If the actor ends, the name goes to whichever node is ready.
    ///
    /// Any other actor or supervisor that `start` spawns belongs to the tenure too, and ends with it.
    ///
    /// # Errors
    ///
    /// If the name is not allowed, is exported, or is offered in another form; if a permission is missing; or if the
    /// store cannot be used, or has not answered for 12 seconds.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, nothing is offered.
    pub async fn actor<P: Portable>(
        self,
        start: impl Fn(&Tenure) -> Address<P> + Send + Sync + 'static,
    ) -> Result<Offer, Error> {
        let start = move |tenure: &Tenure| {
            let address = start(tenure);
            let life = address.inbox().clone().into_life();
            Service::new(Some(life), |backlog| {
                export::serve(backlog, address, |it, _| Ok(Cow::Borrowed(it)))
            })
        };
        self.open(portable::check::<P>(), Arc::new(start)).await
    }

    /// Offers a serializer, whose remote passes are [leases](Node::export_serializer) of `lease`. `make` gives a new one
    /// each time this node takes over, once the last owner's leases have been given back or must have ended. It is closed
    /// when the tenure ends, and those who waited ask the next.
    ///
    /// # Errors
    ///
    /// Those of [`actor`](Self::actor).
    ///
    /// # Panics
    ///
    /// Unless `lease` is between 10 ms and an hour.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, nothing is offered.
    pub async fn serializer<P: Policy<Request: DeserializeOwned>>(
        mut self,
        lease: Duration,
        make: impl Fn(&Tenure) -> Arc<Serializer<(), P>> + Send + Sync + 'static,
    ) -> Result<Offer, Error> {
        check_duration("lease's term", lease);
        (self.rules.form, self.rules.lease) = (Form::Serializer, lease);
        let start = move |tenure: &Tenure| {
            let serializer = make(tenure);
            Service::new(None, move |backlog| {
                lessor::serve(backlog, serializer.clone(), lease).map(move |()| serializer.close())
            })
        };
        self.open(Ok(()), Arc::new(start)).await
    }

    /// Offers a family of keyed actors, whose keys are spread over so many shards. Each shard is owned as a singleton
    /// is, and the nodes share them evenly. `start` spawns a family for each shard that comes to this node.
    ///
    /// Callers use [`Node::lookup_family`]. Keys that are equal must have the same JSON.
    ///
    /// # Errors
    ///
    /// Those of [`actor`](Self::actor), or unless there are 1 to 4,096 shards.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, nothing is offered.
    pub async fn family<K, P: Portable>(
        mut self,
        shards: u32,
        start: impl Fn(&Tenure) -> Family<K, P> + Send + Sync + 'static,
    ) -> Result<Offer, Error>
    where
        K: Serialize + DeserializeOwned + Clone + Eq + Hash + Send + Sync + 'static,
    {
        self.rules.form = Form::Family(shards);
        let start = move |tenure: &Tenure| {
            let (family, shard) = (start(tenure), tenure.shard());
            Service::new(Some(family.life()), move |backlog| {
                export::serve(backlog, family, move |family, json: &mut Json| {
                    let key: K = json.take_line()?.decode()?;
                    // Otherwise a key could have an actor in each of two shards.
                    match shard_of(hash_of_key(&encode_key(&key)?), shards) == shard {
                        true => Ok(Cow::Owned(family.key(key))),
                        false => {
                            Err("its key has other JSON here, which is of another shard".into())
                        }
                    }
                })
            })
        };
        self.open(portable::check::<P>(), Arc::new(start)).await
    }

    async fn open(self, check: Result<(), Error>, start: Start) -> Result<Offer, Error> {
        let OfferBuilder { node, name, rules, replicas } = self;
        let shards = if let Form::Family(shards) = rules.form { Some(shards) } else { None };
        let route = checked(node.system(), check.and_then(|()| node.route(name, shards))).await?;
        let ((titler, mut titles), (leave, left)) =
            (mpsc::unbounded_channel(), oneshot::channel::<()>());
        let (is_serving, ended) = oneshot::channel();
        // A serializer's leases may take long, and rely on no actor.
        let is_serving = (rules.form != Form::Serializer).then_some(is_serving);
        let join = |wire: Arc<Wire>| async {
            standby::check_permissions(&wire, &route).await?;
            if standby::look(&wire, &route).await == Sign::Exported {
                return Err(Error::Taken(name.into()));
            }
            let timeout = (rules.term / 2).min(Duration::from_secs(1)).max(rules.term / 15);
            let store = Store::new(wire.clone(), (node.namespace(), name), replicas, timeout);
            let elector = Elector::join(wire.clone(), store, route.clone(), rules).await?;
            let standby = Standby::start(wire, &route, rules.owner_wait()).await?;
            tokio::spawn(elector.run(standby, titler, left.map(drop), is_serving));
            Ok(())
        };
        node.outside::<Result<(), Error>, _>("offer", join).await?;

        let system = node.system();
        let stand_in =
            system.spawn(format!("{name} (offer)"), StandIn { leave: Some(leave), ended });
        let life = stand_in.inbox().clone().into_life();
        life.clone().actors().iter().for_each(|it| it.set_place_in_shutdown(ShutdownPlace::First));
        let post =
            Arc::new(Post { node: node.clone(), name: name.into(), route, rules, stand_in: life });
        let own = stand_in.clone();
        let task = system.spawn_task(async move {
            loop {
                let mut title = None;
                let won = post.node.outside("tenure", |_| async {
                    let title = title.insert(titles.recv().await?);
                    Some((title.ending.shard, Fence(title.gate.office.as_ref()?.fence)))
                });
                let Some(won) = won.await else { return own.stop() };
                post.node.system().spawn_task(tenure::serve(
                    post.clone(),
                    start.clone(),
                    won,
                    title,
                ));
            }
        });
        Ok(Offer { stand_in, task })
    }
}

impl Offer {
    /// Hands over whatever this node serves, without waiting for the term, and stands by no more. A
    /// [shutdown](frontdesk_runtime::System::shutdown) does the same before it ends any other actor, and [`Node::close`] waits for it.
    ///
    /// Actors finish their mail and stop first, and a serializer waits for its leases.
    ///
    /// # Cancel safety
    ///
    /// Once it has been polled, the offer ends.
    pub async fn close(self) {
        self.stand_in.stop();
        let _ = self.task.await;
    }
}

impl fmt::Debug for Offer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Offer").field(&self.stand_in.name()).finish()
    }
}
