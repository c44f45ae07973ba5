use std::mem;
use std::time::Duration;

use super::Demand;
use super::setting::{InvalidSetting, check_period, or_panic};
use crate::policy::{Backlog, Departure, Layout, Policy, Queue, Step, View, layout};

/// A token bucket. The most urgent request goes when the bucket has as many tokens as it weighs.
///
/// The bucket begins full. It limits how often requests begin, and not how many are inside. One
/// that is cancelled while it waits takes no tokens, and one that weighs more than the burst is
/// refused.
///
/// A request whose true [cost](Departure::cost) is settled as it leaves gets the difference back, or is charged it.
/// A charge can leave the bucket in debt, which later requests wait out.
///
/// Timers fire up to about 2 ms late. So that this does not lower the rate, the bucket fills by
/// that much beyond its size while anyone waits.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use frontdesk::Serializer;
/// use frontdesk::policies::{Demand, RateLimit};
///
/// # frontdesk::testkit::run(async |system| {
/// let api = Serializer::bare("api", RateLimit::new(10, Duration::from_secs(1)).with_burst(1));
/// let began = system.now();
/// for _ in 0..4 {
///     let _call = api.pass(Demand::new()).await.unwrap();
/// }
/// assert_eq!(system.now() - began, Duration::from_millis(300));
/// # });
/// ```
#[derive(Clone, Debug)]
pub struct RateLimit {
    tokens: u32,
    /// In nanoseconds.
    period: u128,
    burst: u32,
    /// The tokens in the bucket, times `period`, so that nothing is rounded away.
    credit: u128,
    /// In the same units. There is no credit while there is any.
    debt: u128,
    waiting: usize,
    now: Duration,
    backlog: Backlog,
}

const LATENESS: Duration = Duration::from_millis(2);
pub(super) const TOO_HEAVY: &str = "the request needs more tokens than the bucket holds";

impl RateLimit {
    /// So many `tokens` come in each `period`, evenly, and the bucket holds as many.
    ///
    /// # Panics
    ///
    /// If `period` is zero.
    #[track_caller]
    pub fn new(tokens: u32, period: Duration) -> Self {
        or_panic(Self::try_new(tokens, period))
    }

    /// Like [`new`](Self::new), with an error in place of the panic.
    pub fn try_new(tokens: u32, period: Duration) -> Result<Self, InvalidSetting> {
        let (period, now, backlog) = (check_period(period)?, Duration::ZERO, Backlog::UNBOUNDED);
        let empty =
            RateLimit { tokens, period, burst: 0, credit: 0, debt: 0, waiting: 0, now, backlog };
        Ok(empty.with_burst(tokens))
    }

    /// How many tokens the bucket holds.
    #[must_use]
    pub fn with_burst(self, burst: u32) -> Self {
        Self { burst, credit: self.worth(burst), ..self }
    }

    /// Limits how many may wait, and for how long. By default there is no limit.
    #[must_use]
    pub fn with_backlog(self, backlog: Backlog) -> Self {
        Self { backlog, ..self }
    }

    /// Changes the rate from now on. The bucket keeps its size and its tokens.
    ///
    /// # Panics
    ///
    /// If `period` is zero.
    #[track_caller]
    pub fn set_rate(&mut self, tokens: u32, period: Duration) {
        or_panic(self.try_set_rate(tokens, period));
    }

    /// Like [`set_rate`](Self::set_rate), with an error in place of the panic.
    pub fn try_set_rate(&mut self, tokens: u32, period: Duration) -> Result<(), InvalidSetting> {
        let (old, new) = (self.period, check_period(period)?);
        let convert =
            |worth: u128| (worth / old).saturating_mul(new).saturating_add(worth % old * new / old);
        (self.credit, self.debt) = (convert(self.credit), convert(self.debt));
        (self.tokens, self.period) = (tokens, new);
        Ok(())
    }

    /// Changes how many tokens the bucket holds. It keeps those that fit, and gains none. Waiters
    /// that need more than it can hold are refused as they come to the head.
    pub fn set_burst(&mut self, burst: u32) {
        (self.burst, self.credit) = (burst, self.credit.min(self.worth(burst)));
    }

    fn worth(&self, tokens: u32) -> u128 {
        u128::from(tokens) * self.period
    }

    fn income(&self, time: Duration) -> u128 {
        u128::from(self.tokens) * time.as_nanos()
    }

    /// Pays off the debt, and fills the bucket with the rest.
    fn earn(&mut self, worth: u128) {
        let slack = if self.waiting > 0 { self.income(LATENESS) } else { 0 };
        let credit = self.credit.saturating_add(worth.saturating_sub(self.debt));
        self.credit = credit.min(self.worth(self.burst) + slack).max(self.credit);
        self.debt = self.debt.saturating_sub(worth);
    }

    fn charge(&mut self, worth: u128) {
        self.debt = self.debt.saturating_add(worth.saturating_sub(self.credit));
        self.credit = self.credit.saturating_sub(worth);
    }
}

layout!(LAYOUT { priority_queues: WAITING; crowds: INSIDE; });

impl Policy for RateLimit {
    type Request = Demand;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, demand: &Demand) -> Step<Self> {
        if demand.cost > self.burst {
            return Step::refuse(TOO_HEAVY);
        }
        self.waiting += 1;
        Self::enqueue(WAITING)
            .priority(demand.priority.into())
            .guarantee(|s, demand| {
                let bucket = s.state();
                bucket.credit >= bucket.worth(demand.cost) || demand.cost > bucket.burst
            })
            .then(|bucket, demand| {
                bucket.waiting -= 1;
                if demand.cost > bucket.burst {
                    return Step::refuse(TOO_HEAVY);
                }
                bucket.credit -= bucket.worth(demand.cost);
                Step::join(INSIDE)
            })
    }

    fn leave(&mut self, demand: &Demand, departure: Departure, (): ()) {
        match departure.cost() {
            Some(cost) if cost > demand.cost => self.charge(self.worth(cost - demand.cost)),
            Some(cost) => self.earn(self.worth(demand.cost - cost)),
            None => {}
        }
    }

    fn cancel(&mut self, _: &Demand, _: Queue) {
        self.waiting -= 1;
    }

    fn around_adjust<R>(&mut self, change: impl FnOnce(&mut Self) -> R) -> R {
        let (waiting, now) = (mem::take(&mut self.waiting), self.now);
        let output = change(self);
        (self.waiting, self.now) = (waiting, now);
        output
    }

    fn backlog(&self, _: Queue) -> Backlog {
        self.backlog
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn tick(&mut self, now: Duration) {
        self.earn(self.income(now.saturating_sub(self.now)));
        self.now = now;
    }

    fn alarm(view: &View<'_, Self>, head: &Demand) -> Option<Duration> {
        let bucket = view.state();
        let lacking =
            bucket.worth(head.cost).saturating_sub(bucket.credit).saturating_add(bucket.debt);
        let nanos = (bucket.tokens > 0).then(|| lacking.div_ceil(bucket.tokens.into()))?;
        nanos.try_into().ok().map(Duration::from_nanos)
    }
}
