//! An actor or a serializer that several nodes offer.

use std::sync::Arc;
use std::time::Duration;

use frontdesk::policies::Exclusion;
use frontdesk::{Address, Cause, Pool, Serializer, System};
use frontdesk_remote::{Error, Fence, Node, Offer};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Builder;
use tokio::sync::{mpsc, oneshot};
use tokio::time;

use crate::nats_server::NatsServer;
use crate::offers::*;
use crate::support::*;

async fn member(
    url: String,
    name: &'static str,
    term: Duration,
    diary: &Diary,
) -> (System, Node, Offer) {
    let ((system, node), diary) = (node_at(url).await, diary.clone());
    let own = system.clone();
    let offer = node.offer("scribe").term(term);
    let offer =
        offer.actor(move |tenure| own.spawn(name, diary.scribe(0, name, tenure.fence()))).await;
    (system, node, offer.unwrap())
}

async fn lessor(url: String, term: Duration, lease: Duration) -> (Node, Offer) {
    let (_, node) = node_at(url).await;
    let make = |_: &_| Arc::new(Serializer::bare("turns", Exclusion::new()));
    let offer = node.offer("turns").term(term).serializer(lease, make).await.unwrap();
    (node, offer)
}

/// Puts this in the store. With it, the first owner of `turns` has no leases to wait for.
async fn write_table(server: &NatsServer, fence: u64) {
    let (system, node) = node(server).await;
    node.offer("bucket").actor(move |_| clerk(&system, "clerk").0).await.unwrap();
    let table = format!(r#"{{"form":"serializer","fence":{fence},"leases_ms":0,"members":[]}}"#);
    let raw = async_nats::connect(server.url()).await.unwrap();
    raw.request("$KV.frontdesk.frontdesk.turns", table.into()).await.unwrap();
}

async fn lose_bucket(server: &NatsServer) {
    let raw = async_nats::connect(server.url()).await.unwrap();
    let answer = raw.request("$JS.API.STREAM.DELETE.KV_frontdesk", "".into()).await.unwrap();
    assert!(str::from_utf8(&answer.payload).unwrap().contains("\"success\":true"));
}

async fn scribe(server: &NatsServer) -> Address<Notes> {
    node(server).await.1.lookup("scribe").unwrap()
}

async fn who(scribe: &Address<Notes>) -> (String, Fence) {
    scribe.ask(Note(0, 0)).await.unwrap()
}

fn stop(exit: &str) -> Step {
    Step::Stop(exit.into())
}

with_nats! {
    async fn one_serves_and_when_it_is_cut_off_it_ends_and_another_takes_over(server, JETSTREAM) {
        let (cable, diary) = (Cable::to(server.port).await, Diary::default());
        let (system, ..) = member(cable.url.clone(), "north", TERM, &diary).await;
        let (mut crashes, scribe) = (system.crashes(), scribe(&server).await);
        let (_, first) = who(&scribe).await;
        let (.., south) = member(server.url(), "south", TERM, &diary).await;
        time::sleep(2 * TERM).await;
        assert_eq!(who(&scribe).await, ("north".into(), first));

        let mut monitor = std::pin::pin!(scribe.stopped());
        cable.cut(true);
        let lost = tokio::select! {
            lost = scribe.ask(Note(0, 1)) => lost,
            exit = &mut monitor => panic!("{exit}"),
        };
        assert_eq!(*lost.unwrap_err().cause(), Cause::OutcomeUnknown);
        let (name, second) = who(&scribe).await;
        assert!(name == "south" && second > first);
        assert_eq!(crashes.recv().await.unwrap().to_string(), "north: its node's term has ended");

        // It stands by again, and what was on its way to it is not handled.
        cable.cut(false);
        south.close().await;
        let (name, third) = who(&scribe).await;
        assert!(name == "north" && third > second);
        assert!(diary.of(0).contains(&("north", stop("TermEnded"))));
        assert!(!diary.of(0).iter().any(|(_, step)| *step == Step::Note(1)));
    }

    async fn an_owner_whose_thread_was_held_begins_no_handler_after_its_term(server, JETSTREAM) {
        for is_concurrent in [false, true] {
            let (url, diary, (done, is_done)) = (server.url(), Diary::default(), oneshot::channel());
            let own = diary.clone();
            // On one thread nothing else can notice, so only the check before each handler is left.
            std::thread::spawn(move || Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
                let ((system, node), (sender, mut started)) = (node_at(url).await, mpsc::unbounded_channel());
                let offer = node.offer(if is_concurrent { "b" } else { "a" }).term(TERM / 2).actor(move |tenure| {
                    let (actor, scribe) = (system.actor("scribe"), own.scribe(0, "north", tenure.fence()));
                    let scribe = if is_concurrent { actor.concurrent().spawn(scribe) } else { actor.spawn(scribe) };
                    let _ = sender.send(scribe.clone());
                    scribe
                });
                let (_offer, scribe) = (offer.await.unwrap(), started.recv().await.unwrap());
                scribe.try_tell(Note(0, 1)).unwrap();
                scribe.try_tell(Block(0, TERM / 2)).unwrap();
                scribe.try_tell(Note(0, 2)).unwrap();
                done.send(scribe.stopped().await).unwrap();
            }));
            assert!(matches!(is_done.await.unwrap(), frontdesk::Exit::TermEnded));
            let steps = diary.of(0).into_iter().map(|(_, step)| step);
            assert_eq!(Vec::from_iter(steps.filter(|step| matches!(step, Step::Note(_)))), [Step::Note(1)]);
        }
    }

    async fn a_clean_end_hands_over_at_once_and_a_sender_loses_neither_mail_nor_its_order(server, JETSTREAM) {
        let (diary, scribe) = (Diary::default(), scribe(&server).await);
        let (mut owner, mut sent) = (member(server.url(), "first", LONG, &diary).await, 0);
        who(&scribe).await;
        for name in ["by-offer", "by-shutdown", "by-offer-again", "by-shutdown-again"] {
            let next = member(server.url(), name, LONG, &diary).await;
            let (system, node, offer) = std::mem::replace(&mut owner, next);
            let leave = tokio::spawn(async move {
                if name.contains("offer") { offer.close().await } else { system.shutdown(LONG).await.unwrap() }
                node.close().await;
            });
            while diary.of(0).last().unwrap().0 != name {
                for _ in 0..50 {
                    sent += 1;
                    scribe.tell(Note(0, sent)).await.unwrap();
                }
                tokio::task::yield_now().await;
            }
            leave.await.unwrap();
        }
        scribe.ask(Note(0, sent + 1)).await.unwrap();
        assert!(diary.notes(0).into_iter().eq(0..=sent + 1));
    }

    async fn an_actor_that_ends_or_cannot_start_leaves_the_name_to_one_that_can(server, JETSTREAM) {
        let (diary, scribe) = (Diary::default(), scribe(&server).await);
        let (system, ..) = member(server.url(), "broken", LONG, &diary).await;
        system.crashes().recv().await.unwrap();
        member(server.url(), "well", LONG, &diary).await;
        until(async || scribe.ask(Note(0, 0)).await.is_ok()).await;
        assert_eq!(who(&scribe).await.0, "well");
    }

    async fn all_that_a_tenure_has_spawned_ends_with_it(server, JETSTREAM) {
        let (cable, diary, scribe) = (Cable::to(server.port).await, Diary::default(), scribe(&server).await);
        let ((system, node), own) = (node_at(cable.url.clone()).await, diary.clone());
        let offer = node.offer("scribe").term(TERM / 2).actor(move |tenure| {
            let (tree, diary, fence) = (system.supervisor("tree").spawn(), own.clone(), tenure.fence());
            let worker = tree.child("worker").spawn(move || diary.scribe(0, "north", fence));
            system.spawn("pool", Pool::new([worker]))
        });
        let offer = offer.await.unwrap();
        who(&scribe).await;
        cable.cut(true);
        until(async || diary.of(0).contains(&("north", stop("TermEnded")))).await;
        cable.cut(false);
        until(async || scribe.ask(Note(0, 0)).await.is_ok()).await;
        let _next = member(server.url(), "south", TERM, &diary).await;
        offer.close().await;
        assert_eq!(who(&scribe).await.0, "south");
        assert_eq!(diary.notes(0).len(), 3);
    }

    async fn a_start_that_panics_is_reported_and_an_offer_that_is_cut_off_still_closes(server, JETSTREAM) {
        let cable = Cable::to(server.port).await;
        let (system, node) = node_at(cable.url.clone()).await;
        let mut crashes = system.crashes();
        let offer = node.offer("scribe").term(LONG / 100).actor::<Notes>(|_| panic!("no luck")).await.unwrap();
        assert_eq!(crashes.recv().await.unwrap().to_string(), "scribe (offer): panicked: no luck");
        cable.cut(true);
        time::timeout(LONG / 200, offer.close()).await.unwrap();
    }

    async fn a_serializer_that_is_closed_gives_its_name_up(server, JETSTREAM) {
        let ((_, node), closed) = (node(&server).await, Arc::new(Serializer::bare("turns", Exclusion::new())));
        let (turns, own) = (node.lookup_serializer("turns").unwrap(), closed.clone());
        node.offer("turns").serializer(TERM / 4, move |_| own.clone()).await.unwrap();
        drop(turns.pass(()).await.unwrap());
        let _next = lessor(server.url(), TERM, TERM / 4).await;
        closed.close();
        drop(turns.pass(()).await.unwrap());
    }

    async fn a_serializers_leases_and_fences_outlast_a_bucket_that_nobody_remembers(server, JETSTREAM) {
        let turns = node(&server).await.1.lookup_serializer("turns").unwrap();
        // One that leaves before it has served has used none of the fences that it set aside.
        let (_, early) = lessor(server.url(), LONG, TERM).await;
        time::sleep(TERM / 10).await;
        early.close().await;
        let (first, _) = lessor(server.url(), LONG, TERM).await;
        let held = turns.pass(()).await.unwrap();
        first.close().await;
        lose_bucket(&server).await;
        let _second = lessor(server.url(), LONG, TERM).await;
        let next = turns.pass(()).await.unwrap();
        assert!(!held.is_held() && next.fence() > held.fence());
    }

    async fn fences_go_on_rising_when_the_bucket_is_lost_and_the_owners_do_not_overlap(server, JETSTREAM) {
        let (diary, scribe) = (Diary::default(), scribe(&server).await);
        let members = [member(server.url(), "north", TERM, &diary).await, member(server.url(), "south", TERM, &diary).await];
        let (_, first) = who(&scribe).await;
        lose_bucket(&server).await;
        let mut second = first;
        until(async || {
            second = scribe.ask(Note(0, 0)).await.map_or(first, |(_, fence)| fence);
            second != first
        }).await;
        assert!(second > first);

        // Now nobody is left to remember.
        for (.., offer) in members {
            offer.close().await;
        }
        lose_bucket(&server).await;
        let _last = member(server.url(), "last", TERM, &diary).await;
        assert!(who(&scribe).await.1 > second);
        assert!(diary.notes(0).len() > 2);
    }

    async fn the_order_of_fences_is_the_stores_and_all_are_above_an_exports(server, JETSTREAM) {
        let (_, client) = node(&server).await;
        let (turns, plain) = (client.lookup_serializer("turns").unwrap(), Arc::new(Serializer::bare("turns", Exclusion::new())));
        let export = client.export_serializer("turns", plain, LONG).await.unwrap();
        let exported = turns.pass(()).await.unwrap().fence();
        let refusal = client.offer("turns").serializer(LONG, |_| Arc::new(Serializer::bare("turns", Exclusion::new()))).await;
        assert_eq!(refusal.unwrap_err(), Error::Taken("turns".into()));
        export.close().await;

        let (_, offer) = lessor(server.url(), LONG, TERM / 2).await;
        let (offered, century) = (turns.pass(()).await.unwrap().fence(), 100 * 365 * 86_400_000_000);
        assert!(offered.0 > exported.0 + century && offered.0 < 1 << 53);
        offer.close().await;

        // As an owner leaves it whose clock is far ahead.
        let ahead = offered.0 + century / 100;
        write_table(&server, ahead).await;
        let _next = lessor(server.url(), LONG, LONG).await;
        assert!(turns.pass(()).await.unwrap().fence().0 > ahead);
    }

    async fn a_serializer_is_handed_over_once_its_leases_are_back_and_its_waiters_go_with_it(server, JETSTREAM) {
        write_table(&server, 0).await;
        let (_, first) = lessor(server.url(), LONG, LONG).await;
        let turns = node(&server).await.1.lookup_serializer("turns").unwrap();
        let held = turns.pass(()).await.unwrap();
        let _second = lessor(server.url(), LONG, LONG).await;
        let mut waiter = std::pin::pin!(turns.pass(()));
        assert!(time::timeout(PATIENCE / 4, &mut waiter).await.is_err());
        let closing = tokio::spawn(first.close());
        assert!(time::timeout(2 * PATIENCE, &mut waiter).await.is_err() && !closing.is_finished());
        let fence = held.fence();
        drop(held);
        assert!(waiter.await.unwrap().fence() > fence);
        closing.await.unwrap();
    }

    async fn a_new_owner_admits_nobody_while_a_lease_of_the_last_may_be_held(server, JETSTREAM) {
        let (cable, turns) = (Cable::to(server.port).await, node(&server).await.1.lookup_serializer("turns").unwrap());
        write_table(&server, 0).await;
        let _first = lessor(cable.url.clone(), TERM / 2, 2 * TERM).await;
        let held = turns.pass(()).await.unwrap();
        let (second, _) = lessor(server.url(), TERM / 2, 2 * TERM).await;
        cable.cut(true);
        let next = loop {
            if let Ok(lease) = turns.pass(()).await {
                break lease;
            }
        };
        assert!(!held.is_held() && next.fence() > held.fence());

        // A node that closes does not wait for as long.
        let _third = lessor(server.url(), TERM / 2, TERM / 2).await;
        second.close().await;
        let last = turns.pass(()).await.unwrap();
        assert!(!next.is_held() && last.fence() > next.fence());
    }

    async fn a_server_without_jetstream_or_a_name_in_another_form_is_a_clear_error(server, JETSTREAM) {
        let plain = NatsServer::start(&[]).unwrap();
        let offer = async |server: &NatsServer, name, replicas| {
            let (system, node) = node(server).await;
            let offer = node.offer(name).replicas(replicas).actor(move |_| clerk(&system, "clerk").0).await;
            offer.unwrap_err().to_string()
        };
        let needs = "failover needs JetStream on NATS 2.11 or later: ";
        assert_eq!(offer(&plain, "desk", 1).await, format!("{needs}the server has no JetStream. Start it with `--jetstream`"));
        assert!(offer(&server, "desk", 3).await.starts_with(&format!("{needs}it cannot make a bucket with 3 replicas")));
        assert!(offer(&server, "a.b", 1).await.contains("is not a name"));
        let _other = lessor(server.url(), TERM, TERM).await;
        assert_eq!(offer(&server, "turns", 1).await, "other nodes offer the name as a serializer");
        write_table(&server, u64::MAX).await;
        assert!(offer(&server, "turns", 1).await.ends_with("is no table: a number is out of range"));

        let (listener, url) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), server.url());
        let (old, version) = (listener.local_addr().unwrap(), async_nats::connect(&url).await.unwrap().server_info().version);
        tokio::spawn(async move {
            let (near, far) = (listener.accept().await.unwrap().0, TcpStream::connect(url).await.unwrap());
            let ((mut from_near, mut to_near), (from_far, mut to_far)) = (near.into_split(), far.into_split());
            tokio::spawn(async move { tokio::io::copy(&mut from_near, &mut to_far).await });
            let mut lines = BufReader::new(from_far).split(b'\n');
            while let Ok(Some(mut line)) = lines.next_segment().await {
                if line.starts_with(b"INFO") {
                    line = String::from_utf8(line).unwrap().replace(&version, "2.10.27").into();
                }
                to_near.write_all(&[&line[..], b"\n"].concat()).await.unwrap();
            }
        });
        let (system, node) = node_at(old.to_string()).await;
        let refusal = node.offer("desk").actor(move |_| clerk(&system, "clerk").0).await.unwrap_err();
        assert_eq!(refusal.to_string(), format!("{needs}the server has version \"2.10.27\""));
    }
}
