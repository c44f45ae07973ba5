use std::mem;
use std::time::Duration;

use super::setting::{InvalidSetting, check_limit, or_panic};
use crate::policy::{Backlog, Departure, Layout, Policy, Queue, Step, layout};

/// A limit that absorbs bursts, and sheds a standing delay.
///
/// Requests go in order of arrival, and may wait for one *interval*. The service is overloaded once
/// a whole interval has passed in which the queue was never empty, and nobody left its head within
/// the *target*. Then a newcomer goes ahead of all who wait, and may wait only for the target. So
/// the capacity goes to callers who are still there, and the rest learn quickly. A request that is
/// shed gets [`Cause::Expired`](frontdesk_runtime::Cause::Expired).
///
/// Overload ends when a place is spare, or the queue stands empty for longer than the target. It also
/// ends if for an interval the order of arrival keeps every delay under the target, which is tried
/// after each interval in which more were served than shed.
///
/// The test for a standing delay is from Kathleen Nichols and Van Jacobson's *controlled delay*
/// (RFC 8289). The two deadlines, and serving the newest first, are the variant for servers that Ben
/// Maurer describes in *Fail at Scale* (2015).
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
    load: Load,
}

#[derive(Clone, Debug, Default)]
struct Load {
    waiting: usize,
    inside: usize,
    now: Duration,
    /// The last tick at which anyone waited.
    last_queue: Duration,
    phase: Phase,
    /// When the phase began. While it is calm, when the delay was last known to be short.
    since: Duration,
    /// How many more have been shed than served since then.
    excess: i64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Phase {
    #[default]
    Calm,
    /// The newest goes first. Those who came while it was calm keep their deadline.
    Onset,
    /// The newest goes first.
    Overloaded,
    /// The order of arrival is being tried. Serving the newest first starves some even under a load
    /// that is not too much, so its own losses say nothing.
    Recovering,
}

impl Load {
    fn begin(&mut self, phase: Phase) {
        (self.phase, self.since, self.excess) = (phase, self.now, 0);
    }
}

impl CoDel {
    /// At most `limit` are inside.
    ///
    /// # Panics
    ///
    /// If `limit` is 0.
    #[track_caller]
    pub fn new(limit: usize) -> Self {
        or_panic(Self::try_new(limit))
    }

    /// Like [`new`](Self::new), with an error in place of the panic.
    pub fn try_new(limit: usize) -> Result<Self, InvalidSetting> {
        check_limit(limit)?;
        let [target, interval] = [5, 100].map(Duration::from_millis);
        Ok(CoDel { limit, target, interval, load: Load::default() })
    }

    /// The delay that is acceptable, and how long a request may wait under overload. The default is
    /// 5 ms. Make it no shorter than the usual time between two departures.
    #[must_use]
    pub fn with_target(self, target: Duration) -> Self {
        Self { target, ..self }
    }

    /// How long a burst may last, and any request wait. The default is 100 ms. If the target is
    /// longer, that counts instead.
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
        self.load.phase != Phase::Calm
    }

    fn admit(&mut self, (): &()) -> Step<Self> {
        self.load.waiting -= 1;
        self.load.inside += 1;
        self.load.excess -= 1;
        Step::join(INSIDE)
    }
}

layout!(LAYOUT { queues: CALM; newest_first_queues: OVERLOADED; crowds: INSIDE; });

impl Policy for CoDel {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        let load = &mut self.load;
        if load.waiting == 0 && (load.phase == Phase::Calm || load.inside < self.limit) {
            load.begin(Phase::Calm);
        }
        load.waiting += 1;
        let wait = match load.phase {
            Phase::Onset | Phase::Overloaded => {
                Self::enqueue(OVERLOADED).guarantee(|s, _| s.count(INSIDE) < s.state().limit)
            }
            Phase::Calm | Phase::Recovering => Self::enqueue(CALM)
                .guarantee(|s, _| s.count(INSIDE) < s.state().limit && s.empty(OVERLOADED)),
        };
        wait.then(Self::admit)
    }

    fn leave(&mut self, (): &(), _: Departure, (): ()) {
        self.load.inside -= 1;
        if self.load.waiting == 0 && self.load.inside < self.limit {
            self.load.begin(Phase::Calm);
        }
    }

    fn cancel(&mut self, (): &(), _: Queue) {
        self.load.waiting -= 1;
        self.load.excess += 1;
    }

    fn head_waited(&mut self, queue: Queue, waited: Duration) {
        match (queue, self.load.phase, waited < self.target) {
            (CALM, Phase::Calm, true) => self.load.begin(Phase::Calm),
            (CALM, Phase::Recovering, false) => self.load.begin(Phase::Overloaded),
            _ => {}
        }
    }

    fn around_adjust<R>(&mut self, change: impl FnOnce(&mut Self) -> R) -> R {
        let load = mem::take(&mut self.load);
        // For `is_overloaded`.
        self.load.phase = load.phase;
        let output = change(self);
        self.load = load;
        output
    }

    fn backlog(&self, queue: Queue) -> Backlog {
        Backlog::UNBOUNDED.within(match (queue, self.load.phase) {
            (CALM, Phase::Calm | Phase::Onset) => self.interval.max(self.target),
            _ => self.target,
        })
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn tick(&mut self, now: Duration) {
        let load = &mut self.load;
        load.now = now;
        if load.waiting > 0 {
            load.last_queue = now;
        }
        let is_due = now - load.since >= self.interval.max(self.target);
        match load.phase {
            Phase::Calm if is_due && load.waiting > 0 => load.begin(Phase::Onset),
            Phase::Calm => {}
            _ if now - load.last_queue > self.target => load.begin(Phase::Calm),
            _ if !is_due => {}
            Phase::Recovering => load.begin(Phase::Calm),
            _ if load.excess < 0 => load.begin(Phase::Recovering),
            _ => load.begin(Phase::Overloaded),
        }
    }
}
