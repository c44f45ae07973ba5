//! Tasks that take a lock over and over.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use futures_util::FutureExt;
use tokio::runtime::Runtime;
use tokio::task::yield_now;

use super::contestants::Lock;
use crate::harness::Round;

/// Where there are several tasks, each yields once while inside, so that all the others queue.
#[derive(Clone, Copy)]
pub(super) struct Workload {
    pub(super) tasks: u64,
    pub(super) requests_each: u64,
    pub(super) read_percent: u8,
    /// Before the clock starts, one request waits for another.
    pub(super) has_queued: bool,
}

/// Who is inside, for checking exclusion.
#[derive(Default)]
struct Occupancy {
    readers: AtomicUsize,
    writers: AtomicUsize,
}

impl Workload {
    pub(super) fn run<L: Lock>(self, runtime: &Runtime, round: Round) -> f64 {
        runtime.block_on(async {
            let lock = Arc::new(L::new());
            let occupancy = (round == Round::WarmUp).then(Arc::default);
            if self.has_queued {
                let guard = lock.write().await;
                let mut waiter = pin!(lock.write());
                assert!(waiter.as_mut().now_or_never().is_none());
                drop(guard);
                waiter.await;
            }

            let start = Instant::now();
            let client = |seed| tokio::spawn(self.client(lock.clone(), occupancy.clone(), seed));
            let mut writes = 0;
            for client in (0..self.tasks).map(client).collect::<Vec<_>>() {
                writes += client.await.unwrap();
            }
            let elapsed = start.elapsed();

            let seen = Arc::into_inner(lock).expect("every client has ended").writes();
            assert!(seen.is_none_or(|seen| seen == writes), "{seen:?} of {writes} writes seen");
            elapsed.as_nanos() as f64 / (self.tasks * self.requests_each) as f64
        })
    }

    /// Returns how many of its requests were writes.
    async fn client<L: Lock>(
        self,
        lock: Arc<L>,
        occupancy: Option<Arc<Occupancy>>,
        seed: u64,
    ) -> u64 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut writes = 0;
        for _ in 0..self.requests_each {
            if self.read_percent > 0 && random.u8(..100) < self.read_percent {
                let _guard = lock.read().await;
                if let Some(Occupancy { readers, writers }) = occupancy.as_deref() {
                    watch(readers, usize::MAX, writers).await;
                } else if self.tasks > 1 {
                    yield_now().await;
                }
            } else {
                let mut guard = lock.write().await;
                L::count(&mut guard);
                writes += 1;
                if let Some(Occupancy { readers, writers }) = occupancy.as_deref() {
                    watch(writers, L::WRITERS, readers).await;
                } else if self.tasks > 1 {
                    yield_now().await;
                }
            }
        }
        writes
    }
}

/// Stays inside for a yield, and checks who else is.
async fn watch(alike: &AtomicUsize, limit: usize, excluded: &AtomicUsize) {
    assert!(alike.fetch_add(1, SeqCst) < limit, "too many are inside");
    yield_now().await;
    assert_eq!(excluded.load(SeqCst), 0, "a write is inside beside a read");
    alike.fetch_sub(1, SeqCst);
}
