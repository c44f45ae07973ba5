//! Format 2 has the events of format 1.

use std::io::Write;
use std::sync::Arc;

use frontdesk::log::{EventKind, Log, Reader, Spec};
use frontdesk::policies::{Elevator, Fcfs, ReadConcurrently, Track};
use frontdesk::policy::{Departure, Layout, Policy, Step, layout};
use frontdesk::{
    Access, Recorder, RecorderBuilder, Replay, Serializer, System, encase, event, join_all,
};
use serde_json::{Map, Value};
use tokio::runtime::Runtime;
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry;

use crate::kit::*;
use crate::support::log::in_memory;
use crate::support::puppet::{Act, Troupe};
use crate::support::subject::ms;
use crate::support::{seeds, waiting};

fn compact(builder: RecorderBuilder, runtime: Runtime, main: impl AsyncFnOnce(&System)) -> Vec<u8> {
    let (recorder, buffer) = in_memory(builder.compact());
    run(&subscriber(&recorder), runtime, main);
    recorder.finish().unwrap();
    buffer.bytes()
}

/// One run's log in format 1, and the same exported from format 2.
fn both(runtime: Runtime, main: impl AsyncFnOnce(&System)) -> [String; 2] {
    let [(lines, text), (compact, bytes)] =
        [Recorder::builder(), in_small_segments().compact()].map(in_memory);
    run(&registry().with(lines.layer()).with(compact.layer()).into(), runtime, main);
    assert_eq!(lines.finish().unwrap(), compact.finish().unwrap());
    [text.text(), export(&Reader::new(), &bytes.bytes())]
}

fn sorted(text: &str) -> Vec<&str> {
    let mut lines: Vec<_> = text.lines().collect();
    lines.sort_unstable();
    lines
}

fn untimed(text: &str) -> Vec<String> {
    let untimed = |line| {
        let mut fields: Map<String, Value> = serde_json::from_str(line).unwrap();
        fields.remove("t_us");
        Value::Object(fields).to_string()
    };
    let mut lines: Vec<_> = text.lines().map(untimed).collect();
    lines.sort_unstable();
    lines
}

#[test]
fn on_a_paused_clock_a_run_has_the_very_same_lines_in_both_formats() {
    for seed in seeds(4) {
        let [lines, compact] = both(paused(), async |system| busy_town(system, seed).await);
        assert!(lines.lines().count() > 3000);
        assert_eq!(sorted(&lines), sorted(&compact), "seed {seed}");
    }
}

#[test]
fn on_real_threads_only_the_times_differ() {
    let [lines, compact] = both(two_workers(), async |system| busy_town(system, 9).await);
    assert_eq!(untimed(&lines), untimed(&compact));
    let length = |text: &str| Log::read(text.as_bytes()).unwrap().events().last().unwrap().time();
    assert!(length(&lines).abs_diff(length(&compact)) < length(&lines) / 2);
}

