//! A family is drained, stopped, killed, deserted, shut down and restarted.

use frontdesk::policies::Exclusion;
use frontdesk::testkit::Simulation;
use frontdesk::{Cause, Family, Strategy, System, encase, testkit};

use crate::shop::{Add, Gift, Keep, Mishap, Orders, Shop, ms, run};
use crate::stage::paused;
use crate::support::{capture, complaint};

type Outcomes = Vec<std::sync::mpsc::Receiver<Result<u64, frontdesk::Complaint>>>;

/// Two requests of 30 ms for each key.
async fn load(carts: &Family<char, Orders>, keys: &str) -> Outcomes {
    let mut outcomes = Vec::new();
    for key in keys.chars().flat_map(|key| [key, key]) {
        let (caller, outcome) = capture();
        carts.key(key).send(Add(key, 30), caller).await.unwrap();
        outcomes.push(outcome);
    }
    outcomes
}

fn words(outcomes: &Outcomes) -> String {
    let word = |outcome: Result<u64, frontdesk::Complaint>| {
        outcome.map_or_else(|why| why.cause().word().to_owned(), |count| count.to_string())
    };
    outcomes.iter().map(|it| word(it.try_recv().unwrap())).collect::<Vec<_>>().join(" ")
}

#[test]
fn each_way_to_end_a_family_ends_its_actors_side_by_side() {
    type End = fn(&Family<char, Orders>);
    let ends: [(End, _, _, _); 3] = [
        (Family::drain, "1 2 1 2 1 2", "stopped 160", Some(2)),
        (Family::stop, "1 stopped 1 stopped stopped stopped", "stopped 50", Some(1)),
        (Family::kill, "killed stopped killed stopped stopped stopped", "killed 15", None),
    ];
    for (end, replies, exit, saved) in ends {
        testkit::run(async |test| {
            let shop = Shop::new(10);
            shop.plan("question", 'a', Mishap::Refuses);
            let carts = test.actor("carts").keyed().max_live(2).spawn(shop.carts());
            let outcomes = load(&carts, "abc").await;
            test.sleep(ms(15)).await;
            end(&carts);
            for key in ['a', 'z'] {
                assert_eq!(
                    *carts.key(key).try_tell(Add(key, 0)).unwrap_err().cause(),
                    Cause::Stopped
                );
            }
            assert_eq!(format!("{} {}", carts.stopped().await, shop.now()), exit);
            assert_eq!((words(&outcomes).as_str(), shop.saved('a')), (replies, saved));
            assert_eq!(test.snapshot().actors.len(), 0);
        });
    }
}

#[test]
fn a_drain_restarts_a_key_for_its_mail_without_its_backoff_and_waits_for_no_kept_request() {
    testkit::run(async |test| {
        let shop = Shop::new(0);
        let carts = test.actor("carts").keyed().backoff(ms(5000), ms(5000)).spawn(shop.carts());
        carts.key('k').send(Keep('k'), capture().0).await.unwrap();
        for _ in 0..2 {
            carts.key('a').tell(run(|cx| cx.fail("a fault"))).await.unwrap();
        }
        let outcomes = load(&carts, "a").await;
        test.sleep(ms(5)).await;
        carts.drain();
        carts.stopped().await;
        assert_eq!((words(&outcomes).as_str(), shop.now()), ("1 2", 75));
    });
}

#[test]
fn a_family_that_is_deserted_finishes_its_work_and_saves() {
    testkit::run(async |test| {
        let shop = Shop::new(10);
        let carts = test.actor("carts").keyed().spawn(shop.carts());
        let (cart, end) = (carts.key('a'), carts.stopped());
        drop(carts);
        test.sleep(ms(100)).await;
        cart.tell(run(|cx| cx.address().try_tell(Add('a', 0)).unwrap())).await.unwrap();
        drop(cart);
        assert_eq!((end.await.to_string().as_str(), shop.saved('a')), ("deserted", Some(1)));
    });
}

#[test]
fn a_family_that_is_killed_before_it_has_run_still_ends_its_mail() {
    testkit::run(async |test| {
        let carts = test.actor("carts").keyed().spawn(Shop::new(0).carts());
        let outcomes = load(&carts, "a").await;
        carts.kill();
        carts.stopped().await;
        assert_eq!(words(&outcomes), "stopped stopped");
    });
}

#[test]
fn a_shutdown_interrupts_a_stuck_key_and_all_still_save() {
    testkit::run(async |test| {
        let shop = Shop::new(10);
        let carts = test.actor("carts").keyed().spawn(shop.carts());
        let outcomes = load(&carts, "ab").await;
        carts.key('a').tell(Add('a', 1_000_000)).await.unwrap();
        let overdue = test.shutdown(ms(1000)).await.unwrap_err();
        assert_eq!(
            (overdue.actors(), words(&outcomes).as_str()),
            (&["carts".into()][..], "1 2 1 2")
        );
        assert!(shop.notes().ends_with("b shutdown 80, a took too long to shut down 910"));
    });
}

#[test]
fn an_overdue_family_lets_its_idle_actors_save_and_a_killed_one_does_not() {
    for (is_killed, saves) in [(false, 40), (true, 0)] {
        Simulation::new().explore(0..20, async |system| {
            let (shop, keys) = (Shop::new(10), ('\u{100}'..).take(40));
            let carts = system.actor("carts").keyed().spawn(shop.carts());
            // What waits at the door keeps the family from draining.
            let door = encase("door", Exclusion::limit(1), carts.narrow::<Add>());
            for add in keys.clone().map(|key| Add(key, 0)).chain([Add('a', 1_000_000), Add('a', 0)])
            {
                door.tell(add).await.unwrap();
            }
            system.sleep(ms(1000)).await;
            match is_killed {
                true => carts.kill(),
                false => drop(system.shutdown(ms(2000)).await),
            }
            carts.stopped().await;
            assert_eq!(keys.filter_map(|key| shop.saved(key)).count(), saves);
            assert_eq!(shop.notes().matches(" shutdown ").count(), saves);
            Ok::<_, String>(())
        });
    }
}

