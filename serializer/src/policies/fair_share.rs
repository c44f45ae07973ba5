use std::collections::HashMap;
use std::hash::Hash;
use std::mem;

use super::setting::{InvalidSetting, check_limit, or_panic};
use crate::policy::{
    Backlog, Crowd, Departure, Description, Layout, Policy, Queue, Stay, Step, layout,
};
use frontdesk_runtime::plumbing::trim::Trim;

/// Whose request it is and what it costs, for [`FairShare`] and [`KeyedRateLimit`](super::KeyedRateLimit).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[must_use]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Tenant<K> {
    /// The tenant.
    pub key: K,
    /// What the request counts for in its tenant's share, or its number of tokens.
    pub cost: u32,
}

impl<K> Tenant<K> {
    /// A request that costs 1.
    pub const fn new(key: K) -> Self {
        Tenant { key, cost: 1 }
    }

    /// Sets the cost, where some requests are known to take longer than others. 0 counts as 1.
    pub fn cost(self, cost: u32) -> Self {
        Tenant { cost, ..self }
    }

    fn estimate(&self) -> i64 {
        self.cost.max(1).into()
    }
}

impl<K: Hash + Eq + Send + 'static> Description for Tenant<K> {
    fn key(&self) -> impl Hash + Eq {
        &self.key
    }
}

/// A limit that is shared between tenants by weight, and stands idle only if all who wait are
/// [paused](Self::set_weight).
///
/// Among the tenants that have waiters, admissions are in proportion to the weights, counted in
/// [costs](Tenant::cost). A tenant earns nothing by being idle, and pays nothing for a request that
/// is cancelled while it waits. This is self-clocked fair queueing.
///
/// If a request's true [cost](Departure::cost) is settled as it leaves, the difference counts towards its tenant's
/// next ones. That lapses once the others have been served as much, or nobody waits.
///
/// A tenant takes memory only while it has waiters, such a difference or a weight of its own.
///
/// # Examples
///
/// ```
/// use frontdesk::Serializer;
/// use frontdesk::policies::{FairShare, Tenant};
/// use frontdesk::policy::Backlog;
///
/// # frontdesk::testkit::run(async |_| {
/// let policy = FairShare::new(8).with_weight("paying", 3).with_backlog(Backlog::refusing(100));
/// let workers = Serializer::bare("workers", policy);
/// let _turn = workers.pass(Tenant::new("trial")).await.unwrap();
/// # });
/// ```
#[derive(Clone, Debug)]
pub struct FairShare<K> {
    limit: usize,
    weights: HashMap<K, u32>,
    accounts: HashMap<K, Account>,
    /// For tenants with no waiters: what they have overpaid or owe, and the virtual time at which that lapses.
    balances: HashMap<K, (i64, f64)>,
    /// How many accounts there are, while they are set aside for an adjustment.
    set_aside: usize,
    /// Virtual time: the tag of the last request to be admitted.
    clock: f64,
    is_draining: bool,
    backlog: Backlog,
    stay: Stay,
}

#[derive(Clone, Debug)]
struct Account {
    /// The virtual time from which its next request is paid for.
    start: f64,
    /// What its earlier requests have overpaid, or if it is negative what they owe.
    balance: i64,
    waiting: usize,
}

impl<K: Hash + Eq> FairShare<K> {
    /// At most `limit` are inside, and every tenant has weight 1.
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
        Ok(FairShare {
            limit,
            weights: HashMap::new(),
            accounts: HashMap::new(),
            balances: HashMap::new(),
            set_aside: 0,
            clock: 0.0,
            is_draining: false,
            backlog: Backlog::UNBOUNDED,
            stay: Stay::UNBOUNDED,
        })
    }

    /// Begins with [this weight](Self::set_weight) for `tenant`.
    #[must_use]
    pub fn with_weight(mut self, tenant: K, weight: u32) -> Self {
        self.set_weight(tenant, weight);
        self
    }

    /// Limits how many may wait for each tenant and [in all](Backlog::in_all), and for how long.
    /// By default there is no limit.
    #[must_use]
    pub fn with_backlog(self, backlog: Backlog) -> Self {
        Self { backlog, ..self }
    }

    /// Limits how long those inside stay wanted. By default there is no limit.
    #[must_use]
    pub fn with_stay(self, stay: Stay) -> Self {
        Self { stay, ..self }
    }

    /// Changes a tenant's weight.
    ///
    /// 0 pauses the tenant: its requests wait, within its backlog, and the others go on. So that
    /// they do not hold up a [drain](Policy::draining), they go in that, after all the others.
    pub fn set_weight(&mut self, tenant: K, weight: u32) {
        if weight == 1 {
            self.weights.remove(&tenant);
            self.weights.trim();
        } else {
            self.weights.insert(tenant, weight);
        }
    }

    /// Changes the limit. Those inside stay, and at 0 nobody else goes in.
    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
    }

    /// How many tenants have waiters.
    pub fn waiting_tenants(&self) -> usize {
        self.accounts.len() + self.set_aside
    }
}

