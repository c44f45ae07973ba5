//! Specifications that users write.

use frontdesk::log::{Log, Recording, Spec, SpecError};
use frontdesk::policies::{Fcfs, ReaderPriority, WriterPriority};
use frontdesk::{Serializer, event, join_all};
use futures_util::FutureExt;
use serde_json::json;
use tokio::task::yield_now;

use crate::doctor::{Doctored, evidence, read};
use crate::runs::{contest, record, shop, three_writes};

pub(crate) const WRITES_TAKE_TURNS: &str = "spec writes-take-turns:
    forall a, b in writes: if a.entry precedes b.entry then a.leave before b.join";

pub(crate) const PAID_FIRST: &str = r#"spec paid-first: # A comment.
    forall s in "shipped": exists c in "charged": c.order = s.order and c precedes s"#;

fn spec(text: &str) -> Spec {
    Spec::parse(text).unwrap()
}

fn holds(log: &Log, text: &str) -> bool {
    log.check(&spec(text)).unwrap().holds()
}

#[test]
fn writes_that_overtake_or_overlap_are_caught() {
    let (mut log, spec) = (Doctored::new(&three_writes()), spec(WRITES_TAKE_TURNS));
    assert!(log.broken(&spec).is_empty());
    log.reorder("a a b c a c c b b");
    assert_eq!(log.broken(&spec), ["writes-take-turns"]);
    assert_eq!(evidence(&log.log(), &spec), "entry:b entry:c join-crowd:c exit:b");
    assert_eq!(
        log.log().check(&spec).unwrap().violations()[0].summary,
        "a is b, b is c, a.entry precedes b.entry, a.leave does not precede b.join"
    );
}

#[test]
fn coming_first_by_the_clock_is_not_to_precede() {
    let run = |hasty| Doctored::new(&record(async |system| shop(system, 3, hasty).await));
    assert!(run(false).broken(&spec(PAID_FIRST)).is_empty());
    assert_eq!(run(true).broken(&spec(PAID_FIRST)), ["paid-first"]);

    let log = run(true).log();
    let verdict = log.check(&spec(PAID_FIRST)).unwrap().to_string();
    assert!(
        verdict.contains("paid-first: no c fits\n")
            && verdict.contains("(s): user:shipped by_air=false order=3"),
        "{verdict}"
    );
}

