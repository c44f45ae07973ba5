//! What stands behind an address: an actor, an encasing, or another address.

use std::pin::pin;
use std::sync::Arc;

use frontdesk_trace::Id;
use futures_util::future::{BoxFuture, select};

use crate::complaint::Complaint;
use crate::life::{ActorCell, Core, Exit, Life, ended};
use crate::mailbox::{Offer, SendMode, Ticket};
use crate::message::{Accepts, Continuation, Head, Letter, Mail, Message, Protocol, Site};
use crate::steer::Refusal;

/// The far side of an [`Address`](crate::Address).
pub trait Inbox<P: Protocol>: Send + Sync + 'static {
    /// Who this is.
    fn site(&self) -> &Site;

    /// What tells its address from others.
    fn id(&self) -> Id {
        self.site().id
    }

    /// Whether `actor` is the one that would handle `mail`, as far as is known. The mail stays in its slot.
    fn leads_to(&self, actor: &Core, _mail: &mut Option<Mail<P>>) -> bool {
        self.life().site().id == actor.site.id
    }

    /// Takes the mail out of the slot, or says why not. This is the one place that decides
    /// whether a message is accepted. In a replay the sender decides, and this takes it.
    fn offer(&self, mail: &mut Option<Mail<P>>, mode: SendMode<'_>) -> Offer;

    /// What a sender is turned away with, if it is.
    fn refusal(&self) -> Option<Complaint>;

    /// The sender with this ticket has gone.
    fn abandon(&self, ticket: Ticket);

    /// Nobody waits for the reply to `msg` any more.
    fn withdraw(&self, _msg: Id) {}

    /// If the actor is on another node, a wait for its end. [`life`](Self::life) is then a stand-in.
    fn far_end(self: Arc<Self>) -> Option<BoxFuture<'static, Exit>> {
        None
    }

    /// The life of whoever handles the mail in the end.
    fn life(&self) -> &dyn Life;

    /// The same, to keep.
    fn into_life(self: Arc<Self>) -> Arc<dyn Life>;
}

impl<P: Protocol> Inbox<P> for ActorCell<P> {
    fn site(&self) -> &Site {
        &self.site
    }

    fn offer(&self, mail: &mut Option<Mail<P>>, mode: SendMode<'_>) -> Offer {
        ActorCell::offer(self, mail, mode)
    }

    fn refusal(&self) -> Option<Complaint> {
        (!self.state().is_open()).then(|| Life::refusal(self))
    }

    fn abandon(&self, ticket: Ticket) {
        let abandoned = self.state.lock().mailbox.bound.leave(ticket);
        abandoned.finish();
    }

    fn life(&self) -> &dyn Life {
        self
    }

    fn into_life(self: Arc<Self>) -> Arc<dyn Life> {
        self
    }
}

impl<P: Protocol> dyn Inbox<P> {
    /// Sends a message that cannot wait, and whose reply nobody wants.
    pub(crate) fn post<M: Message>(&self, message: M)
    where
        P: Accepts<M>,
    {
        let head = Head::new(self.site().tracer().has_subscriber());
        let mut mail = Mail::new(head, Letter { message, continuation: Continuation::nobody() });
        mail.announce(self.site());
        self.force(mail);
    }

    /// Waits until the actor has ended for good.
    pub(crate) fn ended(self: Arc<Self>) -> impl Future<Output = Exit> + Send + use<P> {
        let (far_end, life) = (self.clone().far_end(), self.into_life());
        async move {
            match far_end {
                None => ended(&*life).await,
                Some(far_end) => select(pin!(ended(&*life)), far_end).await.factor_first().0,
            }
        }
    }

    pub(crate) fn refusal_for(&self, why: &Refusal) -> Option<Complaint> {
        self.site().refusal_for(why, || self.refusal())
    }

    /// Delivers mail past the bound, or else ends it.
    pub fn force(&self, mail: Mail<P>) {
        let mut mail = Some(mail);
        if let (Offer::Closed(complaint), Some(mail)) =
            (self.offer(&mut mail, SendMode::Force), mail)
        {
            self.site().bounce(mail, complaint);
        }
    }
}
