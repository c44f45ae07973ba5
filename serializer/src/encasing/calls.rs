//! What an encasing keeps beside its desk, and how the desk's decisions become effects.

use std::task::Waker;

use frontdesk_runtime::plumbing::trim::Trim;
use frontdesk_runtime::plumbing::{Bound, Flag};
use frontdesk_runtime::snapshot::SerializerSnapshot;
use frontdesk_runtime::{Complaint, Protocol};
use frontdesk_trace::Id;
use rustc_hash::FxHashMap;

use super::call::AnyCall;
use super::group::Group;
use super::index::Index;
use super::outbox::{Outbox, Round};
use crate::desk::record::{Key, Payload};
use crate::desk::slots::Slots;
use crate::desk::{Desk, Form, Verdict};
use crate::policy::{Policy, Step};

pub(crate) struct Calls<P: Policy, Q: Protocol> {
    /// Every request between entry and exit has one.
    slots: Slots<Slot<P, Q>>,
    /// What the desk has decided during this input, in order.
    decided: Vec<Key>,
    /// How many are not at the resource: they wait, or are in the outbox or a flusher's hand.
    pub(super) here: usize,
    /// A call has its place until a flusher takes its exit from the outbox.
    pub(super) bound: Bound,
    pub(super) outbox: Outbox<Effect<P, Q>>,
    index: Index,
    /// `None` if there is one resource.
    pub(super) group: Option<Box<Group<Q>>>,
}

struct Slot<P: Policy, Q: Protocol> {
    msg: Id,
    place: Place<P, Q>,
    /// Its caller has given up, so it is not to go again.
    withdrawn: bool,
}

enum Place<P: Policy, Q: Protocol> {
    Here(Box<dyn AnyCall<P, Q>>),
    /// At the resource, as the message with this id.
    Relayed(Id),
}

pub(super) enum Effect<P: Policy, Q: Protocol> {
    Relay(Box<dyn AnyCall<P, Q>>),
    Exit(Box<dyn AnyCall<P, Q>>, Payload<P::Request>, Option<Complaint>),
    /// Passes on that the caller has given up, in case the resource is a serializer too.
    Withdraw(Key, Id),
    /// A sender that waits for room has a place or is to find the serializer closed, or a member is dismissed.
    Wake(Waker),
}

impl<P: Policy, Q: Protocol> Place<P, Q> {
    fn call(&mut self) -> &mut dyn AnyCall<P, Q> {
        match self {
            Place::Here(call) => &mut **call,
            Place::Relayed(_) => unreachable!("a request in possession is not at the resource"),
        }
    }

    fn into_call(self) -> Box<dyn AnyCall<P, Q>> {
        match self {
            Place::Here(call) => call,
            Place::Relayed(_) => unreachable!("a request that is decided is not at the resource"),
        }
    }
}

/// The desk's form for one input.
pub(crate) struct Calling<'a, P: Policy, Q: Protocol, const IS_GENERAL: bool>(
    pub(super) &'a mut Calls<P, Q>,
);

impl<P: Policy, Q: Protocol, const IS_GENERAL: bool> Form<P> for Calling<'_, P, Q, IS_GENERAL> {
    const IS_GENERAL: bool = IS_GENERAL;

    fn decided(&mut self, key: Key, _: Option<Waker>) {
        self.0.decided.push(key);
    }

    fn wake(&mut self, waker: Waker) {
        self.0.outbox.push_ordered(Effect::Wake(waker));
    }

    fn flag(&mut self, key: Key) -> Flag {
        self.0.slots[key].place.call().flag()
    }

    fn reply(&mut self, key: Key, policy: &mut P) -> bool {
        self.0.slots[key].place.call().reply(policy)
    }

    fn then_to(&mut self, key: Key, policy: &mut P) -> Option<Step<P>> {
        self.0.slots[key].place.call().then_to(policy)
    }

    fn is_withdrawn(&mut self, key: Key) -> bool {
        self.0.slots[key].withdrawn
    }
}

impl<P: Policy, Q: Protocol> Calls<P, Q> {
    pub(super) fn new(capacity: usize, group: Option<Box<Group<Q>>>) -> Self {
        let (slots, decided, index) = Default::default();
        Calls {
            slots,
            decided,
            here: 0,
            bound: Bound::new(capacity),
            outbox: Outbox::new(),
            index,
            group,
        }
    }

