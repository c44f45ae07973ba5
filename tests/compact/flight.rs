//! The ring, its saves, and a disk that is slow or fails.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use frontdesk::log::{EventKind, Log, Reader, Spec};
use frontdesk::policies::Fcfs;
use frontdesk::{Recorder, RecorderBuilder, Serializer, System, event};

use crate::kit::*;
use crate::support::log::Buffer;
use crate::support::puppet::{Act, Puppet};
use crate::support::subject::ms;
use crate::support::{idle, waiting};

const BUDGET: u64 = 256 << 10;
/// Enough requests to fill it twice.
const PLENTY: usize = 50_000;

fn quiet() -> RecorderBuilder {
    Recorder::builder().lossless().on_error(|error| panic!("{error}"))
}

fn size(folder: &Path) -> u64 {
    segments_in(folder).iter().map(|path| path.metadata().unwrap().len()).sum()
}

fn saves(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder.join("saved")).into_iter().flatten();
    let mut saves: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    saves.sort();
    saves
}

fn record(folder: &Path, builder: RecorderBuilder, main: impl AsyncFnOnce(&System, &Recorder)) {
    let recorder = builder.flight(folder, BUDGET).unwrap();
    run(&subscriber(&recorder), paused(), async |system| main(system, &recorder).await);
    recorder.finish().unwrap();
}

fn has(log: &Log, name: &str) -> bool {
    real(log).any(|event| event.name() == name)
}

/// An incident is saved after two flushes.
fn settle(recorder: &Recorder) {
    (0..3).for_each(|_| recorder.flush().unwrap());
}

#[test]
fn it_keeps_the_newest_within_its_budget_and_removes_only_its_own_files() {
    let folder = tempfile::tempdir().unwrap();
    let strangers = ["notes.txt", "000000-000000001.fdlog"].map(|name| folder.path().join(name));
    strangers.iter().for_each(|file| fs::write(file, "not a segment").unwrap());
    record(folder.path(), quiet(), async |_, recorder| {
        for _ in 0..10 {
            chatter(PLENTY / 10).await;
            recorder.flush().unwrap();
            assert!(size(folder.path()) <= BUDGET + 13);
        }
        event!("last");
    });
    strangers.iter().for_each(|file| fs::remove_file(file).unwrap());
    assert!(size(folder.path()) > BUDGET / 2);
    let log = Log::open(&folder).unwrap();
    assert_sound(&log);
    assert!(has(&log, "user:last") && !has(&log, "system-start"));
    assert!(log.window().is_some_and(|window| window.begins_late && !window.ends_early));
}

#[test]
fn serializers_that_are_used_once_each_still_fill_segments() {
    let flight = Flight::of(in_small_segments(), paused(), async |_| {
        let locks: Vec<_> = (0..3000).map(|_| Serializer::new("lock", Fcfs::new(), ())).collect();
        locks.iter().for_each(|lock| drop(lock.try_write()));
    });
    let longest = flight.segments().iter().map(Vec::len).max().unwrap();
    assert!(longest < 12_000, "{longest}");
    assert_sound(&read(&flight.segments()[5..]));
}

#[test]
fn a_save_that_is_renamed_is_never_removed() {
    let folder = tempfile::tempdir().unwrap();
    record(folder.path(), quiet().keep_saved(BUDGET / 4), async |_, recorder| {
        chatter(PLENTY).await;
        let save = recorder.save().unwrap();
        let kept = PathBuf::from(save.to_str().unwrap().replace("-asked", "-mine"));
        fs::rename(save, &kept).unwrap();
        chatter(PLENTY).await;
        recorder.save().unwrap();
        assert_sound(&Log::open(kept).unwrap());
    });
}

#[test]
fn a_restart_keeps_the_last_run_until_the_budget_calls_for_it() {
    let folder = tempfile::tempdir().unwrap();
    record(folder.path(), quiet(), async |_, _| event!("first"));
    record(folder.path(), quiet(), async |_, _| event!("second"));
    let newest = Log::open(&folder).unwrap();
    assert!(has(&newest, "user:second") && newest.runs().is_some_and(|runs| runs.all == [1, 2]));
    assert!(has(&Reader::new().run(1).open(&folder).unwrap(), "user:first"));

    record(folder.path(), quiet(), async |_, _| chatter(PLENTY).await);
    let error = Reader::new().run(2).open(&folder).unwrap_err();
    assert_eq!(error.to_string(), "there is no run 2: the folder has 3");
}

