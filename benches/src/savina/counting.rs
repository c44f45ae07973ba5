//! One actor tells another to count, and then asks for the total. The unit is a message.

use std::time::Instant;

use crate::actors::Counter;
use crate::frameworks::{Framework, Role, Workload, each};

#[derive(Clone, Copy)]
pub(super) struct Counting(pub(super) u64);

struct Producer<F: Framework>(F::Ref<Counter>);

impl<F: Framework> Role for Producer<F> {
    type Message = u64;

    async fn handle(&mut self, count: u64) -> u64 {
        for _ in 0..count {
            F::tell::<Counter>(&self.0, 1).await;
        }
        F::ask::<Counter>(&self.0, 0).await
    }
}

impl Workload for Counting {
    async fn run<F: Framework>(self, framework: F) -> f64 {
        let start = Instant::now();
        let counter = framework.spawn(Counter(0)).await;
        let producer = framework.spawn(Producer::<F>(counter.clone())).await;
        assert_eq!(F::ask::<Producer<F>>(&producer, self.0).await, self.0);
        let figure = each(start, self.0);
        F::release::<Producer<F>>(producer);
        F::release::<Counter>(counter);
        figure
    }
}
