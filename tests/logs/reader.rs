//! The forms that a log may come in, and what may be wrong with one.

use std::io::{self, Read, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use frontdesk::log::{Log, Loss, ReadError, Spec, Value};
use frontdesk::{Name, System, event};
use serde_json::json;
use tracing_subscriber::fmt;
use tracing_subscriber::prelude::*;

use crate::doctor::{Doctored, read};
use crate::runs::{record, run_under, shop, three_writes};
use crate::support::log::Buffer;

async fn program(system: System) {
    tracing::info!(event = "reply", req = "of another program", "a message");
    event!("opened", sign = Name::from("Café 🚪 \"open\""), r#type = Some(-3), none = None::<u8>);
    event!("saved", filename = "orders.csv", line_number = 7);
    shop(system, 2, false).await;
}

/// Its events with all their fields, and each with its causes.
fn content(log: &Log) -> Vec<String> {
    let show = |event: frontdesk::log::Event<'_>| {
        let mut fields: Vec<_> = event.fields().map(|field| format!("{field:?}")).collect();
        fields.sort();
        format!("{} {fields:?}", event.name())
    };
    let mut events: Vec<_> = log
        .events()
        .map(|event| format!("{} {:?}", show(event), event.causes().map(show).collect::<Vec<_>>()))
        .collect();
    events.sort();
    events
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Gives one byte at a time.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&mut self.0).take(1).read(buffer)
    }
}

#[test]
fn a_log_reads_the_same_however_it_was_saved() {
    let text = record(program);
    let (clean, marked) = (read(&text), format!("\u{feff}{text}"));
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    let (first, second) = text.as_bytes().split_at(1000);
    let forms = [
        marked.clone().into_bytes(),
        text.replace('\n', "\r\n").into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        text.trim_end().into(),
        text.replace("}\n", ",\"level\":\"INFO\"}\n").into_bytes(),
        text.lines().flat_map(|line| format!("shop-1 | {line} \n").into_bytes()).collect(),
        utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&text, u16::to_le_bytes),
        utf16(&text, u16::to_be_bytes),
        gzip(text.as_bytes()),
        [gzip(first), gzip(second)].concat(),
        [gzip(text.as_bytes()), vec![0]].concat(),
        [gzip(first), vec![0; 512], gzip(second), vec![0; 100_000]].concat(),
        gzip(&utf16(&marked, u16::to_le_bytes)),
    ];
    for (number, bytes) in forms.iter().enumerate() {
        for log in [Log::read(&bytes[..]).unwrap(), Log::read(Trickle(bytes)).unwrap()] {
            assert_eq!((log.losses(), log.other_lines()), (&[][..], 0), "form {number}");
            assert_eq!(content(&log), content(&clean), "form {number}");
            assert!(
                log.events().map(|event| event.line()).eq(clean.events().map(|event| event.line()))
            );
        }
    }
}

#[test]
fn a_number_is_read_as_it_was_recorded() {
    let amounts = || (1..200).map(|cents| f64::from(cents) * 0.01 * 1.19);
    let log = read(&record(async |_| amounts().for_each(|amount| event!("taxed", amount))));
    let found: Vec<_> = log.events().filter_map(|event| event.get("amount")).collect();
    assert_eq!(found.len(), amounts().count());
    found
        .into_iter()
        .zip(amounts())
        .for_each(|(found, amount)| assert_eq!(found, Value::Float(amount)));
}

#[test]
fn other_lines_are_counted_and_passed_over() {
    let text = record(program);
    let others: [&[u8]; 8] = [
        b"thread 'main' panicked at src/main.rs:3:5: {",
        br#"{"event":"login","user":"x"}"#,
        br#"{"event":"request","path":"/"}"#,
        br#"{"event":"done"}"#,
        br#"{"event":"reply","req":"17"}"#,
        br#"{"target":"app","event":"exit","at":"a","seq":1,"req":"r"}"#,
        b"caf\xe9 {\xff}",
        b"[1, 2]",
    ];
    let mixed = [&others.join(&b'\n'), &b"\n\n  \n"[..], text.as_bytes()].concat();
    let log = Log::read(&mixed[..]).unwrap();
    assert_eq!((log.losses(), log.other_lines()), (&[][..], others.len()));
    assert_eq!(content(&log), content(&read(&text)));
}