#[test]
fn a_restart_interrupts_an_actor_that_awaits_another_key_once_the_rest_have_finished() {
    testkit::run(async |test| {
        let shop = Shop::new(0);
        let tree = test.supervisor("tree").strategy(Strategy::RestForOne).spawn();
        let make = Shop::new(0).carts();
        let store = tree.child("store").spawn(move || make('s'));
        let carts = tree.child("carts").keyed().spawn(shop.carts());
        carts.key('a').tell(Gift(carts.key('b').narrow(), 'b', 20)).await.unwrap();
        let outcomes = load(&carts, "c").await;
        test.sleep(ms(10)).await;
        store.kill();
        test.sleep(ms(100)).await;
        assert_eq!((words(&outcomes).as_str(), shop.saved('a')), ("1 2", Some(0)));
        assert_eq!(test.crashes().len(), 1, "only the store's");
    });
}

#[test]
fn a_drain_refuses_a_key_only_when_no_place_comes_free() {
    testkit::run(async |test| {
        let shop = Shop::new(0);
        let carts = test.actor("carts").keyed().max_live(1).refuse_after(ms(20));
        let carts = carts.spawn(shop.carts());
        let (caller, gift) = capture();
        carts.key('a').send(Gift(carts.key('b').narrow(), 'b', 0), caller).await.unwrap();
        test.sleep(ms(10)).await;
        carts.drain();
        carts.stopped().await;
        assert!(gift.try_recv().unwrap().unwrap().unwrap_err().cause().is_refusal());
        assert_eq!(shop.now(), 1010);

        let carts = test.actor("carts").keyed().max_live(1).refuse_after(ms(20));
        let carts = carts.spawn(Shop::new(400).carts());
        let outcomes = load(&carts, "abc").await;
        carts.drain();
        carts.stopped().await;
        assert_eq!(words(&outcomes), "1 2 1 2 1 2");
    });
}

#[test]
fn a_family_that_its_supervisor_refuses_says_so() {
    testkit::run(async |test| {
        let tree = test.supervisor("tree").max_children(0).spawn();
        let carts = tree.child("carts").keyed().spawn(Shop::new(0).carts());
        let outcomes = load(&carts, "a").await;
        carts.stopped().await;
        assert_eq!(words(&outcomes), "refused refused");
    });
}

#[test]
fn a_supervised_family_saves_for_a_restart_and_keeps_its_mail_and_addresses() {
    testkit::run(async |test| {
        let shop = Shop::new(10);
        let tree = test.supervisor("tree").strategy(Strategy::RestForOne);
        let tree = tree.backoff(ms(100), ms(100)).spawn();
        let (cart, make) = (shop.carts(), Shop::new(0).carts());
        let store = tree.child("store").spawn(move || make('s'));
        let carts = tree.child("carts").keyed().spawn(cart);
        let mut outcomes = load(&carts, "a").await;
        test.sleep(ms(15)).await;
        store.kill();
        test.sleep(ms(50)).await;
        outcomes.extend(load(&carts, "b").await);
        test.sleep(ms(500)).await;
        assert_eq!(words(&outcomes), "1 2 1 2");
        assert_eq!(shop.notes(), "a starts 0, a shutdown 50, a starts 150, b starts 150");

        // It is down at the drain, and is started for its mail.
        store.kill();
        test.sleep(ms(50)).await;
        let outcomes = load(&carts, "c").await;
        tree.drain();
        tree.stopped().await;
        assert_eq!((words(&outcomes).as_str(), shop.saved('c')), ("1 2", Some(2)));
    });
}

#[test]
fn a_family_that_is_stopped_while_it_is_down_ends_its_mail() {
    testkit::run(async |test| {
        let tree = test.supervisor("tree").backoff(ms(100), ms(100)).spawn();
        let carts = tree.child("carts").keyed().spawn(Shop::new(0).carts());
        let mut outcomes = load(&carts, "a").await;
        test.sleep(ms(5)).await;
        carts.kill();
        test.sleep(ms(5)).await;
        outcomes.extend(load(&carts, "b").await);
        carts.stop();
        carts.stopped().await;
        assert_eq!(words(&outcomes), "killed stopped stopped stopped");
    });
}

#[test]
fn dropping_the_runtime_ends_all_mail_and_frees_the_family() {
    let (runtime, token) = (paused(), std::sync::Arc::new(()));
    let (carts, outcomes) = runtime.block_on(async {
        let (cart, own) = (Shop::new(0).carts(), token.clone());
        let system = System::new("shop");
        let carts = system.actor("carts").keyed().max_live(1);
        let carts = carts.names(move |_| format!("{own:?}")).spawn(cart);
        let outcomes = load(&carts, "ab").await;
        tokio::time::sleep(ms(5)).await;
        (carts, outcomes)
    });
    drop(runtime);
    assert_eq!(words(&outcomes), "stopped stopped stopped stopped");
    assert_eq!(complaint(carts.key('c').try_tell(Add('c', 0))), "carts: the actor has stopped");
    drop(carts);
    assert_eq!(std::sync::Arc::strong_count(&token), 1);
}
