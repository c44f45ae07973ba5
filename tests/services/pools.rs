//! Worker pools.

use std::collections::{HashMap, HashSet};

use frontdesk::policies::Exclusion;
use frontdesk::testkit::{Test, run};
use frontdesk::{Address, Pool, Routing, encase, join_all};
use tokio::time::Instant;

use crate::support::complaint;
use crate::support::puppet::{Act, Puppet};
use crate::support::subject::{Cmd, Journal, ms, queue};

async fn workers(test: &Test, journal: &Journal) -> [Address<Cmd>; 3] {
    let workers = ["a", "b", "c"].map(|name| test.spawn(name, journal.subject(name)));
    test.idle().await;
    journal.take();
    workers
}

#[test]
fn first_free_passes_a_slow_worker_and_round_robin_does_not() {
    for (routing, time) in [(Routing::FirstFree, 100), (Routing::RoundRobin, 120)] {
        run(async |test| {
            let journal = Journal::default();
            let pool =
                test.spawn("pool", Pool::new(workers(test, &journal).await).routing(routing));
            let start = Instant::now();
            let jobs = [100, 10, 10, 10, 10, 10, 10, 10, 10].map(|time| pool.ask(Cmd::Work(time)));
            assert!(join_all(jobs).await.iter().all(Result::is_ok));
            assert_eq!(start.elapsed(), ms(time));
            assert_eq!(journal.take().matches('a').count(), if time == 100 { 1 } else { 3 });
        });
    }
}

#[test]
fn a_key_always_goes_to_one_worker_and_keys_with_a_common_factor_are_spread() {
    run(async |test| {
        let journal = Journal::default();
        let pool = test.spawn("pool", Pool::new(workers(test, &journal).await));
        queue(&pool, (0..90).map(|number| Cmd::Keyed(number % 30 * 3)));
        test.idle().await;
        let (entries, mut homes) = (journal.take(), HashMap::new());
        for (key, worker) in entries.split(", ").map(|entry| entry.split_once('@').unwrap()) {
            assert_eq!(*homes.entry(key).or_insert(worker), worker);
        }
        assert_eq!((homes.len(), homes.values().collect::<HashSet<_>>().len()), (30, 3));
    });
}

#[test]
fn stopped_workers_are_passed_over_and_with_none_left_the_pool_fails() {
    run(async |test| {
        let journal = Journal::default();
        let [a, b, c] = workers(test, &journal).await;
        let pool = test.spawn("pool", Pool::new([a.clone(), b.clone(), c.clone()]));
        a.stop();
        c.stop();
        for (number, cmd) in (1..).zip([Cmd::Count, Cmd::Count, Cmd::Keyed(0), Cmd::Keyed(1)]) {
            assert_eq!(pool.ask(cmd).await.unwrap(), number);
        }
        b.stop();
        assert_eq!(complaint(pool.ask(Cmd::Count).await), "pool: the actor has stopped");
        assert_eq!(
            pool.stopped().await.to_string(),
            "failed: every worker of the pool has stopped"
        );
    });
}

#[test]
fn a_drained_pool_ends_after_its_work_and_then_so_do_its_workers() {
    run(async |test| {
        let journal = Journal::default();
        let pool = test.spawn("pool", Pool::new(workers(test, &journal).await));
        queue(&pool, [10, 20, 30, 40].map(Cmd::Work));
        pool.drain();
        pool.stopped().await;
        assert!(journal.take().starts_with("a, b, c, a"));
        test.idle().await;
        assert!(test.snapshot().actors.is_empty());
    });
}

#[test]
fn a_request_stays_in_the_crowd_around_a_pool_until_its_worker_is_done() {
    run(async |test| {
        let pool = test.spawn("pool", Pool::new([(); 2].map(|()| test.spawn("worker", Puppet))));
        let (pool, start) = (encase("desk", Exclusion::limit(1), pool), Instant::now());
        let early = Act::new(async |caller| {
            caller.resume(1);
            tokio::time::sleep(ms(50)).await;
        });
        pool.tell(early).await.unwrap();
        pool.ask(Act::reply(2)).await.unwrap();
        assert_eq!(start.elapsed(), ms(50));
    });
}

#[test]
fn a_pool_that_is_overdue_leaves_its_workers_the_time_for_their_stop_hooks() {
    run(async |test| {
        let journal = Journal::default();
        let pool = test.spawn("pool", Pool::new(workers(test, &journal).await));
        queue(&pool, [Cmd::Hang, Cmd::Hang, Cmd::Hang, Cmd::Count]);
        test.shutdown(ms(1000)).await.unwrap_err();
        assert_eq!(journal.take(), "-c overdue, -b overdue, -a overdue");
    });
}
