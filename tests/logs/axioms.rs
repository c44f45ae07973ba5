//! Each axiom catches a log that was doctored to break it, and no other axiom does.

use frontdesk::Serializer;
use frontdesk::log::{Log, Spec};
use frontdesk::policies::Fcfs;
use serde_json::json;

use crate::doctor::{Doctored, broken, evidence};
use crate::runs::{record, shop, three_writes};

fn writes() -> Doctored {
    Doctored::new(&three_writes())
}

#[track_caller]
fn breaks(log: &Doctored, rule: &str, proof: &str) {
    assert_eq!(log.broken(&Spec::AXIOMS), [rule]);
    assert_eq!(evidence(&log.log(), &Spec::AXIOMS), proof);
}

#[test]
fn the_doctors_tools_alone_break_nothing() {
    let mut log = writes();
    log.reorder("a a b c a b b c c");
    assert!(log.broken(&Spec::AXIOMS).is_empty());
}

#[test]
fn possessions_do_not_overlap() {
    let mut log = writes();
    let (first, second) =
        (log.event("guarantee", "b")["seq"].take(), log.event("entry", "c")["seq"].take());
    (log.event("guarantee", "b")["seq"], log.event("entry", "c")["seq"]) = (second, first);
    breaks(&log, "possession", "entry:b entry:c");
}

#[test]
fn no_step_at_a_serializer_can_be_skipped_or_taken_by_another() {
    let is_broken = |log: &Doctored, rule: &str| log.broken(&Spec::AXIOMS).contains(&rule.into());
    for (events, rule) in [
        ("entry:r1 exit:r2", "possession"),
        ("entry:r1", "possession"),
        ("entry:w1 downgrade:w1", "progress"),
        ("entry:r1 join-crowd:r1 resource-reply:r1 leave-crowd:r1 exit:r1", "progress"),
        ("entry:r1 guarantee:r1 reply:r1", "answered"),
    ] {
        assert!(is_broken(&Doctored::of_serializer(events), rule), "{events}");
    }

    let mut moved = Doctored::of_serializer("entry:r1 exit:r1");
    assert!(!is_broken(&moved, "progress"));
    (moved.0[1]["at"], moved.0[1]["seq"]) = ("another".into(), 1.into());
    assert!(is_broken(&moved, "progress"));
}

#[test]
fn a_fifo_queue_serves_its_head() {
    let mut log = writes();
    log.reorder("a a b c a c c b b");
    breaks(&log, "queue-order", "guarantee:b guarantee:c established:c");
}

#[test]
fn a_priority_queue_serves_the_lowest_number_and_then_the_earliest() {
    let ranked = |turns, priorities: [i64; 3]| {
        let mut log = writes();
        log.reorder(turns);
        for (label, priority) in ["a", "b", "c"].into_iter().zip(priorities) {
            let waiter = log.event("guarantee", label);
            (waiter["discipline"], waiter["priority"]) = ("priority".into(), priority.into());
        }
        log.broken(&Spec::AXIOMS)
    };
    assert!(ranked("a a b c a c c b b", [9, 2, -1]).is_empty());
    assert_eq!(ranked("a a b c a b b c c", [9, 2, -1]), ["queue-order"]);
    assert_eq!(ranked("a a b c a c c b b", [9, 2, 2]), ["queue-order"]);
}

#[test]
fn a_request_comes_back_from_where_it_went() {
    for (name, field, proof) in [
        ("established", "queue", "guarantee:b established:b"),
        ("leave-crowd", "crowd", "join-crowd:b resource-reply:b leave-crowd:b"),
    ] {
        let mut log = writes();
        log.event(name, "b")[field] = "another".into();
        breaks(&log, "progress", proof);
    }
}

#[test]
fn a_cancelled_request_only_exits() {
    let mut log = writes();
    log.event("established", "b")["event"] = "cancel".into();
    breaks(&log, "progress", "cancel:b join-crowd:b");
}

#[test]
fn a_request_stays_in_its_crowd_while_it_has_the_resource() {
    let mut log = writes();
    log.remove("resource-reply", "b");
    breaks(&log, "progress", "resource-request:b leave-crowd:b");
}

#[test]
fn a_request_that_arrives_enters() {
    let mut log = writes();
    let at = log.event("entry", "a")["at"].clone();
    log.0.extend(
        ["request", "reply"].map(|name| json!({"event": name, "at": at, "req": "d", "t_us": 0})),
    );
    breaks(&log, "progress", "request");
}

