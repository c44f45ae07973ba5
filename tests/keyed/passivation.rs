//! When an actor is idle, and what becomes of its mail as it makes way.

use std::time::Duration;

use frontdesk::{Cause, Context, HandleShared, System, actor, join_all, testkit};

use crate::shop::{Add, Keep, Mishap, Shop, ms, run};
use crate::support::capture;

#[test]
fn an_actor_starts_at_its_first_message_and_ends_once_it_has_been_idle_since_its_last() {
    testkit::run(async |test| {
        let shop = Shop::new(0);
        let carts = test.actor("carts").keyed().passivate_after(ms(80)).spawn(shop.carts());
        let cart = carts.key('a');
        test.sleep(ms(1000)).await;
        assert_eq!(shop.notes(), "");
        assert_eq!(cart.ask(Add('a', 0)).await.unwrap(), 1);
        test.sleep(ms(75)).await;
        assert_eq!(cart.ask(Add('a', 50)).await.unwrap(), 2);
        test.sleep(ms(1000)).await;
        assert_eq!(cart.ask(Add('a', 0)).await.unwrap(), 3);
        assert_eq!(shop.notes(), "a starts 1000, a passivated 1210, a starts 2125");
    });
}

#[test]
fn mail_that_comes_during_a_save_waits_within_the_bound_and_keeps_its_order() {
    testkit::run(async |test| {
        let shop = Shop::new(20);
        let carts = test.actor("carts").capacity(2).keyed().passivate_after(ms(8));
        let cart = carts.spawn(shop.carts()).key('a');
        cart.ask(Add('a', 0)).await.unwrap();
        test.sleep(ms(15)).await;
        let mut outcomes = Vec::new();
        for sent in 0..5 {
            let (caller, outcome) = capture();
            if sent == 2 {
                assert_eq!(*cart.try_tell(Add('a', 0)).unwrap_err().cause(), Cause::Full);
            }
            cart.send(Add('a', 0), caller).await.unwrap();
            outcomes.push((shop.now(), outcome));
        }
        test.idle().await;
        let seen: Vec<_> =
            outcomes.iter().map(|(at, it)| (*at, it.recv().unwrap().unwrap())).collect();
        assert_eq!(seen, [(35, 2), (35, 3), (68, 4), (68, 5), (68, 6)]);
        assert_eq!(shop.notes(), "a starts 0, a passivated 48, a starts 48");
    });
}

#[test]
fn work_that_is_still_open_keeps_an_actor_and_its_idle_time_begins_after_that() {
    testkit::run(async |test| {
        let shop = Shop::new(0);
        let carts = test.actor("carts").keyed().passivate_after(ms(8)).spawn(shop.carts());
        let [handler, kept, piped, owed] = ['h', 'k', 'p', 'o'].map(|key| carts.key(key));
        handler.tell(Add('h', 100)).await.unwrap();
        let (caller, outcome) = capture();
        kept.send(Keep('k'), caller).await.unwrap();
        let pipe = run(|cx| {
            let wait = cx.system().sleep(ms(300));
            cx.pipe(async move { (wait.await, Add('p', 0)).1 });
        });
        piped.ask(pipe).await.unwrap();
        let (give, given) = std::sync::mpsc::channel();
        let owe = run(move |cx| give.send(cx.continuation::<(), _>(|_| Add('o', 0))).unwrap());
        owed.ask(owe).await.unwrap();
        shop.notes();

        test.sleep(ms(200)).await;
        shop.kept().resume(7);
        test.sleep(ms(200)).await;
        given.recv().unwrap().resume(());
        test.sleep(ms(200)).await;
        assert_eq!(outcome.recv().unwrap().unwrap(), 7);
        let ends = "h passivated 108, k passivated 208, p passivated 308, o passivated 408";
        assert_eq!(shop.notes(), ends);
    });
}

#[test]
fn its_own_timers_and_a_kept_tell_do_not_keep_an_actor() {
    testkit::run(async |test| {
        let shop = Shop::new(0);
        let carts = test.actor("carts").keyed().passivate_after(ms(80)).spawn(shop.carts());
        carts.key('a').ask(run(|cx| drop(cx.every(ms(7), || Add('a', 0))))).await.unwrap();
        carts.key('a').tell(Keep('a')).await.unwrap();
        test.sleep(ms(1000)).await;
        assert_eq!(
            (shop.notes().as_str(), shop.saved('a')),
            ("a starts 0, a passivated 90", Some(12))
        );
    });
}