fn formatted(flatten: bool, target: bool) -> String {
    let buffer = Buffer::default();
    let layer =
        fmt::layer().json().flatten_event(flatten).with_target(target).with_writer(buffer.clone());
    let layer = layer.with_thread_ids(true).with_file(true).with_line_number(true);
    run_under(tracing_subscriber::registry().with(layer), async |system| {
        tracing::Instrument::instrument(program(system), tracing::info_span!("main", seq = 9))
            .await;
    });
    buffer.text()
}

#[test]
fn the_stock_formatters_log_has_the_same_events() {
    let clean = content(&read(&record(program)));
    for (flatten, target) in [(false, true), (true, true), (false, false), (true, false)] {
        let log = read(&formatted(flatten, target));
        assert_eq!((content(&log), log.other_lines()), (clean.clone(), 1));
        assert!(!log.events().next_back().unwrap().time().is_zero());
        log.assert(&Spec::AXIOMS);
    }
}

#[test]
fn the_stock_formatters_log_is_not_whole_while_the_program_is_at_work() {
    let text = formatted(false, true);
    for (cut, _) in text.trim_end().match_indices('\n').skip(1) {
        let log = Log::read(&text.as_bytes()[..cut]).unwrap();
        assert!(matches!(log.losses(), [Loss::Unfinished { .. }]), "{}", &text[..cut]);
    }
}

