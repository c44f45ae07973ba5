//! Workers read and write one actor's hash map. The unit is a request.

use std::collections::HashMap;
use std::time::Instant;

use futures_util::future::join_all;

use crate::frameworks::{Framework, Role, Workload, each};

const KEYS: u64 = 1 << 17;

#[derive(Clone, Copy)]
pub(super) struct Dictionary {
    pub(super) workers: u64,
    pub(super) each: u64,
    pub(super) write_percent: u8,
}

/// A key's value is the key, plus `KEYS` for each time that it was written.
struct Table(HashMap<u64, u64>);

enum ToTable {
    Read(u64),
    Write(u64),
    CountWrites,
}

impl Role for Table {
    type Message = ToTable;

    async fn handle(&mut self, message: ToTable) -> u64 {
        match message {
            ToTable::Read(key) => self.0.get(&key).copied().unwrap_or(key),
            ToTable::Write(key) => {
                *self.0.entry(key).and_modify(|value| *value += KEYS).or_insert(key + KEYS)
            }
            ToTable::CountWrites => self.0.values().map(|value| value / KEYS).sum(),
        }
    }
}

/// Makes its requests, and answers with how many were writes.
struct Worker<F: Framework>(F::Ref<Table>, fastrand::Rng);

impl<F: Framework> Role for Worker<F> {
    type Message = Dictionary;

    async fn handle(&mut self, work: Dictionary) -> u64 {
        let mut writes = 0;
        for _ in 0..work.each {
            let (key, is_write) = (self.1.u64(..KEYS), self.1.u8(..100) < work.write_percent);
            let request = if is_write { ToTable::Write(key) } else { ToTable::Read(key) };
            assert_eq!(F::ask::<Table>(&self.0, request).await % KEYS, key);
            writes += u64::from(is_write);
        }
        writes
    }
}

impl Workload for Dictionary {
    async fn run<F: Framework>(self, framework: F) -> f64 {
        let (start, mut workers) = (Instant::now(), Vec::new());
        let table = framework.spawn(Table(HashMap::new())).await;
        for seed in 0..self.workers {
            let worker = Worker::<F>(table.clone(), fastrand::Rng::with_seed(seed));
            workers.push(framework.spawn(worker).await);
        }
        let asks: Vec<_> = workers.iter().map(|worker| F::ask::<Worker<F>>(worker, self)).collect();
        let writes: u64 = join_all(asks).await.into_iter().sum();
        let figure = each(start, self.workers * self.each);
        assert_eq!(F::ask::<Table>(&table, ToTable::CountWrites).await, writes);
        workers.into_iter().for_each(F::release::<Worker<F>>);
        F::release::<Table>(table);
        figure
    }
}
