//! Nodes that end or are cut off, and a server that is restarted.

use std::time::Duration;

use frontdesk::policies::Exclusion;
use frontdesk::{Address, Cause, Encasing, Exit};

use crate::nats_server::NatsServer;
use crate::support::*;

with_nats! {
    async fn a_request_may_take_any_time_and_is_unknown_once_its_node_is_silent(server) {
        let cable = Cable::to(server.port).await;
        let (_, _, mut kept) = exporter(cable.url.clone(), "north").await;
        let desk: Address<Desk> = node(&server).await.1.lookup("desk").unwrap();
        let mut asked = keep(&desk, 1);
        let (_, caller) = kept.recv().await.unwrap();
        assert!(tokio::time::timeout(3 * PATIENCE, &mut asked).await.is_err());

        cable.cut(true);
        assert!(matches!(asked.await.unwrap().unwrap_err().cause(), Cause::OutcomeUnknown));
        // The late reply is nobody's.
        caller.resume(1);
        cable.cut(false);
        assert_eq!(echo(&desk, "again").await.unwrap(), "north again");
    }

    async fn a_client_that_is_cut_off_is_backed_out_of_its_queue_but_what_it_told_stays(server) {
        let (system, owner) = node(&server).await;
        let (clerk, mut kept) = clerk(&system, "clerk");
        let encased = Encasing::new("one at a time", Exclusion::new()).around(clerk);
        owner.export("desk", encased.address()).await.unwrap();
        encased.address().tell(Keep(0)).await.unwrap();
        let (_, inside) = kept.recv().await.unwrap();

        let cable = Cable::to(server.port).await;
        let desk: Address<Desk> = node_at(cable.url.clone()).await.1.lookup("desk").unwrap();
        let asked = keep(&desk, 1);
        until(async || waiters(&encased.snapshot()) == 1).await;
        desk.tell(Keep(2)).await.unwrap();
        until(async || waiters(&encased.snapshot()) == 2).await;
        cable.cut(true);
        until(async || waiters(&encased.snapshot()) == 1).await;

        inside.resume(0);
        assert_eq!(kept.recv().await.unwrap().0, 2);
        assert!(matches!(asked.await.unwrap().unwrap_err().cause(), Cause::OutcomeUnknown));
    }

    async fn monitors_and_links_fire_when_a_name_falls_silent_and_the_address_stays_good(server) {
        let cable = Cable::to(server.port).await;
        let (_, far, _) = exporter(cable.url.clone(), "north").await;
        let (system, client) = node(&server).await;
        let desk: Address<Desk> = client.lookup("desk").unwrap();
        let (linked, _) = clerk(&system, "linked");
        linked.link(&desk);
        let mut stopped = std::pin::pin!(client.lookup::<Desk>("desk").unwrap().stopped());
        assert!(tokio::time::timeout(2 * PATIENCE, &mut stopped).await.is_err());

        cable.cut(true);
        assert!(matches!(stopped.await, Exit::Unreachable));
        assert!(matches!(linked.stopped().await, Exit::Linked(_)));
        cable.cut(false);
        until(async || echo(&desk, "").await.is_ok()).await;

        far.stop();
        assert!(matches!(desk.stopped().await, Exit::Unreachable));
        assert!(matches!(echo(&desk, "").await.unwrap_err().cause(), Cause::Unreachable));
    }

    async fn a_monitor_is_quiet_while_any_exporter_answers(server) {
        let (_well, mut cables) = (exporter(server.url(), "well").await, Vec::new());
        for _ in 0..8 {
            let cable = Cable::to(server.port).await;
            exporter(cable.url.clone(), "cut off").await;
            cable.cut(true);
            cables.push(cable);
        }
        let desk: Address<Desk> = node(&server).await.1.lookup("desk").unwrap();
        assert!(tokio::time::timeout(4 * PATIENCE, desk.stopped()).await.is_err());
    }

    async fn an_export_of_a_looked_up_address_outlasts_a_silence_behind_it(server) {
        let (_, gate) = node(&server).await;
        let desk: Address<Desk> = gate.lookup("desk").unwrap();
        gate.export("gate", desk.clone()).await.unwrap();
        desk.stopped().await;
        desk.stopped().await;
        let _late = exporter(server.url(), "late").await;
        assert_eq!(echo(&gate.lookup("gate").unwrap(), "hi").await.unwrap(), "late hi");
    }

    async fn what_a_stalled_connection_will_not_take_is_not_kept(server) {
        let (cable, system) = (Cable::to(server.port).await, frontdesk::System::new("test"));
        let client = async_nats::ConnectOptions::new().client_capacity(1).connect(&cable.url);
        let node = frontdesk_remote::Node::builder().patience(PATIENCE / 10);
        let node = node.connect(&system, client).await.unwrap();
        let desk: Address<Desk> = node.lookup("desk").unwrap();
        cable.cut(true);
        let large = "x".repeat(1_000_000);
        until(async || matches!(echo(&desk, &large).await.unwrap_err().cause(), Cause::Unreachable)).await;
        // Each is now refused at once, or these would take minutes.
        for _ in 0..2000 {
            assert!(matches!(echo(&desk, "").await.unwrap_err().cause(), Cause::Unreachable));
        }
    }

    async fn a_node_that_closes_tells_everyone_on_both_sides(server) {
        let (north, _, mut kept) = exporter(server.url(), "north").await;
        let (_, client) = node(&server).await;
        let desk: Address<Desk> = client.lookup("desk").unwrap();
        let (asked, watched) = (keep(&desk, 1), desk.stopped());
        let _unanswered = kept.recv().await;
        client.close().await;
        assert!(matches!(asked.await.unwrap().unwrap_err().cause(), Cause::OutcomeUnknown));
        assert!(matches!(watched.await, Exit::Shutdown));
        assert!(matches!(echo(&desk, "").await.unwrap_err().cause(), Cause::Unreachable));

        // This one's patience would outlast the test.
        let system = frontdesk::System::new("patient");
        let client = frontdesk_remote::Node::builder().patience(Duration::from_secs(3600));
        let client = client.connect(&system, async_nats::connect(server.url())).await.unwrap();
        let asked = keep(&client.lookup("desk").unwrap(), 2);
        let _unanswered = kept.recv().await;
        north.close().await;
        assert!(matches!(asked.await.unwrap().unwrap_err().cause(), Cause::OutcomeUnknown));
    }

    async fn an_export_that_closes_still_answers_what_it_has(server) {
        let (system, north) = node(&server).await;
        let (clerk, mut kept) = clerk(&system, "north");
        let export = north.export("desk", clerk).await.unwrap();
        let desk: Address<Desk> = north.lookup("desk").unwrap();
        let asked = keep(&desk, 1);
        let (_, caller) = kept.recv().await.unwrap();
        export.close().await;
        assert!(matches!(echo(&desk, "").await.unwrap_err().cause(), Cause::Unreachable));
        caller.resume(1);
        assert_eq!(asked.await.unwrap().unwrap(), 1);
    }

    async fn through_an_outage_nothing_is_handled_twice_or_after_its_caller_heard_of_nobody(server) {
        let (_, _, mut kept) = exporter(server.url(), "north").await;
        let desk: Address<Desk> = node(&server).await.1.lookup("desk").unwrap();
        let (handled, mut seen) = tokio::sync::mpsc::unbounded_channel();
        tokio::spawn(async move {
            while let Some((n, caller)) = kept.recv().await {
                let _ = handled.send(n);
                caller.resume(n);
            }
        });
        let (port, mut server) = (server.port, Some(server));
        let (mut next, mut outcomes) = (0, Vec::new());
        let mut burst = async |meanwhile: &mut dyn FnMut()| {
            let asks: Vec<_> = (next..next + 200).map(|n| (n, keep(&desk, n))).collect();
            next += 200;
            meanwhile();
            for (n, ask) in asks {
                outcomes.push((n, ask.await.unwrap()));
            }
            outcomes.last().unwrap().1.clone()
        };
        burst(&mut || ()).await.unwrap();
        let _ = burst(&mut || drop(server.take())).await;
        until(async || burst(&mut || ()).await.is_err_and(|why| matches!(why.cause(), Cause::Unreachable))).await;
        let _server = NatsServer::start(&["--port".into(), port.to_string().into()]).unwrap();
        until(async || burst(&mut || ()).await.is_ok()).await;

        let mut times = vec![0; outcomes.len()];
        while let Ok(n) = seen.try_recv() {
            times[n as usize] += 1;
        }
        for (n, outcome) in outcomes {
            let allowed = match outcome.as_ref().map_err(|why| why.cause()) {
                Ok(&reply) if reply == n => 1..=1,
                Err(Cause::Unreachable) => 0..=0,
                Err(Cause::OutcomeUnknown) => 0..=1,
                other => panic!("{n}: {other:?}"),
            };
            assert!(allowed.contains(&times[n as usize]), "{n}: {outcome:?}");
        }
    }
}
