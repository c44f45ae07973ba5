//! What people see in a subscriber: sentences, spans and warnings.

use std::collections::HashSet;
use std::time::Duration;

use frontdesk::policies::Fcfs;
use frontdesk::policy::{Layout, Policy, Step, layout};
use frontdesk::{Access, Address, Recorder, Serializer, System, encase, join};
use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::trace::{InMemorySpanExporter, SdkTracerProvider, SpanData};
use tracing::{Instrument, debug, info, info_span};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, fmt, registry};

use crate::runs::{record, run_under};
use crate::support::idle;
use crate::support::log::{Buffer, in_memory};
use crate::support::puppet::{Act, Puppet};
use crate::support::subject::ms;

/// What the stock formatter prints of `main` under these directives.
fn printed(directives: &str, main: impl AsyncFnOnce(System)) -> String {
    let output = Buffer::default();
    let layer = fmt::layer().with_ansi(false).without_time().with_writer(output.clone());
    run_under(registry().with(EnvFilter::new(directives)).with(layer), main);
    output.text()
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "{part} is not in:\n{text}"));
}

/// Says that it is at work, and asks `next` if there is one.
fn relay(name: &'static str, next: Option<(Address<Act>, Act)>) -> Act {
    let act = Act::new(async move |caller| {
        debug!("{name} at work");
        match next {
            Some((next, act)) => caller.finish(next.ask(act).await),
            None => caller.resume(1),
        }
    });
    act.write("order-7")
}

/// A request goes through three actors, and waits for the serializer of the last.
async fn chain(system: System) {
    let [front, middle, store] =
        ["front", "middle", "store"].map(|name| system.spawn(name, Puppet));
    let table = encase("table", Fcfs::new(), store);
    let slow = Act::new(async |caller| {
        tokio::time::sleep(ms(20)).await;
        caller.resume(0);
    });
    let request = relay(
        "front",
        Some((middle, relay("middle", Some((table.clone(), relay("store", None)))))),
    );
    let request = async { front.ask(request).await }.instrument(info_span!("checkout"));
    let (slow, reply) = join(table.ask(slow.write("slow")), request).await;
    assert_eq!((slow.unwrap(), reply.unwrap()), (0, 1));
    system.shutdown(ms(100)).await.unwrap();
}

#[test]
fn a_request_that_is_passed_on_goes_by_its_latest_message() {
    let text = printed("frontdesk=debug", async |system| {
        let table = encase("table", Fcfs::new(), system.spawn("store", Puppet));
        let pass_on = Act::new(async move |caller| {
            table.send(Act::reply(1).write("second"), caller).await.unwrap()
        });
        system.spawn("front", Puppet).ask(pass_on.write("first")).await.unwrap();
    });
    assert_has(&text, &["Act second enters table", "front is done with Act first"]);
}

#[test]
fn a_line_says_who_what_and_where_by_name_and_keeps_its_fields() {
    let text = printed("frontdesk=debug", async |system| {
        chain(system).await;
        drop(Serializer::new("lock\n\x1b[2J", Fcfs::new(), ()).read().label("r1").await);
        let (sender, receiver) = frontdesk::csp::channel("pipe");
        assert_eq!(join(sender.send(()), receiver.recv()).await.1, Some(()));
    });
    assert_has(
        &text,
        &[
            "frontdesk: front sends Act order-7 to middle event=\"send\" msg=",
            "message_type=\"logs::support::puppet::Act\"",
            "middle receives Act order-7 event=\"receive\" at=",
            "Act order-7 waits at table in queue waiting",
            "Act order-7 joins crowd writer at table",
            "store answers Act order-7",
            "front is done with Act order-7",
            r"read r1 enters lock\n\u{1b}[2J",
            "a sender and a receiver meet on pipe",
        ],
    );
    assert!(!text.contains('\x1b') && text.lines().all(|line| line.starts_with("DEBUG")));
}

#[test]
fn a_directive_picks_out_one_actor_or_one_serializer() {
    let middle = printed("[handle{actor=middle}]=debug", chain);
    assert_has(
        &middle,
        &["handle{actor=middle message_type=Act label=order-7", "middle at work", "middle sends"],
    );
    assert!(!middle.contains("front at work") && !middle.contains("store at work"), "{middle}");

    let table = printed("[request{serializer=table}]=debug", chain);
    assert_has(
        &table,
        &["request{serializer=table op=write label=slow}", "order-7 has its turn at table"],
    );
    assert!(
        table.lines().all(|line| line.contains("table")) && !table.contains("at work"),
        "{table}"
    );

    let lock = printed("[request{serializer=this}]=debug", async |_| {
        ["this", "that"]
            .into_iter()
            .for_each(|name| drop(Serializer::new(name, Fcfs::new(), ()).try_read()));
    });
    assert_eq!((lock.lines().count(), lock.matches("that").count()), (10, 0), "{lock}");
}

