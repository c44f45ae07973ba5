//! Limits on being inside.

use std::time::Duration;

/// How long a member of a crowd stays wanted. A policy gives one for each crowd, in
/// [`Policy::stay`](super::Policy::stay).
///
/// A member that is *dismissed* gets the signal of a caller's giving up: its handler's
/// [context](frontdesk_runtime::Context::is_wanted), its continuation or its [guard](crate::guard::Guard::is_wanted)
/// is no longer wanted, and its [`Feed`](frontdesk_runtime::Feed) takes no more. Nothing is dropped for it, and it
/// stays in its crowd until it has really finished.
///
/// Only those that join while their crowd has a limit can be dismissed, and only while the serializer is open.
///
/// # Examples
///
/// ```
/// use std::future::pending;
/// use std::time::Duration;
///
/// use frontdesk::guard::Pass;
/// use frontdesk::policies::Exclusion;
/// use frontdesk::policy::Stay;
/// use frontdesk::{Cause, Serializer};
///
/// # frontdesk::testkit::run(async |_| {
/// let minute = Stay::UNBOUNDED.within(Duration::from_secs(60));
/// let model = Serializer::bare("model", Exclusion::new().with_stay(minute));
///
/// let pass = model.pass(()).await.unwrap();
/// let stalled = Pass::while_wanted(&pass, pending::<()>()).await.unwrap_err();
/// assert!(matches!(stalled.cause(), Cause::Dismissed));
/// # });
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Stay {
    pub(crate) limit: Option<Duration>,
    pub(crate) yields: bool,
}

impl Stay {
    /// A member is wanted for as long as it stays.
    pub const UNBOUNDED: Stay = Stay { limit: None, yields: false };

    /// A member that has been in the crowd for `limit` is dismissed.
    pub const fn within(self, limit: Duration) -> Stay {
        Stay { limit: Some(limit), ..self }
    }

    /// Each request that has to wait dismisses the least [urgent](super::Policy::urgency) member, if that is
    /// less urgent than itself. Of several such, the latest goes.
    pub const fn yielding(self) -> Stay {
        Stay { yields: true, ..self }
    }

    pub(crate) fn is_limited(self) -> bool {
        self.limit.is_some() || self.yields
    }
}
