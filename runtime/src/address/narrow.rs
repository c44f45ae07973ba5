//! An address for part of a protocol.

use std::sync::Arc;

use frontdesk_trace::Id;
use futures_util::future::BoxFuture;

use super::{Address, Inbox};
use crate::complaint::Complaint;
use crate::life::{Core, Exit, Life};
use crate::mailbox::{Offer, SendMode, Ticket};
use crate::message::{Accepts, Letter, Mail, Message, Never, OneOf, Protocol, Site, with_variants};

/// A body whose messages are all in protocol `P`.
pub trait Within<P: Protocol>: Sized {
    fn widen(self) -> P::Body;
    fn narrow(body: P::Body) -> Result<Self, P::Body>;
}

impl<M: Message, P: Accepts<M>> Within<P> for Letter<M> {
    fn widen(self) -> P::Body {
        P::wrap(self)
    }

    fn narrow(body: P::Body) -> Result<Self, P::Body> {
        P::unwrap(body)
    }
}

impl<P: Protocol> Within<P> for Never {
    fn widen(self) -> P::Body {
        match self {}
    }

    fn narrow(body: P::Body) -> Result<Self, P::Body> {
        Err(body)
    }
}

macro_rules! within {
    ($($variant:ident $_spare:ident $_number:literal),*) => {
        impl<P: Protocol, $($variant: Within<P>),*> Within<P> for OneOf<$($variant),*> {
            fn widen(self) -> P::Body {
                match self {
                    $(OneOf::$variant { it } => it.widen(),)*
                }
            }

            fn narrow(body: P::Body) -> Result<Self, P::Body> {
                // In a loop, since a debug build would have room in this frame for the body at each try.
                let tries: [fn(_) -> _; _] =
                    [$(|body| $variant::narrow(body).map(|it| OneOf::$variant { it })),*];
                tries.into_iter().fold(Err(body), Result::or_else)
            }
        }
    };
}

with_variants!(within);

impl<P: Protocol> Address<P> {
    /// An address of the same actor for some of its messages.
    pub fn narrow<Q: Protocol>(&self) -> Address<Q>
    where
        Q::Body: Within<P>,
    {
        self.adapt(
            |inbox, mail, mode| offer_widened(mail, |wide| inbox.offer(wide, mode)),
            // Only in a family does the answer depend on the mail.
            |inbox, actor, mail| match actor.is_keyed {
                true => offer_widened(mail, |wide| inbox.leads_to(actor, wide)),
                false => inbox.leads_to(actor, &mut None),
            },
        )
    }

    /// An address that is like this one, but that `offer` passes its mail on.
    pub(crate) fn adapt<Q: Protocol>(
        &self,
        offer: impl Fn(&dyn Inbox<P>, &mut Option<Mail<Q>>, SendMode<'_>) -> Offer
        + Send
        + Sync
        + 'static,
        leads_to: LeadsTo<P, Q>,
    ) -> Address<Q> {
        Address::new(Arc::new(Adapter(self.inbox().clone(), offer, leads_to)))
    }
}

/// Shows `offer` the mail as that of a wider protocol.
#[inline]
pub(crate) fn offer_widened<P: Protocol, Q: Protocol<Body: Within<P>>, R>(
    mail: &mut Option<Mail<Q>>,
    offer: impl FnOnce(&mut Option<Mail<P>>) -> R,
) -> R {
    let mut wide = mail.take().map(|Mail { head, body }| Mail { head, body: body.widen() });
    let offer = offer(&mut wide);
    *mail =
        wide.and_then(|Mail { head, body }| Some(Mail { head, body: Q::Body::narrow(body).ok()? }));
    offer
}

type LeadsTo<P, Q> = fn(&dyn Inbox<P>, &Core, &mut Option<Mail<Q>>) -> bool;

struct Adapter<P: Protocol, Q: Protocol, F>(Arc<dyn Inbox<P>>, F, LeadsTo<P, Q>);

impl<P: Protocol, Q: Protocol, F> Inbox<Q> for Adapter<P, Q, F>
where
    F: Fn(&dyn Inbox<P>, &mut Option<Mail<Q>>, SendMode<'_>) -> Offer + Send + Sync + 'static,
{
    fn site(&self) -> &Site {
        self.0.site()
    }

    fn id(&self) -> Id {
        self.0.id()
    }

    fn leads_to(&self, actor: &Core, mail: &mut Option<Mail<Q>>) -> bool {
        (self.2)(&*self.0, actor, mail)
    }

    fn offer(&self, mail: &mut Option<Mail<Q>>, mode: SendMode<'_>) -> Offer {
        (self.1)(&*self.0, mail, mode)
    }

    fn refusal(&self) -> Option<Complaint> {
        self.0.refusal()
    }

    fn abandon(&self, ticket: Ticket) {
        self.0.abandon(ticket);
    }

    fn withdraw(&self, msg: Id) {
        self.0.withdraw(msg);
    }

    fn far_end(self: Arc<Self>) -> Option<BoxFuture<'static, Exit>> {
        self.0.clone().far_end()
    }

    fn life(&self) -> &dyn Life {
        self.0.life()
    }

    fn into_life(self: Arc<Self>) -> Arc<dyn Life> {
        self.0.clone().into_life()
    }
}
