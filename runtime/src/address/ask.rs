//! A request whose continuation is the awaiting future.

use std::future::poll_fn;
use std::mem::ManuallyDrop;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use frontdesk_trace::{Event, Id};
use tokio::time::{Instant, sleep_until};

use super::{Address, Delivery, SendError};
use crate::activity::{
    Fact, Want, WithDeadline, budget, inherited_deadline, poll_turn, spend_turn, survey,
    with_deadline,
};
use crate::complaint::{Cause, Complaint};
use crate::life::running;
use crate::message::{Accepts, Continuation, Head, Letter, Mail, Message, Protocol, handover};
use crate::steer::{Limit, Step};
use crate::util::{Sendable, impl_debug};

/// The future of [`Address::ask`].
#[must_use = "a message is not sent until this is awaited"]
pub struct Ask<'a, P: Protocol, M: Message> {
    sending: Delivery<'a, P>,
    reply: Sendable<Reply<M>>,
    /// The request's id, until the caller has its outcome or has given up.
    awaited: Option<Id>,
    /// Set while it is `awaited`, if it inherits a deadline. `give_up` drops it, so that others have nothing to drop.
    limit: ManuallyDrop<Option<Pin<Box<Limit>>>>,
}

struct Reply<M: Message>(handover::Receiver<Result<M::Reply, Complaint>>);

impl<'a, P: Accepts<M>, M: Message> Ask<'a, P, M> {
    /// `wrap` gives the request's continuation, of the one that leads back here.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn new(
        address: &'a Address<P>,
        message: M,
        wrap: impl FnOnce(Continuation<M::Reply>) -> Continuation<M::Reply>,
    ) -> Self {
        let (caller, reply) = handover::channel();
        let letter = Letter { message, continuation: wrap(Continuation::caller(caller)) };
        let mail = Mail::new(Head::new(address.has_subscriber), letter);
        let (awaited, reply) = (Some(mail.head.id), Sendable::new(Reply(reply)));
        Ask {
            sending: Delivery::new(address, mail),
            reply,
            awaited,
            limit: ManuallyDrop::new(None),
        }
    }

    /// Gives the request a deadline, which travels with it. See [`with_deadline`].
    ///
    /// # Panics
    ///
    /// When it is polled outside a tokio runtime with its timers enabled.
    ///
    /// # Cancel safety
    ///
    /// That of the [`Ask`] itself.
    pub fn deadline(self, deadline: Instant) -> WithDeadline<Self> {
        with_deadline(deadline, self)
    }

    /// Gives up with [`Cause::Timeout`] unless the reply has come within `limit`, which counts
    /// from this call and includes any wait for room.
    ///
    /// Giving up is the same as dropping the future: see [`Address::ask`]. Unlike a
    /// [deadline](Self::deadline), the limit does not travel.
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
        *self.limit = None;
        let Some(req) = self.awaited.take() else { return };
        if self.sending.has_begun {
            self.sending.to.site().record(|| Event::GiveUp { req, cause: cause.word() });
        }
        self.reply.0.give_up();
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
        match this.limit.is_some() | budget::is_unusual() {
            true => this.poll_in_time(cx),
            false => this.poll_reply(cx),
        }
    }
}

