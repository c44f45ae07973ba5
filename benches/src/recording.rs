//! What an event costs against tracing-subscriber's JSON formatter, and what recording in either
//! format costs a request. Each time runs until the last byte has been written to a file.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use frontdesk::policies::Exclusion;
use frontdesk::{Actor, Context, Handle, Message, Recorder, Serializer, System, event};
use tokio::runtime::Runtime;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{fmt, registry};

use crate::encased;
use crate::frameworks::each;
use crate::harness::Harness;

/// About how many events each round makes.
const EVENTS: u64 = 200_000;

#[derive(Clone, Copy)]
enum Work {
    Request,
    Ask,
    OwnEvent,
}

#[derive(Clone, Copy, PartialEq)]
enum Sink {
    Nothing,
    Recorder,
    /// With a buffer, which is the fastest way to use it that loses nothing.
    Formatter,
}

pub(crate) fn run(harness: &mut Harness) -> io::Result<()> {
    let folder = tempfile::tempdir()?;
    let path = &folder.path().join("log.jsonl");
    harness.at_most(11);
    let events =
        [("event/request", Work::Request), ("event/ask", Work::Ask), ("event/own", Work::OwnEvent)];
    for (name, work) in events {
        // What the work takes without events is no part of their cost, on either side.
        let each = |runtime: &Runtime, sink| {
            let [with, without] =
                [sink, Sink::Nothing].map(|sink| measure(runtime, work, sink, path));
            (with - without) / work.events() as f64
        };
        let peer = |runtime: &Runtime, _| each(runtime, Sink::Formatter);
        harness.compare(
            name,
            &|runtime, _| each(runtime, Sink::Recorder),
            &[("fmt-json", &peer)],
        )?;
    }
    for (name, work) in [("recorded/request", Work::Request), ("recorded/ask", Work::Ask)] {
        harness.compare(
            name,
            &|runtime, _| measure(runtime, work, Sink::Recorder, path),
            &[("unrecorded", &|runtime, _| measure(runtime, work, Sink::Nothing, path))],
        )?;
    }
    let compact: [(_, Job<'_>); 3] = [
        ("compact/request", &|runtime| Work::Request.run(runtime, 1_000_000)),
        ("compact/ask", &|runtime| Work::Ask.run(runtime, 300_000)),
        ("compact/encased", &|runtime| {
            let requests = encased::main_job(runtime);
            (requests, 17 * requests)
        }),
    ];
    for (name, job) in compact {
        let unrecorded = |runtime: &Runtime, _| {
            let start = Instant::now();
            each(start, job(runtime).0)
        };
        let ours = |runtime: &Runtime, _| measure_compact(runtime, job, path);
        harness.compare(name, &ours, &[("unrecorded", &unrecorded)])?;
    }
    Ok(())
}

/// Does some work, and gives how many operations and events that was.
type Job<'a> = &'a dyn Fn(&Runtime) -> (u64, u64);

/// The nanoseconds for each operation, in format 2 with nothing dropped.
fn measure_compact(runtime: &Runtime, job: Job<'_>, path: &Path) -> f64 {
    let start = Instant::now();
    let recorder = Recorder::builder().compact().create(path).unwrap();
    let subscriber = registry().with(recorder.layer());
    let (operations, events) = tracing::subscriber::with_default(subscriber, || job(runtime));
    let written = recorder.finish().unwrap().written;
    let nanos = each(start, operations);
    assert!((events..events + 20).contains(&written), "{written} events, not {events}");
    fs::remove_file(path).unwrap();
    nanos
}

/// The nanoseconds for each operation.
fn measure(runtime: &Runtime, work: Work, sink: Sink, path: &Path) -> f64 {
    let times = EVENTS / work.events();
    let perform = || _ = work.run(runtime, times);
    let start = Instant::now();
    match sink {
        Sink::Nothing => perform(),
        Sink::Recorder => {
            let recorder = Recorder::create(path).unwrap();
            tracing::subscriber::with_default(registry().with(recorder.layer()), perform);
            recorder.finish().unwrap();
        }
        Sink::Formatter => {
            let file = Shared::new(File::create(path).unwrap());
            let layer = fmt::layer().json().with_writer(file.clone());
            tracing::subscriber::with_default(registry().with(layer), perform);
            file.flush();
        }
    }
    let nanos = each(start, times);
    if sink != Sink::Nothing {
        let lines = fs::read(path).unwrap().iter().filter(|&&byte| byte == b'\n').count() as u64;
        // The others are those of starting and stopping.
        assert!((EVENTS..EVENTS + 20).contains(&lines), "{lines} lines");
        fs::remove_file(path).unwrap();
    }
    nanos
}

#[derive(Clone)]
struct Shared(Arc<Mutex<BufWriter<File>>>);

impl Shared {
    fn new(file: File) -> Shared {
        Shared(Mutex::new(BufWriter::with_capacity(256 << 10, file)).into())
    }

    fn flush(&self) {
        io::Write::flush(&mut *self.0.lock().unwrap()).unwrap();
    }
}

impl<'a> fmt::MakeWriter<'a> for Shared {
    type Writer = fmt::writer::MutexGuardWriter<'a, BufWriter<File>>;

    fn make_writer(&'a self) -> Self::Writer {
        self.0.make_writer()
    }
}

struct Add(u64);

impl Message for Add {
    type Reply = u64;
}

struct Total(u64);

impl Actor for Total {
    type Protocol = Add;
}

impl Handle<Add> for Total {
    async fn handle(&mut self, Add(amount): Add, _: &mut Context<Self>) -> u64 {
        self.0 += amount;
        self.0
    }
}

impl Work {
    /// For each operation.
    fn events(self) -> u64 {
        match self {
            Work::Request => 10,
            Work::Ask => 5,
            Work::OwnEvent => 1,
        }
    }

    /// Does it so many `times` in a system of its own.
    fn run(self, runtime: &Runtime, times: u64) -> (u64, u64) {
        let system = System::new("bench");
        let main = async { system.spawn_task(self.perform(system.clone(), times)).await };
        runtime.block_on(system.run(main)).unwrap();
        (times, times * self.events())
    }

    async fn perform(self, system: System, times: u64) {
        match self {
            Work::Request => {
                let total = Serializer::new("total", Exclusion::new(), 0);
                for _ in 0..times {
                    *total.write().await.unwrap() += 1;
                }
                assert_eq!(total.into_inner(), times);
            }
            Work::Ask => {
                let total = system.spawn("total", Total(0));
                for count in 1..=times {
                    assert_eq!(total.ask(Add(1)).await.unwrap(), count);
                }
                total.stop();
                total.stopped().await;
            }
            Work::OwnEvent => {
                (0..times).for_each(|order| event!("charged", order, currency = "EUR"))
            }
        }
    }
}
