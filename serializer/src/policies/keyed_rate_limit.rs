use std::collections::{HashMap, VecDeque};
use std::hash::Hash;
use std::time::Duration;

use super::Tenant;
use super::rate_limit::TOO_HEAVY;
use super::setting::{InvalidSetting, check_period, or_panic, require};
use crate::policy::{Departure, Layout, Policy, Refusal, Step, layout};
use frontdesk_runtime::plumbing::trim::Trim;

/// A token bucket for each key. Nobody waits: a request that lacks its tokens is refused, and
/// [told when](frontdesk_runtime::Complaint::retry_after) they will be there.
///
/// A bucket begins full, and takes no memory once it is full again and later requests have come. If a request's true
/// [cost](Departure::cost) is settled as it leaves, its bucket gets the difference back or is charged it.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use frontdesk::Serializer;
/// use frontdesk::policies::{KeyedRateLimit, Tenant};
///
/// # frontdesk::testkit::run(async |_| {
/// let logins = Serializer::bare("logins", KeyedRateLimit::new(2, Duration::from_secs(60)));
/// let from = |address| logins.pass(Tenant::new(address));
///
/// assert!(from("10.0.0.1").await.is_ok() && from("10.0.0.1").await.is_ok());
/// let third = from("10.0.0.1").await.unwrap_err();
/// assert_eq!(third.retry_after(), Some(Duration::from_secs(30)));
/// assert!(from("10.0.0.2").await.is_ok());
/// # });
/// ```
#[derive(Clone, Debug)]
pub struct KeyedRateLimit<K> {
    tokens: u32,
    /// In nanoseconds.
    period: u128,
    burst: u32,
    max_keys: usize,
    /// When each bucket will be full. Times are in nanoseconds times `tokens`, so that a token takes `period`.
    full_at: HashMap<K, u128>,
    /// The same keys, in the order in which they are to be looked at.
    round: VecDeque<K>,
    /// No bucket is full later than this.
    latest: u128,
    now: u128,
}

const DEFAULT_MAX_KEYS: usize = 1_000_000;
/// A tick looks at keys until it has found this many to keep, or to forget.
const KEPT_IN_A_TICK: usize = 2;
const FORGOTTEN_IN_A_TICK: usize = 256;

const TOO_FAST: &str = "the key is over its rate";
const TOO_MANY_KEYS: &str = "too many keys are in use";

impl<K: Hash + Eq + Clone> KeyedRateLimit<K> {
    /// Each key gets so many `tokens` in each `period`, evenly, and its bucket holds as many.
    ///
    /// # Panics
    ///
    /// If either is zero.
    #[track_caller]
    pub fn new(tokens: u32, period: Duration) -> Self {
        or_panic(Self::try_new(tokens, period))
    }

    /// Like [`new`](Self::new), with an error in place of the panic.
    pub fn try_new(tokens: u32, period: Duration) -> Result<Self, InvalidSetting> {
        require(tokens > 0, format_args!("a rate of 0 tokens would admit nobody"))?;
        let (period, (full_at, round, latest, now)) = (check_period(period)?, Default::default());
        let (burst, max_keys) = (tokens, DEFAULT_MAX_KEYS);
        Ok(KeyedRateLimit { tokens, period, burst, max_keys, full_at, round, latest, now })
    }

    /// How many tokens a bucket holds. A request that needs more is refused, with no time to try again.
    #[must_use]
    pub fn with_burst(self, burst: u32) -> Self {
        Self { burst, ..self }
    }

    /// While it remembers this many keys, a new one is refused. The default is a million.
    #[must_use]
    pub fn with_max_keys(self, max_keys: usize) -> Self {
        Self { max_keys, ..self }
    }

    /// How many keys it remembers.
    pub fn keys(&self) -> usize {
        self.full_at.len()
    }

    fn worth(&self, tokens: u32) -> u128 {
        u128::from(tokens) * self.period
    }

    /// When this key's bucket will be full, if there is room to remember that.
    fn bucket(&self, key: &K) -> Option<u128> {
        let new = || (self.keys() < self.max_keys).then_some(self.now);
        self.full_at.get(key).map(|&at| at.max(self.now)).or_else(new)
    }

    fn remember(&mut self, key: &K, full_at: u128) {
        self.latest = self.latest.max(full_at);
        if let Some(kept) = self.full_at.get_mut(key) {
            *kept = full_at;
        } else if full_at > self.now {
            self.full_at.insert(key.clone(), full_at);
            self.round.push_back(key.clone());
        }
    }

    fn forget_some(&mut self) {
        if self.latest <= self.now {
            self.round.drain(..).for_each(|key| _ = self.full_at.remove(&key));
        }
        let (mut kept, mut forgotten) = (0, 0);
        while kept < KEPT_IN_A_TICK.min(self.round.len())
            && forgotten < FORGOTTEN_IN_A_TICK
            && let Some(key) = self.round.pop_front()
        {
            if self.full_at[&key] > self.now {
                self.round.push_back(key);
                kept += 1;
            } else {
                self.full_at.remove(&key);
                forgotten += 1;
            }
        }
        self.full_at.trim();
        self.round.trim();
    }

    fn refusal(&self, reason: &'static str, lacking: u128) -> Refusal {
        let nanos = lacking.div_ceil(self.tokens.into()).try_into().unwrap_or(u64::MAX);
        Refusal::new(reason).retry_after(Duration::from_nanos(nanos))
    }
}

layout!(LAYOUT { crowds: INSIDE; });

impl<K: Hash + Eq + Clone + Send + 'static> Policy for KeyedRateLimit<K> {
    type Request = Tenant<K>;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, tenant: &Tenant<K>) -> Step<Self> {
        let (cost, size) = (self.worth(tenant.cost.max(1)), self.worth(self.burst));
        if cost > size {
            return Step::refuse(TOO_HEAVY);
        }
        let Some(full_at) = self.bucket(&tenant.key).map(|at| at.saturating_add(cost)) else {
            return Step::refuse_with(self.refusal(TOO_MANY_KEYS, size));
        };
        if full_at > self.now + size {
            return Step::refuse_with(self.refusal(TOO_FAST, full_at - self.now - size));
        }
        self.remember(&tenant.key, full_at);
        Step::join(INSIDE)
    }

    fn leave(&mut self, tenant: &Tenant<K>, departure: Departure, (): ()) {
        if let Some(cost) = departure.cost()
            && let Some(full_at) = self.bucket(&tenant.key)
        {
            let (charged, paid) = (self.worth(cost), self.worth(tenant.cost.max(1)));
            self.remember(&tenant.key, full_at.saturating_add(charged).saturating_sub(paid));
        }
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn tick(&mut self, now: Duration) {
        self.now = now.as_nanos() * u128::from(self.tokens);
        self.forget_some();
    }
}
