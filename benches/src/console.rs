//! What it costs a large service to be watched, and how long its console takes to answer.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use frontdesk::{Address, System, actor, join_all};
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use crate::harness::{Harness, Round};

const ACTORS: usize = 100_000;
const CLIENTS: u64 = 64;
const LOAD: Duration = Duration::from_secs(5);

struct Counter(u64);

#[actor]
impl Counter {
    fn add(&mut self) -> u64 {
        self.0 += 1;
        self.0
    }
}

type Counters = Arc<Vec<Address<CounterProtocol>>>;

/// It asks what `frontdesk top` does, which itself needs a terminal.
struct Watcher(BufReader<UnixStream>);

impl Watcher {
    fn attach(socket: &Path) -> Watcher {
        let mut watcher = Watcher(BufReader::new(UnixStream::connect(socket).unwrap()));
        watcher.look(true, "tree");
        watcher
    }

    fn look(&mut self, is_fresh: bool, sort: &str) {
        let rows = json!({ "start": 0, "end": 300 });
        let rows = json!({ "actors": rows, "serializers": rows, "channels": rows });
        let look = json!({ "look": { "is_fresh": is_fresh, "sort": sort, "rows": rows } });
        self.0.get_mut().write_all(format!("{look}\n").as_bytes()).unwrap();
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        let page: Value = serde_json::from_str(&line).unwrap();
        assert_eq!(page["page"]["totals"]["actors"], ACTORS);
    }
}

fn with_service(runtime: &Runtime, work: impl FnOnce(&System, &Counters, &Path) -> f64) -> f64 {
    let (system, folder) = (System::new("bench"), tempfile::tempdir().unwrap());
    let socket = folder.path().join("console");
    let _console = system.console(&socket).unwrap();
    let counters = runtime.block_on(async {
        let counters: Vec<_> = (0..ACTORS).map(|_| system.spawn("counter", Counter(0))).collect();
        for counter in &counters {
            assert_eq!(counter.add().await.unwrap(), 1);
        }
        counters
    });
    let figure = work(&system, &Arc::new(counters), &socket);
    runtime.block_on(system.shutdown(LOAD)).unwrap();
    figure
}

/// Asks actors at random, and gives the nanoseconds for each ask.
fn load(runtime: &Runtime, system: &System, counters: &Counters, round: Round) -> f64 {
    let (began, time) = (Instant::now(), if round == Round::Timed { LOAD } else { LOAD / 10 });
    let client = |seed| {
        let (counters, mut random, mut asks) =
            (counters.clone(), fastrand::Rng::with_seed(seed), 0);
        system.spawn_task(async move {
            while asks % 64 != 0 || began.elapsed() < time {
                assert!(counters[random.usize(..ACTORS)].add().await.unwrap() > 1);
                asks += 1;
            }
            asks
        })
    };
    let asks = runtime.block_on(async { join_all((0..CLIENTS).map(client)).await });
    began.elapsed().as_nanos() as f64 / asks.into_iter().map(Result::unwrap).sum::<u64>() as f64
}

fn watched(runtime: &Runtime, round: Round) -> f64 {
    with_service(runtime, |system, counters, socket| {
        let (mut watcher, (stop, stopped)) = (Watcher::attach(socket), mpsc::channel::<()>());
        let watching = thread::spawn(move || {
            while stopped.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
                watcher.look(true, "tree");
            }
        });
        let figure = load(runtime, system, counters, round);
        drop(stop);
        watching.join().unwrap();
        figure
    })
}

fn microseconds(work: impl FnOnce()) -> f64 {
    let began = Instant::now();
    work();
    began.elapsed().as_secs_f64() * 1e6
}

pub(crate) fn run(harness: &mut Harness) -> io::Result<()> {
    harness.at_most(5);
    let unwatched = |runtime: &Runtime, round| {
        with_service(runtime, |system, counters, _| load(runtime, system, counters, round))
    };
    harness.compare("watched/ask", &watched, &[("unwatched", &unwatched)])?;

    harness.use_one_runtime();
    harness.at_most(3);
    let snapshot = |runtime: &Runtime, _| {
        with_service(runtime, |system, _, _| {
            microseconds(|| assert_eq!(system.snapshot().actors.len(), ACTORS))
        })
    };
    // A new sample is taken only once it is due.
    for (workload, pause, is_fresh) in [("refresh-us", 5, true), ("sort-us", 0, false)] {
        let ours = |runtime: &Runtime, _| {
            with_service(runtime, |_, _, socket| {
                let mut watcher = Watcher::attach(socket);
                thread::sleep(Duration::from_secs(pause));
                microseconds(|| watcher.look(is_fresh, "rate"))
            })
        };
        harness.compare(workload, &ours, &[("snapshot", &snapshot)])?;
    }
    Ok(())
}
