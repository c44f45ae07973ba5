//! The partial order is what the numbers say, and no more.

use frontdesk::guard::Guard;
use frontdesk::log::{Event, Log, Recording, Spec};
use frontdesk::policies::WriterPriority;
use frontdesk::{Actor, BoxError, Context, Exit, Handle, Message, Recorder, Serializer, event};
use tracing::subscriber::with_default;
use tracing_subscriber::{prelude::*, registry};

use crate::doctor::{Doctored, read};
use crate::runs::{contest, record, shop};
use crate::support::log::in_memory;

/// For each event, whether each other one precedes it.
fn closure(log: &Log) -> Vec<Vec<bool>> {
    let mut pasts: Vec<Vec<bool>> = Vec::new();
    for event in log.events() {
        let mut past = vec![false; log.events().len()];
        for cause in event.causes().map(Event::index) {
            past.iter_mut().zip(&pasts[cause]).for_each(|(own, causes)| *own |= causes);
            past[cause] = true;
        }
        pasts.push(past);
    }
    pasts
}

#[test]
fn the_search_for_precedence_agrees_with_the_closure_of_the_causes() {
    for text in
        [record(async |system| shop(system, 5, true).await), contest(WriterPriority::new(), 1)]
    {
        let log = Doctored::new(&text).scrambled(1).log();
        let (pasts, mut concurrent) = (closure(&log), 0);
        for (first, second) in
            log.events().flat_map(|first| log.events().map(move |second| (first, second)))
        {
            assert_eq!(
                first.precedes(second),
                pasts[second.index()][first.index()],
                "{first:?}, {second:?}"
            );
            concurrent += usize::from(first.index() < second.index() && !first.precedes(second));
        }
        assert!(concurrent > 100);
        assert!(log.events().is_sorted_by_key(Event::time));
    }
}

struct Note;

impl Message for Note {
    type Reply = ();
}

struct Diarist;

impl Actor for Diarist {
    type Protocol = Note;

    async fn start(&mut self, _: &mut Context<Self>) -> Result<(), BoxError> {
        event!("step", number = 1);
        Ok(())
    }

    async fn stop(&mut self, _: &Exit, _: &mut Context<Self>) {
        event!("step", number = 3);
    }
}

impl Handle<Note> for Diarist {
    async fn handle(&mut self, _: Note, _: &mut Context<Self>) {
        event!("step", number = 2);
    }
}

#[test]
fn an_actors_hooks_and_handlers_are_in_order() {
    let rule = |rule: &str| Spec::parse(&format!(r#"forall a, b in "step": {rule}"#)).unwrap();
    for overlaps in [false, true] {
        let log = read(&record(async |system| {
            event!("step", number = 0);
            let diarist = match overlaps {
                false => system.spawn("diarist", Diarist),
                true => system.spawn_concurrent("diarist", Diarist),
            };
            diarist.tell(Note).await.unwrap();
            diarist.tell(Note).await.unwrap();
            diarist.drain();
            diarist.stopped().await;
            event!("step", number = 4);
        }));
        log.assert(&rule("a.number < b.number implies a precedes b"));
        assert_eq!(log.check(&rule("not a concurrent b")).unwrap().holds(), !overlaps);
    }
}

#[test]
fn a_guard_is_in_order_without_an_activity() {
    let recording = Recording::start();
    let table = Serializer::new("table", WriterPriority::new(), 0);
    drop(table.try_read().unwrap());
    let read = Guard::downgrade(table.try_write().unwrap());
    table.close();
    drop(read);
    let log = recording.finish();
    for rule in [
        "forall s in spawn, e in entry: s precedes e",
        "forall r in reads: r.resource-request precedes r.resource-reply",
        "forall w in writes: w.resource-request precedes w.leave-crowd",
        "exists w in writes, j in join-crowd: j.downgrade = true and j precedes w.resource-reply",
        "exists w in writes, c in close: w.leave-crowd precedes c and c precedes w.exit",
    ] {
        log.assert(&Spec::parse(rule).unwrap());
    }
}

#[test]
fn a_message_is_in_order_without_an_activity() {
    let mut log = Doctored::new(&record(async |system| shop(system, 1, false).await));
    for event in &mut log.0 {
        (event["by"], event["n"]) = Default::default();
    }
    for rule in [
        "forall r in requests: r.send precedes r.reply",
        "exists e in resource-reply, r in reply: r.req = e.msg and r precedes e",
    ] {
        log.log().assert(&Spec::parse(rule).unwrap());
    }
}

#[test]
fn the_consistent_part_is_all_that_follows_no_missing_event() {
    let text = record(async |system| shop(system, 2, true).await);
    let (whole, lines) = (read(&text), text.lines().collect::<Vec<_>>());
    let mut exact = 0;
    for gone in whole.events() {
        let mut rest = lines.clone();
        rest[gone.line() - 1] = "";
        let log = Log::read(rest.join("\n").as_bytes()).unwrap();
        assert!(!log.losses().is_empty() && log.check(&Spec::AXIOMS).unwrap().holds(), "{gone:?}");

        let sorted = |mut lines: Vec<usize>| {
            lines.sort_unstable();
            lines
        };
        let spared = whole.events().filter(|&event| event != gone && !gone.precedes(event));
        let (spared, kept) = (
            sorted(spared.map(Event::line).collect()),
            sorted(log.events().map(Event::line).collect()),
        );
        // Nothing says that a serializer had a `spawn`, or a `close` between two events.
        let is_unnamed = gone.text("kind") == Some("serializer") || gone.name() == "close";
        assert!(is_unnamed && kept.len() >= spared.len() || kept == spared, "{gone:?}");
        exact += usize::from(kept == spared && kept.len() + 1 < whole.events().len());
    }
    assert!(exact > 50);
}

#[test]
fn whatever_a_plain_tasks_log_has_lost_the_rest_keeps_the_axioms() {
    let (recorder, buffer) = in_memory(Recorder::builder());
    with_default(registry().with(recorder.layer()), || {
        let table = Serializer::new("table", WriterPriority::new(), 0);
        drop((table.try_read(), table.try_read(), table.try_write()));
        drop(Guard::downgrade(table.try_write().unwrap()));
    });
    recorder.finish().unwrap();
    let text = buffer.text();
    let lines: Vec<_> = text.lines().collect();
    for (from, to) in (1..lines.len()).flat_map(|to| (1..to).map(move |from| (from, to))) {
        let log = Log::read([&lines[..from], &lines[to..]].concat().join("\n").as_bytes()).unwrap();
        let verdict = log.check(&Spec::AXIOMS).unwrap();
        assert!(verdict.holds() && !log.losses().is_empty(), "without {from}..{to}: {verdict}");
    }
}
