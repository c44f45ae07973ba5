//! A message on its way.

use std::fmt;

use frontdesk_trace::Id;
use tokio::time::Instant;

use super::{Accepts, Body, Extra, Inherited, Letter, Message, Protocol, Sent, Site};
use crate::activity;
use crate::util::impl_debug;

/// A message on its way.
pub struct Mail<P: Protocol> {
    /// The message and its continuation.
    pub body: P::Body,
    /// The rest. It comes second, so that it is dropped last.
    pub head: Head,
}

/// What travels with a message, whatever its type.
pub struct Head {
    /// The message's id, which is also the id of the activity that handles it.
    pub id: Id,
    /// Apart, because most messages have none of it.
    extra: Option<Extra>,
}

impl Head {
    /// The head of a message that the running activity sends. Without a subscriber it has no span.
    #[inline(always)]
    pub(crate) fn new(has_subscriber: bool) -> Head {
        Head::successor(if has_subscriber { Inherited::current() } else { None })
    }

    /// The head of a new message that takes the place of one that came with `extra`.
    #[inline(always)]
    pub(crate) fn successor(extra: Option<Extra>) -> Head {
        Head { id: activity::mint(), extra }
    }

    pub(crate) fn with(id: Id, extra: Option<Extra>) -> Head {
        Head { id, extra }
    }

    pub(crate) fn extra(&self) -> Option<Extra> {
        self.extra.clone()
    }

    /// The same, if it has a span.
    #[inline]
    pub(crate) fn span(&self) -> Option<Extra> {
        self.extra.as_ref().filter(|extra| extra.span().is_some()).cloned()
    }

    /// The message's deadline. It is a copy of its continuation's.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        self.extra.as_ref()?.span()?.deadline
    }

    /// The same head, with this deadline.
    #[inline(always)]
    pub(crate) fn until(mut self, deadline: Option<Instant>) -> Head {
        if deadline != self.deadline() {
            self.extra = Some(Inherited::until(self.extra, deadline));
        }
        self
    }

    /// The same head, which keeps two values until the message's handler has gone. `first` is dropped before
    /// the request can leave any serializer's crowd, and `last` after.
    pub fn keeping(self, first: impl Send + 'static, last: impl Send + 'static) -> Head {
        let extra = Extra::new((first, self.extra, last), |(_, outer, _)| outer.as_ref()?.span());
        Head { id: self.id, extra: Some(extra) }
    }

    pub(super) fn into_extra(self) -> Option<Extra> {
        self.extra
    }
}

impl<P: Protocol> Mail<P> {
    /// Puts a letter in the mail.
    pub fn new<M: Message>(head: Head, letter: Letter<M>) -> Mail<P>
    where
        P: Accepts<M>,
    {
        Mail { head, body: P::wrap(letter) }
    }

    /// Records that the running activity sends this mail. Call it just before the first offer, so
    /// that a sender's events are in the order in which its messages queue.
    pub fn announce(&mut self, to: &Site) {
        self.announce_as(to, None);
    }

    /// The same. With `at_once`, the sender is a user's code that does not await.
    pub(crate) fn announce_as(&mut self, to: &Site, at_once: Option<bool>) {
        if to.tracer().is_on() {
            let (msg, body) = (self.head.id, &mut self.body);
            let (label, req) = (body.label(), body.attach(msg, to));
            let message_type = body.type_name()();
            to.record_send(Sent { msg, req, message_type, at_once, follows_at_once: false }, label);
        }
    }
}

impl_debug!([P: Protocol] Mail<P>, |it| (it.head));

impl fmt::Debug for Head {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id.fmt(f)
    }
}
