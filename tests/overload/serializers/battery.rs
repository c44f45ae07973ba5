//! Every policy that is shipped takes the battery's three further stages, and faulty ones fail them.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use frontdesk::Access;
use frontdesk::policies::*;
use frontdesk::policy::{Backlog, Departure, Layout, Policy, Queue, Stay, Step, View, layout};
use frontdesk::testkit::Battery;
use frontdesk_serializer::plumbing::Places;

use crate::heap;

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn access(number: u64) -> Access {
    if number.is_multiple_of(3) { Access::Write } else { Access::Read }
}

fn demand(number: u64) -> Demand {
    Demand::new().priority(number as u8 % 3).cost(number as u32 % 2 + 1)
}

/// A policy and its requests, with all three stages, and again with each kind of limit.
fn strain<P: Policy>(battery: impl Fn(Backlog) -> Battery<P>) {
    for backlog in [Backlog::refusing(4), Backlog::evicting(4).within(ms(15))] {
        battery(backlog).seeds(0..0).overload().busy_neighbour().run();
    }
    strain_once(battery(Backlog::UNBOUNDED));
}

fn strain_once<P: Policy>(battery: Battery<P>) {
    battery.seeds(0..0).overload().busy_neighbour().memory(heap::live).run();
}

macro_rules! tests {
    ($($name:ident: $test:expr;)*) => {$(
        #[test]
        fn $name() {
            $test;
        }
    )*};
}

tests! {
    exclusion: strain_once(Battery::new(|| Exclusion::limit(2), |_| ()));
    fcfs: strain_once(Battery::new(Fcfs::new, access));
    read_concurrently: strain_once(Battery::new(ReadConcurrently::new, access));
    reader_priority: strain_once(Battery::new(ReaderPriority::new, access));
    writer_priority: strain_once(Battery::new(WriterPriority::new, access));
    writer_excludes_others: strain_once(Battery::new(WriterExcludesOthers::new, access));
    elevator: strain_once(Battery::new(Elevator::new, |number| Track(number as u32 * 37 % 100)));
    codel: strain_once(Battery::new(|| CoDel::new(2).with_interval(ms(12)), |_| ()));
    bounded_exclusion:
        strain(|backlog| Battery::new(move || Exclusion::limit(2).with_backlog(backlog), |_| ()));
    weighted_limit: strain(|backlog| {
        Battery::new(move || WeightedLimit::new(3).with_ageing(ms(5)).with_backlog(backlog), demand)
    });
    rate_limit: strain(|backlog| {
        Battery::new(move || RateLimit::new(3, ms(20)).with_backlog(backlog), demand)
    });
    fair_share:
        strain(|backlog| Battery::new(move || FairShare::new(2).with_backlog(backlog), Tenant::new));
    aimd: strain(|backlog| {
        let policy = move || Aimd::new(3, ms(15)).with_range(1..=4).with_backlog(backlog);
        Battery::new(policy, |_| ()).adaptive()
    });
    single_writer: strain(|backlog| {
        Battery::new(move || SingleWriter::new().with_readers(2).with_backlog(backlog), access)
    });
    lender: strain(|backlog| {
        Battery::new(move || Lender::new(['a', 'b']).with_backlog(backlog), |number| number as u8 % 3)
    });
    batching:
        strain(|backlog| Battery::new(move || Batching::new(3, ms(4)).with_backlog(backlog), |_| ()));
    conditional: strain(|backlog| {
        // Each release looks at every waiter.
        let backlog = if backlog == Backlog::UNBOUNDED { Backlog::refusing(1_200) } else { backlog };
        let policy = move || Conditional::new(7).with_backlog(backlog);
        Battery::new(policy, |_| Condition::new(|value| *value == 7))
    });
    per_key: strain(|backlog| {
        Battery::new(move || PerKey::new().with_backlog(backlog), |number| Keyed::write(number / 2))
    });
    keyed_rate_limit:
        strain_once(Battery::new(|| KeyedRateLimit::new(3, ms(20)), |number| Tenant::new(number / 5)));
    circuit_breaker: strain(|backlog| {
        Battery::new(move || CircuitBreaker::new(2, ms(10)).with_limit(2).with_backlog(backlog), |_| ()).adaptive()
    });
    places_of_a_pool: strain(|backlog| Battery::new(move || Places::<u8>::new(2, backlog), |_| ()));
    limited_stays: strain(|backlog| {
        let stay = Stay::UNBOUNDED.within(ms(4)).yielding();
        Battery::new(move || WeightedLimit::new(3).with_stay(stay).with_backlog(backlog), demand)
    });
}

