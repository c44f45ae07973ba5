//! Workloads after Imam and Sarkar's Savina suite (2014) at its default sizes, and Skynet.
//!
//! All mailboxes are unbounded, as the suite assumes. Each figure is nanoseconds per unit of work.

mod banking;
mod chameneos;
mod counting;
mod dictionary;
mod fork_join;
mod ping_pong;
mod skynet;

use std::io;

use crate::frameworks::{Kameo, Ours, Ractor, Workload, measure};
use crate::harness::{Harness, Round};
use crate::ring::Ring;

pub(crate) fn run(harness: &mut Harness) -> io::Result<()> {
    harness.at_most(5);
    compare(harness, "ping-pong", ping_pong::PingPong(40_000))?;
    compare(harness, "thread-ring", Ring { actors: 100, hops: 100_000 })?;
    compare(harness, "counting", counting::Counting(1_000_000))?;
    compare(harness, "fork-join", fork_join::ForkJoin { actors: 60, each: 10_000 })?;
    compare(harness, "chameneos", chameneos::Chameneos { creatures: 100, meetings: 200_000 })?;
    compare(harness, "banking", banking::Banking { accounts: 1_000, transfers: 50_000 })?;
    let dictionary = dictionary::Dictionary { workers: 20, each: 10_000, write_percent: 10 };
    compare(harness, "dictionary", dictionary)?;

    harness.at_most(1);
    compare_with(harness, "skynet", |round| {
        skynet::Skynet(if round == Round::WarmUp { 1_000 } else { 1_000_000 })
    })
}

fn compare(harness: &mut Harness, name: &str, work: impl Workload) -> io::Result<()> {
    compare_with(harness, name, |_| work)
}

fn compare_with<W: Workload>(
    harness: &mut Harness,
    name: &str,
    work: impl Fn(Round) -> W,
) -> io::Result<()> {
    harness.compare(
        name,
        &|runtime, round| measure::<Ours<false>>(runtime, work(round)),
        &[
            ("kameo", &|runtime, round| measure::<Kameo<false>>(runtime, work(round))),
            ("ractor", &|runtime, round| measure::<Ractor>(runtime, work(round))),
        ],
    )
}