impl<K: Hash + Eq + Clone> FairShare<K> {
    fn weight(&self, tenant: &Tenant<K>) -> u32 {
        self.weights.get(&tenant.key).copied().unwrap_or(1)
    }

    /// The virtual time at which a tenant's first waiter is paid for.
    fn tag(&self, tenant: &Tenant<K>, weight: u32) -> f64 {
        let Account { start, balance, .. } = self.accounts[&tenant.key];
        start + tenant.estimate().saturating_sub(balance).max(0) as f64 / f64::from(weight.max(1))
    }

    /// A waiter has gone, and if it `is_served` its tenant has paid up to the clock.
    fn account_for(&mut self, tenant @ Tenant { key, .. }: &Tenant<K>, is_served: bool) {
        let account = self.accounts.get_mut(key).expect("a waiter has an account");
        if is_served {
            account.start = self.clock;
            account.balance = account.balance.saturating_sub(tenant.estimate()).max(0);
        }
        account.waiting -= 1;
        if account.waiting == 0 {
            let balance = account.balance;
            self.accounts.remove(key);
            self.accounts.trim();
            self.settle(tenant, balance);
        }
        if self.accounts.is_empty() {
            self.clock = 0.0;
            self.balances.clear();
            self.balances.trim();
        }
    }

    /// Adds to a tenant's balance.
    fn settle(&mut self, tenant @ Tenant { key, .. }: &Tenant<K>, amount: i64) {
        if amount == 0 || self.accounts.is_empty() {
            return;
        }
        if let Some(account) = self.accounts.get_mut(key) {
            account.balance = account.balance.saturating_add(amount);
            return;
        }
        // Those that have lapsed go before the table would grow, so that each pays for its own removal.
        if self.balances.len() == self.balances.capacity() {
            self.balances.retain(|_, &mut (_, lapses)| lapses > self.clock);
            self.balances.reserve(self.balances.len());
        }
        let amount = amount.saturating_add(self.take_balance(key));
        let lapses = self.clock + (amount as f64).abs() / f64::from(self.weight(tenant).max(1));
        self.balances.insert(key.clone(), (amount, lapses));
    }

    fn take_balance(&mut self, key: &K) -> i64 {
        let kept = if self.balances.is_empty() { None } else { self.balances.remove(key) };
        kept.filter(|&(_, lapses)| lapses > self.clock).map_or(0, |(amount, _)| amount)
    }
}

layout!(LAYOUT { per_key_queues: WAITING; crowds: INSIDE; });

impl<K: Hash + Eq + Clone + Send + 'static> Policy for FairShare<K> {
    type Request = Tenant<K>;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, tenant: &Tenant<K>) -> Step<Self> {
        let new =
            Account { start: self.clock, balance: self.take_balance(&tenant.key), waiting: 0 };
        self.accounts.entry(tenant.key.clone()).or_insert(new).waiting += 1;
        Self::enqueue(WAITING).guarantee(|s, _| s.count(INSIDE) < s.state().limit).then(
            |share, tenant| {
                // A request that is behind the clock, after a change of weight, leaves no credit.
                share.clock = share.clock.max(share.tag(tenant, share.weight(tenant)));
                share.account_for(tenant, true);
                Step::join(INSIDE)
            },
        )
    }

    fn leave(&mut self, tenant: &Tenant<K>, departure: Departure, (): ()) {
        if let Some(cost) = departure.cost() {
            self.settle(tenant, tenant.estimate() - i64::from(cost));
        }
    }

    fn cancel(&mut self, tenant: &Tenant<K>, _: Queue) {
        self.account_for(tenant, false);
    }

    fn rank(&self, _: Queue, head: &Tenant<K>) -> Option<i64> {
        match self.weight(head) {
            0 => self.is_draining.then_some(i64::MAX),
            // Positive numbers are in the order of their bits.
            weight => Some(self.tag(head, weight).to_bits() as i64),
        }
    }

    fn draining(&mut self) {
        self.is_draining = true;
    }

    fn around_adjust<R>(&mut self, change: impl FnOnce(&mut Self) -> R) -> R {
        let (accounts, clock) = (mem::take(&mut self.accounts), self.clock);
        let (balances, is_draining) =
            (mem::take(&mut self.balances), mem::take(&mut self.is_draining));
        self.set_aside = accounts.len();
        let output = change(self);
        (self.accounts, self.set_aside) = (accounts, 0);
        (self.balances, self.clock, self.is_draining) = (balances, clock, is_draining);
        output
    }

    fn stay(&self, _: Crowd) -> Stay {
        self.stay
    }

    fn backlog(&self, _: Queue) -> Backlog {
        self.backlog
    }
}
