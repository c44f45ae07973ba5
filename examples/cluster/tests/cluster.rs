//! The example's processes, on a real `nats-server`, with some of them killed and paused.

#[path = "../../../remote/tests/nats/cable.rs"]
#[expect(dead_code, reason = "here they are only cut")]
mod cable;
mod faults;
#[path = "../../../remote/tests/nats/nats_server.rs"]
mod nats_server;

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{env, thread};

use frontdesk::log::{EventKind, Log, Spec, Value};

use self::nats_server::NatsServer;

/// Only a failure reaches it.
const LIMIT: Duration = Duration::from_secs(60);

fn cluster(flags: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_cluster"));
    command.args(flags.split_whitespace());
    command
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs nats-server; run scripts/test"]
fn a_full_disk_is_an_error_and_no_panic() {
    let (nats, full) = (NatsServer::start(&[]).unwrap(), || File::create("/dev/full").unwrap());
    let roles = ["server", "client --rounds 0", "client --verbose --rounds 1000000"];
    let roles = roles.map(|role| format!("{role} --nats {}", nats.url()));
    for flags in roles.iter().map(String::as_str).chain(["--demo", "--help"]) {
        let output = cluster(flags).stdout(full()).output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(2) && error.contains("cannot print"), "{error}");
        assert_eq!(cluster(flags).stdout(full()).stderr(full()).status().unwrap().code(), Some(2));
    }
}

fn signal(name: &str, process: u32) {
    assert!(
        Command::new("sh")
            .arg("-c")
            .arg(format!("kill -{name} {process}"))
            .status()
            .unwrap()
            .success()
    );
}

struct Process {
    child: Child,
    lines: Receiver<String>,
    heard: Vec<String>,
    log: PathBuf,
}

