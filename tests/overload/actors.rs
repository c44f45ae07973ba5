//! Actors, their mailboxes, and what is built on them.

use std::cell::Cell;
use std::future::{pending, poll_fn, ready};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::task::{self, Wake, Waker};

use frontdesk::testkit::run;
use frontdesk::topic::{Subscribe, Unsubscribe, WhenFull};
use frontdesk::{
    Actor, Address, Context, Handle, HandleShared, Message, Restart, System, Topic, join, join_all,
};
use futures_util::FutureExt;
use tokio::runtime::Builder;
use tokio::task::coop::consume_budget;
use tower::ServiceExt;

use crate::heap;
use crate::support::complaint;
use crate::support::puppet::{Act, Puppet};
use crate::support::subject::{Cmd, Journal, ms, note, queue, with};

/// Far more turns than tokio's budget has.
const LONG: u32 = 20_000;

/// Uses up the budget in every poll, and says whether it was stopped.
async fn busy(is_stopped: &Cell<bool>) -> bool {
    for _ in 0..LONG {
        if is_stopped.get() {
            return true;
        }
        consume_budget().await;
    }
    false
}

#[test]
fn a_time_limit_fires_on_a_future_that_is_always_busy() {
    run(async |test| {
        let clock = tokio::spawn(tokio::time::advance(ms(50)));
        assert!(test.timeout(ms(20), busy(&Cell::new(false))).await.is_err());
        clock.await.unwrap();
    });
}

#[test]
fn busy_branches_starve_no_other_in_a_join_of_any_shape() {
    run(async |_| {
        let stop = async |flag: &Cell<bool>| {
            for _ in 0..300 {
                consume_budget().await;
            }
            flag.replace(true)
        };
        let flag = &Cell::new(false);
        assert_eq!(join(busy(flag), stop(flag)).await, (true, false));
        flag.set(false);
        assert_eq!(join(busy(flag), join(busy(flag), stop(flag))).await, (true, (true, false)));
        for count in [3, 40] {
            flag.set(false);
            let branch =
                async |at| if at + 1 < count { busy(flag).await } else { !stop(flag).await };
            assert_eq!(join_all((0..count).map(branch)).await, vec![true; count]);
        }
    });
}

#[test]
fn a_large_join_polls_each_branch_only_a_few_times_and_begins_them_in_order() {
    run(async |test| {
        let (actor, polls) = (test.spawn("a", Journal::default().subject("a")), &Cell::new(0));
        let ask = async |_| {
            let mut ask = pin!(actor.ask(Cmd::Count));
            poll_fn(|cx| (polls.update(|polls| polls + 1), ask.as_mut().poll(cx)).1).await.unwrap()
        };
        let replies = join_all((0..LONG).map(ask)).await;
        assert!(replies[..1000].is_sorted());
        assert!(polls.get() <= 3 * LONG, "{} polls", polls.get());
    });
}

#[test]
fn a_loop_on_what_ends_at_once_lets_other_tasks_run() {
    async fn yields<T>(what: &str, turn: impl AsyncFn() -> T) {
        let other = tokio::spawn(async {});
        for _ in 0..1000 {
            turn().await;
        }
        assert!(other.is_finished(), "{what}");
    }
    run(async |test| {
        let gone = test.spawn("a", Journal::default().subject("a"));
        gone.stop();
        gone.stopped().await;
        yields("stopped", async || gone.stopped().await).await;
        yields("started", async || gone.started().await).await;
        yields("tell", async || gone.tell(Cmd::Count).await).await;
        yields("ready", async || ServiceExt::<Cmd>::ready_oneshot(gone.clone()).await).await;
        yields("shutdown", async || test.shutdown(ms(1)).await).await;
        yields("timeout", async || test.timeout(ms(1), ready(())).await).await;
        yields("zero", async || test.timeout(ms(0), pending::<()>()).await).await;
        yields("sleep", async || test.sleep(ms(0)).await).await;
        yields("join", async || join(ready(()), ready(())).await).await;
        yields("join_all", async || join_all([ready(())]).await).await;
    });
}

#[test]
fn an_actor_that_takes_no_more_is_not_ready() {
    run(async |test| {
        let mut actor = test.spawn("a", Journal::default().subject("a"));
        assert!(ServiceExt::<Cmd>::ready(&mut actor).await.is_ok());
        actor.drain();
        let ready = ServiceExt::<Cmd>::ready(&mut actor).await;
        assert_eq!(complaint(ready), "a: the actor has stopped");
    });
}

/// Tells itself for as long as the flag is set.
struct Spinner(Arc<AtomicBool>);

impl Actor for Spinner {
    type Protocol = Cmd;
}

impl Handle<Cmd> for Spinner {
    async fn handle(&mut self, cmd: Cmd, cx: &mut Context<Self>) -> u32 {
        while self.0.load(Ordering::Relaxed) {
            match cmd {
                Cmd::Hang => cx.address().started().await.unwrap(),
                _ => return u32::from(cx.address().try_tell(cmd).is_ok()),
            }
        }
        0
    }
}

