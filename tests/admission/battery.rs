//! The battery passes every policy that is shipped, and fails faulty ones.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};

use frontdesk::Access;
use frontdesk::log::Spec;
use frontdesk::policies::*;
use frontdesk::policy::{Backlog, Departure, Layout, Outcome, Policy, Queue, Stay, Step, layout};
use frontdesk::testkit::Battery;
use frontdesk_serializer::plumbing::Places;

use crate::lobby::ms;
use crate::support::seeds;

fn access(number: u64) -> Access {
    if number.is_multiple_of(3) { Access::Write } else { Access::Read }
}

fn demand(number: u64) -> Demand {
    Demand::new().priority(number as u8 % 3).cost(number as u32 % 5)
}

fn keyed(number: u64) -> Keyed<u64> {
    if number.is_multiple_of(3) { Keyed::write(number % 4) } else { Keyed::read(number % 4) }
}

const SHORT_STAY: Stay = Stay::UNBOUNDED.within(ms(4)).yielding();

/// Each runs without limits, and with each kind of them.
macro_rules! batteries {
    ($($name:ident $(, $backlog:ident)?: $battery:expr;)*) => {$(
        #[test]
        fn $name() {
            $(for $backlog in [Backlog::UNBOUNDED, Backlog::refusing(2), Backlog::evicting(2).within(ms(15))])? {
                $battery.seeds(seeds(4)).run();
            }
        }
    )*};
}

batteries! {
    exclusion: Battery::new(|| Exclusion::limit(2), |_| ()).spec(Spec::l_exclusion(2));
    fcfs: Battery::new(Fcfs::new, access).spec(Spec::READERS_WRITERS).spec(Spec::FCFS);
    read_concurrently: Battery::new(ReadConcurrently::new, access).spec(Spec::READERS_WRITERS);
    reader_priority: Battery::new(ReaderPriority::new, access).spec(Spec::READER_PRIORITY);
    writer_priority: Battery::new(WriterPriority::new, access).spec(Spec::WRITER_PRIORITY);
    writer_excludes_others: Battery::new(WriterExcludesOthers::new, access).spec(Spec::READERS_WRITERS);
    elevator: Battery::new(Elevator::new, |number| Track(number as u32 * 37 % 100)).spec(Spec::MUTUAL_EXCLUSION);
    codel: Battery::new(|| CoDel::new(2).with_interval(ms(12)), |_| ())
        .idle_when(|policy| !policy.is_overloaded())
        .spec(Spec::l_exclusion(2));
    bounded_exclusion, backlog:
        Battery::new(move || Exclusion::limit(2).with_backlog(backlog), |_| ())
            .spec(Spec::l_exclusion(2));
    weighted_limit, backlog:
        Battery::new(move || WeightedLimit::new(3).with_ageing(ms(5)).with_backlog(backlog), demand)
            .idle_when(|policy| policy.used() == 0);
    rate_limit, backlog: Battery::new(move || RateLimit::new(3, ms(20)).with_backlog(backlog), demand);
    fair_share, backlog:
        Battery::new(move || FairShare::new(2).with_weight(1, 3).with_backlog(backlog), |number| Tenant::new(number % 3))
            .idle_when(|policy| policy.waiting_tenants() == 0)
            .spec(Spec::l_exclusion(2));
    aimd, backlog: Battery::new(move || Aimd::new(3, ms(15)).with_range(1..=4).with_backlog(backlog), |_| ())
        .adaptive()
        .spec(Spec::l_exclusion(4));
    single_writer, backlog: Battery::new(move || SingleWriter::new().with_readers(2).with_backlog(backlog), access)
        .spec(Spec::WRITE_ORDER)
        .spec(Spec::l_exclusion(3));
    lender, backlog: Battery::new(move || Lender::new(['a', 'b']).with_backlog(backlog), |number| number as u8 % 3)
        .idle_when(|policy| policy.idle().len() == 2)
        .spec(Spec::l_exclusion(2));
    batching, backlog: Battery::new(move || Batching::new(3, ms(4)).with_backlog(backlog), |_| ())
        .spec(Spec::l_exclusion(3))
        .spec(Spec::FCFS);
    conditional, backlog:
        Battery::new(move || Conditional::new(7).with_backlog(backlog), |_| Condition::new(|value| *value == 7))
            .spec(Spec::MUTUAL_EXCLUSION);
    per_key, backlog: Battery::new(move || PerKey::new().with_readers(2).with_backlog(backlog), keyed)
        .idle_when(|policy| policy.keys() == 0);
    keyed_rate_limit: Battery::new(|| KeyedRateLimit::new(3, ms(20)), |number| Tenant::new(number % 3));
    circuit_breaker, backlog:
        Battery::new(move || CircuitBreaker::new(2, ms(10)).with_limit(2).with_backlog(backlog), |_| ())
            .adaptive()
            .spec(Spec::l_exclusion(2));
    places_of_a_pool, backlog: Battery::new(move || Places::<u8>::new(2, backlog), |_| ()).spec(Spec::l_exclusion(2));
    limited_stays, backlog:
        Battery::new(move || WeightedLimit::new(3).with_stay(SHORT_STAY).with_backlog(backlog), demand)
            .idle_when(|policy| policy.used() == 0);
}