#[test]
fn every_type_of_a_users_field_comes_back() {
    let [lines, compact] = both(paused(), async |system| {
        for round in 0..3_i8 {
            let (long, absent) = ("é".repeat(3000), Some(round).filter(|&round| round == 1));
            event!("all", round, absent, long, id = system.id(), big = u64::MAX, low = i64::MIN);
            event!(
                "more",
                r#type = "a \"b\"\n",
                empty = "",
                half = 0.5,
                nan = f64::NAN,
                no = false
            );
            event!("none");
        }
    });
    assert!(lines.contains(r#""type":"a \"b\"\n","empty":"","half":0.5,"no":false"#));
    assert_eq!(sorted(&lines), sorted(&compact));
}

/// Passes `queues` queues, and notes an event as a request enters or leaves if it is `chatty`.
struct Winding {
    queues: u8,
    chatty: bool,
}

layout!(LAYOUT { queues: FIRST, SECOND; crowds: INSIDE; });

impl Policy for Winding {
    type Request = Access;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, _: &Access) -> Step<Self> {
        if self.chatty {
            event!("entered");
        }
        match self.queues {
            0 => Step::join(INSIDE),
            1 => Self::enqueue(FIRST).guarantee(|_, _| true).join(INSIDE),
            _ => Self::enqueue(FIRST)
                .guarantee(|_, _| true)
                .then(|_, _| Self::enqueue(SECOND).guarantee(|s, _| s.empty(INSIDE)).join(INSIDE)),
        }
    }

    fn leave(&mut self, _: &Access, _: Departure, (): ()) {
        if self.chatty {
            event!("left");
        }
    }
}

#[test]
fn the_one_record_of_a_guards_step_stands_for_the_events_of_the_general_path() {
    let main = async |_: &System| {
        for (queues, chatty) in [0, 1, 2].into_iter().flat_map(|it| [(it, false), (it, true)]) {
            let lock = Serializer::new("lock", Winding { queues, chatty }, ());
            drop(lock.read().await);
            drop(lock.read().label("tried").try_now());
            let held = lock.read().await;
            drop(lock.read().try_now());
            drop(held);
        }
        let disk = Serializer::new("disk", Elevator::new(), ());
        drop(disk.write_with(Track(3)).await);
        let held = disk.write_with(Track(9)).await;
        let next = waiting(disk.write_with(Track(1)));
        drop((held, next));
    };
    let (recorder, text) = in_memory(Recorder::builder());
    let replayed = {
        let bytes = compact(Recorder::builder(), paused(), main);
        let (log, replay) = (Log::read(&bytes[..]).unwrap(), Log::read(&bytes[..]).unwrap());
        assert_sound(&log);
        // A replay has a witness, and so takes the general path.
        let _current = registry().with(recorder.layer()).set_default();
        paused().block_on(Replay::new(replay).unwrap().run(main)).unwrap();
        export(&Reader::new(), &bytes)
    };
    recorder.finish().unwrap();
    assert_eq!(untimed(&replayed), untimed(&text.text()));
}

#[test]
fn a_whole_log_replays_as_a_file_or_a_folder() {
    let main = async |system: &System| busy_town(system, 3).await;
    let file = Log::read(&compact(in_small_segments(), two_workers(), main)[..]).unwrap();
    let folder = Log::open(&Flight::of(in_small_segments(), two_workers(), main).0).unwrap();
    for log in [file, folder] {
        assert_sound(&log);
        assert_eq!(log.window(), None);
        let replayed = paused().block_on(Replay::new(log).unwrap().run(main)).unwrap();
        assert!(replayed.events > 3000 && replayed.output.is_some() && replayed.cut.is_none());
    }
}

#[test]
fn an_events_line_is_its_line_in_the_export() {
    let main = async |system: &System| contest(system, ReadConcurrently::new(), 1).await;
    let segments = Flight::of(in_small_segments(), paused(), main).segments();
    let window = segments[segments.len() / 3..].concat();
    for (reader, bytes) in [
        (Reader::new(), segments.concat()),
        (Reader::new(), window.clone()),
        (Reader::new().last(ms(300)), window),
    ] {
        let text = export(&reader, &bytes);
        let lines: Vec<Value> =
            text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        let log = reader.read([frontdesk::log::Source::bytes("log", &bytes[..])]).unwrap();
        for event in log.events() {
            let line = &lines[event.line() - 1];
            assert_eq!(line[if event.is_restated() { "state" } else { "event" }], event.name());
            assert_eq!(line["req"].as_str(), event.text("req"));
        }
        let again = Log::read(text.as_bytes()).unwrap();
        assert_sound(&again);
        let identities = |log| real(log).map(identity).collect::<Vec<_>>();
        assert_eq!((identities(&again), again.window()), (identities(&log), log.window()));
    }
}

#[test]
fn it_reads_in_gzip_and_beside_another_nodes_lines() {
    let bytes = compact(Recorder::builder(), paused(), async |_| chatter(10).await);
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(&bytes).unwrap();
    let (recorder, text) = in_memory(Recorder::builder());
    tracing::dispatcher::with_default(&subscriber(&recorder), || paused().block_on(chatter(1)));
    recorder.finish().unwrap();

    let logs = [gzip.finish().unwrap(), text.bytes()];
    let log = Log::merge(logs.iter().map(|log| ("node".to_owned(), &log[..]))).unwrap();
    log.assert(&Spec::AXIOMS);
    assert_eq!(log.requests().len(), 11);
}

#[test]
fn an_event_of_the_main_job_takes_at_most_six_bytes() {
    let bytes = compact(Recorder::builder(), paused(), async |system| {
        let table =
            Arc::new(encase("table", Fcfs::new(), system.spawn_concurrent("store", Troupe)));
        let client = |client: u32| {
            let table = table.clone();
            system.spawn_task(async move {
                for request in 0..40 {
                    let act = Act::reply(1);
                    let act = if (client + request).is_multiple_of(10) {
                        act.write("")
                    } else {
                        act.read("")
                    };
                    table.ask(act).await.unwrap();
                }
            })
        };
        join_all((0..64).map(client).collect::<Vec<_>>()).await;
    });
    let log = Log::read(&bytes[..]).unwrap();
    assert_eq!(log.events().filter(|event| event.kind() == EventKind::Exit).count(), 64 * 40);
    assert!(bytes.len() <= 6 * log.events().len(), "{} / {}", bytes.len(), log.events().len());
}

#[test]
fn a_thread_that_is_ending_still_has_its_events_recorded() {
    struct Held(Option<Serializer<(), Fcfs>>);

    impl Drop for Held {
        fn drop(&mut self) {
            drop(self.0.as_ref().map(Serializer::try_write));
        }
    }

    thread_local!(static HELD: std::cell::RefCell<Held> = const { std::cell::RefCell::new(Held(None)) });
    let (recorder, buffer) = in_memory(Recorder::builder().compact());
    let lock = tracing::dispatcher::with_default(&subscriber(&recorder), || {
        Serializer::new("lock", Fcfs::new(), ())
    });
    // Its destructor is registered first, and so runs after the recorder's.
    let thread =
        std::thread::spawn(|| HELD.with_borrow_mut(|held| drop(held.0.insert(lock).try_write())));
    thread.join().unwrap();
    recorder.finish().unwrap();
    let log = Log::read(&buffer.bytes()[..]).unwrap();
    assert_sound(&log);
    assert_eq!(log.requests().len(), 2);
}
