//! Runs the service as a process, and talks HTTP to it.

#![cfg(unix)]

#[path = "../src/client.rs"]
mod client;

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::time::Duration;
use std::{fs, thread};

use client::{receive, send};
use frontdesk::log::{Log, Spec};

fn service(folder: &Path, flags: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_kv_service"));
    command.current_dir(folder).args(flags.split_whitespace());
    command
}

struct Server(Child, SocketAddr);

impl Server {
    fn start(folder: &Path, flags: &str) -> Server {
        let flags = format!("--database kv.sqlite --port 0 --stop-after 300 {flags}");
        Server::of(&mut service(folder, &flags))
    }

    fn of(command: &mut Command) -> Server {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Server(child, line.strip_prefix("listening on http://").unwrap().parse().unwrap())
    }

    fn ask(&self, method: &str, path: &str, body: &str) -> (u16, String) {
        receive(send(self.1, method, path, body.as_bytes()).unwrap()).unwrap()
    }

    fn terminate(&mut self) {
        let kill = format!("kill -TERM {}", self.0.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        assert!(self.0.wait().unwrap().success());
    }
}

/// With SIGKILL.
impl Drop for Server {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

#[track_caller]
fn succeeds(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

/// Writes and reads in bursts, hanging up on some requests. It gives the writes that were
/// acknowledged.
fn unreliable_client(server: SocketAddr, seed: u64) -> BTreeMap<String, String> {
    let (mut random, mut written) =
        (fastrand::Rng::with_seed(seed), BTreeMap::<String, String>::new());
    // One tenant has most of the clients.
    let tenant = seed.min(2);
    for round in 0..12 {
        let mut burst = Vec::new();
        for number in 0..8 {
            let known = random.choice(&written).filter(|_| random.bool());
            let (method, path, value) = match known {
                Some((path, value)) => ("GET", path.clone(), value.clone()),
                None => (
                    "PUT",
                    format!("/kv/{tenant}/{seed}-{round}-{number}"),
                    random.u64(..).to_string(),
                ),
            };
            let body = if method == "PUT" { value.as_bytes() } else { b"" };
            burst.push((send(server, method, &path, body).unwrap(), path, value));
        }
        // The service has them in any stage by now.
        thread::sleep(Duration::from_micros(random.u64(..3_000)));
        burst.retain(|_| random.u8(..3) > 0);
        for (stream, path, value) in burst {
            match receive(stream).unwrap() {
                (204, _) => _ = written.insert(path, value),
                (200, read) => assert_eq!(read, value),
                (429 | 503, _) => {}
                other => panic!("{path}: {other:?}"),
            }
        }
    }
    written
}

/// Hangs up on a write that the fair shares have let through, while it waits for the writer. Random
/// clients seldom leave at that stage.
fn hang_up_between_the_serializers(server: &Server, folder: &Path) {
    let until_write = |key: &str, is_there: bool| {
        let line = format!("write \"held/{key}\"");
        let mut snapshots = (0..20_000).map(|_| server.ask("GET", "/snapshot", ""));
        assert!(snapshots.any(|(status, text)| status == 200 && text.contains(&line) == is_there));
    };
    let other = rusqlite::Connection::open(folder.join("kv.sqlite")).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    let [writer, waiter] = ["writer", "waiter"].map(|key| {
        let stream = send(server.1, "PUT", &format!("/kv/held/{key}"), b"v").unwrap();
        until_write(key, true);
        stream
    });
    drop(waiter);
    until_write("waiter", false);
    other.execute_batch("COMMIT").unwrap();
    assert_eq!(receive(writer).unwrap().0, 204);
    assert_eq!(server.ask("GET", "/kv/held/waiter", "").0, 404);
}

/// Gives the log.
fn load_and_restart(folder: &Path, stop: fn(Server)) -> String {
    let server = Server::start(folder, "--record run.jsonl");
    hang_up_between_the_serializers(&server, folder);
    let clients: Vec<_> =
        (0..10).map(|seed| thread::spawn(move || unreliable_client(server.1, seed))).collect();
    let written: BTreeMap<_, _> =
        clients.into_iter().flat_map(|client| client.join().unwrap()).collect();
    stop(server);

    assert!(written.len() > 50, "{}", written.len());
    let server = Server::start(folder, "");
    for (path, value) in written {
        assert_eq!(server.ask("GET", &path, ""), (200, value));
    }
    let log = fs::read_to_string(folder.join("run.jsonl")).unwrap();
    for failure in ["Failed", "Busy"] {
        assert!(
            !log.contains(failure),
            "SQLite failed a request, perhaps one whose client had gone"
        );
    }
    log
}

#[test]
fn under_clients_that_hang_up_no_acknowledged_write_is_lost_and_the_log_checks_and_replays() {
    let folder = tempfile::tempdir().unwrap();
    let text = load_and_restart(folder.path(), |mut server| server.terminate());
    for sign in ["give-up", "cancel", "withdraw", "queue-full"] {
        assert!(text.contains(&format!("\"{sign}\"")), "the load brought about no {sign}");
    }

    let log = Log::read(text.as_bytes()).unwrap();
    log.assert(&Spec::AXIOMS);
    let one_writer = "forall a, b in writes: if a.entry precedes b.entry and b.join happens then a.leave before b.join";
    log.assert(&Spec::parse(one_writer).unwrap().at("sqlite"));
    let overlap =
        "exists r in reads, w in writes: w.join precedes r.join and r.join precedes w.leave";
    log.assert(&Spec::parse(overlap).unwrap().at("sqlite"));

    let empty = tempfile::tempdir().unwrap();
    let replayed = succeeds(service(empty.path(), "--replay").arg(folder.path().join("run.jsonl")));
    assert!(replayed.starts_with("replayed") && !replayed.contains("cut"), "{replayed}");
    assert_eq!(fs::read_dir(empty.path()).unwrap().count(), 0);
}

#[test]
fn nor_is_one_lost_when_the_process_is_killed() {
    let folder = tempfile::tempdir().unwrap();
    load_and_restart(folder.path(), drop);
    assert!(succeeds(&mut service(folder.path(), "--replay run.jsonl")).contains("up to the cut"));
}

#[test]
fn the_routes_keep_tenants_apart_and_say_what_is_wrong() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "");
    let (path, value) = ("/kv/a/x';%20DROP%20TABLE%20entries;--", "<b>é\0</b>");
    assert_eq!(server.ask("PUT", path, value).0, 204);
    assert_eq!(server.ask("GET", path, ""), (200, value.into()));
    assert_eq!(server.ask("GET", &path.replace("/a/", "/b/"), "").0, 404);
    assert_eq!([(); 2].map(|()| server.ask("DELETE", path, "").0), [204, 404]);

