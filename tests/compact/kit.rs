//! Programs to record, and ways to get at what they leave.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;
use frontdesk::guard::Guard;
use frontdesk::log::{Event, Log, Reader, Source, Spec};
use frontdesk::policy::Policy;
use frontdesk::{Access, Recorder, RecorderBuilder, Serializer, System, join_all};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};
use tracing::Dispatch;
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry;

use crate::support::subject::ms;
use crate::town::town;

pub(crate) const AMPLE: u64 = 1 << 30;

pub(crate) fn paused() -> Runtime {
    Builder::new_current_thread().enable_time().start_paused(true).build().unwrap()
}

pub(crate) fn two_workers() -> Runtime {
    Builder::new_multi_thread().worker_threads(2).enable_time().build().unwrap()
}

pub(crate) fn subscriber(recorder: &Recorder) -> Dispatch {
    registry().with(recorder.layer()).into()
}

/// Runs `main` as a root scope, and ends the runtime.
pub(crate) fn run<T>(
    subscriber: &Dispatch,
    runtime: Runtime,
    main: impl AsyncFnOnce(&System) -> T,
) -> T {
    runtime.block_on(async {
        let system =
            tracing::dispatcher::with_default(subscriber, || System::with_incarnation("test", 1));
        system.run(main(&system)).await
    })
}

/// One whose segments have a few dozen events.
pub(crate) fn in_small_segments() -> RecorderBuilder {
    Recorder::builder().lossless().segment(600).keep_saved(0)
}

/// A flight recorder's folder that has lost nothing.
pub(crate) struct Flight(pub(crate) TempDir);

impl Flight {
    pub(crate) fn of(
        builder: RecorderBuilder,
        runtime: Runtime,
        main: impl AsyncFnOnce(&System),
    ) -> Flight {
        let folder = tempfile::tempdir().unwrap();
        let recorder = builder.flight(&folder, AMPLE).unwrap();
        run(&subscriber(&recorder), runtime, main);
        assert_eq!(recorder.finish().unwrap().dropped, 0);
        Flight(folder)
    }

    pub(crate) fn segments(&self) -> Vec<Vec<u8>> {
        segments_in(self.0.path()).iter().map(|path| fs::read(path).unwrap()).collect()
    }
}

pub(crate) fn segments_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|it| it == "fdlog")).collect();
    paths.sort();
    paths
}

/// Segments that are joined end to end read like their folder.
pub(crate) fn read(segments: &[Vec<u8>]) -> Log {
    Log::read(&segments.concat()[..]).unwrap()
}

pub(crate) fn export(reader: &Reader, bytes: &[u8]) -> String {
    let mut text = Vec::new();
    reader.export(Source::bytes("log", bytes), &mut text).unwrap();
    String::from_utf8(text).unwrap()
}

/// The events that happen within a log.
pub(crate) fn real(log: &Log) -> impl DoubleEndedIterator<Item = Event<'_>> + Clone {
    log.events().filter(|event| !event.is_restated())
}

/// What tells an event from the others of its run.
pub(crate) fn identity(event: Event<'_>) -> String {
    format!("{} {:?}", event.name(), event.fields().collect::<Vec<_>>())
}

#[track_caller]
pub(crate) fn assert_sound(log: &Log) {
    assert_eq!(log.losses(), []);
    let verdict = log.check(&Spec::AXIOMS).unwrap();
    assert!(verdict.holds(), "{verdict}");
}

/// Actors, nested serializers and channels, with cancellations, panics and restarts.
pub(crate) async fn busy_town(system: &System, seed: u64) {
    town(system, (seed, 8), &Arc::default(), |step| step < 25).await.unwrap();
}

/// Reads and writes of a value at random times. Some give up, some downgrade, and some stay for long.
pub(crate) async fn contest<P>(system: &System, policy: P, seed: u64)
where
    P: Policy<Request: From<Access>, Grant = ()>,
{
    let (table, mut rng) = (&Serializer::new("table", policy, 0), Rng::with_seed(seed));
    join_all((0..80).map(|number| {
        let [start, hold, patience] = [900, 30, 400].map(|most| ms(rng.u64(1..most)));
        let (writes, downgrades) = (rng.u8(..3) == 0, rng.u8(..4) == 0);
        async move {
            system.sleep(start).await;
            if !writes {
                let read = table.read().label(format!("r{number}")).timeout(patience).await;
                system.sleep(hold).await;
                return drop(read);
            }
            let write = table.write().label(format!("w{number}")).timeout(patience).await;
            system.sleep(hold).await;
            if let (Ok(write), true) = (write, downgrades) {
                let _read = Guard::downgrade(write);
                system.sleep(hold).await;
            }
        }
    }))
    .await;
}

/// Has this many requests for a guard, which are ten events each. Every other has a label that does not
/// compress, so that they take room.
pub(crate) async fn chatter(requests: usize) {
    let lock = Serializer::new("chatter", frontdesk::policies::Fcfs::new(), ());
    let mut rng = Rng::with_seed(1);
    for number in 0..requests {
        match number % 2 {
            0 => drop(lock.write().await),
            _ => drop(lock.write().label(format!("#{:x}", rng.u64(..))).await),
        }
    }
}

/// Whether a label is not one of [`chatter`]'s, any of which may be inside as a segment begins.
pub(crate) fn is_chosen(label: &&str) -> bool {
    !label.starts_with('#')
}
