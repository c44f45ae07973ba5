//! The form of a desk whose requests are messages.
//!
//! It has no task but its alarms'. Whoever sends a message, finishes with one or gives one up applies
//! that input under the lock, and after unlocking takes a part in emptying the `outbox`.
//!
//! [`Shared`] does not keep its actor alive, because the actor may keep a continuation, and that
//! keeps `Shared`. Each encased address counts as an address of the actor, and each request
//! that is here rather than at the resource counts as mail that is owed to it.

use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::plumbing::{
    Inbox, Inspect, KeepAlive, Offer, SendMode, Site, SystemExt, Ticket, Watcher, contain,
    spend_turns, wake,
};
use frontdesk_runtime::snapshot::SerializerSnapshot;
use frontdesk_runtime::{Cause, Complaint, Protocol};
use frontdesk_trace::Id;

use super::call::{Admission, AnyCall};
use super::outbox::Portion;
use super::state::{Effect, State};
use crate::alarm::{Alarm, Rearm, Tick, Timed};
use crate::desk::Desk;
use crate::desk::record::Payload;
use crate::policy::Policy;
use crate::sync::{Mutex, MutexGuard};

pub(super) struct Shared<P: Policy, Q: Protocol> {
    pub(super) site: Site,
    state: Mutex<State<P, Q>>,
    pub(super) resource: Arc<dyn Inbox<Q>>,
}

/// How much more of its cooperative budget a sender spends when its message sheds a request. Tokio
/// looks at its timers only every so many polls, so long polls of a flood delay the admitted work.
const SHED_TURNS: u8 = 15;

/// The purpose of the outbox's alarm.
enum Leftovers {}

impl<P: Policy, Q: Protocol> Shared<P, Q> {
    pub(super) fn new(site: Site, policy: P, capacity: usize, resource: Arc<dyn Inbox<Q>>) -> Self {
        Shared { state: Mutex::new(State::new(&site, policy, capacity)), site, resource }
    }

    #[cfg(feature = "metrics")]
    pub(super) fn set_meter(&self, meter: Box<crate::desk::meter::Meter>) {
        self.state.lock().desk.set_meter(meter);
    }

    /// Whether its log, rather than its callers, says when it closes and who gives up.
    pub(super) fn is_replayed(&self) -> bool {
        self.site.system.script().is_some()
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
        payload: Payload<P::Request>,
        mode: SendMode<'_>,
        take: impl FnOnce() -> Box<dyn AnyCall<P, Q>>,
    ) -> Offer {
        let mut state = self.lock();
        if let Some(complaint) = state.desk.closed() {
            return Offer::Closed(complaint.clone());
        }
        if self.resource.life().refs().is_draining() && !matches!(mode, SendMode::Force) {
            return Offer::Closed(state.desk.complaint(Cause::Stopped));
        }
        let is_awaited = matches!(mode, SendMode::Wait(..) | SendMode::Again(..));
        if !state.bound.admit(mode) {
            return Offer::Full;
        }
        state.advance(&self.site);
        self.resource.life().refs().retain(KeepAlive::Mail);
        state.enter(&self.site, (msg, req), payload, take());
        if self.unlock(state, Portion::Share) && is_awaited {
            spend_turns(SHED_TURNS);
        }
        Offer::Taken
    }

    /// The resource has finished with a call.
    pub(super) fn leave(
        self: &Arc<Self>,
        mut admission: Admission<P>,
        call: Box<dyn AnyCall<P, Q>>,
    ) {
        self.resource.life().refs().retain(KeepAlive::Mail);
        let mut state = self.lock();
        state.advance(&self.site);
        state.leave(&self.site, &mut admission, call);
        self.unlock(state, Portion::Share);
    }

    /// The caller of message `msg` has given up.
    pub(super) fn withdraw(self: &Arc<Self>, msg: Id) {
        let mut state = self.lock();
        if state.has(msg) {
            state.advance(&self.site);
            state.withdraw(&self.site, msg);
            self.unlock(state, Portion::Share);
        }
    }

    pub(super) fn abandon(&self, ticket: Ticket) {
        let abandoned = self.state.lock().bound.leave(ticket);
        abandoned.finish();
    }

    pub(super) fn close(self: &Arc<Self>, cause: Cause) {
        let mut state = self.lock();
        state.close(&self.site, cause);
        self.unlock(state, Portion::All);
    }

    /// Tells the policy that no more will come.
    pub(super) fn drain(self: &Arc<Self>) {
        let mut state = self.lock();
        if state.desk.can_drain() {
            state.advance(&self.site);
            state.apply(&self.site, |desk, calls| desk.drain(calls));
            self.unlock(state, Portion::All);
        }
    }

    pub(super) fn adjust<R>(
        self: &Arc<Self>,
        change: impl FnOnce(&mut P) -> R,
    ) -> Result<R, Complaint> {
        let mut state = self.lock();
        state.advance(&self.site);
        let State { desk, calls, .. } = &mut *state;
        let output = desk.adjust(change, calls);
        desk.conclude(calls);
        self.unlock(state, Portion::All);
        output
    }

    pub(super) fn tick(self: &Arc<Self>, now: Duration) {
        let mut state = self.lock();
        state.apply(&self.site, |desk, calls| desk.tick(now, calls));
        self.unlock(state, Portion::Share);
    }