#[test]
fn a_folder_has_one_recorder_at_a_time_and_a_budget_that_holds_something() {
    let folder = tempfile::tempdir().unwrap();
    let first = Recorder::flight(&folder, BUDGET).unwrap();
    assert_eq!(Recorder::flight(&folder, BUDGET).unwrap_err().kind(), ErrorKind::ResourceBusy);
    drop(first);
    assert_eq!(Recorder::flight(&folder, BUDGET - 1).unwrap_err().kind(), ErrorKind::InvalidInput);
    drop(Recorder::flight(&folder, BUDGET).unwrap());
    let file = Recorder::builder().compact().write_to(io::sink()).unwrap();
    assert_eq!(file.save().unwrap_err().kind(), ErrorKind::Unsupported);
}

#[cfg(unix)]
#[test]
fn its_files_are_for_their_owner_alone() {
    use std::os::unix::fs::PermissionsExt;

    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("flight");
    record(&folder, quiet(), async |_, recorder| drop(recorder.save().unwrap()));
    let saved = saves(&folder).remove(0);
    let files = [segments_in(&folder), segments_in(&saved)].concat();
    for path in files.iter().chain([&folder, &folder.join("saved"), &saved]) {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0, "{path:?}");
    }
}

#[test]
fn a_save_ends_where_it_was_asked_for_and_outlasts_the_ring() {
    let folder = tempfile::tempdir().unwrap();
    record(folder.path(), quiet(), async |_, recorder| {
        let lock = Serializer::new("lock", Fcfs::new(), ());
        let _held = lock.write().await;
        event!("before");
        assert_eq!([recorder.save().unwrap()], saves(folder.path())[..]);
        event!("after");
        chatter(PLENTY).await;
    });
    let log = Log::open(&saves(folder.path())[0]).unwrap();
    assert_sound(&log);
    assert!(has(&log, "user:before") && !has(&log, "user:after"));
    assert!(log.window().is_some_and(|window| window.ends_early && !window.begins_late));
}

#[test]
fn a_crash_is_saved_with_what_follows_it_however_fast_the_ring_turns() {
    let folder = tempfile::tempdir().unwrap();
    record(folder.path(), quiet().flush_every(Duration::from_secs(3600)), async |system, _| {
        chatter(PLENTY).await;
        system.spawn("printer", Puppet).ask(Act::panic()).await.unwrap_err();
        chatter(PLENTY).await;
    });
    let [saved] = &saves(folder.path())[..] else { panic!() };
    let log = Log::open(saved).unwrap();
    assert_sound(&log);
    let reason = log.window().unwrap().reason.as_ref().unwrap();
    assert!(reason.contains("the crash of printer") && reason.contains("out of paper"), "{reason}");
    assert!(saved.to_str().unwrap().ends_with("-crash"));
    assert!(
        real(&log).any(|event| event.kind() == EventKind::Done && event.text("panic").is_some())
    );
}

#[test]
fn a_crash_loop_is_saved_once_in_a_while_and_within_a_budget() {
    let crash_loop = async |system: &System, recorder: &Recorder| {
        for _ in 0..12 {
            chatter(PLENTY / 20).await;
            system.spawn("printer", Puppet).ask(Act::panic()).await.unwrap_err();
            settle(recorder);
        }
    };
    let [seldom, always, never] = [(); 3].map(|()| tempfile::tempdir().unwrap());
    record(seldom.path(), quiet(), crash_loop);
    // The first, and as the recorder ends the one that has waited.
    assert_eq!(saves(seldom.path()).len(), 2);

    record(always.path(), quiet().save_every(Duration::ZERO), crash_loop);
    let kept = saves(always.path());
    assert!(kept.len() >= 2 && kept.iter().map(|save| size(save)).sum::<u64>() <= 2 * BUDGET);
    assert!(!has(&Log::open(&kept[0]).unwrap(), "system-start"));

    record(never.path(), quiet().keep_saved(0), crash_loop);
    assert_eq!(saves(never.path()).len(), 0);
}

