//! Three nodes' logs, merged and alone.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use frontdesk::log::{Log, Recording, Spec};
use frontdesk::policies::Exclusion;
use frontdesk::{
    Actor, Address, Context, Continuation, Handle, Message, Receive, Replay, Serializer, System,
    encase, event, join, join_all,
};
use frontdesk_remote::Node;
use serde::{Deserialize, Serialize};
use tokio::runtime::Builder;
use tokio::sync::Barrier;

use crate::nats_server::NatsServer;
use crate::support::in_time;

#[derive(Serialize, Deserialize)]
struct Order(u64, String);

impl Message for Order {
    type Reply = u64;
}

struct Shop(Address<Order>);
struct Depot(u64);

impl Actor for Shop {
    type Protocol = Order;
}

impl Actor for Depot {
    type Protocol = Order;
}

impl Receive<Order> for Shop {
    async fn receive(&mut self, order: Order, caller: Continuation<u64>, _: &mut Context<Self>) {
        let _ = self.0.send(order, caller).await;
    }
}

impl Handle<Order> for Depot {
    async fn handle(&mut self, Order(order, _): Order, _: &mut Context<Self>) -> u64 {
        event!("shipped", order);
        self.0 += 1;
        self.0
    }
}

#[derive(Clone, Copy)]
enum Role {
    Client,
    Shop,
    Depot,
}

const ROLES: [Role; 3] = [Role::Client, Role::Shop, Role::Depot];

/// The client's orders race through the shop to the depot, and its passes are the depot's.
async fn play(
    system: &System,
    role: Role,
    url: &str,
    with_contents: bool,
    all: &Barrier,
) -> Vec<u64> {
    let node = if with_contents { Node::builder().record_contents() } else { Node::builder() };
    let node = node.connect(system, async_nats::connect(url)).await.unwrap();
    let meet = || system.input("meet", async { _ = all.wait().await });
    match role {
        Role::Client => {}
        Role::Shop => {
            let shop = system.spawn("shop", Shop(node.lookup("depot").unwrap()));
            node.export("shop", shop).await.unwrap();
        }
        Role::Depot => {
            let depot = encase("in turn", Exclusion::new(), system.spawn("depot", Depot(0)));
            node.export("depot", depot).await.unwrap();
            let lock = Arc::new(Serializer::bare("lock", Exclusion::new()));
            node.export_serializer("lock", lock, Duration::from_secs(60)).await.unwrap();
        }
    }
    meet().await;
    let mut replies = Vec::new();
    if let Role::Client = role {
        let shop: Address<Order> = node.lookup("shop").unwrap();
        let lock = node.lookup_serializer::<()>("lock").unwrap();
        let buy = async |order| {
            event!("ordered", order);
            let reply = shop.ask(Order(order, "a secret".into())).await.unwrap();
            event!("received", order);
            let _ = system.timeout(Duration::from_millis(order % 4), lock.pass(())).await;
            let _lease = lock.pass(()).await.unwrap();
            event!("in", order);
            event!("out", order);
            reply
        };
        let nobody: Address<Order> = node.lookup("nobody").unwrap();
        let lost = nobody.ask(Order(0, String::new()));
        replies = join(join_all((0..20).map(buy)), lost).await.0;
        let _ = system.timeout(Duration::from_millis(1), shop.stopped()).await;
    }
    meet().await;
    system.shutdown(Duration::from_secs(60)).await.unwrap();
    node.close().await;
    replies
}

/// Each node's output and log.
fn record(with_contents: bool) -> [(Vec<u64>, String); 3] {
    let (server, all) = (NatsServer::start(&[]).unwrap(), Barrier::new(3));
    let run = |role| {
        let recording = Recording::start();
        let runtime = Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
        let (system, url) = (System::new("node"), server.url());
        let main = system.run(play(&system, role, &url, with_contents, &all));
        let output = runtime.block_on(in_time(main));
        drop(runtime);
        (output, String::from_utf8(recording.into_text()).unwrap())
    };
    thread::scope(|scope| {
        ROLES.map(|role| scope.spawn(move || run(role))).map(|node| node.join().unwrap())
    })
}

fn merge(logs: [&str; 3]) -> Log {
    let names = ["client", "shop", "depot"].map(String::from);
    Log::merge(names.into_iter().zip(logs.map(str::as_bytes))).unwrap()
}

fn replay(role: Role, log: &str) -> Result<Option<Vec<u64>>, String> {
    let runtime = Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    let (replay, all) = (Replay::new(Log::read(log.as_bytes()).unwrap()).unwrap(), Barrier::new(3));
    let replay = replay.run(async |system| play(system, role, "no server", true, &all).await);
    runtime.block_on(replay).map(|replayed| replayed.output).map_err(|why| why.to_string())
}

const ACROSS: &str = r#"
    spec there-and-back:
        forall r in "received":
            exists o in "ordered", s in "shipped" where o.order = r.order and s.order = r.order:
                o precedes s and s precedes r
    spec one-at-a-time:
        forall a, b in "in" where a.order < b.order:
            exists o in "out": o.order = a.order and o precedes b or o.order = b.order and o precedes a
"#;

#[test]
#[ignore = "needs nats-server; run scripts/test"]
fn the_logs_are_one_partial_order_and_have_no_contents() {
    let [client, shop, depot] = record(false).map(|(_, log)| log);
    let (log, across) = (merge([&client, &shop, &depot]), Spec::parse(ACROSS).unwrap());
    log.assert(&Spec::AXIOMS);
    log.assert(&Spec::MUTUAL_EXCLUSION);
    log.assert(&across);
    assert_eq!(shop.matches("\"forwarded\":true").count(), 20);
    assert!(!shop.contains("a secret") && !depot.contains("a secret"));
    assert!(replay(Role::Depot, &depot).unwrap_err().contains("record_contents"));

    // Alone, each is whole, but says nothing of the order that the others gave it.
    let alone = [&client, &shop, &depot].map(|log| Log::read(log.as_bytes()).unwrap());
    alone.iter().for_each(|log| log.assert(&Spec::AXIOMS));
    assert_eq!(alone[0].check(&across).unwrap().violations().len(), 2);

    // What came from a log that is cut off or has a hole is an input, so the others lose nothing.
    let lines: Vec<_> = client.lines().collect();
    for damaged in [lines[..30].join("\n"), [&lines[..12], &lines[13..]].concat().join("\n")] {
        let log = merge([&damaged, &shop, &depot]);
        assert!(log.losses().iter().all(|loss| loss.to_string().starts_with("client: line ")));
        assert!(!log.losses().is_empty());
        let depots = log.events().filter(|event| event.file() == Some("depot"));
        assert_eq!(depots.count(), alone[2].events().len());
    }
}

#[test]
#[ignore = "needs nats-server; run scripts/test"]
fn each_nodes_log_replays_alone_with_no_server() {
    for _ in 0..std::env::var("SEEDS").map_or(2, |runs| runs.parse().unwrap()) {
        for (role, (output, log)) in ROLES.into_iter().zip(record(true)) {
            assert_eq!(replay(role, &log), Ok(Some(output)));
            let half: Vec<_> = log.lines().take(log.lines().count() / 2).collect();
            assert_eq!(replay(role, &half.join("\n")), Ok(None));
        }
    }
}
