//! A message on its way, and the identity of whoever it is sent to.

use std::fmt;

use frontdesk_trace::{Event, Id, Kind, Name, Tracer};

use super::{Accepts, Body, Extra, Inherited, Letter, Message, Protocol};
use crate::System;
use crate::activity::{self, Activity, done};
use crate::complaint::{Cause, Complaint, contain};
use crate::steer::Refusal;
use crate::util::impl_debug;

/// The identity of an actor or an encasing.
#[derive(Debug)]
pub struct Site {
    /// The id in its events.
    pub id: Id,
    /// The name in its complaints.
    pub name: Name,
    /// The system that it belongs to.
    pub system: System,
}

impl Site {
    /// Makes an identity, and records that the running activity did.
    #[inline(always)]
    pub fn new(name: Name, kind: Kind, system: System) -> Site {
        let id = activity::mint();
        let spawn = || Event::Spawn { child: id, kind, name: Some(name.clone()) };
        activity::record(system.tracer(), spawn);
        Site { id, name, system }
    }

    /// Where its events go.
    pub fn tracer(&self) -> &Tracer {
        self.system.tracer()
    }

    /// A complaint from here.
    #[cold]
    pub fn complaint(&self, cause: Cause) -> Complaint {
        Complaint::new(cause, Some(&self.name))
    }

    /// Emits an event of the running activity.
    pub fn record(&self, event: impl FnOnce() -> Event) {
        activity::record(self.tracer(), event);
    }

    /// The activity that handles message `msg` here.
    pub fn activity(&self, msg: Id) -> Activity {
        Activity::new(msg, Some(self.system.id()))
    }

    /// Reports that message `msg` came too late.
    #[cold]
    pub(crate) fn dead_letter(&self, msg: Id, body: &impl Body, complaint: &Complaint) {
        self.record(|| Event::DeadLetter { msg, to: self.id, cause: complaint.cause().word() });
        if body.is_reported() {
            self.report_undelivered(msg, body.type_name()(), || body.label());
        }
    }

    /// Tells the system's observers of a message that will never be handled.
    pub fn report_undelivered(
        &self,
        msg: Id,
        message_type: &'static str,
        label: impl FnOnce() -> Option<Name>,
    ) {
        let label = || contain(None, label).unwrap_or_default();
        self.system.report_dead_letter(msg, self.id, &self.name, message_type, label);
    }

    /// The complaint of a recorded refusal, once that can be had. Only a failure has to have happened
    /// again, and be what senders get `now`.
    pub fn refusal_for(
        &self,
        why: &Refusal,
        now: impl FnOnce() -> Option<Complaint>,
    ) -> Option<Complaint> {
        match why {
            Refusal::Stopped => Some(self.complaint(Cause::Stopped)),
            Refusal::Closed => Some(self.complaint(Cause::Closed)),
            Refusal::Failure(word) => now().filter(|complaint| complaint.cause().word() == &**word),
        }
    }

    /// Ends mail that came too late.
    pub fn bounce<P: Protocol>(&self, mail: Mail<P>, complaint: Complaint) {
        self.end_unhandled(mail, complaint.clone(), |mail| {
            self.dead_letter(mail.head.id, &mail.body, &complaint)
        });
    }

    /// Ends mail as the activity that would have handled it, which calls `first` first.
    pub(crate) fn end_unhandled<P: Protocol>(
        &self,
        mail: Mail<P>,
        complaint: Complaint,
        first: impl FnOnce(&Mail<P>),
    ) {
        self.activity(mail.head.id).enter(|| {
            first(&mail);
            // A message may panic as it is dropped, and whoever ends it has more to do.
            let dropped = contain(None, || mail.body.complain(complaint));
            self.record(|| done(dropped.as_ref().err()));
        });
    }
}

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

    pub(super) fn with(id: Id, extra: Option<Extra>) -> Head {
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
        let (msg, body) = (self.head.id, &mut self.body);
        to.record(|| {
            let (label, req) = (body.label(), body.attach(msg, to));
            Event::Send { msg, req, to: to.id, message_type: body.type_name()(), label, at_once }
        });
    }
}

impl_debug!([P: Protocol] Mail<P>, |it| (it.head));

impl fmt::Debug for Head {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id.fmt(f)
    }
}
