//! Resuming, mapping, forking, forwarding and dropping continuations.

use std::cell::Cell;

use frontdesk::{
    Actor, Address, Complaint, Context, Continuation, Message, Receive, System, protocol,
};

use crate::support::puppet::{Act, Puppet, puppet};
use crate::support::{capture, complaint, idle};

const MILLION: u32 = 1_000_000;

#[test]
fn map_converts_a_reply_and_passes_a_complaint() {
    let (continuation, outcome) = capture();
    continuation.map(|text: &str| text.len()).resume("four");
    assert_eq!(outcome.try_recv().unwrap().unwrap(), 4);

    let (continuation, outcome) = capture::<usize>();
    continuation.map(|_: ()| unreachable!()).complain(Complaint::failed("no"));
    assert_eq!(complaint(outcome.try_recv().unwrap()), "no");
}

#[test]
fn a_panic_in_map_is_the_callers_complaint_and_spares_the_resumer() {
    let (continuation, outcome) = capture::<u32>();
    continuation.map(|()| panic!("bad map")).resume(());
    assert_eq!(complaint(outcome.try_recv().unwrap()), "panicked: bad map");
}

#[test]
fn a_join_keeps_the_order_of_its_branches() {
    let (continuation, outcome) = capture();
    let [a, b, c] = continuation.fork(3).try_into().unwrap();
    c.resume('c');
    a.resume('a');
    assert!(outcome.try_recv().is_err());
    b.resume('b');
    assert_eq!(outcome.try_recv().unwrap().unwrap(), ['a', 'b', 'c']);

    let (continuation, outcome) = capture();
    let (number, word) = continuation.fork_pair();
    word.resume("two");
    number.resume(1);
    assert_eq!(outcome.try_recv().unwrap().unwrap(), (1, "two"));
}

#[test]
fn a_join_of_nothing_is_complete_at_once() {
    let (continuation, outcome) = capture::<Vec<u8>>();
    assert!(continuation.fork(0).is_empty());
    assert!(outcome.try_recv().unwrap().unwrap().is_empty());
}

#[test]
fn the_first_complaint_completes_a_join() {
    let (continuation, outcome) = capture::<Vec<u8>>();
    let [a, b, c] = continuation.fork(3).try_into().unwrap();
    b.complain(Complaint::failed("first"));
    assert_eq!(complaint(outcome.try_recv().unwrap()), "first");
    a.resume(1);
    drop(c);
    assert!(outcome.try_recv().is_err());
}

#[test]
fn a_million_links_resumed_or_dropped_fit_on_the_stack() {
    let links: [fn(Continuation<u32>) -> Continuation<u32>; 3] = [
        |next| next.map(|count| count + 1),
        |next| next.map(|counts: Vec<u32>| counts[0] + 1).fork(1).remove(0),
        // This one drops the next, rather than pass a complaint on.
        |next| {
            Continuation::from_fn(|count: Result<u32, _>| {
                if let Ok(count) = count {
                    next.resume(count + 1);
                }
            })
        },
    ];
    for link in links {
        let chain = || {
            let (last, outcome) = capture();
            ((0..MILLION).fold(last, |next, _| link(next)), outcome)
        };
        let (first, outcome) = chain();
        first.resume(0);
        assert_eq!(outcome.try_recv().unwrap().unwrap(), MILLION);

        let (first, outcome) = chain();
        drop(first);
        assert_eq!(
            complaint(outcome.try_recv().unwrap()),
            "the request was dropped without a reply"
        );
    }
}

#[test]
fn a_long_chain_can_be_dropped_while_its_thread_ends() {
    thread_local!(static KEPT: Cell<Option<Continuation<u32>>> = const { Cell::new(None) });

    let (last, outcome) = capture();
    let thread = std::thread::spawn(|| {
        KEPT.set(Some((0..100_000).fold(last, |next, _| next.map(|reply| reply))));
        // Thread-local values that are first used later are dropped earlier.
        Continuation::from_fn(drop).resume(());
    });
    thread.join().unwrap();
    assert!(outcome.try_recv().unwrap().is_err());
}

