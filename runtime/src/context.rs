//! What a handler knows of its own actor.

use std::fmt;
use std::sync::Arc;

use crate::inbox::Inbox;
use crate::mailbox::Mailbox;
use crate::{Accepts, Actor, Address, Complaint, Continuation, Message, System};

/// A handler's view of its own actor.
pub struct Context<A: Actor> {
    pub(crate) mailbox: Arc<Mailbox<A::Protocol>>,
    pub(crate) seq: u64,
}

impl<A: Actor> Context<A> {
    /// The actor's own address, which passes no serializer that encases it.
    pub fn address(&self) -> Address<A::Protocol> {
        Address::new(self.mailbox.clone())
    }

    /// A continuation that comes back to this actor as a message, so that a handler can make a
    /// request without holding up its mailbox. See [`Address::continuation`].
    pub fn continuation<R: Send + 'static, M: Message>(
        &self,
        into_message: impl FnOnce(Result<R, Complaint>) -> M + Send + 'static,
    ) -> Continuation<R>
    where
        A::Protocol: Accepts<M>,
    {
        self.address().continuation(into_message)
    }

    /// This message's place in the order in which the actor received them: 1, 2, 3…
    pub fn seq(&self) -> u64 {
        self.seq
    }

    /// The system that the actor belongs to.
    pub fn system(&self) -> &System {
        &self.mailbox.site.system
    }

    /// Stops the actor after this message. See [`Address::stop`].
    pub fn stop(&self) {
        self.mailbox.stop();
    }
}

impl<A: Actor> fmt::Debug for Context<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = &self.mailbox.site.name;
        f.debug_struct("Context").field("actor", name).field("seq", &self.seq).finish()
    }
}
