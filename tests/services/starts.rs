//! What a slow start holds up.

use frontdesk::{Strategy, Supervisor};

use crate::schedules::always;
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
