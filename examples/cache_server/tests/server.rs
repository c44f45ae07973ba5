//! Runs the cache as a process, and talks Redis's protocol to it.

#![cfg(unix)]

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::time::Duration;
use std::{fs, thread};

use frontdesk::log::{Log, Spec};

fn cache(folder: &Path, flags: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_cache_server"));
    command.current_dir(folder).args(flags.split_whitespace());
    command
}

/// Its status, and all that it printed.
fn run(command: &mut Command) -> (i32, String) {
    let Output { status, stdout, stderr } = command.output().unwrap();
    (status.code().unwrap(), String::from_utf8([stdout, stderr].concat()).unwrap())
}

struct Server(Child, SocketAddr);

impl Server {
    fn start(folder: &Path, flags: &str) -> Server {
        let mut command = cache(folder, &format!("--port 0 --stop-after 300 {flags}"));
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Server(child, line.strip_prefix("listening on ").unwrap().parse().unwrap())
    }

    fn client(&self) -> Client {
        let stream = TcpStream::connect(self.1).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        Client(BufReader::new(stream))
    }

    fn terminate(mut self) {
        assert_eq!(
            run(Command::new("sh").args(["-c", &format!("kill -TERM {}", self.0.id())])).0,
            0
        );
        assert!(self.0.wait().unwrap().success());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

struct Client(BufReader<TcpStream>);

impl Client {
    /// Gives so many lines of the reply, with a space after each.
    fn say(&mut self, request: impl AsRef<[u8]>, lines: usize) -> String {
        self.0.get_mut().write_all(request.as_ref()).unwrap();
        let mut reply = Vec::new();
        (0..lines).for_each(|_| _ = self.0.read_until(b'\n', &mut reply).unwrap());
        String::from_utf8_lossy(&reply).replace("\r\n", " ")
    }

    /// Reads until the server has hung up.
    fn rest(mut self) -> usize {
        let mut rest = Vec::new();
        assert!(
            self.0
                .read_to_end(&mut rest)
                .err()
                .is_none_or(|error| error.kind() == ErrorKind::ConnectionReset)
        );
        rest.len()
    }
}

#[track_caller]
fn replays_whole(folder: &Path, log: &str) {
    let (status, printed) = run(&mut cache(folder, &format!("--replay {log}")));
    assert!(
        status == 0 && printed.starts_with("replayed ") && printed.ends_with(" events\n"),
        "{printed}"
    );
    let log = Log::open(folder.join(log)).unwrap();
    [Spec::AXIOMS, Spec::ANSWERED].iter().for_each(|spec| log.assert(spec));
}

#[test]
fn the_demo_replays_and_a_wrong_answer_that_is_planted_afterwards_is_caught() {
    let folder = tempfile::tempdir().unwrap();
    let (status, printed) = run(&mut cache(folder.path(), "--demo --record log"));
    assert!(status == 0 && printed.contains("PUBLISH news ready"), "{printed}");
    replays_whole(folder.path(), "log");
    let (status, printed) = run(&mut cache(folder.path(), "--replay log --miscount"));
    assert!(
        status == 1 && printed.contains("op=write") && printed.contains("in: connection"),
        "{printed}"
    );
    let (status, printed) = run(&mut cache(folder.path(), "--replay log --actor till"));
    assert!(status == 2 && printed.ends_with("has those of [\"store\"]\n"), "{printed}");
}

#[test]
fn requests_may_be_binary_and_come_in_pieces_and_bad_ones_are_told_why() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "--flight log");
    let mut client = server.client();
    b"*3\r\n$3\r\nset\r\n$1\r\n\xff\r\n$3\r\na\0b\r"
        .iter()
        .for_each(|&byte| _ = client.say([byte], 0));
    assert_eq!(client.say(b"\n*0\r\n\r\n*2\r\n$3\r\nGET\r\n$1\r\n\xff\r\n", 3), "+OK $3 a\0b ");
    for (request, reply) in [
        (
            "SET most 9223372036854775807\nINCR most\n",
            "+OK -ERR value is not an integer or out of range ",
        ),
        (
            "SET a b EX 0\nGET\n",
            "-ERR wrong arguments for this command -ERR wrong arguments for this command ",
        ),
        ("SET a 007\nINCR a\n", "+OK -ERR value is not an integer or out of range "),
        ("SET a 1 ex 1000\nINCR a\nDEBUG PANIC\n", "+OK :2 -ERR unknown command "),
        ("SUBSCRIBE a a\n", "*3 $9 subscribe $1 a :1 *3 $9 subscribe $1 a :1 "),
        ("GET a\n", "-ERR a subscriber may only SUBSCRIBE and PING "),
    ] {
        let lines = request.lines().count() * if request.starts_with("SUB") { 12 } else { 1 };
        assert_eq!(client.say(request, lines), reply);
    }
    let (too_long, malformed) =
        ("a request has at most 1 MiB and 1,024 words ", "expected an array of bulk strings ");
    for (request, reason) in [
        ("*1\r\n$99999999\r\n".to_owned(), too_long),
        ("*5000\r\n".into(), too_long),
        ("x".repeat(1 << 20), too_long),
        ("*1\r\n*1\r\n".into(), malformed),
        ("*1\r\n$1\r\nabc".into(), malformed),
    ] {
        let mut client = server.client();
        assert_eq!(
            client.say(format!("PING\n{request}"), 2),
            format!("+PONG -ERR Protocol error: {reason}")
        );
        assert_eq!(client.rest(), 0);
    }
    server.terminate();
    replays_whole(folder.path(), "log");
}

