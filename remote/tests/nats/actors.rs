//! Actors across nodes, while all is well.

use std::collections::BTreeSet;
use std::time::Duration;

use frontdesk::policies::Exclusion;
use frontdesk::policy::Backlog;
use frontdesk::{Address, Cause, Continuation, Encasing, encase};
use frontdesk_remote::{Error, Node, shard_of};
use futures_util::FutureExt;

use crate::nats_server::NatsServer;
use crate::support::*;

with_nats! {
    async fn a_looked_up_address_is_like_the_actors_own(server) {
        let desk: Address<Desk> = node(&server).await.1.lookup("desk").unwrap();
        assert!(matches!(echo(&desk, "early").await.unwrap_err().cause(), Cause::Unreachable));

        let (_, _, mut kept) = exporter(server.url(), "north").await;
        assert_eq!(echo(&desk, "\"hi\"\n").await.unwrap(), "north \"hi\"\n");
        let panic = echo(&desk, "panic").await.unwrap_err();
        assert_eq!(panic.to_string(), "north: panicked: as asked");

        let asked = keep(&desk, 7);
        drop(kept.recv().await);
        assert!(matches!(asked.await.unwrap().unwrap_err().cause(), Cause::Dropped));

        let here = encase("here", Exclusion::new(), desk.narrow::<Echo>());
        assert_eq!(here.ask(Echo("encased".into())).await.unwrap(), "north encased");
    }

    async fn a_slow_actor_holds_up_its_senders_and_gets_every_message_in_order(server) {
        let (_, _, mut kept) = exporter(server.url(), "slow").await;
        let desk: Address<Desk> = node(&server).await.1.lookup("desk").unwrap();
        let mut sent = 0;
        // The window fills for good, since the actor takes no more than a mailbox's worth.
        while tokio::time::timeout(2 * PATIENCE, desk.tell(Keep(sent))).await.is_ok() {
            sent += 1;
            assert!(sent < 256 + 8 + 3, "nothing holds the sender up");
        }
        assert!(matches!(desk.try_tell(Keep(0)).unwrap_err().cause(), Cause::Full));

        // None is answered, and that does not keep the window shut.
        let (all, mut unanswered) = (3000, Vec::new());
        let send = async {
            for n in sent..all {
                desk.tell(Keep(n)).await.unwrap();
            }
        };
        let take = async {
            for expected in 0..all {
                let (n, caller) = kept.recv().await.unwrap();
                assert_eq!(n, expected);
                unanswered.push(caller);
            }
        };
        tokio::join!(send, take);
    }

    async fn large_messages_take_more_of_the_window(server) {
        let (_, clerk, _kept) = exporter(server.url(), "stuck").await;
        for n in 0..10 {
            clerk.tell(Keep(n)).await.unwrap();
        }
        let desk: Address<Desk> = node(&server).await.1.lookup("desk").unwrap();
        let taken = (0..100).take_while(|_| desk.try_tell(Echo("x".repeat(1_000_000))).is_ok());
        assert_eq!(taken.count(), 9);
    }

    async fn a_forwarded_request_is_answered_by_the_last_node_after_the_middle_one_has_gone(server) {
        let (last_system, last) = node(&server).await;
        let (clerk, mut at_last) = clerk(&last_system, "last");
        last.export("last", clerk).await.unwrap();
        let cable = Cable::to(server.port).await;
        let (middle, _, mut at_middle) = exporter(cable.url.clone(), "middle").await;
        let desk: Address<Desk> = node(&server).await.1.lookup("desk").unwrap();

        let onward: Address<Desk> = middle.lookup("nobody").unwrap();
        let asked = keep(&desk, 1);
        onward.send(Keep(2), at_middle.recv().await.unwrap().1).await.unwrap();
        assert!(matches!(asked.await.unwrap().unwrap_err().cause(), Cause::Unreachable));

        let onward: Address<Desk> = middle.lookup("last").unwrap();
        let asked = keep(&desk, 1);
        onward.send(Keep(2), at_middle.recv().await.unwrap().1.map(|n: u64| n + 100)).await.unwrap();
        at_last.recv().await.unwrap().1.resume(3);
        assert_eq!(asked.await.unwrap().unwrap(), 103, "a mapped continuation goes by the middle");

        let asked = keep(&desk, 1);
        onward.send(Keep(2), at_middle.recv().await.unwrap().1).await.unwrap();
        let (n, caller) = at_last.recv().await.unwrap();
        // A drain waits for the receipt, which is the middle's last part in it.
        onward.drain();
        onward.stopped().await;
        cable.cut(true);
        // The last node's heartbeat keeps the first waiting.
        tokio::time::sleep(2 * PATIENCE).await;
        caller.resume(n * 10);
        assert_eq!(asked.await.unwrap().unwrap(), 20);
    }

    async fn exporters_of_one_name_share_its_load(server) {
        let (north, _, _) = exporter(server.url(), "north").await;
        let _south = exporter(server.url(), "south").await;
        let (_, client) = node(&server).await;
        let desk: Address<Desk> = client.lookup("desk").unwrap();
        let answerers = async || {
            let mut answerers = BTreeSet::new();
            for _ in 0..100 {
                answerers.insert(echo(&desk, "").await.unwrap());
            }
            Vec::from_iter(answerers)
        };
        assert_eq!(answerers().await, ["north ", "south "]);
        north.close().await;
        assert_eq!(answerers().await, ["south "]);
    }

    async fn a_key_always_goes_to_its_shard(server) {
        let names = ["0", "1", "2"];
        for (index, name) in (0..).zip(names) {
            let (system, node) = node(&server).await;
            node.export_shard("desk", index, 3, clerk(&system, name).0).await.unwrap();
        }
        let (system, client) = node(&server).await;
        let desk: Address<Desk> = client.lookup_sharded("desk", 3).unwrap();
        for key in 0..30 {
            let expected = format!("{} {key}", shard_of(key, 3));
            assert_eq!(echo(&desk, &key.to_string()).await.unwrap(), expected);
        }
        for name in names {
            assert_eq!(echo(&desk, "keyless").await.unwrap(), format!("{name} keyless"));
        }
        let miscounted: Address<Desk> = client.lookup_sharded("desk", 4).unwrap();
        assert!(matches!(echo(&miscounted, "1").await.unwrap_err().cause(), Cause::Unreachable));
        assert!(matches!(client.lookup_sharded::<Desk>("desk", 0), Err(Error::Shard { .. })));
        let beyond = client.export_shard("desk", 3, 3, clerk(&system, "3").0).await;
        assert_eq!(beyond.unwrap_err(), Error::Shard { index: 3, count: 3 });
    }

    async fn a_refusal_says_when_to_try_again_on_the_other_node_too(server) {
        let (system, owner) = node(&server).await;
        let hour = std::time::Duration::from_secs(3_600);
        let breaker = frontdesk::policies::CircuitBreaker::new(1, hour);
        let encased = Encasing::new("breaker", breaker).around(clerk(&system, "clerk").0);
        owner.export("desk", encased.address()).await.unwrap();
        let desk: Address<Desk> = node(&server).await.1.lookup("desk").unwrap();
        assert_eq!(echo(&desk, "panic").await.unwrap_err().retry_after(), None);
        let delay = echo(&desk, "next").await.unwrap_err().retry_after().unwrap();
        assert!(hour / 2 < delay && delay <= hour);
    }

    async fn a_local_actor_is_exported_and_a_failure_that_is_told_is_reported_once(server) {
        struct Engine(std::rc::Rc<u8>);

        #[frontdesk::actor(local, derive(serde::Serialize, serde::Deserialize))]
        impl Engine {
            fn divide(&self, by: u8) -> Result<u8, String> {
                self.0.checked_div(by).ok_or("by zero".into())
            }
        }

        let ((far, owner), (near, client)) = (node(&server).await, node(&server).await);
        let [mut there, mut here] = [&far, &near].map(|system| system.unheard_failures());
        owner.export("engine", far.spawn_on_thread("engine", || Engine(12.into()))).await.unwrap();
        let engine: Address<Divide> = client.lookup("engine").unwrap();
        assert!(engine.divide(0).await.unwrap().is_err());

        engine.tell(Divide { by: 0 }).await.unwrap();
        assert_eq!(&*there.recv().await.unwrap().name, "engine");
        let encased = Encasing::new("desk", Exclusion::new()).around(engine).address();
        encased.tell(Divide { by: 0 }).await.unwrap();
        assert_eq!(&*here.recv().await.unwrap().name, "engine (remote)");
        assert_eq!(encased.divide(4).await.unwrap(), Ok(3));
        assert!(there.try_recv().is_none() && here.try_recv().is_none());
    }

    async fn an_exported_serializer_refuses_and_lets_go_as_it_does_at_home(server) {
        let (system, owner) = node(&server).await;
        let (clerk, mut kept) = clerk(&system, "clerk");
        let policy = Exclusion::new().with_backlog(Backlog::refusing(1));
        let encased = Encasing::new("one at a time", policy).around(clerk);
        owner.export("desk", encased.address()).await.unwrap();
        let desk: Address<Desk> = node(&server).await.1.lookup("desk").unwrap();
        let waiting = async |count| until(async || waiters(&encased.snapshot()) == count).await;

        let first = keep(&desk, 1);
        let (_, inside) = kept.recv().await.unwrap();
        let second = keep(&desk, 2);
        waiting(1).await;
        let refusal = desk.ask(Keep(3)).await.unwrap_err();
        assert_eq!(refusal.to_string(), "one at a time: the queue is full");
        second.abort();
        waiting(0).await;

        inside.resume(1);
        assert_eq!(first.await.unwrap().unwrap(), 1);
        assert_eq!(echo(&desk, "next").await.unwrap(), "clerk next");
        assert!(kept.try_recv().is_err(), "the one that was given up was handled");
    }

    async fn a_shutdown_waits_for_what_was_told_and_a_lost_tell_is_a_dead_letter(server) {
        let (_, _, mut kept) = exporter(server.url(), "north").await;
        let (system, client) = node(&server).await;
        let mut dead_letters = system.dead_letters();
        client.lookup::<Desk>("nobody").unwrap().tell(Keep(0)).await.unwrap();
        assert_eq!(&*dead_letters.recv().await.unwrap().name, "nobody (remote)");

        let desk: Address<Desk> = client.lookup("desk").unwrap();
        desk.tell(Keep(1)).await.unwrap();
        let mut shutdown = std::pin::pin!(system.shutdown(Duration::from_secs(60)));
        let (_, caller): (_, Continuation<u64>) = tokio::select! {
            _ = &mut shutdown => panic!("the shutdown did not wait"),
            kept = kept.recv() => kept.unwrap(),
        };
        assert!(shutdown.as_mut().now_or_never().is_none());
        caller.resume(1);
        shutdown.await.unwrap();
        assert!(matches!(desk.tell(Keep(2)).await.unwrap_err().cause(), Cause::Stopped));
    }

    async fn namespaces_are_apart_and_credentials_are_the_clients_own(_server) {
        let server = NatsServer::start(&["--auth".into(), "secret".into()]).unwrap();
        let system = frontdesk::System::new("test");
        let connect = async |namespace, token: &str| {
            let client = async_nats::ConnectOptions::with_token(token.into()).connect(server.url());
            Node::builder().namespace(namespace).connect(&system, client).await
        };
        let refusal = connect("a", "guess").await.unwrap_err().to_string();
        assert!(refusal.starts_with("cannot connect to NATS: authorization"), "{refusal}");

        let (a, b) = (connect("a", "secret").await.unwrap(), connect("b", "secret").await.unwrap());
        a.export("desk", clerk(&system, "a").0).await.unwrap();
        assert_eq!(echo(&a.lookup("desk").unwrap(), "hi").await.unwrap(), "a hi");
        assert!(echo(&b.lookup("desk").unwrap(), "hi").await.is_err());
    }
}

#[test]
fn the_shard_of_a_key_never_changes_and_keys_are_spread_evenly() {
    assert_eq!(
        [1, 2, 3, 1 << 40, u64::MAX].map(|key| shard_of(key, 4096)),
        [811, 1622, 1168, 2150, 621]
    );
    for stride in [1, 8, 1 << 32] {
        let mut counts = [0; 8];
        (0..8000).for_each(|key| counts[shard_of(key * stride, 8) as usize] += 1);
        assert!(counts.iter().all(|count| (850..1150).contains(count)), "{counts:?}");
    }
}
