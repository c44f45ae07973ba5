//! The layer that writes the log.

use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Duration;

use frontdesk::log::{Log, Loss, Value};
use frontdesk::policies::Exclusion;
use frontdesk::{Recorder, RecorderBuilder, Serializer, System, event};
use tracing::Dispatch;
use tracing::level_filters::LevelFilter;
use tracing::subscriber::with_default;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{fmt, registry, reload};

use crate::doctor::read;
use crate::runs::{record, run_under, shop};
use crate::support::log::{self, Buffer, in_memory};

const NEVER: Duration = Duration::MAX;

/// Makes ten events for each pass, and one more.
pub(crate) fn take_passes(recorder: &Recorder, passes: u64) {
    let desk = with_default(registry().with(recorder.layer()), || {
        Serializer::bare("desk", Exclusion::new())
    });
    (0..passes).for_each(|_| drop(desk.try_pass(()).unwrap()));
}

/// Hands on what it is to write, and then waits for leave to go on, for as long as that can come.
struct Gate(Sender<Vec<u8>>, Receiver<()>);

impl Write for Gate {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let _ = (self.0.send(bytes.into()), self.1.recv());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn gated(builder: RecorderBuilder) -> (Recorder, Receiver<Vec<u8>>, Sender<()>) {
    let ((write, written), (shut, gate)) = (mpsc::channel(), mpsc::channel());
    (builder.write_to(Gate(write, gate)).unwrap(), written, shut)
}

#[test]
fn the_first_line_names_the_system_and_the_last_counts_only_our_events() {
    let (recorder, buffer) = in_memory(Recorder::builder());
    with_default(registry().with(recorder.layer()), || {
        tracing::error!("not ours");
        System::with_incarnation("north", 7);
    });
    assert_eq!(recorder.finish().unwrap().written, 1);
    let text = buffer.text();
    let [first, _, last] = text.lines().collect::<Vec<_>>()[..] else { panic!("{text}") };
    assert_eq!(first, r#"{"event":"log-start","format":1,"node":"north","incarnation":7}"#);
    assert_eq!(last, r#"{"event":"log-end","events":1}"#);
}

#[test]
fn events_of_one_moment_keep_their_own_systems() {
    let text = record(async |_| drop(System::with_incarnation("other", 1)));
    let events = log::read(&text);
    let systems: Vec<_> = log::named(&events, "system-start").map(|event| &event.sys).collect();
    assert!(matches!(systems[..], [one, other] if one != other), "{systems:?}");
}

#[test]
fn a_recorder_that_is_dropped_closes_its_log_and_takes_no_more() {
    let (recorder, buffer) = in_memory(Recorder::builder());
    let _current = registry().with(recorder.layer()).set_default();
    drop(recorder);
    System::new("late");
    assert!(log::read(&buffer.text()).is_empty());
}

#[test]
fn a_filter_on_the_whole_subscriber_does_not_thin_the_log() {
    let (recorder, buffer) = in_memory(Recorder::builder());
    run_under(registry().with(LevelFilter::ERROR).with(recorder.layer()), async |system| {
        shop(system, 2, false).await
    });
    recorder.finish().unwrap();
    assert_eq!(buffer.text(), record(async |system| shop(system, 2, false).await));
}

#[test]
fn every_layer_gets_every_event_once_however_it_is_installed() {
    let [first, second, reloadable] = [(); 3].map(|()| in_memory(Recorder::builder()));
    let shown = Buffer::default();
    let subscriber = registry()
        .with(reload::Layer::new(reloadable.0.layer()).0)
        .with(first.0.layer())
        .with(second.0.layer())
        .with(fmt::layer().with_writer(shown.clone()));
    run_under(subscriber, async |system| shop(system, 2, false).await);

    let alone = record(async |system| shop(system, 2, false).await);
    for (recorder, buffer) in [first, second, reloadable] {
        assert_eq!(recorder.finish().unwrap().written as usize, shown.text().lines().count());
        assert_eq!(buffer.text(), alone);
    }
}

#[test]
fn text_stays_text_and_no_line_is_too_long_to_read() {
    let (label, long) =
        ("\"},{\"event\":\"exit\"}\n\\ \u{1b}[2J \u{0} é 🚪", "\0é".repeat(1 << 20));
    let log = read(&record(async |_| {
        drop(Serializer::bare(label, Exclusion::new()).pass(()).label(label).try_now());
        event!("a \"name\"", label, long, infinite = f64::INFINITY, huge = u64::MAX);
    }));
    let spawn = log.events().find(|event| event.text("kind") == Some("serializer")).unwrap();
    assert_eq!(spawn.text("name"), Some(label));
    assert_eq!(log.requests().next().unwrap().label(), Some(label));
    let own = log.events().find(|event| event.name() == "user:a \"name\"").unwrap();
    assert_eq!((own.text("label"), own.text("long")), (Some(label), Some(&long[..4096])));
    assert_eq!(
        (own.get("infinite"), own.get("huge")),
        (None, Some(Value::Integer(u64::MAX.into())))
    );
    assert!(log.events().all(|event| !event.to_string().contains(char::is_control)));
}

#[test]
fn an_events_values_are_not_made_unless_it_is_wanted() {
    let mut made = 0;
    let mut note = || {
        event!(
            "note",
            count = {
                made += 1;
                made
            }
        )
    };
    with_default(tracing::subscriber::NoSubscriber::new(), &mut note);
    let (recorder, buffer) = in_memory(Recorder::builder());
    with_default(registry().with(recorder.layer()), &mut note);
    recorder.flush().unwrap();
    assert!(buffer.text().contains(r#"{"event":"user:note","count":1,"t_us":0}"#));
}

#[test]
fn events_are_written_within_the_interval_or_when_flushed() {
    let (recorder, written, _) = gated(Recorder::builder().flush_every(Duration::ZERO));
    take_passes(&recorder, 1);
    let mut lines = 0;
    while lines < 12 {
        lines += written.recv().unwrap().iter().filter(|&&byte| byte == b'\n').count();
    }

    let (recorder, buffer) = in_memory(Recorder::builder().flush_every(NEVER));
    take_passes(&recorder, 1);
    assert_eq!(buffer.text(), "");
    recorder.flush().unwrap();
    assert_eq!(buffer.text().lines().count(), 12);
}

#[test]
fn a_slow_disk_holds_up_the_program_rather_than_filling_memory() {
    let (recorder, written, shut) = gated(Recorder::builder().buffer(4096).flush_every(NEVER));
    let subscriber = Dispatch::new(registry().with(recorder.layer()));
    let (progress, made) = mpsc::channel();
    let program = thread::spawn(move || {
        let _current = tracing::dispatcher::set_default(&subscriber);
        for count in 1..=20_000_usize {
            event!("note", count);
            progress.send(count).unwrap();
        }
    });
    let (mut lines, mut latest) = (0, 0);
    while latest < 15_000 {
        lines += written.recv().unwrap().iter().filter(|&&byte| byte == b'\n').count();
        // While the disk is busy, the program gets every chance to run ahead.
        (0..1000).for_each(|_| thread::yield_now());
        latest = made.try_iter().last().unwrap_or(latest);
        assert!(latest < lines + 300, "{latest} events, of which {lines} are written");
        shut.send(()).unwrap();
    }
    drop(shut);
    program.join().unwrap();
    let totals = recorder.finish().unwrap();
    assert_eq!((totals.written, totals.dropped), (20_000, 0));
}

#[test]
fn a_lossy_recorder_never_waits_and_says_what_it_dropped() {
    let (recorder, written, shut) = gated(Recorder::builder().buffer(4096).lossy());
    take_passes(&recorder, 1000);
    assert!(recorder.totals().dropped > 9000);
    drop(shut);
    let totals = recorder.finish().unwrap();
    assert_eq!(totals.written + totals.dropped, 10_001);

    let text = String::from_utf8(written.iter().flatten().collect()).unwrap();
    // It says so before its end as well, which a crash would take.
    for text in [&text[..], text.trim_end().rsplit_once('\n').unwrap().0] {
        let log = Log::read(text.as_bytes()).unwrap();
        assert!(matches!(log.losses()[0], Loss::Dropped { count, .. } if count == totals.dropped));
    }
}

#[test]
fn threads_lose_nothing_and_their_lines_are_merged_by_time() {
    let (recorder, buffer) = in_memory(Recorder::builder().buffer(64 << 10));
    let desk = with_default(registry().with(recorder.layer()), || {
        Serializer::bare("desk", Exclusion::new())
    });
    thread::scope(|threads| {
        for _ in 0..20 {
            threads.spawn(|| (0..100).for_each(|_| drop(desk.try_pass(()))));
        }
    });
    recorder.finish().unwrap();
    assert_eq!(log::named(&log::read(&buffer.text()), "entry").count(), 2000);

    let (recorder, buffer) = in_memory(Recorder::builder().flush_every(NEVER));
    let _current = registry().with(recorder.layer()).set_default();
    let desk = Serializer::bare("desk", Exclusion::new());
    recorder.flush().unwrap();
    for _ in 0..3 {
        thread::scope(|threads| drop(threads.spawn(|| drop(desk.try_pass(())))));
        drop(desk.try_pass(()));
    }
    recorder.finish().unwrap();
    let time =
        |line: &str| serde_json::from_str::<serde_json::Value>(line).unwrap()["t_us"].as_u64();
    assert!(buffer.text().lines().filter_map(time).is_sorted());
}

#[test]
fn a_closed_recorder_holds_up_nobody_while_another_layer_listens() {
    let (recorder, _) = in_memory(Recorder::builder().buffer(0));
    let subscriber = registry().with(recorder.layer()).with(fmt::layer().with_writer(io::sink));
    recorder.finish().unwrap();
    run_under(subscriber, async |system| shop(system, 1, false).await);
}

#[test]
fn the_first_line_names_the_system_whichever_threads_follow() {
    let (recorder, buffer) = in_memory(Recorder::builder().flush_every(NEVER));
    let subscriber = Dispatch::new(registry().with(recorder.layer()));
    for incarnation in 1..=20 {
        let build = || System::with_incarnation("north", incarnation);
        thread::scope(|threads| {
            threads.spawn(|| tracing::dispatcher::with_default(&subscriber, build));
        });
    }
    recorder.finish().unwrap();
    assert!(buffer.text().lines().next().unwrap().ends_with(r#""incarnation":1}"#));
}

#[test]
fn a_threads_lines_keep_their_order_when_its_clock_goes_back() {
    let (recorder, written, shut) = gated(Recorder::builder().flush_every(Duration::ZERO));
    let subscriber = Dispatch::new(registry().with(recorder.layer()));
    let _current = tracing::dispatcher::set_default(&subscriber);
    event!("first");
    // While the disk is busy, the rest piles up to be merged.
    written.recv().unwrap();
    run_under(subscriber, async |_| {
        tokio::time::sleep(Duration::from_secs(3600)).await;
        event!("note", count = 0);
    });
    (1..10_000).for_each(|count| event!("note", count));
    drop(shut);
    recorder.finish().unwrap();
    let text = String::from_utf8(written.iter().flatten().collect()).unwrap();
    let count =
        |line: &str| serde_json::from_str::<serde_json::Value>(line).unwrap()["count"].as_u64();
    assert!(text.lines().filter_map(count).eq(0..10_000));
}

#[test]
fn a_full_disk_is_reported_and_stops_only_the_recording() {
    /// Fails once, and would then work again.
    struct Flaky(Option<fn() -> io::Error>, Buffer);

    impl Write for Flaky {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.take().map_or_else(|| self.1.write(bytes), |fail| Err(fail()))
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    let failures: [(fn() -> io::Error, _); 2] = [
        (|| io::ErrorKind::StorageFull.into(), io::ErrorKind::StorageFull),
        (|| std::panic::resume_unwind(Box::new(())), io::ErrorKind::Other),
    ];
    for (fail, kind) in failures {
        let (buffer, (report, reported)) = (Buffer::default(), mpsc::channel());
        let builder =
            Recorder::builder().buffer(0).on_error(move |error| report.send(error.kind()).unwrap());
        let recorder = builder.write_to(Flaky(Some(fail), buffer.clone())).unwrap();
        take_passes(&recorder, 500);
        assert_eq!(reported.recv().unwrap(), kind);
        assert_eq!(recorder.flush().unwrap_err().kind(), kind);
        assert_eq!(recorder.finish().unwrap_err().kind(), kind);
        assert_eq!(buffer.text(), "");
    }
}

#[test]
fn a_lossy_recorder_gives_up_on_a_writer_that_is_stuck() {
    for is_dropped in [false, true] {
        let (report, reported) = mpsc::channel();
        let builder = Recorder::builder().lossy().patience(Duration::from_millis(1));
        let (recorder, written, shut) =
            gated(builder.on_error(move |error| report.send(error.kind()).unwrap()));
        take_passes(&recorder, 1000);
        written.recv().unwrap();
        assert_eq!(recorder.flush().unwrap_err().kind(), io::ErrorKind::TimedOut);
        match is_dropped {
            true => drop(recorder),
            false => assert!(recorder.finish().unwrap_err().to_string().contains("stuck")),
        }
        assert_eq!(reported.try_recv(), Ok(io::ErrorKind::TimedOut));
        // A log that was given up gets no more, and so never passes for whole.
        drop(shut);
        assert_eq!(written.iter().count(), 0);
    }
}

#[test]
fn room_is_freed_in_small_steps_while_a_backlog_is_written() {
    let (recorder, written, shut) = gated(Recorder::builder().flush_every(Duration::ZERO));
    let _current = registry().with(recorder.layer()).set_default();
    event!("first");
    // While the disk is busy, 4 MB pile up.
    written.recv().unwrap();
    let text = "x".repeat(1000);
    (0..4000).for_each(|_| event!("note", text));
    let mut lines = 0;
    while lines < 3900 {
        shut.send(()).unwrap();
        lines += written.recv().unwrap().iter().filter(|&&byte| byte == b'\n').count() as u64;
        let freed = recorder.totals().written;
        assert!(lines < freed + 300, "{lines} lines are out, but only {freed} have made room");
    }
    drop(shut);
}
