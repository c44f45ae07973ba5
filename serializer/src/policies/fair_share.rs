use std::collections::HashMap;
use std::hash::Hash;
use std::mem;

use super::setting::{InvalidSetting, check_limit, or_panic};
use crate::policy::{Backlog, Description, Layout, Policy, Queue, Step, layout};
use frontdesk_runtime::plumbing::trim::Trim;

/// Whose request it is and what it costs, for [`FairShare`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[must_use]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Tenant<K> {
    /// The tenant.
    pub key: K,
    /// What the request counts for in its tenant's share.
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
/// A tenant takes memory only while it has waiters or a weight of its own.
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
    /// How many those are, while they are set aside for an adjustment.
    set_aside: usize,
    /// Virtual time: the tag of the last request to be admitted.
    clock: f64,
    is_draining: bool,
    backlog: Backlog,
}

#[derive(Clone, Debug)]
struct Account {
    /// The virtual time from which its next request is paid for.
    start: f64,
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
            set_aside: 0,
            clock: 0.0,
            is_draining: false,
            backlog: Backlog::UNBOUNDED,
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

    fn weight(&self, tenant: &Tenant<K>) -> u32 {
        self.weights.get(&tenant.key).copied().unwrap_or(1)
    }

    /// The virtual time at which a tenant's first waiter is paid for.
    fn tag(&self, Tenant { key, cost }: &Tenant<K>, weight: u32) -> f64 {
        self.accounts[key].start + f64::from(*cost.max(&1)) / f64::from(weight.max(1))
    }

    /// A waiter has gone, and its tenant has paid up to `paid`.
    fn account_for(&mut self, key: &K, paid: Option<f64>) {
        let account = self.accounts.get_mut(key).expect("a waiter has an account");
        account.start = paid.unwrap_or(account.start);
        account.waiting -= 1;
        if account.waiting == 0 {
            self.accounts.remove(key);
            self.accounts.trim();
        }
        if self.accounts.is_empty() {
            self.clock = 0.0;
        }
    }
}

layout!(LAYOUT { per_key_queues: WAITING; crowds: INSIDE; });

impl<K: Hash + Eq + Clone + Send + 'static> Policy for FairShare<K> {
    type Request = Tenant<K>;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, tenant: &Tenant<K>) -> Step<Self> {
        let new = Account { start: self.clock, waiting: 0 };
        self.accounts.entry(tenant.key.clone()).or_insert(new).waiting += 1;
        Self::enqueue(WAITING).guarantee(|s, _| s.count(INSIDE) < s.state().limit).then(
            |share, tenant| {
                // A request that is behind the clock, after a change of weight, leaves no credit.
                share.clock = share.clock.max(share.tag(tenant, share.weight(tenant)));
                share.account_for(&tenant.key, Some(share.clock));
                Step::join(INSIDE)
            },
        )
    }

    fn cancel(&mut self, tenant: &Tenant<K>, _: Queue) {
        self.account_for(&tenant.key, None);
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
        let is_draining = mem::take(&mut self.is_draining);
        self.set_aside = accounts.len();
        let output = change(self);
        (self.accounts, self.set_aside) = (accounts, 0);
        (self.clock, self.is_draining) = (clock, is_draining);
        output
    }

    fn backlog(&self, _: Queue) -> Backlog {
        self.backlog
    }
}
