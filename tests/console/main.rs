//! A system's console, through its socket. It goes by the real clock, so no test here sets an upper bound on a time.

#![cfg(unix)]

#[path = "../support/mod.rs"]
mod support;

mod clients;
mod reports;
mod sockets;

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use frontdesk::{Console, System};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};

/// A system with a console, on one worker.
struct Service {
    system: System,
    runtime: Runtime,
    socket: PathBuf,
    _open: (Console, TempDir),
}

impl Service {
    fn new() -> Service {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_time().build().unwrap();
        let (system, folder) = (System::new("shop"), TempDir::new().unwrap());
        let socket = folder.path().join("console");
        Service { _open: (system.console(&socket).unwrap(), folder), system, runtime, socket }
    }

    fn run<T>(&self, work: impl AsyncFnOnce(&System) -> T) -> T {
        self.runtime.block_on(self.system.run(work(&self.system)))
    }

    fn client(&self) -> Client {
        let stream = UnixStream::connect(&self.socket).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        Client(BufReader::new(stream))
    }
}

struct Client(BufReader<UnixStream>);

impl Client {
    /// `Null` if it has been hung up on.
    fn say(&mut self, bytes: impl AsRef<[u8]>) -> Value {
        let (_, mut line) = (self.0.get_mut().write_all(bytes.as_ref()), String::new());
        let _ = self.0.read_line(&mut line);
        serde_json::from_str(&line).unwrap_or_default()
    }

    /// The page for a query that has these fields, and otherwise asks for all rows.
    fn page(&mut self, mut query: Value) -> Value {
        let all = json!({ "start": 0, "end": u32::MAX });
        let rows = json!({ "actors": all, "serializers": all, "channels": all });
        query.as_object_mut().unwrap().entry("rows").or_insert(rows);
        self.say(format!("{}\n", json!({ "look": query })))["page"].take()
    }

    fn report(&mut self) -> Value {
        self.page(json!({ "is_fresh": true }))["report"].take()
    }

    /// Asks as `top` does until `holds`.
    #[track_caller]
    fn until(&mut self, mut holds: impl FnMut(&Value) -> bool) -> Value {
        for _ in 0..60 {
            let report = self.report();
            if holds(&report) {
                return report;
            }
            std::thread::sleep(Duration::from_secs(1));
        }
        panic!("it never held: {}", self.report());
    }
}

/// That field of each row.
fn column(rows: &Value, field: &str) -> Value {
    rows.as_array().unwrap().iter().map(|row| row[field].clone()).collect()
}
