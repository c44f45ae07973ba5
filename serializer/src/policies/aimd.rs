use std::mem;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::setting::{InvalidSetting, check_limit, or_panic, require};
use crate::policy::{Backlog, Departure, Layout, Outcome, Policy, Queue, Step, layout};

/// A limit that finds the resource's capacity, by additive increase and multiplicative decrease.
///
/// A request that [fails](Outcome::Failed) or is slow cuts the limit. Those that were inside with
/// it do not cut it again. While at least half of the limit is in use, it grows by one for each
/// limit's worth of successes. Requests go in order of arrival.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use frontdesk::Serializer;
/// use frontdesk::guard::Pass;
/// use frontdesk::policies::Aimd;
/// use frontdesk::policy::Outcome;
///
/// # frontdesk::testkit::run(async |_| {
/// let backend = Serializer::bare("backend", Aimd::new(20, Duration::from_millis(250)));
/// let mut call = backend.pass(()).await.unwrap();
/// Pass::set_outcome(&mut call, Outcome::Failed);
/// drop(call);
/// assert_eq!(backend.adjust(|policy| policy.limit()).await.unwrap(), 15);
/// # });
/// ```
#[derive(Clone, Debug)]
pub struct Aimd {
    limit: usize,
    range: RangeInclusive<usize>,
    slow: Duration,
    backoff: f64,
    inside: usize,
    /// Since the limit last changed.
    successes: usize,
    /// How many cuts there have been. A request's grant is this at its admission.
    round: u64,
    backlog: Backlog,
}

impl Aimd {
    /// Begins at `limit`, and takes a request that is inside for longer than `slow` as a failure.
    ///
    /// # Panics
    ///
    /// If `limit` is 0.
    #[track_caller]
    pub fn new(limit: usize, slow: Duration) -> Self {
        or_panic(Self::try_new(limit, slow))
    }

    /// Like [`new`](Self::new), with an error in place of the panic.
    pub fn try_new(limit: usize, slow: Duration) -> Result<Self, InvalidSetting> {
        check_limit(limit)?;
        let (range, backlog) = (1..=limit.max(1_000), Backlog::UNBOUNDED);
        Ok(Aimd { limit, range, slow, backoff: 0.75, inside: 0, successes: 0, round: 0, backlog })
    }

    /// Keeps the limit in `range`. By default that is from 1 to 1,000, or to the first limit.
    ///
    /// # Panics
    ///
    /// If `range` is empty or begins at 0.
    #[must_use]
    #[track_caller]
    pub fn with_range(self, range: RangeInclusive<usize>) -> Self {
        or_panic(self.try_with_range(range))
    }

    /// Like [`with_range`](Self::with_range), with an error in place of the panic.
    pub fn try_with_range(self, range: RangeInclusive<usize>) -> Result<Self, InvalidSetting> {
        let is_valid = *range.start() > 0 && !range.is_empty();
        require(is_valid, format_args!("{range:?} is no range for a limit"))?;
        Ok(Self { limit: self.limit.clamp(*range.start(), *range.end()), range, ..self })
    }

    /// What a cut multiplies the limit by. The default is 0.75.
    ///
    /// # Panics
    ///
    /// Unless it is at least 0 and less than 1.
    #[must_use]
    #[track_caller]
    pub fn with_backoff(self, backoff: f64) -> Self {
        or_panic(self.try_with_backoff(backoff))
    }

    /// Like [`with_backoff`](Self::with_backoff), with an error in place of the panic.
    pub fn try_with_backoff(self, backoff: f64) -> Result<Self, InvalidSetting> {
        let cuts = (0.0..1.0).contains(&backoff);
        require(cuts, format_args!("a backoff of {backoff} would not cut the limit"))?;
        Ok(Self { backoff, ..self })
    }

    /// Limits how many may wait, and for how long. By default there is no limit.
    #[must_use]
    pub fn with_backlog(self, backlog: Backlog) -> Self {
        Self { backlog, ..self }
    }

    /// The limit at present.
    pub fn limit(&self) -> usize {
        self.limit
    }

    fn move_to(&mut self, limit: usize) {
        (self.limit, self.successes) = (limit.clamp(*self.range.start(), *self.range.end()), 0);
    }
}

layout!(LAYOUT { queues: WAITING; crowds: INSIDE; });

impl Policy for Aimd {
    type Request = ();
    type Grant = u64;
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        Self::enqueue(WAITING).guarantee(|s, _| s.count(INSIDE) < s.state().limit).then(
            |aimd, _| {
                aimd.inside += 1;
                Step::join_with(INSIDE, aimd.round)
            },
        )
    }

    fn leave(&mut self, (): &(), departure: Departure, round: u64) {
        let is_busy = self.inside >= self.limit.div_ceil(2);
        self.inside -= 1;
        if round != self.round {
            return;
        }
        if departure.outcome() == Outcome::Failed || departure.held() > self.slow {
            self.round += 1;
            self.move_to((self.limit as f64 * self.backoff) as usize);
        } else if departure.outcome() == Outcome::Succeeded && is_busy {
            self.successes += 1;
            if self.successes >= self.limit {
                self.move_to(self.limit.saturating_add(1));
            }
        }
    }

    fn around_adjust<R>(&mut self, change: impl FnOnce(&mut Self) -> R) -> R {
        let (inside, round) = (mem::take(&mut self.inside), self.round);
        let output = change(self);
        (self.inside, self.round) = (inside, round);
        output
    }

    fn backlog(&self, _: Queue) -> Backlog {
        self.backlog
    }

    fn is_timed(&self) -> bool {
        true
    }
}
