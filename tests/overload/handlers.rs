//! A concurrent actor's shared handlers, which on one thread run within the actor's own task.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;

use frontdesk::testkit::run;
use frontdesk::{System, join_all};
use tokio::runtime::Builder;
use tokio::sync::oneshot;
use tokio::task::coop::consume_budget;
use tokio::task::yield_now;
use tokio::time::timeout;

use crate::heap;
use crate::support::puppet::{Act, Troupe};
use crate::support::{capture, complaint};

/// Far more turns than tokio's budget has.
const LONG: u32 = 20_000;

/// Uses up the budget in every poll, and replies with 1 if it was stopped.
fn busy(is_stopped: &Arc<AtomicBool>) -> Act {
    let is_stopped = is_stopped.clone();
    Act::new(async move |caller| {
        for _ in 0..LONG {
            if is_stopped.load(Relaxed) {
                return caller.resume(1);
            }
            consume_budget().await;
        }
        caller.resume(0);
    })
}

fn stuck() -> Act {
    Act::new(async |_caller| pending().await)
}

#[test]
fn busy_handlers_starve_neither_each_other_nor_new_mail() {
    run(async |test| {
        let (troupe, flag) = (test.spawn_concurrent("troupe", Troupe), Arc::default());
        let busy_ones = join_all((0..3).map(|_| troupe.ask(busy(&flag))));
        let stop = async {
            for number in 0..10 {
                assert_eq!(troupe.ask(Act::reply(number)).await.unwrap(), number);
            }
            flag.store(true, Relaxed);
        };
        let (replies, ()) = tokio::join!(busy_ones, stop);
        assert!(replies.into_iter().map(Result::unwrap).eq([1; 3]));
    });
}

#[test]
fn a_flood_of_mail_starves_neither_a_handler_nor_another_task() {
    run(async |test| {
        let troupe = test.actor("troupe").concurrent().unbounded().spawn(Troupe);
        let handled = Arc::new(AtomicU32::new(0));
        let (seen, seen_by_task) = (handled.clone(), handled.clone());
        let slow = Act::new(async move |caller| {
            for _ in 0..3 {
                yield_now().await;
            }
            caller.resume(seen.load(Relaxed));
        });
        let (caller, reply) = capture();
        troupe.try_send(slow, caller).unwrap();
        for _ in 0..LONG {
            let handled = handled.clone();
            troupe.try_tell(Act::new(async move |_| _ = handled.fetch_add(1, Relaxed))).unwrap();
        }
        let task = tokio::spawn(async move { seen_by_task.load(Relaxed) });
        test.idle().await;
        assert_eq!(handled.load(Relaxed), LONG);
        assert!(reply.try_recv().unwrap().unwrap() < LONG / 10);
        assert!(task.await.unwrap() < LONG / 10);
    });
}

#[test]
fn handlers_that_outlast_a_burst_are_still_woken_once_its_memory_is_back() {
    run(async |test| {
        let troupe = test.actor("troupe").concurrent().unbounded().spawn(Troupe);
        let (before, mut burst, mut lasting) = (heap::live(), Vec::new(), Vec::new());
        for number in 0..LONG {
            let (act, release) = Act::held();
            if number % 5000 == 4999 {
                let (caller, reply) = capture();
                troupe.try_send(act, caller).unwrap();
                lasting.push((release, reply));
            } else {
                troupe.try_tell(act).unwrap();
                burst.push(release);
            }
        }
        test.idle().await;
        drop(burst);
        test.idle().await;
        let kept = heap::live() - before;
        assert!(kept < 100_000, "it kept {kept} bytes");
        for (release, reply) in lasting {
            assert!(reply.try_recv().is_err());
            drop(release);
            test.idle().await;
            assert_eq!(reply.try_recv().unwrap().unwrap(), 0);
        }
    });
}

#[test]
fn a_kill_reaches_every_waiting_handler_on_either_runtime() {
    let two_workers = Builder::new_multi_thread().worker_threads(2).build();
    for runtime in [Builder::new_current_thread().build(), two_workers] {
        runtime.unwrap().block_on(async {
            let troupe = System::new("test").spawn_concurrent("troupe", Troupe);
            let outcomes = [(); 300].map(|()| {
                let (caller, outcome) = capture();
                troupe.try_send(stuck(), caller).unwrap();
                outcome
            });
            troupe.ask(Act::reply(0)).await.unwrap();
            troupe.kill();
            troupe.stopped().await;
            for outcome in outcomes {
                assert_eq!(complaint(outcome.try_recv().unwrap()), "troupe: the actor was killed");
            }
        });
    }
}

#[test]
fn a_runtime_that_ends_tells_the_caller_of_every_handler() {
    let (runtime, (caller, outcome)) = (Builder::new_current_thread().build().unwrap(), capture());
    let _troupe = runtime.block_on(async {
        let troupe = System::new("test").spawn_concurrent("troupe", Troupe);
        troupe.try_send(stuck(), caller).unwrap();
        troupe.ask(Act::reply(0)).await.unwrap();
        troupe
    });
    drop(runtime);
    assert_eq!(complaint(outcome.try_recv().unwrap()), "troupe: the actor has stopped");
}

#[test]
fn a_kill_reaches_a_handler_that_has_not_begun() {
    run(async |test| {
        let troupe = test.spawn_concurrent("troupe", Troupe);
        let (itself, (caller, outcome)) = (troupe.clone(), capture());
        troupe.try_tell(Act::new(async move |_| itself.kill())).unwrap();
        troupe.try_send(Act::reply(1), caller).unwrap();
        troupe.stopped().await;
        assert_eq!(complaint(outcome.try_recv().unwrap()), "troupe: the actor was killed");
    });
}

#[test]
fn a_kill_reaches_two_handlers_whose_messages_have_one_id() {
    let runtime = Builder::new_multi_thread().worker_threads(2).enable_time().build();
    runtime.unwrap().block_on(async {
        let troupe = System::new("test").spawn_concurrent("troupe", Troupe);
        for _ in 0..2 {
            let (has_waited, waited) = oneshot::channel();
            let act = Act::new(async |_caller| {
                yield_now().await;
                has_waited.send(()).unwrap();
                pending().await
            });
            System::with_incarnation("twin", 1).run(async { troupe.try_tell(act).unwrap() }).await;
            waited.await.unwrap();
        }
        troupe.kill();
        timeout(Duration::from_secs(20), troupe.stopped()).await.expect("a handler goes on");
    });
}
