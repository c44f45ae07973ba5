//! Two actors send a ball back and forth. The unit is a round trip.

use crate::frameworks::{Framework, Workload};
use crate::ring::Ring;

#[derive(Clone, Copy)]
pub(super) struct PingPong(pub(super) u64);

impl Workload for PingPong {
    async fn run<F: Framework>(self, framework: F) -> f64 {
        2.0 * Ring { actors: 2, hops: 2 * self.0 }.run(framework).await
    }
}
