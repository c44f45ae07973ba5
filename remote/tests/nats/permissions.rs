//! What the server denies is an error, and what it allows is enough.

use std::sync::Arc;

use async_nats::ConnectOptions;
use frontdesk::policies::Exclusion;
use frontdesk::{Address, Cause, Serializer, System};
use frontdesk_remote::{Error, Node};
use futures_util::future::try_join_all;

use crate::nats_server::NatsServer;
use crate::support::*;

const USERS: &str = r#"authorization { users: [
    { user: all, password: p }
    { user: serves, password: p, permissions: { publish: "_INBOX.>" } }
    { user: deaf, password: p, permissions: { subscribe: "_INBOX.>" } }
    { user: unpinged, password: p, permissions: { subscribe: { deny: "frontdesk.*.one.all" } } }
    { user: shares, password: p, permissions: { subscribe: ["_INBOX.>", "frontdesk.*.one", "frontdesk.*.all", "frontdesk.*.one.all"] } }
    { user: asks, password: p, permissions: { publish: ["_INBOX.>", "frontdesk.*.one"] } }
    { user: requests, password: p, permissions: { publish: "frontdesk.>" } }
    { user: looks, password: p, permissions: { publish: ["_INBOX.>", "frontdesk.*.one", "frontdesk.*.one.all"] } }
] }"#;

async fn user(server: &NatsServer, name: &str, has_echo: bool) -> (System, Node) {
    let options = ConnectOptions::with_user_and_password(name.into(), "p".into());
    node_with(if has_echo { options } else { options.no_echo() }, server.url(), PATIENCE).await
}

fn turns() -> Arc<Serializer<(), Exclusion>> {
    Arc::new(Serializer::bare("turns", Exclusion::new()))
}

