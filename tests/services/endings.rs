//! Endings that must come, and tell the truth.

use std::future::pending;

use frontdesk::testkit::run;
use frontdesk::{
    Actor, Address, Context, Exit, Handle, Restart, Strategy, Supervisor, System, join,
};

use crate::schedules::always;
use crate::support::subject::{Cmd, Journal, Subject, ms, note, queue, word};
use crate::support::{capture, complaint};

/// Its stop hook waits for an answer from its own mailbox, by way of another actor.
struct Needy(Address<Cmd>);

impl Actor for Needy {
    type Protocol = Cmd;

    async fn stop(&mut self, _: &Exit, cx: &mut Context<Self>) {
        let _ = self.0.ask(Cmd::Ask(cx.address(), Box::new(Cmd::Count))).await;
    }
}

impl Handle<Cmd> for Needy {
    async fn handle(&mut self, cmd: Cmd, cx: &mut Context<Self>) -> u32 {
        match cmd {
            Cmd::Fail => cx.fail("no ink"),
            Cmd::Finish => cx.finish(),
            _ => {}
        }
        0
    }
}

fn needy(system: &System) -> Address<Cmd> {
    let helper = system.spawn("helper", Journal::default().subject("helper"));
    let tree = system.supervisor("tree").spawn();
    tree.child("needy").grace(ms(700)).spawn(move || Needy(helper.clone()))
}

#[test]
fn a_childs_stop_hook_has_its_grace_and_no_more_after_the_run_has_ended_by_itself() {
    for cause in [|| Cmd::Fail, || Cmd::Finish] {
        always("700ms, took too long to shut down", async |system| {
            let (child, start, mut crashes) = (needy(system), system.now(), system.crashes());
            child.ask(cause()).await.unwrap();
            child.ask(Cmd::Count).await.unwrap();
            let took = system.now() - start;
            child.kill();
            let overdue = std::iter::from_fn(|| crashes.try_recv())
                .find(|crash| matches!(crash.exit, Exit::Overdue));
            format!("{took:?}, {}", overdue.unwrap().exit)
        });
    }
}

#[test]
fn a_stop_frees_a_stop_hook_that_waits_for_the_mail_of_the_next_run() {
    always("failed after 100ms", async |system| {
        let (child, start) = (needy(system), system.now());
        child.ask(Cmd::Fail).await.unwrap();
        system.sleep(ms(100)).await;
        child.stop();
        format!("{} after {:?}", word(&child.stopped().await), system.now() - start)
    });
}

#[test]
fn only_a_childs_stop_hook_has_a_deadline() {
    run(async |test| {
        let journal = Journal::default();
        let factory = journal.clone();
        let tree = test.supervisor("tree").spawn();
        let child = tree.child("a").spawn(move || factory.subject("a").slow(0, 60_000));
        let free = test.spawn("b", journal.subject("b").slow(0, 60_000));
        test.idle().await;
        child.stop();
        free.stop();
        let exits = join(child.stopped(), free.stopped()).await;
        assert_eq!([word(&exits.0), word(&exits.1)], ["overdue", "stopped"]);
        assert!(journal.take().ends_with("-b stopped"));
    });
}

#[test]
fn a_supervisor_ends_only_after_everyone_below_it() {
    for end in [Supervisor::kill, Supervisor::drain] {
        always("0 open, 0 named, 0 alive", async |system| {
            let root = system.supervisor("root").spawn();
            let branch = root.supervisor("branch").spawn();
            let twig = branch.supervisor("twig").spawn();
            let mut outcomes = Vec::new();
            for (name, tree) in [("a", &root), ("b", &branch), ("c", &twig), ("d", &root)] {
                let child = tree.child(name).grace(ms(50)).spawn(Journal::default().factory(name));
                system.register(name, &child).unwrap();
                for _ in 0..2 {
                    let (continuation, outcome) = capture();
                    child.try_send(Cmd::Hang, continuation).unwrap();
                    outcomes.push(outcome);
                }
                // The last is still on its way into the tree.
                if name != "d" {
                    child.started().await.unwrap();
                }
            }
            end(&root);
            root.stopped().await;
            let open = outcomes.iter().filter(|outcome| outcome.try_recv().is_err()).count();
            let named = ["a", "b", "c", "d"].map(|name| system.lookup::<Cmd>(name).ok());
            let (named, alive) = (named.iter().flatten().count(), system.snapshot().actors.len());
            format!("{open} open, {named} named, {alive} alive")
        });
    }
}

/// Neither its handler nor its stop hook ever ends.
struct Stuck;

impl Actor for Stuck {
    type Protocol = Cmd;

    async fn stop(&mut self, _: &Exit, _: &mut Context<Self>) {
        pending().await
    }
}

impl Handle<Cmd> for Stuck {
    async fn handle(&mut self, _: Cmd, _: &mut Context<Self>) -> u32 {
        pending().await
    }
}

#[test]
fn stuck_actors_leave_older_ones_half_of_the_time_for_stop_hooks() {
    always("-child overdue, -log overdue after 1s", async |system| {
        let journal = Journal::default();
        let _log = system.spawn("log", journal.subject("log").slow(0, 45));
        let (tree, factory) = (system.supervisor("tree").spawn(), journal.clone());
        let child = tree.child("child").spawn(move || factory.subject("child").slow(0, 20));
        child.started().await.unwrap();
        let stuck = [(); 3].map(|()| system.spawn("stuck", Stuck));
        stuck.iter().for_each(|actor| queue(actor, [Cmd::Hang]));
        system.sleep(ms(1)).await;
        journal.take();
        let start = system.now();
        system.shutdown(ms(1000)).await.unwrap_err();
        format!("{} after {:?}", journal.take(), system.now() - start)
    });
}

