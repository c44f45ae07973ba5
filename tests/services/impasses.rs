//! What could hold up a restart or a stop, and does not.

use frontdesk::testkit::run;
use frontdesk::{
    Actor, Address, Cause, Context, Exit, Handle, HandleShared, Strategy, join, join_all, protocol,
};
use tokio::time::Instant;

use crate::supervision::family;
use crate::support::complaint;
use crate::support::puppet::{Act, Troupe};
use crate::support::subject::{Cmd, Journal, Subject, ms, note, queue};

#[test]
fn a_sibling_that_awaits_the_crashed_child_does_not_hold_up_the_restart() {
    run(async |test| {
        let journal = Journal::default();
        let tree = test.supervisor("tree").strategy(Strategy::OneForAll).spawn();
        let [a, b] = family(test, &tree, &journal, ["a", "b"]).await;
        let start = Instant::now();
        queue(&a, [Cmd::Work(5), Cmd::Fail]);
        let caller = b.ask(Cmd::Ask(a.clone(), Box::new(note("kept")))).await;
        assert_eq!(complaint(caller), "b: the actor went down before it answered");
        b.ask(Cmd::Count).await.unwrap();
        assert_eq!(start.elapsed(), ms(5));
        assert_eq!(journal.take(), "a, -a failed, -b shutdown, +a, kept, +b");
    });
}

#[test]
fn a_child_that_outstays_its_grace_is_interrupted_and_then_killed() {
    run(async |test| {
        let (tree, journal) = (test.supervisor("tree").spawn(), Journal::default());
        let factory = journal.clone();
        let slow =
            tree.child("slow").grace(ms(100)).spawn(move || factory.subject("slow").slow(0, 900));
        let stuck = tree.child("stuck").grace(ms(200)).spawn(journal.factory("stuck"));
        queue(&slow, [Cmd::Hang]);
        queue(&stuck, [Cmd::Hang]);
        test.idle().await;

        let start = Instant::now();
        tree.drain();
        tree.stopped().await;
        assert_eq!(start.elapsed(), ms(180 + 100));
        assert_eq!(journal.take(), "+slow, +stuck, -stuck overdue");
    });
}

#[test]
fn a_restart_that_hangs_in_a_nested_supervisor_does_not_keep_the_tree_from_stopping() {
    run(async |test| {
        let root = test.supervisor("root").strategy(Strategy::RestForOne).spawn();
        let branch = root.supervisor("branch").spawn();
        let mut states = Some(Journal::default().subject("a"));
        let a = branch.child("a").grace(ms(100)).spawn_with(move || {
            let state = states.take();
            async {
                if let Some(state) = state {
                    Ok::<Subject, &str>(state)
                } else {
                    std::future::pending().await
                }
            }
        });
        a.started().await.unwrap();
        branch.kill();
        test.idle().await;
        root.drain();
        assert!(matches!(root.stopped().await, Exit::Stopped));
        assert!(matches!(a.stopped().await, Exit::Overdue));
    });
}

/// Passes each `Cmd` on in a shared handler, and takes each `Act` alone.
struct Mixed(Address<Cmd>);

protocol!(Both = Cmd | Act);

impl Actor for Mixed {
    type Protocol = Both;
}

impl HandleShared<Cmd> for Mixed {
    async fn handle(&self, cmd: Cmd, _: &mut Context<Self>) -> u32 {
        self.0.ask(cmd).await.unwrap()
    }
}

impl Handle<Act> for Mixed {
    async fn handle(&mut self, _: Act, _: &mut Context<Self>) -> u32 {
        7
    }
}

