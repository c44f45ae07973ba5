//! An ask of an actor on another node, against a bare request of the NATS client.
//!
//! Both sides send a number as JSON and get it back doubled, between two connections of this process
//! to a server on the loopback interface. Our actor is exported, or else offered as a singleton.

#[path = "../../remote/tests/nats/nats_server.rs"]
mod nats_server;

use std::io;
use std::time::Instant;

use frontdesk::remote::Node;
use frontdesk::{Actor, Context, Handle, Message, System};
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};
use tokio::runtime::Runtime;

use self::nats_server::NatsServer;
use crate::harness::Harness;

#[derive(Serialize, Deserialize)]
struct Double(u64);

impl Message for Double {
    type Reply = u64;
}

struct Doubler;

impl Actor for Doubler {
    type Protocol = Double;
}

impl Handle<Double> for Doubler {
    async fn handle(&mut self, Double(n): Double, _: &mut Context<Self>) -> u64 {
        2 * n
    }
}

pub(crate) fn run(harness: &mut Harness) -> io::Result<()> {
    let store = tempfile::tempdir()?;
    let server =
        NatsServer::start(&["--jetstream".into(), "--store_dir".into(), store.path().into()])?;
    let url = &server.url();
    for (kind, is_offered) in [("remote", false), ("singleton", true)] {
        for (load, askers, each) in [("ask", 1, 2000), ("64-askers", 64, 300)] {
            harness.compare(
                &format!("{kind}-{load}"),
                &|runtime: &Runtime, _| runtime.block_on(ours(url, is_offered, askers, each)),
                &[("async-nats", &|runtime: &Runtime, _| {
                    runtime.block_on(bare(url, askers, each))
                })],
            )?;
        }
    }
    Ok(())
}

/// Nanoseconds for each request, where each asker is a task that waits for one reply at a time.
async fn time<F>(askers: u64, each: u64, ask: impl Fn(u64) -> F + Clone + Send + 'static) -> f64
where
    F: Future<Output = u64> + Send,
{
    assert_eq!(ask(1).await, 2);
    let start = Instant::now();
    let asker = |_| {
        let ask = ask.clone();
        tokio::spawn(async move {
            for n in 0..each {
                assert_eq!(ask(n).await, 2 * n);
            }
        })
    };
    for asker in (0..askers).map(asker).collect::<Vec<_>>() {
        asker.await.unwrap();
    }
    start.elapsed().as_nanos() as f64 / (askers * each) as f64
}

async fn ours(url: &str, is_offered: bool, askers: u64, each: u64) -> f64 {
    let (near, far) = (System::new("near"), System::new("far"));
    let exporter = Node::connect(&far, async_nats::connect(url)).await.unwrap();
    if is_offered {
        exporter.offer("doubler").actor(move |_| far.spawn("doubler", Doubler)).await.unwrap();
    } else {
        exporter.export("doubler", far.spawn("doubler", Doubler)).await.unwrap();
    }
    let client = Node::connect(&near, async_nats::connect(url)).await.unwrap();
    let doubler = &*Box::leak(Box::new(client.lookup::<Double>("doubler").unwrap()));
    let nanos =
        time(askers, each, move |n| async move { doubler.ask(Double(n)).await.unwrap() }).await;
    client.close().await;
    exporter.close().await;
    nanos
}

async fn bare(url: &str, askers: u64, each: u64) -> f64 {
    let responder = async_nats::connect(url).await.unwrap();
    let mut requests = responder.queue_subscribe("doubler", "doublers".into()).await.unwrap();
    // The server has the subscription once it has answered this.
    assert!(responder.request("nobody", "".into()).await.is_err());
    let service = tokio::spawn(async move {
        while let Some(request) = requests.next().await {
            let Double(n) = serde_json::from_slice(&request.payload).unwrap();
            let reply = serde_json::to_vec(&(2 * n)).unwrap();
            responder.publish(request.reply.unwrap(), reply.into()).await.unwrap();
        }
    });
    let client = &*Box::leak(Box::new(async_nats::connect(url).await.unwrap()));
    let ask = move |n| async move {
        let request = serde_json::to_vec(&Double(n)).unwrap();
        let reply = client.request("doubler", request.into()).await.unwrap();
        serde_json::from_slice(&reply.payload).unwrap()
    };
    let nanos = time(askers, each, ask).await;
    service.abort();
    let _ = service.await;
    client.drain().await.unwrap();
    nanos
}
