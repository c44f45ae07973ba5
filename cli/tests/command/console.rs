//! `top --once` and `dump`, on a service in this process.

use std::io::Write;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::thread;

use frontdesk::policies::Fcfs;
use frontdesk::{Address, Console, Recorder, Serializer, System};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};
use tracing_subscriber::prelude::*;

use crate::fixture::{Disk, Folder, HOSTILE, Use, json};

/// Its console is `socket`, in the folder that it is given.
pub(crate) struct Service {
    _console: Console,
    _actors: Vec<Address<Use>>,
    system: System,
    runtime: Runtime,
}

impl Service {
    /// Its first actor has a hostile name, and the others are `disk 1` and so on.
    pub(crate) fn start(folder: &Folder, name: &'static str, actors: usize) -> Service {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_time().build().unwrap();
        let (system, entered) = (System::new(name), runtime.enter());
        let _console = system.console(folder.0.path().join("socket")).unwrap();
        let name = |number| if number == 0 { HOSTILE.into() } else { format!("disk {number}") };
        let _actors =
            (0..actors).map(|number| system.spawn_concurrent(name(number), Disk)).collect();
        drop(entered);
        Service { _console, _actors, system, runtime }
    }

    pub(crate) fn plant_deadlock(&self) {
        let (_entered, (tell, told)) = (self.runtime.enter(), std::sync::mpsc::channel());
        self.system.spawn_task(async move {
            let table = Serializer::new("table", Fcfs::new(), ());
            let _first = table.read().label("first").await;
            tell.send(()).unwrap();
            let _second = table.write().label("second").await;
        });
        told.recv().unwrap();
    }
}

pub(crate) fn empty() -> Folder {
    Folder(TempDir::new().unwrap())
}

#[test]
fn once_prints_plain_tables_and_its_status_tells_of_a_deadlock() {
    let folder = empty();
    let service = Service::start(&folder, "shop", 3);
    let tables = folder.results("top socket --once --filter DISK --sort name");
    let expected = format!(
        "shop (pid {}): 3 actors, 0 serializers\n\n\
         ACTORS  QUEUED  MSG/s  BUSY  RESTARTS  AGE  IN HAND\n\
         disk 1       0      0    0%         0\n\
         disk 2       0      0    0%         0\n",
        std::process::id(),
    );
    assert_eq!(tables, expected);

    service.plant_deadlock();
    // A task that is slow to say what it waits for is not yet known to be stuck.
    let found = (0..20).map(|_| folder.run("top socket --once")).find(|it| it.status == 1).unwrap();
    assert!(
        found.out.contains("\nDEADLOCK, for ")
            && found.out.contains(r#"(write "second") awaits its turn at table"#)
    );
    assert!(found.out.contains("console.rs:") && found.out.contains(r"\u{1b}[2J"), "{}", found.out);
    assert!(!found.out.contains(['\u{1b}', '\u{202e}']));
}

#[test]
fn json_has_every_row_of_one_sample() {
    let folder = empty();
    let _service = Service::start(&folder, "shop", 2500);
    let report = json(&folder.results("top socket --once --json"));
    let names: Vec<_> = report["actors"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["name"].as_str().unwrap())
        .collect();
    let expected =
        [HOSTILE.into()].into_iter().chain((1..2500).map(|number| format!("disk {number}")));
    assert!(expected.eq(names));
    assert_eq!(report["serializers"], json("[]"));
}

#[test]
fn dump_prints_a_window_that_can_be_checked() {
    let folder = empty();
    let unrecorded = Service::start(&folder, "shop", 1);
    assert_eq!(
        folder.refusal("dump socket"),
        "error: socket: the service has no flight recorder\n"
    );
    drop(unrecorded);

    let recorder = Recorder::flight(folder.0.path().join("flight"), 1 << 20).unwrap();
    let _current = tracing_subscriber::registry().with(recorder.layer()).set_default();
    let service = Service::start(&folder, "shop", 1);
    service.plant_deadlock();
    let saved = folder.results("dump socket");
    assert!(Path::new(saved.trim_end()).starts_with(folder.0.path().join("flight/saved")));
    assert_eq!(folder.shell(&format!("$F check '{}'", saved.trim_end())).status, 0);
}

#[test]
fn what_is_no_console_is_named() {
    let folder = empty();
    folder.write("file", "");
    let [stale, other] =
        ["stale", "other"].map(|name| UnixListener::bind(folder.0.path().join(name)).unwrap());
    drop(stale);
    let other = thread::spawn(move || {
        let streams = other.incoming().take(2).map(Result::unwrap);
        streams
            .inspect(|stream| (&*stream).write_all(b"220 ready\r\n").unwrap())
            .collect::<Vec<_>>()
    });
    for (socket, why) in [
        ("missing", "there is no such socket"),
        ("file", "this is not a socket"),
        ("stale", "nothing listens there"),
        ("other", "what listens there is no console"),
    ] {
        for line in [format!("top {socket} --once"), format!("dump {socket}")] {
            let refusal = folder.refusal(&line);
            assert!(refusal.starts_with(&format!("error: {socket}: {why}")), "{refusal}");
        }
    }
    other.join().unwrap();
    let _service = Service::start(&folder, "shop", 0);
    assert!(folder.refusal("top socket").contains("needs a terminal; --once"));
}
