//! Clients that misbehave, and services that do.

use std::io::{Read, Write};
use std::sync::mpsc;

use frontdesk::Serializer;
use frontdesk::policies::Exclusion;
use futures_util::FutureExt;
use serde_json::{Value, json};

use crate::support::subject::{Cmd, Journal, queue, with};
use crate::{Service, column};

#[test]
fn what_is_garbled_or_too_long_is_told_why_and_hung_up_on() {
    let service = Service::new();
    let (deep, long) = ("[".repeat(4000) + "\n", vec![b'x'; 100_000]);
    for (bytes, why) in [
        (&b"GET / HTTP/1.1\r\n"[..], "expected value"),
        (b"\xff\0\n", "expected value"),
        (b"\"kill\"\n", "unknown variant `kill`"),
        (deep.as_bytes(), "cannot read"),
        (&long, "at most 4096 bytes"),
    ] {
        let mut client = service.client();
        let answer = client.say(bytes);
        assert!(answer["error"].as_str().unwrap().contains(why), "{answer}");
        assert_eq!(client.say("\"save\"\n"), Value::Null);
    }
    let mut client = service.client();
    assert_eq!(client.say("\"save\"\n"), json!({ "error": "the service has no flight recorder" }));
    let backwards = json!({ "start": u64::MAX, "end": 1 });
    let rows = json!({ "actors": backwards, "serializers": backwards, "channels": backwards });
    assert_eq!(client.page(json!({ "rows": rows, "chosen": "?" }))["report"]["system"], "shop");
}

#[test]
fn clients_that_say_or_take_nothing_hold_up_no_other_and_are_dropped() {
    let service = Service::new();
    let _actors = service.run(async |system| {
        (0..1000).map(|_| system.spawn("a", Journal::default().subject("a"))).collect::<Vec<_>>()
    });
    let all = r#"{"start":0,"end":1000}"#;
    let look =
        format!(r#"{{"look":{{"rows":{{"actors":{all},"serializers":{all},"channels":{all}}}}}}}"#);
    let mut idle: Vec<_> = (0..15).map(|_| service.client()).collect();
    idle[0].0.get_mut().write_all(format!("{look}\n").repeat(50).as_bytes()).unwrap();
    idle[1].0.get_mut().write_all(b"{\"look\"").unwrap();

    let mut operator = service.client();
    assert_eq!(service.client().say(""), json!({ "error": "the console has 16 clients already" }));
    assert_eq!(operator.page(json!({}))["totals"]["actors"], 1000);
    for silent in &mut idle[1..] {
        assert_eq!(silent.0.read(&mut [0]).unwrap(), 0);
    }
    // It goes on asking, and a write fails once the console has given up on it.
    while idle[0].0.get_mut().write_all(b" ").is_ok() {}
    assert_eq!(service.client().report()["system"], "shop");
}

#[test]
fn it_answers_while_the_services_only_thread_is_blocked_and_while_a_policy_keeps_its_lock() {
    let service = Service::new();
    let ((begin, begun), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    let _actor = service.run(async |system| {
        let actor = system.spawn("stuck", Journal::default().subject("stuck"));
        let desk = Serializer::bare("desk", Exclusion::new());
        let block = move |_: &mut _| {
            let _ = desk.adjust(move |_| (begin.send(()), released.recv())).now_or_never();
        };
        queue(&actor, [with(block), Cmd::Count, Cmd::Count]);
        actor
    });
    begun.recv().unwrap();
    let report = service.client().report();
    assert_eq!(column(&report["actors"], "queued"), json!([2]));
    assert!(report["actors"][0]["busy"].as_f64().unwrap() > 0.5, "{report}");
    let desk = &report["serializers"][0];
    assert_eq!((&desk["name"], &desk["id"]), (&json!("desk"), &Value::Null));
    assert_eq!(report["diagnosed_ms_ago"], Value::Null);
    drop(release);
}
