//! A system's place on the network.

use std::fmt::{self, Display};
use std::future::{pending, poll_fn};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use async_nats::Client;
use frontdesk_runtime::plumbing::{Activity, Minted, SystemExt, take_recorded_turn};
use frontdesk_runtime::{Address, System};
use frontdesk_trace::Name;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::contents::Private;
use crate::front::{self, Keying};
use crate::proxy::Proxy;
use crate::subject::{self, Route};
use crate::wire::Wire;
use crate::{Error, Portable, portable};

/// A [`System`] with a NATS connection. A clone is the same node.
///
/// Make it under [`System::run`], and [`close`](Self::close) it after the system's shutdown. It is
/// also closed once it and all that came from it have been dropped.
///
/// # Examples
///
/// ```no_run
/// # use frontdesk_remote as remote;
/// use frontdesk::{Address, BoxError, Message, System};
///
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct Quote(String);
/// impl Message for Quote { type Reply = u32; }
///
/// async fn price_of_tea(system: &System) -> Result<u32, BoxError> {
///     let node = remote::Node::connect(system, async_nats::connect("127.0.0.1:4222")).await?;
///     let prices: Address<Quote> = node.lookup("prices")?;
///     Ok(prices.ask(Quote("tea".into())).await?)
/// }
/// ```
#[derive(Clone)]
pub struct Node(Arc<Inner>);

struct Inner {
    system: System,
    settings: NodeBuilder,
    /// `None` in a replay.
    wire: Option<Arc<Wire>>,
}

/// The settings of a [`Node`].
#[derive(Clone, Debug)]
#[must_use = "nothing happens until `connect` is called"]
pub struct NodeBuilder {
    namespace: String,
    patience: Duration,
    records_contents: bool,
}

impl NodeBuilder {
    /// The first token of its subjects, `frontdesk` by default. Nodes meet only within one.
    pub fn namespace(self, namespace: impl Into<String>) -> Self {
        NodeBuilder { namespace: namespace.into(), ..self }
    }

    /// How long another node may be silent before it is given up on: 5 seconds by default.
    /// Heartbeats go five times as often, so give all nodes the same.
    ///
    /// It does not limit how long a request may take, as long as both nodes live.
    ///
    /// # Panics
    ///
    /// Unless it is between 10 ms and an hour.
    #[track_caller]
    pub fn patience(self, patience: Duration) -> Self {
        check_duration("patience", patience);
        NodeBuilder { patience, ..self }
    }

    /// Puts the messages and replies that come from other nodes in the log, which a replay needs.
    /// By default it has only their order.
    pub fn record_contents(self) -> Self {
        NodeBuilder { records_contents: true, ..self }
    }

    /// See [`Node::connect`].
    ///
    /// # Cancel safety
    ///
    /// That of `client`.
    pub fn connect<E: Display>(
        self,
        system: &System,
        client: impl IntoFuture<Output = Result<Client, E>>,
    ) -> impl Future<Output = Result<Node, Error>> {
        // It is so large that a few copies overflow the stack of a debug build.
        self.open(system, Box::pin(client.into_future()))
    }

    async fn open<E: Display>(
        self,
        system: &System,
        client: impl Future<Output = Result<Client, E>>,
    ) -> Result<Node, Error> {
        checked(system, subject::check(&self.namespace)).await?;
        let mut inner = Inner { system: system.clone(), settings: self, wire: None };
        let open = async {
            let client = client.await.map_err(|error| Error::Connect(error.to_string()))?;
            system.pace();
            inner.wire = Some(Wire::open(client, inner.settings.patience).await?);
            Ok(())
        };
        system.input::<Result<(), Error>>("connect", open).await?;
        Ok(Node(Arc::new(inner)))
    }
}

/// Counts a call that fails at once against tokio's budget, so that a loop of them yields.
pub(crate) async fn checked<T>(system: &System, outcome: Result<T, Error>) -> Result<T, Error> {
    let mut call = outcome.is_err().then(Minted::next);
    poll_fn(|cx| match call.take() {
        Some(call) => take_recorded_turn(Some(system), || Some(call.id()), cx),
        None => Poll::Ready(()),
    })
    .await;
    outcome
}

