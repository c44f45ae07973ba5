//! The deadline that the running code's requests inherit.

use std::cell::Cell;
use std::pin::Pin;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;
use scopeguard::guard;
use tokio::time::Instant;

use super::budget;
use crate::util::impl_debug;

thread_local!(static CURRENT: Cell<Option<Instant>> = const { Cell::new(None) });

/// That of a request which is made now.
#[inline]
pub fn inherited_deadline() -> Option<Instant> {
    CURRENT.get()
}

/// Makes `deadline` the inherited one, until the result is dropped.
#[inline]
pub(crate) fn enter(deadline: Option<Instant>) -> impl Sized {
    let unusual = deadline.map(|_| budget::mark_unusual());
    (guard(CURRENT.replace(deadline), |outer| CURRENT.set(outer)), unusual)
}

pub(crate) fn earlier(one: Option<Instant>, other: Option<Instant>) -> Option<Instant> {
    one.into_iter().chain(other).min()
}

/// Gives `deadline` to each request that `future` makes, unless it inherits an earlier one.
///
/// The deadline travels with a request. Its handler can [read it](crate::Context::deadline), and the
/// requests that the handler makes inherit it. Once it has passed, a caller that waits gets
/// [`Cause::DeadlinePassed`](crate::Cause::DeadlinePassed), a request leaves any serializer's queue that it
/// is in, and no handler begins on it. A handler that has begun is [no longer wanted](crate::Context::is_wanted).
///
/// An `ask` and a request for a guard get it when they are first polled, and a continuation when it is
/// [made](crate::Continuation::from_fn). A `tell`, a `try_` request and a spawned task get none. `future`
/// itself is not cut short.
///
/// # Cancel safety
///
/// That of `future`.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use frontdesk::policies::Exclusion;
/// use frontdesk::{Cause, Serializer, with_deadline};
///
/// # frontdesk::testkit::run(async |system| {
/// let printer = Serializer::bare("printer", Exclusion::new());
/// let _jammed = printer.pass(()).await.unwrap();
///
/// let soon = system.now() + Duration::from_secs(1);
/// let late = with_deadline(soon, async { printer.pass(()).await }).await.unwrap_err();
/// assert!(matches!(late.cause(), Cause::DeadlinePassed));
/// # });
/// ```
pub fn with_deadline<F: IntoFuture>(
    deadline: impl Into<Option<Instant>>,
    future: F,
) -> WithDeadline<F::IntoFuture> {
    WithDeadline { future: future.into_future(), deadline: deadline.into(), inherits: true }
}

/// Lets the requests that `future` makes inherit no [deadline](with_deadline), as for cleaning up.
///
/// # Cancel safety
///
/// That of `future`.
pub fn without_deadline<F: IntoFuture>(future: F) -> WithDeadline<F::IntoFuture> {
    WithDeadline { future: future.into_future(), deadline: None, inherits: false }
}

pin_project! {
    /// The future of [`with_deadline`] and [`without_deadline`].
    #[must_use = "futures do nothing unless they are awaited"]
    pub struct WithDeadline<F> {
        #[pin]
        future: F,
        deadline: Option<Instant>,
        inherits: bool,
    }
}

impl<F: Future> Future for WithDeadline<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let inherited = inherited_deadline().filter(|_| *this.inherits);
        let _entered = enter(earlier(*this.deadline, inherited));
        this.future.poll(cx)
    }
}

impl_debug!([F] WithDeadline<F>, |it| { deadline: it.deadline, .. });
