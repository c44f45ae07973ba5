//! Starting, the ways to end, links, and the system's shutdown.

use std::sync::mpsc;

use frontdesk::policies::Exclusion;
use frontdesk::testkit::run;
use frontdesk::{Actor, BoxError, Context, Exit, Handle, System, encase, join};
use tokio::time::Instant;

use crate::support::puppet::{Act, Troupe};
use crate::support::subject::{Cmd, Journal, Subject, ms, note, queue, with, word};
use crate::support::{capture, complaint};

#[test]
fn mail_waits_for_the_start_and_the_wait_for_the_end_includes_the_clean_up() {
    run(async |test| {
        let journal = Journal::default();
        let actor = test.spawn("a", journal.subject("a").slow(50, 70));
        queue(&actor, [note("early")]);
        actor.started().await.unwrap();
        actor.ask(Cmd::Count).await.unwrap();
        actor.stop();
        assert!(matches!(actor.stopped().await, Exit::Stopped));
        assert_eq!(journal.take(), "+a, early, -a stopped");
    });
}

/// It fails or panics in the hook that it is told to.
struct Flawed(&'static str);

impl Actor for Flawed {
    type Protocol = Cmd;

    async fn start(&mut self, _: &mut Context<Self>) -> Result<(), BoxError> {
        assert!(self.0 != "start", "bad start");
        if self.0 == "error" { Err("no disk".into()) } else { Ok(()) }
    }

    async fn stop(&mut self, _: &Exit, _: &mut Context<Self>) {
        panic!("bad stop");
    }
}

impl Handle<Cmd> for Flawed {
    async fn handle(&mut self, _: Cmd, _: &mut Context<Self>) -> u32 {
        0
    }
}

#[test]
fn an_actor_that_cannot_start_gives_every_caller_the_reason_and_has_no_stop_hook() {
    run(async |test| {
        let unbuilt = test.actor("a").spawn_with(async { Err::<Subject, _>("no disk") });
        for (actor, reason) in [
            (unbuilt, "a: no disk"),
            (test.spawn("a", Flawed("error")), "a: no disk"),
            (test.spawn("a", Flawed("start")), "a: panicked: bad start"),
        ] {
            assert_eq!(complaint(actor.ask(Cmd::Count).await), reason);
            assert_eq!(complaint(actor.started().await), reason);
            assert_eq!(complaint(actor.try_tell(Cmd::Count)), reason);
            assert!(!actor.stopped().await.is_normal());
        }
        let crashes: Vec<_> = test.crashes().iter().map(ToString::to_string).collect();
        assert_eq!(crashes, ["a: failed: no disk", "a: failed: no disk", "a: panicked: bad start"]);
    });
}

#[test]
fn a_panic_in_the_stop_hook_is_the_exit() {
    run(async |test| {
        let end = test.spawn("a", Flawed("stop")).stopped();
        assert_eq!(end.await.to_string(), "panicked: bad stop");
        assert_eq!(test.crashes().len(), 1);
    });
}

#[test]
fn the_stop_hook_gets_each_reason_but_a_kill() {
    run(async |test| {
        let journal = Journal::default();
        for (cmd, why) in
            [(Cmd::Finish, "finished"), (Cmd::Fail, "failed"), (Cmd::Panic, "panicked")]
        {
            let actor = test.actor("a").stop_on_panic().spawn(journal.subject("a"));
            queue(&actor, [cmd, note("too late")]);
            assert_eq!(word(&actor.stopped().await), why);
            assert_eq!(journal.take(), format!("+a, -a {why}"));
        }
        let end = test.spawn("a", journal.subject("a")).stopped();
        assert_eq!((&*word(&end.await), &*journal.take()), ("deserted", "+a, -a deserted"));

        let actor = test.spawn("a", journal.subject("a"));
        actor.started().await.unwrap();
        actor.kill();
        assert_eq!((&*word(&actor.stopped().await), &*journal.take()), ("killed", "+a"));
        assert_eq!(test.crashes().len(), 3);
    });
}

#[test]
fn a_kill_ends_a_stuck_handler_or_hook_and_every_request() {
    run(async |test| {
        let journal = Journal::default();
        let actor = test.spawn("a", journal.subject("a"));
        let outcomes = [Cmd::Keep, Cmd::Hang, Cmd::Count].map(|cmd| {
            let (continuation, outcome) = capture();
            actor.try_send(cmd, continuation).unwrap();
            outcome
        });
        test.idle().await;
        actor.kill();
        actor.stopped().await;
        let (killed, stopped) = ("a: the actor was killed", "a: the actor has stopped");
        assert_eq!(
            outcomes.map(|got| complaint(got.try_recv().unwrap())),
            [killed, killed, stopped]
        );

        for (starts_in, stops_in) in [(60_000, 0), (0, 60_000)] {
            let actor = test.spawn("b", journal.subject("b").slow(starts_in, stops_in));
            let start = Instant::now();
            actor.stop();
            test.idle().await;
            actor.kill();
            assert!(matches!(actor.stopped().await, Exit::Killed));
            assert_eq!(start.elapsed(), ms(1));
        }
    });
}

#[test]
fn a_kill_ends_all_the_shared_handlers_of_a_concurrent_actor() {
    run(async |test| {
        let actor = test.spawn_concurrent("troupe", Troupe);
        let ((first, _a), (second, _b)) = (Act::held(), Act::held());
        let kill = async {
            test.idle().await;
            actor.kill();
        };
        let ((first, second), ()) = join(join(actor.ask(first), actor.ask(second)), kill).await;
        assert_eq!([complaint(first), complaint(second)], ["troupe: the actor was killed"; 2]);
        assert!(matches!(actor.stopped().await, Exit::Killed));
    });
}

#[test]
fn a_drain_refuses_new_mail_and_finishes_what_is_queued_owed_or_piped() {
    run(async |test| {
        let journal = Journal::default();
        let actor = test.spawn("a", journal.subject("a"));
        let owed = actor.continuation(|_| note("owed"));
        let begin = with(|cx| {
            cx.pipe(async {
                tokio::time::sleep(ms(500)).await;
                note("piped")
            });
            cx.after(ms(9000), note("not awaited"));
        });
        queue(&actor, [Cmd::Work(10), begin, note("queued")]);
        actor.drain();
        assert!(actor.is_closed());
        assert_eq!(complaint(actor.tell(note("new")).await), "a: the actor has stopped");
        test.sleep(ms(100)).await;
        owed.resume(());
        actor.stopped().await;
        assert_eq!(journal.take(), "+a, a, queued, owed, piped, -a stopped");
    });
}

#[test]
fn a_drain_serves_those_who_wait_in_nested_serializers() {
    run(async |test| {
        let journal = Journal::default();
        let inner = encase("inner", Exclusion::limit(1), test.spawn("a", journal.subject("a")));
        let outer = encase("outer", Exclusion::limit(2), inner);
        queue(&outer, [Cmd::Work(10), note(2), note(3), note(4)]);
        outer.drain();
        assert_eq!(complaint(outer.try_tell(note(5))), "outer: the actor has stopped");
        outer.stopped().await;
        assert_eq!(journal.take(), "+a, a, 2, 3, 4, -a stopped");
    });
}

#[test]
fn a_weak_address_works_only_while_something_keeps_the_actor_alive() {
    run(async |test| {
        let journal = Journal::default();
        let actor = test.spawn("a", journal.subject("a"));
        let weak = actor.narrow::<Cmd>().downgrade();
        assert_eq!(weak.upgrade().unwrap().ask(Cmd::Count).await.unwrap(), 1);
        drop(actor);
        assert!(weak.upgrade().is_none());
        assert!(matches!(weak.stopped().await, Exit::Deserted));

        let actor = test.spawn("b", journal.subject("b"));
        actor.stop();
        assert!(actor.downgrade().upgrade().is_none());
    });
}

#[test]
fn a_crash_spreads_along_links_but_a_normal_end_or_a_cancelled_link_does_not() {
    run(async |test| {
        let journal = Journal::default();
        let [a, b, c, d, e] =
            ["a", "b", "c", "d", "e"].map(|name| test.spawn(name, journal.subject(name)));
        for (one, other) in [(&a, &b), (&c, &b), (&c, &d)] {
            one.link(other);
        }
        c.link(&e).cancel();
        test.idle().await;
        journal.take();
        d.stop();
        d.stopped().await;
        c.ask(Cmd::Count).await.unwrap();

        queue(&a, [Cmd::Panic]);
        let Exit::Linked(crash) = c.stopped().await else { panic!("c was not reached") };
        assert_eq!((&*crash.name, &*word(&crash.exit)), ("a", "panicked"));
        test.idle().await;
        assert_eq!(e.ask(Cmd::Count).await.unwrap(), 1);
        assert_eq!(journal.take(), "-d stopped, -a panicked, -b linked, -c linked");
        assert_eq!(test.crashes().len(), 3);
    });
}

#[test]
fn a_shutdown_drains_in_the_reverse_of_the_order_of_starting() {
    run(async |test| {
        let journal = Journal::default();
        let a = test.spawn("a", journal.subject("a").slow(0, 5));
        let tree = test.supervisor("tree").spawn();
        let _b = tree.child("b").spawn(journal.factory("b"));
        let c = tree.child("c").spawn(journal.factory("c"));
        let d = test.spawn("d", journal.subject("d").slow(0, 20));
        test.idle().await;
        journal.take();

        queue(
            &d,
            [Cmd::Work(10), Cmd::Ask(c, Box::new(Cmd::Ask(a.clone(), Box::new(note("deep")))))],
        );
        test.shutdown(ms(1000)).await.unwrap();
        assert_eq!(journal.take(), "d, deep, -d shutdown, -c shutdown, -b shutdown, -a shutdown");
        assert!(test.snapshot().actors.is_empty());
    });
}

#[test]
fn a_shutdown_interrupts_and_then_kills_to_keep_its_deadline() {
    run(async |test| {
        let journal = Journal::default();
        let slow = test.spawn("slow", journal.subject("slow").slow(0, 60_000));
        let tree = test.supervisor("tree").spawn();
        let _child = tree.child("child").spawn(journal.factory("child"));
        let stuck = test.spawn("stuck", journal.subject("stuck"));
        test.idle().await;
        journal.take();

        let start = Instant::now();
        let (caller, overdue) = join(stuck.ask(Cmd::Hang), test.shutdown(ms(1000))).await;
        assert_eq!(start.elapsed(), ms(1000));
        assert_eq!(complaint(caller), "stuck: the actor has stopped");
        let overdue = overdue.unwrap_err();
        assert!(overdue.actors().iter().map(|name| &**name).eq(["stuck", "child", "tree", "slow"]));
        assert_eq!(journal.take(), "-stuck overdue, -child overdue");
        assert!(matches!(slow.stopped().await, Exit::Overdue | Exit::Killed));
        assert!(test.snapshot().actors.is_empty());
    });
}

#[tokio::test]
async fn a_blocking_actor_holds_up_no_other_even_on_one_thread() {
    let (system, journal) = (System::new("test"), Journal::default());
    let blocker = system.actor("blocker").blocking().spawn(journal.subject("blocker"));
    let other = system.spawn("other", journal.subject("other"));
    let ((blocked, is_blocked), (release, released)) =
        (tokio::sync::oneshot::channel(), mpsc::channel());
    let block = with(move |_| {
        blocked.send(()).unwrap();
        released.recv_timeout(ms(20_000)).unwrap();
    });
    let free = async {
        is_blocked.await.unwrap();
        other.ask(with(move |_| release.send(()).unwrap())).await
    };
    let (blocked, freed) = join(blocker.ask(block), free).await;
    assert_eq!((blocked.unwrap(), freed.unwrap()), (1, 1));
    assert_eq!(blocker.ask(Cmd::Work(1)).await.unwrap(), 2);
    system.shutdown(ms(20_000)).await.unwrap();
}

#[tokio::test]
async fn the_shared_handlers_of_a_blocking_actor_block_side_by_side() {
    let actor = System::new("test").actor("troupe").concurrent().blocking().spawn(Troupe);
    let (sender, receiver) = mpsc::channel();
    let take =
        Act::new(async move |caller| caller.resume(receiver.recv_timeout(ms(20_000)).unwrap()));
    let give = Act::new(async move |caller| caller.resume(sender.send(7).map_or(0, |()| 1)));
    let (taken, given) = join(actor.ask(take), actor.ask(give)).await;
    assert_eq!((taken.unwrap(), given.unwrap()), (7, 1));
}

#[test]
fn a_shutdown_also_ends_actors_that_are_spawned_meanwhile() {
    run(async |test| {
        let journal = Journal::default();
        let (actor, late) = (test.spawn("a", journal.subject("a")), journal.subject("late"));
        let spawn =
            with(|cx| cx.system().register("late", &cx.system().spawn("late", late)).unwrap());
        queue(&actor, [Cmd::Work(10), spawn]);
        test.shutdown(ms(1000)).await.unwrap();
        assert!(journal.take().ends_with("-late shutdown"));
    });
}

#[test]
fn a_loop_that_asks_a_stopped_actor_lets_other_tasks_run() {
    run(async |test| {
        let actor = test.spawn("a", Journal::default().subject("a"));
        actor.stop();
        actor.stopped().await;
        let other = tokio::spawn(async {});
        for _ in 0..1000 {
            actor.ask(Cmd::Count).await.unwrap_err();
        }
        assert!(other.is_finished());
    });
}
