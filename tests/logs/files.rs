//! The file that a recorder writes, when others want it too.

#![cfg(unix)]

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;
use std::path::Path;

use frontdesk::Recorder;

use crate::recorder::take_passes;
use crate::support::log;

fn events(path: &Path) -> usize {
    log::read(&fs::read_to_string(path).unwrap()).len()
}

#[test]
fn a_second_recorder_is_refused_by_any_name_until_the_first_has_ended() {
    let folder = tempfile::tempdir().unwrap();
    let [path, soft, hard] = ["run", "soft", "hard"].map(|name| folder.path().join(name));
    fs::write(&path, "an older and longer file\n".repeat(1000)).unwrap();
    let first = Recorder::create(&path).unwrap();
    symlink(&path, &soft).unwrap();
    fs::hard_link(&path, &hard).unwrap();
    take_passes(&first, 1);
    first.flush().unwrap();
    for name in [&path, &soft, &hard] {
        let error = Recorder::create(name).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::ResourceBusy);
        assert!(error.to_string().contains("another recorder"));
    }
    first.finish().unwrap();
    assert_eq!(events(&path), 11);

    Recorder::create(&soft).unwrap().finish().unwrap();
    assert_eq!(events(&path), 0);
}

#[test]
fn pipes_and_devices_take_logs_and_are_not_locked() {
    let both = [(); 2].map(|()| Recorder::create("/dev/null").unwrap());
    for recorder in both {
        take_passes(&recorder, 1);
        assert_eq!(recorder.finish().unwrap().written, 11);
    }

    let (mut reader, writer) = io::pipe().unwrap();
    let recorder = Recorder::create(format!("/dev/fd/{}", writer.as_raw_fd())).unwrap();
    drop(writer);
    take_passes(&recorder, 1);
    recorder.finish().unwrap();
    let mut text = String::new();
    reader.read_to_string(&mut text).unwrap();
    assert_eq!(log::read(&text).len(), 11);
}

#[test]
fn a_log_that_is_damaged_while_it_is_written_ends_in_an_error() {
    fn replace(path: &Path) {
        fs::write(path.with_extension("new"), "").unwrap();
        fs::rename(path.with_extension("new"), path).unwrap();
    }
    let harms: [(fn(&Path), _); 4] = [
        (|path| drop(File::create(path)), "was truncated"),
        (|path| fs::write(path, [b' '; 100_000]).unwrap(), "was changed by another writer"),
        (|path| fs::remove_file(path).unwrap(), "was removed"),
        (replace, "was replaced"),
    ];
    for ((harm, cause), later) in harms.into_iter().flat_map(|harm| [(harm, 0), (harm, 500)]) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("run");
        let recorder = Recorder::builder().on_error(|_| {}).create(&path).unwrap();
        take_passes(&recorder, 1);
        recorder.flush().unwrap();
        harm(&path);
        take_passes(&recorder, later);
        let error = recorder.finish().unwrap_err().to_string();
        // The recorder may look between the two steps of writing a file anew.
        assert!(error.contains(cause) || cause.contains("changed") && error.contains("truncated"));
        assert!(!fs::read_to_string(&path).unwrap_or_default().contains("log-end"));
    }
}

#[test]
fn a_log_that_is_moved_is_whole_in_its_new_place_and_the_end_says_so() {
    for cause in ["was moved while", "was moved and replaced"] {
        let folder = tempfile::tempdir().unwrap();
        let [path, rotated] = ["run", "run.1"].map(|name| folder.path().join(name));
        let recorder = Recorder::builder().on_error(|_| {}).create(&path).unwrap();
        fs::rename(&path, &rotated).unwrap();
        if cause.contains("replaced") {
            File::create(&path).unwrap();
        }
        take_passes(&recorder, 1);
        assert!(recorder.finish().unwrap_err().to_string().contains(cause));
        assert_eq!(events(&rotated), 11);
    }
}
