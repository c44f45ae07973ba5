//! The basic costs of an actor, against a task written by hand and four actor crates.

use std::io;
use std::time::Instant;

use crate::frameworks::{
    Actix, Framework, Kameo, Ours, Ractor, Role, Tokio, TokioUnbounded, Workload, Xtra, each,
    measure,
};
use crate::harness::Harness;
use crate::heap;
use crate::ring::Ring;

pub(crate) fn run(harness: &mut Harness) -> io::Result<()> {
    compare(harness, "tell", Tell(50_000))?;
    compare(harness, "ask", Ask { askers: 1, each: 20_000 })?;
    compare(harness, "64-askers", Ask { askers: 64, each: 400 })?;
    compare(harness, "ring-of-1000", Ring { actors: 1_000, hops: 30_000 })?;
    compare(harness, "spawn-and-ask", Spawn(3_000))?;
    harness.at_most(3);
    compare(harness, "idle-bytes", Idle(10_000))
}

/// Our mailbox is bounded where the peer's is.
fn compare(harness: &mut Harness, name: &str, work: impl Workload) -> io::Result<()> {
    harness.compare(
        name,
        &|runtime, _| measure::<Ours<true>>(runtime, work),
        &[
            ("tokio", &|runtime, _| measure::<Tokio>(runtime, work)),
            ("kameo", &|runtime, _| measure::<Kameo<true>>(runtime, work)),
            ("xtra", &|runtime, _| measure::<Xtra>(runtime, work)),
        ],
    )?;
    harness.compare(
        name,
        &|runtime, _| measure::<Ours<false>>(runtime, work),
        &[
            ("tokio-unbounded", &|runtime, _| measure::<TokioUnbounded>(runtime, work)),
            ("actix", &|runtime, _| measure::<Actix>(runtime, work)),
            ("ractor", &|runtime, _| measure::<Ractor>(runtime, work)),
        ],
    )
}

/// Adds each message to its total, and answers with that.
pub(crate) struct Counter(pub(crate) u64);

impl Role for Counter {
    type Message = u64;

    async fn handle(&mut self, amount: u64) -> u64 {
        self.0 += amount;
        self.0
    }
}

/// This many tells, until the last has been handled.
#[derive(Clone, Copy)]
struct Tell(u64);

impl Workload for Tell {
    async fn run<F: Framework>(self, framework: F) -> f64 {
        let (counter, start) = (framework.spawn(Counter(0)).await, Instant::now());
        for _ in 0..self.0 {
            F::tell::<Counter>(&counter, 1).await;
        }
        // In xtra an ask can overtake the sender's own tells.
        while F::ask::<Counter>(&counter, 0).await < self.0 {}
        let figure = each(start, self.0);
        assert_eq!(F::ask::<Counter>(&counter, 0).await, self.0);
        F::release::<Counter>(counter);
        figure
    }
}

/// Tasks that each ask one actor, over and over.
#[derive(Clone, Copy)]
struct Ask {
    askers: u64,
    each: u64,
}

impl Workload for Ask {
    async fn run<F: Framework>(self, framework: F) -> f64 {
        let (counter, start) = (framework.spawn(Counter(0)).await, Instant::now());
        let asker = |_| {
            let counter = counter.clone();
            framework.task(async move {
                let mut sum = 0;
                for _ in 0..self.each {
                    sum += F::ask::<Counter>(&counter, 1).await;
                }
                sum
            })
        };
        let (mut sum, asks) = (0, self.askers * self.each);
        for asker in (0..self.askers).map(asker).collect::<Vec<_>>() {
            sum += asker.await;
        }
        let figure = each(start, asks);
        assert_eq!(sum, asks * (asks + 1) / 2);
        F::release::<Counter>(counter);
        figure
    }
}

/// Spawns this many actors, and asks each once before it spawns the next.
async fn spawn_and_ask<F: Framework>(framework: &F, count: u64, all: &mut Vec<F::Ref<Counter>>) {
    for number in 0..count {
        let counter = framework.spawn(Counter(number)).await;
        assert_eq!(F::ask::<Counter>(&counter, 1).await, number + 1);
        all.push(counter);
    }
}

#[derive(Clone, Copy)]
struct Spawn(u64);

impl Workload for Spawn {
    async fn run<F: Framework>(self, framework: F) -> f64 {
        let (mut all, start) = (Vec::with_capacity(self.0 as usize), Instant::now());
        spawn_and_ask(&framework, self.0, &mut all).await;
        let figure = each(start, self.0);
        all.into_iter().for_each(F::release::<Counter>);
        figure
    }
}

/// The heap that each of this many actors holds once it has answered a message.
#[derive(Clone, Copy)]
struct Idle(u64);

impl Workload for Idle {
    async fn run<F: Framework>(self, framework: F) -> f64 {
        let mut all = Vec::with_capacity(self.0 as usize);
        let bytes = heap::growth(spawn_and_ask(&framework, self.0, &mut all)).await;
        all.into_iter().for_each(F::release::<Counter>);
        bytes as f64 / self.0 as f64
    }
}
