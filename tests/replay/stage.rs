//! Records a program, and replays it.

use frontdesk::log::{Log, Recording};
use frontdesk::replay::{Divergence, Replayed};
use frontdesk::{Replay, System};
use tokio::runtime::{Builder, Runtime};

pub(crate) fn two_workers() -> Runtime {
    Builder::new_multi_thread().worker_threads(2).enable_time().build().unwrap()
}

pub(crate) fn paused() -> Runtime {
    Builder::new_current_thread().enable_time().start_paused(true).build().unwrap()
}

/// The program's output and its log. Every run has the same ids, so that logs can be compared.
pub(crate) fn record<T>(runtime: Runtime, main: impl AsyncFnOnce(&System) -> T) -> (T, String) {
    let recording = Recording::start();
    let system = System::with_incarnation("test", 1);
    let output = runtime.block_on(system.run(main(&system)));
    drop(runtime);
    (output, String::from_utf8(recording.into_text()).unwrap())
}

pub(crate) fn open(log: &str) -> Replay {
    Replay::new(Log::read(log.as_bytes()).unwrap()).unwrap()
}

/// On a paused clock, so that a replay that stalls says so at once.
pub(crate) fn replay<T>(
    log: &str,
    main: impl AsyncFnOnce(&System) -> T,
) -> Result<Replayed<T>, Divergence> {
    paused().block_on(open(log).run(main))
}

/// The events of a log without their times, in an order that does not depend on timing.
pub(crate) fn events(log: &str) -> Vec<&str> {
    let mut events: Vec<_> =
        log.lines().map(|line| line.split(",\"t_us\"").next().unwrap()).collect();
    events.sort_unstable();
    events
}

/// Keeps the log, and panics.
#[track_caller]
pub(crate) fn fail(log: &str, why: impl std::fmt::Display) -> ! {
    let (_, path) = tempfile::NamedTempFile::with_suffix(".jsonl").unwrap().keep().unwrap();
    std::fs::write(&path, log).unwrap();
    panic!("{why}\nthe log is {}", path.display());
}
