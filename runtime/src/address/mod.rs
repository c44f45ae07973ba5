//! The sending side of an actor: addresses, asks and sends, and the `inbox` that stands behind each.
//!
//! It may use the rooms up to `life`.

mod ask;
mod inbox;
mod narrow;
#[cfg(feature = "checkpoint")]
mod outcome;
mod send;
#[cfg(feature = "sink")]
mod sink;
mod stream;
#[cfg(feature = "tower")]
mod tower;
mod weak;

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use frontdesk_trace::Id;

pub use self::ask::Ask;
pub use self::inbox::Inbox;
pub(crate) use self::narrow::{Within, offer_widened};
#[cfg(feature = "checkpoint")]
pub(crate) use self::outcome::{OUTCOMES, Outcomes};
pub(crate) use self::send::Delivery;
use self::send::offer_as_recorded;
pub use self::send::{SendError, Sending, deliver};
#[cfg(feature = "sink")]
pub use self::sink::AddressSink;
pub use self::stream::{Replies, StreamEnd, open_stream, ready_items};
pub(crate) use self::weak::Owed;
pub use self::weak::WeakAddress;
use crate::activity::{Fact, Want, budget, needs_others, survey};
use crate::complaint::{Cause, Complaint};
use crate::life::{Core, Exit, KeepAlive, Lifecycle, Phase, Signal, Wait, reached};
use crate::mailbox::{Offer, SendMode};
use crate::message::{Accepts, Continuation, Head, Letter, Mail, Message, Protocol, Site};
use crate::steer::{Choice, Step};
use crate::util::impl_debug;

/// Where to send the messages of protocol `P`.
///
/// The type says nothing about who receives them: any actor with these messages will do, and so
/// will a serializer around one. Messages that one sender sends one after another arrive in that
/// order. Sends that are awaited at the same time, as in a join, may arrive in any.
///
/// An address stays good while its actor is restarted. An actor without a supervisor ends once
/// its last address is gone and it has handled all its mail.
pub struct Address<P: Protocol> {
    inbox: Arc<dyn Inbox<P>>,
    /// Whether its system has a subscriber. Knowing that here saves a send two dynamic calls.
    has_subscriber: bool,
}

impl<P: Protocol> Address<P> {
    /// Sends a message, waiting for room, and then waits for the reply.
    ///
    /// A `&mut self` handler that asks its own actor gets [`Cause::Deadlock`]. Use
    /// [`send`](Self::send) with [`Context::continuation`](crate::Context::continuation) instead.
    ///
    /// # Errors
    ///
    /// The complaint that the request ended in.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped while it waits for room, or while the request waits in a
    /// serializer's queue, the message is never handled. Otherwise it is still handled, and only
    /// the reply is lost. The handler can find out that it is [no longer wanted](crate::Context::is_wanted).
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn ask<M: Message>(&self, message: M) -> Ask<'_, P, M>
    where
        P: Accepts<M>,
    {
        Ask::new(self, message, |caller| caller)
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
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn tell<M: Message>(&self, message: M) -> Sending<'_, P, M>
    where
        P: Accepts<M>,
    {
        self.send(message, Continuation::nobody())
    }

    /// Sends a message whose reply goes to `continuation`, waiting for room.
    ///
    /// Pass the continuation of the request that you are handling to forward that request. The message has
    /// its continuation's [deadline](crate::with_deadline).
    ///
    /// # Errors
    ///
    /// If the actor has stopped. The error holds the message and the continuation.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, the message is dropped unsent, and the
    /// continuation complains with [`Cause::Cancelled`].
    #[cfg_attr(not(debug_assertions), inline(always))]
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
    pub fn try_tell<M: Message>(&self, message: M) -> Result<(), SendError<M>>
    where
        P: Accepts<M>,
    {
        self.try_send(message, Continuation::nobody())
    }

    /// Like [`send`](Self::send), but hands the message and continuation back if there is no
    /// room now.
    pub fn try_send<M: Message>(
        &self,
        message: M,
        continuation: Continuation<M::Reply>,
    ) -> Result<(), SendError<M>>
    where
        P: Accepts<M>,
    {
        let mut mail = self.mail(message, continuation);
        if self.has_subscriber {
            mail.announce_as(self.inbox.site(), Some(true));
        }
        let mut mail = Some(mail);
        let offer = match self.has_subscriber.then(|| self.site().system.script()).flatten() {
            Some(script) => offer_as_recorded(&*self.inbox, &mut mail, script.peek()),
            None => self.inbox.offer(&mut mail, SendMode::Try),
        };
        let complaint = match offer {
            Offer::Taken => return Ok(()),
            Offer::Full => self.site().complaint(Cause::Full),
            Offer::Closed(complaint) => complaint,
        };
        Err(SendError::new(self.inbox.site(), mail, complaint))
    }

    /// A continuation that delivers its reply or complaint to this address, as the message that
    /// `into_message` makes of it.
    ///
    /// A continuation cannot wait, so the message joins the mailbox even if that is full. An actor
    /// that is [draining](Self::drain) waits for it.
    pub fn continuation<R: Send + 'static, M: Message>(
        &self,
        into_message: impl FnOnce(Result<R, Complaint>) -> M + Send + 'static,
    ) -> Continuation<R>
    where
        P: Accepts<M>,
    {
        Owed::new(self.inbox.clone()).continuation(into_message)
    }

