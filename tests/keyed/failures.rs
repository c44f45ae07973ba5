//! Crashes, and starts and saves that fail.

use frontdesk::{join_all, testkit};

use crate::shop::{Add, Mishap, Shop, ms, run};
use crate::support::complaint;

#[test]
fn a_crash_ends_one_keys_actor_and_its_other_mail_waits_out_a_backoff_that_doubles() {
    testkit::run(async |test| {
        let shop = Shop::new(0);
        let carts = test.actor("carts").keyed().backoff(ms(10), ms(30)).spawn(shop.carts());
        let (cart, other) = (carts.key('a'), carts.key('b'));
        other.ask(Add('b', 0)).await.unwrap();
        for _ in 0..3 {
            assert_eq!(
                complaint(cart.ask(run(|_| panic!("a bug"))).await),
                "carts: panicked: a bug"
            );
        }
        assert_eq!((other.ask(Add('b', 0)).await.unwrap(), shop.now()), (2, 30));
        assert_eq!(cart.ask(Add('a', 30)).await.unwrap(), 1);
        cart.tell(run(|cx| cx.fail("a fault"))).await.unwrap();
        assert_eq!(cart.ask(Add('a', 0)).await.unwrap(), 2);
        let runs = "b starts 0, a starts 0, a panicked 0, a starts 10, a panicked 10, a starts 30, a panicked 30, \
                    a starts 60, a failed 90, a starts 100";
        assert_eq!((shop.notes().as_str(), test.crashes().len()), (runs, 4));
        let keys = test.snapshot().actor("carts").unwrap().family.unwrap();
        assert_eq!((keys.live, keys.activations, keys.crashes), (2, 6, 4));
    });
}

#[test]
fn every_caller_of_a_failed_start_gets_its_cause_and_later_ones_try_again() {
    testkit::run(async |test| {
        let shop = Shop::new(5);
        for mishap in [Mishap::Fails, Mishap::Panics] {
            shop.plan("start", 'a', mishap);
        }
        let carts = test.actor("carts").capacity(2).keyed().backoff(ms(10), ms(1000));
        let cart = carts.spawn(shop.carts()).key('a');
        let ask = async |_| (cart.ask(Add('a', 0)).await.map_err(|it| it.to_string()), shop.now());
        let failed = (Err("carts: the start of a failed".to_owned()), 5);
        let panicked = (Err("carts: panicked: the start panicked".to_owned()), 20);
        let expected = [failed.clone(), failed, panicked.clone(), panicked, (Ok(1), 45)];
        assert_eq!(join_all((0..5).map(ask)).await, expected);
        assert_eq!(test.crashes().len(), 2);
    });
}

#[test]
fn a_factory_that_fails_or_panics_is_a_failed_start() {
    testkit::run(async |test| {
        let cart = Shop::new(0).carts();
        let carts = test.actor("carts").keyed().spawn_with(move |key| {
            assert_ne!(key, 'p', "no such cart");
            std::future::ready(if key == 'f' { Err("no disk") } else { Ok(cart(key)) })
        });
        let carts = carts.narrow::<Add>();
        assert_eq!(complaint(carts.ask(Add('f', 0)).await), "carts: no disk");
        assert!(complaint(carts.ask(Add('p', 0)).await).contains("no such cart"));
        assert_eq!((carts.ask(Add('a', 0)).await.unwrap(), test.crashes().len()), (1, 2));
    });
}

#[test]
fn a_save_that_fails_panics_or_overruns_is_reported_and_the_next_actor_waits_for_its_end() {
    testkit::run(async |test| {
        let shop = Shop::new(10);
        let mishaps = [('f', Mishap::Fails), ('p', Mishap::Panics), ('h', Mishap::Hangs)];
        let carts = test.actor("carts").keyed().grace(ms(50)).backoff(ms(1), ms(1));
        let carts = carts.names(|key: &char| key.to_string()).spawn(shop.carts());
        let mut answered = Vec::new();
        for (key, mishap) in mishaps {
            shop.plan("save", key, mishap);
            carts.key(key).ask(run(|cx| cx.passivate())).await.unwrap();
            let began = shop.now();
            carts.key(key).ask(Add(key, 0)).await.unwrap();
            answered.push(shop.now() - began);
        }
        assert_eq!(answered, [21, 21, 61]);
        let reports: Vec<_> =
            test.crashes().iter().map(|it| format!("{}: {}", it.name, it.exit)).collect();
        let expected = [
            "f: failed: the save of f failed",
            "p: panicked: the save panicked",
            "h: took too long to shut down",
        ];
        assert_eq!(reports, expected);
    });
}

#[test]
fn a_start_hook_that_ends_its_run_counts_as_a_failed_start() {
    let stopped = "carts: the actor has stopped";
    let hooks = [
        (Mishap::Calls(|cx| cx.fail("no such cart")), "carts: no such cart"),
        (Mishap::Calls(|cx| cx.finish()), stopped),
        (Mishap::Calls(|cx| cx.passivate()), stopped),
    ];
    for (hook, cause) in hooks {
        testkit::run(async |test| {
            let shop = Shop::new(0);
            shop.plan("start", 'a', hook);
            let cart = test.actor("carts").keyed().spawn(shop.carts()).key('a');
            assert_eq!(cart.ask(Add('a', 0)).await.unwrap_err().to_string(), cause);
            assert_eq!((cart.ask(Add('a', 0)).await.unwrap(), shop.now()), (1, 100));
        });
    }
}

#[test]
fn a_key_whose_drop_panics_harms_nobody() {
    #[derive(PartialEq, Eq, Hash)]
    struct Fragile(char);

    impl Drop for Fragile {
        fn drop(&mut self) {
            std::panic::resume_unwind(Box::new("a fault"));
        }
    }

    testkit::Simulation::new().explore(0..20, async |system| {
        let cart = Shop::new(0).carts();
        let carts = system.actor("carts").keyed().max_live(1);
        let carts = carts.spawn(move |key: std::sync::Arc<Fragile>| cart(key.0));
        for key in 'a'..='z' {
            assert_eq!(carts.key(Fragile(key).into()).ask(Add(key, 1)).await?, 1);
        }
        Ok::<_, frontdesk::Complaint>(())
    });
}
