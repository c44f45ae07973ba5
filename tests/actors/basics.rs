//! Addresses, mailboxes, and the life of an actor.

use std::sync::Arc;
use std::time::Duration;

use frontdesk::{
    Actor, Address, Cause, Complaint, Context, Continuation, Handle, HandleShared, Message,
    Receive, System, join, join_all, protocol,
};
use tokio::sync::Barrier;
use tokio::time::Instant;

use crate::support::puppet::{Act, Puppet, Troupe, puppet, troupe};
use crate::support::{capture, complaint, idle, waiting, woken};

struct Push<T>(T);
struct Items<T>(std::marker::PhantomData<T>);
/// Answered by the next push.
struct NextLen;

impl<T: Send + 'static> Message for Push<T> {
    type Reply = ();
}

impl<T: Send + 'static> Message for Items<T> {
    type Reply = Vec<T>;
}

impl Message for NextLen {
    type Reply = usize;
}

protocol!(Stack<T> = Push<T> | Items<T> | NextLen);
protocol!(Reads<T> = NextLen | Items<T>);

const ITEMS: Items<u32> = Items(std::marker::PhantomData);

#[derive(Default)]
struct List<T> {
    items: Vec<T>,
    watchers: Vec<Continuation<usize>>,
}

impl<T: Send + 'static> Actor for List<T> {
    type Protocol = Stack<T>;
}

impl<T: Send + 'static> Handle<Push<T>> for List<T> {
    async fn handle(&mut self, Push(item): Push<T>, _: &mut Context<Self>) {
        self.items.push(item);
        self.watchers.drain(..).for_each(|watcher| watcher.resume(self.items.len()));
    }
}

impl<T: Clone + Send + 'static> Handle<Items<T>> for List<T> {
    async fn handle(&mut self, _: Items<T>, _: &mut Context<Self>) -> Vec<T> {
        self.items.clone()
    }
}

impl<T: Send + 'static> Receive<NextLen> for List<T> {
    async fn receive(&mut self, _: NextLen, watcher: Continuation<usize>, _: &mut Context<Self>) {
        self.watchers.push(watcher);
    }
}

fn list(capacity: usize) -> Address<Stack<u32>> {
    System::new("test").actor("list").capacity(capacity).spawn(List::default())
}

