//! A handler that returns its reply, and what a context knows of who waits for that.
//!
//! Few handlers ask who waits, and a counted reference would cost every `ask` two atomic operations. So
//! where the continuation stays with [`Replying`], the context only borrows it. That is sound because:
//!
//! - The user's code reaches the context only through the handler, which is dropped before the
//!   continuation is used or dropped.
//! - [`finish`](super::finish) follows each handler, and ends the borrow before any other gets the context.

#![expect(unsafe_code)]

use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::task::{self, Poll};

use super::{Actor, Context, unheard};
use crate::activity::{Fact, survey};
use crate::message::{Borrowed, Continuation, Interest, Message};

/// Who waits for the message in hand.
#[derive(Default)]
pub(super) struct Caller {
    borrowed: Option<Borrowed>,
    /// It counts if nothing is borrowed.
    counted: Interest,
}

impl Caller {
    pub(super) fn interest(&self) -> Interest {
        match &self.borrowed {
            // SAFETY: see above.
            Some(borrowed) => unsafe { borrowed.interest() },
            None => self.counted.clone(),
        }
    }
}

impl<A: Actor> Context<A> {
    /// Comes before a handler that is given the continuation, and may use it at any time.
    #[inline(always)]
    pub(super) fn hand_over<M: Message>(
        &mut self,
        mut continuation: Continuation<M::Reply>,
    ) -> Continuation<M::Reply> {
        self.cell.risk_panic();
        self.caller = Caller { borrowed: None, counted: continuation.interest() };
        if let Some(key) = &self.key.0 {
            continuation = continuation.open_at(key.clone());
        }
        unheard::listen_in::<M>(continuation, || (self.cell.clone(), self.msg()))
    }
}

/// An `async fn` would do the same, but keep the letter twice and copy it on its first poll.
pub(super) struct Replying<F, M: Message> {
    /// It is pinned. In an `Option`, the handlers of a protocol would be copied byte by byte.
    handler: ManuallyDrop<F>,
    /// `None` once the handler has been dropped.
    continuation: Option<Continuation<M::Reply>>,
}

impl<F, M: Message> Replying<F, M> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn new<'a, A: Actor>(
        continuation: Continuation<M::Reply>,
        cx: &'a mut Context<A>,
        handler: impl FnOnce(&'a mut Context<A>) -> F,
    ) -> Self {
        cx.cell.risk_panic();
        cx.caller.borrowed = continuation.borrow_interest();
        if cx.caller.borrowed.is_none() {
            std::hint::cold_path();
            cx.caller.counted = continuation.interest();
        }
        Replying { handler: ManuallyDrop::new(handler(cx)), continuation: Some(continuation) }
    }
}

impl<F: Future<Output = M::Reply>, M: Message> Future for Replying<F, M> {
    type Output = ();

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<()> {
        // SAFETY: the handler is not moved, here or in `drop`.
        let Replying { handler, continuation } = unsafe { self.get_unchecked_mut() };
        let Some(caller) = continuation else { return Poll::Ready(()) };
        // SAFETY: as above, and it has not been dropped.
        let Poll::Ready(reply) = unsafe { Pin::new_unchecked(&mut **handler) }.poll(cx) else {
            survey::report(|| Fact::Answers(caller.request()));
            return Poll::Pending;
        };
        unheard::check::<M>(&reply, caller);
        if let Some(caller) = continuation.take() {
            // SAFETY: with the continuation gone, it is not used again.
            unsafe { ManuallyDrop::drop(handler) };
            caller.resume(reply);
        }
        Poll::Ready(())
    }
}

impl<F, M: Message> Drop for Replying<F, M> {
    #[inline]
    fn drop(&mut self) {
        if self.continuation.is_some() {
            // SAFETY: it has not been dropped. The continuation is, after this.
            unsafe { ManuallyDrop::drop(&mut self.handler) };
        }
    }
}
