//! Tasks borrow a counter from a pool of eight, which checks it each time, and add one to it.

use std::convert::Infallible;
use std::io;
use std::ops::DerefMut;
use std::time::Instant;

use deadpool::managed::{Metrics, RecycleError, RecycleResult};
use frontdesk::pool::ObjectPool;
use futures_util::future::join_all;
use tokio::runtime::Runtime;
use tokio::task::yield_now;

use crate::frameworks::each;
use crate::harness::Harness;

const LIMIT: usize = 8;

struct Counters;

impl frontdesk::pool::Manager for Counters {
    type Object = u64;
    type Error = Infallible;

    async fn make(&self) -> Result<u64, Infallible> {
        Ok(0)
    }

    async fn check(&self, counter: &mut u64) -> bool {
        *counter < u64::MAX
    }
}

impl deadpool::managed::Manager for Counters {
    type Type = u64;
    type Error = Infallible;

    async fn create(&self) -> Result<u64, Infallible> {
        Ok(0)
    }

    async fn recycle(&self, counter: &mut u64, _: &Metrics) -> RecycleResult<Infallible> {
        if *counter < u64::MAX { Ok(()) } else { Err(RecycleError::message("it is full")) }
    }
}

trait Pool: Clone + Send + Sync + 'static {
    fn new() -> Self;
    fn borrow(&self) -> impl Future<Output = impl DerefMut<Target = u64> + Send> + Send;
}

impl Pool for ObjectPool<Counters> {
    fn new() -> Self {
        ObjectPool::new("counters", Counters, LIMIT)
    }

    async fn borrow(&self) -> impl DerefMut<Target = u64> + Send {
        self.get().await.unwrap()
    }
}

impl Pool for deadpool::managed::Pool<Counters> {
    fn new() -> Self {
        Self::builder(Counters).max_size(LIMIT).build().unwrap()
    }

    async fn borrow(&self) -> impl DerefMut<Target = u64> + Send {
        self.get().await.unwrap()
    }
}

pub(super) fn compare(harness: &mut Harness) -> io::Result<()> {
    for (name, tasks, times) in [("pool/uncontended", 1, 200_000), ("pool/64-tasks", 64, 1_000)] {
        harness.compare(
            name,
            &|runtime, _| measure::<ObjectPool<Counters>>(runtime, tasks, times),
            &[("deadpool", &|runtime, _| {
                measure::<deadpool::managed::Pool<Counters>>(runtime, tasks, times)
            })],
        )?;
    }
    Ok(())
}

/// The nanoseconds for each loan. Where there are several tasks, each yields once with its object.
fn measure<P: Pool>(runtime: &Runtime, tasks: u64, times: u64) -> f64 {
    let pool = P::new();
    let borrower = |pool: P| async move {
        for _ in 0..times {
            let mut counter = pool.borrow().await;
            *counter += 1;
            if tasks > 1 {
                yield_now().await;
            }
        }
    };
    runtime.block_on(async {
        let start = Instant::now();
        let all = join_all((0..tasks).map(|_| tokio::spawn(borrower(pool.clone())))).await;
        let figure = each(start, tasks * times);
        all.into_iter().for_each(Result::unwrap);
        let counters = join_all((0..LIMIT).map(|_| pool.borrow())).await;
        assert_eq!(counters.iter().map(|counter| **counter).sum::<u64>(), tasks * times);
        figure
    })
}