fn patient(system: &System, strategy: Strategy) -> Supervisor {
    system.supervisor("tree").strategy(strategy).backoff(ms(60_000), ms(60_000)).spawn()
}

async fn crash(system: &System, child: &Address<Cmd>, journal: &Journal) {
    system.sleep(ms(1)).await;
    child.ask(Cmd::Fail).await.unwrap();
    system.sleep(ms(1)).await;
    journal.take();
}

#[test]
fn a_shutdown_cuts_a_backoff_short_for_a_child_that_has_mail_and_only_then() {
    for (mail, expected) in [(1, "+a, kept, -a shutdown"), (0, "")] {
        always(expected, async |system| {
            let journal = Journal::default();
            let child = patient(system, Strategy::OneForOne).child("a").spawn(journal.factory("a"));
            crash(system, &child, &journal).await;
            queue(&child, (0..mail).map(|_| note("kept")));
            system.shutdown(ms(1000)).await.unwrap();
            journal.take()
        });
    }
}

#[test]
fn a_drain_starts_a_child_in_backoff_before_the_siblings_that_restart_with_it() {
    always("+a, +b, -b shutdown, -a shutdown", async |system| {
        let (tree, journal) = (patient(system, Strategy::RestForOne), Journal::default());
        let [a, _] = ["a", "b"].map(|name| tree.child(name).spawn(journal.factory(name)));
        crash(system, &a, &journal).await;
        tree.drain();
        tree.stopped().await;
        journal.take()
    });
}

#[test]
fn a_drain_restarts_a_child_that_a_younger_one_asks() {
    for is_nested in [false, true] {
        always("+a, asked, next, -b shutdown, -a shutdown", async |system| {
            let (tree, journal) = (patient(system, Strategy::OneForOne), Journal::default());
            let a = tree.child("a").spawn(journal.factory("a"));
            let branch = if is_nested { tree.supervisor("branch").spawn() } else { tree.clone() };
            let b = branch.child("b").spawn(journal.factory("b"));
            crash(system, &a, &journal).await;
            queue(&b, [Cmd::Ask(a, Box::new(note("asked"))), note("next")]);
            tree.drain();
            tree.stopped().await;
            journal.take()
        });
    }
}

#[test]
fn a_drain_restarts_a_nested_supervisor_whose_child_has_mail() {
    always("+a, kept, -a shutdown", async |system| {
        let (tree, journal) = (patient(system, Strategy::OneForOne), Journal::default());
        let branch = tree.supervisor("branch").limit(0, ms(1)).spawn();
        let a = branch.child("a").spawn(journal.factory("a"));
        crash(system, &a, &journal).await;
        queue(&a, [note("kept")]);
        system.shutdown(ms(1000)).await.unwrap();
        journal.take()
    });
}

#[test]
fn a_drain_starts_a_child_that_was_added_while_its_supervisor_was_down() {
    always("+a, kept, -a shutdown", async |system| {
        let (tree, journal) = (patient(system, Strategy::OneForOne), Journal::default());
        let branch = tree.supervisor("branch").spawn();
        system.sleep(ms(1)).await;
        branch.kill();
        system.sleep(ms(1)).await;
        queue(&branch.child("a").spawn(journal.factory("a")), [note("kept")]);
        tree.drain();
        tree.stopped().await;
        journal.take()
    });
}

#[test]
fn a_transient_child_that_has_finished_is_not_restarted_for_its_slow_stop_hook() {
    always("finished: +a", async |system| {
        let (tree, journal) = (system.supervisor("tree").spawn(), Journal::default());
        let factory = journal.clone();
        let child = tree.child("a").restart(Restart::Transient);
        let child = child.spawn(move || factory.subject("a").slow(0, 60_000));
        queue(&child, [Cmd::Finish]);
        format!("{}: {}", word(&child.stopped().await), journal.take())
    });
}

#[test]
fn a_child_that_crashes_as_it_drains_is_restarted_for_the_rest_of_its_mail() {
    always("+a, a, -a failed, +a, kept, -a shutdown", async |system| {
        let journal = Journal::default();
        let child = system.supervisor("tree").spawn().child("a").spawn(journal.factory("a"));
        queue(&child, [Cmd::Work(50), Cmd::Fail, note("kept")]);
        system.shutdown(ms(1000)).await.unwrap();
        journal.take()
    });
}

#[test]
fn a_shutdown_names_a_child_that_it_cannot_start_but_not_one_whose_rules_end_it() {
    use Restart::*;
    for (restart, limit, grace, named) in [
        (Permanent, 1, 5000, r#"["a"]"#),
        (Permanent, 1, 95, r#"["a"]"#),
        (Permanent, 0, 5000, "[]"),
        (Temporary, 5, 5000, "[]"),
    ] {
        always(&format!("{named}, a: the actor has stopped"), async |system| {
            let mut state = Some(Journal::default().subject("a"));
            let tree = system.supervisor("tree").limit(limit, ms(1000)).spawn();
            let child = tree.child("a").restart(restart).grace(ms(grace));
            let child = child.spawn_with(move || {
                std::future::ready::<Result<Subject, _>>(state.take().ok_or("no disk"))
            });
            let (continuation, outcome) = capture();
            queue(&child, [Cmd::Work(50), Cmd::Fail]);
            child.try_send(Cmd::Count, continuation).unwrap();
            let overdue = system.shutdown(ms(60_000)).await.err();
            let named = overdue.as_ref().map_or(&[][..], |overdue| overdue.actors());
            format!("{named:?}, {}", complaint(outcome.try_recv().unwrap()))
        });
    }
}
