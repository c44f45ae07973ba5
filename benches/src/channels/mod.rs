//! The `channels` group: a round trip, and a select over four channels.

mod contestants;

use std::io;
use std::time::Instant;

use tokio::runtime::Runtime;

use self::contestants::{Channel, Flume, Kanal, Ours, Tokio};
use crate::harness::Harness;

const VALUES: u64 = 100_000;

pub(crate) fn run(harness: &mut Harness) -> io::Result<()> {
    macro_rules! compare {
        ($name:literal, $workload:ident) => {
            harness.compare(
                $name,
                &|runtime, _| time(runtime, $workload::<Ours>()),
                &[
                    ("tokio", &|runtime, _| time(runtime, $workload::<Tokio>())),
                    ("flume", &|runtime, _| time(runtime, $workload::<Flume>())),
                    ("kanal", &|runtime, _| time(runtime, $workload::<Kanal>())),
                ],
            )
        };
    }
    compare!("round-trip", round_trip)?;
    compare!("four-way-select", four_way_select)
}

/// `work` gives the sum of the values that arrived, which are `1..=VALUES`.
fn time(runtime: &Runtime, work: impl Future<Output = u64> + Send + 'static) -> f64 {
    let start = Instant::now();
    let sum = runtime.block_on(runtime.spawn(work)).unwrap();
    let elapsed = start.elapsed();
    assert_eq!(sum, VALUES * (VALUES + 1) / 2, "values were lost");
    elapsed.as_nanos() as f64 / VALUES as f64
}

async fn round_trip<C: Channel>() -> u64 {
    let ((ping, mut pinged), (pong, mut ponged)) = (C::pair(), C::pair());
    tokio::spawn(async move {
        while let Some(value) = C::recv(&mut pinged).await {
            C::send(&pong, value).await;
        }
    });
    let mut sum = 0;
    for value in 1..=VALUES {
        C::send(&ping, value).await;
        sum += C::recv(&mut ponged).await.unwrap();
    }
    sum
}

async fn four_way_select<C: Channel>() -> u64 {
    let receivers = [1, 2, 3, 4].map(|first| {
        let (sender, receiver) = C::pair();
        tokio::spawn(async move {
            for value in (first..=VALUES).step_by(4) {
                C::send(&sender, value).await;
            }
        });
        receiver
    });
    C::drain(receivers).await
}
