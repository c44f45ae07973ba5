//! An address for part of a protocol.

use std::sync::Arc;

use frontdesk_trace::Id;
use futures_util::future::{BoxFuture, Either};

use crate::complaint::Complaint;
use crate::life::{Core, Exit};
use crate::mailbox::{SendMode, Ticket};
use crate::message::{Accepts, Inbox, Letter, Mail, Message, Offer, Protocol, Site};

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

impl<P: Protocol, L: Within<P>, R: Within<P>> Within<P> for Either<L, R> {
    fn widen(self) -> P::Body {
        match self {
            Either::Left(body) => body.widen(),
            Either::Right(body) => body.widen(),
        }
    }

    fn narrow(body: P::Body) -> Result<Self, P::Body> {
        L::narrow(body).map(Either::Left).or_else(|body| R::narrow(body).map(Either::Right))
    }
}

pub(crate) struct Narrowed<P: Protocol>(pub(crate) Arc<dyn Inbox<P>>);

impl<P: Protocol, Q: Protocol<Body: Within<P>>> Inbox<Q> for Narrowed<P> {
    fn site(&self) -> &Site {
        self.0.site()
    }

    fn offer(&self, mail: &mut Option<Mail<Q>>, mode: SendMode<'_>) -> Offer {
        let mut wide = mail.take().map(|Mail { head, body }| Mail { head, body: body.widen() });
        let offer = self.0.offer(&mut wide, mode);
        *mail = wide
            .and_then(|Mail { head, body }| Some(Mail { head, body: Q::Body::narrow(body).ok()? }));
        offer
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

    fn core(&self) -> &Core {
        self.0.core()
    }

    fn into_core(self: Arc<Self>) -> Arc<Core> {
        self.0.clone().into_core()
    }
}
