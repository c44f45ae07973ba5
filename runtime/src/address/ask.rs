//! A request whose continuation is the awaiting future.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use frontdesk_trace::{Event, Id};

use super::{Address, Delivery, SendError};
use crate::activity::{Fact, Want, poll_turn, spend_turn, survey};
use crate::complaint::{Cause, Complaint};
use crate::life::running;
use crate::message::{Accepts, Continuation, Message, Protocol, handover};
use crate::steer::Step;
use crate::util::{Sendable, impl_debug};

/// The future of [`Address::ask`].
#[must_use = "a message is not sent until this is awaited"]
pub struct Ask<'a, P: Protocol, M: Message> {
    sending: Delivery<'a, P>,
    reply: Sendable<Reply<M>>,
    /// The request's id, until the caller has its outcome or has given up.
    awaited: Option<Id>,
}

struct Reply<M: Message>(handover::Receiver<Result<M::Reply, Complaint>>);

impl<'a, P: Accepts<M>, M: Message> Ask<'a, P, M> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn new(address: &'a Address<P>, message: M) -> Self {
        let (caller, reply) = handover::channel();
        let mail = address.mail(message, Continuation::caller(caller));
        let awaited = Some(mail.head.id);
        Ask { sending: Delivery::new(address, mail), reply: Sendable::new(Reply(reply)), awaited }
    }

    /// Gives up with [`Cause::Timeout`] unless the reply has come within `limit`, which counts
    /// from this call and includes any wait for room.
    ///
    /// Giving up is the same as dropping the future: see [`Address::ask`].
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with its timers enabled.
    ///
    /// # Cancel safety
    ///
    /// That of the [`Ask`] itself.
    pub fn timeout(
        self,
        limit: Duration,
    ) -> impl Future<Output = Result<M::Reply, Complaint>> + Send {
        let site = self.sending.to.site();
        let limit = site.system.limit(limit);
        async move {
            let (mut ask, mut limit) = (self, pin!(limit));
            if let Some(outcome) = poll_fn(|cx| limit.as_mut().poll(cx, Pin::new(&mut ask))).await {
                return outcome;
            }
            ask.give_up(&Cause::Timeout);
            Err(site.complaint(Cause::Timeout))
        }
    }
}

impl<P: Protocol, M: Message> Ask<'_, P, M> {
    #[cold]
    fn give_up(&mut self, cause: &Cause) {
        let Some(req) = self.awaited.take() else { return };
        if self.sending.has_begun {
            self.sending.to.site().record(|| Event::GiveUp { req, cause: cause.word() });
        }
        if self.sending.mail.is_some() {
            self.sending.cancel(Cause::Cancelled);
        } else {
            self.sending.wait = None;
            self.sending.to.inbox().withdraw(req);
        }
    }
}

impl<P: Accepts<M>, M: Message> Future for Ask<'_, P, M> {
    type Output = Result<M::Reply, Complaint>;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        let (to, sending) = (this.sending.to, &mut this.sending);
        if sending.mail.is_some() {
            let is_self = running::with(|actor| to.leads_to(actor) && !actor.is_overlapping());
            if is_self == Some(true) {
                ready!(poll_turn(cx));
                spend_turn(cx);
                this.give_up(&Cause::Deadlock);
                return Poll::Ready(Err(to.inbox().life().site().complaint(Cause::Deadlock)));
            }
            match ready!(sending.poll(cx)) {
                // The error complains to the continuation as it is dropped, so it arrives below.
                Err(why) => drop(SendError::<M>::new(to.site(), sending.mail.take(), why)),
                Ok(()) if is_self.is_none() => {}
                Ok(()) => sending.wait = running::with(|actor| to.wait(actor, Want::Reply)),
            }
        }
        if to.has_subscriber
            && let Some(req) = this.awaited
        {
            ready!(to.site().system.poll_step(Step::Reply(req), cx));
        }
        let Poll::Ready(outcome) = Pin::new(&mut this.reply.0).poll(cx) else {
            if let (true, Some(req)) = (survey::is_open(), this.awaited) {
                survey::report(|| Fact::Reply { req, at: to.id() });
            }
            return Poll::Pending;
        };
        this.sending.wait = None;
        if let Some(req) = this.awaited.take()
            && this.sending.to.has_subscriber
            && let site = this.sending.to.site()
            && site.tracer().is_on()
        {
            site.record_resume(req);
        }
        Poll::Ready(outcome.unwrap_or_else(|| Err(Complaint::new(Cause::Dropped, None))))
    }
}

impl<P: Protocol, M: Message> Drop for Ask<'_, P, M> {
    fn drop(&mut self) {
        if self.awaited.is_some() {
            self.give_up(&Cause::Cancelled);
        }
    }
}

impl_debug!([P: Protocol, M: Message] Ask<'_, P, M>, |it| { to: it.sending.to.name(), .. });
