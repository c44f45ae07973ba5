//! Dead letters, crash reports and snapshots.

use std::sync::Arc;

use frontdesk::policies::Exclusion;
use frontdesk::snapshot::Want;
use frontdesk::testkit::run;
use frontdesk::{Serializer, encase};

use crate::support::log::Buffer;
use crate::support::puppet::{Act, Puppet};
use crate::support::subject::{Cmd, Journal, queue};

#[test]
fn every_message_that_is_never_handled_is_one_dead_letter() {
    run(async |test| {
        let (mut letters, actor) = (test.dead_letters(), test.spawn("a", Puppet));
        let desk = encase("desk", Exclusion::limit(1), actor.clone());
        let act = |label| Act::reply(0).write(label);
        let returning = actor.continuation(move |_| act("returning"));
        desk.try_tell(act("relayed")).unwrap();
        desk.try_tell(act("waiting")).unwrap();
        actor.stop();
        actor.stopped().await;
        actor.try_tell(act("refused")).unwrap_err();
        returning.resume(());

        let seen: Vec<_> = std::iter::from_fn(|| letters.try_recv()).collect();
        let places = seen.iter().map(|letter| (letter.label.as_deref().unwrap(), &*letter.name));
        let expected =
            [("waiting", "desk"), ("relayed", "a"), ("refused", "a"), ("returning", "a")];
        assert_eq!(places.collect::<Vec<_>>(), expected);
        assert_eq!(
            seen[2].to_string(),
            r#"services::support::puppet::Act "refused" did not reach a"#
        );
    });
}

#[test]
fn an_observer_that_does_not_read_misses_reports_and_knows_how_many() {
    run(async |test| {
        let (mut letters, actor) = (test.dead_letters(), test.spawn("a", Puppet));
        actor.stop();
        (0..1030).for_each(|_| drop(actor.try_tell(Act::reply(0))));
        assert_eq!(
            (std::iter::from_fn(|| letters.try_recv()).count(), letters.missed()),
            (1024, 6)
        );
    });
}

#[test]
fn a_crash_is_logged_as_an_error_with_its_text_escaped() {
    let buffer = Buffer::default();
    let subscriber = tracing_subscriber::fmt().with_ansi(false).with_writer(buffer.clone());
    tracing::subscriber::with_default(subscriber.finish(), || {
        run(async |test| {
            test.spawn("a\nb", Puppet).ask(Act::panic()).await.unwrap_err();
            assert_eq!(test.crashes().len(), 1);
        });
    });
    let text = buffer.text();
    assert_eq!(text.lines().count(), 1, "{text}");
    for part in ["ERROR", r#"actor="a\nb""#, "puppet::Act", "panicked: out of paper"] {
        assert!(text.contains(part), "{text}");
    }
}

#[test]
fn the_snapshot_shows_two_actors_that_ask_each_other() {
    run(async |test| {
        let (tree, journal) = (test.supervisor("tree").spawn(), Journal::default());
        let [a, b] = ["a", "b"].map(|name| tree.child(name).spawn(journal.factory(name)));
        let desk = encase("desk", Exclusion::limit(1), a.clone());
        queue(&a, [Cmd::Ask(b.clone(), Box::new(Cmd::Ask(desk.clone(), Box::new(Cmd::Count))))]);
        test.idle().await;

        let snapshot = test.snapshot();
        let (of_a, of_b) = (snapshot.actor("a").unwrap(), snapshot.actor("b").unwrap());
        assert_eq!((of_a.supervisor, of_a.queued), (Some(tree.id()), 1));
        assert_eq!((of_a.awaits[0].id, of_a.awaits[0].through), (b.id(), None));
        assert_eq!((of_b.awaits[0].id, of_b.awaits[0].through), (a.id(), Some(desk.id())));
        let text = "actor tree: running, 0 queued
actor a: running, 1 queued
  handles services::support::subject::Cmd
  awaits a reply from b
actor b: running, 0 queued
  handles services::support::subject::Cmd
  awaits a reply from a
serializer desk";
        assert!(snapshot.to_string().starts_with(text), "{snapshot}");

        b.kill();
        test.idle().await;
        assert!(
            test.snapshot().actors.iter().all(|at| at.awaits.is_empty() && at.handling.is_none())
        );
    });
}

#[test]
fn the_snapshot_shows_who_waits_for_room_or_for_a_guard() {
    run(async |test| {
        let table = Arc::new(Serializer::new("table", Exclusion::limit(1), ()));
        let guard = table.clone().write_owned().await.unwrap();
        let (narrow, sender) =
            (test.actor("narrow").capacity(1).spawn(Puppet), test.spawn("sender", Puppet));
        narrow.try_tell(Act::new(async move |_caller| drop(table.write().await))).unwrap();
        let flood = Act::new(async move |_caller| {
            for _ in 0..2 {
                narrow.tell(Act::reply(0)).await.unwrap();
            }
        });
        sender.try_tell(flood).unwrap();
        test.idle().await;

        let snapshot = test.snapshot();
        let waits = snapshot.actors.iter().flat_map(|actor| &actor.awaits);
        assert!(
            waits
                .map(|on| (&*on.name, on.want))
                .eq([("table", Want::Guard), ("narrow", Want::Room)])
        );
        assert_eq!(snapshot.actors[0].senders_waiting, 1);

        drop(guard);
        test.idle().await;
        assert_eq!(test.snapshot().to_string(), "actor sender: running, 0 queued");
    });
}
