use std::time::Duration;

use crate::policy::{Backlog, Departure, Layout, Policy, Queue, Step, layout};

/// A limit that absorbs bursts and sheds overload, by controlled delay.
///
/// Requests go in order of arrival, and may wait for one *interval*. Once a queue has stood for a
/// whole interval, the service is overloaded: a newcomer goes ahead of all who wait, and may wait
/// only for the *target*. That lasts until a place comes free with nobody waiting. A request that
/// is shed gets [`Cause::Expired`](frontdesk_runtime::Cause::Expired).
///
/// So under overload the capacity goes to callers who are still there, and the rest learn quickly.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use frontdesk::Serializer;
/// use frontdesk::policies::CoDel;
///
/// # frontdesk::testkit::run(async |_| {
/// let search = Serializer::bare("search", CoDel::new(16).with_target(Duration::from_millis(20)));
/// let _turn = search.pass(()).await.unwrap();
/// # });
/// ```
#[derive(Clone, Debug)]
pub struct CoDel {
    limit: usize,
    target: Duration,
    interval: Duration,
    waiting: usize,
    inside: usize,
    /// When the first request had to wait, since a place was last spare.
    standing_since: Option<Duration>,
    now: Duration,
}

impl CoDel {
    /// At most `limit` are inside.
    ///
    /// # Panics
    ///
    /// If `limit` is 0.
    #[track_caller]
    pub fn new(limit: usize) -> Self {
        super::check_limit(limit);
        let [target, interval, now] = [5, 100, 0].map(Duration::from_millis);
        CoDel { limit, target, interval, waiting: 0, inside: 0, standing_since: None, now }
    }

    /// How long a request may wait under overload. The default is 5 ms. Make it no shorter than the
    /// usual time between two departures.
    #[must_use]
    pub fn with_target(self, target: Duration) -> Self {
        Self { target, ..self }
    }

    /// How long a burst may last, and any request wait. The default is 100 ms.
    #[must_use]
    pub fn with_interval(self, interval: Duration) -> Self {
        Self { interval, ..self }
    }

    /// Changes the limit. Those inside stay, and at 0 nobody else goes in.
    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
    }

    /// Whether it is shedding.
    pub fn is_overloaded(&self) -> bool {
        self.standing_since.is_some_and(|since| self.now - since >= self.interval)
    }

    fn admit(&mut self, (): &()) -> Step<Self> {
        self.waiting -= 1;
        self.inside += 1;
        Step::join(INSIDE)
    }
}

layout!(LAYOUT { queues: CALM; newest_first_queues: OVERLOADED; crowds: INSIDE; });

impl Policy for CoDel {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        self.waiting += 1;
        self.standing_since =
            self.standing_since.or(Some(self.now)).filter(|_| self.inside >= self.limit);
        let wait = match self.is_overloaded() {
            true => Self::enqueue(OVERLOADED).guarantee(|s, _| s.count(INSIDE) < s.state().limit),
            false => Self::enqueue(CALM)
                .guarantee(|s, _| s.count(INSIDE) < s.state().limit && s.empty(OVERLOADED)),
        };
        wait.then(Self::admit)
    }

    fn leave(&mut self, (): &(), _: Departure, (): ()) {
        self.inside -= 1;
        self.standing_since.take_if(|_| self.waiting == 0 && self.inside < self.limit);
    }

    fn cancel(&mut self, (): &(), _: Queue) {
        self.waiting -= 1;
        // A `try_` request makes no queue.
        self.standing_since.take_if(|since| self.waiting == 0 && *since == self.now);
    }

    fn backlog(&self, queue: Queue) -> Backlog {
        Backlog::UNBOUNDED.within(if queue == CALM { self.interval } else { self.target })
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn tick(&mut self, now: Duration) {
        self.now = now;
    }
}
