//! An actor to talk to, and a network to break.

use std::time::Duration;

use frontdesk::{
    Actor, Address, Complaint, Context, Continuation, Handle, Message, Receive, System, protocol,
};
use frontdesk_remote::Node;
use serde::{Deserialize, Serialize};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::time;

use crate::nats_server::NatsServer;

/// For the tests that wait for it to run out.
pub(crate) const PATIENCE: Duration = Duration::from_secs(1);
const LIMIT: Duration = Duration::from_secs(60);

/// Declares tests that need a server, and may not hang.
macro_rules! with_nats {
    ($($(#[$meta:meta])* async fn $name:ident($server:pat) $body:block)*) => {$(
        $(#[$meta])*
        #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
        #[ignore = "needs nats-server; run scripts/test"]
        async fn $name() {
            let $server = crate::nats_server::NatsServer::start(&[]).unwrap();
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

pub(crate) async fn node_at(url: String) -> (System, Node) {
    let system = System::new("test");
    let node = Node::builder().patience(PATIENCE).connect(&system, async_nats::connect(url));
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

/// A way to the server that can fall silent, with neither end told.
pub(crate) struct Cable {
    pub(crate) url: String,
    is_cut: watch::Sender<bool>,
}

impl Cable {
    pub(crate) async fn to(server: &NatsServer) -> Cable {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, server) = (listener.local_addr().unwrap().to_string(), server.url());
        let (is_cut, mut changes) = watch::channel(false);
        tokio::spawn(async move {
            let (mut near, _) = listener.accept().await.unwrap();
            let mut far = TcpStream::connect(server).await.unwrap();
            let mut carry = std::pin::pin!(tokio::io::copy_bidirectional(&mut near, &mut far));
            while changes.wait_for(|&is_cut| !is_cut).await.is_ok() {
                tokio::select! {
                    biased;
                    _ = changes.wait_for(|&is_cut| is_cut) => {}
                    _ = &mut carry => return,
                }
            }
        });
        Cable { url, is_cut }
    }

    pub(crate) fn cut(&self, is_cut: bool) {
        self.is_cut.send_replace(is_cut);
    }
}
