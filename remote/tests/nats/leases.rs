//! A serializer that schedules other nodes.

use std::sync::Arc;
use std::time::Duration;

use frontdesk::policies::{Elevator, Exclusion, Track, WriterPriority};
use frontdesk::policy::Policy;
use frontdesk::{Access, Cause, Serializer};
use frontdesk_remote::{Error, Fencing, Node};
use serde::de::DeserializeOwned;

use crate::nats_server::NatsServer;
use crate::support::*;

/// No test could wait for this to run out.
const LONG: Duration = Duration::from_secs(3600);
const SHORT: Duration = Duration::from_secs(1);

async fn owner<P>(server: &NatsServer, policy: P, term: Duration) -> (Node, Arc<Serializer<(), P>>)
where
    P: Policy<Request: DeserializeOwned>,
{
    let ((_, node), serializer) = (node(server).await, Arc::new(Serializer::bare("table", policy)));
    node.export_serializer("table", serializer.clone(), term).await.unwrap();
    (node, serializer)
}

with_nats! {
    async fn any_policy_orders_clients_on_all_nodes_and_fences_rise(server) {
        let (_, disk) = owner(&server, Elevator::new(), LONG).await;
        let local = disk.pass(Track(50)).await.unwrap();
        let mut clients = Vec::new();
        for track in [10, 90, 60, 30] {
            let disk = node(&server).await.1.lookup_serializer("table").unwrap();
            let disk = disk.label(format!("track {track}"));
            clients.push(tokio::spawn(async move { (disk.pass(Track(track)).await.unwrap().fence(), track) }));
        }
        until(async || waiters(&disk.snapshot()) == 4).await;
        assert!(disk.snapshot().to_string().contains("track 90"));
        drop(local);
        let mut served = futures_util::future::try_join_all(clients).await.unwrap();
        served.sort_unstable();
        assert_eq!(served.iter().map(|served| served.1).collect::<Vec<_>>(), [60, 90, 30, 10]);
    }

    async fn a_request_that_is_dropped_at_any_moment_keeps_nothing(server) {
        let (_, lock) = owner(&server, Exclusion::new(), LONG).await;
        let remote = node(&server).await.1.lookup_serializer::<()>("table").unwrap();
        for polls in (0..300).map(|round| 1 + round * 7 % 200) {
            let mut pass = std::pin::pin!(remote.pass(()));
            let _ = futures_util::FutureExt::now_or_never(pass.as_mut());
            for _ in 0..polls {
                tokio::task::yield_now().await;
            }
        }
        drop(remote.pass(()).await.unwrap());
        drop(lock.pass(()).await.unwrap());
    }

    async fn a_lease_is_renewed_for_as_long_as_its_holder_lives(server) {
        let (_, lock) = owner(&server, Exclusion::new(), SHORT).await;
        let remote = node(&server).await.1.lookup_serializer::<()>("table").unwrap();
        let first = remote.pass(()).await.unwrap();
        let mut second = std::pin::pin!(remote.pass(()));
        assert!(tokio::time::timeout(3 * SHORT, &mut second).await.is_err());
        assert!(first.is_held());
        drop(first);
        // It has waited for longer than a term.
        assert!(second.await.unwrap().is_held());
        drop(lock.pass(()).await.unwrap());
    }

    async fn a_holder_that_is_cut_off_knows_before_anyone_else_is_let_in_and_is_fenced_off(server) {
        let (_, table) = owner(&server, WriterPriority::new(), SHORT).await;
        let cable = Cable::to(server.port).await;
        let far = node_at(cable.url.clone()).await.1.lookup_serializer("table").unwrap();
        let late = far.pass(Access::Write).await.unwrap();
        let queued = tokio::spawn(async move { far.pass(Access::Write).await.map(drop) });
        until(async || waiters(&table.snapshot()) == 1).await;
        cable.cut(true);

        let near = node(&server).await.1.lookup_serializer("table").unwrap();
        let next = near.pass(Access::Read).await.unwrap();
        assert!(!late.is_held());
        late.lost().await;
        assert!(matches!(queued.await.unwrap().unwrap_err().cause(), Cause::OutcomeUnknown));
        let mut fencing = Fencing::new();
        fencing.admit(Access::Read, next.fence()).unwrap();
        assert_eq!(fencing.admit(Access::Write, late.fence()).unwrap_err().by, next.fence());

        // Its late release frees nobody else's pass.
        cable.cut(false);
        drop(late);
        assert!(tokio::time::timeout(SHORT, table.pass(Access::Write)).await.is_err());
    }

    async fn an_owner_that_closes_keeps_a_pass_that_its_holder_believes_in(server) {
        let (first, lock) = owner(&server, Exclusion::new(), LONG).await;
        let lease = node(&server).await.1.lookup_serializer("table").unwrap().pass(()).await.unwrap();
        first.close().await;
        assert!(lease.is_held() && lock.try_pass(()).is_err());
        drop(lease);
        drop(lock.pass(()).await.unwrap());
    }

    async fn a_client_that_closes_leaves_its_queue_at_once_and_can_still_give_a_pass_back(server) {
        let (_, lock) = owner(&server, Exclusion::new(), LONG).await;
        let (_, client) = node(&server).await;
        let remote = client.lookup_serializer::<()>("table").unwrap();
        let lease = remote.pass(()).await.unwrap();
        tokio::spawn(async move { remote.pass(()).await.map(drop) });
        until(async || waiters(&lock.snapshot()) == 1).await;
        client.close().await;
        drop(lease);
        drop(lock.pass(()).await.unwrap());
    }

    async fn a_name_has_one_owner_and_a_new_one_forgets_the_leases_but_not_their_numbers(server) {
        let (first, lock) = owner(&server, Exclusion::new(), SHORT).await;
        let (_, client) = node(&server).await;
        let second = client.export_serializer("table", lock.clone(), SHORT).await;
        assert_eq!(second.unwrap_err(), Error::Taken("table".into()));

        let remote = client.lookup_serializer::<()>("table").unwrap();
        let old = remote.pass(()).await.unwrap();
        let waiter = remote.clone();
        let waiter = tokio::spawn(async move { waiter.pass(()).await.map(drop) });
        until(async || waiters(&lock.snapshot()) == 1).await;
        first.close().await;
        assert!(matches!(waiter.await.unwrap().unwrap_err().cause(), Cause::OutcomeUnknown));

        let (_, lock) = owner(&server, Exclusion::new(), SHORT).await;
        assert!(remote.pass(()).await.unwrap().fence() > old.fence());
        old.lost().await;
        lock.close();
        assert_eq!(remote.pass(()).await.unwrap_err().to_string(), "table: the serializer is closed");
        let wrong = client.lookup_serializer("table").unwrap().pass(Track(1)).await.unwrap_err();
        assert!(matches!(wrong.cause(), Cause::Rejected(_)), "{wrong}");
    }
}
