//! Pools and topics, while those that they hand work to are down, full or ending.

use frontdesk::topic::{Publish, Subscribe, Topics, Unsubscribe, WhenFull};
use frontdesk::{
    Actor, Address, BoxError, Context, Handle, Id, Message, Pool, Routing, Strategy, System, Topic,
    join_all,
};

use crate::schedules::always;
use crate::support::puppet::{Act, Puppet};
use crate::support::subject::{Cmd, Journal, ms, queue, word};

#[test]
fn a_pool_passes_over_a_worker_that_is_down_until_that_is_back() {
    for routing in [Routing::FirstFree, Routing::RoundRobin] {
        always("b, b, b, +a, a, b", async |system| {
            let tree = system.supervisor("tree").backoff(ms(500), ms(500)).spawn();
            let journal = Journal::default();
            let workers = ["a", "b"].map(|name| tree.child(name).spawn(journal.factory(name)));
            let pool = system.spawn("pool", Pool::new(workers).routing(routing));
            pool.ask(Cmd::Fail).await.unwrap();
            system.sleep(ms(1)).await;
            journal.take();
            for number in 0..5 {
                system.sleep(ms(if number == 3 { 600 } else { 1 })).await;
                pool.ask(Cmd::Work(1)).await.unwrap();
            }
            journal.take()
        });
    }
}

#[test]
fn with_all_workers_down_a_message_goes_to_the_first_that_is_back() {
    always("100ms", async |system| {
        let workers = [900, 100].map(|wait| {
            let tree = system.supervisor("tree").backoff(ms(wait), ms(wait)).spawn();
            tree.child("worker").spawn(Journal::default().factory("worker"))
        });
        let (pool, start) = (system.spawn("pool", Pool::new(workers.clone())), system.now());
        workers.iter().for_each(|worker| queue(worker, [Cmd::Fail]));
        system.sleep(ms(1)).await;
        pool.ask(Cmd::Count).await.unwrap();
        format!("{:?}", system.now() - start)
    });
}

