//! The axioms catch a log that was doctored to have an unsafe rendezvous.

use frontdesk::csp::{Alternative, channel};
use frontdesk::log::{Log, Recording, Spec};
use serde_json::{Value, json};

use crate::doctor::Doctored;
use crate::support::{waiting, woken};

/// An alternative gets a value on `b` and is dropped. The value goes on to a receive that is dropped
/// too, and is discarded. Then a plain send meets a plain receive on `a`.
fn run() -> Doctored {
    let recording = Recording::start();
    let [(a, from_a), (b, from_b)] = ["a", "b"].map(channel);
    let mut alternative = Alternative::new();
    let round = waiting(alternative.guards().recv(&from_a, drop).recv(&from_b, drop).into_future());
    let next = waiting(from_b.recv());
    b.try_send(()).unwrap();
    drop((round, next));
    drop(from_b);
    let mut send = waiting(a.send(()));
    assert_eq!((from_a.try_recv(), woken(&mut send)), (Ok(()), Ok(())));
    Doctored::new(&String::from_utf8(recording.into_text()).unwrap())
}

fn place(log: &Doctored, name: &str, nth: usize) -> usize {
    (0..log.0.len()).filter(|&place| log.0[place]["event"] == name).nth(nth).unwrap()
}

fn nth<'a>(log: &'a mut Doctored, name: &str, nth: usize) -> &'a mut Value {
    let place = place(log, name, nth);
    &mut log.0[place]
}

#[test]
fn each_breach_of_a_rendezvous_is_named() {
    assert!(run().broken(&Spec::AXIOMS).is_empty());
    type Breach = fn(&mut Doctored);
    let breaches: [(&str, Breach); 11] = [
        ("meets itself", |log| {
            nth(log, "rendezvous", 1)["receiver"] = nth(log, "rendezvous", 1)["sender"].clone()
        }),
        ("commits twice", |log| {
            let mut again = nth(log, "rendezvous", 1).clone();
            again["seq"] = 2.into();
            log.0.push(again);
        }),
        ("meets by a guard that it did not offer", |log| {
            nth(log, "rendezvous", 0)["receiver_guard"] = 0.into()
        }),
        ("meets by a guard that it did not offer", |log| {
            nth(log, "offer", 1)["role"] = "output".into()
        }),
        ("does not end by the guard that met", |log| nth(log, "conclude", 1)["guard"] = 0.into()),
        ("claims a rendezvous that no channel had", |log| {
            _ = log.0.remove(place(log, "rendezvous", 1))
        }),
        ("has met, but not ended when the log ends", |log| {
            _ = log.0.remove(place(log, "conclude", 4))
        }),
        ("ends twice", |log| {
            let again = nth(log, "conclude", 4).clone();
            log.0.push(again);
        }),
        ("has a value passed on that it did not give back", |log| {
            nth(log, "conclude", 1)["dropped"] = json!(false)
        }),
        ("gives back a value that nobody has when the log ends", |log| {
            _ = log.0.remove(place(log, "discard", 0))
        }),
        ("gives a value back twice", |log| {
            nth(log, "discard", 0)["from"] = nth(log, "pass-on", 0)["from"].clone()
        }),
    ];
    for (summary, breach) in breaches {
        let mut log = run();
        breach(&mut log);
        assert!(!log.broken(&Spec::AXIOMS).is_empty());
        let verdict = log.log().check(&Spec::AXIOMS).unwrap().to_string();
        assert!(verdict.contains(summary), "{summary}: {verdict}");
    }
}

#[test]
fn a_rendezvous_follows_both_offers_and_precedes_both_ends() {
    let log = run().scrambled(1).log();
    let meeting = log
        .events()
        .find(|event| event.name() == "rendezvous" && log.title(event.text("at").unwrap()) == "a");
    let meeting = meeting.unwrap();
    for side in ["sender", "receiver"] {
        let own: Vec<_> =
            log.events().filter(|event| event.text("txn") == meeting.text(side)).collect();
        assert!(own.len() == 2 && own[0].precedes(meeting) && meeting.precedes(own[1]), "{own:?}");
    }
}

#[test]
fn in_a_log_with_a_hole_an_end_without_its_rendezvous_is_left_out() {
    let mut log = run();
    let whole = log.text();
    let gone = log.0.remove(place(&log, "rendezvous", 1)).to_string();
    let holed = Log::read(whole.replace(&gone, "").as_bytes()).unwrap();
    assert!(holed.left_out() == 2 && holed.check(&Spec::AXIOMS).unwrap().holds());
}
