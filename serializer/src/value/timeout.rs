//! A request with a time limit.
//!
//! It is no `async` block, because rustc could not show that one is `Send` if the policy or the value
//! had a lifetime.

use std::mem;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use frontdesk_runtime::plumbing::ComplaintExt;
use frontdesk_runtime::{Cause, Complaint};
use frontdesk_trace::Name;
use pin_project_lite::pin_project;
use tokio::task::coop::unconstrained;
use tokio::time::Sleep;

pin_project! {
    /// `name` is the serializer's.
    #[project = Projected]
    pub(super) enum Timeout<F, R> {
        /// In a system, whose own time limit is around the request.
        Recorded { #[pin] request: R, name: Option<Name> },
        /// The request is `None` once the time is up.
        Plain { request: Option<F>, #[pin] deadline: Sleep, has_yielded: bool, name: Option<Name> },
    }
}

impl<T, F, R> Future for Timeout<F, R>
where
    F: Future<Output = Result<T, Complaint>> + Unpin,
    R: Future<Output = Result<F::Output, Complaint>>,
{
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let name = match self.project() {
            Projected::Recorded { request, name } => match ready!(request.poll(cx)) {
                Ok(outcome) => return Poll::Ready(outcome),
                Err(_) => name,
            },
            Projected::Plain { request, deadline, has_yielded, name } => {
                let poll = Pin::new(request.as_mut().expect("it has not completed")).poll(cx);
                if poll.is_ready() {
                    return poll;
                }
                // The task may never have any budget left for it. But its first poll keeps to that,
                // or a loop of limits of zero would never yield.
                ready!(match mem::replace(has_yielded, true) {
                    false => deadline.poll(cx),
                    true => pin!(unconstrained(deadline)).poll(cx),
                });
                *request = None;
                name
            }
        };
        Poll::Ready(Err(Complaint::new(Cause::Timeout, name.as_ref())))
    }
}