#[test]
fn an_actor_that_asks_is_passivated_after_that_message_and_the_next_gets_the_rest() {
    testkit::run(async |test| {
        let shop = Shop::new(10);
        let cart = test.actor("carts").keyed().spawn(shop.carts()).key('a');
        cart.tell(Add('a', 0)).await.unwrap();
        cart.tell(run(|cx| cx.passivate())).await.unwrap();
        assert_eq!(cart.ask(Add('a', 0)).await.unwrap(), 2);
        assert_eq!(shop.notes(), "a starts 0, a passivated 20, a starts 20");

        let plain = test.spawn("plain", shop.carts()('p'));
        plain.tell(run(|cx| cx.passivate())).await.unwrap();
        assert_eq!(plain.stopped().await.to_string(), "finished");
    });
}

#[test]
fn an_actor_that_refuses_fails_or_overruns_keeps_its_state_and_is_asked_again() {
    testkit::run(async |test| {
        let shop = Shop::new(0);
        for mishap in [Mishap::Refuses, Mishap::Fails, Mishap::Hangs] {
            shop.plan("question", 'a', mishap);
        }
        let carts = test.actor("carts").keyed().passivate_after(ms(8)).grace(ms(100));
        let cart = carts.names(|key| format!("cart {key}")).spawn(shop.carts()).key('a');
        cart.ask(Add('a', 0)).await.unwrap();
        test.sleep(ms(50)).await;
        // This waits for the third question.
        assert_eq!((cart.ask(Add('a', 0)).await.unwrap(), shop.now()), (2, 141));
        test.sleep(ms(100)).await;
        assert_eq!(shop.notes(), "a starts 0, a passivated 157");
        let reports: Vec<_> = test.crashes().iter().map(ToString::to_string).collect();
        let expected =
            ["cart a: failed: the question of a failed", "cart a: took too long to shut down"];
        assert_eq!(reports, expected);
    });
}

#[test]
fn a_stop_that_comes_during_the_question_is_not_undone_by_a_refusal() {
    testkit::run(async |test| {
        let shop = Shop::new(0);
        shop.plan("question", 'a', Mishap::Hangs);
        let carts = test.actor("carts").keyed().passivate_after(ms(8)).grace(ms(100));
        let cart = carts.spawn(shop.carts()).key('a');
        cart.ask(Add('a', 0)).await.unwrap();
        test.sleep(ms(50)).await;
        cart.stop();
        test.sleep(ms(200)).await;
        assert_eq!(shop.notes(), "a starts 0, a stopped 109");
    });
}

struct Viewer(Shop, std::sync::mpsc::Sender<u128>);

#[actor(concurrent, protocol = Views)]
impl Viewer {
    async fn look(&self, takes: u64, cx: &Context<Self>) {
        cx.system().sleep(ms(takes)).await;
    }

    #[may_passivate]
    fn is_dispensable(&self) -> bool {
        self.1.send(self.0.now()).unwrap();
        self.0.now() > 320
    }
}

#[test]
fn shared_handlers_keep_an_actor_on_either_kind_of_runtime() {
    fn implements<A: HandleShared<Look>>(_: &A) {}
    let views = async |system: &System| {
        let (shop, (asked, times)) = (Shop::new(0), std::sync::mpsc::channel());
        let viewer = move |()| Viewer(shop.clone(), asked.clone());
        implements(&viewer(()));
        let family = system.actor("viewers").concurrent().keyed().passivate_after(ms(8));
        let viewer = family.spawn(viewer).key(());
        assert!(
            join_all([100, 300].map(|takes| viewer.look(takes))).await.iter().all(Result::is_ok)
        );
        system.sleep(Duration::from_secs(1)).await;
        times.try_iter().collect::<Vec<_>>()
    };
    assert_eq!(testkit::run(async |test| views(test).await), [308, 324]);
    // A simulation gives each handler a task, as several workers do.
    assert_eq!(testkit::Simulation::new().run(0, views).unwrap(), [308, 324]);
}

#[test]
fn a_passivation_waits_for_shared_handlers_however_long_they_take() {
    struct Gallery;

    #[frontdesk::actor(concurrent)]
    impl Gallery {
        async fn look(&self, cx: &frontdesk::Context<Self>) {
            cx.system().sleep(ms(60_000)).await;
        }

        fn leave(&self, cx: &frontdesk::Context<Self>) {
            cx.passivate();
        }
    }

    testkit::run(async |test| {
        let gallery = test.actor("galleries").concurrent().keyed().spawn(|()| Gallery).key(());
        tokio::try_join!(gallery.look(), gallery.leave()).unwrap();
        assert!(test.crashes().is_empty());
    });
}
