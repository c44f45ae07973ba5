//! A diagnosis names cycles and long waits, and does not call a slow system deadlocked.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use frontdesk::log::Recording;
use frontdesk::policies::{Exclusion, Fcfs};
use frontdesk::testkit::run;
use frontdesk::{
    Actor, Address, Context, Continuation, Handle, HandleShared, Message, Receive, Serializer,
    System, encase, join, join_all, protocol,
};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::time::sleep;

const SECOND: Duration = Duration::from_secs(1);
const SLOW: Duration = Duration::from_secs(600);

type Work = BoxFuture<'static, ()>;

/// Work for a handler that returns its reply, alone or shared, or one that takes the continuation.
struct Do(Work);
struct Share(Work);
struct Take(Box<dyn FnOnce(Continuation<()>) -> Work + Send>);

impl Message for Do {
    type Reply = ();
}

impl Message for Share {
    type Reply = ();
}

impl Message for Take {
    type Reply = ();
}

protocol!(Jobs = Do | Take);
protocol!(Mixed = Do | Share);

struct Worker;
struct Crew;

impl Actor for Worker {
    type Protocol = Jobs;
}

impl Actor for Crew {
    type Protocol = Mixed;
}

impl Handle<Do> for Worker {
    async fn handle(&mut self, Do(work): Do, _: &mut Context<Self>) {
        work.await;
    }
}

impl Receive<Take> for Worker {
    async fn receive(&mut self, Take(work): Take, caller: Continuation<()>, _: &mut Context<Self>) {
        work(caller).await;
    }
}

impl Handle<Do> for Crew {
    async fn handle(&mut self, Do(work): Do, _: &mut Context<Self>) {
        work.await;
    }
}

impl HandleShared<Share> for Crew {
    async fn handle(&self, Share(work): Share, _: &mut Context<Self>) {
        work.await;
    }
}

fn job(work: impl Future + Send + 'static) -> Do {
    Do(work.map(drop).boxed())
}

fn asks(other: &Address<Jobs>, what: Do) -> Do {
    let other = other.clone();
    job(async move { other.ask(what).await })
}

fn nothing() -> Do {
    job(async {})
}

