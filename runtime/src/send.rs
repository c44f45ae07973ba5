//! Waiting for room, and being turned away.

use std::error::Error;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use frontdesk_trace::Event;

use crate::inbox::{Mail, Offer, Site};
use crate::mailbox::{Wait, running};
use crate::protocol::{Body, Letter};
use crate::room::{Knock, Ticket};
use crate::snapshot::Want;
use crate::system::{poll_turn, spend_turn};
use crate::{Accepts, Address, Cause, Complaint, Continuation, Message, Protocol};

/// Mail on its way into an inbox. If it is dropped before it gets there, it is cancelled.
pub(crate) struct Delivery<'a, P: Protocol> {
    pub(crate) to: &'a Address<P>,
    /// `None` once it has been taken or handed back.
    pub(crate) mail: Option<Mail<P>>,
    /// Whether the send has been recorded. Without a subscriber it never is.
    pub(crate) has_begun: bool,
    ticket: Option<Ticket>,
    /// Set while an actor waits for room, or for the reply.
    pub(crate) wait: Option<Wait>,
}

impl<'a, P: Protocol> Delivery<'a, P> {
    #[inline(always)]
    pub(crate) fn new(to: &'a Address<P>, mail: Mail<P>) -> Self {
        Delivery { to, mail: Some(mail), has_begun: false, ticket: None, wait: None }
    }

    /// If the inbox is closed, the mail is left here.
    #[inline(always)]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Complaint>> {
        ready!(poll_turn(cx));
        let mail = self.mail.as_mut().expect("a send was polled after it completed");
        let inbox = self.to.inbox();
        if self.to.is_heard() && !mem::replace(&mut self.has_begun, true) {
            mail.announce(inbox.site());
        }
        let offer = inbox.offer(&mut self.mail, Knock::Wait(&mut self.ticket, cx.waker()));
        match offer {
            Offer::Taken if self.wait.is_none() => {}
            offer => return self.poll_unusual(offer, cx),
        }
        spend_turn(cx);
        Poll::Ready(Ok(()))
    }

    #[inline(never)]
    fn poll_unusual(
        &mut self,
        mut offer: Offer,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), Complaint>> {
        let inbox = self.to.inbox();
        if let Offer::Full = offer {
            if running::with(|actor| actor.is(inbox.core())) != Some(true) {
                if self.wait.is_none() {
                    self.wait = running::with(|actor| self.to.wait(actor, Want::Room));
                }
                return Poll::Pending;
            }
            // Only the actor itself could make room, so its own mail passes the bound.
            offer = inbox.offer(&mut self.mail, Knock::Force);
        }
        self.leave_line();
        // A refusal counts too, or a loop that tries again would never yield.
        spend_turn(cx);
        Poll::Ready(if let Offer::Closed(complaint) = offer { Err(complaint) } else { Ok(()) })
    }

    #[cold]
    pub(crate) fn cancel(&mut self, cause: Cause) {
        self.leave_line();
        if let Some(mail) = self.mail.take() {
            mail.body.complain(Complaint::new(cause, Some(&self.to.site().name)));
        }
    }

    pub(crate) fn leave_line(&mut self) {
        self.wait = None;
        if let Some(ticket) = self.ticket.take() {
            self.to.inbox().abandon(ticket);
        }
    }
}

// The message is only ever moved, never pinned.
impl<P: Protocol> Unpin for Delivery<'_, P> {}

impl<P: Protocol> Drop for Delivery<'_, P> {
    #[inline(always)]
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
    #[inline(always)]
    pub(crate) fn new(to: &'a Address<P>, mail: Mail<P>) -> Self {
        Sending(Delivery::new(to, mail), PhantomData)
    }
}

impl<P: Accepts<M>, M: Message> Future for Sending<'_, P, M> {
    type Output = Result<(), SendError<M>>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = &mut self.get_mut().0;
        this.poll(cx).map_err(|why| SendError::new(this.to.site(), this.mail.take(), why))
    }
}

impl<P: Protocol, M> fmt::Debug for Sending<'_, P, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sending").field("to", &self.0.to.site().name).finish_non_exhaustive()
    }
}

/// A message that was not accepted, with its continuation.
///
/// If the error is dropped, the continuation complains with the same cause.
pub struct SendError<M: Message> {
    complaint: Complaint,
    /// `None` only while the error is taken apart.
    letter: Option<Letter<M>>,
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
            _ => to.dead_letter(head.id, &body),
        }
        SendError { complaint, letter: P::unwrap(body).ok() }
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

impl<M: Message> fmt::Debug for SendError<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SendError").field(&self.complaint).finish()
    }
}

impl<M: Message> Error for SendError<M> {}
