//! What each of the limiting policies decides.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use frontdesk::guard::Pass;
use frontdesk::policies::*;
use frontdesk::policy::Outcome;
use frontdesk::testkit::run;
use frontdesk::{Access, Serializer, join_all};

use crate::lobby::{Lobby, ms};

const fn weighs(weight: u32) -> Demand {
    Demand::new().cost(weight)
}

#[test]
fn light_requests_do_not_pass_a_heavy_one_and_one_that_cannot_fit_is_refused() {
    run(async |_| {
        let limit = Serializer::bare("limit", WeightedLimit::new(10));
        let mut lobby = Lobby::new(&limit);
        lobby
            .enter("a", weighs(6))
            .enter("heavy", weighs(9))
            .enter("light", weighs(2))
            .enter("huge", weighs(11));
        assert_eq!(lobby.news(), "a huge:refused");
        assert_eq!(lobby.leave("a").news(), "heavy");
        lobby.enter("big", weighs(8)).enter("small", weighs(1));
        limit.adjust(|policy| policy.set_capacity(5)).await.unwrap();
        assert_eq!(lobby.leave("heavy").news(), "light big:refused small");
    });
}

#[test]
fn a_bulk_request_ages_past_an_endless_stream_of_urgent_ones() {
    run(async |test| {
        let limit = Arc::new(Serializer::bare("limit", WeightedLimit::new(1).with_ageing(ms(100))));
        for _ in 0..3 {
            let (limit, system) = (limit.clone(), (*test).clone());
            test.spawn_task(async move {
                while let Ok(_pass) = limit.pass(Demand::new()).await {
                    system.sleep(ms(10)).await;
                }
            });
        }
        test.idle().await;
        let began = test.now();
        drop(limit.pass(Demand::new().priority(3)).await.unwrap());
        // Three levels, and then the urgent ones that had come by then.
        assert!((ms(300)..=ms(330)).contains(&(test.now() - began)), "{:?}", test.now() - began);
        limit.close();
    });
}

#[test]
fn tokens_go_to_the_most_urgent_as_they_come_and_a_cancelled_request_takes_none() {
    run(async |test| {
        let api = Serializer::bare("api", RateLimit::new(10, ms(1_000)).with_burst(2));
        let mut lobby = Lobby::new(&api);
        lobby.enter("a", weighs(2)).enter("bulk", weighs(1).priority(1)).enter("gone", weighs(2));
        lobby.enter("urgent", weighs(1)).enter("huge", weighs(3));
        assert_eq!(lobby.news(), "a huge:refused");
        test.sleep(ms(150)).await;
        assert_eq!(lobby.news(), "");
        assert_eq!(lobby.leave("gone").news(), "urgent");
        test.sleep(ms(49)).await;
        assert_eq!(lobby.news(), "");
        test.sleep(ms(2)).await;
        assert_eq!(lobby.news(), "bulk");

        // However long it rests, it has only its burst.
        test.sleep(ms(60_000)).await;
        assert_eq!(
            lobby.enter("b", weighs(1)).enter("c", weighs(1)).enter("d", weighs(1)).news(),
            "b c"
        );
    });
}

#[test]
fn the_rate_holds_though_it_is_finer_than_the_timers() {
    for rate in [300, 7_000] {
        run(async |test| {
            let api = Serializer::bare("api", RateLimit::new(rate, ms(1_000)).with_burst(1));
            let began = test.now();
            for _ in 0..=rate {
                drop(api.pass(Demand::new()).await.unwrap());
                // On a real clock each request has a tick of its own.
                tokio::time::advance(std::time::Duration::from_nanos(1)).await;
            }
            let took = test.now() - began;
            assert!((ms(1_000)..ms(1_003)).contains(&took), "{rate}: {took:?}");
        });
    }
}

#[test]
fn a_new_rate_keeps_the_tokens_that_have_come() {
    run(async |test| {
        let api = Serializer::bare("api", RateLimit::new(1, ms(1_000)));
        let mut lobby = Lobby::new(&api);
        lobby.enter("a", weighs(1)).enter("b", weighs(1));
        test.sleep(ms(500)).await;
        api.adjust(|policy| policy.set_rate(1, ms(100))).await.unwrap();
        test.sleep(ms(49)).await;
        assert_eq!(lobby.news(), "a");
        test.sleep(ms(2)).await;
        assert_eq!(lobby.news(), "b");
    });
}

#[test]
fn busy_tenants_are_served_in_proportion_to_weight_over_cost() {
    run(async |test| {
        let workers =
            Serializer::bare("workers", FairShare::new(2).with_weight(1, 3).with_weight(2, 4));
        let served = [(); 3].map(|()| AtomicU32::new(0));
        let client = async |tenant: usize, cost| {
            while let Ok(_pass) = workers.pass(Tenant::new(tenant).cost(cost)).await {
                served[tenant].fetch_add(1, Ordering::Relaxed);
                test.sleep(ms(1)).await;
            }
        };
        // The tenant with the least weight has the most clients.
        let clients = [(0, 1, 50), (1, 1, 4), (2, 2, 4)].into_iter();
        let clients =
            clients.flat_map(|(tenant, cost, count)| (0..count).map(move |_| client(tenant, cost)));
        let shares = async || {
            served.iter().for_each(|count| count.store(0, Ordering::Relaxed));
            test.sleep(ms(300)).await;
            served.each_ref().map(|count| (count.load(Ordering::Relaxed) + 5) / 10)
        };
        let watch = async {
            assert_eq!(shares().await, [10, 30, 20]);
            workers.adjust(|policy| policy.set_weight(0, 5)).await.unwrap();
            assert_eq!(shares().await, [30, 18, 12]);
            workers.close();
        };
        tokio::join!(join_all(clients), watch);
    });
}