fn workers<const N: usize>(system: &System, names: [&'static str; N]) -> [Address<Jobs>; N] {
    names.map(|name| system.actor(name).capacity(1).spawn(Worker))
}

fn lock(name: &'static str) -> Arc<Serializer<(), Fcfs>> {
    Arc::new(Serializer::new(name, Fcfs::new(), ()))
}

/// The waits of the one cycle, in alphabetical order.
async fn cycle(system: &System, is_certain: bool) -> Vec<String> {
    let diagnosis = system.diagnose(SECOND).await;
    let [cycle] = &diagnosis.cycles[..] else { panic!("{diagnosis}") };
    assert_eq!(
        (cycle.is_certain, diagnosis.is_deadlocked()),
        (is_certain, is_certain),
        "{diagnosis}"
    );
    let mut waits: Vec<_> = cycle.waits.iter().map(ToString::to_string).collect();
    waits.sort();
    waits
}

#[test]
fn two_actors_that_ask_each_other_are_named() {
    run(async |test| {
        let [a, b] = workers(test, ["a", "b"]);
        a.tell(asks(&b, asks(&a, nothing()))).await.unwrap();
        assert_eq!(cycle(test, true).await, ["a awaits a reply from b", "b awaits a reply from a"]);
    });
}

#[test]
fn a_cycle_through_full_mailboxes_is_named() {
    run(async |test| {
        let [a, b] = workers(test, ["a", "b"]);
        for (own, other) in [(&a, b.clone()), (&b, a.clone())] {
            let flood = async move {
                sleep(SECOND / 1000).await;
                for _ in 0..2 {
                    let _ = other.tell(nothing()).await;
                }
            };
            own.tell(job(flood)).await.unwrap();
        }
        assert_eq!(cycle(test, true).await, ["a awaits room at b", "b awaits room at a"]);
    });
}

#[test]
fn a_second_read_behind_a_writer_is_a_deadlock_whose_cycle_is_named() {
    run(async |test| {
        let ([reader, writer], table) = (workers(test, ["reader", "writer"]), lock("table"));
        let read = table.clone();
        let twice = async move {
            let _first = read.read().label("first").await;
            sleep(SECOND / 1000).await;
            let _second = read.read().label("second").await;
        };
        reader.tell(job(twice)).await.unwrap();
        writer.tell(job(async move { drop(table.write().label("update").await) })).await.unwrap();
        let waits = [
            r#"reader (read "second") awaits its turn at table, held up by writer (write "update")"#,
            r#"writer (write "update") awaits its turn at table, held up by reader (read "first")"#,
        ];
        assert_eq!(cycle(test, true).await, waits);
    });
}

#[test]
fn a_task_that_holds_a_guard_while_it_asks_is_named_by_where_it_was_spawned() {
    run(async |test| {
        let ([clerk], table) = (workers(test, ["clerk"]), lock("table"));
        test.spawn_task(async move {
            let (_guard, wanted) = (table.write().await, table.clone());
            // More branches than a join polls without their being woken.
            let mut jobs: Vec<_> = (0..40).map(|_| sleep(SLOW).boxed()).collect();
            jobs.push(clerk.ask(job(async move { drop(wanted.read().await) })).map(drop).boxed());
            join_all(jobs).await;
        });
        let [clerk, task] = &cycle(test, true).await[..] else { panic!() };
        assert!(clerk.starts_with("clerk (read from tests/services/deadlocks.rs:"), "{clerk}");
        assert!(
            task.contains(" from tests/services/deadlocks.rs:")
                && task.contains("a reply from clerk")
        );
    });
}

#[test]
fn a_handler_that_asks_through_its_own_serializer_is_named() {
    run(async |test| {
        let crew = encase("one at a time", Exclusion::new(), test.spawn_concurrent("crew", Crew));
        let own = crew.clone();
        crew.tell(Share(async move { drop(own.ask(Share(async {}.boxed())).await) }.boxed()))
            .await
            .unwrap();
        let [wait] = &cycle(test, true).await[..] else { panic!() };
        assert!(
            wait.starts_with("crew (use ") && wait.ends_with("at one at a time, held up by crew"),
            "{wait}"
        );
    });
}

#[test]
fn a_shared_handler_that_asks_its_actor_behind_an_exclusive_message_is_named() {
    run(async |test| {
        let crew = test.spawn_concurrent("crew", Crew);
        let own = crew.clone();
        crew.tell(Share(async move { drop(own.ask(nothing()).await) }.boxed())).await.unwrap();
        assert_eq!(cycle(test, true).await, ["crew awaits a reply from crew"]);
    });
}

#[test]
fn a_forwarded_request_is_followed_while_events_are_on() {
    let _recording = Recording::start();
    run(async |test| {
        let [a, b] = workers(test, ["a", "b"]);
        let back = a.clone();
        let forward = Take(Box::new(|caller| {
            async move { drop(back.send(nothing(), caller).await) }.boxed()
        }));
        a.tell(job(async move { b.ask(forward).await })).await.unwrap();
        assert_eq!(cycle(test, true).await, ["a awaits a reply from b, held up by a"]);
    });
}

#[test]
fn a_cycle_with_a_way_out_is_not_called_a_deadlock() {
    run(async |test| {
        let [a, b] = workers(test, ["a", "b"]);
        let (other, back) = (b.clone(), asks(&a, nothing()));
        a.tell(job(async move { other.ask(back).timeout(SLOW).await })).await.unwrap();
        assert_eq!(cycle(test, false).await.len(), 2);
    });
    run(async |test| {
        let [a, b] = workers(test, ["a", "b"]);
        a.tell(job(tokio::time::timeout(SLOW, asks(&b, asks(&a, nothing())).0))).await.unwrap();
        assert_eq!(cycle(test, false).await.len(), 2);
    });
}

#[test]
fn a_guard_or_a_continuation_that_has_changed_hands_is_no_deadlock() {
    run(async |test| {
        let table = lock("table");
        test.spawn_task(async move {
            let guard = table.clone().write_owned().await;
            tokio::spawn(sleep(SLOW).map(|()| drop(guard)));
            drop(table.write().await);
        });
        assert_eq!(cycle(test, false).await.len(), 1);
    });
    run(async |test| {
        let [a, b] = workers(test, ["a", "b"]);
        let back = asks(&a, nothing());
        let hand_over = Take(Box::new(|caller| {
            tokio::spawn(sleep(SLOW).map(|()| caller.resume(())));
            back.0
        }));
        a.tell(job(async move { b.ask(hand_over).await })).await.unwrap();
        assert_eq!(cycle(test, false).await.len(), 2);
    });
}

#[test]
fn branches_of_one_task_that_wait_for_each_other_slowly_are_no_deadlock() {
    run(async |test| {
        let ([slow], table) = (workers(test, ["slow"]), lock("table"));
        test.spawn_task(async move {
            let visit = async |work: Work| drop((table.write().await, work.await));
            tokio::join!(visit(sleep(SLOW).boxed()), visit(async {}.boxed()));
            tokio::join!(visit(asks(&slow, job(sleep(SLOW * 2))).0), visit(async {}.boxed()));
            join(visit(sleep(SLOW * 3).boxed()), visit(async {}.boxed())).await;
        });
        for _ in 0..3 {
            let diagnosis = test.diagnose(SECOND).await;
            assert!(!diagnosis.is_deadlocked() && !diagnosis.long_waits.is_empty(), "{diagnosis}");
            sleep(SLOW).await;
        }
    });
}

#[test]
fn a_slow_system_has_long_waits_that_name_who_holds_them_up() {
    run(async |test| {
        let ([holder, waiter, caller], table) =
            (workers(test, ["holder", "waiter", "caller"]), lock("table"));
        let (held, wanted) = (table.clone(), table.clone());
        holder
            .tell(job(async move { drop((held.write().label("backup").await, sleep(SLOW).await)) }))
            .await
            .unwrap();
        caller
            .tell(asks(&waiter, job(async move { drop(wanted.read().label("report").await) })))
            .await
            .unwrap();
        test.idle().await;
        tokio::spawn(async move { drop(table.read().label("plain").await) });

        let diagnosis = test.diagnose(SECOND).await;
        let mut lines: Vec<_> = diagnosis.to_string().lines().map(str::to_owned).collect();
        lines.sort();
        let waits = [
            r#"  caller awaits a reply from waiter"#,
            r#"  the read "plain" awaits its turn at table, held up by waiter (read "report")"#,
            r#"  waiter (read "report") awaits its turn at table, held up by holder (write "backup")"#,
            r#"long waits:"#,
        ];
        assert_eq!(lines, waits);
        assert!(test.diagnose(SLOW).await.is_clear());
    });
}

#[test]
fn a_busy_system_on_two_workers_is_never_called_deadlocked() {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_time()
        .build()
        .unwrap();
    let system = System::new("busy");
    runtime.block_on(system.run(async {
        let ([a, b], [left, right]) = (workers(&system, ["a", "b"]), ["left", "right"].map(lock));
        // Each order is taken in turn, so a look can see the halves of a cycle at different moments.
        let turns = lock("turns");
        for [(first, outer), (second, inner)] in
            [[(&a, &left), (&b, &right)], [(&b, &right), (&a, &left)]]
        {
            let (first, second, outer, inner, turns) =
                (first.clone(), second.clone(), outer.clone(), inner.clone(), turns.clone());
            system.spawn_task(async move {
                loop {
                    let _guards = (turns.write().await, outer.write().await, inner.write().await);
                    first.ask(asks(&second, nothing())).await.unwrap();
                }
            });
        }
        for _ in 0..15 {
            let diagnosis = system.diagnose(Duration::ZERO).await;
            assert!(diagnosis.cycles.is_empty(), "{diagnosis}");
        }
    }));
}

#[test]
fn a_watchdog_reports_a_deadlock_once_and_stops_when_it_is_dropped() {
    run(async |test| {
        let reports = Arc::new(Mutex::new(Vec::new()));
        let told = reports.clone();
        let watchdog = test.watchdog(SECOND, move |diagnosis| {
            told.lock().unwrap().push(diagnosis.is_deadlocked())
        });
        let [a, b, c] = workers(test, ["a", "b", "c"]);
        sleep(10 * SECOND).await;
        a.tell(asks(&b, asks(&a, nothing()))).await.unwrap();
        sleep(10 * SECOND).await;
        drop(watchdog);
        c.tell(asks(&b, nothing())).await.unwrap();
        sleep(10 * SECOND).await;
        assert_eq!(*reports.lock().unwrap(), [true]);
    });
}
