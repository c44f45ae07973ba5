//! A request with a time limit.
//!
//! It is no `async` block, because rustc could not show that one is `Send` if the policy or the value
//! had a lifetime.

use std::pin::Pin;
use std::task::{Context, Poll};

use frontdesk_runtime::plumbing::ComplaintExt;
use frontdesk_runtime::{Cause, Complaint};
use frontdesk_trace::Name;
use pin_project_lite::pin_project;

pin_project! {
    pub(super) struct Timeout<F> {
        #[pin]
        pub(super) request: F,
        // The serializer's.
        pub(super) name: Option<Name>,
    }
}

impl<T, F: Future<Output = Result<Result<T, Complaint>, Complaint>>> Future for Timeout<F> {
    type Output = Result<T, Complaint>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let timed_out = |_| Err(Complaint::new(Cause::Timeout, this.name.as_ref()));
        this.request.poll(cx).map(|outcome| outcome.unwrap_or_else(timed_out))
    }
}
