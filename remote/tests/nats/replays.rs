//! The logs of an owner that loses its term, and of a caller with streams and deadlines, each replayed alone.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use frontdesk::log::{Log, Recording, Spec};
use frontdesk::policies::Exclusion;
use frontdesk::{
    Actor, Context, Continuation, Message, ReceiveShared, Replay, Serializer, Streamed, System,
    join_all, with_deadline,
};
use frontdesk_remote::Node;
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;

use crate::support::*;

#[derive(Serialize, Deserialize)]
struct Count(u32);

impl Message for Count {
    type Reply = Streamed<u32>;
}

struct Counter;

impl Actor for Counter {
    type Protocol = Count;
}

impl ReceiveShared<Count> for Counter {
    async fn receive(
        &self,
        Count(end): Count,
        caller: Continuation<Streamed<u32>>,
        _: &mut Context<Self>,
    ) {
        caller.stream(stream::iter(0..end)).await;
    }
}

/// `stage` is 1 once the caller has been served, 2 once the owner has been cut off and is back, and 3 at the end.
async fn play(
    system: &System,
    is_owner: bool,
    url: &str,
    stage: &watch::Sender<u32>,
) -> Vec<usize> {
    let node = Node::builder().patience(PATIENCE).record_contents();
    let (node, mut counts) =
        (node.connect(system, async_nats::connect(url)).await.unwrap(), Vec::new());
    if is_owner {
        let (own, offer) = (system.clone(), |name| node.offer(name).term(PATIENCE));
        let start = move |_: &_| own.actor("counters").concurrent().keyed().spawn(|_: u32| Counter);
        offer("counters").family(3, start).await.unwrap();
        let make = |_: &_| Arc::new(Serializer::bare("turns", Exclusion::new()));
        offer("turns").serializer(PATIENCE / 4, make).await.unwrap();
        system
            .input("done", async { _ = stage.subscribe().wait_for(|&stage| stage == 3).await })
            .await;
    } else {
        let counters = node.lookup_family::<u32, Count>("counters", 3).unwrap();
        let turns = node.lookup_serializer("turns").unwrap();
        while system.sample("stage", || *stage.borrow()) < 2 || !counts.ends_with(&[20]) {
            let lease = turns.pass(()).await;
            system.sample("served", || {
                stage.send_modify(|stage| *stage = u32::from(lease.is_ok()).max(*stage))
            });
            let count = async |(key, end): (u32, u32)| {
                let deadline =
                    system.now() + if end > 20 { Duration::from_millis(20) } else { PATIENCE };
                with_deadline(deadline, counters.key(key).ask_stream(Count(end), 4).count()).await
            };
            counts.extend(join_all([(0, u32::MAX), (1, 3), (2, 20)].map(count)).await);
            system.sleep(Duration::from_millis(50)).await;
        }
        system.sample("done", || stage.send_replace(3));
    }
    system.shutdown(10 * PATIENCE).await.unwrap();
    node.close().await;
    counts
}

#[test]
#[ignore = "needs nats-server; run scripts/test"]
fn an_owner_that_loses_its_term_and_its_caller_each_replay_alone() {
    let ((server, _folder), outside) = (configured(JETSTREAM), Runtime::new().unwrap());
    let (cable, stage) = (outside.block_on(Cable::to(server.port)), watch::Sender::new(0));
    let record = |is_owner| {
        let (recording, url) =
            (Recording::start(), if is_owner { cable.url.clone() } else { server.url() });
        let runtime = Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
        let system = System::new("node");
        let output = runtime.block_on(in_time(system.run(play(&system, is_owner, &url, &stage))));
        drop(runtime);
        (is_owner, output, String::from_utf8(recording.into_text()).unwrap())
    };
    let runs = thread::scope(|scope| {
        let nodes = [true, false].map(|is_owner| scope.spawn(move || record(is_owner)));
        outside.block_on(in_time(async {
            stage.subscribe().wait_for(|&stage| stage == 1).await.unwrap();
            tokio::time::sleep(PATIENCE / 2).await;
            cable.cut(true);
            tokio::time::sleep(PATIENCE * 3 / 2).await;
            cable.cut(false);
            stage.send_replace(2);
        }));
        nodes.map(|node| node.join().unwrap())
    });
    assert!(runs[0].2.contains("term-ended"));
    Log::merge(runs.iter().map(|(it, _, log)| (it.to_string(), log.as_bytes())))
        .unwrap()
        .assert(&Spec::AXIOMS);
    for (is_owner, output, log) in runs {
        let runtime =
            Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        let replay = Replay::new(Log::read(log.as_bytes()).unwrap()).unwrap();
        let replayed = runtime
            .block_on(replay.run(async |system| play(system, is_owner, "no server", &stage).await));
        assert_eq!(replayed.map(|it| it.output).map_err(|why| why.to_string()), Ok(Some(output)));
    }
}
