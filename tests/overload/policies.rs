//! The desk and the shipped policies.

use std::task::Poll;
use std::time::Duration;

use frontdesk::policies::*;
use frontdesk::policy::{Backlog, Policy};
use frontdesk::testkit::run;
use frontdesk::{Access, Serializer, join_all};

use crate::heap;
use crate::support::{by_hand, waiting, woken};

const BURST: u32 = 10_000;
const FOR_EVER: Duration = Duration::from_secs(3_600);

/// What a burst may leave behind, of the megabytes that it takes.
const KEPT: isize = 64 << 10;

/// Requests that are all made at once, and so wait or are inside together.
fn burst<P: Policy>(
    desk: &Serializer<(), P>,
    request: fn(u32) -> P::Request,
) -> Vec<impl Sized + use<'_, P>> {
    let enter = |number| {
        let mut request = by_hand(desk.pass(request(number)));
        (request.poll(), request)
    };
    (0..BURST).map(enter).collect()
}

#[track_caller]
fn forgets_a_burst<P: Policy>(policy: P, request: fn(u32) -> P::Request) {
    let desk = Serializer::bare("desk", policy);
    let before = heap::live();
    let check = |how| {
        let kept = heap::live() - before;
        assert!(kept < KEPT, "{} keeps {kept} bytes {how}", std::any::type_name::<P>());
    };

    drop(burst(&desk, request));
    check("when all have gone");

    let mut all = burst(&desk, request);
    let stragglers = (all.pop(), all.swap_remove(BURST as usize / 2));
    all.into_iter().rev().for_each(drop);
    check("beside two that stay");
    assert_eq!(desk.snapshot().waiters().chain(desk.snapshot().members()).count(), 2);
    drop((burst(&desk, request), stragglers));
    check("after another burst");

    let all = burst(&desk, request);
    desk.close();
    drop(all);
    check("once it is closed");
}

#[test]
fn every_kind_of_queue_and_table_gives_its_memory_back() {
    run(async |_| {
        let limits = Backlog::evicting(usize::MAX).within(FOR_EVER);
        forgets_a_burst(Exclusion::new(), |_| ());
        forgets_a_burst(Fcfs::new(), |_| Access::Read);
        forgets_a_burst(Exclusion::new().with_backlog(limits), |_| ());
        forgets_a_burst(Elevator::new(), Track);
        forgets_a_burst(WeightedLimit::new(1).with_backlog(limits), |_| Demand::new());
        forgets_a_burst(CoDel::new(1), |_| ());
        forgets_a_burst(Batching::new(usize::MAX, FOR_EVER), |_| ());
        forgets_a_burst(FairShare::new(1).with_backlog(limits), Tenant::new);
        let in_all = limits.in_all(BURST as usize);
        forgets_a_burst(FairShare::new(1).with_backlog(in_all), |number| Tenant::new(number / 2));
        forgets_a_burst(PerKey::new(), Keyed::write);
        forgets_a_burst(PerKey::new(), |number| Keyed::write(number / 2));
    });
}

#[test]
fn requests_that_outlast_a_burst_keep_their_order_through_the_next() {
    #[track_caller]
    fn check<P: Policy>(policy: P, request: fn(u32) -> P::Request) {
        let desk = Serializer::bare("desk", policy);
        let mut holder = Some(desk.try_pass(request(0)).unwrap());
        let mut line = Vec::new();
        for round in 0..3 {
            let numbers = round * BURST..(round + 1) * BURST;
            let all: Vec<_> = numbers.map(|number| waiting(desk.pass(request(number)))).collect();
            line.extend(all.into_iter().step_by(97));
        }
        for mut next in line {
            assert!(!next.is_woken());
            drop(holder.take());
            holder = Some(woken(&mut next).unwrap());
        }
    }

    check(Exclusion::new(), |_| ());
    check(Exclusion::new().with_backlog(Backlog::refusing(usize::MAX)), |_| ());
    check(Lender::new([()]), |_| 0);
    check(FairShare::new(1), Tenant::new);
}

#[test]
fn a_thousand_waiters_that_come_and_go_take_no_new_memory_even_after_a_burst() {
    let lock = Serializer::bare("lock", Lender::new([()]));
    let _holder = lock.try_pass(0).unwrap();
    drop(burst(&lock, |_| 0));
    let (mut line, waker) = (Vec::with_capacity(1_000), std::task::Waker::noop());
    let mut wave = || {
        line.extend((0..1_000).map(|_| lock.pass(0)));
        for request in &mut line {
            let poll = std::pin::Pin::new(request).poll(&mut std::task::Context::from_waker(waker));
            assert!(matches!(poll, Poll::Pending));
        }
        line.clear();
    };
    wave();
    let before = heap::allocations();
    (0..5).for_each(|_| wave());
    assert_eq!(heap::allocations(), before);
}

#[test]
fn a_policy_that_is_busy_but_not_overloaded_turns_nobody_away_and_wastes_no_time() {
    /// Four clients share two places, each for a millisecond at a time.
    fn check<P: Policy>(policy: P, request: fn(u32) -> P::Request) {
        run(async |test| {
            let (desk, began) = (Serializer::bare("desk", policy), test.now());
            let client = async |number| {
                for _ in 0..150 {
                    let _pass = desk.pass(request(number)).await.unwrap();
                    test.sleep(Duration::from_millis(1)).await;
                }
            };
            join_all((0..4).map(client)).await;
            let took = (test.now() - began).as_millis();
            assert!((300..=302).contains(&took), "{}: {took}", std::any::type_name::<P>());
        });
    }

    let limits = Backlog::refusing(3).in_all(3).within(Duration::from_millis(4));
    let rate = RateLimit::new(2, Duration::from_millis(1));
    check(Exclusion::limit(2).with_backlog(limits), |_| ());
    check(SingleWriter::new().with_readers(2).with_backlog(limits), |_| Access::Read);
    check(WeightedLimit::new(2).with_backlog(limits), |_| Demand::new());
    check(rate.with_backlog(limits), |_| Demand::new());
    check(FairShare::new(2).with_backlog(limits), Tenant::new);
    check(PerKey::new().with_backlog(limits), |number| Keyed::write(number % 2));
    check(CoDel::new(2), |_| ());
    check(Aimd::new(2, Duration::from_millis(2)).with_range(1..=2), |_| ());
    check(Lender::new([(), ()]).with_backlog(limits), |_| 0);
    check(Batching::new(2, FOR_EVER).with_backlog(limits), |_| ());
}