#[tokio::test(start_paused = true)]
async fn each_message_has_its_own_reply_and_a_continuation_can_be_kept() {
    let list = list(8);
    let mut next_len = waiting(list.ask(NextLen));
    assert!(list.ask(ITEMS).await.unwrap().is_empty());
    assert!(!next_len.is_woken());

    list.ask(Push(7)).await.unwrap();
    assert_eq!(woken(&mut next_len).unwrap(), 1);
    assert_eq!(list.ask(ITEMS).await.unwrap(), [7]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_ask_comes_after_a_million_tells_from_the_same_sender() {
    let list = list(64);
    for item in 0..1_000_000 {
        list.tell(Push(item)).await.unwrap();
    }
    assert!(list.ask(ITEMS).await.unwrap().into_iter().eq(0..1_000_000));
}

#[tokio::test(start_paused = true)]
async fn a_full_mailbox_makes_send_wait_in_line_and_try_send_hand_the_message_back() {
    let list = list(1);
    list.try_tell(Push(1)).unwrap();
    let (mut second, mut third) = (waiting(list.tell(Push(2))), waiting(list.tell(Push(3))));

    let error = list.try_tell(Push(4)).unwrap_err();
    assert!(matches!(error.cause(), Cause::Full));
    assert_eq!(error.into_message().0, 4);

    idle().await;
    assert!(!third.is_woken());
    assert!(list.try_tell(Push(5)).is_err(), "the free place is reserved for the first in line");
    woken(&mut second).unwrap();
    idle().await;
    woken(&mut third).unwrap();
    assert_eq!(list.ask(ITEMS).await.unwrap(), [1, 2, 3]);
}

#[tokio::test(start_paused = true)]
async fn a_cancelled_send_is_not_delivered_and_passes_its_place_on() {
    let list = list(1);
    list.try_tell(Push(1)).unwrap();
    let (continuation, outcome) = capture();
    let reserved = waiting(list.send(Push(2), continuation));
    let in_line = waiting(list.tell(Push(3)));
    let mut last = waiting(list.tell(Push(4)));
    idle().await;

    drop(in_line);
    assert!(!last.is_woken());
    drop(reserved);
    woken(&mut last).unwrap();
    assert_eq!(complaint(outcome.try_recv().unwrap()), "list: the request was cancelled");
    assert_eq!(list.ask(ITEMS).await.unwrap(), [1, 4]);
}

#[tokio::test(start_paused = true)]
async fn a_refused_continuation_can_be_sent_again_or_complains_with_the_cause() {
    let list = list(1);
    list.try_tell(Push(1)).unwrap();
    let ((kept, reply), (dropped, refusal)) = (capture(), capture());
    let (message, kept) = list.try_send(ITEMS, kept).unwrap_err().into_parts();
    drop(list.try_send(ITEMS, dropped));
    assert_eq!(complaint(refusal.try_recv().unwrap()), "list: the mailbox is full");

    list.send(message, kept).await.unwrap();
    idle().await;
    assert_eq!(reply.try_recv().unwrap().unwrap(), [1]);
}

#[tokio::test(start_paused = true)]
async fn a_narrowed_address_reaches_the_actor_and_hands_messages_back() {
    let list = list(1);
    let (pushes, reads) = (list.narrow::<Push<u32>>(), list.narrow::<Reads<u32>>());
    drop(list);
    pushes.try_tell(Push(1)).unwrap();
    assert_eq!(pushes.try_tell(Push(2)).unwrap_err().into_message().0, 2);
    assert_eq!(reads.ask(ITEMS).await.unwrap(), [1]);
}

#[tokio::test(start_paused = true)]
async fn an_ask_times_out_while_it_waits_for_the_reply_or_for_room() {
    let actor = System::new("test").actor("slow").capacity(1).spawn(Puppet);
    let (limit, start) = (Duration::from_secs(5), Instant::now());
    let (held, release) = Act::held();
    for act in [held, Act::reply(1), Act::panic()] {
        assert_eq!(complaint(actor.ask(act).timeout(limit).await), "slow: timed out");
    }
    assert_eq!(start.elapsed(), 3 * limit);

    drop(release);
    assert_eq!(actor.ask(Act::reply(2)).timeout(limit).await.unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_panic_is_its_callers_error_and_later_callers_are_served() {
    for actor in [puppet(), troupe()] {
        let expected = format!("{}: panicked: out of paper", actor.name());
        assert_eq!(complaint(actor.ask(Act::panic()).await), expected);
        assert_eq!(actor.ask(Act::reply(1)).await.unwrap(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn an_actor_can_be_made_to_stop_on_a_panic() {
    let actor = System::new("test").actor("strict").stop_on_panic().spawn(Puppet);
    let (first, second) = join(actor.ask(Act::panic()), actor.ask(Act::reply(1))).await;
    assert_eq!(complaint(first), "strict: panicked: out of paper");
    assert_eq!(complaint(second), "strict: the actor has stopped");
}

#[tokio::test(start_paused = true)]
async fn a_handler_that_drops_its_continuation_or_complains_gives_an_error() {
    let actor = puppet();
    let dropped = actor.ask(Act::new(async |_| {})).await.unwrap_err();
    assert!(matches!(dropped.cause(), Cause::Dropped));

    let failing =
        Act::new(async |continuation| continuation.complain(Complaint::failed("no funds")));
    assert_eq!(complaint(actor.ask(failing).await), "no funds");
}

#[tokio::test(start_paused = true)]
async fn stop_gets_through_a_full_mailbox_and_ends_every_request() {
    let list = list(1);
    let mut kept = waiting(list.ask(NextLen));
    idle().await;
    let (mut queued, mut in_line) = (waiting(list.ask(ITEMS)), waiting(list.tell(Push(9))));

    list.stop();
    list.stopped().await;
    let stopped = "list: the actor has stopped";
    assert_eq!(complaint(woken(&mut kept)), stopped);
    assert_eq!(complaint(woken(&mut queued)), stopped);
    assert_eq!(woken(&mut in_line).unwrap_err().into_message().0, 9);
    assert_eq!(complaint(list.ask(ITEMS).await), stopped);
}

#[tokio::test(start_paused = true)]
async fn stop_lets_running_handlers_finish() {
    for actor in [puppet(), troupe()] {
        let (held, release) = Act::held();
        let mut running = waiting(actor.ask(held));
        idle().await;
        actor.stop();
        let mut stopped = waiting(actor.stopped());
        idle().await;
        assert!(!stopped.is_woken());

        drop(release);
        idle().await;
        woken(&mut stopped);
        assert_eq!(woken(&mut running).unwrap(), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn an_actor_ends_when_its_last_address_is_gone_and_its_mail_is_handled() {
    let state = Arc::new(());
    let list =
        System::new("test").spawn("list", List { items: vec![state.clone()], watchers: vec![] });
    idle().await;
    let (continuation, outcome) = capture();
    list.send(Push(state.clone()), continuation).await.unwrap();
    drop(list);
    idle().await;
    assert!(outcome.try_recv().unwrap().is_ok());
    assert_eq!(Arc::strong_count(&state), 1);
}

#[test]
fn dropping_the_runtime_ends_every_request() {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let actors = runtime.block_on(async { [puppet(), troupe()] });
    let (mut asks, mut releases) = (Vec::new(), Vec::new());
    for actor in actors.iter().chain(&actors) {
        let (held, release) = Act::held();
        asks.push(waiting(actor.ask(held)));
        releases.push(release);
    }
    runtime.block_on(tokio::task::yield_now());
    drop(runtime);
    assert!(asks.iter_mut().all(|ask| matches!(woken(ask).unwrap_err().cause(), Cause::Stopped)));
}

#[tokio::test(start_paused = true)]
async fn a_concurrent_actors_running_handlers_count_against_its_bound() {
    let actor = System::new("test").actor("troupe").capacity(2).concurrent().spawn(Troupe);
    let [(first, release), (second, _release)] = [Act::held(), Act::held()];
    actor.try_tell(first).unwrap();
    actor.try_tell(second).unwrap();
    idle().await;
    let mut third = waiting(actor.tell(Act::reply(3)));
    drop(release);
    idle().await;
    woken(&mut third).unwrap();
}

struct Meet(Arc<Barrier>);
struct Bump;

impl Message for Meet {
    type Reply = u32;
}

impl Message for Bump {
    type Reply = ();
}

protocol!(Meetings = Meet | Bump);

struct Versioned(u32);

impl Actor for Versioned {
    type Protocol = Meetings;
}

impl HandleShared<Meet> for Versioned {
    async fn handle(&self, Meet(barrier): Meet, _: &mut Context<Self>) -> u32 {
        barrier.wait().await;
        assert!(self.0 != 13, "unlucky");
        self.0
    }
}

impl Handle<Bump> for Versioned {
    async fn handle(&mut self, _: Bump, _: &mut Context<Self>) {
        self.0 += 1;
    }
}

#[tokio::test(start_paused = true)]
async fn shared_handlers_overlap_and_an_exclusive_one_waits_its_turn() {
    let actor = System::new("test").spawn_concurrent("versioned", Versioned(0));
    let three = Arc::new(Barrier::new(3));
    let mut before = waiting(join_all([0, 1].map(|_| actor.ask(Meet(three.clone())))));
    let bump = waiting(actor.ask(Bump));
    let mut after = waiting(actor.ask(Meet(Arc::new(Barrier::new(1)))));
    idle().await;
    assert!(!bump.is_woken() && !after.is_woken());

    three.wait().await;
    idle().await;
    assert!(woken(&mut before).into_iter().all(|version| version.unwrap() == 0));
    assert_eq!(woken(&mut after).unwrap(), 1);
}

#[tokio::test]
async fn a_task_gives_its_output_or_its_panic() {
    let system = System::new("test");
    assert_eq!(system.spawn_task(async { 4 }).await.unwrap(), 4);

    let (continuation, outcome) = capture::<()>();
    let task = system.spawn_task(async move {
        let _held = continuation;
        panic!("task {}", 1 + 1)
    });
    assert_eq!(complaint::<()>(task.await), "panicked: task 2");
    assert_eq!(complaint(outcome.try_recv().unwrap()), "panicked: task 2");
}

#[tokio::test(start_paused = true)]
async fn an_exclusive_handler_does_not_run_after_a_shared_one_has_stopped_the_actor_by_panicking() {
    let actor =
        System::new("test").actor("strict").stop_on_panic().concurrent().spawn(Versioned(13));
    let (meet, bump) = join(actor.ask(Meet(Arc::new(Barrier::new(1)))), actor.ask(Bump)).await;
    assert_eq!(complaint(meet), "strict: panicked: unlucky");
    assert_eq!(complaint(bump), "strict: the actor has stopped");
}

#[tokio::test(start_paused = true)]
async fn stop_ends_queued_mail_that_a_running_shared_handler_is_waiting_for() {
    let actor = troupe();
    let own = actor.clone();
    let act = Act::new(async move |caller| {
        let mut ask = Box::pin(own.ask(Act::reply(1)));
        drop(waiting(&mut ask));
        own.stop();
        caller.finish(ask.await);
    });
    let outcome = actor.ask(act).timeout(Duration::from_secs(1)).await;
    assert_eq!(complaint(outcome), "troupe: the actor has stopped");
}
