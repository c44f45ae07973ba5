//! Times an algorithm's entries on threads and a serializer's on tokio's tasks, by turns.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use frontdesk::Serializer;
use frontdesk::policies::Exclusion;
use frontdesk_classics::{Algorithm, protect};
use tokio::runtime::Builder;

const ROUNDS: usize = 5;

/// The median time from one entry to the next, and that over the serializer's.
#[derive(Clone, Copy)]
pub(crate) struct Cost {
    pub(crate) nanos: f64,
    pub(crate) ratio: f64,
}

/// With one of its `processes` at work, and with all.
pub(crate) fn of(
    algorithm: impl Algorithm + Clone,
    processes: usize,
    round: Duration,
) -> [Cost; 2] {
    [1, processes].map(|busy| {
        let rounds = [(); ROUNDS]
            .map(|()| [on_threads(algorithm.clone(), busy, round), on_tasks(busy, round)]);
        let [ours, theirs] = [0, 1].map(|side| {
            let mut times = rounds.map(|round| round[side]);
            times.sort_by(f64::total_cmp);
            times[ROUNDS / 2]
        });
        Cost { nanos: ours, ratio: ours / theirs }
    })
}

/// Lets the workers run for `length`, and gives their entries and the nanoseconds for each.
fn time(length: Duration, is_over: &AtomicBool, join: impl FnOnce() -> u64) -> (u64, f64) {
    let began = Instant::now();
    thread::sleep(length);
    is_over.store(true, Ordering::Relaxed);
    let entries = join();
    (entries, began.elapsed().as_nanos() as f64 / entries as f64)
}

fn on_threads(algorithm: impl Algorithm, busy: usize, length: Duration) -> f64 {
    let mut processes = protect("count", algorithm, 0);
    let (start, is_over) = (&Barrier::new(busy + 1), &AtomicBool::new(false));
    let (entries, nanos) = thread::scope(|scope| {
        let threads = processes[..busy].iter_mut().map(|process| {
            scope.spawn(move || {
                start.wait();
                let mut entries = 0;
                while entries == 0 || !is_over.load(Ordering::Relaxed) {
                    *process.lock() += 1;
                    entries += 1;
                }
                entries
            })
        });
        let threads: Vec<_> = threads.collect();
        start.wait();
        time(length, is_over, || {
            threads.into_iter().map(|thread| thread.join().expect("it does not panic")).sum()
        })
    });
    assert_eq!(*processes[0].lock(), entries, "an update was lost");
    nanos
}

fn on_tasks(busy: usize, length: Duration) -> f64 {
    let runtime = Builder::new_multi_thread().build().expect("threads can be started");
    let shared = Arc::new((Serializer::new("count", Exclusion::new(), 0), AtomicBool::new(false)));
    let tasks = vec![shared.clone(); busy].into_iter().map(|shared| {
        runtime.spawn(async move {
            let ((count, is_over), mut entries) = (&*shared, 0);
            while entries == 0 || !is_over.load(Ordering::Relaxed) {
                *count.write().await.expect("it is open") += 1;
                entries += 1;
            }
            entries
        })
    });
    let (tasks, (count, is_over)): (Vec<_>, _) = (tasks.collect(), &*shared);
    let join =
        || tasks.into_iter().map(|task| runtime.block_on(task).expect("it does not panic")).sum();
    let (entries, nanos) = time(length, is_over, join);
    assert_eq!(count.try_write().as_deref().ok(), Some(&entries), "an update was lost");
    nanos
}