    assert_eq!(server.ask("PUT", &format!("/kv/a/{}", "k".repeat(257)), "").0, 414);
    assert_eq!(
        [0, 1].map(|more| server.ask("PUT", "/kv/a/k", &"v".repeat(65_536 + more)).0),
        [204, 413]
    );
    assert_eq!(receive(send(server.1, "PUT", "/kv/a/k", b"\xff").unwrap()).unwrap().0, 400);

    let (status, snapshot) = server.ask("GET", "/snapshot", "");
    assert!(status == 200 && snapshot.contains("serializer tenants"), "{snapshot}");
    let refusal =
        (0..10_000).map(|_| server.ask("GET", "/snapshot", "")).find(|(status, _)| *status != 200);
    assert_eq!(refusal, Some((429, "snapshots: the queue is full\n".into())));
}

#[test]
fn a_file_that_cannot_be_used_is_named_and_left_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    let (notes, text) = (folder.path().join("notes.txt"), "This is no database. ".repeat(50));
    fs::write(&notes, &text).unwrap();
    for (flags, why) in [
        ("--database notes.txt", "notes.txt: file is not a database"),
        ("--database notes.txt --record ./notes.txt", "--record would overwrite the database"),
        ("--database missing/kv.sqlite", "missing/kv.sqlite: unable to open"),
        ("--database notes --record notes-wal", "--record would overwrite the database"),
        ("--database :memory:", ":memory:: its journal mode stays `memory`"),
        ("--replay notes.txt", "notes.txt: "),
    ] {
        let output =
            service(folder.path(), &format!("{flags} --port 0 --stop-after 1")).output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(2) && error.contains(why), "{flags}: {error}");
        assert_eq!(fs::read_to_string(&notes).unwrap(), text);
    }
}

#[test]
fn a_write_waits_while_another_process_has_the_database_locked() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "");
    let other = rusqlite::Connection::open(folder.path().join("kv.sqlite")).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    let mut write = send(server.1, "PUT", "/kv/a/k", b"v").unwrap();
    write.set_read_timeout(Some(Duration::from_millis(300))).unwrap();
    assert!(write.read(&mut [0]).is_err(), "it was answered at once");
    write.set_read_timeout(None).unwrap();
    other.execute_batch("COMMIT").unwrap();
    assert_eq!(receive(write).unwrap().0, 204);
}

