//! The tests that every policy has to pass.
//!
//! `subject` puts the policy in each form, and `stages`, `traffic` and `load` are the tests. They
//! are all that this crate needs of `serializer`.

mod load;
mod stages;
mod subject;
mod traffic;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::plumbing::impl_debug;
use frontdesk_runtime::snapshot::SerializerSnapshot;
use frontdesk_runtime::{Cause, Complaint};
use frontdesk_serializer::policy::Policy;
use frontdesk_trace::log::Spec;

use self::load::Loads;
use crate::testkit::Simulation;

/// How much virtual time a test has.
const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);
/// How long a policy is left alone before it must be as new.
const REST: Duration = Duration::from_secs(24 * 3600);

type Requests<P> = Arc<dyn Fn(u64) -> <P as Policy>::Request + Send + Sync>;
type Idle<P> = Box<dyn Fn(&mut P) -> bool>;

/// Tests a policy against cancellation at every stage, a panicking resource, closing, leaks and
/// replay, with passes and around an actor. All of it runs in virtual time.
///
/// Every request must end, in its turn or in a refusal. After each test and a day's rest the
/// serializer must be empty, and must admit and refuse as much of a burst as a new one does.
///
/// Three more stages run if they are asked for, each with guards, with passes and around an actor:
/// [`overload`](Self::overload), [`busy_neighbour`](Self::busy_neighbour) and
/// [`memory`](Self::memory).
///
/// # Examples
///
/// ```
/// use frontdesk::log::Spec;
/// use frontdesk::policies::{Demand, WeightedLimit};
/// use frontdesk::testkit::Battery;
///
/// // In a plain `#[test]`:
/// Battery::new(|| WeightedLimit::new(3), |number| Demand::new().cost(number as u32 % 3 + 1))
///     .idle_when(|policy| policy.used() == 0)
///     .spec(Spec::l_exclusion(3))
///     .run();
/// ```
#[must_use = "nothing is tested until `run` is called"]
pub struct Battery<P: Policy> {
    policy: Box<dyn Fn() -> P>,
    request: Requests<P>,
    is_idle: Idle<P>,
    adapts: bool,
    seeds: Range<u64>,
    simulation: Simulation,
    loads: Loads,
}

impl<P: Policy> Battery<P> {
    /// `policy` makes a new one, and `request` the request with a number: 0, 1, 2…
    ///
    /// Choose settings under which some of 32 requests at once have to wait.
    pub fn new(
        policy: impl Fn() -> P + 'static,
        request: impl Fn(u64) -> P::Request + Send + Sync + 'static,
    ) -> Self {
        Battery {
            policy: Box::new(policy),
            request: Arc::new(request),
            is_idle: Box::new(|_| true),
            adapts: false,
            seeds: 0..20,
            simulation: Simulation::new().cancellations(0.02).allow_panics().time_limit(YEAR),
            loads: Loads::default(),
        }
    }

    /// What must be true of the policy's state when it has no requests, such as that a table is
    /// empty.
    pub fn idle_when(self, is_idle: impl Fn(&mut P) -> bool + 'static) -> Self {
        Battery { is_idle: Box::new(is_idle), ..self }
    }

    /// For a policy that learns from its requests, and so need not be as new after them.
    pub fn adaptive(self) -> Self {
        Battery { adapts: true, ..self }
    }

    /// Checks `spec` on each simulated run, besides the axioms.
    pub fn spec(self, spec: Spec) -> Self {
        Battery { simulation: self.simulation.spec(spec), ..self }
    }

    /// The seeds of the simulated runs, each of which is also replayed. The default is `0..20`.
    pub fn seeds(self, seeds: Range<u64>) -> Self {
        Battery { seeds, ..self }
    }

    /// Adds a stage in which one request comes each millisecond, and then twenty do. Each takes 4 ms,
    /// and gives up after 20. The policy must admit at least half as many in the flood as before.
    pub fn overload(mut self) -> Self {
        self.loads.overload = true;
        self
    }

    /// Adds a stage in which one future makes request number 1 again and again, without a pause.
    /// Others like it from the same task must still end, and a time limit must end the loop.
    pub fn busy_neighbour(mut self) -> Self {
        self.loads.busy_neighbour = true;
        self
    }

    /// Adds a stage with two bursts of 5,000 requests, which all have different numbers. The first
    /// may leave about 1 MiB behind, and the second 16 KiB more. If the policy has keys, give each
    /// number its own.
    ///
    /// `live_bytes` gives what has been allocated less what has been freed, as a counting allocator
    /// knows. The stage runs on the calling thread, so count by thread if other tests run beside it.
    pub fn memory(mut self, live_bytes: impl Fn() -> isize + 'static) -> Self {
        self.loads.live_bytes = Some(Box::new(live_bytes));
        self
    }

    /// Runs all the tests.
    ///
    /// # Panics
    ///
    /// At the first that fails, with its name and the cause. Also inside a tokio runtime, so call
    /// it from a plain `#[test]`.
    #[track_caller]
    pub fn run(self) {
        self.run_stages();
        self.run_traffic();
        self.run_loads();
    }
}

/// Checks that a request's complaint is no fault of the policy.
#[track_caller]
fn expect_no_fault(test: &str, complaint: &Complaint) {
    assert!(!matches!(complaint.cause(), Cause::FaultyPolicy(_)), "{test}: {complaint}");
}

/// Checks a serializer whose requests have all gone.
#[track_caller]
fn expect_empty(test: &str, snapshot: &SerializerSnapshot) {
    snapshot.closed.iter().for_each(|complaint| expect_no_fault(test, complaint));
    let left = snapshot.members().chain(snapshot.waiters()).count();
    assert!(left == 0, "{test}: requests are left behind\n{snapshot}");
}

#[track_caller]
fn expect_idle(test: &str, is_idle: Result<bool, Complaint>) {
    let is_idle = is_idle.unwrap_or_else(|complaint| panic!("{test}: {complaint}"));
    assert!(is_idle, "{test}: the policy has no requests, but is not idle");
}

impl_debug!([P: Policy] Battery<P>, |it| { seeds: it.seeds, .. });