    /// An address that does not keep the actor alive.
    pub fn downgrade(&self) -> WeakAddress<P> {
        WeakAddress(self.inbox.clone())
    }

    /// Ends the actor for good once its running handlers have ended, however full its mailbox is.
    ///
    /// Messages that it has not begun, and continuations that it has kept, complain with
    /// [`Cause::Stopped`]. Serializers between this address and the actor are closed. A supervisor
    /// does not restart it.
    pub fn stop(&self) {
        self.inbox.life().signal(Signal::Close(Exit::Stopped));
    }

    /// Turns away new messages, and ends the actor for good once it has finished what it has.
    ///
    /// That is its queued mail, the requests that wait in serializers around it, the
    /// [continuations](Self::continuation) that are to come back to it, and its
    /// [piped](crate::Context::pipe) futures. It does not wait for timers or streams.
    pub fn drain(&self) {
        self.inbox.life().signal(Signal::Drain { for_shutdown: false });
    }

    /// Drops the running handlers at their next await, and the state without its stop hook.
    ///
    /// Their requests complain with [`Cause::Killed`]. To a supervisor this is a crash, so call
    /// [`stop`](Self::stop) first if there is to be no restart.
    pub fn kill(&self) {
        self.inbox.life().signal(Signal::Kill);
    }

    /// Waits until the actor has got through its start for the first time.
    ///
    /// Messages can be sent before that, and wait in the mailbox.
    ///
    /// # Errors
    ///
    /// Why it ended without ever starting.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub async fn started(&self) -> Result<(), Complaint> {
        let life = self.inbox.life();
        needs_others("awaits an actor's start");
        budget::turn().await;
        life.site().system.step(|| Step::Pause).await;
        let has_tried = |state: &Lifecycle| state.has_started() || state.phase() == Phase::Ended;
        survey::during(|| Fact::End(life.site().id), reached(life, Choice::Started, has_tried))
            .await;
        if life.state().has_started() { Ok(()) } else { Err(life.refusal()) }
    }

    /// Waits until the actor has ended for good, and says why it did.
    ///
    /// By then its stop hook has run, its errands and state have been dropped, and all its mail
    /// has been ended. The future does not keep the actor alive.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost.
    pub fn stopped(&self) -> impl Future<Output = Exit> + Send + use<P> {
        self.downgrade().stopped()
    }

    /// Whether the actor is draining or has stopped, so that it takes no new messages.
    pub fn is_closed(&self) -> bool {
        let life = self.inbox.life();
        life.site().system.observe(Choice::Closed, Some(life.site().id), life.turns_away())
    }

    /// The id of the actor or serializer. That of [one key](crate::Family::key) is the same for all its actors.
    pub fn id(&self) -> Id {
        self.inbox.id()
    }

    /// The name of the actor or serializer.
    pub fn name(&self) -> &str {
        &self.inbox.site().name
    }

    pub(crate) fn new(inbox: Arc<dyn Inbox<P>>) -> Self {
        inbox.life().refs().retain(KeepAlive::Address);
        Address::retained(inbox)
    }

    /// Takes over a count that has been made for it.
    pub(crate) fn retained(inbox: Arc<dyn Inbox<P>>) -> Self {
        Address { has_subscriber: inbox.site().tracer().has_subscriber(), inbox }
    }

    /// Lists this address among those that the running actor waits for.
    pub(crate) fn wait(&self, waiter: &Arc<Core>, want: Want) -> Wait {
        Wait::new(waiter, self.inbox.clone().into_life(), self.site().id, want)
    }

    pub(crate) fn inbox(&self) -> &Arc<dyn Inbox<P>> {
        &self.inbox
    }

    pub(crate) fn site(&self) -> &Site {
        self.inbox.site()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn mail<M: Message>(
        &self,
        message: M,
        continuation: Continuation<M::Reply>,
    ) -> Mail<P>
    where
        P: Accepts<M>,
    {
        let mut head = Head::new(self.has_subscriber);
        if let Some(deadline) = continuation.deadline() {
            head = head.until(Some(deadline));
        }
        Mail::new(head, Letter { message, continuation })
    }
}

impl<P: Protocol> Clone for Address<P> {
    fn clone(&self) -> Self {
        self.inbox.life().refs().retain(KeepAlive::Address);
        Address { inbox: self.inbox.clone(), has_subscriber: self.has_subscriber }
    }
}

/// Two are equal if they have the same [`id`](Address::id). So an encased address is not its actor's.
impl<P: Protocol> PartialEq for Address<P> {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl<P: Protocol> Eq for Address<P> {}

impl<P: Protocol> Hash for Address<P> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id().hash(state);
    }
}

impl<P: Protocol> Drop for Address<P> {
    fn drop(&mut self) {
        self.inbox.life().release(KeepAlive::Address);
    }
}

impl_debug!([P: Protocol] Address<P>, |it| { name: it.name(), id: it.id() });
