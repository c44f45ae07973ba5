//! The policy of a pool. It lends a place, with an idle object if there is one.
//!
//! The borrower checks that object or makes one, in its place and outside possession. So there are never more objects
//! than places, and a borrower that goes away at any point gives its place back as any guard does.
//!
//! The policy reads no clock, which keeps it on the fast path. It knows the time of the last *sweep*.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use frontdesk_runtime::plumbing::trim::Trim;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::policy::{Backlog, Departure, Layout, Outcome, Policy, Queue, Step, layout};

/// An object of a pool.
#[derive(Debug)]
pub struct Item<T> {
    pub(super) object: T,
    /// From when it is too old.
    expires: Option<Instant>,
    /// The first sweep that found it idle.
    idle_since: Option<Instant>,
}

impl<T> Item<T> {
    pub(super) fn new(object: T, expires: Option<Instant>) -> Box<Self> {
        Box::new(Item { object, expires, idle_since: None })
    }
}

/// Objects that were retired under the lock, and are to be dropped outside it.
#[derive(Debug)]
pub(super) struct Retired<T> {
    has_any: AtomicBool,
    items: Mutex<Vec<Item<T>>>,
}

impl<T> Retired<T> {
    fn add(&self, item: Item<T>) {
        let mut items = self.items.lock();
        items.push(item);
        self.has_any.store(true, Relaxed);
    }

    /// Follows each input that may have added any, on the same thread.
    #[inline]
    pub(super) fn drop_all(&self) {
        if self.has_any.load(Relaxed) {
            let mut items = self.items.lock();
            self.has_any.store(false, Relaxed);
            let _all = mem::take(&mut *items);
            drop(items);
        }
    }
}

/// See the module.
#[derive(Debug)]
pub struct Places<T> {
    pub(super) limit: usize,
    pub(super) lent: usize,
    /// The last to come back is lent next, so that those which are not needed grow idle.
    pub(super) idle: VecDeque<Box<Item<T>>>,
    pub(super) retired: Arc<Retired<T>>,
    swept: Option<Instant>,
    backlog: Backlog,
}

impl<T> Places<T> {
    /// With no objects.
    pub fn new(limit: usize, backlog: Backlog) -> Self {
        let retired =
            Arc::new(Retired { has_any: AtomicBool::new(false), items: Mutex::default() });
        Places { limit, lent: 0, idle: VecDeque::new(), retired, swept: None, backlog }
    }

    pub(super) fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
        let surplus = self.idle.len().saturating_sub(limit.saturating_sub(self.lent));
        self.idle.drain(..surplus).for_each(|item| self.retired.add(*item));
        self.idle.trim();
    }

    /// Retires the idle objects that are too old, or have been idle for `max_idle`.
    pub(super) fn sweep(&mut self, now: Instant, max_idle: Option<Duration>) {
        self.swept = Some(now);
        for mut item in mem::take(&mut self.idle) {
            let idle = now - *item.idle_since.get_or_insert(now);
            match self.is_old(&item) || max_idle.is_some_and(|max| idle >= max) {
                true => self.retired.add(*item),
                false => self.idle.push_back(item),
            }
        }
    }

    fn is_old(&self, item: &Item<T>) -> bool {
        item.expires.is_some() && item.expires <= self.swept
    }
}

layout!(LAYOUT { queues: WAITING; crowds: BORROWERS; });

impl<T: Send + 'static> Policy for Places<T> {
    type Request = ();
    type Grant = Option<Box<Item<T>>>;
    const LAYOUT: Layout = LAYOUT;
    const ENTRY_CHANGES_STATE: bool = false;

    fn entry(&mut self, (): &()) -> Step<Self> {
        Self::enqueue(WAITING).guarantee(|s, _| s.state().lent < s.state().limit).then(|pool, _| {
            pool.lent += 1;
            Step::join_with(BORROWERS, pool.idle.pop_back())
        })
    }

    fn leave(&mut self, (): &(), departure: Departure, item: Option<Box<Item<T>>>) {
        self.lent -= 1;
        let Some(mut item) = item else { return };
        let is_surplus = self.lent + self.idle.len() >= self.limit;
        if is_surplus || self.is_old(&item) || departure.outcome() == Outcome::Failed {
            return self.retired.add(*item);
        }
        item.idle_since = None;
        self.idle.push_back(item);
    }

    fn backlog(&self, _: Queue) -> Backlog {
        self.backlog
    }
}
