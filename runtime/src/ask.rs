//! A request whose continuation is the awaiting future.

use std::fmt;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use frontdesk_trace::{Event, Id};
use futures_util::future::{Either, select};
use tokio::sync::oneshot;

use crate::{Accepts, Address, Cause, Complaint, Continuation, Message, Protocol, Sending};

/// The future of [`Address::ask`].
#[must_use = "a message is not sent until this is awaited"]
pub struct Ask<'a, P: Protocol, M: Message> {
    sending: Sending<'a, P, M>,
    reply: oneshot::Receiver<Result<M::Reply, Complaint>>,
    /// The request's id, until the caller has its outcome or has given up.
    awaited: Option<Id>,
}

impl<'a, P: Accepts<M>, M: Message> Ask<'a, P, M> {
    #[inline]
    pub(crate) fn new(address: &'a Address<P>, message: M) -> Self {
        let (caller, reply) = oneshot::channel();
        let sending = address.send(message, Continuation::caller(caller));
        Ask { awaited: sending.mail.as_ref().map(|mail| mail.head.id), sending, reply }
    }

    /// Gives up with [`Cause::Timeout`] unless the reply has come within `limit`, which counts
    /// from this call and includes any wait for room.
    ///
    /// Giving up is the same as dropping the future: see [`Address::ask`].
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with its timers enabled.
    pub fn timeout(
        mut self,
        limit: Duration,
    ) -> impl Future<Output = Result<M::Reply, Complaint>> + Send {
        let site = self.sending.to.site();
        let deadline = site.system.sleep(limit);
        async move {
            if let Either::Left((outcome, _)) = select(&mut self, pin!(deadline)).await {
                return outcome;
            }
            self.give_up(&Cause::Timeout);
            Err(Complaint::new(Cause::Timeout, Some(&site.name)))
        }
    }
}

impl<P: Protocol, M: Message> Ask<'_, P, M> {
    #[cold]
    fn give_up(&mut self, cause: &Cause) {
        let Some(req) = self.awaited.take() else { return };
        if self.sending.has_begun() {
            self.sending.to.site().record(|| Event::GiveUp { req, cause: cause.word() });
        }
        if self.sending.mail.is_some() {
            self.sending.cancel();
        } else {
            self.sending.to.inbox().withdraw(req);
        }
    }
}

impl<P: Accepts<M>, M: Message> Future for Ask<'_, P, M> {
    type Output = Result<M::Reply, Complaint>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        if this.sending.mail.is_some() {
            // An error complains to the continuation as it is dropped, so it arrives below.
            if let Err(error) = ready!(Pin::new(&mut this.sending).poll(cx)) {
                drop(error);
            }
        }
        let outcome = ready!(Pin::new(&mut this.reply).poll(cx));
        if let Some(req) = this.awaited.take()
            && this.sending.to.is_heard()
        {
            this.sending.to.site().record(|| Event::Resume { req });
        }
        Poll::Ready(outcome.unwrap_or_else(|_| Err(Complaint::new(Cause::Dropped, None))))
    }
}

impl<P: Protocol, M: Message> Drop for Ask<'_, P, M> {
    #[inline]
    fn drop(&mut self) {
        if self.awaited.is_some() {
            self.give_up(&Cause::Cancelled);
        }
    }
}

impl<P: Protocol, M: Message> fmt::Debug for Ask<'_, P, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Ask").field(&self.sending).finish()
    }
}
