//! The sending side of an actor.

use std::fmt;
use std::sync::Arc;

use frontdesk_trace::{Event, Id};

use crate::inbox::{Head, Inbox, Mail, Offer, Site};
use crate::narrow::{Narrowed, Within};
use crate::protocol::Letter;
use crate::room::Knock;
use crate::{Accepts, Ask, Cause, Complaint, Continuation, Message, Protocol, SendError, Sending};

/// Where to send the messages of protocol `P`.
///
/// The type says nothing about who receives them: any actor with these messages will do, and so
/// will a serializer around one. Messages that one sender sends one after another arrive in that
/// order. Sends that are awaited at the same time, as in a join, may arrive in any.
///
/// An actor stops once its last address is gone and it has handled all its mail.
pub struct Address<P: Protocol> {
    inbox: Arc<dyn Inbox<P>>,
    /// Whether its system has a subscriber. Knowing that here saves a send two dynamic calls.
    heard: bool,
}

impl<P: Protocol> Address<P> {
    /// Sends a message, waiting for room, and then waits for the reply.
    ///
    /// An ordinary actor that asks itself waits for ever. Use [`send`](Self::send) with
    /// [`Context::continuation`](crate::Context::continuation) instead.
    ///
    /// # Errors
    ///
    /// The complaint that the request ended in.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped while it waits for room, or while the request waits in a
    /// serializer's queue, the message is never handled. Otherwise it is still handled, and only
    /// the reply is lost.
    #[inline]
    pub fn ask<M: Message>(&self, message: M) -> Ask<'_, P, M>
    where
        P: Accepts<M>,
    {
        Ask::new(self, message)
    }

    /// Sends a message whose reply nobody wants, waiting for room.
    ///
    /// # Errors
    ///
    /// If the actor has stopped. The error holds the message.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, the message is dropped unsent.
    #[inline]
    pub fn tell<M: Message>(&self, message: M) -> Sending<'_, P, M>
    where
        P: Accepts<M>,
    {
        self.send(message, Continuation::nobody())
    }

    /// Sends a message whose reply goes to `continuation`, waiting for room.
    ///
    /// Pass the continuation of the request that you are handling to forward that request.
    ///
    /// # Errors
    ///
    /// If the actor has stopped. The error holds the message and the continuation.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, the message is dropped unsent, and the
    /// continuation complains with [`Cause::Cancelled`].
    #[inline]
    pub fn send<M: Message>(
        &self,
        message: M,
        continuation: Continuation<M::Reply>,
    ) -> Sending<'_, P, M>
    where
        P: Accepts<M>,
    {
        Sending::new(self, self.mail(message, continuation))
    }

    /// Like [`tell`](Self::tell), but hands the message back if there is no room now.
    #[inline]
    pub fn try_tell<M: Message>(&self, message: M) -> Result<(), SendError<M>>
    where
        P: Accepts<M>,
    {
        self.try_send(message, Continuation::nobody())
    }

    /// Like [`send`](Self::send), but hands the message and continuation back if there is no
    /// room now.
    #[inline]
    pub fn try_send<M: Message>(
        &self,
        message: M,
        continuation: Continuation<M::Reply>,
    ) -> Result<(), SendError<M>>
    where
        P: Accepts<M>,
    {
        let mut mail = self.mail(message, continuation);
        if self.heard {
            mail.announce::<M>(self.inbox.site());
        }
        let mut mail = Some(mail);
        let complaint = match self.inbox.offer(&mut mail, Knock::Try) {
            Offer::Taken => return Ok(()),
            Offer::Full => Complaint::new(Cause::Full, Some(&self.inbox.site().name)),
            Offer::Closed(complaint) => complaint,
        };
        Err(SendError::new(self.inbox.site(), mail, complaint))
    }

    /// A continuation that delivers its reply or complaint to this address, as the message that
    /// `into_message` makes of it.
    ///
    /// A continuation cannot wait, so the message joins the mailbox even if that is full.
    pub fn continuation<R: Send + 'static, M: Message>(
        &self,
        into_message: impl FnOnce(Result<R, Complaint>) -> M + Send + 'static,
    ) -> Continuation<R>
    where
        P: Accepts<M>,
    {
        let address = self.clone();
        Continuation::from_fn(move |outcome| {
            let mut mail = address.mail(into_message(outcome), Continuation::nobody());
            mail.announce::<M>(address.inbox.site());
            address.inbox.force(mail);
        })
    }

    /// An address of the same actor for some of its messages.
    pub fn narrow<Q: Protocol>(&self) -> Address<Q>
    where
        Q::Body: Within<P>,
    {
        Address::new(Arc::new(Narrowed(self.inbox.clone())))
    }

    /// Stops the actor once its running handlers have ended, however full its mailbox is.
    ///
    /// Messages that it has not begun, and continuations that it has kept, complain with
    /// [`Cause::Stopped`]. Serializers between this address and the actor are closed.
    pub fn stop(&self) {
        self.inbox.stop();
    }

    /// Waits until the actor has ended and its state has been dropped.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost.
    pub async fn stopped(&self) {
        let child = *self.inbox.ended().wait().await;
        self.inbox.site().record(|| Event::Await { child });
    }

    /// The id of the actor or serializer.
    pub fn id(&self) -> Id {
        self.inbox.site().id
    }

    /// The name of the actor or serializer.
    pub fn name(&self) -> &str {
        &self.inbox.site().name
    }

    #[doc(hidden)]
    pub fn new(inbox: Arc<dyn Inbox<P>>) -> Self {
        inbox.retain();
        Address { heard: inbox.site().tracer().has_subscriber(), inbox }
    }

    #[doc(hidden)]
    #[inline]
    pub fn inbox(&self) -> &Arc<dyn Inbox<P>> {
        &self.inbox
    }

    #[inline]
    pub(crate) fn site(&self) -> &Site {
        self.inbox.site()
    }

    #[inline]
    pub(crate) fn is_heard(&self) -> bool {
        self.heard
    }

    #[inline]
    fn mail<M: Message>(&self, message: M, continuation: Continuation<M::Reply>) -> Mail<P>
    where
        P: Accepts<M>,
    {
        Mail::new(Head::new(self.heard), Letter { message, continuation })
    }
}

impl<P: Protocol> Clone for Address<P> {
    fn clone(&self) -> Self {
        self.inbox.retain();
        Address { inbox: self.inbox.clone(), heard: self.heard }
    }
}

impl<P: Protocol> Drop for Address<P> {
    fn drop(&mut self) {
        self.inbox.release();
    }
}

impl<P: Protocol> fmt::Debug for Address<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Address").field("name", &self.name()).field("id", &self.id()).finish()
    }
}
