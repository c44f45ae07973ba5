//! The basic costs of an actor, against a task written by hand and four actor crates.

use std::io;
use std::time::Instant;

use tracing::level_filters::LevelFilter;
use tracing::{Instrument, Span, info_span};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{fmt, registry};

use crate::frameworks::{
    Actix, Crossfire, Framework, Kameo, Ours, Ractor, Role, Tokio, TokioUnbounded, Workload, Xtra,
    each, measure,
};
use crate::harness::Harness;
use crate::ring::Ring;
use crate::{heap, keyed};

pub(crate) fn run(harness: &mut Harness) -> io::Result<()> {
    compare(harness, "tell", Tell(50_000))?;
    compare(harness, "ask", Ask { askers: 1, each: 20_000 })?;
    compare(harness, "64-askers", Ask { askers: 64, each: 400 })?;
    compare(harness, "ring-of-1000", Ring { actors: 1_000, hops: 30_000 })?;
    compare(harness, "spawn-and-ask", Spawn(3_000))?;
    harness.at_most(11);
    compare_channels(harness, "burst", Burst { senders: 1, each: 1_000_000 })?;
    compare_channels(harness, "burst-from-8", Burst { senders: 8, each: 125_000 })?;
    harness.at_most(3);
    compare(harness, "idle-bytes", Idle(10_000))?;
    harness.with_timers(keyed::run)?;

    // This comes last, since a service installs its subscriber for good.
    registry().with(LevelFilter::INFO).with(fmt::layer()).init();
    let work = InSpan { asks: 20_000, sends_span: false };
    let with_span = InSpan { sends_span: true, ..work };
    harness.at_most(21);
    harness.compare(
        "ask-in-a-span",
        &|runtime, _| measure::<Ours<true>>(runtime, work),
        &[
            ("tokio", &|runtime, _| measure::<Tokio>(runtime, work)),
            ("tokio-with-span", &|runtime, _| measure::<Tokio>(runtime, with_span)),
        ],
    )
}

fn compare_channels(harness: &mut Harness, name: &str, work: impl Workload) -> io::Result<()> {
    harness.compare(
        name,
        &|runtime, _| measure::<Ours<false>>(runtime, work),
        &[
            ("tokio-unbounded", &|runtime, _| measure::<TokioUnbounded>(runtime, work)),
            ("crossfire", &|runtime, _| measure::<Crossfire>(runtime, work)),
        ],
    )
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
    compare_channels(harness, name, work)?;
    harness.compare(
        name,
        &|runtime, _| measure::<Ours<false>>(runtime, work),
        &[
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

/// A message of 24 bytes.
enum Entry {
    Move { from: u64, to: u64 },
    Total,
}

struct Ledger(u64);

impl Role for Ledger {
    type Message = Entry;

    async fn handle(&mut self, entry: Entry) -> u64 {
        if let Entry::Move { from, to } = entry {
            self.0 += to - from;
        }
        self.0
    }
}

/// Tasks that each tell one actor as fast as they can, until the last message has been handled.
#[derive(Clone, Copy)]
struct Burst {
    senders: u64,
    each: u64,
}

impl Workload for Burst {
    async fn run<F: Framework>(self, framework: F) -> f64 {
        let (ledger, start) = (framework.spawn(Ledger(0)).await, Instant::now());
        let sender = |_| {
            let ledger = ledger.clone();
            framework.task(async move {
                for from in 0..self.each {
                    F::tell::<Ledger>(&ledger, Entry::Move { from, to: from + 1 }).await;
                }
            })
        };
        for sender in (0..self.senders).map(sender).collect::<Vec<_>>() {
            sender.await;
        }
        assert_eq!(F::ask::<Ledger>(&ledger, Entry::Total).await, self.senders * self.each);
        let figure = each(start, self.senders * self.each);
        F::release::<Ledger>(ledger);
        figure
    }
}

/// A counter whose handler runs in the span that comes with its message.
struct Instrumented(Counter);

impl Role for Instrumented {
    type Message = (u64, Span);

    async fn handle(&mut self, (amount, span): (u64, Span)) -> u64 {
        self.0.handle(amount).instrument(span).await
    }
}

/// Asks by a task that is in a span.
#[derive(Clone, Copy)]
struct InSpan {
    asks: u64,
    /// It passes its span on by hand, as frontdesk does unasked.
    sends_span: bool,
}

impl InSpan {
    async fn ask<F: Framework, R: Role>(
        self,
        framework: F,
        role: R,
        one: fn() -> R::Message,
    ) -> f64 {
        let (counter, start) = (framework.spawn(role).await, Instant::now());
        let asks = async {
            for count in 1..=self.asks {
                assert_eq!(F::ask::<R>(&counter, one()).await, count);
            }
        };
        asks.instrument(info_span!("request")).await;
        let figure = each(start, self.asks);
        F::release::<R>(counter);
        figure
    }
}

impl Workload for InSpan {
    async fn run<F: Framework>(self, framework: F) -> f64 {
        match self.sends_span {
            true => self.ask(framework, Instrumented(Counter(0)), || (1, Span::current())).await,
            false => self.ask(framework, Counter(0), || 1).await,
        }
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