#[derive(Clone, Copy, PartialEq)]
enum Bug {
    None,
    ChargesThoseWhoGiveUp,
    CountsInAByte,
    FavoursWhoHasJustLeft,
    KeepsItsPeak,
    KeepsAHistory,
}

/// Admits one request every two milliseconds.
struct Paced {
    bug: Bug,
    now: Duration,
    next: Duration,
    has_left: bool,
    present: Vec<[u8; 256]>,
    history: Vec<Duration>,
}

layout!(LAYOUT { queues: FAVOURED, WAITING; crowds: INSIDE; });

impl Paced {
    fn is_due(&self) -> bool {
        self.now >= self.next
    }

    fn admit(&mut self, (): &()) -> Step<Self> {
        self.next = self.now + ms(2);
        Step::join(INSIDE)
    }

    fn forget_one(&mut self) {
        self.present.pop();
        if self.present.is_empty() && self.bug != Bug::KeepsItsPeak {
            self.present.shrink_to_fit();
        }
    }
}

impl Policy for Paced {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        self.present.push([0; _]);
        assert!(self.bug != Bug::CountsInAByte || self.present.len() < 256, "too many to count");
        self.history.extend((self.bug == Bug::KeepsAHistory).then_some(self.now));
        if self.bug == Bug::FavoursWhoHasJustLeft && std::mem::take(&mut self.has_left) {
            Self::enqueue(FAVOURED).guarantee(|s, ()| s.state().is_due()).then(Paced::admit)
        } else {
            Self::enqueue(WAITING)
                .guarantee(|s, ()| s.state().is_due() && s.empty(FAVOURED))
                .then(Paced::admit)
        }
    }

    fn leave(&mut self, (): &(), _: Departure, (): ()) {
        self.forget_one();
        self.has_left = true;
    }

    fn cancel(&mut self, (): &(), _: Queue) {
        self.forget_one();
        if self.bug == Bug::ChargesThoseWhoGiveUp {
            self.next += Duration::from_micros(200);
        }
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn tick(&mut self, now: Duration) {
        self.now = now;
    }

    fn alarm(s: &View<'_, Self>, (): &()) -> Option<Duration> {
        s.state().next.checked_sub(s.state().now)
    }
}

#[test]
fn each_stage_finds_bugs_that_the_usual_ones_miss() {
    type Stage = fn(Battery<Paced>) -> Battery<Paced>;
    let verdict = |bug, stage: Stage| {
        let (now, next, has_left) = Default::default();
        let policy =
            move || Paced { bug, now, next, has_left, present: Vec::new(), history: Vec::new() };
        let battery = stage(Battery::new(policy, |_| ()).seeds(0..1));
        catch_unwind(AssertUnwindSafe(|| battery.run()))
            .map_err(|panic| *panic.downcast::<String>().unwrap())
    };
    let memory: Stage = |battery| battery.memory(heap::live);
    let all: Stage = |battery| battery.overload().busy_neighbour().memory(heap::live);
    assert_eq!(verdict(Bug::None, all), Ok(()));
    for (bug, stage, finding) in [
        (Bug::ChargesThoseWhoGiveUp, Battery::overload as Stage, "when 20 times as many come"),
        (Bug::CountsInAByte, Battery::overload, "too many to count"),
        (
            Bug::FavoursWhoHasJustLeft,
            Battery::busy_neighbour,
            "requests wait for as long as a loop",
        ),
        (Bug::KeepsItsPeak, memory, "bytes are kept after a burst"),
        (Bug::KeepsAHistory, memory, "bytes more"),
        (Bug::None, |battery| battery.memory(|| 0), "the counter does not see"),
    ] {
        assert_eq!(verdict(bug, |battery| battery), Ok(()), "{finding}");
        let verdict = verdict(bug, stage).expect_err(finding);
        assert!(verdict.contains(finding), "{verdict}");
    }
}
