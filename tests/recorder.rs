//! The layer that writes the log.

mod support;

use std::io::{self, Write};

use frontdesk::policies::Exclusion;
use frontdesk::{Recorder, Serializer, System};
use support::log::{self, Buffer, Recording, named};
use tracing::subscriber::with_default;
use tracing_subscriber::prelude::*;

fn with_recorder(recorder: &Recorder, work: impl FnOnce()) {
    with_default(tracing_subscriber::registry().with(recorder.layer()), work);
}

#[test]
fn the_first_line_names_the_system_and_the_last_counts_only_our_events() {
    let buffer = Buffer::default();
    let recorder = Recorder::new(buffer.clone());
    with_recorder(&recorder, || {
        tracing::error!("not ours");
        System::with_incarnation("north", 7);
    });
    assert_eq!(recorder.finish().unwrap(), 1);
    let text = buffer.text();
    let [first, _, last] = text.lines().collect::<Vec<_>>()[..] else { panic!("{text}") };
    assert_eq!(first, r#"{"event":"log-start","format":1,"node":"north","incarnation":7}"#);
    assert_eq!(last, r#"{"event":"log-end","events":1}"#);
}

#[test]
fn a_recorder_that_is_dropped_closes_its_log_and_takes_no_more() {
    let buffer = Buffer::default();
    let recorder = Recorder::new(buffer.clone());
    let _current = tracing_subscriber::registry().with(recorder.layer()).set_default();
    drop(recorder);
    System::new("late");
    assert!(log::read(&buffer.text()).is_empty());
}

#[test]
fn a_label_stays_text() {
    let label = "\"},{\"event\":\"exit\"}\n\\ \u{1b}[2J \u{0} é 🚪";
    let recording = Recording::new();
    let desk = recording.capture(|| Serializer::bare(label, Exclusion::new()));
    drop(desk.pass(()).label(label).try_now());
    let log = recording.finish();
    assert_eq!((&*log[0].name, &*named(&log, "entry").next().unwrap().label), (label, label));
}

#[test]
fn a_failed_write_is_reported_and_the_log_is_not_marked_whole() {
    /// Fails once, and would then work again.
    struct Flaky(bool, Buffer);

    impl Write for Flaky {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            if std::mem::take(&mut self.0) {
                Err(io::ErrorKind::StorageFull.into())
            } else {
                self.1.write(bytes)
            }
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    let buffer = Buffer::default();
    let recorder = Recorder::new(Flaky(true, buffer.clone()));
    with_recorder(&recorder, || {
        let desk = Serializer::bare("desk", Exclusion::new());
        (0..500).for_each(|_| drop(desk.try_pass(()).unwrap()));
    });
    assert_eq!(recorder.finish().unwrap_err().kind(), io::ErrorKind::StorageFull);
    assert!(!buffer.text().contains("log-end"));
}