struct Countdown(u32);

impl Message for Countdown {
    type Reply = u32;
}

struct Counter;

impl Actor for Counter {
    type Protocol = Countdown;
}

impl Receive<Countdown> for Counter {
    async fn receive(
        &mut self,
        Countdown(left): Countdown,
        then: Continuation<u32>,
        cx: &mut Context<Self>,
    ) {
        match left {
            0 => then.resume(0),
            _ => cx.address().send(Countdown(left - 1), then.map(|hops| hops + 1)).await.unwrap(),
        }
    }
}

#[tokio::test]
async fn a_request_can_be_forwarded_a_million_times() {
    let counter = System::new("test").spawn("counter", Counter);
    assert_eq!(counter.ask(Countdown(MILLION)).await.unwrap(), MILLION);
}

#[tokio::test(start_paused = true)]
async fn a_forwarded_request_is_answered_by_the_last_actor_while_the_first_is_free() {
    let (first, last) = (puppet(), puppet());
    let (held, release) = Act::held();
    let (continuation, outcome) = capture();
    let forward = Act::new(async move |continuation| last.send(held, continuation).await.unwrap());
    first.send(forward, continuation).await.unwrap();
    assert_eq!(first.ask(Act::reply(1)).await.unwrap(), 1);
    assert!(outcome.try_recv().is_err());

    drop(release);
    idle().await;
    assert_eq!(outcome.try_recv().unwrap().unwrap(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_continuation_delivered_as_a_message_passes_the_bound_in_order() {
    let actor = System::new("test").actor("full").capacity(1).spawn(Puppet);
    let (sender, seen) = std::sync::mpsc::channel();
    let note = move |text: String| {
        let sender = sender.clone();
        Act::new(async move |_| sender.send(text).unwrap())
    };
    actor.try_tell(note("told".into())).unwrap();
    let as_message = |note: Box<dyn Fn(String) -> Act + Send>| {
        actor.continuation(move |outcome: Result<u8, Complaint>| {
            note(outcome.map_or_else(|complaint| complaint.to_string(), |reply| reply.to_string()))
        })
    };
    as_message(Box::new(note.clone())).resume(7);
    drop(as_message(Box::new(note)));
    idle().await;
    assert!(seen.try_iter().eq(["told", "7", "the request was dropped without a reply"]));
}

struct Fetch(Address<Act>);
struct Fetched(Result<u32, Complaint>, Continuation<u32>);

impl Message for Fetch {
    type Reply = u32;
}

impl Message for Fetched {
    type Reply = ();
}

protocol!(Fetches = Fetch | Fetched);

struct Doubler;

impl Actor for Doubler {
    type Protocol = Fetches;
}

impl Receive<Fetch> for Doubler {
    async fn receive(
        &mut self,
        Fetch(from): Fetch,
        caller: Continuation<u32>,
        cx: &mut Context<Self>,
    ) {
        from.send(Act::reply(21), cx.continuation(|reply| Fetched(reply, caller))).await.unwrap();
    }
}

impl Receive<Fetched> for Doubler {
    async fn receive(
        &mut self,
        Fetched(reply, caller): Fetched,
        _: Continuation<()>,
        _: &mut Context<Self>,
    ) {
        caller.finish(reply.map(|reply| 2 * reply));
    }
}

#[tokio::test(start_paused = true)]
async fn an_actor_lives_until_its_own_continuation_comes_back() {
    let (continuation, outcome) = capture();
    let doubler = System::new("test").spawn("doubler", Doubler);
    doubler.send(Fetch(puppet()), continuation).await.unwrap();
    drop(doubler);
    idle().await;
    assert_eq!(outcome.try_recv().unwrap().unwrap(), 42);
}
