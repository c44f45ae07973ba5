//! Slow handlers and slow links, which must not pass for death.

use std::time::Duration;

use async_nats::ConnectOptions;
use frontdesk::{Actor, Address, Context, Handle, HandleShared, Message, System};
use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};
use tokio::runtime::Builder;
use tokio::sync::oneshot;

use crate::nats_server::NatsServer;
use crate::support::*;

#[derive(Serialize, Deserialize)]
struct Compute;

impl Message for Compute {
    type Reply = ();
}

/// It keeps its thread for each message, or else asks another to.
struct Computer(Option<Address<Compute>>);
struct Alone;

impl Actor for Computer {
    type Protocol = Compute;
}

impl Actor for Alone {
    type Protocol = Compute;
}

impl HandleShared<Compute> for Computer {
    async fn handle(&self, _: Compute, _: &mut Context<Self>) {
        match &self.0 {
            Some(other) => other.ask(Compute).await.unwrap(),
            None => std::thread::sleep(Duration::from_millis(40)),
        }
    }
}

impl Handle<Compute> for Alone {
    async fn handle(&mut self, _: Compute, _: &mut Context<Self>) {
        std::thread::sleep(Duration::from_millis(40));
    }
}

/// Makes `count` requests at once of a node with a runtime of its own, with so many workers or else one thread.
async fn backlog(
    server: &NatsServer,
    workers: Option<usize>,
    count: usize,
    spawn: fn(&System) -> Address<Compute>,
) {
    let mut builder =
        if workers.is_some() { Builder::new_multi_thread() } else { Builder::new_current_thread() };
    let (runtime, url) =
        (builder.worker_threads(workers.unwrap_or(1)).enable_all().build().unwrap(), server.url());
    let ((ready, is_ready), (stop, is_to_stop)) = (oneshot::channel(), oneshot::channel::<()>());
    let far = std::thread::spawn(move || {
        runtime.block_on(async {
            let (system, node) = node_at(url).await;
            ready.send(node.export("computer", spawn(&system)).await.unwrap()).unwrap();
            let _ = is_to_stop.await;
            node.close().await;
        })
    });
    is_ready.await.unwrap();
    let (_, client) = node(server).await;
    let computer: Address<Compute> = client.lookup("computer").unwrap();
    try_join_all((0..count).map(|_| computer.ask(Compute))).await.unwrap();
    client.close().await;
    drop(stop);
    far.join().unwrap();
}

with_nats! {
    async fn a_backlog_of_handlers_that_compute_does_not_silence_their_node(server) {
        for workers in [None, Some(4)] {
            backlog(&server, workers, 60, |system| system.spawn("alone", Alone)).await;
        }
    }

    async fn nor_does_one_of_shared_handlers_that_take_all_its_threads(server) {
        for (workers, count) in [(None, 60), (Some(2), 200)] {
            backlog(&server, workers, count, |system| system.spawn_concurrent("all", Computer(None))).await;
        }
    }

    async fn nor_does_one_of_an_actor_that_is_not_exported(server) {
        let spawn = |system: &System| system.spawn_concurrent("front", Computer(Some(system.spawn("alone", Alone))));
        for workers in [None, Some(4)] {
            backlog(&server, workers, 60, spawn).await;
        }
    }

    async fn large_replies_wait_for_a_caller_on_a_slow_link(server, "max_pending: 4MB") {
        let cable = Cable::to(server.port).await;
        cable.limit(5e6);
        let (system, far) = node_with(ConnectOptions::new(), server.url(), 3 * PATIENCE).await;
        far.export("desk", clerk(&system, "north").0).await.unwrap();
        let client = async_nats::connect(&cable.url).await.unwrap();
        let (near, own) = (frontdesk_remote::Node::builder().patience(3 * PATIENCE), client.clone());
        let near = near.connect(&system, async { Ok::<_, String>(own) }).await.unwrap();
        let desk: Address<Desk> = near.lookup("desk").unwrap();
        try_join_all((0..30).map(|_| echo(&desk, "large"))).await.unwrap();
        let connections = client.statistics().connects.load(std::sync::atomic::Ordering::Relaxed);
        assert_eq!(connections, 1, "it was cut off as a slow consumer");
    }

    async fn a_full_window_on_a_slow_link_is_no_silence_on_either_side(server) {
        let cable = Cable::to(server.port).await;
        cable.limit(2.5e6);
        for (far, near) in [(server.url(), cable.url.clone()), (cable.url.clone(), server.url())] {
            let ((far, _, _), (_, near)) = (exporter(far, "north").await, node_at(near).await);
            let (desk, text): (Address<Desk>, _) = (near.lookup("desk").unwrap(), "x".repeat(100_000));
            try_join_all((0..80).map(|_| echo(&desk, &text))).await.unwrap();
            far.close().await;
        }
    }

    async fn a_shard_that_is_stuck_holds_up_no_other(server) {
        let (system, node) = node(&server).await;
        let ((stuck, _kept), well) = (clerk(&system, "stuck"), clerk(&system, "well").0);
        for n in 0..10 {
            stuck.tell(Keep(n)).await.unwrap();
        }
        node.export_shard("desk", 0, 2, stuck).await.unwrap();
        node.export_shard("desk", 1, 2, well).await.unwrap();
        let key = |shard| (0..).find(|&key| frontdesk_remote::shard_of(key, 2) == shard).unwrap().to_string();
        let desk: Address<Desk> = node.lookup_sharded("desk", 2).unwrap();
        while desk.try_tell(Echo(key(0))).is_ok() {}
        let mut waits = desk.tell(Echo(key(0)));
        assert!(futures_util::FutureExt::now_or_never(&mut waits).is_none());
        assert_eq!(echo(&desk, &key(1)).await.unwrap(), format!("well {}", key(1)));
    }
}