#[test]
fn the_stock_formatters_log_is_not_whole_without_a_handlers_end() {
    let text = formatted(false, true);
    let mut lines: Vec<_> = text.lines().collect();
    lines.remove(lines.iter().position(|line| line.contains(r#""event":"done""#)).unwrap());
    assert!(losses(lines.join("\n"))[0].ends_with("a gap: an event before this one is missing"));
}

fn losses(bytes: impl AsRef<[u8]>) -> Vec<String> {
    Log::read(bytes.as_ref()).unwrap().losses().iter().map(ToString::to_string).collect()
}

#[test]
fn a_log_that_is_cut_off_is_read_up_to_the_cut() {
    let text = three_writes();
    let cut = text.match_indices('\n').nth(19).unwrap().0 + 20;
    assert_eq!(Log::read(&text.as_bytes()[..cut]).unwrap().events().len(), 19);
    let [torn, no_end] = &losses(&text[..cut])[..] else { panic!() };
    assert!(torn.starts_with("line 21: it is cut off or damaged: EOF"), "{torn}");
    assert_eq!(no_end, "line 21: the log is cut off here, with no log-end");

    let packed = gzip(text.as_bytes());
    let log = Log::read(&packed[..packed.len() * 3 / 4]).unwrap();
    assert!(matches!(log.losses()[0], Loss::ShortArchive { .. }) && log.events().len() > 5);
}

#[test]
fn a_missing_line_is_named() {
    let mut log = Doctored::new(&three_writes());
    let place = log.find("guarantee", "b");
    let at = log.0.remove(place)["at"].take();
    let next = log.find("entry", "c") + 2;
    assert_eq!(
        losses(log.text()),
        [format!("line {next}: a gap: seq 6 of {} is missing", at.as_str().unwrap())]
    );

    let text = three_writes();
    let (mut lines, count): (Vec<_>, _) = (text.lines().collect(), text.lines().count());
    assert_eq!(losses(lines[1..].join("\n")), ["line 1: the log has no log-start"]);
    lines[1] = "?";
    let (stated, found) = (count - 2, count - 3);
    assert_eq!(
        losses(lines.join("\n")),
        [format!(
            "line {count}: log-end counts {stated} events, but the log has {found}; line 2 is not an event"
        )]
    );
}

fn refusal(bytes: impl AsRef<[u8]>) -> String {
    Log::read(bytes.as_ref()).unwrap_err().to_string()
}

#[test]
fn a_duplicate_is_named_with_both_lines() {
    let mut log = Doctored::new(&three_writes());
    let (place, last) = (log.find("entry", "b"), log.0.len() + 2);
    log.0.push(log.0[place].clone());
    let at = log.0[place]["at"].as_str().unwrap();
    assert_eq!(
        refusal(log.text()),
        format!("line {last}: a duplicate: seq 5 of {at} is also on line {}", place + 2)
    );

    let text = three_writes();
    assert!(refusal(text.repeat(2)).contains("a duplicate"));
    let extra = format!("{text}{}", text.lines().nth(1).unwrap());
    assert!(matches!(Log::read(extra.as_bytes()), Err(ReadError::Surplus { .. })));
}

#[test]
fn a_cycle_is_named_with_its_lines() {
    let event = |by, n, seq| json!({"event": "arrive", "at": "join", "seq": seq, "by": by, "n": n});
    let log = Doctored(vec![
        json!({"event": "spawn", "child": "t", "t_us": 0}),
        event("t", 1, 2),
        event("t", 2, 1),
    ]);
    assert_eq!(
        refusal(log.text()),
        "line 3: a cycle: this event precedes itself, by way of lines 4, 3"
    );
}

#[test]
fn what_cannot_be_understood_is_named_with_its_line() {
    let text = record(program);
    let newer = text.replacen(r#""format":1"#, r#""format":2"#, 1);
    assert_eq!(
        refusal(format!("\n{newer}")),
        "line 2: the log has format 2, but this version reads up to 1"
    );
    assert_eq!(refusal(""), "line 1: the file is empty");
    assert!(
        refusal("id,at_ms\nr1,0\n").starts_with("line 1: none of the 2 lines is a frontdesk event")
    );

    let latin: Vec<u8> = text.replace('🚪', "").chars().map(|letter| letter as u8).collect();
    assert!(refusal(latin).starts_with("line 4: the text is not UTF-8"));

    for wrong in [json!("5"), json!(0), json!(-1), json!(1.5), json!(null)] {
        let mut log = Doctored::new(&three_writes());
        log.event("entry", "b")["seq"] = wrong;
        let line = log.find("entry", "b") + 2;
        assert_eq!(
            refusal(log.text()),
            format!("line {line}: this entry event needs seq, as a whole number from 1 up")
        );
    }
}

#[test]
fn events_and_fields_of_a_later_version_keep_their_place_in_the_order() {
    let mut log = Doctored::new(&three_writes());
    log.event("done", "")["event"] = "novelty".into();
    log.event("entry", "a")["novelty"] = json!({"deep": [[[1]]]});
    log.log().assert(&Spec::AXIOMS);
}

#[test]
fn an_endless_line_is_refused_at_the_limit() {
    let mut endless = b"\n".chain(io::repeat(b'[')).take(u64::MAX);
    let error = Log::read(&mut endless).unwrap_err();
    assert_eq!(error.to_string(), "line 2: it is longer than the limit of 1 MiB");
    assert!(u64::MAX - endless.limit() < 2 << 20);

    let deep = format!(r#"{{"a":{}"#, "[".repeat((1 << 20) - 5));
    assert_eq!(
        Log::read(format!("{deep}\n{}", three_writes()).as_bytes()).unwrap().other_lines(),
        1
    );
}

#[test]
fn what_follows_gzip_data_and_is_not_padding_is_an_error() {
    let bytes = [gzip(three_writes().as_bytes()), vec![0; 9], b"more".into()].concat();
    assert!(Log::read(&bytes[..]).unwrap_err().to_string().contains("more that is not gzip"));
}

#[test]
fn an_event_has_as_many_fields_as_the_limit_says_and_no_more() {
    let line = |count| {
        let fields: String = (0..count).map(|number| format!(r#","f{number}":1"#)).collect();
        format!(r#"{{"event":"user:wide","t_us":0{fields}}}"#)
    };
    let log = Log::read(line(65_535).as_bytes()).unwrap();
    assert_eq!(log.event(0).unwrap().get("f65534"), Some(Value::Integer(1)));
    assert_eq!(
        Log::read(line(65_536).as_bytes()).unwrap_err().to_string(),
        "line 1: the event has more than the limit of 65,535 fields"
    );
}
