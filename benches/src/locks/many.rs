//! Many locks, each made in an `Arc`, written once and kept.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use tokio::runtime::Runtime;

use super::contestants::Lock;
use crate::frameworks::each;
use crate::harness::Harness;
use crate::heap;

const LOCKS: u64 = 200_000;

pub(super) fn compare<Ours: Lock, Tokio: Lock>(harness: &mut Harness) -> io::Result<()> {
    harness.compare(
        "rwlock/make-and-use",
        &|runtime, _| measure::<Ours>(runtime, false),
        &[("tokio", &|runtime, _| measure::<Tokio>(runtime, false))],
    )?;
    harness.at_most(3);
    harness.compare(
        "rwlock/idle-bytes",
        &|runtime, _| measure::<Ours>(runtime, true),
        &[("tokio", &|runtime, _| measure::<Tokio>(runtime, true))],
    )
}

/// The bytes or else the nanoseconds for each.
fn measure<L: Lock>(runtime: &Runtime, counts_bytes: bool) -> f64 {
    let task = runtime.spawn(async move {
        let (mut all, start) = (Vec::with_capacity(LOCKS as usize), Instant::now());
        let make = async {
            for _ in 0..LOCKS {
                let lock = Arc::new(L::new());
                L::count(&mut lock.write().await);
                all.push(lock);
            }
        };
        let figure = if counts_bytes {
            heap::growth(make).await as f64 / LOCKS as f64
        } else {
            make.await;
            each(start, LOCKS)
        };
        assert!(all.into_iter().all(|lock| Arc::into_inner(lock).unwrap().writes() == Some(1)));
        figure
    });
    runtime.block_on(task).unwrap()
}
