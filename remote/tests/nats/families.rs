//! Keyed actors that are spread over nodes.

use std::collections::BTreeMap;
use std::time::Duration;

use frontdesk::{Cause, System};
use frontdesk_remote::{Offer, RemoteFamily};
use futures_util::future::join_all;

use crate::nats_server::NatsServer;
use crate::offers::*;
use crate::support::*;

const SHARDS: u32 = 6;

async fn member(url: String, name: &'static str, term: Duration, diary: &Diary) -> (System, Offer) {
    let ((system, node), diary) = (node_at(url).await, diary.clone());
    let own = system.clone();
    let offer = node.offer("scribes").term(term).grace(term).family(SHARDS, move |tenure| {
        let (diary, fence) = (diary.clone(), tenure.fence());
        assert!(tenure.shard() > 0 || !name.starts_with("no 0"), "as asked");
        own.actor(name).capacity(4).keyed().spawn(move |key| diary.scribe(key, name, fence))
    });
    let offer = offer.await.unwrap();
    (system, offer)
}

/// With a key of each shard.
async fn lookup(server: &NatsServer) -> (RemoteFamily<u32, Notes>, Vec<u32>) {
    let family = node(server).await.1.lookup_family("scribes", SHARDS).unwrap();
    let key = |shard| (0..).find(|key| family.shard_of(key) == Some(shard)).unwrap();
    let keys = (0..SHARDS).map(key).collect();
    (family, keys)
}

/// Waits until the nodes have so many shards.
async fn spreads(family: &RemoteFamily<u32, Notes>, keys: &[u32], expected: &[(&str, usize)]) {
    until(async || {
        let mut counts = BTreeMap::new();
        for &key in keys {
            let Ok((node, _)) = family.key(key).ask(Note(key, 0)).await else { return false };
            *counts.entry(node).or_insert(0) += 1;
        }
        counts.iter().map(|(node, &count)| (node.as_str(), count)).eq(expected.iter().copied())
    })
    .await;
}

