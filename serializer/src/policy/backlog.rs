//! Limits on waiting.

use std::time::Duration;

/// How many requests may wait in a queue, and for how long. A policy gives one for each queue, in
/// [`Policy::backlog`](super::Policy::backlog).
///
/// A request that need not wait is never turned away, so a bound of 0 means "now or not at all". In
/// a per-key queue the bound is for each key, and [`in_all`](Self::in_all) adds one for them
/// together. A message that is turned away comes back in its
/// [complaint](frontdesk_runtime::Complaint::take_message).
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use frontdesk::policies::Exclusion;
/// use frontdesk::policy::Backlog;
/// use frontdesk::{Cause, Serializer};
///
/// # frontdesk::testkit::run(async |_| {
/// let backlog = Backlog::refusing(100).within(Duration::from_secs(2));
/// let uploads = Serializer::bare("uploads", Exclusion::limit(1).with_backlog(backlog));
///
/// let _first = uploads.pass(()).await.unwrap();
/// let second = uploads.pass(()).await.unwrap_err();
/// assert!(matches!(second.cause(), Cause::Expired));
/// # });
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Backlog {
    pub(crate) bound: Option<usize>,
    pub(crate) total: Option<usize>,
    pub(crate) evicts: bool,
    pub(crate) patience: Option<Duration>,
}

impl Backlog {
    /// Any number may wait, for any time.
    pub const UNBOUNDED: Backlog =
        Backlog { bound: None, total: None, evicts: false, patience: None };

    /// While `bound` requests wait, a newcomer gets
    /// [`Cause::QueueFull`](frontdesk_runtime::Cause::QueueFull) at once.
    pub const fn refusing(bound: usize) -> Backlog {
        Backlog { bound: Some(bound), ..Backlog::UNBOUNDED }
    }

    /// While `bound` requests wait, a newcomer pushes out the oldest, which gets
    /// [`Cause::Evicted`](frontdesk_runtime::Cause::Evicted). A priority queue evicts
    /// whoever it would serve last instead, which may be the newcomer itself.
    pub const fn evicting(bound: usize) -> Backlog {
        Backlog { evicts: true, ..Backlog::refusing(bound) }
    }

    /// At most `total` wait in a per-key queue, however many keys they have. The key with the most
    /// waiters pays for a newcomer beyond that.
    ///
    /// If no key has more than the newcomer's own, it is as if that key's bound had been reached.
    /// Otherwise the other key's latest waiter gets
    /// [`Cause::Evicted`](frontdesk_runtime::Cause::Evicted), or its oldest if this backlog is
    /// [`evicting`](Self::evicting). In any other kind of queue, the lower of the two bounds holds.
    ///
    /// ```
    /// use frontdesk::policies::FairShare;
    /// use frontdesk::policy::Backlog;
    ///
    /// let policy = FairShare::<u64>::new(8).with_backlog(Backlog::refusing(100).in_all(10_000));
    /// ```
    pub const fn in_all(self, total: usize) -> Backlog {
        Backlog { total: Some(total), ..self }
    }

    /// A request that has been in the queue for `limit` gets
    /// [`Cause::Expired`](frontdesk_runtime::Cause::Expired). None is admitted later than that.
    pub const fn within(self, limit: Duration) -> Backlog {
        Backlog { patience: Some(limit), ..self }
    }

    pub(crate) fn is_limited(self) -> bool {
        self.bound.is_some() || self.total.is_some() || self.patience.is_some()
    }
}
