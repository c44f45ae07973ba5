//! The form of a desk whose requests are messages.
//!
//! It has no task but its alarm's. Whoever sends a message, finishes with one or gives one up applies
//! that input under the lock. Relays and replies must go out in the desk's order but cannot be sent under its
//! lock, so they are appended to an outbox. One thread at a time drains that, in a loop; an input
//! that arrives meanwhile, even from within a delivery, only adds to it. So nothing recurses,
//! however many waiters a dead resource turns away.
//!
//! The casing itself does not keep its actor alive, because the actor may keep a continuation, and
//! that keeps the casing. Each encased address counts as an address of the actor, and each request
//! that is here rather than at the resource counts as mail that is owed to it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use frontdesk_runtime::plumbing::{
    Claim, Inbox, Knock, Offer, Room, Site, Ticket, Watcher, contain, mint,
};
use frontdesk_runtime::{Cause, Complaint, Protocol};
use frontdesk_trace::{Event, Id};
use rustc_hash::FxHashMap;

use super::call::{Admission, AnyCall};
use crate::alarm::{Alarm, Summons, Timed};
use crate::desk::loans::Loan;
use crate::desk::record::{Badge, Key, Luggage};
use crate::desk::{Desk, Form, Verdict};
use crate::policy::{Policy, Step};
use crate::sync::{Mutex, MutexGuard};
use frontdesk_runtime::snapshot::{Inspect, SerializerSnapshot};

pub(super) struct Casing<P: Policy, Q: Protocol> {
    pub(super) site: Site,
    state: Mutex<State<P, Q>>,
    pub(super) resource: Arc<dyn Inbox<Q>>,
}

struct State<P: Policy, Q: Protocol> {
    desk: Desk<P>,
    calls: Calls<P, Q>,
    /// The key of each message between entry and exit, for callers who give up.
    keys: FxHashMap<Id, Key>,
    room: Room,
    outbox: VecDeque<Effect<P, Q>>,
    draining: bool,
}

struct Calls<P: Policy, Q: Protocol> {
    /// By key. Every request between entry and exit has one.
    slots: Vec<Option<Slot<P, Q>>>,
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

enum Effect<P: Policy, Q: Protocol> {
    Relay(Box<dyn AnyCall<P, Q>>, Admission<P>),
    Exit(Box<dyn AnyCall<P, Q>>, Luggage<P::Request>, Option<Complaint>),
    /// Passes on that the caller has given up, in case the resource is a serializer too.
    Withdraw(Id),
    Wake(Waker),
    Summon(Summons),
}

impl<P: Policy, Q: Protocol> Calls<P, Q> {
    fn slot(&mut self, key: Key) -> &mut Slot<P, Q> {
        self.slots[key].as_mut().expect("a request has a slot until it exits")
    }

    fn call(&mut self, key: Key) -> &mut dyn AnyCall<P, Q> {
        match &mut self.slot(key).place {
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
        self.slot(key).withdrawn
    }
}

impl<P: Policy, Q: Protocol> State<P, Q> {
    fn relay(&mut self, key: Key, grant: P::Grant) {
        let relay = self.calls.call(key).activity().enter(mint);
        let slot = self.calls.slot(key);
        let call = std::mem::replace(&mut slot.place, Place::Relayed(relay)).into_call();
        let admission = Admission { key, req: self.desk.id(key), relay, grant: Some(grant) };
        self.outbox.push_back(Effect::Relay(call, admission));
    }

    fn exit(&mut self, key: Key, luggage: Luggage<P::Request>, complaint: Option<Complaint>) {
        let slot = self.calls.slots[key].take().expect("a request exits once");
        self.keys.remove(&slot.msg);
        self.outbox.push_back(Effect::Exit(slot.place.into_call(), luggage, complaint));
        self.outbox.extend(self.room.release().map(Effect::Wake));
    }

    /// Turns the desk's decisions into effects.
    fn post(&mut self) {
        while let Some(key) = self.calls.decided.pop_front() {
            match self.desk.collect(key) {
                Verdict::Admitted(grant) => self.relay(key, grant),
                Verdict::Exited(luggage, complaint) => self.exit(key, luggage, complaint),
                Verdict::Waiting => unreachable!("a request that is decided does not wait"),
            }
        }
        if self.desk.closed().is_some() {
            self.outbox.extend(self.room.dismiss().map(Effect::Wake));
        }
    }

    fn close(&mut self, cause: Cause) {
        self.desk.close(self.desk.complaint(cause), &mut self.calls);
    }