#[test]
fn a_deadlock_is_saved_with_who_waits_for_whom() {
    let folder = tempfile::tempdir().unwrap();
    record(folder.path(), quiet(), async |system, recorder| {
        system.spawn_task(async {
            let table = Serializer::new("table", Fcfs::new(), ());
            let _first = table.write().label("first").await;
            let _second = table.write().label("second").await;
        });
        idle().await;
        chatter(PLENTY).await;
        let _watchdog = system.watchdog(ms(100), |_| {});
        system.sleep(ms(1000)).await;
        settle(recorder);
    });
    let [saved] = &saves(folder.path())[..] else { panic!() };
    let log = Log::open(saved).unwrap();
    assert_sound(&log);
    assert!(log.window().unwrap().reason.as_ref().unwrap().starts_with("a deadlock: "));
    let labels: Vec<_> = log
        .requests()
        .filter(|it| it.began_earlier())
        .filter_map(|it| it.label())
        .filter(is_chosen)
        .collect();
    assert_eq!(labels, ["first", "second"]);
}

/// Takes nothing while its gate is locked, and says when it has come to that.
struct Gated(Buffer, Arc<Mutex<()>>, mpsc::Sender<()>);

impl Write for Gated {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.1.try_lock().is_err() {
            let _ = self.2.send(());
        }
        let _open = self.1.lock().unwrap();
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_stalled_disk_holds_nobody_up_and_the_gap_hides_nothing_after_it() {
    let (buffer, gate, (stalled, has_stalled)) =
        (Buffer::default(), Arc::default(), mpsc::channel());
    let builder = Recorder::builder().compact().lossy().buffer(32 << 10).flush_every(ms(1));
    let recorder = builder.write_to(Gated(buffer.clone(), Arc::clone(&gate), stalled)).unwrap();
    let subscriber = subscriber(&recorder);
    let _current = tracing::dispatcher::set_default(&subscriber);
    let table = Serializer::new("table", Fcfs::new(), ());
    let early = table.write().label("early").try_now();
    recorder.flush().unwrap();

    let closed = gate.lock().unwrap();
    event!("stalls");
    has_stalled.recv().unwrap();
    // All of this is dropped, and only the desk knows of it.
    drop(early);
    let _late = table.write().label("late").try_now();
    let _waiter = waiting(table.read().label("waiter"));
    paused().block_on(chatter(5000));
    event!("crash");
    drop(closed);
    recorder.flush().unwrap();
    let totals = recorder.finish().unwrap();

    let log = Log::read(&buffer.bytes()[..]).unwrap();
    assert_eq!(totals.written + totals.dropped, 50_000 + 23);
    assert!(
        log.losses()[0]
            .to_string()
            .ends_with(&format!("the recorder dropped {} events", totals.dropped))
    );
    assert!(has(&log, "user:stalls") && has(&log, "user:crash"));
    let restated =
        log.events().filter(|event| event.is_restated()).filter_map(|event| event.text("label"));
    assert_eq!(restated.filter(is_chosen).collect::<Vec<_>>(), ["late", "waiter"]);
    for spec in [Spec::AXIOMS, Spec::MUTUAL_EXCLUSION] {
        assert!(log.check(&spec).unwrap().holds());
    }
}

#[test]
fn a_disk_that_fails_is_reported_and_recording_goes_on_when_it_can() {
    let (parent, (report, reports)) = (tempfile::tempdir().unwrap(), mpsc::channel());
    let folder = parent.path().join("flight");
    let builder =
        Recorder::builder().on_error(move |error| report.send(error.to_string()).unwrap());
    record(&folder, builder, async |_, recorder| {
        let table = Serializer::new("table", Fcfs::new(), ());
        let _held = table.write().label("holder").await;
        recorder.flush().unwrap();

        // Nothing can be made where a file stands in the folder's place.
        fs::rename(&folder, parent.path().join("away")).unwrap();
        fs::write(&folder, "").unwrap();
        for _ in 0..3 {
            event!("lost");
            assert!(recorder.flush().is_err());
        }
        assert!(recorder.save().is_err());
        assert_eq!(reports.recv().unwrap(), "its segment was removed");
        fs::remove_file(&folder).unwrap();
        fs::rename(parent.path().join("away"), &folder).unwrap();
        let _ = recorder.flush();

        event!("crash");
        recorder.flush().unwrap();
        assert_eq!(recorder.totals().dropped, 3);
    });
    let log = Log::open(&folder).unwrap();
    assert!(
        log.losses()[0].to_string().contains("the recorder dropped 3 events"),
        "{:?}",
        log.losses()
    );
    assert!(has(&log, "system-start") && has(&log, "user:crash") && !has(&log, "user:lost"));
    assert!(log.check(&Spec::AXIOMS).unwrap().holds());
}
