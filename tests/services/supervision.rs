//! Supervision trees.

use frontdesk::policies::{Exclusion, Fcfs};
use frontdesk::snapshot::Phase;
use frontdesk::testkit::{Test, run};
use frontdesk::{Address, Exit, Restart, Strategy, Supervisor, encase, join, join_all};
use tokio::time::Instant;

use crate::support::complaint;
use crate::support::puppet::{Act, Troupe};
use crate::support::subject::{Cmd, Journal, ms, note, queue, with, word};

/// Adds children that have started, with nothing in the journal.
pub(crate) async fn family<const N: usize>(
    test: &Test,
    tree: &Supervisor,
    journal: &Journal,
    names: [&'static str; N],
) -> [Address<Cmd>; N] {
    let children = names.map(|name| tree.child(name).spawn(journal.factory(name)));
    test.idle().await;
    journal.take();
    children
}

#[test]
fn each_restart_type_exit_reason_and_strategy_does_what_otp_does() {
    const REASONS: [&str; 7] =
        ["finished", "stopped", "drained", "failed", "panicked", "killed", "linked"];
    for strategy in [Strategy::OneForOne, Strategy::OneForAll, Strategy::RestForOne] {
        for restart in [Restart::Permanent, Restart::Transient, Restart::Temporary] {
            for reason in REASONS {
                run(async |test| one_case(test, strategy, restart, reason).await);
            }
        }
    }
}

async fn one_case(test: &Test, strategy: Strategy, restart: Restart, reason: &str) {
    let (tree, journal) = (test.supervisor("tree").strategy(strategy).spawn(), Journal::default());
    let a = tree.child("a").spawn(journal.factory("a"));
    let b = tree.child("b").restart(restart).spawn(journal.factory("b"));
    let [c] = family(test, &tree, &journal, ["c"]).await;
    let outsider = test.spawn("outsider", Journal::default().subject("outsider"));
    b.link(&outsider);

    match reason {
        "finished" => queue(&b, [Cmd::Finish]),
        "stopped" => b.stop(),
        "drained" => b.drain(),
        "failed" => queue(&b, [Cmd::Fail]),
        "panicked" => queue(&b, [Cmd::Panic]),
        "killed" => b.kill(),
        _ => outsider.kill(),
    }
    test.idle().await;

    let is_restarted = match reason {
        "stopped" | "drained" => false,
        "finished" => restart == Restart::Permanent,
        _ => restart != Restart::Temporary,
    };
    let exit = if reason == "drained" { "stopped" } else { reason };
    let own_end = (reason != "killed").then(|| format!("-b {exit}"));
    let rest = is_restarted.then_some(match strategy {
        Strategy::OneForOne => "+b",
        Strategy::OneForAll => "-c shutdown, -a shutdown, +a, +b, +c",
        _ => "-c shutdown, +b, +c",
    });
    let expected: Vec<_> = own_end.as_deref().into_iter().chain(rest).collect();
    let case = format!("{strategy:?} {restart:?} {reason}");
    assert_eq!(journal.take(), expected.join(", "), "{case}");
    assert_eq!(b.ask(Cmd::Count).await.ok(), is_restarted.then_some(1), "{case}");
    if !is_restarted {
        assert_eq!(word(&b.stopped().await), exit, "{case}");
    }
    assert!(a.ask(Cmd::Count).await.is_ok() && c.ask(Cmd::Count).await.is_ok(), "{case}");
    test.crashes();
}

#[test]
fn a_temporary_sibling_is_stopped_with_the_rest_but_not_restarted() {
    run(async |test| {
        let journal = Journal::default();
        let tree = test.supervisor("tree").strategy(Strategy::OneForAll).spawn();
        let _a = tree.child("a").restart(Restart::Transient).spawn(journal.factory("a"));
        let b = tree.child("b").restart(Restart::Temporary).spawn(journal.factory("b"));
        let [c] = family(test, &tree, &journal, ["c"]).await;
        c.kill();
        assert!(matches!(b.stopped().await, Exit::Shutdown));
        test.idle().await;
        assert_eq!(journal.take(), "-b shutdown, -a shutdown, +a, +c");
    });
}

#[test]
fn messages_that_are_queued_or_stashed_at_a_restart_are_kept_in_order() {
    run(async |test| {
        let (tree, journal) = (test.supervisor("tree").spawn(), Journal::default());
        let a = tree.child("a").capacity(4).spawn(journal.factory("a"));
        queue(&a, [Cmd::Later("1"), Cmd::Fail, note(2), note(3)]);
        for late in 4..=9 {
            a.tell(note(late)).await.unwrap();
        }
        assert_eq!(a.ask(Cmd::Count).await.unwrap(), 10);
        assert_eq!(journal.take(), "+a, -a failed, +a, 1, 2, 3, 4, 5, 6, 7, 8, 9");
    });
}

#[test]
fn an_address_from_before_a_restart_still_reaches_and_can_still_stop_the_actor() {
    run(async |test| {
        let (tree, journal) = (test.supervisor("tree").spawn(), Journal::default());
        let [a] = family(test, &tree, &journal, ["a"]).await;
        let weak = a.downgrade();
        for _ in 0..2 {
            a.kill();
            assert_eq!(a.ask(Cmd::Count).await.unwrap(), 1);
        }
        weak.upgrade().unwrap().stop();
        assert!(matches!(a.stopped().await, Exit::Stopped));
        test.idle().await;
        assert_eq!(journal.take(), "+a, +a, -a stopped");
    });
}

#[test]
fn a_panic_is_its_callers_error_and_later_callers_are_served_by_a_new_state() {
    run(async |test| {
        let (tree, journal) = (test.supervisor("tree").spawn(), Journal::default());
        let [a] = family(test, &tree, &journal, ["a"]).await;
        let asks = [Cmd::Keep, Cmd::Panic, Cmd::Count].map(|cmd| a.ask(cmd));
        let [kept, panicked, later] = join_all(asks).await.try_into().unwrap();
        assert_eq!(complaint(kept), "a: the actor went down before it answered");
        assert_eq!(complaint(panicked), "a: panicked: out of paper");
        assert_eq!(later.unwrap(), 1);

        let [crash] = test.crashes().try_into().unwrap();
        assert_eq!((crash.id, crash.queued), (a.id(), 1));
        let report = "a, handling services::support::subject::Cmd: panicked: out of paper";
        assert_eq!(crash.to_string(), report);
    });
}

#[test]
fn children_start_one_after_another_in_order_through_the_whole_tree() {
    run(async |test| {
        let (root, journal) = (test.supervisor("root").spawn(), Journal::default());
        let slow = |name, time| {
            let journal = journal.clone();
            move || journal.subject(name).slow(time, time)
        };
        root.child("a").spawn(slow("a", 40));
        let branch = root.supervisor("branch").spawn();
        test.sleep(ms(100)).await;
        branch.child("b").spawn(slow("b", 30));
        branch.child("c").spawn(slow("c", 20));
        root.child("d").spawn(slow("d", 10)).started().await.unwrap();
        assert_eq!(journal.take(), "+a, +b, +c, +d");

        root.drain();
        assert!(matches!(root.stopped().await, Exit::Stopped));
        assert_eq!(journal.take(), "-d shutdown, -c shutdown, -b shutdown, -a shutdown");
    });
}

#[test]
fn stopping_a_tree_at_once_still_handles_the_mail_of_every_child() {
    run(async |test| {
        let (root, journal) = (test.supervisor("root").spawn(), Journal::default());
        let branch = root.supervisor("branch").spawn();
        let a = branch.child("a").spawn(journal.factory("a"));
        let b = root.child("b").spawn(journal.factory("b"));
        queue(&b, [Cmd::Ask(a, Box::new(note("served")))]);
        root.drain();
        root.stopped().await;
        assert_eq!(journal.take(), "+a, +b, served, -b shutdown, -a shutdown");
    });
}

#[test]
fn too_many_restarts_within_the_period_escalate_and_the_root_gives_up() {
    run(async |test| {
        let journal = Journal::default();
        let root =
            test.supervisor("root").strategy(Strategy::RestForOne).limit(1, ms(60_000)).spawn();
        let branch = root.supervisor("branch").limit(2, ms(1000)).spawn();
        let [a, b] = family(test, &branch, &journal, ["a", "b"]).await;
        let [c] = family(test, &root, &journal, ["c"]).await;

        for _ in 0..4 {
            queue(&b, [Cmd::Fail]);
            test.sleep(ms(600)).await;
        }
        assert_eq!(journal.take(), ["-b failed, +b"; 4].join(", "));

        test.sleep(ms(1000)).await;
        queue(&b, [Cmd::Fail, Cmd::Fail, Cmd::Fail, note("kept")]);
        test.idle().await;
        let escalation = "-b failed, +b, -b failed, +b, -b failed, -a shutdown, -c shutdown";
        assert_eq!(journal.take(), format!("{escalation}, +a, +b, kept, +c"));

        queue(&b, [Cmd::Fail, Cmd::Fail, Cmd::Fail]);
        let (left, exit) = join(b.ask(Cmd::Count), root.stopped()).await;
        assert_eq!(complaint(left), "b: the actor has stopped");
        assert!(exit.to_string().starts_with("too many restarts: branch"), "{exit}");
        assert!(exit.to_string().ends_with("failed: no ink"), "{exit}");
        let exits = join_all([a, b, c].map(|child| child.stopped())).await;
        assert!(exits.iter().map(word).eq(["shutdown", "failed", "shutdown"]));
    });
}

#[test]
fn backoff_doubles_up_to_its_limit_holds_up_no_sibling_and_is_forgotten_after_a_long_run() {
    run(async |test| {
        let journal = Journal::default();
        let tree = test.supervisor("tree").limit(99, ms(1)).backoff(ms(100), ms(500)).spawn();
        let [a, b] = family(test, &tree, &journal, ["a", "b"]).await;
        let downtime = async |child: &Address<Cmd>| {
            let start = Instant::now();
            child.kill();
            child.ask(Cmd::Count).await.unwrap();
            start.elapsed().as_millis()
        };
        for expected in [100, 200, 400, 500] {
            assert_eq!(downtime(&a).await, expected);
        }
        assert_eq!(join(downtime(&a), downtime(&b)).await, (500, 100));
        test.sleep(ms(500)).await;
        assert_eq!(downtime(&a).await, 100);

        a.kill();
        test.idle().await;
        assert_eq!(test.snapshot().actor("a").unwrap().phase, Phase::Resting);
        a.stop();
        assert!(matches!(a.stopped().await, Exit::Stopped));
    });
}

#[test]
fn a_start_that_fails_is_tried_again_while_callers_wait() {
    run(async |test| {
        let tree = test.supervisor("tree").backoff(ms(10), ms(10)).spawn();
        let (journal, mut tries) = (Journal::default(), 0);
        let a = tree.child("a").spawn_with(move || {
            tries += 1;
            let state = if tries < 3 { Err("not yet") } else { Ok(journal.subject("a")) };
            async { state }
        });
        assert_eq!(a.ask(Cmd::Count).await.unwrap(), 1);
        assert_eq!(test.snapshot().actor("a").unwrap().restarts, 2);

        let hopeless = tree.child("b").concurrent().spawn(|| -> Troupe { panic!("no state") });
        assert_eq!(complaint(hopeless.started().await), "b: panicked: no state");
        assert_eq!(test.crashes().len(), 2 + 4 + 1);
    });
}

#[test]
fn killing_a_supervisor_kills_its_children_and_its_own_supervisor_brings_all_back() {
    run(async |test| {
        let (root, journal) = (test.supervisor("root").spawn(), Journal::default());
        let branch = root.supervisor("branch").spawn();
        let [a, b] = family(test, &branch, &journal, ["a", "b"]).await;
        queue(&a, [Cmd::Hang, note("kept")]);
        test.idle().await;
        branch.kill();
        test.idle().await;
        assert_eq!(journal.take(), "+a, kept, +b");

        root.kill();
        assert!(matches!(b.stopped().await, Exit::Killed));
        root.stopped().await;
        assert_eq!(journal.take(), "");
        let orphan = root.child("orphan").spawn(journal.factory("orphan"));
        assert_eq!(complaint(orphan.ask(Cmd::Count).await), "orphan: the actor has stopped");
        orphan.stopped().await;
        assert!(test.snapshot().actors.is_empty());
    });
}

#[test]
fn a_tree_runs_on_without_handles_and_forgets_children_that_have_ended() {
    run(async |test| {
        let journal = Journal::default();
        let tree = test.supervisor("tree").spawn();
        for _ in 0..1000 {
            let child = tree.child("c").restart(Restart::Transient).spawn(journal.factory("c"));
            queue(&child, [Cmd::Finish]);
        }
        let ticker = tree.child("ticker").spawn(journal.factory("ticker"));
        ticker.ask(with(|cx| drop(cx.after(ms(50), note("tick"))))).await.unwrap();
        drop((tree, ticker));
        test.sleep(ms(60)).await;
        assert!(journal.take().ends_with("tick"));
        assert_eq!(test.snapshot().actors.len(), 2);
    });
}

#[test]
fn a_serializer_around_an_actor_that_restarts_keeps_serving() {
    run(async |test| {
        let tree = test.supervisor("tree").backoff(ms(50), ms(50)).spawn();
        let journal = Journal::default();
        let a = encase("desk", Exclusion::limit(1), tree.child("a").spawn(journal.factory("a")));
        let asks = [Cmd::Count, Cmd::Panic, Cmd::Count, Cmd::Count].map(|cmd| a.ask(cmd));
        let replies: Vec<_> = join_all(asks).await.into_iter().map(Result::ok).collect();
        assert_eq!(replies, [Some(1), None, Some(1), Some(2)]);

        let troupe = encase("desk", Fcfs::new(), tree.child("b").concurrent().spawn(|| Troupe));
        let (held, _never) = Act::held();
        let kill = async {
            test.sleep(ms(10)).await;
            troupe.kill();
        };
        let asks = [held.read("r"), Act::reply(5).write("w")].map(|act| troupe.ask(act));
        let [reader, writer] = join(join_all(asks), kill).await.0.try_into().unwrap();
        assert_eq!((&*complaint(reader), writer.unwrap()), ("b: the actor was killed", 5));
        test.crashes();
    });
}

#[test]
fn a_kill_or_a_linked_crash_that_comes_before_the_first_start_is_not_lost() {
    run(async |test| {
        let (tree, journal) = (test.supervisor("tree").spawn(), Journal::default());
        let factory = journal.clone();
        tree.child("slow").spawn(move || factory.subject("slow").slow(50, 0));
        let [a, b] = ["a", "b"]
            .map(|name| tree.child(name).restart(Restart::Temporary).spawn(journal.factory(name)));
        let c = tree.child("c").spawn(journal.factory("c"));
        let outsider = test.spawn("outsider", Journal::default().subject("outsider"));
        b.link(&outsider);
        a.kill();
        outsider.kill();
        c.kill();
        assert!(matches!(a.stopped().await, Exit::Killed));
        assert!(matches!(b.stopped().await, Exit::Linked(_)));
        assert_eq!(c.ask(Cmd::Count).await.unwrap(), 1);
        assert_eq!(journal.take(), "+slow, +b, -b linked, +c");
    });
}

#[test]
fn siblings_that_restart_along_with_a_child_wait_out_its_backoff() {
    run(async |test| {
        let journal = Journal::default();
        let tree =
            test.supervisor("tree").strategy(Strategy::RestForOne).backoff(ms(50), ms(50)).spawn();
        let [a, _b] = family(test, &tree, &journal, ["a", "b"]).await;
        a.kill();
        test.sleep(ms(49)).await;
        assert_eq!(journal.take(), "-b shutdown");
        test.sleep(ms(2)).await;
        assert_eq!(journal.take(), "+a, +b");
    });
}

#[test]
fn a_tree_that_is_stopped_during_a_restart_still_starts_its_children_in_order() {
    run(async |test| {
        let journal = Journal::default();
        let tree = test.supervisor("tree").strategy(Strategy::OneForAll).spawn();
        let factory = journal.clone();
        let a = tree.child("a").spawn(move || factory.subject("a").slow(50, 0));
        a.started().await.unwrap();
        let [b] = family(test, &tree, &journal, ["b"]).await;
        b.kill();
        test.idle().await;
        tree.drain();
        tree.stopped().await;
        assert_eq!(journal.take(), "-a shutdown, +a, +b, -b shutdown, -a shutdown");
    });
}
