//! What an encased address sends to. It is the last place that knows each message's type.

use std::marker::PhantomData;
use std::sync::Arc;

use frontdesk_runtime::plumbing::{
    BoxFuture, ContinuationExt, Head, Inbox, Inspect, Letter, Life, Mail, Never, Offer, OneOf,
    SendMode, Site, Ticket, impl_debug, with_variants,
};
use frontdesk_runtime::{Accepts, Complaint, Exit, Message, Protocol};
use frontdesk_trace::Id;

use super::call::{AnyCall, Call};
use super::extension::Extension;
use super::host::{Messages, Shared};
use crate::desk::loans::Loan;
use crate::desk::record::{Payload, Tag};
use crate::policy::Policy;
use crate::shared::Host;

/// Letters of protocol `Q` that policy `P` can schedule, with extension `X`.
pub trait Encase<P: Policy, Q: Protocol, X>: Sized {
    /// Also gives the id of the request that the letter belongs to, if its continuation knows one.
    fn describe(&mut self) -> (Payload<P::Request>, Option<Id>);
    /// `at` is the encasing, and the request's id.
    fn into_call(self, head: Head, at: (&Site, Id)) -> Boxed<P, Q>;
}

/// A call whose type has been forgotten.
pub struct Boxed<P: Policy, Q: Protocol>(Box<dyn AnyCall<P, Q>>);

impl<P, Q, X, M> Encase<P, Q, X> for Letter<M>
where
    P: Policy,
    Q: Accepts<M>,
    X: Extension<P, M>,
    M: Message,
{
    fn describe(&mut self) -> (Payload<P::Request>, Option<Id>) {
        let Letter { message, continuation } = self;
        let (request, tag) = (X::describe(message), message.label().map(Tag::labelled));
        (Payload { request, tag }, continuation.request())
    }

    fn into_call(self, head: Head, at: (&Site, Id)) -> Boxed<P, Q> {
        Boxed(Call::<P, Q, M, X>::boxed(head, self, at))
    }
}

impl<P: Policy, Q: Protocol, X> Encase<P, Q, X> for Never {
    fn describe(&mut self) -> (Payload<P::Request>, Option<Id>) {
        match *self {}
    }

    fn into_call(self, _: Head, _: (&Site, Id)) -> Boxed<P, Q> {
        match self {}
    }
}

macro_rules! encase {
    ($($variant:ident $_spare:ident $_number:literal),*) => {
        impl<P: Policy, Q: Protocol, X, $($variant: Encase<P, Q, X>),*> Encase<P, Q, X> for OneOf<$($variant),*> {
            fn describe(&mut self) -> (Payload<P::Request>, Option<Id>) {
                match self {
                    $(OneOf::$variant { it } => it.describe(),)*
                }
            }

            fn into_call(self, head: Head, at: (&Site, Id)) -> Boxed<P, Q> {
                match self {
                    $(OneOf::$variant { it } => it.into_call(head, at),)*
                }
            }
        }
    };
}

with_variants!(encase);

pub(super) struct EncasedInbox<P: Policy, Q: Protocol, X> {
    shared: Arc<Shared<P, Q>>,
    extension: PhantomData<fn() -> X>,
}

impl<P: Policy, Q: Protocol, X> EncasedInbox<P, Q, X> {
    pub(super) fn new(shared: Arc<Shared<P, Q>>) -> Self {
        EncasedInbox { shared, extension: PhantomData }
    }
}

/// Every address of the encasing has gone, the weak ones too, so no more will come.
impl<P: Policy, Q: Protocol, X> Drop for EncasedInbox<P, Q, X> {
    fn drop(&mut self) {
        if !self.shared.look(|desk| desk.nobody_waits()) {
            self.shared.clone().let_go();
        }
    }
}

impl<P: Policy, Q, X: 'static> Inbox<Q> for EncasedInbox<P, Q, X>
where
    Q: Protocol<Body: Encase<P, Q, X>>,
{
    fn site(&self) -> &Site {
        &self.shared.host.site
    }

    fn offer(&self, mail: &mut Option<Mail<Q>>, mode: SendMode<'_>) -> Offer {
        let Mail { head, body } = mail.as_mut().expect("an offer has mail");
        let (msg, (mut payload, req)) = (head.id, body.describe());
        let (shared, req) = (&self.shared, req.unwrap_or(msg));
        if shared.host.site.tracer().wants_spans() {
            payload.begin_stay(shared.host.site.tracer(), &shared.host.site.name, Loan::Nothing);
        }
        let payload = (payload, head.deadline());
        let call = move |mail: &mut Option<Mail<Q>>, site: &Site| {
            let Mail { head, body } = mail.take().expect("an offer has mail");
            body.into_call(head, (site, req)).0
        };
        match shared.script() {
            None => shared.enter((msg, req), payload, mode, || call(mail, &shared.host.site)),
            Some(script) => shared.enter_in_turn(script, (msg, req), payload, mail, call),
        }
    }

    fn refusal(&self) -> Option<Complaint> {
        self.shared.refusal()
    }

    fn abandon(&self, ticket: Ticket) {
        self.shared.abandon(ticket);
    }

    fn withdraw(&self, msg: Id) {
        if self.shared.script().is_none() {
            Messages::withdraw(&self.shared, msg);
        }
    }

    fn far_end(self: Arc<Self>) -> Option<BoxFuture<'static, Exit>> {
        self.shared.host.resource.clone()?.far_end()
    }

    fn life(&self) -> &dyn Life {
        &*self.shared.host.life
    }

    fn into_life(self: Arc<Self>) -> Arc<dyn Life> {
        self.shared.host.life.clone()
    }
}

impl_debug!([P: Policy, Q: Protocol] Boxed<P, Q>, |_| { .. });