    fn lock(&self) -> MutexGuard<'_, State<P, Q>> {
        let mut state = self.state.lock();
        state.desk.events.begin();
        state
    }

    /// Ends an input: releases the lock, and carries out this thread's `portion` of the outbox. It
    /// says whether the input has turned anyone away.
    fn unlock<'a>(
        self: &'a Arc<Self>,
        mut state: MutexGuard<'a, State<P, Q>>,
        portion: Portion,
    ) -> bool {
        state.collect_effects();
        let has_shed = state.outbox.has_added_loose();
        let anyone_waits = !state.desk.nobody_waits();
        let alarm = state.desk.alarm().filter(|_| !self.is_replayed());
        let rearm = alarm.and_then(|alarm| self.rearm::<Tick>(alarm, anyone_waits));
        let events = state.desk.unsent();
        let mut round = state.outbox.begin(portion);
        let mut next = round.as_mut().and_then(|round| state.next_effect(round));
        let mut leftovers = round
            .as_ref()
            .filter(|_| next.is_none())
            .and_then(|_| self.rearm_leftovers(&mut state));
        drop(state);
        events.send();
        if let Some(rearm) = rearm {
            rearm.run();
        }
        while let (Some((effect, sender)), Some(round)) = (next, &mut round) {
            self.carry_out(effect);
            if let Some(sender) = sender {
                wake(sender);
            }
            let mut state = self.state.lock();
            next = state.next_effect(round);
            if next.is_none() {
                leftovers = self.rearm_leftovers(&mut state);
            }
        }
        if let Some(rearm) = leftovers {
            rearm.run();
        }
        has_shed
    }

    /// Follows a flusher's round, and sees to what that has left over.
    fn rearm_leftovers(
        self: &Arc<Self>,
        state: &mut State<P, Q>,
    ) -> Option<Box<Rearm<Self, Leftovers>>> {
        let alarm = state.outbox.alarm()?;
        self.rearm(alarm, alarm.due.is_some())
    }

    #[inline(never)]
    fn rearm<For: 'static>(
        self: &Arc<Self>,
        alarm: &mut Alarm,
        anyone_waits: bool,
    ) -> Option<Box<Rearm<Self, For>>>
    where
        Self: Timed<For>,
    {
        alarm.rearm(anyone_waits, Some(&self.site.system), || Some(self.clone()))
    }

    fn carry_out(self: &Arc<Self>, effect: Effect<P, Q>) {
        match effect {
            Effect::Relay(call, admission) => self.send_off(|| call.relay(self, admission)),
            Effect::Exit(call, payload, complaint) => self.exit(call, payload, complaint),
            Effect::Withdraw(relay) => _ = contain(None, || self.resource.withdraw(relay)),
            Effect::Dismiss(sender) => wake(sender),
        }
    }

    fn exit(
        &self,
        call: Box<dyn AnyCall<P, Q>>,
        payload: Payload<P::Request>,
        complaint: Option<Complaint>,
    ) {
        self.send_off(|| {
            call.exit(&self.site, complaint);
            drop(payload);
        });
    }

    /// Moves a request on from here. Users' code runs meanwhile, in `Drop` at least, and its panic
    /// must not strand the rest of the outbox.
    fn send_off(&self, effect: impl FnOnce()) {
        let _ = contain(Some(&self.site.name), effect);
        self.resource.life().release(KeepAlive::Mail);
    }
}

impl<P: Policy, Q: Protocol> Inspect for Shared<P, Q> {
    fn inspect(&self) -> SerializerSnapshot {
        self.state.lock().snapshot()
    }

    fn let_go(self: Arc<Self>) {
        self.draining();
    }
}

impl<P: Policy, Q: Protocol> Timed<Tick> for Shared<P, Q> {
    fn with_alarm<R>(&self, work: impl FnOnce(&mut Alarm) -> R) -> Option<R> {
        self.state.lock().desk.alarm().map(work)
    }

    fn ring(self: &Arc<Self>) {
        let mut state = self.lock();
        state.advance(&self.site);
        state.apply(&self.site, |_, _| ());
        self.unlock(state, Portion::Share);
    }

    fn close_for(self: &Arc<Self>, cause: Cause) {
        self.close(cause);
    }
}

impl<P: Policy, Q: Protocol> Timed<Leftovers> for Shared<P, Q> {
    fn with_alarm<R>(&self, work: impl FnOnce(&mut Alarm) -> R) -> Option<R> {
        self.state.lock().outbox.alarm().map(work)
    }

    fn ring(self: &Arc<Self>) {
        // A closed resource has no work to make way for, so all who wait are relayed and told at once.
        let is_closed =
            self.resource.refusal().is_some() && !self.resource.life().refs().is_draining();
        let state = self.lock();
        let more = if is_closed { 2 * state.len() } else { 0 };
        self.unlock(state, Portion::Leftovers(more));
    }

    /// They wait for the next flusher.
    fn close_for(self: &Arc<Self>, _: Cause) {}
}

impl<P: Policy, Q: Protocol> Watcher for Shared<P, Q> {
    fn stopped(self: Arc<Self>) {
        if !self.is_replayed() {
            self.close(Cause::Stopped);
        }
    }

    fn draining(self: Arc<Self>) {
        if !self.is_replayed() {
            self.drain();
        }
    }
}

/// With no address left and nobody inside, whoever still waits would wait for ever.
impl<P: Policy, Q: Protocol> Drop for Shared<P, Q> {
    fn drop(&mut self) {
        self.site.system.delist();
        self.resource.life().unwatch();
        let mut state = self.lock();
        if state.len() > 0 {
            state.close(&self.site, Cause::Closed);
            state.collect_effects();
        }
        let (events, effects) = (state.desk.unsent(), state.outbox.take_all());
        drop(state);
        events.send();
        for effect in effects {
            if let Effect::Exit(call, payload, complaint) = effect {
                self.exit(call, payload, complaint);
            }
        }
    }
}