#[test]
fn a_busy_blocking_actor_shares_its_thread_and_lets_the_runtime_end() {
    // Busy with one message after another, and within one handler.
    for cmd in [Cmd::Count, Cmd::Hang] {
        let (spins, (done, is_done)) = (Arc::new(AtomicBool::new(true)), mpsc::channel());
        let spinner = Spinner(spins.clone());
        std::thread::spawn(move || {
            let runtime = Builder::new_current_thread().max_blocking_threads(1).build().unwrap();
            runtime.block_on(async {
                let system = System::new("test");
                let spinner = system.actor("spinner").blocking().spawn(spinner);
                queue(&spinner, [cmd]);
                spinner.started().await.unwrap();
                let other = system.actor("other").blocking().spawn(Puppet);
                other.ask(Act::reply(1)).await.unwrap();
            });
            drop(runtime);
            done.send(()).unwrap();
        });
        let outcome = is_done.recv_timeout(ms(20_000));
        spins.store(false, Ordering::Relaxed);
        outcome.unwrap();
    }
}

#[test]
fn a_blocking_handler_gets_through_a_join_that_outlasts_its_slice() {
    run(async |test| {
        let depot = test.actor("depot").unbounded().spawn(Depot);
        let act = Act::new(async move |caller| {
            std::thread::sleep(ms(15));
            caller.resume(join_all((0..LONG).map(|_| depot.tell(PARCEL))).await.len() as u32);
        });
        assert_eq!(test.actor("slow").blocking().spawn(Puppet).ask(act).await.unwrap(), LONG);
    });
}

#[test]
fn a_blocking_handler_that_has_taken_its_time_still_sends_at_once() {
    run(async |test| {
        let journal = Journal::default();
        let other = test.spawn("a", journal.subject("a"));
        let act = Act::new(async move |caller| {
            std::thread::sleep(ms(15));
            let sent = (0..3).filter_map(|number| other.tell(note(number)).now_or_never());
            caller.resume(sent.count() as u32);
        });
        assert_eq!(test.actor("slow").blocking().spawn(Puppet).ask(act).await.unwrap(), 3);
    });
}

/// A waker that panics when it is woken, and runs some code when it is dropped.
struct Unruly(Mutex<Option<Box<dyn FnOnce() + Send>>>);

impl Wake for Unruly {
    fn wake(self: Arc<Self>) {
        std::panic::resume_unwind(Box::new("a bad waker"));
    }
}

impl Drop for Unruly {
    fn drop(&mut self) {
        self.0.get_mut().unwrap().take().into_iter().for_each(|code| code());
    }
}

fn wait_with(future: &mut (impl Future + Unpin), on_drop: impl FnOnce() + Send + 'static) {
    let waker = Waker::from(Arc::new(Unruly(Mutex::new(Some(Box::new(on_drop))))));
    assert!(pin!(future).poll(&mut task::Context::from_waker(&waker)).is_pending());
}

#[test]
fn a_senders_waker_may_use_the_mailbox_as_it_is_replaced_or_cancelled() {
    let (done, is_done) = mpsc::channel();
    std::thread::spawn(move || {
        run(async |test| {
            let actor = test.actor("a").capacity(1).spawn(Journal::default().subject("a"));
            queue(&actor, [Cmd::Count]);
            let mut sending = actor.tell(Cmd::Count);
            for _ in 0..2 {
                let (actor, done) = (actor.clone(), done.clone());
                wait_with(&mut sending, move || {
                    done.send(actor.try_tell(Cmd::Count).is_err()).unwrap()
                });
            }
        })
    });
    assert_eq!([(); 2].map(|()| is_done.recv_timeout(ms(20_000))), [Ok(true); 2]);
}

#[test]
fn a_waker_that_panics_costs_the_actor_and_other_callers_nothing() {
    run(async |test| {
        let actor = test.actor("a").capacity(1).stop_on_panic();
        let actor = actor.spawn(Journal::default().subject("a"));
        let (mut asking, mut sending) = (actor.ask(Cmd::Count), actor.tell(Cmd::Count));
        let mut watching = Box::pin(actor.stopped());
        wait_with(&mut asking, || ());
        wait_with(&mut sending, || ());
        wait_with(&mut watching, || ());
        test.idle().await;
        drop(sending);
        assert_eq!((asking.await.unwrap(), actor.ask(Cmd::Count).await.unwrap()), (1, 2));
        assert!(test.crashes().is_empty());
    });
}