with_nats! {
    async fn shards_spread_as_nodes_join_and_move_as_they_leave_and_callers_only_wait(server, JETSTREAM) {
        let (diary, (family, keys)) = (Diary::default(), lookup(&server).await);
        let (_, first) = member(server.url(), "a", LONG, &diary).await;
        let (is_done, all) = (std::cell::Cell::new(false), family.address());
        let send = async |&key: &u32| {
            let mut sent = 0;
            while !is_done.get() {
                for _ in 0..9 {
                    sent += 1;
                    all.tell(Note(key, sent)).await.unwrap();
                }
                sent += 1;
                all.ask(Note(key, sent)).await.unwrap();
            }
            sent
        };
        let reshape = async {
            let (_, second) = member(server.url(), "b", LONG, &diary).await;
            spreads(&family, &keys, &[("a", 3), ("b", 3)]).await;
            let _third = member(server.url(), "c", LONG, &diary).await;
            spreads(&family, &keys, &[("a", 2), ("b", 2), ("c", 2)]).await;
            first.close().await;
            spreads(&family, &keys, &[("b", 3), ("c", 3)]).await;
            second.close().await;
            spreads(&family, &keys, &[("c", 6)]).await;
            is_done.set(true);
        };
        let (sent, ()) = tokio::join!(join_all(keys.iter().map(send)), reshape);
        for (key, sent) in keys.into_iter().zip(sent) {
            assert!(diary.notes(key).into_iter().filter(|&note| note > 0).eq(1..=sent), "{key}");
        }
    }

    async fn the_shards_of_a_node_that_is_cut_off_move_and_its_actors_hear_why(server, JETSTREAM) {
        let (cable, diary, (family, keys)) = (Cable::to(server.port).await, Diary::default(), lookup(&server).await);
        let _members = [member(cable.url.clone(), "a", TERM, &diary).await, member(server.url(), "b", TERM, &diary).await];
        spreads(&family, &keys, &[("a", 3), ("b", 3)]).await;
        cable.cut(true);
        spreads(&family, &keys, &[("b", 6)]).await;
        let ended = |key: &&u32| diary.of(**key).contains(&("a", Step::Stop("TermEnded".into())));
        until(async || keys.iter().filter(ended).count() == 3).await;
        cable.cut(false);
        spreads(&family, &keys, &[("a", 3), ("b", 3)]).await;
    }

    async fn a_shard_that_is_stuck_holds_up_no_other_even_in_a_move(server, JETSTREAM) {
        let (diary, (family, keys)) = (Diary::default(), lookup(&server).await);
        let (_, first) = member(server.url(), "a", LONG, &diary).await;
        let all = family.address();
        all.ask(Note(keys[0], 0)).await.unwrap();
        while tokio::time::timeout(PATIENCE / 2, all.tell(Hang(keys[0]))).await.is_ok() {}
        let _second = member(server.url(), "b", LONG, &diary).await;
        let closing = tokio::spawn(first.close());
        spreads(&family, &keys[1..], &[("b", 5)]).await;
        assert!(!closing.is_finished());
    }

    async fn a_shutdown_hands_all_shards_over_side_by_side_before_it_ends_any_other_actor(server, JETSTREAM) {
        let (diary, (family, keys)) = (Diary::default(), lookup(&server).await);
        let (system, _) = member(server.url(), "a", LONG, &diary).await;
        spreads(&family, &keys, &[("a", 6)]).await;
        family.key(keys[3]).tell(Hang(keys[3])).await.unwrap();
        let ((newer, _kept), others) = (clerk(&system, "newer"), [&keys[..3], &keys[4..]].concat());
        tokio::time::sleep(PATIENCE / 10).await;
        tokio::spawn(async move { system.shutdown(LONG).await });
        let _second = member(server.url(), "b", LONG, &diary).await;
        spreads(&family, &others, &[("b", 5)]).await;
        assert!(!newer.is_closed());
    }

    async fn a_shard_that_fails_everywhere_does_not_keep_the_others_from_spreading(server, JETSTREAM) {
        let (diary, (family, keys)) = (Diary::default(), lookup(&server).await);
        let (system, _) = member(server.url(), "no 0 a", TERM, &diary).await;
        system.crashes().recv().await.unwrap();
        let _second = member(server.url(), "no 0 b", TERM, &diary).await;
        let is_on_b = async |&key: &u32| family.key(key).ask(Note(key, 0)).await.unwrap().0 == "no 0 b";
        until(async || join_all(keys[1..].iter().map(is_on_b)).await.iter().filter(|&&it| it).count() >= 2).await;
    }

    async fn a_shard_that_is_stuck_is_interrupted_after_its_grace(server, JETSTREAM) {
        let (diary, (family, keys)) = (Diary::default(), lookup(&server).await);
        let (_, first) = member(server.url(), "a", TERM, &diary).await;
        family.key(keys[0]).tell(Hang(keys[0])).await.unwrap();
        until(async || !diary.of(keys[0]).is_empty()).await;
        let _second = member(server.url(), "b", TERM, &diary).await;
        first.close().await;
        spreads(&family, &keys, &[("b", 6)]).await;
        assert_eq!(diary.of(keys[0])[1], ("a", Step::Stop("Overdue".into())));
    }

    async fn a_keys_shard_never_changes_and_a_key_that_is_wrong_is_rejected(server, JETSTREAM) {
        let ((_, client), diary) = (node(&server).await, Diary::default());
        let names = client.lookup_family::<&str, Notes>("names", 4096).unwrap();
        assert_eq!(["", "north", "é\n"].map(|key| names.shard_of(&key).unwrap()), [2055, 2232, 1179]);

        let _member = member(server.url(), "a", LONG, &diary).await;
        let texts = client.lookup_family::<&str, Notes>("scribes", SHARDS).unwrap();
        let refusal = texts.key("north").ask(Note(0, 0)).await.unwrap_err();
        assert!(refusal.to_string().contains("invalid type: string"), "{refusal}");
        let maps = client.lookup_family::<BTreeMap<(), ()>, Notes>("scribes", SHARDS).unwrap();
        let refusal = maps.key([((), ())].into()).ask(Note(0, 0)).await.unwrap_err();
        assert!(refusal.to_string().contains("its key does not encode"), "{refusal}");
        let keyless = client.lookup_sharded::<Notes>("scribes", SHARDS).unwrap();
        assert!(matches!(keyless.ask(Note(0, 0)).await.unwrap_err().cause(), Cause::Rejected(_)));
    }
}