#[test]
fn a_directive_for_the_users_span_reaches_every_handler_that_it_leads_to() {
    let text = printed("[checkout]=debug", chain);
    assert_has(&text, &["front at work", "middle at work", "store at work"]);
}

#[test]
fn spans_can_be_had_without_events_and_nothing_comes_unasked() {
    let main = async |system: System| {
        let act = Act::new(async |caller| {
            info!("hello");
            caller.resume(0);
        });
        system.spawn("cache", Puppet).ask(act.read("key")).await.unwrap();
    };
    assert_eq!(
        printed("info,frontdesk::span=debug", main),
        " INFO handle{actor=cache message_type=Act label=key waited_us=0}: logs::readable: hello\n"
    );
    assert_eq!(printed("info", main), " INFO logs::readable: hello\n");
}

#[test]
fn a_log_is_the_same_whatever_people_are_shown() {
    let (recorder, log) = in_memory(Recorder::builder());
    run_under(
        registry().with(recorder.layer()).with(fmt::layer().with_writer(std::io::sink)),
        chain,
    );
    recorder.finish().unwrap();
    assert_eq!(log.text(), record(chain));
}

#[test]
fn a_request_through_three_actors_is_one_trace_with_its_waits() {
    let exporter = InMemorySpanExporter::default();
    let provider = SdkTracerProvider::builder().with_simple_exporter(exporter.clone()).build();
    let layer = tracing_opentelemetry::layer().with_tracer(provider.tracer("test"));
    run_under(registry().with(EnvFilter::new("info,frontdesk::span=debug")).with(layer), chain);

    let spans = exporter.get_finished_spans().unwrap();
    let trace = spans.iter().find(|span| span.name == "checkout").unwrap().span_context.trace_id();
    let title = |span: &SpanData| {
        let is_name = |key: &str| ["actor", "serializer", "queue"].contains(&key);
        let name = span.attributes.iter().find(|pair| is_name(pair.key.as_str()));
        name.map_or(span.name.to_string(), |name| format!("{} {}", span.name, name.value))
    };
    let parent =
        |span: &SpanData| spans.iter().find(|it| it.span_context.span_id() == span.parent_span_id);
    let own = || spans.iter().filter(|span| span.span_context.trace_id() == trace);
    let edges: HashSet<_> = own()
        .filter_map(|span| Some(format!("{} > {}", title(parent(span)?), title(span))))
        .collect();
    let expected = [
        "checkout > handle front",
        "handle front > handle middle",
        "handle middle > request table",
        "request table > wait waiting",
        "handle middle > handle store",
    ];
    assert_eq!(edges, expected.map(String::from).into());

    let named = |name| own().find(|span| title(span) == name).unwrap();
    assert!(named("wait waiting").end_time <= named("handle store").start_time);
    let waited =
        named("handle store").attributes.iter().find(|pair| pair.key.as_str() == "waited_us");
    assert_eq!(waited.unwrap().value.to_string(), "20000");
}

struct Faulty;

layout!(LAYOUT { crowds: INSIDE; });

impl Policy for Faulty {
    type Request = Access;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, access: &Access) -> Step<Self> {
        assert!(*access == Access::Read, "no writes");
        Step::join(INSIDE)
    }
}

#[test]
fn restarts_and_faults_are_warnings() {
    let text = printed("warn", async |system| {
        let printer = system.supervisor("tree").spawn().child("printer").spawn(|| Puppet);
        printer.ask(Act::panic()).await.unwrap_err();
        printer.ask(Act::reply(0)).await.unwrap();
        Serializer::new("lock", Faulty, ()).write().await.unwrap_err();
        encase("desk", Faulty, printer).ask(Act::reply(0)).await.unwrap_err();
        Serializer::new("sound", Fcfs::new(), ()).close();
    });
    assert_has(
        &text,
        &[
            " WARN frontdesk::restart: an actor is restarted actor=\"printer\"",
            "supervisor=\"tree\" cause=\"panicked\"",
            " WARN frontdesk::fault: a serializer has closed, because its policy is faulty serializer=\"lock\"",
            "serializer=\"desk\"",
            "reason=\"it panicked: no writes\"",
        ],
    );
    assert_eq!(text.matches("WARN").count(), 3, "{text}");
}

#[test]
fn a_flood_of_dead_letters_is_ten_warnings_and_a_count() {
    let text = printed("warn", async |system| {
        let gone = system.spawn("gone", Puppet);
        gone.stop();
        idle().await;
        for pause in [0, 9, 1] {
            tokio::time::sleep(Duration::from_secs(pause)).await;
            for _ in 0..25 {
                gone.ask(Act::reply(0).read("late")).await.unwrap_err();
            }
        }
    });
    assert_has(
        &text,
        &[
            " WARN frontdesk::dead_letter: a message was not delivered to=\"gone\"",
            "message_type=\"Act\" label=\"late\"",
        ],
    );
    assert_eq!((text.lines().count(), text.matches("suppressed").count()), (20, 1));
    assert!(text.lines().nth(10).unwrap().ends_with("suppressed=40"));
}
