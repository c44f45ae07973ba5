//! Waiting for room, and being turned away.

use std::error::Error;
use std::future::poll_fn;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use frontdesk_trace::{Event, Id};

use super::{Address, Inbox};
use crate::activity::{Fact, Want, poll_turn, spend_turn, survey};
use crate::complaint::{Cause, Complaint};
use crate::life::{Core, Wait, running};
use crate::mailbox::{Offer, SendMode, Ticket};
use crate::message::{Accepts, Body, Continuation, Head, Letter, Mail, Message, Protocol, Site};
use crate::steer::{Choice, Expected, Refusal, Step};
use crate::util::{Sendable, impl_debug};

const POLLED_AGAIN: &str = "a send was polled after it completed";

/// Mail on its way into an inbox. If it is dropped before it gets there, it is cancelled.
pub(crate) struct Delivery<'a, P: Protocol> {
    pub(crate) to: &'a Address<P>,
    /// `None` once it has been taken or handed back.
    pub(crate) mail: Sendable<Option<Mail<P>>>,
    /// Whether the send has been recorded. Without a subscriber it never is.
    pub(crate) has_begun: bool,
    /// Whether it has been recorded to wait for room.
    has_waited: bool,
    ticket: Option<Ticket>,
    /// Set while an actor waits for room, or for the reply.
    pub(crate) wait: Option<Wait>,
}

impl<'a, P: Protocol> Delivery<'a, P> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn new(to: &'a Address<P>, mail: Mail<P>) -> Self {
        Delivery {
            to,
            mail: Sendable::new(Some(mail)),
            has_begun: false,
            has_waited: false,
            ticket: None,
            wait: None,
        }
    }

    /// If the inbox is closed, the mail is left here.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Complaint>> {
        ready!(poll_turn(cx));
        if self.to.has_subscriber {
            return self.poll_traced(cx);
        }
        assert!(self.mail.is_some(), "{POLLED_AGAIN}");
        match self.offer(cx) {
            Offer::Taken if self.wait.is_none() => {}
            offer => return self.poll_unusual(offer, cx),
        }
        spend_turn(cx);
        Poll::Ready(Ok(()))
    }

    #[inline(always)]
    fn offer(&mut self, cx: &Context<'_>) -> Offer {
        if self.ticket.is_some() {
            return self.offer_again(cx);
        }
        self.to.inbox().offer(&mut self.mail, SendMode::Wait(&mut self.ticket, cx.waker()))
    }

    #[inline(never)]
    fn offer_again(&mut self, cx: &Context<'_>) -> Offer {
        let mut waker = cx.waker().clone();
        self.to.inbox().offer(&mut self.mail, SendMode::Again(&mut self.ticket, &mut waker))
    }

    /// [`poll`](Self::poll), with the events.
    #[inline(never)]
    fn poll_traced(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Complaint>> {
        let (inbox, mail) = (self.to.inbox(), self.mail.as_mut().expect(POLLED_AGAIN));
        let (system, msg) = (&inbox.site().system, mail.head.id);
        if !self.has_begun {
            if system.is_steered() {
                ready!(system.poll_request(Step::Request, cx));
            }
            self.has_begun = true;
            mail.announce(inbox.site());
        }
        let offer = if system.script().is_some() {
            let is_known = &|why: &Refusal| inbox.refusal_for(why).is_some();
            let step = Step::Room { msg, has_waited: self.has_waited, is_known };
            offer_as_recorded(&**inbox, &mut self.mail, ready!(system.poll_step(step, cx)))
        } else {
            self.offer(cx)
        };
        let poll = self.poll_unusual(offer, cx);
        match poll {
            Poll::Pending if !mem::replace(&mut self.has_waited, true) => {
                system.record_choice(Choice::NoRoom, Some(msg));
            }
            Poll::Ready(Ok(())) if self.has_waited => system.record_choice(Choice::Room, Some(msg)),
            _ => {}
        }
        poll
    }

    #[inline(never)]
    fn poll_unusual(
        &mut self,
        mut offer: Offer,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), Complaint>> {
        let inbox = self.to.inbox();
        if let Offer::Full = offer {
            if running::with(|actor| self.leads_to(actor)) != Some(true) {
                if self.wait.is_none() {
                    self.wait = running::with(|actor| self.to.wait(actor, Want::Room));
                }
                if let (true, Some(Mail { head, body })) = (survey::is_open(), &mut *self.mail) {
                    survey::report(|| Fact::Room { msg: head.id, at: inbox.site().id });
                    body.request()
                        .into_iter()
                        .for_each(|req| survey::report(|| Fact::Answers(Some(req))));
                }
                return Poll::Pending;
            }
            // Only the actor itself could make room, so its own mail passes the bound.
            offer = inbox.offer(&mut self.mail, SendMode::Force);
        }
        self.leave_line();
        // A refusal counts too, or a loop that tries again would never yield.
        spend_turn(cx);
        Poll::Ready(if let Offer::Closed(complaint) = offer { Err(complaint) } else { Ok(()) })
    }

    pub(crate) fn leads_to(&mut self, actor: &Core) -> bool {
        self.to.inbox().leads_to(actor, &mut self.mail)
    }

    /// Whether it has found no room.
    pub(crate) fn is_in_line(&self) -> bool {
        self.has_waited || self.ticket.is_some()
    }

    /// Records that it was refused, for a sender that makes no dead letter of it.
    pub(crate) fn turned_away(&self) {
        let msg = self.mail.as_ref().map(|mail| mail.head.id);
        self.to.site().system.record_choice(Choice::TurnedAway, msg);
    }

    #[cold]
    pub(crate) fn cancel(&mut self, cause: Cause) {
        self.leave_line();
        if let Some(mail) = self.mail.take() {
            mail.body.complain(self.to.site().complaint(cause));
        }
    }

    pub(crate) fn leave_line(&mut self) {
        self.wait = None;
        if let Some(ticket) = self.ticket.take() {
            self.to.inbox().abandon(ticket);
        }
    }
}

