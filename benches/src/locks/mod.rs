//! The `locks` group: serializers against mutexes, read-write locks, semaphores and pools.

mod contestants;
mod many;
mod pool;
mod scheduler;
mod workload;

use std::io;

use frontdesk::Serializer;
use frontdesk::policies::{Exclusion, Fcfs};

use self::contestants::{Lock, PERMITS};
use self::scheduler::Scheduler;
use self::workload::Workload;
use crate::harness::Harness;

const ALONE: Workload =
    Workload { tasks: 1, requests_each: 200_000, read_percent: 0, has_queued: false };
const CROWDED: Workload = Workload { tasks: 64, requests_each: 400, ..ALONE };
const QUEUED: Workload = Workload { tasks: 10_000, requests_each: 10, ..ALONE };

pub(crate) fn run(harness: &mut Harness) -> io::Result<()> {
    let mutex = compare::<
        Serializer<u64, Exclusion>,
        tokio::sync::Mutex<u64>,
        async_lock::Mutex<u64>,
        Scheduler<1>,
    >;
    let rwlock = compare::<
        Serializer<u64, Fcfs>,
        tokio::sync::RwLock<u64>,
        async_lock::RwLock<u64>,
        Scheduler<1>,
    >;
    let semaphore = compare::<
        Serializer<(), Exclusion>,
        tokio::sync::Semaphore,
        async_lock::Semaphore,
        Scheduler<PERMITS>,
    >;

    harness.at_most(11);
    for (name, workload) in
        [("uncontended", ALONE), ("64-tasks", CROWDED), ("10000-waiters", QUEUED)]
    {
        mutex(harness, &format!("mutex/{name}"), workload)?;
        harness.compare(
            &format!("mutex/{name}"),
            &|runtime, round| workload.run::<Serializer<u64, Exclusion>>(runtime, round),
            &[("xutex", &|runtime, round| workload.run::<xutex::AsyncMutex<u64>>(runtime, round))],
        )?;
        rwlock(harness, &format!("rwlock/{name}"), workload)?;
        semaphore(harness, &format!("semaphore/{name}"), workload)?;
    }
    mutex(harness, "mutex/uncontended-again", Workload { has_queued: true, ..ALONE })?;
    rwlock(harness, "rwlock/uncontended-reads", Workload { read_percent: 100, ..ALONE })?;
    rwlock(harness, "rwlock/64-tasks-90%-reads", Workload { read_percent: 90, ..CROWDED })?;
    pool::compare(harness)?;
    many::compare::<Serializer<u64, Fcfs>, tokio::sync::RwLock<u64>>(harness)
}

fn compare<Ours: Lock, Tokio: Lock, AsyncLock: Lock, Actor: Lock>(
    harness: &mut Harness,
    name: &str,
    workload: Workload,
) -> io::Result<()> {
    harness.compare(
        name,
        &|runtime, round| workload.run::<Ours>(runtime, round),
        &[
            ("tokio", &|runtime, round| workload.run::<Tokio>(runtime, round)),
            ("async-lock", &|runtime, round| workload.run::<AsyncLock>(runtime, round)),
            ("actor", &|runtime, round| workload.run::<Actor>(runtime, round)),
        ],
    )
}