#[derive(Clone)]
struct Parcel(#[expect(dead_code, reason = "it is there for its size")] [u8; 200]);

const PARCEL: Parcel = Parcel([0; 200]);

impl Message for Parcel {
    type Reply = ();
}

struct Depot;

impl Actor for Depot {
    type Protocol = Parcel;
}

impl Handle<Parcel> for Depot {
    async fn handle(&mut self, _: Parcel, _: &mut Context<Self>) {}
}

/// Asks another actor for each message.
struct Forwarder(Address<Parcel>);

impl Actor for Forwarder {
    type Protocol = Parcel;
}

impl HandleShared<Parcel> for Forwarder {
    async fn handle(&self, parcel: Parcel, cx: &mut Context<Self>) {
        cx.system().sleep(ms(1)).await;
        self.0.ask(parcel).await.unwrap();
    }
}

/// Checks that little is kept after `burst`, once the system is idle. What that returns is still there.
#[track_caller]
fn gives_back<T>(what: &str, burst: impl AsyncFnOnce(&System) -> T) {
    let kept = run(async |test| {
        // Tokio keeps its queues of tasks and wakers.
        let warm_up = (0..3 * LONG).map(|_| tokio::spawn(tokio::task::yield_now()));
        for task in warm_up.collect::<Vec<_>>() {
            task.await.unwrap();
        }
        let before = heap::live();
        let _stays = burst(test).await;
        test.sleep(ms(1000)).await;
        heap::live() - before
    });
    assert!(kept < 100_000, "{what} kept {kept} bytes");
}

#[test]
fn a_mailbox_gives_its_memory_back_after_a_burst() {
    for count in [1000, LONG] {
        gives_back("a mailbox", async |system| {
            let depot = system.actor("depot").unbounded().spawn(Depot);
            (0..count).for_each(|_| depot.try_tell(PARCEL).unwrap());
            depot
        });
    }
    gives_back("a mailbox that is still in use", async |system| {
        let (depot, before) = (system.actor("depot").unbounded().spawn(Depot), heap::live());
        (0..LONG).for_each(|_| depot.try_tell(PARCEL).unwrap());
        for _ in 0..1000 {
            depot.ask(PARCEL).await.unwrap();
        }
        assert!(heap::live() - before < 100_000);
    });
    gives_back("a stopped actor", async |system| {
        let depot = system.actor("depot").unbounded().spawn(Depot);
        (0..LONG).for_each(|_| depot.try_tell(PARCEL).unwrap());
        depot.drain();
        depot
    });
    gives_back("timers and the stash", async |system| {
        let actor = system.actor("a").unbounded().spawn(Journal::default().subject("a"));
        let stash =
            || with(|cx| drop(cx.stash(Cmd::Count, frontdesk::Continuation::from_fn(drop))));
        let timers = with(|cx| (0..LONG).for_each(|_| drop(cx.after(ms(1), Cmd::Count))));
        queue(&actor, [timers, Cmd::Work(5)]);
        queue(&actor, (0..LONG).map(|_| stash()).chain([with(|cx| cx.unstash())]));
        actor
    });
    gives_back("shared handlers that ask", async |system| {
        let forwarder = Forwarder(system.spawn("depot", Depot));
        let actor = system.actor("forwarder").concurrent().unbounded().spawn(forwarder);
        join_all((0..LONG).map(|_| actor.ask(PARCEL))).await;
        actor
    });
}

#[test]
fn a_system_and_its_services_give_their_memory_back_after_a_burst() {
    gives_back("a supervisor, a topic and the names", async |system| {
        let (tree, topic) = (system.supervisor("tree").spawn(), system.spawn("news", Topic::new()));
        let child = || tree.child("depot").restart(Restart::Temporary).spawn(|| Depot);
        let children: Vec<_> = (0..LONG).map(|_| child()).collect();
        let last = child();
        for (number, child) in children.iter().enumerate() {
            system.register(number.to_string(), child).unwrap();
            topic.ask(Subscribe::new(child, WhenFull::Skip)).await.unwrap();
        }
        last.started().await.unwrap();
        for child in &children {
            topic.ask(Unsubscribe(child.id())).await.unwrap();
            child.stop();
        }
        (topic as Address<frontdesk::topic::Topics<Parcel>>, last)
    });
    gives_back("tasks", async |system| {
        (0..LONG).for_each(|_| drop(system.spawn_task(system.sleep(ms(1)))));
        drop(system.spawn_task(pending::<()>()));
    });
    gives_back("names that are given up", async |system| {
        let depot = system.spawn("depot", Depot);
        (0..LONG).for_each(|number| system.register(number.to_string(), &depot).unwrap());
        (0..LONG).for_each(|number| assert!(system.unregister(&number.to_string())));
        depot
    });
}

#[test]
fn a_steady_load_on_a_mailbox_does_not_allocate() {
    for (depth, pause) in [(100, 5000), (1000, 0), (1000, 10)] {
        run(async |test| {
            let depot = test.spawn("depot", Depot);
            let round = async || {
                (0..depth).for_each(|_| depot.try_tell(PARCEL).unwrap());
                depot.ask(PARCEL).await.unwrap();
                if pause > 0 {
                    test.sleep(ms(pause)).await;
                }
            };
            round().await;
            round().await;
            let before = heap::allocations();
            for _ in 0..20 {
                round().await;
            }
            assert_eq!(heap::allocations() - before, 20, "each ask has one, at depth {depth}");
        });
    }
}