impl Process {
    fn start(flags: &str, url: &str, log: PathBuf) -> Process {
        // `scripts/check-compatibility` has the release's program play some of the roles.
        let is_old = |role: &str| log.ends_with(role);
        let mut command =
            match env::var("OLD_ROLES").unwrap_or_default().split_whitespace().any(is_old) {
                true => Command::new(env::var_os("OLD_NODE").unwrap()),
                false => cluster(""),
            };
        command.args(flags.split_whitespace());
        command.args(["--until-eof", "--patience-ms", "1000", "--nats", url, "--record"]).arg(&log);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (output, (sender, lines)) = (child.stdout.take().unwrap(), mpsc::channel());
        thread::spawn(move || {
            BufReader::new(output)
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(line))
        });
        Process { child, lines, heard: Vec::new(), log }
    }

    /// Waits for a line with this beginning.
    #[track_caller]
    fn says(&mut self, start: &str) {
        let deadline = Instant::now() + LIMIT;
        loop {
            let line = self.lines.recv_timeout(deadline.saturating_duration_since(Instant::now()));
            self.heard.push(
                line.unwrap_or_else(|_| panic!("no {start:?}; last {:?}", self.heard.last())),
            );
            if self.heard.last().unwrap().starts_with(start) {
                return;
            }
        }
    }

    /// The same, for one that it has not said yet.
    #[track_caller]
    fn goes_on_to_say(&mut self, start: &str) {
        self.heard.extend(self.lines.try_iter());
        self.says(start);
    }

    fn signal(&self, name: &str) {
        signal(name, self.child.id());
    }

    fn finish(&mut self) {
        assert!(self.child.wait().unwrap().success());
        self.heard.extend(&self.lines);
    }

    /// Waits until its log has a line with both of these.
    fn logs(&self, event: &str, more: &str) {
        let deadline = Instant::now() + LIMIT;
        let has = |log: String| log.lines().any(|line| line.contains(event) && line.contains(more));
        while !fs::read_to_string(&self.log).is_ok_and(has) {
            assert!(Instant::now() < deadline, "no {event} with {more}");
            thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn replay(flags: &str, log: &Path) -> String {
    let output = cluster(flags).arg("--replay").arg(log).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
#[ignore = "needs nats-server; run scripts/test"]
fn under_load_clients_are_killed_a_holder_is_paused_and_nats_is_restarted() {
    const LOAD: &str = "--readers 3 --writers 2 --rounds 1000000 --hold-ms 10 --verbose";
    const ONE: &str = "--readers 0 --writers 1 --rounds 1 --verbose";
    let (folder, nats) = (tempfile::tempdir().unwrap(), NatsServer::start(&[]).unwrap());
    let (url, log) = (nats.url(), |name: &str| folder.path().join(name));
    let client = |name: &str, flags: &str| {
        Process::start(&format!("client --name {name} {flags}"), &url, log(name))
    };
    let mut server = Process::start("server --lease-ms 1500", &url, log("server"));
    server.says("ready");
    let mut load = [client("east", LOAD), client("west", LOAD)];
    let mut goes_on = || load.iter_mut().for_each(|load| load.goes_on_to_say("wrote"));
    goes_on();

    let mut inside = client("inside", &format!("{ONE} --hold-ms 1000000"));
    inside.says("inside");
    let queued = client("queued", ONE);
    server.logs("\"entry\"", "\"queued\"");
    queued.signal("KILL");
    server.logs("\"cancel\"", "\"writers_q\"");
    inside.logs("user:in", "");
    inside.signal("KILL");
    goes_on();

    let mut paused = client("paused", &format!("{ONE} --hold-ms 3000"));
    paused.says("inside");
    paused.signal("STOP");
    goes_on();
    paused.signal("CONT");
    paused.says("fenced off");
    paused.finish();

    let port = nats.port.to_string();
    drop(nats);
    load.iter_mut().for_each(|load| load.goes_on_to_say("error"));
    let _nats = NatsServer::start(&["--port".into(), port.into()]).unwrap();
    load.iter_mut().for_each(|load| load.goes_on_to_say("wrote"));
    load.iter_mut().chain([&mut server]).for_each(Process::finish);

    // Every request of those that lived has ended, in their own logs and by their own account.
    for node in load.iter().chain([&paused, &server]) {
        Log::open(&node.log).unwrap().assert(&Spec::AXIOMS);
        let count = |starts: &[&str]| {
            node.heard
                .iter()
                .filter(|line| starts.iter().any(|start| line.starts_with(start)))
                .count()
        };
        assert_eq!(
            count(&["waiting"]),
            count(&["read", "wrote", "fenced off", "error"]) - count(&["ready"])
        );
    }

    // The one that was killed in the queue may not have written a line yet.
    let names = ["server", "east", "west", "paused", "inside"];
    let merged =
        Log::merge(names.map(|name| (name.to_owned(), File::open(log(name)).unwrap()))).unwrap();
    assert!(merged.losses().iter().all(|loss| loss.to_string().starts_with("inside: ")));
    let servers = merged.events().filter(|event| event.file() == Some("server"));
    assert_eq!(servers.count(), Log::open(log("server")).unwrap().events().len());
    for spec in [Spec::AXIOMS, Spec::READERS_WRITERS] {
        let verdict = merged.check(&spec).unwrap();
        assert!(verdict.holds() && verdict.doubts().is_empty(), "{verdict}");
    }
    let backed_out = merged.requests().find(|request| {
        request.label() == Some("queued") && request.first(EventKind::Entry).is_some()
    });
    assert!(backed_out.unwrap().first(EventKind::Cancel).is_some());
    let written = merged.events().filter(|event| event.name().ends_with("written"));
    let written: Vec<_> = written.map(|event| event.get("value").unwrap()).collect();
    assert!(
        written.len() > 6 && written.iter().zip(1..).all(|(&value, n)| value == Value::Integer(n))
    );

    assert_eq!(replay("server --lease-ms 1500", &log("server")), "ready\n");
    let again = replay(&format!("client --name east {LOAD}"), &log("east"));
    assert_eq!(again.lines().last(), load[0].heard.last().map(String::as_str));
}

#[test]
#[ignore = "needs nats-server; run scripts/test"]
fn the_demo_checks_three_logs_and_cleans_up() {
    let temporary = tempfile::tempdir().unwrap();
    let output = cluster("--demo").env("TMPDIR", temporary.path()).output().unwrap();
    let out = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{out}{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(out.matches(": 40 served, 0 fenced off, 0 errors\n").count(), 2, "{out}");
    assert_eq!(out.matches(": holds\n").count(), 4, "{out}");
    assert_eq!(fs::read_dir(temporary.path()).unwrap().count(), 0);
}

#[test]
#[ignore = "needs nats-server; run scripts/test"]
fn the_failover_demo_kills_an_owner_and_the_count_goes_on() {
    let temporary = tempfile::tempdir().unwrap();
    let output = cluster("--demo --failover").env("TMPDIR", temporary.path()).output().unwrap();
    let out = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{out}{}", String::from_utf8_lossy(&output.stderr));
    assert!(out.contains("north is killed\n") && out.contains(" counts 6, with fence "), "{out}");
    assert_eq!(out.matches(" has taken over, after ").count(), 2, "{out}");
    assert_eq!(fs::read_dir(temporary.path()).unwrap().count(), 0);
}

#[test]
fn without_nats_server_the_demo_says_how_to_get_it() {
    let output = cluster("--demo").env("NATS_SERVER", "no-such-file").output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8(output.stderr).unwrap().contains("apt install nats-server"));
}
