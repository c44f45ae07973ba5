//! Supervisors whose children have no order.

use frontdesk::{Address, Restart, Strategy, Supervisor, System, join_all, testkit};

use crate::shop::{Add, Mishap, Orders, Shop, ms, run};
use crate::support::complaint;

fn children(
    tree: &Supervisor,
    shop: &Shop,
    keys: impl Iterator<Item = char>,
) -> Vec<Address<Orders>> {
    let child = |key: char| {
        let cart = shop.carts();
        tree.child(key.to_string()).grace(ms(1000)).spawn(move || cart(key))
    };
    keys.map(child).collect()
}

fn independent(system: &System) -> frontdesk::SupervisorBuilder<'_> {
    system.supervisor("all").strategy(Strategy::Independent)
}

#[test]
fn ten_thousand_start_and_stop_in_the_time_of_one() {
    testkit::run(async |test| {
        let (shop, tree) = (Shop::new(100), independent(test).spawn());
        let all = children(&tree, &shop, ('\u{100}'..).take(10_000));
        assert_eq!((all[9_999].ask(Add('_', 0)).await.unwrap(), shop.now()), (1, 100));
        test.shutdown(ms(1000)).await.unwrap();
        assert_eq!((shop.now(), shop.notes().matches("shutdown").count()), (200, 10_000));
    });
}

#[test]
fn those_that_are_stuck_share_one_deadline_and_one_that_crashes_still_gets_its_mail() {
    testkit::run(async |test| {
        let (shop, tree) = (Shop::new(0), independent(test).spawn());
        let all = children(&tree, &shop, "abcd".chars());
        for stuck in [&all[0], &all[3]] {
            stuck.tell(Add('_', 1_000_000)).await.unwrap();
        }
        all[1].tell(Add('_', 50)).await.unwrap();
        all[1].tell(run(|cx| cx.fail("a fault"))).await.unwrap();
        all[1].tell(Add('_', 0)).await.unwrap();
        tree.drain();
        tree.stopped().await;
        assert_eq!((shop.now(), shop.saved('b')), (900, Some(2)));
    });
}

#[test]
fn a_child_past_its_own_limit_is_ended_and_the_rest_go_on() {
    testkit::run(async |test| {
        let (shop, tree) = (Shop::new(0), independent(test).limit(2, ms(1000)).spawn());
        shop.plan("start", 's', Mishap::Hangs);
        let all = children(&tree, &shop, "sabc".chars());
        for (child, crashes) in all[1..].iter().zip([3, 2, 2]) {
            for _ in 0..crashes {
                child.ask(run(|cx| cx.fail("a fault"))).await.unwrap();
            }
        }
        assert_eq!(all[1].stopped().await.to_string(), "failed: a fault");
        assert!(
            join_all(all[2..].iter().map(|it| it.ask(Add('_', 0)))).await.iter().all(Result::is_ok)
        );
    });
}

#[test]
fn a_child_beyond_the_limit_is_refused_until_another_has_gone() {
    testkit::run(async |test| {
        let (shop, tree) = (Shop::new(0), independent(test).max_children(1).spawn());
        let child = |key| {
            let cart = shop.carts();
            tree.child("child").restart(Restart::Temporary).spawn(move || cart(key))
        };
        let (first, second) = (child('a'), child('b'));
        assert_eq!(complaint(second.ask(Add('_', 0)).await), "all: refused: too many children");
        assert!(second.started().await.unwrap_err().cause().is_refusal());
        first.tell(run(|cx| cx.finish())).await.unwrap();
        first.stopped().await;
        child('c').started().await.unwrap();
        assert_eq!(shop.notes(), "a starts 0, a finished 0, c starts 0");
    });
}

#[test]
fn in_a_tree_they_hold_up_no_start_and_restart_side_by_side() {
    testkit::run(async |test| {
        let shop = Shop::new(100);
        let root = test.supervisor("root").strategy(Strategy::OneForAll).spawn();
        let tree = root.supervisor("all").strategy(Strategy::Independent).spawn();
        let _all = children(&tree, &shop, "ab".chars());
        let last = children(&root, &shop, "z".chars()).remove(0);
        last.started().await.unwrap();
        assert_eq!(shop.now(), 100);
        shop.notes();
        last.kill();
        test.sleep(ms(1000)).await;
        let mut notes: Vec<_> = shop.notes().split(", ").map(str::to_owned).collect();
        notes.sort();
        assert_eq!(
            notes.join(", "),
            "a shutdown 200, a starts 200, b shutdown 200, b starts 200, z starts 200"
        );
    });
}