#[test]
fn a_slow_subscriber_is_disconnected_and_a_client_beyond_the_limit_waits() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "--max-connections 2 --record-compact log");
    let (mut slow, mut publisher) = (server.client(), server.client());
    slow.say("SUBSCRIBE news\n", 6);
    let mut third = server.client();
    third.say("INCR turn\n", 0);
    assert_eq!(publisher.say("INCR turn\n", 1), ":1 ");

    let publish = |size| format!("PUBLISH news {}\n", "x".repeat(size));
    assert!(publisher.say(publish(20_000), 1).ends_with("and a message 16 KiB "));
    // The first fill the sockets' buffers.
    (0..1000).for_each(|_| assert_eq!(publisher.say(publish(16_000), 1), ":1 "));
    let replies: String = (0..42).map(|_| publisher.say(publish(1).repeat(100), 100)).collect();
    assert!((3096..=4096).contains(&replies.matches(":1").count()) && replies.ends_with(":0 "));
    assert_eq!(third.say("", 1), ":2 ");
    assert!(slow.rest() < 1000 * 16_000);
    server.terminate();
    replays_whole(folder.path(), "log");
}

/// Each has bursts of commands, and hangs up on some.
fn load(server: &Server, clients: usize, bursts: usize) {
    thread::scope(|scope| {
        for number in 0..clients {
            scope.spawn(move || {
                let mut client = server.client();
                for burst in 0..bursts {
                    let noise = (number as u64 + 1)
                        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                        .wrapping_pow(burst as u32);
                    let key = (number + burst) % 70;
                    let request = format!(
                        "INCR all\nSET {key} {noise:x} PX 20\nDEL {}\nPUBLISH a b\n",
                        key + 1
                    );
                    client.say(request, if burst % 16 == 15 { 0 } else { 4 });
                    if burst % 16 == 15 {
                        client = server.client();
                    }
                }
            });
        }
    });
}

#[test]
fn fifty_clients_replay_whole() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "--flight log");
    let mut subscriber = server.client();
    subscriber.say("SUBSCRIBE a\n", 6);
    load(&server, 50, 40);
    server.terminate();
    replays_whole(folder.path(), "log");
}

