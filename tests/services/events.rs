//! The events of supervision, timers and pools.

use frontdesk::Pool;
use frontdesk::testkit::{Test, run};

use crate::support::log::{Event, Recording, named, names};
use crate::support::subject::{Cmd, Journal, ms, note, queue, with};

fn record(test: impl AsyncFnOnce(&Test)) -> Vec<Event> {
    let recording = Recording::new();
    recording.capture(|| run(test));
    recording.finish()
}

#[test]
fn each_run_and_each_verdict_of_a_supervisor_is_an_event() {
    let log = record(async |test| {
        let tree = test.supervisor("tree").limit(1, ms(9000)).backoff(ms(5), ms(5)).spawn();
        let child = tree.child("child").spawn(Journal::default().factory("child"));
        queue(&child, [Cmd::Hang, Cmd::Fail]);
        test.idle().await;
        child.kill();
        tree.stopped().await;
    });
    let child = &named(&log, "spawn").find(|spawn| spawn.name == "child").unwrap().child;
    let own: Vec<_> = log.iter().filter(|event| event.at == *child && event.seq > 0).collect();
    assert_eq!(
        names(own.iter().copied()),
        "start ready receive stopping down start ready receive stopping down stop"
    );
    let causes = own.iter().map(|event| &*event.cause);
    assert!(causes.eq(["", "", "", "", "killed", "", "", "", "", "failed", "failed"]));
    let verdicts = named(&log, "verdict").map(|at| (&at.child, &*at.verdict, at.delay_us));
    assert!(verdicts.eq([(child, "restart", 5000), (child, "escalate", 0)]));
    let hung = log.iter().filter(|event| event.by == own[2].msg);
    assert_eq!(names(hung), "interrupt choice complaint done");
    assert!(named(&log, "signal").any(|signal| signal.signal == "kill" && signal.to == *child));
}

#[test]
fn each_firing_routing_and_lookup_is_an_event_and_ids_repeat() {
    let scenario = async |test: &Test| {
        let workers = ["a", "b"].map(|name| test.spawn(name, Journal::default().subject(name)));
        test.register("pool", &test.spawn("pool", Pool::new(workers))).unwrap();
        let timers = with(|cx| {
            cx.every(ms(10), || note("tick"));
            cx.after(ms(5), note("never")).cancel();
        });
        queue(&test.lookup("pool").unwrap(), [timers, Cmd::Later("stashed"), Cmd::Count]);
        test.lookup::<Cmd>("nobody").unwrap_err();
        test.sleep(ms(25)).await;
    };
    let log = record(scenario);
    assert_eq!(named(&log, "fire").map(|fire| fire.tick).collect::<Vec<_>>(), [1, 2]);
    assert!(named(&log, "route").map(|route| route.worker).eq([0, 1, 0]));
    let lookups = named(&log, "lookup").map(|lookup| (&*lookup.name, lookup.found.is_empty()));
    assert!(lookups.eq([("pool", false), ("nobody", true)]));
    assert_eq!(log, record(scenario));
}

#[test]
fn each_message_to_a_supervisor_has_a_label() {
    let log = record(async |test| {
        let tree = test.supervisor("tree").backoff(ms(5), ms(5)).spawn();
        let child = tree.child("child").spawn(Journal::default().factory("child"));
        queue(&child, [Cmd::Fail]);
        child.ask(Cmd::Count).await.unwrap();
        child.stop();
        test.idle().await;
    });
    let tree = &named(&log, "spawn").find(|spawn| spawn.name == "tree").unwrap().child;
    let labels = named(&log, "send").filter(|send| send.to == *tree).map(|send| &*send.label);
    assert_eq!(
        labels.collect::<Vec<_>>().join(", "),
        "child added, child started, child down, backoff over, child started, child ended"
    );
}
