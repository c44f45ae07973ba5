//! Addresses, continuations and errands in a checkpoint. Each is saved as its ids, and comes back as a stand-in that
//! has the same events and leads nowhere.

use std::cell::Cell;
use std::future::pending;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_trace::plumbing::IdExt;
use frontdesk_trace::{Id, Kind, Name};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use tokio::time::Instant;

use crate::System;
use crate::actor::{Errand, OwnKey};
use crate::address::{Address, Inbox, WeakAddress};
use crate::complaint::{Cause, Circumstances, Complaint};
use crate::life::{ActorCell, Life, Settings};
use crate::mailbox::{Offer, SendMode, Ticket};
use crate::message::{Answerer, Continuation, Mail, Protocol, Site};

const ELSEWHERE: &str =
    "an address, a continuation or an errand is serialized only in a checkpoint";

thread_local!(static WITHIN: Cell<Option<System>> = const { Cell::new(None) });

/// Runs serde code for a checkpoint of `system`. It must not panic.
pub(super) fn within<T>(system: &System, code: impl FnOnce() -> T) -> T {
    let outer = WITHIN.replace(Some(system.clone()));
    let output = code();
    WITHIN.set(outer);
    output
}

fn put<S: Serializer>(form: impl Serialize, serializer: S) -> Result<S::Ok, S::Error> {
    WITHIN.set(Some(WITHIN.take().ok_or_else(|| ser::Error::custom(ELSEWHERE))?));
    form.serialize(serializer)
}

fn take<'de, T: Deserialize<'de>, D: Deserializer<'de>>(from: D) -> Result<(System, T), D::Error> {
    let system = WITHIN.take().ok_or_else(|| de::Error::custom(ELSEWHERE))?;
    WITHIN.set(Some(system.clone()));
    Ok((system, T::deserialize(from)?))
}

/// A deadline that does not come. A replay has each timeout from its log.
pub(super) fn far_off() -> Instant {
    Instant::now() + Duration::from_secs(365 * 24 * 3600)
}

struct StandIn<P: Protocol> {
    id: Id,
    site: Site,
    /// It has no task.
    life: Arc<ActorCell<P>>,
}

impl<P: Protocol> Inbox<P> for StandIn<P> {
    fn site(&self) -> &Site {
        &self.site
    }

    fn id(&self) -> Id {
        self.id
    }

    fn offer(&self, mail: &mut Option<Mail<P>>, _: SendMode<'_>) -> Offer {
        // Its continuation would complain if it were dropped. A replay keeps tasks, and never polls them.
        let kept = mail.take().map(|mail| mail.body);
        self.site.system.start(async move {
            let _kept = kept;
            pending().await
        });
        Offer::Taken
    }

    fn refusal(&self) -> Option<Complaint> {
        None
    }

    fn abandon(&self, _: Ticket) {}

    fn life(&self) -> &dyn Life {
        &*self.life
    }

    fn into_life(self: Arc<Self>) -> Arc<dyn Life> {
        self.life.clone()
    }
}

impl<P: Protocol> Serialize for WeakAddress<P> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (id, site, life) = (self.0.id(), self.0.site(), self.0.life().site().id);
        let unless_same = |other: Id| (other != id).then(|| other.bits());
        put((id.bits(), unless_same(site.id), unless_same(life), &*site.name), serializer)
    }
}

impl<'de, P: Protocol> Deserialize<'de> for WeakAddress<P> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let (system, (id, site, life, name)) = take::<(_, _, _, String), _>(from)?;
        let (id, name) = (Id::from_bits(id), Name::from(name));
        let [site, life] = [site, life].map(|own: Option<NonZeroU64>| {
            Site::unrecorded(
                own.map_or(id, Id::from_bits),
                name.clone(),
                Kind::Actor,
                system.clone(),
            )
        });
        let life = Arc::new(ActorCell::new(life, Settings::default()));
        Ok(WeakAddress(Arc::new(StandIn { id, site, life })))
    }
}

/// Only in a [checkpoint](crate::Checkpoint). Anywhere else it is an error.
impl<P: Protocol> Serialize for Address<P> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.downgrade().serialize(serializer)
    }
}

impl<'de, P: Protocol> Deserialize<'de> for Address<P> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        WeakAddress::deserialize(from).map(|address| address.revive())
    }
}

/// A continuation as it is saved: any request's id and where that was last sent, whether its reply is heard, and whether
/// it has a deadline. An id is left out if it is the `usual` one, so that equal messages have equal bytes.
pub(super) type Form = (Option<[Option<NonZeroU64>; 2]>, bool, bool);

pub(super) fn form_of<R: Send + 'static>(
    continuation: &Continuation<R>,
    usual: [Option<Id>; 2],
) -> Form {
    let unusual = |id: Id, usual| NonZeroU64::new(id.bits()).filter(|_| Some(id) != usual);
    let request =
        continuation.traced_ids().map(|[req, at]| [unusual(req, usual[0]), unusual(at, usual[1])]);
    (request, continuation.is_heard(), continuation.deadline().is_some())
}

pub(super) fn continuation<R: Send + 'static>(
    system: &System,
    (request, is_heard, has_deadline): Form,
    usual: [Option<Id>; 2],
) -> Continuation<R> {
    let mut continuation = if is_heard { Continuation::link(drop) } else { Continuation::nobody() };
    if has_deadline {
        continuation = continuation.with_deadline(far_off());
    }
    let id = |place: usize| request?[place].map(Id::from_bits).or(usual[place]);
    if let (Some(req), Some(at)) = (id(0), id(1)) {
        continuation.attach(system.tracer(), req, at);
    }
    continuation
}

/// Only in a [checkpoint](crate::Checkpoint). Anywhere else it is an error.
impl<R: Send + 'static> Serialize for Continuation<R> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        put(form_of(self, [None; 2]), serializer)
    }
}

impl<'de, R: Send + 'static> Deserialize<'de> for Continuation<R> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        take(from).map(|(system, form)| continuation(&system, form, [None; 2]))
    }
}

/// Only in a [checkpoint](crate::Checkpoint). Anywhere else it is an error.
impl Serialize for Errand {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // A unit would read as `None` in an `Option`.
        put(true, serializer)
    }
}

impl<'de> Deserialize<'de> for Errand {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        take::<bool, _>(from).map(|_| Errand::new().0)
    }
}

/// An error of the user's comes back as its text, and a message that it hands back does not.
impl Serialize for Complaint {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (cause, delay) = (self.cause(), self.retry_after());
        (cause.word(), cause.text(), self.origin(), self.is_unserved(), delay).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Complaint {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let (word, text, origin, is_unserved, retry_after) =
            <(String, _, Option<String>, _, _)>::deserialize(from)?;
        let circumstances = Circumstances { is_unserved, retry_after, source: None };
        let origin = origin.map(Name::from);
        Ok(Complaint::under(Cause::from_word(&word, text), origin.as_ref(), circumstances))
    }
}

/// The family of an actor that is replayed alone.
pub(super) struct Kin<P: Protocol>(pub(super) Address<P>);

impl<P: Protocol> Answerer for Kin<P> {
    fn opened(&self) {}

    fn answered(&self) {}
}

impl<P: Protocol> OwnKey<P> for Kin<P> {
    fn address(&self) -> Address<P> {
        self.0.clone()
    }

    fn stays(self: Arc<Self>) {}
}