/// Offers mail as the log says that it went, whatever the bound and the intake.
pub(super) fn offer_as_recorded<P: Protocol>(
    inbox: &dyn Inbox<P>,
    mail: &mut Option<Mail<P>>,
    expected: Option<Expected>,
) -> Offer {
    let own = mail.as_ref().map(|mail| mail.head.id);
    match expected {
        Some(Expected::Full(msg)) if own == Some(msg) => Offer::Full,
        Some(Expected::Refused(msg, why)) if own == Some(msg) => {
            Offer::Closed(inbox.refusal_for(&why).unwrap_or_else(|| inbox.life().refusal()))
        }
        _ => inbox.offer(mail, SendMode::Force),
    }
}

// The message is only ever moved, never pinned.
impl<P: Protocol> Unpin for Delivery<'_, P> {}

impl<P: Protocol> Drop for Delivery<'_, P> {
    fn drop(&mut self) {
        if self.mail.is_some() {
            self.cancel(Cause::Cancelled);
        }
    }
}

/// The future of [`Address::send`](crate::Address::send) and
/// [`Address::tell`](crate::Address::tell).
#[must_use = "a message is not sent until this is awaited"]
pub struct Sending<'a, P: Protocol, M>(pub(crate) Delivery<'a, P>, PhantomData<fn() -> M>);

impl<'a, P: Protocol, M> Sending<'a, P, M> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn new(to: &'a Address<P>, mail: Mail<P>) -> Self {
        Sending(Delivery::new(to, mail), PhantomData)
    }
}

impl<P: Accepts<M>, M: Message> Future for Sending<'_, P, M> {
    type Output = Result<(), SendError<M>>;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = &mut self.get_mut().0;
        this.poll(cx).map_err(|why| SendError::new(this.to.site(), this.mail.take(), why))
    }
}

impl_debug!([P: Protocol, M] Sending<'_, P, M>, |it| { to: it.0.to.site().name, .. });

/// A message that was not accepted, with its continuation.
///
/// If the error is dropped, the continuation complains with the same cause.
pub struct SendError<M: Message> {
    complaint: Complaint,
    /// `None` only while the error is taken apart.
    letter: Sendable<Option<Letter<M>>>,
}

impl<M: Message> SendError<M> {
    #[cold]
    pub(crate) fn new<P: Accepts<M>>(
        to: &Site,
        mail: Option<Mail<P>>,
        complaint: Complaint,
    ) -> Self {
        let Mail { head, body } = mail.expect("mail that is not taken stays in its slot");
        match complaint.cause() {
            Cause::Full => to.record(|| Event::Full { msg: head.id, to: to.id }),
            _ => to.dead_letter(head.id, &body, &complaint),
        }
        SendError { complaint, letter: Sendable::new(P::unwrap(body).ok()) }
    }

    /// Why the message was not accepted.
    pub fn cause(&self) -> &Cause {
        self.complaint.cause()
    }

    /// Takes the message back. Its continuation complains.
    pub fn into_message(self) -> M {
        let complaint = self.complaint.clone();
        let (message, continuation) = self.into_parts();
        continuation.complain(complaint);
        message
    }

    /// Takes the message and its continuation back, to try again or elsewhere.
    pub fn into_parts(mut self) -> (M, Continuation<M::Reply>) {
        let letter = self.letter.take().expect("a letter comes back as the type that it left as");
        (letter.message, letter.continuation)
    }
}

impl<M: Message> Drop for SendError<M> {
    fn drop(&mut self) {
        if let Some(letter) = self.letter.take() {
            letter.complain(self.complaint.clone());
        }
    }
}

impl<M: Message> From<SendError<M>> for Complaint {
    fn from(error: SendError<M>) -> Complaint {
        error.complaint.clone()
    }
}

impl<M: Message> fmt::Display for SendError<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.complaint.fmt(f)
    }
}

impl_debug!([M: Message] SendError<M>, |it| (it.complaint));

impl<M: Message> Error for SendError<M> {}

/// Sends a message that came from outside, and gives its id and the wait for room. If the actor has
/// stopped, its caller is told that nobody is there, and that it is unserved.
pub fn deliver<P: Protocol>(
    to: &Address<P>,
    body: P::Body,
    deadline: Option<tokio::time::Instant>,
) -> (Id, impl Future<Output = ()>) {
    let head = Head::new(to.has_subscriber).until(deadline);
    let (id, mut delivery) = (head.id, Delivery::new(to, Mail { head, body }));
    let sent = async move {
        let Err(complaint) = poll_fn(|cx| delivery.poll(cx)).await else { return };
        let Mail { body, .. } = delivery.mail.take().expect("mail that is refused stays");
        to.site().dead_letter(id, &body, &complaint);
        body.complain(match complaint.cause() {
            Cause::Stopped => Complaint::unserved(Cause::Unreachable, &to.site().name),
            _ => complaint,
        });
    };
    (id, sent)
}