    fn cancel(&mut self, key: Key) {
        let luggage = self.desk.cancel(key, &mut self.calls);
        self.exit(key, luggage, Some(self.desk.complaint(Cause::Cancelled)));
    }
}

impl<P: Policy, Q: Protocol> Casing<P, Q> {
    pub(super) fn new(site: Site, policy: P, capacity: usize, resource: Arc<dyn Inbox<Q>>) -> Self {
        let state = State {
            desk: Desk::new(site.id, site.name.clone(), site.tracer().clone(), policy),
            calls: Calls { slots: Vec::new(), decided: VecDeque::new() },
            keys: FxHashMap::default(),
            room: Room::new(capacity),
            outbox: VecDeque::new(),
            draining: false,
        };
        Casing { site, state: Mutex::new(state), resource }
    }

    #[cfg(feature = "metrics")]
    pub(super) fn set_meter(&self, meter: Box<crate::desk::meter::Meter>) {
        self.state.lock().desk.set_meter(meter);
    }

    /// Whether its log, rather than its callers, says when it closes and who gives up.
    pub(super) fn is_replayed(&self) -> bool {
        self.site.system.prompter().is_some()
    }

    pub(super) fn look<R>(&self, look: impl FnOnce(&Desk<P>) -> R) -> R {
        look(&self.state.lock().desk)
    }

    pub(super) fn refusal(&self) -> Option<Complaint> {
        self.look(|desk| desk.closed().cloned())
    }

    /// Enters message `msg` if there is room, and only then takes it, through `take`.
    pub(super) fn enter(
        self: &Arc<Self>,
        msg: Id,
        req: Id,
        luggage: Luggage<P::Request>,
        knock: Knock<'_>,
        take: impl FnOnce() -> Box<dyn AnyCall<P, Q>>,
    ) -> Offer {
        let mut guard = self.lock();
        let State { desk, room, .. } = &mut *guard;
        if let Some(complaint) = desk.closed() {
            return Offer::Closed(complaint.clone());
        }
        if self.resource.core().is_draining() && !matches!(knock, Knock::Force) {
            return Offer::Closed(desk.complaint(Cause::Stopped));
        }
        if !room.admit(knock) {
            return Offer::Full;
        }
        self.advance(&mut guard);
        let State { desk, calls, keys, .. } = &mut *guard;
        let (mut call, key) = (take(), desk.next_key());
        call.activity().enter(|| {
            desk.journal.stamp(|at| Event::Request { at, req, msg: Some(msg), at_once: None })
        });
        if key >= calls.slots.len() {
            calls.slots.resize_with(key + 1, || None);
        }
        calls.slots[key] = Some(Slot { msg, place: Place::Here(call), withdrawn: false });
        keys.insert(msg, key);
        self.resource.core().claim(Claim::Mail);
        let badge = Badge { id: req.into(), location: None };
        desk.enter(badge, Loan::Nothing, luggage, calls);
        self.unlock(guard);
        Offer::Taken
    }

    /// The resource has finished with a call.
    pub(super) fn leave(
        self: &Arc<Self>,
        mut admission: Admission<P>,
        call: Box<dyn AnyCall<P, Q>>,
    ) {
        let (key, outcome) = (admission.key, call.outcome());
        self.resource.core().claim(Claim::Mail);
        let mut guard = self.lock();
        let state = &mut *guard;
        self.advance(state);
        state.calls.slot(key).place = Place::Here(call);
        if let Some(luggage) =
            state.desk.leave(key, &mut admission.grant, outcome, &mut state.calls)
        {
            state.exit(key, luggage, None);
        }
        self.unlock(guard);
    }

    /// The caller of message `msg` has given up. A waiter is cancelled, but a member stays.
    pub(super) fn withdraw(self: &Arc<Self>, msg: Id) {
        let mut state = self.lock();
        if !state.keys.contains_key(&msg) {
            return;
        }
        self.advance(&mut state);
        let Some(&key) = state.keys.get(&msg) else { return self.unlock(state) };
        let slot = state.calls.slot(key);
        slot.withdrawn = true;
        match slot.place {
            Place::Here(_) => state.cancel(key),
            Place::Relayed(relay) => {
                let req = state.desk.id(key);
                state.desk.journal.withdraw(req);
                state.outbox.push_back(Effect::Withdraw(relay));
            }
        }
        self.unlock(state);
    }

    pub(super) fn abandon(self: &Arc<Self>, ticket: Ticket) {
        let mut state = self.lock();
        let next = state.room.abandon(ticket);
        state.outbox.extend(next.map(Effect::Wake));
        self.unlock(state);
    }

    pub(super) fn close(self: &Arc<Self>, cause: Cause) {
        let mut state = self.lock();
        state.close(cause);
        self.unlock(state);
    }