#[test]
fn the_last_of_some_concurrent_events_does_not_speak_for_the_rest() {
    let log = Doctored(vec![
        json!({"event": "spawn", "child": "root", "t_us": 0}),
        json!({"event": "user:charged", "t_us": 1}),
        json!({"event": "user:charged", "by": "root", "n": 1, "t_us": 2}),
        json!({"event": "user:shipped", "by": "root", "n": 2, "t_us": 3}),
    ]);
    assert_eq!(
        log.broken(&spec(r#"forall s in "shipped", c in "charged": c precedes s"#)),
        ["spec"]
    );
}

#[test]
fn the_named_specifications_can_be_written() {
    let pairs = [
        (
            "mutual-exclusion",
            "forall a, b in requests where a != b and a.join happens and b.join happens:
            a.leave precedes b.join or b.leave precedes a.join",
        ),
        (
            "fcfs",
            "forall a, b in requests: a.entry precedes b.entry implies
            a.join before b.join or a.cancel before b.join",
        ),
        (
            "write-order",
            r#"forall a, b in requests: a.op = "write" and b.op = a.op and a.entry precedes b.entry
            implies a.join before b.join or a.cancel before b.join"#,
        ),
    ];
    let mut verdicts = [0, 0];
    for seed in 0..15 {
        for text in [
            contest(Fcfs::new(), seed),
            contest(WriterPriority::new(), seed),
            contest(ReaderPriority::new(), seed),
        ] {
            let log = read(&text);
            for (name, written) in pairs {
                let named = log.check(&Spec::named(name).unwrap()).unwrap().holds();
                assert_eq!(holds(&log, written), named, "{name}, with seed {seed}");
                verdicts[usize::from(named)] += 1;
            }
        }
    }
    assert!(verdicts.iter().all(|&count| count > 30), "{verdicts:?}");
}

#[test]
fn fields_names_and_values_compare_as_documented() {
    let log = read(&record(async |system| shop(system, 3, false).await));
    for rule in [
        r#"forall c in "charged": c.amount >= 1.5 and c.amount <= 4.5 and c.amount > c.order"#,
        r#"exists c in "charged": c.amount == 3 and c.order = 2.0"#,
        r#"exists s in "shipped" where s.by_air = true"#,
        r#"forall s in "shipped": not (s.amount = 1 or s.amount != 1 or s.amount happens)"#,
        r#"forall s in "shipped": s.order != "1" and not s.by_air < 5"#,
        r#"forall r in requests where r.at.name = "till": r.send precedes r.entry and r.entry.seq < r.exit.seq"#,
        r#"forall r in requests where r.at.name = "shipping": r.receive precedes r.reply"#,
        r#"not exists e in complaint"#,
        r#"exists e in events: e.event = "user:charged" and "x" != "y""#,
        r#"forall a, b in requests: a.at = b.at"#,
        r#"exists a, b in requests anywhere: a.at != b.at"#,
        r#"exists c in "charged", s in "shipped": c.order = s.order"#,
    ] {
        assert!(holds(&log, rule), "{rule}");
        assert!(!holds(&log, &format!("not ({rule})")), "{rule}");
    }
    let of_billing = spec(r#"forall r in requests: r.entry happens"#);
    assert!(!log.check(&of_billing).unwrap().holds());
    log.assert(&of_billing.at("till"));
}

#[test]
fn a_chosen_serializer_leaves_out_the_others_events_and_only_those() {
    let log = Doctored(vec![
        json!({"event": "spawn", "child": "one", "kind": "serializer", "t_us": 0}),
        json!({"event": "spawn", "child": "other", "kind": "serializer", "t_us": 0}),
        json!({"event": "close", "at": "other", "after": 0}),
        // An actor forwards a request to the chosen one.
        json!({"event": "send", "msg": "m", "req": "m", "to": "actor"}),
        json!({"event": "receive", "at": "actor", "seq": 1, "msg": "m"}),
        json!({"event": "entry", "at": "one", "seq": 1, "req": "m"}),
    ])
    .log();
    let has = |name, at| log.check(&spec(&format!("exists e in {name}")).at(at)).unwrap().holds();
    assert_eq!([has("close", "one"), has("close", "other")], [false, true]);
    assert_eq!([has("entry", "one"), has("entry", "other")], [true, false]);
    assert!(has("receive", "one"));
}

#[test]
fn negative_fractions_that_are_close_still_differ() {
    let log = Doctored::new(&three_writes()).log();
    for (less, more) in [("-2e-20", "-1e-20"), ("-0.10000000000000002", "-0.1"), ("-1", "-0.5")] {
        assert!(holds(&log, &format!("{less} < {more} and {less} != {more}")), "{less}");
    }
}

#[test]
fn a_requests_cause_is_that_of_its_complaint_whenever_its_caller_gave_up() {
    let event = |name, cause| json!({"event": name, "req": "r", "cause": cause, "t_us": 0});
    let send = json!({"event": "send", "msg": "r", "req": "r", "to": "a", "t_us": 0});
    let log = Doctored(vec![send, event("give-up", "timeout"), event("complaint", "stopped")]);
    let rule = r#"forall r in requests: r.cause = "stopped" and r.give-up.cause = "timeout""#;
    assert!(log.broken(&spec(rule)).is_empty());
}

#[test]
fn a_rule_about_nothing_in_the_log_says_so() {
    let log = read(&record(async |system| shop(system, 1, false).await));
    let rules = r#"spec a: forall s in "shiped": false = true
                   spec b: forall s in "shipped" where s.ordr = 1: false = true
                   spec c: forall w in writes: false = true
                   spec d: forall r in requests where r.at.name = "tll": false = true"#;
    let verdict = log.check(&spec(rules)).unwrap();
    assert!(verdict.holds());
    assert_eq!(
        verdict.doubts(),
        [
            r#"the log has no "shiped" events"#,
            "no event in the log has a field `ordr`",
            "the log has no writes",
            r#"nothing in the log is called "tll""#
        ]
    );
}

#[test]
fn a_rule_that_applied_to_nothing_or_names_an_absent_value_says_so_and_still_holds() {
    let log = read(&three_writes());
    let (idle, absent) =
        ("the rule `spec` applied to nothing", r#"no event in the log has "a" as its `op`"#);
    let cases: [(_, &[&str]); 11] = [
        (r#"forall r in requests where r.op = "a": 1 = 2"#, &[absent, idle]),
        (r#"forall r in requests: "a" != r.op"#, &[absent]),
        ("forall e in entry: e.seq != 999", &["no event in the log has 999 as its `seq`"]),
        ("forall r in requests: if r.cancel happens then 1 = 2", &[idle]),
        ("forall r in requests: forall e in exit: (e.seq < 0 implies 1 = 2)", &[idle]),
        ("(forall c in cancel: 1 = 2) and (forall t in tick: 1 = 2)", &[idle]),
        ("(forall c in cancel: 1 = 2) and (forall e in exit: 1 = 1)", &[]),
        (
            r#"forall r in requests where r.label = "b": r.op = "write" and r.at.name = "table""#,
            &[],
        ),
        ("forall e in entry where e.seq = 1.0: e.req happens", &[]),
        ("not exists r in requests where r.cancel happens", &[]),
        (WRITES_TAKE_TURNS, &[]),
    ];
    for (rule, notes) in cases {
        let verdict = log.check(&spec(rule)).unwrap();
        assert_eq!(verdict.notes(), notes, "{rule}");
        assert!(verdict.doubts().is_empty(), "{rule}");
        log.assert(&spec(rule));
    }
    assert!(log.check(&Spec::WRITE_ORDER).unwrap().notes().is_empty());
    assert!(log.check(&Spec::WRITER_PRIORITY).unwrap().notes()[0].ends_with("is a read"));
}

#[test]
#[should_panic = "the log has no events"]
fn nothing_is_asserted_of_an_empty_log() {
    Recording::start().finish().assert(&Spec::AXIOMS);
}

#[test]
fn a_rule_at_each_limit_is_checked_and_one_beyond_it_is_refused() {
    fn each(count: usize, part: Text, between: &str) -> String {
        (0..count).map(part).collect::<Vec<_>>().join(between)
    }
    type Text = fn(usize) -> String;
    let shapes: [(usize, Text); 9] = [
        (32, |n| format!("{}1 = 1{}", "(".repeat(n), ")".repeat(n))),
        (32, |n| format!("{}1 = 1", "not ".repeat(n))),
        (32, |n| format!("{}1 = 1", "if 1 = 1 then ".repeat(n))),
        (32, |n| format!("{}1 = 1", "1 = 1 implies ".repeat(n))),
        (32, |n| format!("exists {} in writes: 1 = 1", each(n, |k| format!("v{k}"), ", "))),
        (32, |n| each(n, |k| format!("exists v{k} in writes"), ": ")),
        (256, |n| each(n, |k| format!("{k} = {k}"), " and ")),
        (256, |n| format!("exists a, b in writes: {}", each(n, |k| format!("{k} = {k}"), " and "))),
        (256, |n| each(n, |k| format!("(exists v{k} in writes)"), " and ")),
    ];
    let log = read(&three_writes());
    for (limit, rule) in shapes {
        assert!(holds(&log, &rule(limit)), "{}", rule(2));
        let error = Spec::parse(&rule(limit + 1)).unwrap_err().to_string();
        assert!(error.contains(&format!("limit of {limit}")), "{error}");
    }
}

#[test]
fn a_violation_says_when_its_events_have_no_order() {
    let recording = Recording::start();
    event!("charged", order = 1);
    event!("shipped", order = 1);
    let log = recording.finish();
    let verdict = log.check(&spec(PAID_FIRST)).unwrap();
    assert!(!verdict.holds() && verdict.doubts()[0].contains("plain tokio task"));
}

#[test]
fn a_syntax_error_points_at_its_line_and_column() {
    for (text, line, column, problem) in [
        ("", 1, 1, "but found the end"),
        ("# é\r\n\r\n  forall é in writes: é.entry preceds é.exit", 3, 31, "but found `preceds`"),
        ("\u{feff}forall a in write: a = a", 1, 13, "no event is called `write`"),
        ("forall a in writes a = a", 1, 20, "expected `:`"),
        ("forall a in writes:\n  b.entry happens", 2, 3, "`b` is not a variable"),
        ("forall a, a in writes: a = a", 1, 11, "is taken"),
        ("forall a in writes: a precedes a.exit", 1, 21, "is between events"),
        ("forall a in writes: a.entry < a.exit", 1, 21, "is between numbers"),
        ("forall a in writes: a = a.op", 1, 25, "two requests, two events or two values"),
        ("forall e in events: e.t_us < 5", 1, 23, "never about a clock"),
        ("forall e in \"open: 1 = 1\n", 1, 13, "never closed"),
        ("forall e in “open”: 1 = 1", 1, 13, "straight double quotation marks"),
        ("(1 = 1\n\n", 1, 7, "expected `)`"),
        ("1 = 1 && 2 = 2", 1, 7, "`and`, `or` and `not`"),
        ("1 = 1x", 1, 5, "not a number"),
        ("spec a: 1 = 1\nspec a: 1 = 1", 2, 6, "an earlier rule"),
        (&"(".repeat(100_000), 1, 33, "deeper than the limit of 32"),
        (&"not ".repeat(50_000), 1, 129, "deeper than the limit of 32"),
        (&" ".repeat(300_000), 1, 1, "longer than the limit of 256 KiB"),
    ] {
        let error = Spec::parse(text).unwrap_err();
        let SpecError::Syntax { line: found_line, column: found_column, .. } = error else {
            panic!()
        };
        assert_eq!((found_line, found_column), (line, column), "{error}");
        assert!(error.to_string().contains(problem) && error.to_string().len() < 400, "{error}");
    }
    let error = Spec::parse("1 = 1\n\tand \u{1b}").unwrap_err().to_string();
    assert_eq!(error, "line 2, column 6: '\\u{1b}' has no meaning here\n   and \\u{1b}\n       ^");
}

/// Trying all pairs would take these minutes.
#[test]
fn the_usual_shapes_do_not_try_all_pairs() {
    let writes = read(&record(async |_| {
        let tables = &["a", "b"].map(|name| Serializer::new(name, Fcfs::new(), ()));
        join_all((0..100).map(|client| async move {
            for round in 0..150 {
                let mut write = Box::pin(tables[client % 2].write().into_future());
                if round % 7 == 0 {
                    drop((&mut write).now_or_never());
                } else {
                    let _write = write.await;
                    yield_now().await;
                }
            }
        }))
        .await;
    }));
    writes.assert(&spec(WRITES_TAKE_TURNS));
    read(&record(async |system| shop(system, 6000, false).await)).assert(&spec(PAID_FIRST));
}