impl<P: Accepts<M>, M: Message> Ask<'_, P, M> {
    /// [`poll_reply`](Self::poll_reply), under any deadline that it has or inherits.
    #[cold]
    #[inline(never)]
    fn poll_in_time(&mut self, cx: &mut Context<'_>) -> Poll<Result<M::Reply, Complaint>> {
        let site = self.sending.to.site();
        let is_new = self.limit.is_none() && !self.sending.has_begun && !self.sending.is_in_line();
        if let Some(deadline) = inherited_deadline().filter(|_| is_new)
            && let Some(msg) = self.sending.mail.as_ref().map(|mail| mail.head.id)
        {
            ready!(poll_turn(cx));
            if site.system.has_passed(deadline, msg) {
                spend_turn(cx);
                self.give_up(&Cause::DeadlinePassed);
                return Poll::Ready(Err(Complaint::unserved(Cause::DeadlinePassed, &site.name)));
            }
            self.inherit(msg, deadline);
        }
        let mut limit = self.limit.take();
        let poll = {
            let mut reply = poll_fn(|cx| self.poll_reply(cx));
            match &mut limit {
                Some(limit) => limit.as_mut().poll(cx, Pin::new(&mut reply)),
                None => Pin::new(&mut reply).poll(cx).map(Some),
            }
        };
        *self.limit = limit.filter(|_| poll.is_pending());
        Poll::Ready(ready!(poll).unwrap_or_else(|| {
            self.give_up(&Cause::DeadlinePassed);
            Err(site.complaint(Cause::DeadlinePassed))
        }))
    }

    #[inline(never)]
    fn inherit(&mut self, msg: Id, deadline: Instant) {
        let system = Some(&self.sending.to.site().system);
        *self.limit = Some(Box::pin(Limit::new(system, msg.into(), sleep_until(deadline))));
        *self.sending.mail = self.sending.mail.take().and_then(|Mail { head, body }| {
            let Letter { message, continuation } = P::unwrap(body).ok()?;
            let continuation = continuation.with_deadline(deadline);
            Some(Mail::new(head.until(Some(deadline)), Letter { message, continuation }))
        });
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll_reply(&mut self, cx: &mut Context<'_>) -> Poll<Result<M::Reply, Complaint>> {
        let (to, sending) = (self.sending.to, &mut self.sending);
        if sending.mail.is_some() {
            let is_self = running::with(|actor| sending.leads_to(actor) && !actor.is_overlapping());
            if is_self == Some(true) {
                ready!(poll_turn(cx));
                spend_turn(cx);
                self.give_up(&Cause::Deadlock);
                return Poll::Ready(Err(to.inbox().life().site().complaint(Cause::Deadlock)));
            }
            match ready!(sending.poll(cx)) {
                // The error complains to the continuation as it is dropped, so it arrives below.
                Err(why) => drop(SendError::<M>::new(to.site(), sending.mail.take(), why)),
                Ok(()) if is_self.is_none() => {}
                Ok(()) => sending.wait = running::with(|actor| to.wait(actor, Want::Reply)),
            }
        }
        self.poll_outcome(cx)
    }

    /// In a debug build its frame has room for several replies, so it is not on the stack while the message is sent.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll_outcome(&mut self, cx: &mut Context<'_>) -> Poll<Result<M::Reply, Complaint>> {
        let to = self.sending.to;
        if to.has_subscriber
            && let Some(req) = self.awaited
        {
            let _recorded = ready!(to.site().system.poll_step(Step::Reply(req), cx));
            #[cfg(feature = "checkpoint")]
            if let Some(crate::steer::Expected::Outcome(bytes)) = _recorded {
                return self.resume_alone(req, &bytes);
            }
        }
        let Poll::Ready(outcome) = Pin::new(&mut self.reply.0).poll(cx) else {
            if let (true, Some(req)) = (survey::is_open(), self.awaited) {
                survey::report(|| Fact::Reply { req, at: to.site().id });
            }
            return Poll::Pending;
        };
        let outcome = outcome.unwrap_or_else(|| Err(Complaint::new(Cause::Dropped, None)));
        self.sending.wait = None;
        if let Some(req) = self.awaited.take()
            && self.sending.to.has_subscriber
            && let site = self.sending.to.site()
            && site.tracer().is_on()
        {
            #[cfg(feature = "checkpoint")]
            super::outcome::record::<M>(req, &outcome);
            site.record_resume(req);
        }
        Poll::Ready(outcome)
    }

    #[cfg(feature = "checkpoint")]
    #[cold]
    fn resume_alone(&mut self, req: Id, bytes: &[u8]) -> Poll<Result<M::Reply, Complaint>> {
        let site = self.sending.to.site();
        let Some(outcome) = super::outcome::restore::<M>(&site.system, bytes) else {
            return Poll::Pending;
        };
        (self.sending.wait, self.awaited) = (None, None);
        site.record_resume(req);
        Poll::Ready(outcome)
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
