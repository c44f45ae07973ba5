//! Keyed actors against plain ones, and independent children against tasks.

use std::io;
use std::time::{Duration, Instant};

use frontdesk::{
    Actor, Address, Context, Exit, Family, Handle, Keyed, Message, Strategy, System, join_all,
};
use tokio::runtime::Runtime;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::frameworks::each;
use crate::harness::Harness;
use crate::heap;

const ASKS: u64 = 25_600;
/// How many keys are live beside those that are asked.
const LIVE: u64 = 10_000;
const MILLION: u64 = 1_000_000;
const CHILDREN: usize = 10_000;
const STOP: Duration = Duration::from_millis(100);

pub(crate) fn run(harness: &mut Harness) -> io::Result<()> {
    harness.at_most(21);
    let ways = [
        ("keyed/ask", Way::Whole, None, 1),
        ("keyed/ask-with-limit", Way::Whole, Some(usize::MAX), 1),
        ("keyed/ask-one-key", Way::OneKey, None, 1),
        ("keyed/ask-new-address", Way::NewAddress, None, 1),
        ("keyed/64-keys", Way::Whole, None, 64),
        ("keyed/64-keys-with-limit", Way::Whole, Some(usize::MAX), 64),
    ];
    for (name, way, limit, keys) in ways {
        harness.compare(
            name,
            &|runtime, _| measure(runtime, async move |it| ask_keyed(it, way, limit, keys).await),
            &[("plain", &|runtime, _| measure(runtime, async move |it| ask_plain(it, keys).await))],
        )?;
    }
    harness.at_most(3);
    harness.compare(
        "keyed/idle-bytes",
        &|runtime, _| measure(runtime, idle_keyed),
        &[("plain", &|runtime, _| measure(runtime, idle_plain))],
    )?;
    harness.compare(
        "stop-10000-ms",
        &|runtime, _| measure(runtime, stop_children),
        &[("tokio", &|runtime, _| measure(runtime, stop_tasks))],
    )?;
    harness.at_most(1);
    harness.compare(
        "keyed/million",
        &|runtime, _| measure(runtime, async |it| come_and_go(it, MILLION).await.0),
        &[("plain", &|runtime, _| measure(runtime, spawn_and_drop))],
    )?;
    harness.compare(
        "keyed/million-bytes",
        &|runtime, _| measure(runtime, async |it| come_and_go(it, MILLION).await.1),
        &[("first-tenth", &|runtime, _| {
            measure(runtime, async |it| come_and_go(it, MILLION / 10).await.1)
        })],
    )
}

/// Runs `work` as a task, and waits until its actors are gone.
fn measure<F>(runtime: &Runtime, work: impl FnOnce(System) -> F) -> f64
where
    F: Future<Output = f64> + Send + 'static,
{
    runtime.block_on(async {
        let system = System::new("bench");
        let figure = system.spawn_task(work(system.clone())).await.unwrap();
        system.shutdown(Duration::from_secs(60)).await.unwrap();
        figure
    })
}

struct Add {
    key: u64,
    amount: u64,
}

impl Message for Add {
    type Reply = u64;
}

impl Keyed<u64> for Add {
    fn family_key(&self) -> &u64 {
        &self.key
    }
}

struct Counter(u64);

impl Actor for Counter {
    type Protocol = Add;
}

impl Handle<Add> for Counter {
    async fn handle(&mut self, Add { amount, .. }: Add, _: &mut Context<Self>) -> u64 {
        self.0 += amount;
        self.0
    }
}

#[derive(Clone, Copy)]
enum Way {
    /// The address of the whole family.
    Whole,
    OneKey,
    /// An address of the key for each ask.
    NewAddress,
}

async fn activate(counters: &Family<u64, Add>, keys: std::ops::Range<u64>) {
    let counters = counters.address();
    for key in keys {
        assert_eq!(counters.ask(Add { key, amount: 0 }).await.unwrap(), 0);
    }
}

/// Each of `keys` has a task, which `ask` gives the future of.
async fn time<F>(system: &System, keys: u64, asker: impl Fn(u64, u64) -> F) -> f64
where
    F: Future<Output = ()> + Send + 'static,
{
    let start = Instant::now();
    let tasks: Vec<_> = (0..keys).map(|key| system.spawn_task(asker(key, ASKS / keys))).collect();
    join_all(tasks).await.into_iter().for_each(Result::unwrap);
    each(start, ASKS)
}