#[test]
fn a_crash_long_after_the_logs_beginning_is_gone_is_reproduced_from_the_saved_window() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "--flight log --keep-mb 1 --debug");
    let (mut client, mut subscriber) = (server.client(), server.client());
    assert_eq!(client.say("SET first word\nSET second word\n", 2), "+OK +OK ");
    subscriber.say("SUBSCRIBE a\n", 6);
    let names =
        || fs::read_dir(folder.path().join("log")).unwrap().map(|file| file.unwrap().path());
    let oldest = || names().filter(|file| file.extension().is_some_and(|it| it == "fdlog")).min();
    thread::scope(|scope| {
        scope.spawn(|| subscriber.rest());
        let mut first = None;
        while first.is_none() || first == oldest() {
            load(&server, 8, 15);
            first = first.or_else(oldest);
        }
        let keys: String = (0..=70).map(|key| format!(" {key}")).collect();
        client.say(format!("DEL all{keys}\nSET third word\n"), 2);
        assert_eq!(client.say("DEBUG PANIC\n", 1), "");
    });
    // A client that comes during the restart is served after it.
    assert_eq!(server.client().say("GET first\n", 1), "$-1 ");
    server.terminate();

    let saved =
        fs::read_dir(folder.path().join("log/saved")).unwrap().next().unwrap().unwrap().path();
    let replay = |flags| run(cache(folder.path(), flags).arg(&saved));
    let (status, printed) = replay("--replay");
    assert!(status == 2 && printed.contains("begins after its run did"), "{printed}");
    let (status, printed) = replay("--actor store --replay");
    assert!(
        status == 0
            && printed.contains("up to its crash: panicked: told to, with 3 keys in 412 bytes\n"),
        "{printed}"
    );
}

#[test]
#[ignore = "needs redis-cli and redis-benchmark"]
fn the_real_clients_work_and_their_run_replays_whole() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "--record-compact log");
    let tool = |name: &str, words: &str| {
        let port = server.1.port().to_string();
        run(Command::new(name).args(["-h", "127.0.0.1", "-p", &port]).args(words.split(' ')))
    };
    for pipeline in [1, 8] {
        let (status, printed) = tool(
            "redis-benchmark",
            &format!("-c 50 -n 2000 -P {pipeline} -t ping,set,get,incr -q"),
        );
        assert!(status == 0 && printed.matches("requests per second").count() == 5, "{printed}");
    }
    assert_eq!(tool("redis-cli", "SET tea green EX 60"), (0, "OK\n".into()));
    assert_eq!(tool("redis-cli", "GET tea"), (0, "green\n".into()));
    server.terminate();
    replays_whole(folder.path(), "log");
}

/// The console's answer to a request for a new sample.
fn look(socket: &Path) -> String {
    let (mut console, rows) = (UnixStream::connect(socket).unwrap(), r#"{"start":0,"end":9}"#);
    let rows = format!(r#"{{"actors":{rows},"serializers":{rows},"channels":{rows}}}"#);
    writeln!(console, r#"{{"look":{{"rows":{rows}}}}}"#).unwrap();
    BufReader::new(console).lines().next().unwrap().unwrap()
}

#[test]
fn its_console_finds_a_planted_deadlock_and_a_run_that_was_watched_replays() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path(), "--debug --console socket --record-compact log");
    let (mut client, socket) = (server.client(), folder.path().join("socket"));
    assert!(look(&socket).contains(r#""name":"store""#));
    // The first task may have both locks before the second has begun.
    assert!((0..20).any(|_| {
        assert_eq!(client.say("DEBUG DEADLOCK\r\n", 1), "+OK ");
        look(&socket).contains(r#""is_certain":true"#)
    }));
    server.terminate();
    assert!(!socket.exists());
    let (status, printed) = run(&mut cache(folder.path(), "--replay log"));
    assert!(status == 0 && printed.starts_with("replayed "), "{printed}");
}
