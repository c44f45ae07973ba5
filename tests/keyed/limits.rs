//! A family with more keys than places.

use frontdesk::{Cause, join_all, testkit};

use crate::shop::{Add, Keep, Mishap, Shop, ms, run};
use crate::support::{capture, complaint};

#[test]
fn the_idle_actor_that_was_used_longest_ago_makes_way_before_the_new_one_starts() {
    testkit::run(async |test| {
        let shop = Shop::new(10);
        let carts = test.actor("carts").keyed().max_live(3).spawn(shop.carts()).narrow::<Add>();
        for key in "abcbac".chars() {
            carts.ask(Add(key, 0)).await.unwrap();
        }
        shop.notes();
        for key in "dea".chars() {
            carts.ask(Add(key, 0)).await.unwrap();
        }
        let turns = "b passivated 40, d starts 40, a passivated 60, e starts 60, c passivated 80, a starts 80";
        assert_eq!(shop.notes(), turns);
    });
}

#[test]
fn a_busy_or_unwilling_actor_is_passed_over_and_a_new_key_waits_for_the_first_that_is_idle() {
    testkit::run(async |test| {
        let shop = Shop::new(0);
        shop.plan("question", 'r', Mishap::Refuses);
        let carts = test.actor("carts").keyed().max_live(3).spawn(shop.carts());
        carts.key('k').send(Keep('k'), capture().0).await.unwrap();
        carts.key('r').ask(Add('r', 0)).await.unwrap();
        carts.key('b').tell(Add('b', 50)).await.unwrap();
        test.idle().await;
        shop.notes();
        carts.key('n').tell(Add('n', 5000)).await.unwrap();
        carts.key('o').ask(Add('o', 0)).await.unwrap();
        assert_eq!(shop.notes(), "b passivated 50, n starts 50, r passivated 1001, o starts 1001");
        shop.kept().resume(0);
    });
}

#[test]
fn a_new_key_is_refused_if_all_stay_busy_but_not_while_one_makes_way_for_it() {
    testkit::run(async |test| {
        let shop = Shop::new(100);
        let carts = test.actor("carts").keyed().max_live(1).refuse_after(ms(5));
        let carts = carts.spawn(shop.carts()).narrow::<Add>();
        carts.ask(Add('a', 0)).await.unwrap();
        let outcomes = join_all("bcc".chars().map(|key| async move { key }).map(async |key| {
            (carts.ask(Add(key.await, 0)).await.map_err(|why| why.to_string()), shop.now())
        }));
        let refused = (Err("carts: refused: too many keys are busy".to_owned()), 105);
        assert_eq!(outcomes.await, [(Ok(1), 300), refused.clone(), refused]);
        assert_eq!(carts.ask(Add('c', 0)).await.unwrap(), 1);
        assert_eq!(test.crashes().len(), 0);
    });
}

#[test]
fn mail_that_came_during_a_passivation_is_never_refused() {
    testkit::run(async |test| {
        let shop = Shop::new(100);
        let carts = test.actor("carts").keyed().max_live(1).refuse_after(ms(5));
        let carts = carts.spawn(shop.carts()).narrow::<Add>();
        carts.ask(Add('a', 0)).await.unwrap();
        carts.tell(Add('b', 500)).await.unwrap();
        test.sleep(ms(10)).await;
        assert_eq!((carts.ask(Add('a', 0)).await.unwrap(), shop.now()), (2, 1000));
    });
}

#[test]
fn senders_wait_once_a_thousand_keys_do_and_a_live_key_is_still_served() {
    testkit::run(async |test| {
        let shop = Shop::new(0);
        let family = test.actor("carts").keyed().max_live(1).spawn(shop.carts());
        let (carts, keys) = (family.narrow::<Add>(), || '\u{100}'..);
        family.key('k').send(Keep('k'), capture().0).await.unwrap();
        test.idle().await;
        for key in keys().take(1024) {
            carts.try_tell(Add(key, 0)).unwrap();
        }
        assert_eq!(*carts.try_tell(Add('x', 0)).unwrap_err().cause(), Cause::Full);
        assert_eq!(complaint(carts.ask(Add('y', 0)).timeout(ms(5)).await), "carts: timed out");
        let own = carts.clone();
        let late = test.spawn_task(async move { own.ask(Add('z', 0)).await });
        assert_eq!(carts.ask(Add('k', 1)).await.unwrap(), 1);
        let row =
            "family carts: running, 1024 queued, 1 live, 1024 waiting to start, 1 waiting for room";
        test.idle().await;
        assert_eq!(test.snapshot().to_string(), row);

        shop.kept().resume(0);
        assert_eq!(late.await.unwrap().unwrap(), 1);
        assert!(keys().take(1024).all(|key| shop.saved(key) == Some(1)));
        // The places of those that gave up have come back.
        family.key('k').send(Keep('k'), capture().0).await.unwrap();
        test.idle().await;
        assert_eq!(keys().take_while(|&key| carts.try_tell(Add(key, 0)).is_ok()).count(), 1024);
        shop.kept().resume(0);
    });
}

#[test]
fn a_key_that_is_slow_or_full_holds_up_no_other() {
    testkit::run(async |test| {
        let shop = Shop::new(0);
        shop.plan("start", 's', Mishap::Hangs);
        shop.plan("save", 'v', Mishap::Hangs);
        let family = test.actor("carts").capacity(1).keyed().passivate_after(ms(1));
        let carts = family.spawn(shop.carts()).narrow::<Add>();
        for key in "sv".chars() {
            carts.tell(Add(key, 0)).await.unwrap();
        }
        let own = carts.clone();
        test.spawn_task(async move { own.tell(Add('s', 0)).await.is_ok() });
        test.sleep(ms(10)).await;
        assert_eq!((carts.ask(Add('a', 0)).await.unwrap(), shop.now()), (1, 10));
    });
}

#[test]
fn keys_that_wait_for_another_actor_count_against_the_backlog() {
    testkit::run(async |test| {
        let carts = test.actor("carts").keyed().max_live(1).spawn(Shop::new(0).carts());
        for key in ('\u{100}'..).take(3000) {
            carts.key(key).tell(run(|cx| cx.fail("a fault"))).await.unwrap();
            carts.key(key).tell(Add(key, 1)).await.unwrap();
        }
        test.idle().await;
        let waiting = test.snapshot().actor("carts").unwrap().queued;
        assert!((1..=2 * 1024).contains(&waiting), "{waiting}");
    });
}