#[derive(Clone, Copy, PartialEq)]
enum Bug {
    None,
    ForgetsCancellations,
    KeepsPermit(Outcome),
    ReadsSharedState,
    ReleasesTwice,
}

/// A semaphore with a bound on its waiters, both counted by hand.
struct Buggy {
    bug: Bug,
    inside: u32,
    waiting: u32,
}

static ELSEWHERE: AtomicU64 = AtomicU64::new(0);

layout!(LAYOUT { priority_queues: WAITING; crowds: INSIDE; });

impl Policy for Buggy {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        if self.waiting >= 10 {
            return Step::refuse("too many wait");
        }
        self.waiting += 1;
        let step = u64::from(self.bug == Bug::ReadsSharedState);
        Self::enqueue(WAITING)
            .priority((ELSEWHERE.fetch_add(step, Ordering::Relaxed) * step) as i64)
            .guarantee(|s, _| s.state().inside < 3)
            .then(|policy, _| {
                (policy.waiting, policy.inside) = (policy.waiting - 1, policy.inside + 1);
                Step::join(INSIDE)
            })
    }

    fn leave(&mut self, (): &(), departure: Departure, (): ()) {
        let released = match self.bug {
            Bug::KeepsPermit(outcome) if outcome == departure.outcome() => 0,
            Bug::ReleasesTwice => 2,
            _ => 1,
        };
        self.inside = self.inside.checked_sub(released).expect("released too often");
    }

    fn cancel(&mut self, (): &(), _: Queue) {
        self.waiting -= u32::from(self.bug != Bug::ForgetsCancellations);
    }
}

#[test]
fn each_planted_bug_is_found_and_named() {
    let verdict = |bug| {
        let battery =
            Battery::new(move || Buggy { bug, inside: 0, waiting: 0 }, |_| ()).seeds(0..2);
        catch_unwind(AssertUnwindSafe(|| battery.run()))
            .map_err(|panic| *panic.downcast::<String>().unwrap())
    };
    assert_eq!(verdict(Bug::None), Ok(()));
    for (bug, finding) in [
        (Bug::ForgetsCancellations, "something has leaked"),
        (Bug::KeepsPermit(Outcome::Abandoned), "not noticed their admission: something has leaked"),
        (Bug::KeepsPermit(Outcome::Failed), "a panicking resource: requests still wait"),
        (Bug::ReadsSharedState, "replay of seed 0"),
        (Bug::ReleasesTwice, "released too often"),
    ] {
        let verdict = verdict(bug).unwrap_err();
        assert!(verdict.contains(finding), "{verdict}");
    }
}

#[test]
#[should_panic(expected = "mutual-exclusion: violated")]
fn a_specification_is_checked() {
    Battery::new(|| Exclusion::limit(2), |_| ()).spec(Spec::l_exclusion(1)).run();
}

#[test]
#[should_panic(expected = "serving: the policy has no requests, but is not idle")]
fn so_is_the_idle_state() {
    Battery::new(|| Lender::new([1]), |_| 0).idle_when(|policy| policy.idle().is_empty()).run();
}
