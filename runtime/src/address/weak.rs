//! Ways to know an actor that are less than an address.

use std::sync::Arc;

use frontdesk_trace::Id;

use super::{Address, Inbox};
use crate::complaint::Complaint;
use crate::life::{Exit, KeepAlive};
use crate::message::{Accepts, Continuation, Message, Protocol, Site};
use crate::steer::Choice;
use crate::util::{impl_clone, impl_debug};

/// An [`Address`] that does not keep its actor alive. Use it to break a cycle of addresses.
pub struct WeakAddress<P: Protocol>(pub(crate) Arc<dyn Inbox<P>>);

impl<P: Protocol> WeakAddress<P> {
    /// An address, unless the actor has stopped or nothing keeps it alive any more.
    pub fn upgrade(&self) -> Option<Address<P>> {
        let (life, Site { id, system, .. }) = (self.0.life(), self.0.life().site());
        let address = life.refs().try_retain().then(|| Address::retained(self.0.clone()));
        let address = address.filter(|_| !life.is_closed());
        let lives = system.observe(Choice::Upgrade, Some(*id), address.is_some());
        lives.then(|| address.unwrap_or_else(|| self.revive()))
    }

    /// An address in any case, for a replay that is ahead of the actor's end.
    pub(crate) fn revive(&self) -> Address<P> {
        Address::new(self.0.clone())
    }

    /// See [`Address::stopped`].
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub fn stopped(&self) -> impl Future<Output = Exit> + Send + use<P> {
        self.0.clone().ended()
    }

    /// See [`Address::id`].
    pub fn id(&self) -> Id {
        self.0.id()
    }

    /// See [`Address::name`].
    pub fn name(&self) -> &str {
        &self.0.site().name
    }
}

impl_clone!([P: Protocol] WeakAddress<P>, 0);
impl_debug!([P: Protocol] WeakAddress<P>, |it| { name: it.name(), id: it.id() });

/// One message that is still to come. The actor waits for it, even while it drains.
pub(crate) struct Owed<P: Protocol>(Arc<dyn Inbox<P>>);

impl<P: Protocol> Owed<P> {
    pub(crate) fn new(inbox: Arc<dyn Inbox<P>>) -> Self {
        inbox.life().refs().retain(KeepAlive::Mail);
        Owed(inbox)
    }

    pub(crate) fn deliver<M: Message>(self, message: M)
    where
        P: Accepts<M>,
    {
        self.0.post(message);
    }

    pub(crate) fn continuation<R: Send + 'static, M: Message>(
        self,
        into_message: impl FnOnce(Result<R, Complaint>) -> M + Send + 'static,
    ) -> Continuation<R>
    where
        P: Accepts<M>,
    {
        Continuation::from_fn(move |outcome| self.deliver(into_message(outcome)))
    }
}

impl<P: Protocol> Drop for Owed<P> {
    fn drop(&mut self) {
        self.0.life().release(KeepAlive::Mail);
    }
}
