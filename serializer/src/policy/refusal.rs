//! A refusal that says more than its reason.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::plumbing::Circumstances;

/// Why a policy turns a request away, for [`Step::refuse_with`](super::Step::refuse_with).
///
/// The caller gets [`Cause::Refused`](frontdesk_runtime::Cause::Refused) with the reason, which is all that a log
/// has of it.
///
/// # Examples
///
/// ```
/// use std::error::Error;
/// use std::time::Duration;
///
/// use frontdesk::Serializer;
/// use frontdesk::policy::{Layout, Policy, Refusal, Step, layout};
///
/// #[derive(Debug, thiserror::Error)]
/// #[error("release {0} is being installed")]
/// struct Upgrade(u32);
///
/// struct Down;
/// layout!(LAYOUT {});
///
/// impl Policy for Down {
///     type Request = ();
///     type Grant = ();
///     const LAYOUT: Layout = LAYOUT;
///
///     fn entry(&mut self, _: &()) -> Step<Self> {
///         let minute = Duration::from_secs(60);
///         Step::refuse_with(Refusal::new("down for maintenance").retry_after(minute).because(Upgrade(7)))
///     }
/// }
///
/// let complaint = Serializer::bare("shop", Down).try_pass(()).unwrap_err();
/// assert_eq!(complaint.retry_after(), Some(Duration::from_secs(60)));
/// assert!(matches!(complaint.source().unwrap().downcast_ref(), Some(Upgrade(7))));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Refusal {
    pub(crate) reason: &'static str,
    pub(crate) circumstances: Circumstances,
}

impl Refusal {
    /// One with only a reason.
    pub fn new(reason: &'static str) -> Refusal {
        Refusal { reason, circumstances: Circumstances::default() }
    }

    /// Says when to try again, which becomes [`Complaint::retry_after`](frontdesk_runtime::Complaint::retry_after).
    pub fn retry_after(mut self, delay: Duration) -> Refusal {
        self.circumstances.retry_after = Some(delay);
        self
    }

    /// Adds an error of the policy's own, which becomes the complaint's [`source`](Error::source).
    pub fn because(mut self, error: impl Error + Send + Sync + 'static) -> Refusal {
        self.circumstances.source = Some(Arc::new(error));
        self
    }
}
