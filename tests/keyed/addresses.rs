//! The address of a family and that of a key, and what others see of a family.

use std::hash::{Hash, Hasher};
use std::sync::mpsc;
use std::time::Duration;

use frontdesk::policies::Exclusion;
use frontdesk::topic::{Publish, Subscribe, WhenFull};
use frontdesk::{
    Actor, Address, Cause, Context, Continuation, Handle, Id, Keyed, Message, Receive, System,
    Topic, encase, join_all, testkit,
};
use tokio::runtime::{Builder, Handle as Runtime};

use crate::shop::{Add, Shop, ms, run};
use crate::support::complaint;

/// All of them have the same hash.
#[derive(Clone, PartialEq, Eq)]
struct Colliding(u32);

impl Hash for Colliding {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

#[derive(Clone)]
struct Who;

impl Message for Who {
    type Reply = (u32, Id, tokio::runtime::Id);
}

struct Witness(u32);

impl Actor for Witness {
    type Protocol = Who;
}

impl Handle<Who> for Witness {
    async fn handle(&mut self, _: Who, cx: &mut Context<Self>) -> (u32, Id, tokio::runtime::Id) {
        (self.0, cx.id(), Runtime::current().id())
    }
}

#[test]
fn keys_are_compared_in_full() {
    testkit::run(async |test| {
        let family = test.actor("witnesses").keyed().spawn(|Colliding(key)| Witness(key));
        for key in (0..20).chain(0..20) {
            assert_eq!(family.key(Colliding(key)).ask(Who).await.unwrap().0, key);
        }
    });
}

#[test]
fn an_actor_has_the_familys_id_and_runtime_whoever_sends_first() {
    let home = Builder::new_multi_thread().worker_threads(1).enable_time().build().unwrap();
    let answers = [(); 2].map(|()| {
        let system = System::with_incarnation("shop", 1);
        let family =
            home.block_on(system.run(async { system.actor("all").keyed().spawn(Witness) }));
        let elsewhere = Builder::new_current_thread().build().unwrap();
        let first = elsewhere.block_on(family.key(1).ask(Who)).unwrap();
        drop(elsewhere);
        assert_eq!(home.block_on(family.key(1).ask(Who)).unwrap(), first);
        first
    });
    let (_, id, runtime) = answers[0];
    assert_eq!((answers[1].1, id.is_foreign(), runtime), (id, false, home.handle().id()));
}

#[test]
fn an_actors_own_address_is_its_keys_and_outlasts_it() {
    testkit::run(async |test| {
        let (shop, (give, given)) = (Shop::new(0), mpsc::channel());
        let carts = test.actor("carts").keyed().passivate_after(ms(8)).spawn(shop.carts());
        carts.key('a').ask(run(move |cx| give.send(cx.address()).unwrap())).await.unwrap();
        let own = given.recv().unwrap();
        assert!(own == carts.key('a') && own != carts.key('b') && own.id() != carts.id());
        assert_eq!(own.narrow::<Add>().id(), own.downgrade().id());
        test.sleep(ms(20)).await;
        assert_eq!(own.ask(Add('a', 0)).await.unwrap(), 1);
        assert_eq!(shop.notes(), "a starts 0, a passivated 9, a starts 20");
    });
}

#[test]
fn each_key_is_a_subscriber_of_its_own() {
    testkit::run(async |test| {
        let family = test.actor("witnesses").keyed().spawn(Witness);
        let topic = test.spawn("news", Topic::<Who>::new());
        for key in [1, 2, 2] {
            topic.ask(Subscribe::new(&family.key(key), WhenFull::Wait)).await.unwrap();
        }
        assert_eq!(topic.ask(Publish(Who)).await.unwrap().delivered, 2);
    });
}

#[test]
fn to_stop_or_kill_a_key_ends_only_the_actor_that_it_has_now() {
    testkit::run(async |test| {
        let shop = Shop::new(0);
        let carts = test.actor("carts").keyed().backoff(ms(1), ms(1)).spawn(shop.carts());
        let cart = carts.key('a');
        cart.kill();
        for end in [Address::stop, Address::drain] {
            cart.ask(Add('a', 0)).await.unwrap();
            end(&cart);
        }
        let kill = async { (test.sleep(ms(5)).await, cart.kill()) };
        let (killed, _) = frontdesk::join(cart.ask(Add('a', 100)), kill).await;
        assert_eq!(*killed.unwrap_err().cause(), Cause::Killed);
        assert_eq!((cart.ask(Add('a', 0)).await.unwrap(), cart.is_closed()), (3, false));
        let runs = "a starts 0, a stopped 0, a starts 0, a stopped 0, a starts 0, a starts 6";
        assert_eq!(shop.notes(), runs);
    });
}

/// Goes from key to key. It is asked of the next, or else forwarded to it.
struct Hop {
    route: Vec<u32>,
    asks: bool,
}

impl Message for Hop {
    type Reply = ();
}

impl Keyed<u32> for Hop {
    fn family_key(&self) -> &u32 {
        self.route.last().unwrap()
    }
}

struct Station;

impl Actor for Station {
    type Protocol = Hop;
}

impl Receive<Hop> for Station {
    async fn receive(&mut self, mut hop: Hop, caller: Continuation<()>, cx: &mut Context<Self>) {
        let stations: Address<Hop> = cx.system().lookup("stations").unwrap();
        hop.route.pop();
        match hop.route.is_empty() {
            true => caller.resume(()),
            false if hop.asks => caller.finish(stations.ask(hop).await),
            false => drop(stations.send(hop, caller).await),
        }
    }
}

fn stations(system: &System) -> Address<Hop> {
    let stations = system.actor("stations").capacity(1).keyed().passivate_after(ms(8));
    let stations = stations.names(|key| format!("station {key}")).spawn(|_| Station).address();
    // A key is known through an adapter too.
    let stations = stations.narrow::<Hop>();
    system.register("stations", &stations).unwrap();
    stations
}

#[test]
fn an_actor_may_ask_another_key_but_not_its_own_and_a_cycle_is_diagnosed() {
    testkit::run(async |test| {
        let stations = stations(test);
        let ask = |route: &[u32]| stations.ask(Hop { route: route.to_vec(), asks: true });
        ask(&[3, 2, 1]).await.unwrap();
        assert_eq!(*ask(&[1, 1]).await.unwrap_err().cause(), Cause::Deadlock);
        assert_eq!(complaint(ask(&[1, 2, 1]).timeout(ms(5)).await), "stations: timed out");
        let cycles = test.diagnose(Duration::ZERO).await.cycles;
        let [cycle] = &cycles.iter().map(ToString::to_string).collect::<Vec<_>>()[..] else {
            panic!("{cycles:?}")
        };
        assert!(cycle.contains("station 1") && cycle.contains("station 2"), "{cycle}");
    });
}

#[test]
fn a_request_can_be_forwarded_from_key_to_key_for_ever_and_is_open_at_the_last_alone() {
    testkit::run(async |test| {
        let route = (0..50_000).map(|hop| hop / 2 % 3).collect();
        stations(test).ask(Hop { route, asks: false }).await.unwrap();
        test.sleep(ms(20)).await;
        assert_eq!(test.snapshot().to_string(), "family stations: running, 0 queued");
    });
}

#[test]
fn a_serializer_around_a_family_schedules_all_its_keys_and_a_drain_waits_for_its_queue() {
    testkit::run(async |test| {
        let shop = Shop::new(0);
        let family = test.actor("carts").keyed().spawn(shop.carts());
        let carts = encase("two at a time", Exclusion::limit(2), family.narrow::<Add>());
        let add = async |key| (carts.ask(Add(key, 10)).await.unwrap(), shop.now());
        let drain = async { (test.sleep(ms(5)).await, family.drain()) };
        let (added, _) = frontdesk::join(join_all("abcda".chars().map(add)), drain).await;
        assert_eq!(added, [(1, 10), (1, 10), (1, 20), (1, 20), (2, 30)]);
        assert_eq!(
            (family.stopped().await.to_string().as_str(), shop.saved('a')),
            ("stopped", Some(2))
        );
    });
}