    pub(super) fn adjust<R>(
        self: &Arc<Self>,
        change: impl FnOnce(&mut P) -> R,
    ) -> Result<R, Complaint> {
        let mut guard = self.lock();
        let state = &mut *guard;
        self.advance(state);
        let output = state.desk.adjust(change, &mut state.calls);
        self.unlock(guard);
        output
    }

    pub(super) fn tick(self: &Arc<Self>, now: Duration) {
        let mut guard = self.lock();
        let state = &mut *guard;
        state.desk.tick(now, &mut state.calls);
        self.unlock(guard);
    }

    /// Ticks, if the policy needs that.
    fn advance(&self, state: &mut State<P, Q>) {
        state.desk.advance(self.is_replayed(), &mut state.calls);
        state.post();
    }

    fn lock(&self) -> MutexGuard<'_, State<P, Q>> {
        let mut state = self.state.lock();
        state.desk.journal.begin();
        state
    }

    /// Releases the lock, and drains the outbox unless someone is doing that.
    fn unlock<'a>(self: &'a Arc<Self>, mut state: MutexGuard<'a, State<P, Q>>) {
        let State { desk, calls, .. } = &mut *state;
        desk.conclude(calls);
        let summons = desk.alarm().filter(|_| !self.is_replayed()).and_then(Alarm::summons);
        state.post();
        state.outbox.extend(summons.map(Effect::Summon));
        let mut events = state.desk.unsent();
        if !state.draining {
            while let Some(effect) = state.outbox.pop_front() {
                state.draining = true;
                drop(state);
                std::mem::take(&mut events).send();
                self.carry_out(effect);
                state = self.state.lock();
            }
            state.draining = false;
        }
        drop(state);
        events.send();
    }

    fn carry_out(self: &Arc<Self>, effect: Effect<P, Q>) {
        match effect {
            Effect::Relay(call, admission) => self.send_off(|| call.relay(self, admission)),
            Effect::Exit(call, luggage, complaint) => self.exit(call, luggage, complaint),
            Effect::Withdraw(relay) => self.resource.withdraw(relay),
            Effect::Wake(sender) => sender.wake(),
            Effect::Summon(summons) => summons.serve(self.clone(), Some(&self.site.system)),
        }
    }

    fn exit(
        &self,
        call: Box<dyn AnyCall<P, Q>>,
        luggage: Luggage<P::Request>,
        complaint: Option<Complaint>,
    ) {
        self.send_off(|| {
            call.exit(&self.site, complaint);
            drop(luggage);
        });
    }

    /// Moves a request on from here. Users' code runs meanwhile, in `Drop` at least, and its panic
    /// must not strand the rest of the outbox.
    fn send_off(&self, effect: impl FnOnce()) {
        let _ = contain(Some(&self.site.name), effect);
        self.resource.core().release(Claim::Mail);
    }
}

impl<P: Policy, Q: Protocol> Inspect for Casing<P, Q> {
    fn inspect(&self) -> SerializerSnapshot {
        let state = self.state.lock();
        let relay = |&key: &Key| match state.calls.slots[key].as_ref()?.place {
            Place::Relayed(relay) => Some((state.desk.id(key), relay)),
            Place::Here(_) => None,
        };
        let relays: FxHashMap<Id, Id> = state.keys.values().filter_map(relay).collect();
        let mut snapshot = state.desk.snapshot();
        for member in snapshot.crowds.iter_mut().flat_map(|crowd| &mut crowd.members) {
            member.relay = relays.get(&member.id).copied();
        }
        snapshot
    }
}

impl<P: Policy, Q: Protocol> Timed for Casing<P, Q> {
    fn with_alarm<R>(&self, work: impl FnOnce(&mut Alarm) -> R) -> Option<R> {
        self.state.lock().desk.alarm().map(work)
    }

    fn ring(self: &Arc<Self>) {
        let mut state = self.lock();
        self.advance(&mut state);
        self.unlock(state);
    }

    fn close_for(self: &Arc<Self>, cause: Cause) {
        self.close(cause);
    }
}

impl<P: Policy, Q: Protocol> Watcher for Casing<P, Q> {
    fn stopped(self: Arc<Self>) {
        if !self.is_replayed() {
            self.close(Cause::Stopped);
        }
    }
}

/// With no address left and nobody inside, whoever still waits would wait for ever.
impl<P: Policy, Q: Protocol> Drop for Casing<P, Q> {
    fn drop(&mut self) {
        let mut state = self.lock();
        if state.keys.is_empty() {
            return;
        }
        state.close(Cause::Closed);
        state.post();
        let (events, effects) = (state.desk.unsent(), std::mem::take(&mut state.outbox));
        drop(state);
        events.send();
        for effect in effects {
            if let Effect::Exit(call, luggage, complaint) = effect {
                self.exit(call, luggage, complaint);
            }
        }
    }
}
