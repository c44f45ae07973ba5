//! A serializer around an actor.

use std::collections::HashMap;
use std::sync::{Arc, Barrier};
use std::time::Duration;

use frontdesk::policies::{Exclusion, Fcfs};
use frontdesk::policy::{Intercept, Layout, Policy, Step, ThenTo, layout};
use frontdesk::{
    Access, Actor, Address, Cause, Complaint, Context, Continuation, Describe, Encased, Encasing,
    Handle, HandleShared, Message, Receive, System, encase, join, protocol,
};
use tokio::sync::oneshot;

use crate::support::puppet::{Act, puppet, troupe};
use crate::support::{capture, complaint, idle, occupants, waiting, woken};

fn database() -> (Encased<Fcfs, Act>, Address<Act>) {
    let encased = Encasing::new("database", Fcfs::new()).around(troupe());
    (encased.clone(), encased.address())
}

#[track_caller]
fn assert_occupants<P: Policy>(encased: &Encased<P, Act>, inside: &str, queued: &str) {
    assert_eq!(occupants(&encased.snapshot()), (inside.into(), queued.into()));
}

fn forbidden() -> Act {
    Act::new(async |_| std::process::abort())
}

#[derive(Clone)]
struct Get(&'static str);
struct Put(&'static str, u32);

impl Message for Get {
    type Reply = Option<u32>;
}

impl Message for Put {
    type Reply = bool;
}

impl Describe<Access> for Get {
    fn describe(&self) -> Access {
        Access::Read
    }
}

impl Describe<Access> for Put {
    fn describe(&self) -> Access {
        Access::Write
    }
}

protocol!(Store = Get | Put);

#[derive(Default)]
struct Map(HashMap<&'static str, u32>);

impl Actor for Map {
    type Protocol = Store;
}

impl HandleShared<Get> for Map {
    async fn handle(&self, Get(key): Get, _: &mut Context<Self>) -> Option<u32> {
        assert_ne!(key, "bad", "no such table");
        self.0.get(key).copied()
    }
}

impl Handle<Put> for Map {
    async fn handle(&mut self, Put(key, value): Put, _: &mut Context<Self>) -> bool {
        self.0.insert(key, value).is_some()
    }
}

fn map() -> Address<Store> {
    System::new("test").spawn_concurrent("map", Map::default())
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn nested_serializers_keep_a_two_message_protocol_and_the_senders_order() {
    let store: Address<Store> =
        encase("outer", Exclusion::limit(3), encase("inner", Fcfs::new(), map()));
    assert!(!store.ask(Put("k", 0)).await.unwrap());
    let mut outcomes = Vec::new();
    for value in 1..=2000 {
        let (continuation, outcome) = capture();
        store.tell(Put("k", value)).await.unwrap();
        store.send(Get("k"), continuation).await.unwrap();
        outcomes.push(outcome);
    }
    assert!(store.ask(Put("k", 0)).await.unwrap());
    assert!(outcomes.iter().map(|outcome| outcome.recv().unwrap().unwrap().unwrap()).eq(1..=2000));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn two_readers_are_inside_at_once_on_two_threads() {
    let (_, database) = database();
    let both_inside = Arc::new(Barrier::new(2));
    let (sender, threads) = std::sync::mpsc::channel();
    let read = || {
        let (both_inside, sender) = (both_inside.clone(), sender.clone());
        let act = Act::new(async move |continuation| {
            // This blocks the thread, so the other reader can pass it only on another.
            tokio::task::block_in_place(|| both_inside.wait());
            sender.send(std::thread::current().id()).unwrap();
            continuation.resume(1);
        });
        database.ask(act.read("r"))
    };
    let (first, second) = join(read(), read()).await;
    assert_eq!(first.unwrap() + second.unwrap(), 2);
    assert_ne!(threads.recv().unwrap(), threads.recv().unwrap());
}

#[tokio::test(start_paused = true)]
async fn a_caller_who_gives_up_does_not_let_a_writer_in_beside_the_reader_still_working() {
    let (encased, database) = database();
    let (reader, release) = Act::held();
    let timed_out = database.ask(reader.read("r")).timeout(Duration::from_secs(1)).await;
    assert!(matches!(timed_out.unwrap_err().cause(), Cause::Timeout));

    let mut writer = waiting(database.ask(Act::reply(7).write("w")));
    idle().await;
    assert_occupants(&encased, "r", "w");
    assert!(!writer.is_woken());

    drop(release);
    idle().await;
    assert_eq!(woken(&mut writer).unwrap(), 7);
}

#[tokio::test(start_paused = true)]
async fn a_caller_who_gives_up_in_the_queue_is_never_served_and_lets_the_next_go() {
    let (encased, database) = database();
    let (reader, _release) = Act::held();
    database.tell(reader.read("r1")).await.unwrap();
    let writer = waiting(database.ask(forbidden().write("w")));
    let mut behind = waiting(database.ask(Act::reply(2).read("r2")));
    assert_occupants(&encased, "r1", "w r2");

    drop(writer);
    idle().await;
    assert_eq!(woken(&mut behind).unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn giving_up_reaches_the_queue_of_a_nested_serializer() {
    let (inner, database) = database();
    let outer = Encasing::new("outer", Exclusion::limit(2)).around(database.narrow::<Act>());
    let address = outer.address();
    let (holder, _release) = Act::held();
    address.tell(holder.write("a")).await.unwrap();
    let ask = waiting(address.ask(forbidden().write("b")));
    assert_occupants(&outer, "a b", "");
    assert_occupants(&inner, "a", "b");

    drop(ask);
    assert_occupants(&outer, "a", "");
    assert_occupants(&inner, "a", "");
}

#[tokio::test(start_paused = true)]
async fn a_forwarded_request_is_served_although_its_first_caller_has_gone() {
    let (encased, database) = database();
    let (holder, _release) = Act::held();
    database.tell(holder.write("a")).await.unwrap();
    let forward = Act::new(async move |caller| {
        database.send(Act::reply(1).write("b"), caller).await.unwrap()
    });
    assert!(puppet().ask(forward).timeout(Duration::from_secs(1)).await.is_err());
    assert_occupants(&encased, "a", "b");
}

#[tokio::test(start_paused = true)]
async fn a_handler_that_replies_early_is_still_inside_and_its_reply_is_held() {
    let (encased, database) = database();
    let (release, released) = oneshot::channel::<()>();
    let early = Act::new(async |continuation| {
        continuation.resume(1);
        let _ = released.await;
    });
    let mut ask = waiting(database.ask(early.write("w")));
    idle().await;
    assert_occupants(&encased, "w", "");
    assert!(!ask.is_woken());

    drop(release);
    idle().await;
    assert_eq!(woken(&mut ask).unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_handler_that_keeps_its_continuation_is_inside_until_that_is_used() {
    let (encased, database) = database();
    let (sender, kept) = oneshot::channel();
    let keep = Act::new(async |continuation| sender.send(continuation).unwrap());
    database.tell(keep.write("w")).await.unwrap();
    let continuation = kept.await.unwrap();
    idle().await;
    assert_occupants(&encased, "w", "");
    drop(continuation);
    assert_occupants(&encased, "", "");
}

#[tokio::test(start_paused = true)]
async fn a_panic_in_the_resource_leaves_the_crowd_and_the_others_carry_on() {
    for resource in [puppet(), troupe()] {
        let expected = format!("{}: panicked: out of paper", resource.name());
        let guarded = encase("guard", Exclusion::new(), resource);
        let (first, second) = join(guarded.ask(Act::panic()), guarded.ask(Act::reply(2))).await;
        assert_eq!((complaint(first), second.unwrap()), (expected, 2));
    }
}

#[tokio::test(start_paused = true)]
async fn the_bound_is_at_the_encased_address_and_admitted_requests_pass_the_mailboxes() {
    let resource =
        System::new("test").actor("tiny").capacity(1).spawn(crate::support::puppet::Puppet);
    let encased = Encasing::new("guard", Exclusion::limit(3)).capacity(4).around(resource);
    let address = encased.address();
    let mut releases = Vec::new();
    for label in ["a", "b", "c", "d"] {
        let (act, release) = Act::held();
        address.try_tell(act.write(label)).unwrap();
        releases.push(release);
    }
    assert_occupants(&encased, "a b c", "d");
    assert_eq!(complaint(address.try_tell(forbidden())), "guard: the mailbox is full");

    let reserved = waiting(address.tell(forbidden()));
    let mut next = waiting(address.tell(Act::reply(0).write("e")));
    releases.remove(0);
    idle().await;
    drop(reserved);
    woken(&mut next).unwrap();
    assert_occupants(&encased, "b c d", "e");
}

#[tokio::test(start_paused = true)]
async fn closing_turns_away_all_but_those_inside_and_leaves_the_actor_running() {
    let resource = troupe();
    let encased = Encasing::new("guard", Exclusion::new()).capacity(2).around(resource.clone());
    let address = encased.address();
    let (holder, release) = Act::held();
    let mut inside = waiting(address.ask(holder));
    let mut others = [waiting(address.ask(forbidden())), waiting(address.ask(forbidden()))];
    let mut last_in_line = waiting(address.ask(forbidden()));

    encased.close();
    for ask in others.iter_mut().chain([&mut last_in_line]) {
        assert_eq!(complaint(woken(ask)), "guard: the serializer is closed");
    }
    drop(release);
    idle().await;
    assert_eq!(woken(&mut inside).unwrap(), 0);
    assert_eq!(resource.ask(Act::reply(1)).await.unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn stopping_an_encased_address_stops_the_actor() {
    let resource = puppet();
    let guarded = encase("guard", Exclusion::new(), resource.clone());
    let mut asks = [waiting(guarded.ask(forbidden())), waiting(guarded.ask(forbidden()))];
    guarded.stop();
    guarded.stopped().await;
    assert!(asks.iter_mut().all(|ask| matches!(woken(ask).unwrap_err().cause(), Cause::Stopped)));
    assert!(resource.try_tell(forbidden()).is_err());
}

#[tokio::test(start_paused = true)]
async fn a_message_that_panics_as_it_is_dropped_strands_nobody() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("in drop");
        }
    }

    let (encased, database) = database();
    let (holder, _release) = Act::held();
    database.tell(holder).await.unwrap();
    let bomb = Bomb;
    let mut first = waiting(database.ask(Act::new(async move |_| drop(bomb))));
    let mut second = waiting(database.ask(forbidden()));
    encased.close();
    assert!(woken(&mut first).is_err() && woken(&mut second).is_err());
}

/// Admits nobody until two have come.
struct Pairs;

impl Policy for Pairs {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, _: &()) -> Step<Self> {
        Self::enqueue(WAITING).guarantee(|s, _| s.count((WAITING, INSIDE)) >= 2).join(INSIDE)
    }
}

#[tokio::test(start_paused = true)]
async fn nobody_waits_for_an_actor_that_has_stopped() {
    let resource = puppet();
    let pairs = encase("pairs", Pairs, encase("inner", Exclusion::new(), resource.clone()));
    let mut alone = waiting(pairs.ask(forbidden()));
    resource.stop();
    assert_eq!(complaint(woken(&mut alone)), "pairs: the actor has stopped");
    assert_eq!(
        complaint(encase("late", Pairs, resource).try_tell(forbidden())),
        "late: the actor has stopped"
    );
}

#[tokio::test(start_paused = true)]
async fn nobody_waits_at_a_serializer_that_has_no_address_left() {
    let (continuation, outcome) = capture();
    encase("pairs", Pairs, puppet()).send(forbidden(), continuation).await.unwrap();
    assert_eq!(complaint(outcome.try_recv().unwrap()), "pairs: the serializer is closed");
}

struct Hoarder(Vec<Continuation<u32>>);

impl Actor for Hoarder {
    type Protocol = Act;
}

impl Receive<Act> for Hoarder {
    async fn receive(&mut self, _: Act, continuation: Continuation<u32>, _: &mut Context<Self>) {
        self.0.push(continuation);
    }
}

#[tokio::test(start_paused = true)]
async fn an_encased_actor_ends_with_its_last_address_but_only_after_its_waiters() {
    let (continuation, outcome) = capture();
    let hoarder = System::new("test").spawn("hoarder", Hoarder(Vec::new()));
    encase("guard", Fcfs::new(), hoarder).send(forbidden(), continuation).await.unwrap();
    idle().await;
    assert_eq!(complaint(outcome.try_recv().unwrap()), "hoarder: the actor has stopped");

    let ((continuation, outcome), (sender, kept)) = (capture(), oneshot::channel());
    let guarded = encase("guard", Fcfs::new(), puppet());
    guarded.tell(Act::new(async |continuation| sender.send(continuation).unwrap())).await.unwrap();
    guarded.send(Act::reply(2), continuation).await.unwrap();
    drop(guarded);
    idle().await;
    drop(kept);
    idle().await;
    assert_eq!(outcome.try_recv().unwrap().unwrap(), 2);
}

/// One request at a time. A read is answered from the cache if it can be once its turn comes, and
/// a read of a missing key or table is tried again as a read of `default`.
#[derive(Default)]
struct Cache(Option<u32>);

layout!(LAYOUT { queues: WAITING; crowds: INSIDE; });

impl Policy for Cache {
    type Request = Access;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, _: &Access) -> Step<Self> {
        Self::enqueue(WAITING).guarantee(|s, _| s.empty(INSIDE)).then(|cache, access| {
            match (access, cache.0) {
                (Access::Read, Some(_)) => Step::reply(),
                (Access::Read, None) => Step::join(INSIDE),
                (Access::Write, _) => {
                    cache.0 = None;
                    Step::join(INSIDE)
                }
            }
        })
    }
}

impl Intercept<Put> for Cache {}

impl Intercept<Get> for Cache {
    fn reply(&mut self, _: &Get) -> Option<Option<u32>> {
        Some(self.0.map(|cached| cached + 1000))
    }

    fn keep(get: &Get) -> Option<Get> {
        assert_ne!(get.0, "unkeepable", "cannot keep it");
        Some(get.clone())
    }

    fn then_to(
        &mut self,
        kept: Option<Get>,
        outcome: Result<Option<u32>, Complaint>,
    ) -> ThenTo<Self, Get> {
        match (kept.map_or("default", |get| get.0), outcome) {
            ("fatal", _) => panic!("in then_to"),
            (_, Ok(Some(value))) => ThenTo::Exit(Ok(Some(*self.0.insert(value)))),
            ("default", outcome) => ThenTo::Exit(outcome),
            _ => ThenTo::Again(Get("default"), self.entry(&Access::Read)),
        }
    }
}

fn cached() -> Encased<Cache, Store> {
    Encasing::new("cache", Cache::default()).intercepting().around(map())
}

#[tokio::test(start_paused = true)]
async fn a_policy_sees_a_reply_and_answers_the_next_waiter_without_the_resource() {
    let store = cached().address();
    store.tell(Put("k", 1)).await.unwrap();
    let (fetched, from_cache) = join(store.ask(Get("k")), store.ask(Get("k"))).await;
    assert_eq!((fetched.unwrap(), from_cache.unwrap()), (Some(1), Some(1001)));

    assert!(store.ask(Put("k", 2)).await.unwrap());
    assert_eq!(store.ask(Get("k")).await.unwrap(), Some(2));
}

#[tokio::test(start_paused = true)]
async fn then_to_can_enqueue_again_behind_later_requests() {
    for key in ["missing", "bad"] {
        let store = cached().address();
        let (retried, _) = join(store.ask(Get(key)), store.ask(Put("default", 5))).await;
        assert_eq!(retried.unwrap(), Some(5));
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_does_not_go_again_once_its_caller_has_gone_or_the_serializer_is_closed() {
    let encased = cached();
    let store = encased.address();
    store.ask(Put("default", 5)).await.unwrap();
    drop(waiting(store.ask(Get("missing"))));
    idle().await;
    assert_eq!(store.ask(Get("default")).await.unwrap(), Some(5), "a retry filled the cache");

    store.ask(Put("other", 0)).await.unwrap();
    let mut ask = waiting(store.ask(Get("missing")));
    encased.close();
    idle().await;
    assert_eq!(complaint(woken(&mut ask)), "cache: the serializer is closed");
}

#[tokio::test(start_paused = true)]
async fn a_panic_in_keep_fails_its_request_and_one_in_then_to_closes_the_serializer() {
    let store = cached().address();
    assert!(complaint(store.ask(Get("unkeepable")).await).contains("cannot keep it"));

    let (fatal, behind) = join(store.ask(Get("fatal")), store.ask(Put("k", 1))).await;
    let fault = "cache: faulty policy: it panicked: in then_to";
    assert_eq!((complaint(fatal), complaint(behind)), (fault.into(), fault.into()));
}

struct Page([u8; 32 << 10]);

impl Message for Page {
    type Reply = Page;
}

struct Mirror;

impl Actor for Mirror {
    type Protocol = Page;
}

impl Handle<Page> for Mirror {
    async fn handle(&mut self, page: Page, _: &mut Context<Self>) -> Page {
        page
    }
}

/// A worker has 2 MiB of stack, and this has little more than half of that.
#[test]
fn a_large_message_and_its_reply_pass_nested_serializers_on_a_small_stack() {
    // A new thread may be given the larger stack of one that has ended, so this needs a new process.
    if std::env::var_os("ALONE").is_none() {
        let mut alone = std::process::Command::new(std::env::current_exe().unwrap());
        let output = alone.arg("a_large_message").env("ALONE", "").output().unwrap();
        return assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .thread_stack_size(1152 << 10)
        .build()
        .unwrap();
    let _entered = runtime.enter();
    let mirror = System::new("test").spawn("mirror", Mirror);
    let nested = (0..4).fold(mirror, |inner, _| encase("desk", Exclusion::new(), inner));
    let ask = async move { nested.ask(Page([7; _])).await.is_ok_and(|page| page.0[9] == 7) };
    assert!(runtime.block_on(runtime.spawn(Box::pin(ask))).unwrap());
}
