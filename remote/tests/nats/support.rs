//! An actor to talk to, and a network to break.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use async_nats::ConnectOptions;
use frontdesk::{
    Actor, Address, Complaint, Context, Continuation, Handle, Message, Receive, System, protocol,
};
use frontdesk_remote::Node;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tempfile::TempDir;
use tokio::sync::mpsc;
use tokio::time;

pub(crate) use crate::cable::Cable;
use crate::nats_server::NatsServer;

/// For the tests that wait for it to run out.
pub(crate) const PATIENCE: Duration = Duration::from_secs(1);
const LIMIT: Duration = Duration::from_secs(60);

/// Declares tests that need a server, and may not hang.
macro_rules! with_nats {
    ($($(#[$meta:meta])* async fn $name:ident($server:pat $(, $config:expr)?) $body:block)*) => {$(
        $(#[$meta])*
        #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
        #[ignore = "needs nats-server; run scripts/test"]
        async fn $name() {
            let ($server, _folder) = crate::support::configured(&["", $($config.as_ref())?].concat());
            crate::support::in_time(async { $body }).await
        }
    )*};
}
pub(crate) use with_nats;

pub(crate) async fn in_time<F: Future>(test: F) -> F::Output {
    time::timeout(LIMIT, test).await.expect("the test hangs")
}

pub(crate) async fn until(mut holds: impl AsyncFnMut() -> bool) {
    while !holds().await {
        time::sleep(Duration::from_millis(2)).await;
    }
}

pub(crate) fn waiters(snapshot: &frontdesk::snapshot::SerializerSnapshot) -> usize {
    snapshot.waiters().count()
}

/// A server with this configuration, in which `FOLDER` stands for one that is its own.
pub(crate) fn configured(config: &str) -> (NatsServer, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("config");
    std::fs::write(&file, config.replace("FOLDER", folder.path().to_str().unwrap())).unwrap();
    (NatsServer::start(&["--config".into(), file.into()]).unwrap(), folder)
}

pub(crate) const JETSTREAM: &str = "jetstream { store_dir: \"FOLDER\" }\n";

/// Starts a server where `old` was.
pub(crate) fn restart(old: NatsServer) -> impl FnOnce() -> NatsServer {
    let port = old.port;
    move || NatsServer::start(&["--port".into(), port.to_string().into()]).unwrap()
}

pub(crate) async fn node_at(url: String) -> (System, Node) {
    node_with(ConnectOptions::new(), url, PATIENCE).await
}

pub(crate) async fn node_with(
    options: ConnectOptions,
    url: String,
    patience: Duration,
) -> (System, Node) {
    let system = System::new("test");
    let node = Node::builder().patience(patience).connect(&system, options.connect(url));
    let node = node.await.unwrap();
    (system, node)
}

pub(crate) async fn node(server: &NatsServer) -> (System, Node) {
    node_at(server.url()).await
}

/// Answered with the actor's name and the text.
#[derive(Serialize, Deserialize)]
pub(crate) struct Echo(pub(crate) String);
/// Handed to the test, with its continuation.
#[derive(Serialize, Deserialize)]
pub(crate) struct Keep(pub(crate) u64);

impl Message for Echo {
    type Reply = String;

    fn key(&self) -> Option<u64> {
        self.0.parse().ok()
    }
}

impl Message for Keep {
    type Reply = u64;
}

protocol!(pub(crate) Desk = Echo | Keep);

pub(crate) type Kept = mpsc::Receiver<(u64, Continuation<u64>)>;

pub(crate) struct Clerk(mpsc::Sender<(u64, Continuation<u64>)>);

impl Actor for Clerk {
    type Protocol = Desk;
}

impl Handle<Echo> for Clerk {
    async fn handle(&mut self, Echo(text): Echo, cx: &mut Context<Self>) -> String {
        match &*text {
            "panic" => panic!("as asked"),
            "large" => "x".repeat(900_000),
            "much" => "x".repeat(2 << 20),
            _ => format!("{} {text}", cx.name()),
        }
    }
}

impl Receive<Keep> for Clerk {
    /// It is stuck for as long as the test leaves one untaken.
    async fn receive(&mut self, Keep(n): Keep, caller: Continuation<u64>, _: &mut Context<Self>) {
        let _ = self.0.send((n, caller)).await;
    }
}

pub(crate) fn clerk(system: &System, name: &'static str) -> (Address<Desk>, Kept) {
    let (sender, kept) = mpsc::channel(1);
    (system.actor(name).capacity(8).spawn(Clerk(sender)), kept)
}

/// A node that exports a clerk as `desk`.
pub(crate) async fn exporter(url: String, name: &'static str) -> (Node, Address<Desk>, Kept) {
    let (system, node) = node_at(url).await;
    let (clerk, kept) = clerk(&system, name);
    node.export("desk", clerk.clone()).await.unwrap();
    (node, clerk, kept)
}

pub(crate) async fn echo(desk: &Address<Desk>, text: &str) -> Result<String, Complaint> {
    desk.ask(Echo(text.into())).await
}

pub(crate) fn keep(
    desk: &Address<Desk>,
    n: u64,
) -> tokio::task::JoinHandle<Result<u64, Complaint>> {
    let desk = desk.clone();
    tokio::spawn(async move { desk.ask(Keep(n)).await })
}

/// Answers each request with its number, and notes it.
pub(crate) fn answer_all(mut kept: Kept) -> Arc<Mutex<Vec<u64>>> {
    let seen = Arc::<Mutex<Vec<u64>>>::default();
    let own = seen.clone();
    tokio::spawn(async move {
        while let Some((n, caller)) = kept.recv().await {
            own.lock().push(n);
            caller.resume(n);
        }
    });
    seen
}

/// Keeps 16 requests under way until `meanwhile` is done. It gives how many there were, and all must succeed.
pub(crate) async fn under_load(desk: &Address<Desk>, meanwhile: impl Future<Output = ()>) -> u64 {
    let (count, is_done) = (Cell::new(0), Cell::new(false));
    let ask = async |_| {
        while !is_done.get() {
            let n = count.replace(count.get() + 1);
            assert_eq!(desk.ask(Keep(n)).await.unwrap(), n);
        }
    };
    let some_more = async || {
        let goal = count.get() + 200;
        until(async || count.get() > goal).await;
    };
    let disturb = async {
        some_more().await;
        meanwhile.await;
        some_more().await;
        is_done.set(true);
    };
    tokio::join!(futures_util::future::join_all((0..16).map(ask)), disturb);
    count.get()
}

/// Whether these are the numbers below `count`, each once.
pub(crate) fn is_each_once(mut seen: Vec<u64>, count: u64) -> bool {
    seen.sort_unstable();
    seen.into_iter().eq(0..count)
}
