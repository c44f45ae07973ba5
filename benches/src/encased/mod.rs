//! The `encased` group: an actor in a serializer, against the tokio code that gives the same guarantees.

mod by_hand;
mod ours;
mod workload;

use std::io;

use tokio::runtime::Runtime;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, fmt, registry};

use self::workload::{Service, refuse, serve};
use crate::harness::{Harness, Round};

const CLIENTS: u64 = 64;
const LIMIT: usize = 8;

pub(crate) fn run(harness: &mut Harness) -> io::Result<()> {
    compare::<ours::Table<false>, by_hand::Table>(harness, "readers-writers", "tokio", CLIENTS)?;
    compare::<ours::Alone, by_hand::Limited<1>>(harness, "mutual-exclusion", "tokio", CLIENTS)?;
    compare::<ours::Limited, by_hand::Limited<LIMIT>>(harness, "limit-of-8", "tokio", CLIENTS)?;
    compare::<ours::Disk, by_hand::Disk>(harness, "disk-head", "tokio", CLIENTS)?;
    compare::<ours::Database<true>, ours::Database<false>>(
        harness,
        "nested",
        "one-encasing",
        CLIENTS,
    )?;

    let flood = 10 * LIMIT as u64;
    compare::<ours::Shedding, by_hand::Shedding>(harness, "shedding/goodput", "tokio", flood)?;
    harness.compare(
        "shedding/refusal",
        &|runtime, _| refuse::<ours::Shedding>(runtime),
        &[("tokio", &|runtime, _| refuse::<by_hand::Shedding>(runtime))],
    )?;

    // This comes last, since a service installs its subscriber for good.
    registry().with(EnvFilter::new("info,app=debug")).with(fmt::layer()).init();
    compare::<ours::Table<true>, ours::Table<false>>(
        harness,
        "beside-a-subscriber",
        "no-subscriber",
        CLIENTS,
    )
}

/// Serves readers and writers under this thread's subscriber, and gives how many requests that was.
pub(crate) fn main_job(runtime: &Runtime) -> u64 {
    serve::<ours::Table<true>>(runtime, Round::Timed, CLIENTS);
    workload::REQUESTS
}

fn compare<Ours: Service, Theirs: Service>(
    harness: &mut Harness,
    name: &str,
    peer: &str,
    clients: u64,
) -> io::Result<()> {
    harness.compare(
        name,
        &|runtime, round| serve::<Ours>(runtime, round, clients),
        &[(peer, &|runtime, round| serve::<Theirs>(runtime, round, clients))],
    )
}
