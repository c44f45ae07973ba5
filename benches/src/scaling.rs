//! The `scaling` group: what each waiter costs as a queue grows.
//!
//! Waiters queue behind a holder, every other one cancels, and the rest are served. They are polled
//! by hand, so no scheduler dilutes the cost. The peer is the same serializer with few waiters, so
//! a ratio near 1 means that the time is linear in their number.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use frontdesk::Serializer;
use frontdesk::policies::{Elevator, Exclusion, Track};
use frontdesk::policy::Policy;

use crate::harness::Harness;

const FEW: u32 = 10_000;

pub(crate) fn run(harness: &mut Harness) -> io::Result<()> {
    harness.use_one_runtime();
    compare(harness, "fifo", Exclusion::new, |_| ())?;
    compare(harness, "priority", Elevator::new, Track)
}

fn compare<P: Policy>(
    harness: &mut Harness,
    queue: &str,
    policy: fn() -> P,
    request: fn(u32) -> P::Request,
) -> io::Result<()> {
    for waiters in [100_000, 1_000_000] {
        harness.compare(
            &format!("{queue}/{waiters}-waiters"),
            &|_, _| queue_cancel_and_drain(policy(), request, waiters),
            &[("ours-10000", &|_, _| queue_cancel_and_drain(policy(), request, FEW))],
        )?;
    }
    Ok(())
}

/// `request` must make requests that are served in the order of their numbers, or of arrival.
fn queue_cancel_and_drain<P: Policy>(policy: P, request: fn(u32) -> P::Request, count: u32) -> f64 {
    let cx = &mut Context::from_waker(Waker::noop());
    let start = Instant::now();

    let desk = Serializer::bare("desk", policy);
    let holder = desk.try_pass(request(0)).unwrap();
    let mut waiters: Vec<_> = (1..=count).map(|number| Some(desk.pass(request(number)))).collect();
    for waiter in waiters.iter_mut().flatten() {
        assert!(Pin::new(waiter).poll(cx).is_pending());
    }
    waiters.iter_mut().step_by(2).for_each(|waiter| *waiter = None);
    drop(holder);
    for waiter in waiters.iter_mut().flatten() {
        assert!(matches!(Pin::new(waiter).poll(cx), Poll::Ready(Ok(_))));
    }
    start.elapsed().as_nanos() as f64 / f64::from(count)
}
