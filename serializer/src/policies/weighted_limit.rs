use std::time::Duration;

use super::Demand;
use crate::policy::{Backlog, Crowd, Departure, Layout, Policy, Queue, Stay, Step, layout};

/// A semaphore with costs and priorities, under which nothing starves.
///
/// A request queues as if it had come one *ageing* period later for each level of its priority. So
/// urgent requests go first and ties go in order of arrival, but one that has waited long enough is
/// ahead of every newcomer. Light requests do not pass a heavy one at the head, and one that is
/// heavier than the whole capacity is refused.
///
/// # Examples
///
/// ```
/// use frontdesk::Serializer;
/// use frontdesk::policies::{Demand, WeightedLimit};
///
/// # frontdesk::testkit::run(async |_| {
/// let memory = Serializer::bare("megabytes", WeightedLimit::new(512));
/// let _export = memory.pass(Demand::new().priority(2).cost(400)).await.unwrap();
/// assert!(memory.try_pass(Demand::new().cost(200)).is_err());
/// # });
/// ```
#[derive(Clone, Debug)]
pub struct WeightedLimit {
    capacity: u64,
    used: u64,
    ageing: Duration,
    now: Duration,
    backlog: Backlog,
    stay: Stay,
}

/// Keeps a request's number in range.
const MAX_AGEING: Duration = Duration::from_secs(365 * 24 * 3600);
const TOO_HEAVY: &str = "the request is heavier than the whole capacity";

impl WeightedLimit {
    /// The costs inside add up to at most `capacity`.
    pub fn new(capacity: u64) -> Self {
        let (ageing, now) = (Duration::from_secs(1), Duration::ZERO);
        WeightedLimit {
            capacity,
            used: 0,
            ageing,
            now,
            backlog: Backlog::UNBOUNDED,
            stay: Stay::UNBOUNDED,
        }
    }

    /// How long a request has to wait to gain one level. The default is a second, and more than a
    /// year counts as a year.
    #[must_use]
    pub fn with_ageing(self, ageing: Duration) -> Self {
        Self { ageing: ageing.min(MAX_AGEING), ..self }
    }

    /// Limits how many may wait, and for how long. By default there is no limit.
    #[must_use]
    pub fn with_backlog(self, backlog: Backlog) -> Self {
        Self { backlog, ..self }
    }

    /// Limits how long those inside stay wanted. By default there is no limit. Under a
    /// [yielding](Stay::yielding) stay, priorities count without their ageing.
    #[must_use]
    pub fn with_stay(self, stay: Stay) -> Self {
        Self { stay, ..self }
    }

    /// Changes the capacity. Those inside stay, and waiters that no longer fit at all are refused
    /// as they come to the head.
    pub fn set_capacity(&mut self, capacity: u64) {
        self.capacity = capacity;
    }

    /// The costs inside.
    pub fn used(&self) -> u64 {
        self.used
    }

    fn is_too_heavy(&self, demand: &Demand) -> bool {
        u64::from(demand.cost) > self.capacity
    }
}

layout!(LAYOUT { priority_queues: WAITING; crowds: INSIDE; });

impl Policy for WeightedLimit {
    type Request = Demand;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, demand: &Demand) -> Step<Self> {
        if self.is_too_heavy(demand) {
            return Step::refuse(TOO_HEAVY);
        }
        let due = self.now + self.ageing * demand.priority.into();
        Self::enqueue(WAITING)
            .priority(due.as_micros() as i64)
            .guarantee(|s, demand| {
                let limit = s.state();
                limit.used + u64::from(demand.cost) <= limit.capacity || limit.is_too_heavy(demand)
            })
            .then(|limit, demand| {
                if limit.is_too_heavy(demand) {
                    return Step::refuse(TOO_HEAVY);
                }
                limit.used += u64::from(demand.cost);
                Step::join(INSIDE)
            })
    }

    fn leave(&mut self, demand: &Demand, _: Departure, (): ()) {
        self.used -= u64::from(demand.cost);
    }

    fn around_adjust<R>(&mut self, change: impl FnOnce(&mut Self) -> R) -> R {
        let used = self.used;
        let output = change(self);
        self.used = used;
        output
    }

    fn urgency(&self, demand: &Demand) -> i64 {
        demand.priority.into()
    }

    fn stay(&self, _: Crowd) -> Stay {
        self.stay
    }

    fn backlog(&self, _: Queue) -> Backlog {
        self.backlog
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn tick(&mut self, now: Duration) {
        self.now = now;
    }
}