    /// How many requests are between entry and exit.
    pub(super) fn len(&self) -> usize {
        self.slots.len()
    }

    /// The request that is about to enter with this key.
    #[inline]
    pub(super) fn add(&mut self, key: Key, msg: Id, call: Box<dyn AnyCall<P, Q>>) {
        self.slots.insert(key, Slot { msg, place: Place::Here(call), withdrawn: false });
        self.index.entered(msg, key);
    }

    /// It is back from the resource.
    #[inline]
    pub(super) fn put_back(&mut self, key: Key, call: Box<dyn AnyCall<P, Q>>) {
        self.slots[key].place = Place::Here(call);
    }

    pub(super) fn find(&mut self, msg: Id) -> Option<Key> {
        self.index.find(msg, self.slots.iter().map(|(key, slot)| (slot.msg, key)))
    }

    /// Notes that its caller has given up, and gives its relay's id if it is at the resource.
    pub(super) fn withdraw(&mut self, key: Key) -> Option<Id> {
        self.slots[key].withdrawn = true;
        self.slots[key].relay()
    }

    /// Turns the desk's decisions into effects.
    #[inline]
    pub(super) fn collect(&mut self, desk: &mut Desk<P>) {
        if !self.decided.is_empty() || desk.closed().is_some() {
            self.collect_all(desk);
        }
    }

    fn collect_all(&mut self, desk: &mut Desk<P>) {
        for at in 0..self.decided.len() {
            let key = self.decided[at];
            match desk.collect(key) {
                Verdict::Admitted(grant) => self.relay(key, grant),
                Verdict::Exited(payload, complaint) => self.exit(key, payload, complaint),
                Verdict::Waiting => unreachable!("a request that is decided does not wait"),
            }
        }
        self.decided.clear();
        self.decided.trim();
        if desk.closed().is_some() {
            self.bound.dismiss().for_each(|sender| self.outbox.push_loose(Effect::Wake(sender)));
        }
    }

    #[inline]
    pub(super) fn relay(&mut self, key: Key, grant: P::Grant) {
        let place = &mut self.slots[key].place;
        let relay = place.call().admit(key, grant, &mut self.group);
        let call = std::mem::replace(place, Place::Relayed(relay)).into_call();
        self.outbox.push_ordered(Effect::Relay(call));
    }

    #[inline(always)]
    pub(super) fn exit(&mut self, key: Key, payload: Payload<P::Request>, why: Option<Complaint>) {
        let slot = self.slots.remove(key).expect("a request exits once");
        self.index.exited(slot.msg);
        let mut call = slot.place.into_call();
        if why.is_none() && call.has_reply_to_give() {
            self.outbox.push_ordered(Effect::Exit(call, payload, None));
        } else {
            self.outbox.push_loose(Effect::Exit(call, payload, why));
        }
    }

    /// Gives a flusher its next effects, if it has any, and says how many calls they are.
    #[inline(always)]
    pub(super) fn deal(&mut self, round: &mut Round<Effect<P, Q>>) -> Option<usize> {
        self.outbox.deal(round)?;
        let (mut relays, mut exits) = (0, 0);
        for effect in &round.hand {
            relays += usize::from(matches!(effect, Effect::Relay(_)));
            exits += usize::from(matches!(effect, Effect::Exit(..)));
        }
        for _ in 0..exits {
            self.bound.release().into_iter().for_each(|to| round.hand.push(Effect::Wake(to)));
        }
        Some(relays + exits)
    }

    pub(super) fn snapshot(&self, desk: &Desk<P>) -> SerializerSnapshot {
        let relay = |(key, slot): (Key, &Slot<P, Q>)| Some((desk.id(key), slot.relay()?));
        let relays: FxHashMap<Id, Id> = self.slots.iter().filter_map(relay).collect();
        let mut snapshot = desk.snapshot();
        for member in snapshot.crowds.iter_mut().flat_map(|crowd| &mut crowd.members) {
            member.relay = relays.get(&member.id).copied();
        }
        snapshot
    }
}

impl<P: Policy, Q: Protocol> Slot<P, Q> {
    fn relay(&self) -> Option<Id> {
        if let Place::Relayed(relay) = self.place { Some(relay) } else { None }
    }
}
