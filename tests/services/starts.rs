//! What a slow start holds up.

use frontdesk::log::Recording;
use frontdesk::{Strategy, Supervisor, System};

use crate::schedules::always;
use crate::stage::two_workers;
use crate::support::subject::{Cmd, Journal, ms};

/// Adds a child whose grace is half a second, and whose start takes four times that.
fn slow(tree: &Supervisor, journal: &Journal) {
    let journal = journal.clone();
    tree.child("slow").grace(ms(500)).spawn(move || journal.subject("slow").slow(2000, 0));
}

#[test]
fn a_tree_that_is_built_without_an_await_starts_in_order_however_long_that_takes() {
    always("+slow, +uncle", async |system| {
        let (root, journal) = (system.supervisor("root").spawn(), Journal::default());
        slow(&root.supervisor("branch").spawn().supervisor("twig").spawn(), &journal);
        root.child("uncle").spawn(journal.factory("uncle")).started().await.unwrap();
        journal.take()
    });
}

#[test]
fn a_child_that_is_added_later_holds_up_its_own_branch_and_the_rest_only_for_its_grace() {
    always("500ms: +uncle, +slow, +sibling", async |system| {
        let (root, journal) = (system.supervisor("root").spawn(), Journal::default());
        let twig = root.supervisor("branch").spawn().supervisor("twig").spawn();
        system.sleep(ms(1)).await;
        slow(&twig, &journal);
        let (sibling, start) = (journal.factory("sibling"), system.now());
        let sibling = twig.child("sibling").grace(ms(500)).spawn(sibling);
        root.child("uncle").spawn(journal.factory("uncle")).started().await.unwrap();
        let took = system.now() - start;
        sibling.started().await.unwrap();
        format!("{took:?}: {}", journal.take())
    });
}

#[test]
fn when_a_branch_restarts_its_later_children_hold_up_the_next_only_for_a_grace() {
    for (is_later, expected) in [(true, "500ms"), (false, "2s")] {
        always(expected, async |system| {
            let root = system.supervisor("root").strategy(Strategy::RestForOne).spawn();
            let (branch, journal) = (root.supervisor("branch").spawn(), Journal::default());
            if is_later {
                system.sleep(ms(1)).await;
            }
            slow(&branch, &journal);
            let uncle = root.child("uncle").spawn(journal.factory("uncle"));
            system.sleep(ms(3000)).await;
            let start = system.now();
            branch.kill();
            system.sleep(ms(1)).await;
            uncle.ask(Cmd::Count).await.unwrap();
            format!("{:?}", system.now() - start)
        });
    }
}

#[test]
fn a_branch_that_is_added_later_holds_up_the_next_only_for_a_grace() {
    always("500ms", async |system| {
        let (sessions, journal) = (system.supervisor("sessions").spawn(), Journal::default());
        system.sleep(ms(1)).await;
        let start = system.now();
        slow(&sessions.supervisor("first").spawn(), &journal);
        let second = sessions.supervisor("second").spawn();
        second.child("quick").spawn(journal.factory("quick")).started().await.unwrap();
        format!("{:?}", system.now() - start)
    });
}

#[test]
fn on_two_workers_it_is_an_await_that_makes_a_child_late_and_not_the_time() {
    for awaits in [false, true] {
        let (recording, journal) = (Recording::start(), Journal::default());
        let system = System::new("test");
        two_workers().block_on(system.run(async {
            let root = system.supervisor("root").spawn();
            let branch = root.supervisor("branch").spawn();
            branch.child("first").spawn(journal.factory("first"));
            while journal.take().is_empty() {
                std::thread::yield_now();
            }
            if awaits {
                tokio::task::yield_now().await;
            }
            root.child("uncle").spawn(journal.factory("uncle"));
        }));
        let log = String::from_utf8(recording.into_text()).unwrap();
        assert_eq!(log.contains(r#""what":"late""#), awaits);
    }
}
