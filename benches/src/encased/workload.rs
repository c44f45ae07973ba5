//! The clients, and the resources that both sides put behind their rules. Every use yields once.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use tokio::runtime::Runtime;
use tokio::sync::Notify;
use tokio::task::yield_now;

use super::LIMIT;
use crate::frameworks::each;
use crate::harness::Round;

pub(super) const REQUESTS: u64 = 25_600;
const REFUSALS: u64 = 100_000;

/// Each request is a random number below this: its track, and a write if it ends in 0.
const TRACKS: u32 = 1_000;

pub(super) fn is_write(request: u32) -> bool {
    request.is_multiple_of(10)
}

/// A resource behind a rule, as a client holds it.
pub(super) trait Service: Clone + Send + Sync + 'static {
    /// Called within a runtime.
    fn start(room: Room) -> Self;

    /// `None` is a refusal.
    fn call(&self, request: u32) -> impl Future<Output = Option<u64>> + Send;

    /// Panics unless the replies are right.
    fn check(tally: Tally) {
        assert_eq!(tally.replies, tally.requests);
    }
}

/// What the clients have been served.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    writes: u64,
    /// The sum of the requests.
    requests: u64,
    /// The sum of the replies.
    replies: u64,
}

/// A count that is read and written. Nothing but a write adds to the sum of the replies.
#[derive(Default)]
pub(super) struct Count(u64);

impl Count {
    pub(super) async fn read(&self) -> u64 {
        let before = self.0;
        yield_now().await;
        self.0 - before
    }

    pub(super) async fn write(&mut self) -> u64 {
        yield_now().await;
        self.0 += 1;
        self.0
    }

    pub(super) fn check(Tally { writes, replies, .. }: Tally) {
        assert_eq!(replies, writes * (writes + 1) / 2);
    }
}

/// A disk's head.
#[derive(Default)]
pub(super) struct Head(pub(super) u32);

impl Head {
    /// Gives how far it has moved.
    pub(super) async fn seek(&mut self, track: u32) -> u64 {
        yield_now().await;
        std::mem::replace(&mut self.0, track).abs_diff(track).into()
    }

    /// In order of arrival, a seek would cross a third of the tracks.
    pub(super) fn check(Tally { replies, .. }: Tally) {
        assert!((1..REQUESTS * u64::from(TRACKS) / 6).contains(&replies), "travel {replies}");
    }
}

/// A resource that answers with the request.
#[derive(Clone)]
pub(super) enum Room {
    Open,
    /// It counts who is inside.
    Watched(Arc<AtomicUsize>),
    /// Whoever comes in stays until this is notified.
    Held(Arc<(AtomicUsize, Notify)>),
}

impl Room {
    pub(super) async fn visit(&self, request: u32, limit: usize) -> u64 {
        match self {
            Room::Open => yield_now().await,
            Room::Watched(inside) => {
                assert!(inside.fetch_add(1, SeqCst) < limit, "too many are inside");
                yield_now().await;
                inside.fetch_sub(1, SeqCst);
            }
            Room::Held(held) => {
                let released = Box::pin(held.1.notified());
                held.0.fetch_add(1, SeqCst);
                released.await;
            }
        }
        request.into()
    }
}

/// The nanoseconds for each request that is served. A client that is refused yields, and tries again.
pub(super) fn serve<S: Service>(runtime: &Runtime, round: Round, clients: u64) -> f64 {
    let room = if round == Round::WarmUp { Room::Watched(Arc::default()) } else { Room::Open };
    runtime.block_on(async {
        let (service, start) = (S::start(room), Instant::now());
        let client = |seed| tokio::spawn(client(service.clone(), seed, REQUESTS / clients));
        let mut all = Tally::default();
        for client in (0..clients).map(client).collect::<Vec<_>>() {
            let Tally { writes, requests, replies } = client.await.unwrap();
            all.writes += writes;
            all.requests += requests;
            all.replies += replies;
        }
        let figure = each(start, REQUESTS);
        S::check(all);
        figure
    })
}

async fn client(service: impl Service, seed: u64, requests: u64) -> Tally {
    let (mut random, mut tally) = (fastrand::Rng::with_seed(seed), Tally::default());
    for _ in 0..requests {
        let request = random.u32(..TRACKS);
        tally.writes += u64::from(is_write(request));
        tally.requests += u64::from(request);
        tally.replies += loop {
            match service.call(request).await {
                Some(reply) => break reply,
                None => yield_now().await,
            }
        };
    }
    tally
}

/// The nanoseconds for each refusal, while the resource is full.
pub(super) fn refuse<S: Service>(runtime: &Runtime) -> f64 {
    runtime.block_on(async {
        let held = Arc::new((AtomicUsize::new(0), Notify::new()));
        let service = S::start(Room::Held(held.clone()));
        let holder = |_| {
            let service = service.clone();
            tokio::spawn(async move { service.call(1).await })
        };
        let holders: Vec<_> = (0..LIMIT).map(holder).collect();
        while held.0.load(SeqCst) < LIMIT {
            yield_now().await;
        }
        let flood = tokio::spawn(async move {
            let start = Instant::now();
            for _ in 0..REFUSALS {
                assert_eq!(service.call(1).await, None);
            }
            each(start, REFUSALS)
        });
        let figure = flood.await.unwrap();
        held.1.notify_waiters();
        for holder in holders {
            assert_eq!(holder.await.unwrap(), Some(1));
        }
        figure
    })
}
