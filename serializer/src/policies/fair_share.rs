use std::collections::HashMap;
use std::hash::Hash;

use crate::policy::{Backlog, Description, Layout, Policy, Queue, Step, layout};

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

/// A limit that is shared between tenants by weight, and never stands idle while anyone waits.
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
    /// Virtual time: the tag of the last request to be admitted.
    clock: f64,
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
        super::check_limit(limit);
        let (weights, accounts) = Default::default();
        FairShare { limit, weights, accounts, clock: 0.0, backlog: Backlog::UNBOUNDED }
    }

    /// Begins with [this weight](Self::set_weight) for `tenant`.
    #[must_use]
    #[track_caller]
    pub fn with_weight(mut self, tenant: K, weight: u32) -> Self {
        self.set_weight(tenant, weight);
        self
    }

    /// Limits how many may wait for each tenant, and for how long. By default there is no limit.
    #[must_use]
    pub fn with_backlog(self, backlog: Backlog) -> Self {
        Self { backlog, ..self }
    }

    /// Changes a tenant's weight.
    ///
    /// # Panics
    ///
    /// If `weight` is 0.
    #[track_caller]
    pub fn set_weight(&mut self, tenant: K, weight: u32) {
        assert!(weight > 0, "a weight of 0 would starve its tenant");
        _ = if weight == 1 {
            self.weights.remove(&tenant)
        } else {
            self.weights.insert(tenant, weight)
        };
    }

    /// Changes the limit. Those inside stay, and at 0 nobody else goes in.
    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
    }

    /// How many tenants have waiters.
    pub fn waiting_tenants(&self) -> usize {
        self.accounts.len()
    }

    /// The virtual time at which a tenant's first waiter is paid for.
    fn tag(&self, Tenant { key, cost }: &Tenant<K>) -> f64 {
        let weight = self.weights.get(key).copied().unwrap_or(1);
        self.accounts[key].start + f64::from(*cost.max(&1)) / f64::from(weight)
    }

    /// A waiter has gone, and its tenant has paid up to `paid`.
    fn account_for(&mut self, key: &K, paid: Option<f64>) {
        let account = self.accounts.get_mut(key).expect("a waiter has an account");
        account.start = paid.unwrap_or(account.start);
        account.waiting -= 1;
        if account.waiting == 0 {
            self.accounts.remove(key);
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
                share.clock = share.clock.max(share.tag(tenant));
                share.account_for(&tenant.key, Some(share.clock));
                Step::join(INSIDE)
            },
        )
    }

    fn cancel(&mut self, tenant: &Tenant<K>, _: Queue) {
        self.account_for(&tenant.key, None);
    }

    fn rank(&self, _: Queue, head: &Tenant<K>) -> Option<i64> {
        // Positive numbers are in the order of their bits.
        Some(self.tag(head).to_bits() as i64)
    }

    fn backlog(&self, _: Queue) -> Backlog {
        self.backlog
    }
}
