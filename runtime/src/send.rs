//! Waiting for room, and being turned away.

use std::error::Error;
use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use frontdesk_trace::Event;

use crate::inbox::{Mail, Offer, Site};
use crate::protocol::{Body, Letter};
use crate::room::{Knock, Ticket};
use crate::system::{poll_turn, spend_turn};
use crate::{Accepts, Address, Cause, Complaint, Continuation, Message, Protocol};

/// The future of [`Address::send`](crate::Address::send) and
/// [`Address::tell`](crate::Address::tell).
#[must_use = "a message is not sent until this is awaited"]
pub struct Sending<'a, P: Protocol, M> {
    pub(crate) to: &'a Address<P>,
    /// `None` once it has been taken or handed back.
    pub(crate) mail: Option<Mail<P>>,
    ticket: Option<Ticket>,
    message: PhantomData<fn() -> M>,
}

impl<'a, P: Protocol, M> Sending<'a, P, M> {
    #[inline]
    pub(crate) fn new(to: &'a Address<P>, mail: Mail<P>) -> Self {
        Sending { to, mail: Some(mail), ticket: None, message: PhantomData }
    }

    /// Whether the inbox has seen the mail.
    pub(crate) fn has_begun(&self) -> bool {
        self.mail.is_none() || self.ticket.is_some()
    }

    #[cold]
    pub(crate) fn cancel(&mut self) {
        self.leave_line();
        if let Some(mail) = self.mail.take() {
            mail.body.complain(Complaint::new(Cause::Cancelled, Some(&self.to.site().name)));
        }
    }

    fn leave_line(&mut self) {
        if let Some(ticket) = self.ticket.take() {
            self.to.inbox().abandon(ticket);
        }
    }
}

impl<P: Accepts<M>, M: Message> Future for Sending<'_, P, M> {
    type Output = Result<(), SendError<M>>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        ready!(poll_turn(cx));
        let mail = this.mail.as_mut().expect("`Sending` was polled after it completed");
        let inbox = this.to.inbox();
        if this.to.is_heard() && this.ticket.is_none() {
            mail.announce::<M>(inbox.site());
        }
        let complaint = match inbox.offer(&mut this.mail, Knock::Wait(&mut this.ticket, cx.waker()))
        {
            Offer::Taken => None,
            Offer::Full => return Poll::Pending,
            Offer::Closed(complaint) => Some(complaint),
        };
        spend_turn(cx);
        let Some(complaint) = complaint else { return Poll::Ready(Ok(())) };
        this.leave_line();
        Poll::Ready(Err(SendError::new(inbox.site(), this.mail.take(), complaint)))
    }
}

// The message is only ever moved, never pinned.
impl<P: Protocol, M> Unpin for Sending<'_, P, M> {}

impl<P: Protocol, M> Drop for Sending<'_, P, M> {
    #[inline]
    fn drop(&mut self) {
        if self.mail.is_some() {
            self.cancel();
        }
    }
}

impl<P: Protocol, M> fmt::Debug for Sending<'_, P, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sending").field("to", &self.to.site().name).finish_non_exhaustive()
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
        to.record(|| match complaint.cause() {
            Cause::Full => Event::Full { msg: head.id, to: to.id },
            _ => Event::DeadLetter { msg: head.id, to: to.id },
        });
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
