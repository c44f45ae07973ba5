//! Loops that never wait, wakers that misbehave, and memory after a burst.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use frontdesk::policies::Exclusion;
use frontdesk::{Address, Serializer, join_all};
use frontdesk_remote::Node;
use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::task::coop;

use crate::heap;
use crate::nats_server::NatsServer;
use crate::support::*;

/// Whether another task runs before `turn` has been taken a thousand times.
async fn yields(mut turn: impl AsyncFnMut()) -> bool {
    let other = tokio::spawn(async {});
    for _ in 0..1000 {
        turn().await;
    }
    other.is_finished()
}

#[tokio::test]
#[ignore = "needs nats-server; run scripts/test"]
async fn a_loop_of_turns_that_fail_at_once_lets_other_tasks_run() {
    let server = NatsServer::start(&[]).unwrap();
    let (system, node) = node(&server).await;
    let (clerk, _kept) = clerk(&system, "clerk");
    let turns = Arc::new(Serializer::bare("turns", Exclusion::new()));
    let (desk, far_turns) =
        (node.lookup("desk").unwrap(), node.lookup_serializer("turns").unwrap());

    let refuse = async || Err::<async_nats::Client, _>("no");
    assert!(yields(async || _ = Node::connect(&system, refuse()).await.unwrap_err()).await);
    assert!(yields(async || _ = node.export("", clerk.clone()).await.unwrap_err()).await);
    let shard = async || _ = node.export_shard("desk", 1, 1, clerk.clone()).await.unwrap_err();
    assert!(yields(shard).await);
    let lend = async || _ = node.export_serializer("", turns.clone(), PATIENCE).await.unwrap_err();
    assert!(yields(lend).await);

    while coop::has_budget_remaining() {
        coop::consume_budget().await;
    }
    assert_eq!(node.close().now_or_never(), None);
    assert!(node.export("desk", clerk.clone()).await.is_err(), "one poll did not close it");
    assert!(yields(async || node.close().await).await);
    assert!(yields(async || _ = echo(&desk, "late").await.unwrap_err()).await);
    assert!(yields(async || _ = far_turns.pass(()).await.unwrap_err()).await);
}

/// When it is woken it makes a request of its own, says so, and panics.
struct Meddler(Address<Desk>, Mutex<Option<oneshot::Sender<()>>>);

impl Wake for Meddler {
    fn wake(self: Arc<Self>) {
        let _ = echo(&self.0, "from a waker").now_or_never();
        let _ = self.1.lock().take().map(|woken| woken.send(()));
        std::panic::resume_unwind(Box::new("a waker's panic"));
    }
}

#[tokio::test]
#[ignore = "needs nats-server; run scripts/test"]
async fn a_senders_waker_may_use_the_node_and_its_panic_harms_nobody() {
    let server = NatsServer::start(&[]).unwrap();
    let (_exporter, _, mut kept) = exporter(server.url(), "far").await;
    let (_system, node) = node(&server).await;
    let [desk, other]: [Address<Desk>; 2] = [(); 2].map(|()| node.lookup("desk").unwrap());
    // Nothing is answered, so it is a receipt that makes room in the window.
    while desk.try_tell(Keep(0)).is_ok() {}
    let (woken, was_woken) = oneshot::channel();
    let waker = Waker::from(Arc::new(Meddler(other, Mutex::new(Some(woken)))));
    let mut first = desk.tell(Keep(1));
    assert!(Pin::new(&mut first).poll(&mut Context::from_waker(&waker)).is_pending());
    tokio::spawn(async move {
        let mut callers = Vec::new();
        while let Some(caller) = kept.recv().await {
            callers.push(caller);
        }
    });
    in_time(was_woken).await.unwrap();
    assert_eq!(in_time(echo(&desk, "after")).await.unwrap(), "far after");
}

#[tokio::test]
#[ignore = "needs nats-server; run scripts/test"]
async fn both_nodes_give_back_the_memory_of_a_burst() {
    const BURST: u64 = 10_000;
    let server = NatsServer::start(&[]).unwrap();
    let connect = async || {
        let node = Node::builder().patience(Duration::from_secs(10));
        node.connect(&frontdesk::System::new("test"), async_nats::connect(server.url())).await
    };
    let (near, far) = (connect().await.unwrap(), connect().await.unwrap());
    let (clerk, mut kept) = clerk(&frontdesk::System::new("far"), "far");
    far.export("desk", clerk).await.unwrap();
    let desk: Address<Desk> = near.lookup("desk").unwrap();
    echo(&desk, "warm").await.unwrap();

    let before = heap::live();
    let asks = Vec::from_iter((0..BURST).map(|number| keep(&desk, number)));
    let mut callers = Vec::new();
    for _ in 0..BURST {
        callers.push(in_time(kept.recv()).await.unwrap());
    }
    for (number, caller) in callers {
        caller.resume(number);
        tokio::task::yield_now().await;
    }
    assert!(
        in_time(join_all(asks)).await.into_iter().map(|ask| ask.unwrap().unwrap()).eq(0..BURST)
    );
    // The NATS client keeps buffers of its own.
    let falls =
        tokio::time::timeout(10 * PATIENCE, until(async || heap::live() - before < 1 << 20));
    assert!(falls.await.is_ok(), "they keep {} bytes", heap::live() - before);
}