/// Two reads from one activity, so that their arrivals are ordered.
fn reads() -> Doctored {
    Doctored::new(&record(async |_| {
        let table = Serializer::new("table", Fcfs::new(), 0);
        let (a, b) = (table.read().label("a").await, table.read().label("b").await);
        drop((a, b));
    }))
}

#[test]
fn requests_enter_in_the_order_of_their_arrival() {
    let mut log = reads();
    // Or else a's having the resource before b arrives would make the order a cycle.
    for name in ["resource-request", "resource-reply"] {
        log.remove(name, "a");
    }
    assert!(log.broken(&Spec::AXIOMS).is_empty());
    log.reorder("b b a a a b");
    breaks(&log, "arrival-order", "request:a request:b entry:b entry:a");
}

#[test]
fn replies_leave_their_crowds_in_the_order_of_their_arrival() {
    let mut log = reads();
    let reply = log.event("reply", "a").as_object_mut().unwrap().clone();
    log.remove("reply", "a");
    log.0.push(json!({"event": "reply", "req": reply["req"], "t_us": 0}));
    assert!(log.broken(&Spec::AXIOMS).is_empty());
    log.reorder("a a b b b a");
    assert_eq!(log.broken(&Spec::AXIOMS), ["arrival-order"]);
}

#[test]
fn a_message_arrives_once_and_where_it_was_sent() {
    let shop = Doctored::new(&record(async |system| shop(system, 1, false).await));
    assert!(shop.broken(&Spec::AXIOMS).is_empty());

    let mut astray = shop.clone();
    astray.event("send", "")["to"] = "elsewhere".into();
    breaks(&astray, "delivery", "send request");

    let mut twice = shop;
    let msg = twice.event("receive", "")["msg"].clone();
    twice.0.push(json!({"event": "receive", "at": "elsewhere", "seq": 1, "msg": msg}));
    assert_eq!(twice.broken(&Spec::AXIOMS), ["delivery"]);
}

#[test]
fn a_request_ends_exactly_once() {
    let mut never = writes();
    never.remove("reply", "b");
    breaks(&never, "answered", "request:b exit:b");

    let mut twice = writes();
    let req = twice.event("reply", "b")["req"].clone();
    twice.0.push(json!({"event": "complaint", "req": req, "t_us": 99_000}));
    breaks(&twice, "answered", "reply:b complaint:b");

    for log in [never, twice] {
        assert_eq!(log.broken(&Spec::ANSWERED), ["answered"]);
    }
}

#[test]
fn a_second_receipt_or_ending_is_a_violation_in_any_order_of_lines() {
    let begun = [
        json!({"event": "spawn", "child": "root", "t_us": 0}),
        json!({"event": "spawn", "child": "a", "kind": "actor", "by": "root", "n": 1}),
        json!({"event": "send", "msg": "m", "req": "m", "to": "a", "by": "root", "n": 2}),
        json!({"event": "receive", "at": "a", "seq": 1, "msg": "m"}),
        json!({"event": "reply", "req": "m", "by": "m", "n": 1}),
        json!({"event": "done", "by": "m", "n": 2}),
        json!({"event": "resume", "req": "m", "by": "root", "n": 3}),
    ];
    for (again, rule) in [
        (json!({"event": "receive", "at": "a", "seq": 2, "msg": "m"}), "delivery"),
        (json!({"event": "complaint", "req": "m", "by": "root", "n": 4}), "answered"),
    ] {
        let mut log = Doctored([&begun[..], &[again]].concat());
        for _ in 0..2 {
            assert_eq!(log.broken(&Spec::AXIOMS), [rule]);
            log.0.reverse();
        }
    }
}

#[test]
fn a_request_is_not_answered_by_the_end_of_another_with_its_messages_id() {
    let mut log = Doctored::new(&record(async |system| shop(system, 1, false).await));
    log.event("send", "")["req"] = "another".into();
    assert!(log.broken(&Spec::AXIOMS).contains(&"answered".into()));
}

#[test]
fn a_request_may_be_under_way_where_a_log_is_cut_off() {
    let text = three_writes();
    for (cut, _) in text.match_indices('\n') {
        let log = Log::read(&text.as_bytes()[..cut]).unwrap();
        assert!(broken(&log, &Spec::AXIOMS).is_empty(), "{}", &text[..cut]);
    }
}