#[track_caller]
pub(crate) fn check_duration(what: &str, duration: Duration) {
    let allowed = Duration::from_millis(10)..=Duration::from_secs(3600);
    assert!(allowed.contains(&duration), "a {what} is from 10 ms to an hour, and not {duration:?}");
}

impl Node {
    /// Begins with the default settings.
    pub fn builder() -> NodeBuilder {
        let patience = Duration::from_secs(5);
        NodeBuilder { namespace: "frontdesk".into(), patience, records_contents: false }
    }

    /// Joins `system` to the connection that `client` makes, such as `async_nats::connect(url)`.
    /// Credentials, TLS and reconnection are as that sets them. A replay never polls it.
    ///
    /// # Cancel safety
    ///
    /// That of `client`.
    pub fn connect<E: Display>(
        system: &System,
        client: impl IntoFuture<Output = Result<Client, E>>,
    ) -> impl Future<Output = Result<Node, Error>> {
        Node::builder().connect(system, client)
    }

    /// An address for whoever exports or [offers](Self::offer) `name`, now or later. It asks nobody, and stays good through
    /// restarts of the exporter and of the server.
    ///
    /// [`stopped`](Address::stopped), monitors and links see
    /// [`Exit::Unreachable`](frontdesk_runtime::Exit::Unreachable) once nobody has answered to the
    /// name for the node's [patience](NodeBuilder::patience). `stop`, `drain` and `kill` close only
    /// this address and its clones.
    ///
    /// # Errors
    ///
    /// If the name is not allowed, or two of the protocol's messages have the same name.
    pub fn lookup<P: Portable>(&self, name: &str) -> Result<Address<P>, Error> {
        portable::check::<P>()?;
        Ok(self.address(name, self.route(name, None)?))
    }

    /// Like [`lookup`](Self::lookup), for a name with `count` [shards](Self::export_shard).
    ///
    /// A message goes to the [shard of](crate::shard_of) its
    /// [key](frontdesk_runtime::Message::key), which must be the same in every process. Those without
    /// one go to each in turn. A monitor fires if any shard falls silent.
    pub fn lookup_sharded<P: Portable>(&self, name: &str, count: u32) -> Result<Address<P>, Error> {
        portable::check::<P>()?;
        Ok(self.address(name, self.route(name, Some(count))?))
    }

    /// Ends the node's exports and offers, tells whoever still waits on either side, and sends what it has to
    /// send. It takes at most twice the node's patience. The leases that it has given are not renewed,
    /// and their passes are kept until they are given back or run out.
    ///
    /// Shut the system down first, so that requests that are under way get their replies.
    ///
    /// # Cancel safety
    ///
    /// Once it has been polled, the node is closed.
    pub async fn close(&self) {
        // An input may yield before it begins.
        Activity::outside().enter(|| self.wire().into_iter().for_each(|wire| wire.close()));
        self.outside("close", Wire::finish).await;
    }

    pub(crate) fn address<P: Portable>(&self, name: &str, route: Route) -> Address<P> {
        Proxy::open(self, name, route, |proxy| front::address(proxy, Keying::None))
    }

    pub(crate) fn namespace(&self) -> &str {
        &self.0.settings.namespace
    }

    pub(crate) fn system(&self) -> &System {
        &self.0.system
    }

    pub(crate) fn wire(&self) -> Option<&Arc<Wire>> {
        self.0.wire.as_ref()
    }

    pub(crate) fn route(&self, name: &str, shards: Option<u32>) -> Result<Route, Error> {
        Route::new(&self.0.settings.namespace, name, shards)
    }

    pub(crate) fn private<T>(&self, value: T) -> Private<T> {
        Private { value, is_recorded: self.0.settings.records_contents }
    }

    /// Does `work` on the network, as an input of the system.
    pub(crate) async fn outside<T: Serialize + DeserializeOwned, F: Future<Output = T>>(
        &self,
        name: impl Into<Name>,
        work: impl FnOnce(Arc<Wire>) -> F,
    ) -> T {
        let work = async {
            match self.wire() {
                Some(wire) => work(wire.clone()).await,
                None => pending().await,
            }
        };
        self.system().input(name, work).await
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        self.wire.iter().for_each(|wire| wire.abandon());
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Inner { system, settings, .. } = &*self.0;
        f.debug_struct("Node").field("system", system).field("settings", settings).finish()
    }
}
