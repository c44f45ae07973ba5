//! One task deals small computations to many actors. The unit is a message.

use std::hint::black_box;
use std::time::Instant;

use crate::frameworks::{Framework, Role, Workload, each};

#[derive(Clone, Copy)]
pub(super) struct ForkJoin {
    pub(super) actors: u64,
    pub(super) each: u64,
}

/// Counts the angles whose squared sine was above zero.
struct Worker(u64);

impl Role for Worker {
    type Message = f64;

    async fn handle(&mut self, angle: f64) -> u64 {
        self.0 += u64::from(black_box(angle).sin().powi(2) > 0.0);
        self.0
    }
}

impl Workload for ForkJoin {
    async fn run<F: Framework>(self, framework: F) -> f64 {
        let (start, mut workers) = (Instant::now(), Vec::new());
        for _ in 0..self.actors {
            workers.push(framework.spawn(Worker(0)).await);
        }
        for _ in 0..self.each {
            for worker in &workers {
                F::tell::<Worker>(worker, 37.2).await;
            }
        }
        for worker in &workers {
            assert_eq!(F::ask::<Worker>(worker, 0.0).await, self.each);
        }
        let figure = each(start, self.actors * self.each);
        workers.into_iter().for_each(F::release::<Worker>);
        figure
    }
}
