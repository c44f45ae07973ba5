//! Connections that die, and nodes and servers that are restarted on purpose.

use std::sync::Arc;
use std::time::Duration;

use async_nats::ConnectOptions;
use frontdesk::policies::Exclusion;
use frontdesk::{Address, Cause, Serializer};
use futures_util::StreamExt;
use futures_util::future::try_join_all;

use crate::nats_server::NatsServer;
use crate::support::*;

/// Longer than any outage here.
const LONG: Duration = Duration::from_secs(10);

async fn patient(url: String) -> (frontdesk::System, frontdesk_remote::Node) {
    let options = ConnectOptions::new().reconnect_delay_callback(|_| Duration::from_millis(20));
    node_with(options, url, LONG).await
}

/// Answers looks as a node of the first release does, and any `Echo` on `subject`.
async fn old_exporter(server: &NatsServer, subject: &'static str) {
    let old = async_nats::connect(server.url()).await.unwrap();
    let requests = old.queue_subscribe(subject, "frontdesk".into()).await.unwrap();
    let mut messages = futures_util::stream::select(
        requests,
        old.subscribe("frontdesk.desk.one.all").await.unwrap(),
    );
    assert!(old.request("nobody", "".into()).await.is_err());
    tokio::spawn(async move {
        while let Some(message) = messages.next().await {
            let is_request = message.payload.starts_with(b"FD\x01\x00\x04Echo");
            let answer = if is_request {
                &b"FD\x01\x06\x00\"old \""[..]
            } else {
                b"FD\0its header is damaged"
            };
            if let Some(reply) = message.reply {
                old.publish(reply, answer.to_vec().into()).await.unwrap();
            }
        }
    });
}