#[test]
fn a_message_that_waits_for_shared_handlers_has_not_begun_when_the_run_ends() {
    run(async |test| {
        let tree = test.supervisor("tree").strategy(Strategy::OneForAll).spawn();
        let [a] = family(test, &tree, &Journal::default(), ["a"]).await;
        let target = a.clone();
        let b = tree.child("b").concurrent().spawn(move || Mixed(target.clone()));
        b.started().await.unwrap();

        queue(&a, [Cmd::Work(5), Cmd::Fail]);
        let (shared, alone) = join(b.ask(Cmd::Count), b.ask(Act::reply(0))).await;
        assert_eq!(complaint(shared), "b: the actor went down before it answered");
        assert_eq!(alone.unwrap(), 7);

        let stop = async {
            test.idle().await;
            b.stop();
        };
        let ((shared, alone), ()) =
            join(join(b.ask(Cmd::Work(5)), b.ask(Act::reply(0))), stop).await;
        assert!(shared.is_ok());
        assert_eq!(complaint(alone), "b: the actor has stopped");
    });
}

#[test]
fn a_child_that_awaits_a_restart_in_another_tree_is_not_interrupted() {
    run(async |test| {
        let journal = Journal::default();
        let other = test.supervisor("other").backoff(ms(50), ms(50)).spawn();
        let tree = test.supervisor("tree").spawn();
        let [a] = family(test, &other, &journal, ["a"]).await;
        let [b] = family(test, &tree, &journal, ["b"]).await;
        a.kill();
        queue(&b, [Cmd::Ask(a, Box::new(note("served"))), note("queued")]);
        tree.drain();
        tree.stopped().await;
        assert_eq!(journal.take(), "+a, served, queued, -b shutdown");
    });
}

#[test]
fn a_shared_handler_that_awaits_its_own_crashed_actor_does_not_hold_up_the_restart() {
    run(async |test| {
        let tree = test.supervisor("tree").spawn();
        let a = tree.child("a").concurrent().spawn(|| Troupe);
        let own = a.clone();
        let asks_itself = Act::new(async move |caller| {
            tokio::time::sleep(ms(5)).await;
            caller.finish(own.ask(Act::reply(1)).await);
        });
        let slow = Act::new(async |caller| {
            tokio::time::sleep(ms(100)).await;
            caller.resume(2);
        });
        let asks = [asks_itself, slow, Act::panic()].map(|act| a.ask(act));
        let [stuck, slow, _] = join_all(asks).await.try_into().unwrap();
        assert_eq!(complaint(stuck), "a: the actor went down before it answered");
        assert_eq!((slow.unwrap(), a.ask(Act::reply(3)).await.unwrap()), (2, 3));
        assert_eq!(test.crashes().len(), 1);
    });
}

#[test]
fn a_sibling_that_awaits_the_crashed_child_through_others_does_not_hold_up_the_restart() {
    run(async |test| {
        let journal = Journal::default();
        let tree = test.supervisor("tree").strategy(Strategy::OneForAll).spawn();
        let between = test.spawn("between", journal.subject("between"));
        let [a, b] = family(test, &tree, &journal, ["a", "b"]).await;
        let start = Instant::now();
        queue(&a, [Cmd::Work(5), Cmd::Fail]);
        let onward = Cmd::Ask(a, Box::new(Cmd::Count));
        b.ask(Cmd::Ask(between, Box::new(onward))).await.unwrap_err();
        assert_eq!(start.elapsed(), ms(5));
    });
}

#[test]
fn shared_handlers_hold_up_a_restart_only_for_the_childs_grace() {
    run(async |test| {
        let child = test.supervisor("tree").spawn();
        let child = child.child("a").concurrent().grace(ms(1000)).spawn(|| Troupe);
        let ((held, _release), start) = (Act::held(), Instant::now());
        let (held, _) = join(child.ask(held), child.ask(Act::panic())).await;
        assert!(matches!(held.unwrap_err().cause(), Cause::Interrupted));
        assert_eq!((child.ask(Act::reply(1)).await.unwrap(), start.elapsed()), (1, ms(900)));
        assert_eq!(test.crashes().len(), 1);
    });
}

#[test]
fn a_shutdown_names_a_child_that_outstayed_its_grace() {
    run(async |test| {
        let tree = test.supervisor("tree").spawn();
        let [slow, _] = family(test, &tree, &Journal::default(), ["slow", "quick"]).await;
        queue(&slow, [Cmd::Work(6000)]);
        assert_eq!(test.shutdown(ms(60_000)).await.unwrap_err().actors(), ["slow"]);
    });
}