#[test]
fn a_request_that_is_cut_off_at_the_end_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = service(folder.path(), "--database kv.sqlite --port 0 --stop-after 300");
    let mut server = Server::of(command.stderr(Stdio::piped()));
    let mut stalled = TcpStream::connect(server.1).unwrap();
    let head = "PUT /kv/a/k HTTP/1.1\r\ncontent-length: 1\r\nexpect: 100-continue\r\n\r\n";
    stalled.write_all(head.as_bytes()).unwrap();
    stalled.read_exact(&mut [0]).unwrap();
    server.terminate();
    let told = std::io::read_to_string(server.0.stderr.take().unwrap()).unwrap();
    assert_eq!(told, "warning: cut off PUT /kv/a/k, unfinished 5s after the stop\n");
}

#[test]
fn a_second_start_leaves_the_log_of_the_first_alone() {
    let folder = tempfile::tempdir().unwrap();
    let mut server = Server::start(folder.path(), "--record run.jsonl");
    assert_eq!(server.ask("PUT", "/kv/a/k", "v").0, 204);
    for (port, why) in [(server.1.port(), "port "), (0, "run.jsonl: ")] {
        let flags = format!("--database kv.sqlite --record run.jsonl --port {port} --stop-after 1");
        let output = service(folder.path(), &flags).output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(2) && error.contains(why), "{error}");
    }
    server.terminate();
    assert!(!succeeds(&mut service(folder.path(), "--replay run.jsonl")).contains("cut"));
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error_and_no_panic() {
    let (folder, full) = (tempfile::tempdir().unwrap(), || fs::File::create("/dev/full").unwrap());
    let live = "--database kv.sqlite --port 0 --stop-after 0";
    succeeds(service(folder.path(), live).args(["--record", "run.jsonl"]));
    for flags in [live, "--replay run.jsonl", "--help"] {
        let output = service(folder.path(), flags).stdout(full()).output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(2) && error.contains("cannot print"), "{error}");
        let status = service(folder.path(), flags).stdout(full()).stderr(full()).status().unwrap();
        assert_eq!(status.code(), Some(2));
    }
}

#[test]
fn the_demo_drives_itself_and_ends() {
    let report = succeeds(&mut service(&std::env::temp_dir(), "--demo"));
    let statuses = |tenant| {
        report
            .lines()
            .filter(move |line| line.starts_with(tenant))
            .filter_map(|line| line.split_whitespace().nth(2))
    };
    assert!(
        statuses("quiet").any(|status| status == "200")
            && statuses("quiet").all(|status| status != "429"),
        "{report}"
    );
}

#[test]
fn a_flight_recorder_has_each_run_and_a_whole_one_replays() {
    let folder = tempfile::tempdir().unwrap();
    for value in ["first", "second"] {
        let mut server =
            Server::start(folder.path(), "--flight flight --keep-mb 4 --record-compact log");
        assert_eq!(server.ask("PUT", "/kv/tenant/key", value).0, 204);
        server.terminate();
    }
    let log = Log::open(folder.path().join("flight")).unwrap();
    log.assert(&Spec::AXIOMS);
    assert_eq!(log.runs().unwrap().all, [1, 2]);
    let replay = |log| succeeds(&mut service(folder.path(), &format!("--replay {log}")));
    assert!(replay("flight").ends_with(" events\n") && replay("flight") == replay("log"));
}

#[test]
fn it_has_metrics_and_a_console() {
    let folder = tempfile::tempdir().unwrap();
    let mut server = Server::start(folder.path(), "--console socket --flight log");
    (0..3).for_each(|_| assert_eq!(server.ask("PUT", "/kv/a/key", "value").0, 204));
    let (status, metrics) = server.ask("GET", "/metrics", "");
    for line in [
        r#"frontdesk_actor_messages_handled_total{actor="store"} 3"#,
        r#"frontdesk_actor_handler_duration_seconds_bucket{actor="store",le="+Inf"} 3"#,
        r#"frontdesk_actor_mailbox_depth{actor="store"} 0"#,
        r#"frontdesk_wait_seconds_count{serializer="tenants"} 3"#,
    ] {
        assert!(
            status == 200 && metrics.lines().any(|it| it == line),
            "{line} is not in {metrics}"
        );
    }
    assert_eq!(metrics.matches("# HELP frontdesk_").count(), 10);

    let mut console =
        std::os::unix::net::UnixStream::connect(folder.path().join("socket")).unwrap();
    console.write_all(b"\"save\"\n").unwrap();
    assert!(BufReader::new(console).lines().next().unwrap().unwrap().contains("/log/saved/"));
    server.terminate();
}
