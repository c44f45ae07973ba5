//! What stands behind an address: a mailbox, an encasing, or another address.

use std::any::type_name;
use std::fmt;
use std::sync::{Arc, Weak};

use frontdesk_trace::{Event, Id, Kind, Name, Tracer};
use tokio::sync::SetOnce;

use crate::activity::Activity;
use crate::containment::contain;
use crate::protocol::{Body, Letter};
use crate::room::{Knock, Ticket};
use crate::span::Inherited;
use crate::task::done;
use crate::{Accepts, Complaint, Message, Protocol, System, activity};

/// The far side of an [`Address`](crate::Address).
pub trait Inbox<P: Protocol>: Send + Sync + 'static {
    /// Who this is.
    fn site(&self) -> &Site;

    /// Takes the mail out of the slot, or says why not. This is the one place that decides
    /// whether a message is accepted.
    fn offer(&self, mail: &mut Option<Mail<P>>, knock: Knock<'_>) -> Offer;

    /// The sender with this ticket has gone.
    fn abandon(&self, ticket: Ticket);

    /// Nobody waits for the reply to `msg` any more.
    fn withdraw(&self, _msg: Id) {}

    /// See [`Address::stop`](crate::Address::stop).
    fn stop(&self);

    /// Set to the actor's id when it has ended.
    fn ended(&self) -> &SetOnce<Id>;

    /// Tells `watcher` once the actor takes no more mail, which may be at once.
    fn watch(&self, watcher: Weak<dyn Watcher>);

    /// An address was made. The actor does not end by itself while there is one.
    fn retain(&self);

    /// An address was dropped.
    fn release(&self);
}

/// Something that depends on an actor.
pub trait Watcher: Send + Sync {
    /// The actor takes no more mail.
    fn stopped(self: Arc<Self>);
}

/// The answer to [`Inbox::offer`].
#[derive(Debug)]
pub enum Offer {
    /// The mail was taken.
    Taken,
    /// There is no room yet.
    Full,
    /// There never will be.
    Closed(Complaint),
}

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
    pub fn new(name: Name, kind: Kind, system: System) -> Site {
        let site = Site { id: activity::mint(), name, system };
        site.record(|| Event::Spawn { child: site.id, kind, name: Some(site.name.clone()) });
        site
    }

    /// Where its events go.
    #[inline]
    pub fn tracer(&self) -> &Tracer {
        self.system.tracer()
    }

    /// Emits an event of the running activity.
    #[inline]
    pub fn record(&self, event: impl FnOnce() -> Event) {
        activity::record(self.tracer(), event);
    }

    /// The activity that handles message `msg` here.
    #[inline]
    pub fn activity(&self, msg: Id) -> Activity {
        Activity::new(msg, Some(self.system.id()))
    }

    /// Ends mail that came too late, as the activity that would have handled it.
    pub(crate) fn bounce<P: Protocol>(&self, mail: Mail<P>, complaint: Complaint) {
        self.activity(mail.head.id).enter(|| {
            self.record(|| Event::DeadLetter { msg: mail.head.id, to: self.id });
            // A message may panic as it is dropped, and whoever bounces it has more to do.
            let dropped = contain(None, || mail.body.complain(complaint));
            self.record(|| done(dropped.as_ref().err()));
        });
    }
}

/// Something that lives exactly as long as the handler of a message does.
type Presence = Arc<dyn Send + Sync>;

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
    /// Boxed, because most messages have none of it.
    extra: Option<Box<Extra>>,
}

struct Extra {
    span: Option<Inherited>,
    _presence: Option<Presence>,
}

impl Head {
    /// The head of a message that the running activity sends. Without a subscriber it has no span.
    #[inline]
    pub(crate) fn new(has_subscriber: bool) -> Head {
        let extra = if has_subscriber { Extra::current() } else { None };
        Head { id: activity::mint(), extra }
    }

    /// The head of message `id`, which passes this one on and keeps `presence` while it is handled.
    pub fn relay(&self, id: Id, presence: Presence) -> Head {
        let span = self.span().cloned();
        Head { id, extra: Some(Box::new(Extra { span, _presence: Some(presence) })) }
    }

    /// The sender's span.
    #[inline]
    pub(crate) fn span(&self) -> Option<&Inherited> {
        self.extra.as_ref()?.span.as_ref()
    }
}

impl Extra {
    fn current() -> Option<Box<Extra>> {
        Some(Box::new(Extra { span: Some(Inherited::current()?), _presence: None }))
    }
}

impl<P: Protocol> Mail<P> {
    /// Puts a letter in the mail.
    #[inline]
    pub fn new<M: Message>(head: Head, letter: Letter<M>) -> Mail<P>
    where
        P: Accepts<M>,
    {
        Mail { head, body: P::wrap(letter) }
    }

    /// Records that the running activity sends this mail, which holds an `M`. Call it just before
    /// the first offer, so that a sender's events are in the order in which its messages queue.
    #[inline]
    pub fn announce<M: Message>(&mut self, to: &Site)
    where
        P: Accepts<M>,
    {
        let (msg, body) = (self.head.id, &mut self.body);
        to.record(|| {
            let letter = P::letter(body).expect("mail holds the letter that it was made of");
            let (label, req) =
                (letter.message.label(), letter.continuation.attach(to.tracer(), msg, to.id));
            Event::Send { msg, req, to: to.id, message_type: type_name::<M>(), label }
        });
    }
}

impl<P: Protocol> dyn Inbox<P> {
    /// Delivers mail past the bound, or else ends it.
    pub fn force(&self, mail: Mail<P>) {
        let mut mail = Some(mail);
        if let (Offer::Closed(complaint), Some(mail)) = (self.offer(&mut mail, Knock::Force), mail)
        {
            self.site().bounce(mail, complaint);
        }
    }
}

impl<P: Protocol> fmt::Debug for Mail<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Mail").field(&self.head).finish()
    }
}

impl fmt::Debug for Head {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id.fmt(f)
    }
}