async fn ask_often(counter: Address<Add>, key: u64, asks: u64) {
    for count in 1..=asks {
        assert_eq!(counter.ask(Add { key, amount: 1 }).await.unwrap(), count);
    }
}

async fn ask_keyed(system: System, way: Way, limit: Option<usize>, keys: u64) -> f64 {
    let counters = limit.into_iter().fold(system.actor("counters").keyed(), |it, n| it.max_live(n));
    let counters = counters.spawn(|_| Counter(0));
    activate(&counters, 0..LIVE).await;
    match way {
        Way::Whole => {
            time(&system, keys, |key, asks| ask_often(counters.address(), key, asks)).await
        }
        Way::OneKey => {
            time(&system, keys, |key, asks| ask_often(counters.key(key), key, asks)).await
        }
        Way::NewAddress => {
            let asker = |key, asks| {
                let counters = counters.clone();
                async move {
                    for count in 1..=asks {
                        let counter = counters.key(key);
                        assert_eq!(counter.ask(Add { key, amount: 1 }).await.unwrap(), count);
                    }
                }
            };
            time(&system, keys, asker).await
        }
    }
}

async fn spawn_and_ask(system: &System) -> Address<Add> {
    let counter = system.spawn("counter", Counter(0));
    assert_eq!(counter.ask(Add { key: 0, amount: 0 }).await.unwrap(), 0);
    counter
}

async fn ask_plain(system: System, actors: u64) -> f64 {
    let mut counters = Vec::new();
    for _ in 0..LIVE {
        counters.push(spawn_and_ask(&system).await);
    }
    time(&system, actors, |key, asks| ask_often(counters[key as usize].clone(), key, asks)).await
}

async fn idle_keyed(system: System) -> f64 {
    let counters = system.actor("counters").keyed().spawn(|_| Counter(0));
    heap::growth(activate(&counters, 0..LIVE)).await as f64 / LIVE as f64
}

async fn idle_plain(system: System) -> f64 {
    let mut counters = Vec::with_capacity(LIVE as usize);
    let spawn_all = async {
        for _ in 0..LIVE {
            counters.push(spawn_and_ask(&system).await);
        }
    };
    heap::growth(spawn_all).await as f64 / LIVE as f64
}

/// The time for each of so many keys, of which a thousand are live, and the heap that is held after the last.
async fn come_and_go(system: System, keys: u64) -> (f64, f64) {
    let counters = system.actor("counters").keyed().max_live(1_000).spawn(|_| Counter(0));
    let start = Instant::now();
    let bytes = heap::growth(activate(&counters, 0..keys)).await;
    (each(start, keys), bytes as f64)
}

async fn spawn_and_drop(system: System) -> f64 {
    let start = Instant::now();
    let all = async {
        for _ in 0..MILLION {
            spawn_and_ask(&system).await;
        }
    };
    // The other side's allocations are counted too.
    heap::growth(all).await;
    each(start, MILLION)
}

struct Connection;

impl Actor for Connection {
    type Protocol = Add;

    async fn stop(&mut self, _: &Exit, _: &mut Context<Self>) {
        sleep(STOP).await;
    }
}

impl Handle<Add> for Connection {
    async fn handle(&mut self, _: Add, _: &mut Context<Self>) -> u64 {
        0
    }
}

async fn stop_children(system: System) -> f64 {
    let tree = system.supervisor("connections").strategy(Strategy::Independent).spawn();
    let all: Vec<_> =
        (0..CHILDREN).map(|_| tree.child("connection").spawn(|| Connection)).collect();
    for connection in &all {
        connection.started().await.unwrap();
    }
    let start = Instant::now();
    tree.drain();
    tree.stopped().await;
    let figure = start.elapsed().as_secs_f64() * 1e3;
    for connection in &all {
        assert!(matches!(connection.stopped().await, Exit::Stopped | Exit::Shutdown));
    }
    figure
}

async fn stop_tasks(_: System) -> f64 {
    let (stop, mut tasks) = (watch::Sender::new(()), JoinSet::new());
    for mut stopped in (0..CHILDREN).map(|_| stop.subscribe()) {
        tasks.spawn(async move {
            stopped.changed().await.unwrap();
            sleep(STOP).await;
        });
    }
    tokio::task::yield_now().await;
    let start = Instant::now();
    stop.send_replace(());
    assert_eq!(tasks.join_all().await.len(), CHILDREN);
    start.elapsed().as_secs_f64() * 1e3
}
