//! The `scaling` group: what each waiter costs as a queue grows, or the number of keys.
//!
//! Waiters queue behind a holder, every other one cancels, and the rest are served. They are polled
//! by hand, so no scheduler dilutes the cost. The peer is the same work with few waiters, so a
//! ratio near 1 means that the time is linear in their number.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use frontdesk::Serializer;
use frontdesk::policies::{Elevator, Exclusion, FairShare, Keyed, PerKey, Tenant, Track};
use frontdesk::policy::Policy;

use crate::harness::Harness;

const FEW: u32 = 10_000;

pub(crate) fn run(harness: &mut Harness) -> io::Result<()> {
    harness.use_one_runtime();
    compare(harness, "fifo", Exclusion::new, |_| ())?;
    compare(harness, "priority", Elevator::new, Track)?;
    compare_keys(harness, "fair-share", "tenants", || FairShare::new(1), Tenant::new)?;
    compare_keys(harness, "per-key", "keys", PerKey::new, Keyed::write)
}

/// As many waiters on each side, which have few keys on one and many on the other.
fn compare_keys<P: Policy>(
    harness: &mut Harness,
    name: &str,
    unit: &str,
    policy: fn() -> P,
    request: fn(u32) -> P::Request,
) -> io::Result<()> {
    const WAITERS: u32 = 100_000;
    let desk = Serializer::bare("desk", policy());
    let serve = |keys: u32| {
        let cx = &mut Context::from_waker(Waker::noop());
        let start = Instant::now();
        let mut requests: Vec<_> =
            (0..WAITERS).map(|number| desk.pass(request(number % keys))).collect();
        let polls: Vec<_> = requests.iter_mut().map(|request| Pin::new(request).poll(cx)).collect();
        for (mut request, poll) in requests.into_iter().zip(polls) {
            let poll = if poll.is_ready() { poll } else { Pin::new(&mut request).poll(cx) };
            assert!(matches!(poll, Poll::Ready(Ok(_))));
        }
        start.elapsed().as_nanos() as f64 / f64::from(WAITERS)
    };
    for keys in [100, 10_000] {
        harness.compare(
            &format!("{name}/{keys}-{unit}"),
            &|_, _| serve(keys),
            &[("ours-10", &|_, _| serve(10))],
        )?;
    }
    Ok(())
}

fn compare<P: Policy>(
    harness: &mut Harness,
    queue: &str,
    policy: fn() -> P,
    request: fn(u32) -> P::Request,
) -> io::Result<()> {
    let (few, many) = (Queue::new(policy(), request), Queue::new(policy(), request));
    for waiters in [100_000, 1_000_000] {
        harness.compare(
            &format!("{queue}/{waiters}-waiters"),
            &|_, _| many.fill_cancel_and_drain(waiters),
            &[("ours-10000", &|_, _| few.fill_cancel_and_drain(FEW))],
        )?;
    }
    Ok(())
}

/// A serializer that serves all rounds. It gives its memory back after each.
struct Queue<P: Policy> {
    desk: Serializer<(), P>,
    /// Makes requests that are served in the order of their numbers.
    request: fn(u32) -> P::Request,
}

impl<P: Policy> Queue<P> {
    fn new(policy: P, request: fn(u32) -> P::Request) -> Self {
        Queue { desk: Serializer::bare("desk", policy), request }
    }

    fn fill_cancel_and_drain(&self, count: u32) -> f64 {
        let cx = &mut Context::from_waker(Waker::noop());
        let pass = |number| self.desk.pass((self.request)(number));
        let holder = pass(0).try_now().unwrap();
        let mut waiters: Vec<_> = (1..=count).map(|number| Some(pass(number))).collect();

        let start = Instant::now();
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
}