with_nats! {
    async fn a_dead_hosts_subscriptions_take_none_of_the_next_ones_requests(server) {
        let turns = || Arc::new(Serializer::bare("turns", Exclusion::new()));
        let cable = Cable::to(server.port).await;
        let (dead, _, _) = exporter(cable.url.clone(), "dead").await;
        dead.export_serializer("turns", turns(), PATIENCE).await.unwrap();
        let (_, old_client) = node(&server).await;
        echo(&old_client.lookup("desk").unwrap(), "").await.unwrap();
        cable.cut(true);

        let (next, _, _) = exporter(server.url(), "next").await;
        // This waits out the patience.
        next.export_serializer("turns", turns(), PATIENCE).await.unwrap();
        for client in [old_client, node(&server).await.1] {
            let (desk, turns) = (client.lookup("desk").unwrap(), client.lookup_serializer("turns").unwrap());
            try_join_all((0..50).map(|_| echo(&desk, ""))).await.unwrap();
            try_join_all((0..50).map(|_| async { turns.pass(()).await.map(drop) })).await.unwrap();
        }
    }

    async fn a_connection_that_is_half_open_is_replaced_even_by_an_idle_exporter(server) {
        for has_echo in [true, false] {
            let options = || if has_echo { ConnectOptions::new() } else { ConnectOptions::new().no_echo() };
            let (near, far) = (Cable::to(server.port).await, Cable::to(server.port).await);
            let (system, exporter) = node_with(options(), far.url.clone(), PATIENCE / 2).await;
            exporter.export("desk", clerk(&system, "north").0).await.unwrap();
            let (_, client) = node_with(options(), near.url.clone(), PATIENCE / 2).await;
            near.forget();
            far.forget();
            let desk: Address<Desk> = client.lookup("desk").unwrap();
            until(async || echo(&desk, "").await.is_ok()).await;
            exporter.close().await;
        }
    }

    async fn a_quiet_connection_is_kept(server) {
        let client = ConnectOptions::new().no_echo().connect(server.url()).await.unwrap();
        let (system, own) = (frontdesk::System::new("test"), client.clone());
        let node = frontdesk_remote::Node::builder().patience(PATIENCE / 2);
        let _node = node.connect(&system, async { Ok::<_, String>(own) }).await.unwrap();
        tokio::time::sleep(2 * PATIENCE).await;
        assert_eq!(client.statistics().connects.load(std::sync::atomic::Ordering::Relaxed), 1);
    }

    async fn a_rolling_upgrade_of_exporters_loses_nothing(server) {
        let (_, client) = patient(server.url()).await;
        let start = async || {
            let (system, node) = patient(server.url()).await;
            let (clerk, kept) = clerk(&system, "clerk");
            let export = node.export("desk", clerk).await.unwrap();
            (answer_all(kept), (system, node, export))
        };
        let (seen, mut old) = start().await;
        let mut all = vec![seen];
        let upgrade = async {
            // By closing the export or by a shutdown, and with the next one there already or not yet.
            for round in 0..24 {
                let early = if round % 4 < 2 { Some(start().await) } else { None };
                let (system, node, export) = old;
                if round % 2 == 0 {
                    export.close().await;
                }
                system.shutdown(LONG).await.unwrap();
                // The clerk has left its last answers to a task.
                until(async || Arc::strong_count(all.last().unwrap()) == 1).await;
                node.close().await;
                let (seen, next) = match early { Some(next) => next, None => start().await };
                until(async || seen.lock().len() > 50).await;
                old = next;
                all.push(seen);
            }
        };
        let count = under_load(&client.lookup("desk").unwrap(), upgrade).await;
        assert!(is_each_once(all.iter().flat_map(|seen| seen.lock().clone()).collect(), count));
    }

    async fn restarts_of_the_server_lose_nothing_and_keep_a_senders_order(server) {
        let ((system, far), (_, near)) = (patient(server.url()).await, patient(server.url()).await);
        let [(asked, first), (told, second)] = [(); 2].map(|()| clerk(&system, "clerk"));
        far.export("asked", asked).await.unwrap();
        far.export("told", told).await.unwrap();
        let (asks, tells) = (answer_all(first), answer_all(second));
        let (told, mut sent, mut server): (Address<Desk>, _, _) = (near.lookup("told").unwrap(), 0, Some(server));
        let restarts = async {
            for _ in 0..4 {
                for n in sent..sent + 400 {
                    told.tell(Keep(n)).await.unwrap();
                    if n % 400 == 200 {
                        server = server.take().map(|old| restart(old)());
                    }
                }
                sent += 400;
            }
            until(async || tells.lock().len() as u64 >= sent).await;
        };
        let count = under_load(&near.lookup("asked").unwrap(), restarts).await;
        assert!(is_each_once(asks.lock().clone(), count));
        assert!(tells.lock().iter().copied().eq(0..sent));
    }

    async fn a_first_request_waits_for_an_exporter_that_is_slower_to_reconnect(server) {
        let cable = Cable::to(server.port).await;
        let ((system, far), (_, near)) = (patient(cable.url.clone()).await, patient(server.url()).await);
        far.export("desk", clerk(&system, "north").0).await.unwrap();
        near.export("near", clerk(&system, "near").0).await.unwrap();
        cable.cut(true);
        let _server = restart(server)();
        until(async || echo(&near.lookup("near").unwrap(), "").await.is_ok()).await;
        let desk: Address<Desk> = near.lookup("desk").unwrap();
        let mut asked = std::pin::pin!(echo(&desk, "hi"));
        assert!(tokio::time::timeout(PATIENCE / 4, &mut asked).await.is_err());
        cable.cut(false);
        assert_eq!(asked.await.unwrap(), "north hi");
    }

    async fn a_reply_is_kept_until_its_caller_is_back_even_by_a_node_that_closes(server) {
        let cable = Cable::to(server.port).await;
        let (system, far) = patient(server.url()).await;
        let (clerk, mut kept) = clerk(&system, "clerk");
        far.export("desk", clerk).await.unwrap();
        let client = async_nats::connect(&cable.url).await.unwrap();
        let (near, own) = (frontdesk_remote::Node::builder().patience(LONG), client.clone());
        let near = near.connect(&system, async { Ok::<_, String>(own) }).await.unwrap();
        let asked = keep(&near.lookup("desk").unwrap(), 1);
        let (_, caller) = kept.recv().await.unwrap();
        cable.forget();
        caller.resume(7);
        let come_back = async {
            tokio::time::sleep(PATIENCE / 10).await;
            client.force_reconnect().await.unwrap();
        };
        tokio::join!(far.close(), come_back);
        assert_eq!(asked.await.unwrap().unwrap(), 7);
    }

    async fn replies_are_kept_again_for_a_caller_that_was_once_away_for_too_long(server) {
        let (cable, (_far, _, mut kept)) = (Cable::to(server.port).await, exporter(server.url(), "north").await);
        let client = async_nats::connect(&cable.url).await.unwrap();
        let (near, own) = (frontdesk_remote::Node::builder().patience(PATIENCE), client.clone());
        let near = near.connect(&frontdesk::System::new("near"), async { Ok::<_, String>(own) }).await.unwrap();
        let desk: Address<Desk> = near.lookup("desk").unwrap();
        for (away, is_kept) in [(PATIENCE * 8 / 5, false), (PATIENCE / 10, true)] {
            let asked = keep(&desk, 1);
            let (_, caller) = kept.recv().await.unwrap();
            cable.forget();
            caller.resume(1);
            tokio::time::sleep(away).await;
            client.force_reconnect().await.unwrap();
            assert_eq!(asked.await.unwrap().is_ok(), is_kept);
            tokio::time::sleep(PATIENCE).await;
        }
    }

    async fn a_server_in_lame_duck_mode_loses_nothing_in_either_direction(_server) {
        let route = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let (leaving, folder) = configured(&format!(
            r#"pid_file: "FOLDER/pid", lame_duck_grace_period: "100ms", lame_duck_duration: "30s"
            cluster {{ name: c, listen: "{route}" }}"#
        ));
        let (staying, _folder) = configured(&format!(r#"cluster {{ name: c, listen: "127.0.0.1:-1", routes: ["nats://{route}"] }}"#));
        let client = async_nats::connect(leaving.url()).await.unwrap();
        let ((system, stays), own) = (patient(staying.url()).await, client.clone());
        let moves = frontdesk_remote::Node::builder().patience(LONG);
        let moves = moves.connect(&system, async { Ok::<_, String>(own) }).await.unwrap();
        let mut sides = Vec::new();
        for (name, exporter, caller) in [("in", &moves, &stays), ("out", &stays, &moves)] {
            let (clerk, kept) = clerk(&system, "clerk");
            exporter.export(name, clerk).await.unwrap();
            let desk: Address<Desk> = caller.lookup(name).unwrap();
            until(async || echo(&desk, "").await.is_ok()).await;
            sides.push((desk, answer_all(kept)));
        }
        let (pid, mut inner) = (std::fs::read_to_string(folder.path().join("pid")).unwrap(), 0);
        let leave = async {
            assert!(std::process::Command::new("sh").args(["-c", &format!("kill -USR2 {pid}")]).status().unwrap().success());
            until(async || client.server_info().port == staying.port).await;
        };
        let outer = under_load(&sides[0].0, async { inner = under_load(&sides[1].0, leave).await }).await;
        assert!(is_each_once(sides[0].1.lock().clone(), outer) && is_each_once(sides[1].1.lock().clone(), inner));
    }

    async fn a_name_that_nobody_has_lately_served_fails_at_once(server) {
        let (_, client) = node_with(ConnectOptions::new(), server.url(), Duration::from_secs(3600)).await;
        let desk: Address<Desk> = client.lookup("desk").unwrap();
        for _ in 0..20 {
            assert_eq!(*echo(&desk, "").await.unwrap_err().cause(), Cause::Unreachable);
        }
    }

    async fn an_exporter_that_knows_no_sessions_still_gets_its_share(server) {
        old_exporter(&server, "frontdesk.desk.one").await;
        let _new = exporter(server.url(), "new").await;
        let desk: Address<Desk> = node(&server).await.1.lookup("desk").unwrap();
        for name in ["old ", "new ", "old "] {
            until(async || echo(&desk, "").await.unwrap() == name).await;
        }
    }

    async fn an_export_that_closes_loses_nothing_on_the_shared_subject_either(server) {
        old_exporter(&server, "elsewhere").await;
        let (system, node) = patient(server.url()).await;
        let start = async || {
            let (clerk, kept) = clerk(&system, "clerk");
            (answer_all(kept), node.export("desk", clerk).await.unwrap())
        };
        let _stays = start().await;
        under_load(&patient(server.url()).await.1.lookup("desk").unwrap(), async {
            for _ in 0..20 {
                let (seen, export) = start().await;
                until(async || seen.lock().len() > 20).await;
                export.close().await;
            }
        }).await;
    }

    async fn a_caller_that_has_tried_only_a_dead_host_finds_the_next_one(server) {
        let cable = Cable::to(server.port).await;
        let _dead = exporter(cable.url.clone(), "dead").await;
        cable.cut(true);
        let desk: Address<Desk> = node(&server).await.1.lookup("desk").unwrap();
        echo(&desk, "").await.unwrap_err();
        let _next = exporter(server.url(), "next").await;
        try_join_all((0..50).map(|_| echo(&desk, ""))).await.unwrap();
    }

    async fn what_a_node_has_told_before_it_closes_is_handled(server) {
        let (_node, _, kept) = exporter(server.url(), "north").await;
        let seen = answer_all(kept);
        for round in 0..10 {
            let (_, client) = node(&server).await;
            let desk: Address<Desk> = client.lookup("desk").unwrap();
            // With a session, and before it has one.
            if round % 2 == 0 {
                echo(&desk, "").await.unwrap();
            }
            for n in 0..100 {
                desk.try_tell(Keep(100 * round + n)).unwrap();
            }
            client.close().await;
            until(async || seen.lock().len() as u64 == 100 * (round + 1)).await;
        }
        assert!(seen.lock().iter().copied().eq(0..1000));
    }

    async fn what_is_given_back_in_an_outage_goes_to_the_next_exporter(server) {
        let ((system, far), cable) = (node_with(ConnectOptions::new(), server.url(), LONG / 2).await, Cable::to(server.port).await);
        let (stuck, mut kept) = clerk(&system, "goes");
        far.export("desk", stuck.clone()).await.unwrap();
        let client = async_nats::connect(&cable.url).await.unwrap();
        let (near, own) = (frontdesk_remote::Node::builder().patience(LONG / 2), client.clone());
        let near = near.connect(&frontdesk::System::new("near"), async { Ok::<_, String>(own) }).await.unwrap();
        let desk: Address<Desk> = near.lookup("desk").unwrap();
        let asked = Vec::from_iter((0..30).map(|n| keep(&desk, n)));
        let (n, first) = kept.recv().await.unwrap();
        tokio::time::sleep(PATIENCE / 4).await;
        cable.forget();
        stuck.drain();
        first.resume(n);
        answer_all(kept);
        stuck.stopped().await;
        let (next, _, kept) = exporter(server.url(), "next").await;
        answer_all(kept);
        tokio::join!(far.close(), async { client.force_reconnect().await.unwrap() });
        assert!(try_join_all(asked).await.unwrap().into_iter().map(Result::unwrap).eq(0..30));
        drop(next);
    }
}
