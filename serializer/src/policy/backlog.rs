//! Limits on waiting.

use std::time::Duration;

/// How many requests may wait in a queue, and for how long. A policy gives one for each queue, in
/// [`Policy::backlog`](super::Policy::backlog).
///
/// A request that need not wait is never turned away, so a bound of 0 means "now or not at all". In
/// a per-key queue the bound is for each key. A message that is turned away comes back in its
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
    pub(crate) evicts: bool,
    pub(crate) patience: Option<Duration>,
}

impl Backlog {
    /// Any number may wait, for any time.
    pub const UNBOUNDED: Backlog = Backlog { bound: None, evicts: false, patience: None };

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

    /// A request that has been in the queue for `limit` gets
    /// [`Cause::Expired`](frontdesk_runtime::Cause::Expired). None is admitted later than that.
    pub const fn within(self, limit: Duration) -> Backlog {
        Backlog { patience: Some(limit), ..self }
    }

    #[inline(always)]
    pub(crate) fn is_limited(self) -> bool {
        self.bound.is_some() || self.patience.is_some()
    }
}