with_nats! {
    async fn a_subscription_that_is_denied_is_an_error_that_names_it(server, USERS) {
        for (name, subject) in [("deaf", "one"), ("unpinged", "one.all")] {
            for has_echo in [true, false] {
                let (system, node) = user(&server, name, has_echo).await;
                let denied = Error::Denied(format!("subscribe to frontdesk.desk.{subject}"));
                assert_eq!(node.export("desk", clerk(&system, "clerk").0).await.unwrap_err(), denied);
                let offer = node.offer("desk").actor(move |_| clerk(&system, "clerk").0);
                assert_eq!(offer.await.unwrap_err(), denied);
            }
        }
    }

    async fn a_node_that_may_only_serve_or_has_no_echo_exports_actors(server, USERS) {
        let (_, client) = user(&server, "all", true).await;
        for (name, has_echo) in [("serves", true), ("serves", false), ("all", false), ("shares", true)] {
            let (system, node) = user(&server, name, has_echo).await;
            // These have their subjects in common.
            let exports = [(); 3].map(|()| node.export("desk", clerk(&system, name).0));
            try_join_all(exports).await.unwrap();
            assert_eq!(echo(&client.lookup("desk").unwrap(), "hi").await.unwrap(), format!("{name} hi"));
            node.close().await;
        }
    }

    async fn a_subscriber_to_everything_is_no_denial(server, USERS) {
        let spy = ConnectOptions::with_user_and_password("all".into(), "p".into());
        let spy = spy.connect(server.url()).await.unwrap();
        let _everything = spy.subscribe(">").await.unwrap();
        spy.flush().await.unwrap();
        let (system, node) = user(&server, "serves", true).await;
        node.export("desk", clerk(&system, "north").0).await.unwrap();
        let (_, client) = user(&server, "all", true).await;
        assert_eq!(echo(&client.lookup("desk").unwrap(), "hi").await.unwrap(), "north hi");
    }

    async fn an_owner_that_may_not_check_its_name_is_refused(server, USERS) {
        let (_, node) = user(&server, "serves", true).await;
        let refusal = node.export_serializer("turns", turns(), PATIENCE).await.unwrap_err();
        assert_eq!(refusal, Error::Denied("publish to frontdesk.turns.one.all".into()));
    }

    async fn a_caller_that_may_use_only_the_shared_subject_is_served_and_gives_its_lease_back(server, USERS) {
        let (_, owner) = user(&server, "all", true).await;
        owner.export_serializer("turns", turns(), 1000 * PATIENCE).await.unwrap();
        for name in ["asks", "looks", "requests", "all"] {
            let turns = user(&server, name, true).await.1.lookup_serializer("turns").unwrap();
            drop(turns.pass(()).await.unwrap());
            drop(turns.pass(()).await.unwrap());
        }
    }

    async fn a_caller_that_may_not_confirm_replies_still_gets_them_and_keeps_a_lease(server, USERS) {
        let ((system, far), (_, near)) = (user(&server, "all", true).await, user(&server, "requests", true).await);
        far.export("desk", clerk(&system, "north").0).await.unwrap();
        far.export_serializer("turns", turns(), PATIENCE).await.unwrap();
        let lease = near.lookup_serializer("turns").unwrap().pass(()).await.unwrap();
        let desk: Address<Desk> = near.lookup("desk").unwrap();
        for _ in 0..5 {
            echo(&desk, "large").await.unwrap();
        }
        assert!(tokio::time::timeout(PATIENCE, lease.lost()).await.is_err());
    }

    async fn a_stream_that_covers_the_namespace_answers_for_nobody(server, JETSTREAM) {
        let raw = async_nats::connect(server.url()).await.unwrap();
        let config = r#"{"name":"audit","subjects":["frontdesk.>"]}"#;
        let made = raw.request("$JS.API.STREAM.CREATE.audit", config.into()).await.unwrap();
        assert!(str::from_utf8(&made.payload).unwrap().contains("created"));
        let (_, client) = node(&server).await;
        let desk: Address<Desk> = client.lookup("desk").unwrap();
        assert_eq!(*echo(&desk, "early").await.unwrap_err().cause(), Cause::Unreachable);

        let (north, _, mut kept) = exporter(server.url(), "north").await;
        let asked = keep(&desk, 1);
        let (_, caller) = kept.recv().await.unwrap();
        assert_eq!(echo(&desk, "hi").await.unwrap(), "north hi");
        caller.resume(1);
        assert_eq!(asked.await.unwrap().unwrap(), 1);
        north.export_serializer("turns", turns(), PATIENCE).await.unwrap();
        let second = client.export_serializer("turns", turns(), PATIENCE).await;
        assert_eq!(second.unwrap_err(), Error::Taken("turns".into()));
    }

    async fn all_of_it_works_over_tls_and_a_server_that_is_not_trusted_is_refused(_server) {
        let folder = tempfile::tempdir().unwrap();
        let [trusted, other] = ["trusted", "other"].map(|name| {
            let made = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
            let [certificate, key] = ["pem", "key"].map(|it| folder.path().join(name).with_extension(it));
            std::fs::write(&certificate, made.cert.pem()).unwrap();
            std::fs::write(&key, made.signing_key.serialize_pem()).unwrap();
            (certificate, key)
        });
        let (server, _folder) = configured(&format!("{JETSTREAM} tls {{ cert_file: {:?}, key_file: {:?} }}", trusted.0, trusted.1));
        let options = |root: &std::path::Path| ConnectOptions::new().require_tls(true).add_root_certificates(root.into());
        let refusal = Node::connect(&System::new("test"), options(&other.0).connect(server.url())).await;
        assert!(matches!(refusal, Err(Error::Connect(_))));

        let cable = Cable::to(server.port).await;
        let (system, owner) = node_with(options(&trusted.0), cable.url.clone(), PATIENCE).await;
        owner.offer("desk").actor(move |_| clerk(&system, "north").0).await.unwrap();
        let (_, client) = node_with(options(&trusted.0), server.url(), PATIENCE).await;
        let desk: Address<Desk> = client.lookup("desk").unwrap();
        assert_eq!(echo(&desk, "large").await.unwrap().len(), 900_000);
        cable.forget();
        until(async || echo(&desk, "again").await.is_ok()).await;
    }
}
