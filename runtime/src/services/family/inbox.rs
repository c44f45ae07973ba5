//! What stands behind the address of a whole family, and behind that of one key.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Weak};

use frontdesk_trace::Id;
use frontdesk_trace::plumbing::IdExt;
use tokio::sync::futures::OwnedNotified;

use super::{Key, KeyedBody, Shared};
use crate::address::{Address, Inbox, Within, offer_widened};
use crate::complaint::Complaint;
use crate::life::{Core, Crash, Exit, Life, Lifecycle, RefCounts, Signal, Watcher, through_core};
use crate::mailbox::{Offer, SendMode, Ticket};
use crate::message::{Mail, Protocol, Site};
use crate::steer::Choice;

pub(super) struct FamilyInbox<K, P: Protocol>(pub(super) Arc<Shared<K, P>>);

pub(super) struct NarrowInbox<K, P: Protocol>(pub(super) Arc<Shared<K, P>>);

/// It is a life of its own, so that a signal goes to the key's actor and not to the family.
pub(super) struct KeyInbox<K, P: Protocol>(Arc<Shared<K, P>>, u64, K);

macro_rules! of_the_family {
    () => {
        fn site(&self) -> &Site {
            &self.0.head.site
        }

        fn refusal(&self) -> Option<Complaint> {
            Inbox::refusal(&*self.0.head)
        }

        fn abandon(&self, ticket: Ticket) {
            self.0.abandon(ticket);
        }
    };
    (and its life) => {
        of_the_family!();

        fn life(&self) -> &dyn Life {
            &*self.0.head
        }

        fn into_life(self: Arc<Self>) -> Arc<dyn Life> {
            self.0.head.clone()
        }
    };
}

#[inline]
fn key_of<K, P: Protocol<Body: KeyedBody<K>>>(mail: &Option<Mail<P>>) -> &K {
    mail.as_ref().expect("an offer has mail").body.family_key()
}

impl<K: Key, P: Protocol<Body: KeyedBody<K>>> Inbox<P> for FamilyInbox<K, P> {
    of_the_family!(and its life);

    fn leads_to(&self, actor: &Core, mail: &mut Option<Mail<P>>) -> bool {
        mail.as_ref().is_some_and(|mail| self.0.is_actor_of(mail.body.family_key(), actor))
    }

    fn offer(&self, mail: &mut Option<Mail<P>>, mode: SendMode<'_>) -> Offer {
        let (family, key) = (&self.0, key_of(mail));
        let hash = family.table.hash(key);
        match family.hand_to(family.table.find(hash, key), mail, &mode) {
            true => Offer::Taken,
            false => family.offer(hash, key_of(mail).clone(), mail, mode),
        }
    }
}

impl<K: Key, P: Protocol, Q> Inbox<Q> for NarrowInbox<K, P>
where
    Q: Protocol<Body: KeyedBody<K> + Within<P>>,
{
    of_the_family!(and its life);

    fn leads_to(&self, actor: &Core, mail: &mut Option<Mail<Q>>) -> bool {
        mail.as_ref().is_some_and(|mail| self.0.is_actor_of(mail.body.family_key(), actor))
    }

    fn offer(&self, mail: &mut Option<Mail<Q>>, mode: SendMode<'_>) -> Offer {
        let (family, key) = (&self.0, key_of(mail));
        let hash = family.table.hash(key);
        let member = family.table.find(hash, key);
        if offer_widened(mail, |mail| family.hand_to(member, mail, &mode)) {
            return Offer::Taken;
        }
        let key = key_of(mail).clone();
        offer_widened(mail, |mail| family.offer(hash, key, mail, mode))
    }
}

impl<K: Key, P: Protocol> KeyInbox<K, P> {
    pub(super) fn address(family: Arc<Shared<K, P>>, hash: u64, key: K) -> Address<P> {
        Address::new(Arc::new(KeyInbox(family, hash, key)))
    }

    fn core(&self) -> &Core {
        self.0.head.core()
    }

    fn actor(&self) -> Option<Arc<Core>> {
        let member = self.0.table.find(self.1, &self.2).filter(|member| !member.is_at_rest());
        Some(member?.cell.clone())
    }
}

impl<K: Key, P: Protocol> Inbox<P> for KeyInbox<K, P> {
    of_the_family!();

    /// The table's hash differs from run to run.
    fn id(&self) -> Id {
        let (family, mut hasher) = (self.0.head.site.id, DefaultHasher::new());
        (family, &self.2).hash(&mut hasher);
        family.child(hasher.finish())
    }

    fn leads_to(&self, actor: &Core, _: &mut Option<Mail<P>>) -> bool {
        self.0.is_actor_of(&self.2, actor)
    }

    fn offer(&self, mail: &mut Option<Mail<P>>, mode: SendMode<'_>) -> Offer {
        let KeyInbox(family, hash, key) = self;
        match family.hand_to(family.table.find(*hash, key), mail, &mode) {
            true => Offer::Taken,
            false => family.offer(*hash, key.clone(), mail, mode),
        }
    }

    fn life(&self) -> &dyn Life {
        self
    }

    fn into_life(self: Arc<Self>) -> Arc<dyn Life> {
        self
    }
}

impl<K: Key, P: Protocol> Life for KeyInbox<K, P> {
    through_core! {
        site() -> &Site; state() -> Lifecycle; is_closed() -> bool; changed() -> OwnedNotified;
        crash(exit: Exit) -> Crash; refs() -> &RefCounts; deserted(); watch(watcher: Weak<dyn Watcher>); unwatch();
    }

    fn signal(&self, signal: Signal) {
        let signal = match signal {
            Signal::Drain { .. } | Signal::Close(_) => Signal::Halt(Exit::Stopped),
            signal => signal,
        };
        let (actor, system) = (self.actor(), &self.0.head.site.system);
        if system.observe(Choice::Live, None, actor.is_some()) {
            match (system.script(), actor) {
                (Some(script), _) => self.core().signal_as_recorded(script, signal),
                (None, actor) => _ = actor.map(|actor| actor.signal(signal)),
            }
        }
    }

    /// A panic ends a keyed actor's run anyway.
    fn link(&self) {}

    fn actors(self: Arc<Self>) -> Vec<Arc<Core>> {
        vec![self.actor().unwrap_or_else(|| self.0.head.clone())]
    }
}
