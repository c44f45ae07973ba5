//! What an encasing keeps under its lock, and how its desk's decisions become effects.

use std::collections::VecDeque;
use std::task::Waker;

use frontdesk_runtime::plumbing::{Bound, Site, mint};
use frontdesk_runtime::snapshot::SerializerSnapshot;
use frontdesk_runtime::{Cause, Complaint, Protocol};
use frontdesk_trace::{Event, Id};
use rustc_hash::FxHashMap;

use super::call::{Admission, AnyCall};
use super::outbox::{Outbox, Round};
use crate::control::OwnActivity;
use crate::desk::loans::Loan;
use crate::desk::record::{Key, Origin, Payload};
use crate::desk::slots::Slots;
use crate::desk::{Desk, Form, Verdict};
use crate::policy::{Policy, Step};
use frontdesk_runtime::plumbing::trim::Trim;

pub(super) struct State<P: Policy, Q: Protocol> {
    pub(super) desk: Desk<P>,
    pub(super) calls: Calls<P, Q>,
    /// The key of each message between entry and exit, for callers who give up.
    keys: FxHashMap<Id, Key>,
    /// A call has its place until a flusher takes its exit from the outbox.
    pub(super) bound: Bound,
    pub(super) outbox: Outbox<Effect<P, Q>>,
    own: OwnActivity,
}

pub(super) struct Calls<P: Policy, Q: Protocol> {
    /// Every request between entry and exit has one.
    slots: Slots<Slot<P, Q>>,
    /// What the desk has decided during this input, in order.
    decided: VecDeque<Key>,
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
    Relay(Box<dyn AnyCall<P, Q>>, Admission<P>),
    Exit(Box<dyn AnyCall<P, Q>>, Payload<P::Request>, Option<Complaint>),
    /// Passes on that the caller has given up, in case the resource is a serializer too.
    Withdraw(Id),
    /// A sender that waits for room is to find the serializer closed.
    Dismiss(Waker),
}

impl<P: Policy, Q: Protocol> Calls<P, Q> {
    fn call(&mut self, key: Key) -> &mut dyn AnyCall<P, Q> {
        match &mut self.slots[key].place {
            Place::Here(call) => &mut **call,
            Place::Relayed(_) => unreachable!("a request in possession is not at the resource"),
        }
    }
}

impl<P: Policy, Q: Protocol> Place<P, Q> {
    fn into_call(self) -> Box<dyn AnyCall<P, Q>> {
        match self {
            Place::Here(call) => call,
            Place::Relayed(_) => unreachable!("a request that is decided is not at the resource"),
        }
    }
}

impl<P: Policy, Q: Protocol> Form<P> for Calls<P, Q> {
    fn decided(&mut self, key: Key, _: Option<Waker>) {
        self.decided.push_back(key);
    }

    fn reply(&mut self, key: Key, policy: &mut P) -> bool {
        self.call(key).reply(policy)
    }

    fn then_to(&mut self, key: Key, policy: &mut P) -> Option<Step<P>> {
        self.call(key).then_to(policy)
    }

    fn is_withdrawn(&mut self, key: Key) -> bool {
        self.slots[key].withdrawn
    }
}

/// The inputs.
impl<P: Policy, Q: Protocol> State<P, Q> {
    pub(super) fn new(site: &Site, policy: P, capacity: usize) -> Self {
        State {
            desk: Desk::new(site.id, site.name.clone(), site.tracer().clone(), policy),
            calls: Calls { slots: Slots::default(), decided: VecDeque::new() },
            keys: FxHashMap::default(),
            bound: Bound::new(capacity),
            outbox: Outbox::new(),
            own: OwnActivity::default(),
        }
    }

    pub(super) fn has(&self, msg: Id) -> bool {
        self.keys.contains_key(&msg)
    }

    /// Ticks, if the policy needs that.
    pub(super) fn advance(&mut self, site: &Site) {
        let State { desk, calls, own, .. } = self;
        own.advance(Some(&site.system), desk, calls);
        if !calls.decided.is_empty() {
            self.collect_effects();
        }
    }

    /// Applies an input whose steps are not its caller's, since a replay has another.
    pub(super) fn apply<R>(
        &mut self,
        site: &Site,
        input: impl FnOnce(&mut Desk<P>, &mut Calls<P, Q>) -> R,
    ) -> R {
        let State { desk, calls, own, .. } = self;
        let system = Some(&site.system).filter(|_| site.tracer().has_subscriber());
        own.run(system, desk, |desk| {
            let output = input(desk, calls);
            desk.conclude(calls);
            output
        })
    }