#[test]
fn a_new_weight_counts_for_those_who_already_wait() {
    run(async |_| {
        let workers = Serializer::bare("workers", FairShare::new(1));
        let mut lobby = Lobby::new(&workers);
        lobby.enter("a", Tenant::new(0)).enter("b", Tenant::new(1)).enter("c", Tenant::new(2));
        workers.adjust(|policy| policy.set_weight(2, 5)).await.unwrap();
        assert_eq!(lobby.drain(), "a c b");
    });
}

#[test]
fn a_burst_is_served_in_order_and_overload_ends_when_a_place_is_spare() {
    run(async |test| {
        let service = Serializer::bare("service", CoDel::new(1));
        let is_overloaded = async || service.adjust(|policy| policy.is_overloaded()).await.unwrap();
        let mut lobby = Lobby::new(&service);
        lobby.enter("a", ()).enter("b", ()).enter("c", ());
        test.sleep(ms(90)).await;
        assert_eq!(lobby.drain(), "a b c");

        lobby.enter("d", ());
        assert!(service.try_pass(()).is_err());
        test.sleep(ms(200)).await;
        lobby.enter("e", ());
        test.sleep(ms(99)).await;
        assert!(!is_overloaded().await);
        test.sleep(ms(2)).await;
        assert!(is_overloaded().await);
        lobby.enter("f", ());
        test.sleep(ms(6)).await;
        assert_eq!(lobby.news(), "d e:expired f:expired");
        lobby.leave("d");
        assert!(!is_overloaded().await);
    });
}

#[test]
fn failures_that_were_inside_together_cut_the_limit_once() {
    run(async |test| {
        let backend =
            Serializer::bare("backend", Aimd::new(8, ms(50)).with_backoff(0.5).with_range(2..=9));
        let round = async |count, outcome, millis| {
            let mut passes: Vec<_> = (0..count).map(|_| backend.try_pass(()).unwrap()).collect();
            test.sleep(ms(millis)).await;
            passes.iter_mut().for_each(|pass| Pass::set_outcome(pass, outcome));
            drop(passes);
            backend.adjust(|policy| policy.limit()).await.unwrap()
        };
        assert_eq!(round(8, Outcome::Abandoned, 1).await, 8);
        for _ in 0..20 {
            // A limit that is hardly used does not grow.
            assert_eq!(round(1, Outcome::Succeeded, 1).await, 8);
        }
        assert_eq!(round(8, Outcome::Failed, 1).await, 4);
        assert_eq!(round(4, Outcome::Succeeded, 51).await, 2);
        assert_eq!(round(2, Outcome::Failed, 1).await, 2);
        assert_eq!(round(2, Outcome::Succeeded, 50).await, 3);
    });
}

#[test]
fn the_limit_finds_the_capacity_of_a_backend_that_slows_beyond_it() {
    run(async |test| {
        let (backend, inside) =
            (Serializer::bare("backend", Aimd::new(1, ms(15))), AtomicU32::new(0));
        let client = async || {
            while let Ok(_pass) = backend.pass(()).await {
                let load = inside.fetch_add(1, Ordering::Relaxed) + 1;
                test.sleep(ms(if load <= 20 { 10 } else { 20 })).await;
                inside.fetch_sub(1, Ordering::Relaxed);
            }
        };
        let watch = async {
            test.sleep(ms(500)).await;
            for _ in 0..50 {
                test.sleep(ms(10)).await;
                let limit = backend.adjust(|policy| policy.limit()).await.unwrap();
                assert!((15..=23).contains(&limit), "{limit}");
            }
            backend.close();
        };
        tokio::join!(join_all((0..60).map(|_| client())), watch);
    });
}

#[test]
fn readers_beyond_their_limit_wait_for_no_writer() {
    let file = Serializer::bare("file", SingleWriter::new().with_readers(1));
    let mut lobby = Lobby::new(&file);
    lobby
        .enter("w1", Access::Write)
        .enter("w2", Access::Write)
        .enter("r1", Access::Read)
        .enter("r2", Access::Read);
    assert_eq!(lobby.leave("r1").news(), "w1 r1 r2");
}

#[test]
fn objects_are_lent_by_priority_come_back_changed_and_can_be_added() {
    run(async |_| {
        let pool = Serializer::bare("pool", Lender::new([String::new()]));
        pool.pass(0).await.unwrap().push_str("used");
        assert_eq!(*pool.pass(0).await.unwrap(), "used");

        let mut lobby = Lobby::new(&pool);
        lobby.enter("a", 0).enter("bulk", 9).enter("urgent", 1);
        pool.adjust(|policy| policy.idle().push(String::new())).await.unwrap();
        assert_eq!(lobby.news(), "a urgent");
        assert_eq!(lobby.drain(), "bulk");
    });
}

#[test]
fn the_earliest_whose_condition_holds_has_the_value() {
    let count = Serializer::bare("count", Conditional::new(0));
    let at_least = |least| Condition::new(move |count: &u32| *count >= least);
    let mut lobby = Lobby::new(&count);
    lobby.enter("nine", at_least(9)).enter("two", at_least(2)).enter("one", at_least(1));
    assert_eq!(lobby.enter("zero", at_least(0)).drain(), "zero");
    *count.when(|_| true).try_now().unwrap() = 2;
    assert_eq!(lobby.drain(), "two one");
}