/// A key, a name, and how long it takes.
struct Entry(u64, &'static str, u64);

impl Message for Entry {
    type Reply = Id;

    fn key(&self) -> Option<u64> {
        Some(self.0)
    }
}

struct Clerk(Journal);

impl Actor for Clerk {
    type Protocol = Entry;
}

impl Handle<Entry> for Clerk {
    async fn handle(&mut self, Entry(_, name, time): Entry, cx: &mut Context<Self>) -> Id {
        cx.system().sleep(ms(time)).await;
        self.0.note(name);
        cx.id()
    }
}

#[test]
fn a_key_moves_only_once_its_old_worker_has_finished_and_holds_up_no_other_key() {
    let cases = [(9, "other, slow, 1, 2, 3"), (2, "slow, 1, 2, 3, other")];
    for (retire, (capacity, expected)) in
        [Address::drain, Address::stop].into_iter().flat_map(|how| cases.map(|case| (how, case)))
    {
        always(expected, async |system| {
            let journal = Journal::default();
            let clerks = [(); 2].map(|()| system.spawn("clerk", Clerk(journal.clone())));
            let pool = system.actor("pool").capacity(capacity).spawn(Pool::new(clerks.clone()));
            let [old, new] = [0, 1].map(|key| pool.ask(Entry(key, "", 0)));
            assert_eq!([old.await.unwrap(), new.await.unwrap()], clerks.clone().map(|at| at.id()));
            pool.tell(Entry(0, "slow", 100)).await.unwrap();
            system.sleep(ms(1)).await;
            journal.take();
            retire(&clerks[0]);
            for (key, name) in [(0, "1"), (0, "2"), (0, "3"), (1, "other")] {
                pool.tell(Entry(key, name, 1)).await.unwrap();
            }
            pool.drain();
            pool.stopped().await;
            journal.take()
        });
    }
}

#[test]
fn a_pool_ends_with_its_last_worker() {
    for is_shutdown in [false, true] {
        always(if is_shutdown { "shutdown" } else { "failed" }, async |system| {
            let tree = system.supervisor("tree").spawn();
            let [a, b] =
                ["a", "b"].map(|name| tree.child(name).spawn(Journal::default().factory(name)));
            let pool = system.spawn("pool", Pool::new([a.clone(), b.clone()]));
            if is_shutdown {
                tree.drain();
            } else {
                b.stop();
                system.sleep(ms(1)).await;
                assert!(!pool.is_closed());
                a.stop();
            }
            word(&pool.stopped().await)
        });
    }
}

#[test]
fn a_supervised_pool_whose_workers_are_gone_ends_without_taking_its_tree_along() {
    always("failed, 1", async |system| {
        let (tree, journal) = (system.supervisor("tree").spawn(), Journal::default());
        let [worker, other] = ["a", "b"].map(|name| tree.child(name).spawn(journal.factory(name)));
        let workers = [worker.clone()];
        let pool = tree.child("pool").spawn(move || Pool::new(workers.clone()));
        pool.started().await.unwrap();
        worker.drain();
        format!("{}, {}", word(&pool.stopped().await), other.ask(Cmd::Count).await.unwrap())
    });
}

#[test]
fn a_shutdown_gets_a_pools_mail_to_workers_that_are_all_down() {
    always("+a, a, a, a, -a shutdown", async |system| {
        let tree = system.supervisor("tree").backoff(ms(60_000), ms(60_000)).spawn();
        let journal = Journal::default();
        let pool = system.spawn("pool", Pool::new([tree.child("a").spawn(journal.factory("a"))]));
        queue(&pool, [Cmd::Fail, Cmd::Work(1), Cmd::Work(1), Cmd::Work(1)]);
        system.sleep(ms(1)).await;
        journal.take();
        system.shutdown(ms(1000)).await.unwrap();
        journal.take()
    });
}

#[derive(Clone)]
enum News {
    Number(u32),
    Crash,
    Leave,
}

impl Message for News {
    type Reply = ();
}

#[derive(Clone)]
struct Listener(Address<Topics<News>>, Journal);

impl Actor for Listener {
    type Protocol = News;

    async fn start(&mut self, cx: &mut Context<Self>) -> Result<(), BoxError> {
        self.0.ask(Subscribe::new(&cx.address(), WhenFull::Wait)).await?;
        Ok(())
    }
}

impl Handle<News> for Listener {
    async fn handle(&mut self, news: News, cx: &mut Context<Self>) {
        match (news, cx.name()) {
            (News::Number(number), _) => self.1.note(number.to_string()),
            (News::Crash, "second") => cx.fail("no ink"),
            (News::Leave, "second") => {
                cx.system().sleep(ms(10)).await;
                assert!(self.0.ask(Unsubscribe(cx.id())).await.unwrap());
            }
            _ => {}
        }
    }
}

/// What each of two listeners has heard, after `news` and more than all the mailboxes can hold.
async fn flood(system: &System, strategy: Strategy, news: News) -> String {
    let topic = system.actor("topic").capacity(2).spawn(Topic::new());
    let tree = system.supervisor("tree").strategy(strategy).backoff(ms(10), ms(10)).spawn();
    let journals = [(); 2].map(|()| Journal::default());
    let listeners = [0, 1].map(|at| {
        let listener = Listener(topic.clone(), journals[at].clone());
        // The second fills up first.
        tree.child(["first", "second"][at]).capacity(4 - 2 * at).spawn(move || listener.clone())
    });
    assert!(join_all(listeners.iter().map(Address::started)).await.iter().all(Result::is_ok));
    topic.ask(Publish(news)).await.unwrap();
    system.sleep(ms(1)).await;
    for number in 1..=9 {
        topic.tell(Publish(News::Number(number))).await.unwrap();
        let queued = || system.snapshot().actor("second").unwrap().queued;
        assert!(system.sample("queued", queued) <= 2);
    }
    system.sleep(ms(100)).await;
    journals.map(|journal| journal.take().replace(", ", "")).join(" ")
}

#[test]
fn a_topic_that_waits_for_a_subscriber_lets_that_one_and_its_siblings_subscribe() {
    for strategy in [Strategy::OneForOne, Strategy::OneForAll] {
        always("123456789 123456789", async |system| flood(system, strategy, News::Crash).await);
    }
}

#[test]
fn a_topic_that_waits_for_a_subscriber_lets_that_one_unsubscribe() {
    always("123456789 12", async |system| flood(system, Strategy::OneForOne, News::Leave).await);
}

#[test]
fn anyone_else_unsubscribes_a_slow_subscriber_in_turn() {
    always("12345", async |system| {
        let (topic, journal) = (system.spawn("topic", Topic::new()), Journal::default());
        let follower = Follower(system.spawn("puppet", Puppet), journal.clone());
        let slow = system.actor("slow").capacity(1).spawn(follower);
        topic.ask(Subscribe::new(&slow, WhenFull::Wait)).await.unwrap();
        for number in 1..=5 {
            topic.tell(Publish(News::Number(number))).await.unwrap();
        }
        assert!(topic.ask(Unsubscribe(slow.id())).await.unwrap());
        system.sleep(ms(100)).await;
        journal.take().replace(", ", "")
    });
}

/// Does what it is sent, in its own handler.
async fn act<F: Future<Output = ()> + Send + 'static>(actor: &Address<Act>, code: F) {
    actor.tell(Act::new(|_| code)).await.unwrap();
}

/// Takes its time over each piece of news, and then waits for this actor.
struct Follower(Address<Act>, Journal);

impl Actor for Follower {
    type Protocol = News;
}

impl Handle<News> for Follower {
    async fn handle(&mut self, news: News, cx: &mut Context<Self>) {
        cx.system().sleep(ms(10)).await;
        self.0.ask(Act::reply(0)).await.unwrap();
        if let News::Number(number) = news {
            self.1.note(number.to_string());
        }
    }
}

#[test]
fn another_actors_unsubscription_goes_ahead_only_once_the_subscriber_waits_for_that_actor() {
    for (is_awaited, expected) in [(true, "12"), (false, "12345")] {
        always(expected, async |system| {
            let (topic, journal) = (system.spawn("topic", Topic::new()), Journal::default());
            let [manager, other] = [(); 2].map(|()| system.spawn("puppet", Puppet));
            let awaited = if is_awaited { manager.clone() } else { other };
            let slow = system.actor("slow").capacity(1).spawn(Follower(awaited, journal.clone()));
            topic.ask(Subscribe::new(&slow, WhenFull::Wait)).await.unwrap();
            for number in 1..=5 {
                topic.tell(Publish(News::Number(number))).await.unwrap();
            }
            let id = slow.id();
            act(&manager, async move { assert!(topic.ask(Unsubscribe(id)).await.unwrap()) }).await;
            system.sleep(ms(100)).await;
            journal.take().replace(", ", "")
        });
    }
}