    pub(super) fn enter(
        &mut self,
        site: &Site,
        (msg, req): (Id, Id),
        payload: Payload<P::Request>,
        mut call: Box<dyn AnyCall<P, Q>>,
    ) {
        let State { desk, calls, keys, .. } = self;
        call.activity().enter(|| {
            desk.events.stamp(|at| Event::Request { at, req, msg: Some(msg), at_once: None })
        });
        let key = desk.next_key();
        calls.slots.insert(key, Slot { msg, place: Place::Here(call), withdrawn: false });
        keys.insert(msg, key);
        let origin = Origin { id: req.into(), location: None };
        self.apply(site, |desk, calls| desk.enter(origin, Loan::Nothing, payload, calls));
    }

    /// The grant stays in `admission` if the policy cannot have it.
    pub(super) fn leave(
        &mut self,
        site: &Site,
        admission: &mut Admission<P>,
        call: Box<dyn AnyCall<P, Q>>,
    ) {
        let (Admission { key, grant, .. }, outcome) = (admission, call.outcome());
        self.calls.slots[*key].place = Place::Here(call);
        let left = self.apply(site, |desk, calls| desk.leave(*key, grant, outcome, calls));
        if let Some(payload) = left {
            self.exit(*key, payload, None);
        }
    }

    /// The caller of message `msg` has given up. A waiter is cancelled, but a member stays.
    pub(super) fn withdraw(&mut self, site: &Site, msg: Id) {
        let Some(&key) = self.keys.get(&msg) else { return };
        let slot = &mut self.calls.slots[key];
        slot.withdrawn = true;
        match slot.place {
            Place::Here(_) => {
                let payload = self.apply(site, |desk, calls| desk.cancel(key, calls));
                self.exit(key, payload, Some(self.desk.complaint(Cause::Cancelled)));
            }
            Place::Relayed(relay) => {
                let req = self.desk.id(key);
                self.desk.events.withdraw(req);
                self.outbox.push_ordered(Effect::Withdraw(relay));
            }
        }
    }

    pub(super) fn close(&mut self, site: &Site, cause: Cause) {
        self.apply(site, |desk, calls| desk.close(desk.complaint(cause), calls));
    }
}

/// What follows from them.
impl<P: Policy, Q: Protocol> State<P, Q> {
    /// Turns the desk's decisions into effects.
    pub(super) fn collect_effects(&mut self) {
        while let Some(key) = self.calls.decided.pop_front() {
            match self.desk.collect(key) {
                Verdict::Admitted(grant) => self.relay(key, grant),
                Verdict::Exited(payload, complaint) => self.exit(key, payload, complaint),
                Verdict::Waiting => unreachable!("a request that is decided does not wait"),
            }
        }
        self.calls.decided.trim();
        if self.desk.closed().is_some() {
            self.bound.dismiss().for_each(|sender| self.outbox.push_loose(Effect::Dismiss(sender)));
        }
    }

    fn relay(&mut self, key: Key, grant: P::Grant) {
        let relay = self.calls.call(key).activity().enter(mint);
        let place = std::mem::replace(&mut self.calls.slots[key].place, Place::Relayed(relay));
        let admission = Admission { key, req: self.desk.id(key), relay, grant: Some(grant) };
        self.outbox.push_ordered(Effect::Relay(place.into_call(), admission));
    }

    fn exit(&mut self, key: Key, payload: Payload<P::Request>, complaint: Option<Complaint>) {
        let slot = self.calls.slots.remove(key).expect("a request exits once");
        self.keys.remove(&slot.msg);
        self.keys.trim();
        let mut call = slot.place.into_call();
        if complaint.is_none() && call.has_reply_to_give() {
            self.outbox.push_ordered(Effect::Exit(call, payload, None));
        } else {
            self.outbox.push_loose(Effect::Exit(call, payload, complaint));
        }
    }

    /// A flusher's next effect, and the sender to wake for the place that this frees.
    #[inline(always)]
    pub(super) fn next_effect(
        &mut self,
        round: &mut Round,
    ) -> Option<(Effect<P, Q>, Option<Waker>)> {
        let effect = self.outbox.next(round)?;
        let sender = if let Effect::Exit(..) = effect { self.bound.release() } else { None };
        Some((effect, sender))
    }

    /// How many requests are between entry and exit.
    pub(super) fn len(&self) -> usize {
        self.calls.slots.len()
    }

    pub(super) fn snapshot(&self) -> SerializerSnapshot {
        let relay = |(key, slot): (Key, &Slot<P, Q>)| match slot.place {
            Place::Relayed(relay) => Some((self.desk.id(key), relay)),
            Place::Here(_) => None,
        };
        let relays: FxHashMap<Id, Id> = self.calls.slots.iter().filter_map(relay).collect();
        let mut snapshot = self.desk.snapshot();
        for member in snapshot.crowds.iter_mut().flat_map(|crowd| &mut crowd.members) {
            member.relay = relays.get(&member.id).copied();
        }
        snapshot
    }
}
