use std::collections::VecDeque;
use std::time::Duration;

use super::setting::{InvalidSetting, check_limit, or_panic, require};
use crate::policy::{Backlog, Departure, Layout, Outcome, Policy, Queue, Refusal, Step, layout};

/// Stops calling a resource that keeps [failing](Outcome::Failed), and tries it again after a pause.
///
/// While the circuit is closed, requests go in order of arrival. Enough failures open it: those that wait and those
/// that come are then refused, and [told when](frontdesk_runtime::Complaint::retry_after) the pause ends. After that
/// it is half open, and admits one request as a trial. Its success closes the circuit, and its failure opens it again.
///
/// A request that is [abandoned](Outcome::Abandoned) counts neither way, unless it was [slow](Self::with_slow). A
/// trial that is still inside after another pause is given up on, and the next request is one.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use frontdesk::Serializer;
/// use frontdesk::guard::Pass;
/// use frontdesk::policies::CircuitBreaker;
/// use frontdesk::policy::Outcome;
///
/// # frontdesk::testkit::run(async |system| {
/// let backend = Serializer::bare("backend", CircuitBreaker::new(3, Duration::from_secs(10)));
/// for _ in 0..3 {
///     let mut call = backend.pass(()).await.unwrap();
///     Pass::set_outcome(&mut call, Outcome::Failed);
/// }
/// let pause = backend.pass(()).await.unwrap_err().retry_after().unwrap();
/// system.sleep(pause).await;
/// assert!(backend.pass(()).await.is_ok());
/// # });
/// ```
#[derive(Clone, Debug)]
pub struct CircuitBreaker {
    failures: usize,
    window: usize,
    pause: Duration,
    slow: Duration,
    limit: usize,
    backlog: Backlog,
    /// How many outcomes have counted since it closed, and the numbers of the failures that are in the window.
    outcomes: u64,
    failed: VecDeque<u64>,
    /// Unless it is closed: from when the next trial may go.
    trial_at: Option<Duration>,
    has_trial: bool,
    /// A request's grant is this at its admission. The outcomes of earlier rounds do not count.
    round: u64,
    now: Duration,
}

/// The state of a [`CircuitBreaker`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Circuit {
    /// Requests are admitted.
    Closed,
    /// They are refused.
    Open,
    /// One is admitted, or has been, as a trial.
    HalfOpen,
}

const OPEN: &str = "the circuit is open";

impl CircuitBreaker {
    /// So many `failures` in a row open it, for `pause`.
    ///
    /// # Panics
    ///
    /// If either is zero.
    #[track_caller]
    pub fn new(failures: usize, pause: Duration) -> Self {
        or_panic(Self::try_new(failures, pause))
    }

    /// Like [`new`](Self::new), with an error in place of the panic.
    pub fn try_new(failures: usize, pause: Duration) -> Result<Self, InvalidSetting> {
        require(failures > 0, format_args!("a circuit cannot open after 0 failures"))?;
        require(!pause.is_zero(), format_args!("a circuit needs a pause that is not zero"))?;
        Ok(CircuitBreaker {
            failures,
            window: failures,
            pause,
            slow: Duration::MAX,
            limit: usize::MAX,
            backlog: Backlog::UNBOUNDED,
            outcomes: 0,
            failed: VecDeque::new(),
            trial_at: None,
            has_trial: false,
            round: 0,
            now: Duration::ZERO,
        })
    }

    /// The failures need not be in a row, but only among the last `window` outcomes.
    #[must_use]
    pub fn with_window(self, window: usize) -> Self {
        Self { window: window.max(self.failures), ..self }
    }

    /// A request that is inside for longer than this counts as a failure, however it ends.
    #[must_use]
    pub fn with_slow(self, slow: Duration) -> Self {
        Self { slow, ..self }
    }

    /// At most `limit` are inside, and the others wait. By default there is no limit.
    ///
    /// # Panics
    ///
    /// If `limit` is 0.
    #[must_use]
    #[track_caller]
    pub fn with_limit(self, limit: usize) -> Self {
        or_panic(self.try_with_limit(limit))
    }

    /// Like [`with_limit`](Self::with_limit), with an error in place of the panic.
    pub fn try_with_limit(self, limit: usize) -> Result<Self, InvalidSetting> {
        check_limit(limit).map(|()| Self { limit, ..self })
    }

    /// Limits how many may wait, and for how long. By default there is no limit.
    #[must_use]
    pub fn with_backlog(self, backlog: Backlog) -> Self {
        Self { backlog, ..self }
    }

    /// The state at present.
    pub fn circuit(&self) -> Circuit {
        match self.trial_at {
            None => Circuit::Closed,
            Some(at) if self.has_trial || at <= self.now => Circuit::HalfOpen,
            Some(_) => Circuit::Open,
        }
    }

    /// How much longer it refuses, if it does.
    fn refuses_for(&self) -> Option<Duration> {
        self.trial_at?.checked_sub(self.now).filter(|left| !left.is_zero())
    }

    fn admit(&mut self, (): &()) -> Step<Self> {
        if let Some(left) = self.refuses_for() {
            return Step::refuse_with(Refusal::new(OPEN).retry_after(left));
        }
        if self.trial_at.is_some() {
            self.begin_round(Some(self.pause));
            self.has_trial = true;
        }
        Step::join_with(INSIDE, self.round)
    }

    /// With no `pause` it is closed.
    fn begin_round(&mut self, pause: Option<Duration>) {
        self.trial_at = pause.map(|pause| self.now.saturating_add(pause));
        (self.round, self.has_trial, self.failed) = (self.round + 1, false, VecDeque::new());
    }

    /// Counts an outcome, and says whether there have been too many failures.
    fn count(&mut self, has_failed: bool) -> bool {
        self.outcomes += 1;
        self.failed.extend(has_failed.then_some(self.outcomes));
        self.failed.pop_front_if(|first| self.outcomes - *first >= self.window as u64);
        self.failed.len() >= self.failures
    }
}

layout!(LAYOUT { queues: WAITING; crowds: INSIDE; });

impl Policy for CircuitBreaker {
    type Request = ();
    type Grant = u64;
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        Self::enqueue(WAITING)
            .guarantee(|s, _| {
                s.count(INSIDE) < s.state().limit || s.state().refuses_for().is_some()
            })
            .then(Self::admit)
    }

    fn leave(&mut self, (): &(), departure: Departure, round: u64) {
        let outcome =
            if departure.held() > self.slow { Outcome::Failed } else { departure.outcome() };
        match (outcome, self.has_trial) {
            _ if round != self.round => {}
            (Outcome::Abandoned, false) => {}
            (Outcome::Abandoned, true) => self.begin_round(Some(Duration::ZERO)),
            (Outcome::Succeeded, true) => self.begin_round(None),
            (outcome, is_trial) => {
                if is_trial || self.count(outcome == Outcome::Failed) {
                    self.begin_round(Some(self.pause));
                }
            }
        }
    }

    fn around_adjust<R>(&mut self, change: impl FnOnce(&mut Self) -> R) -> R {
        let (round, had_trial) = (self.round, self.has_trial);
        let output = change(self);
        // A new policy begins closed, and takes no notice of a trial that is inside.
        self.round = round + u64::from(had_trial != self.has_trial);
        output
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
