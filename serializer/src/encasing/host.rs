//! The form of a desk whose requests are messages.
//!
//! It has no task but its alarms'. Whoever sends a message, finishes with one or gives one up applies
//! that input under the lock, and after unlocking takes a part in emptying the `outbox`.
//!
//! It does not keep its actor alive, because the actor may keep a continuation, and that keeps the
//! encasing. Each encased address counts as an address of the actor. While any request is here rather
//! than at the resource, that counts as mail that is owed to it.

use std::sync::Arc;

use frontdesk_runtime::plumbing::{
    Inbox, Inspect, KeepAlive, Life, Offer, Script, SendMode, Site, SystemExt, Ticket, Watcher,
    contain, spend_turns, wake,
};
use frontdesk_runtime::snapshot::SerializerSnapshot;
use frontdesk_runtime::{Cause, Complaint, Protocol, System};
use frontdesk_trace::{Event, Id, Name, Tracer};
use tokio::time::Instant;

use super::call::AnyCall;
use super::calls::{Calling, Calls, Effect};
use super::outbox::Portion;
use crate::alarm::{Alarm, Timed};
use crate::desk::loans::Loan;
use crate::desk::record::{Key, Origin, Payload};
use crate::policy::{Outcome, Policy};
use crate::shared::{self, Host, Input, State};

pub(super) type Shared<P, Q> = shared::Shared<P, Messages<Q>>;
type Locked<'a, P, Q> = shared::Locked<'a, P, Messages<Q>>;

pub(crate) struct Messages<Q: Protocol> {
    pub(super) site: Site,
    /// `None` for a group.
    pub(super) resource: Option<Arc<dyn Inbox<Q>>>,
    /// The resource's, which may be several addresses further in, or else that of the group's keeper.
    pub(super) life: Arc<dyn Life>,
}

/// How much more of its cooperative budget a sender spends when its message sheds a request. Tokio
/// looks at its timers only every so many polls, so long polls of a flood delay the admitted work.
const SHED_TURNS: u8 = 15;

/// The purpose of the outbox's alarm.
enum Leftovers {}

impl<P: Policy, Q: Protocol> Host<P> for Messages<Q> {
    type Kept = Calls<P, Q>;
    type Due = Portion;
    type Form<'a, const IS_GENERAL: bool> = Calling<'a, P, Q, IS_GENERAL>;

    const DUE: Portion = Portion::Share;
    const ALL_DUE: Portion = Portion::All;

    fn system(&self) -> Option<&System> {
        Some(&self.site.system)
    }

    fn voice(&self) -> (&Tracer, &Name) {
        (self.site.tracer(), &self.site.name)
    }

    fn form<'a, const IS_GENERAL: bool>(
        calls: &'a mut Calls<P, Q>,
        _: &'a mut Portion,
    ) -> Calling<'a, P, Q, IS_GENERAL> {
        Calling(calls)
    }

    #[inline]
    fn collect(state: &mut State<P, Self>) {
        state.kept.collect(&mut state.desk);
    }

    #[inline]
    fn release(
        shared: &Arc<Shared<P, Q>>,
        state: Locked<'_, P, Q>,
        portion: Portion,
        first: impl FnOnce(),
    ) {
        if state.kept.outbox.has_added() {
            shared.flush(state, portion, first);
        } else {
            drop(state);
            first();
        }
    }

    /// A waiter is cancelled, but a member stays.
    fn withdraw(shared: &Arc<Shared<P, Q>>, msg: Id) {
        let mut input = shared.input();
        if input.state.kept.find(msg).is_none() {
            return;
        }
        input.advance();
        if let Some(key) = input.state.kept.find(msg) {
            if let Some(relay) = input.state.kept.withdraw(key) {
                input.held(|desk, calls| {
                    desk.events.withdraw(desk.id(key));
                    calls.0.outbox.push_ordered(Effect::Withdraw(key, relay));
                });
            } else {
                let payload = input.held(|desk, calls| desk.cancel(key, calls));
                let cancelled = input.state.desk.complaint(Cause::Cancelled);
                input.state.kept.exit(key, payload, Some(cancelled));
            }
        }
        input.unlock();
    }

    fn snapshot(state: &State<P, Self>) -> SerializerSnapshot {
        state.kept.snapshot(&state.desk)
    }

    /// With no address left and nobody inside, whoever still waits would wait for ever.
    fn dropped(shared: &Shared<P, Q>) {
        let Messages { site, life, .. } = &shared.host;
        site.system.delist();
        life.unwatch();
        let mut state = shared.lock();
        if state.kept.len() > 0 {
            state.desk.begin();
            state.apply(Some(&site.system), &mut Portion::All, |desk, calls| {
                desk.close(desk.complaint(Cause::Closed), calls);
            });
            Self::collect(&mut state);
        }
        let (events, effects) = (state.desk.unsent(), state.kept.outbox.take_all());
        let is_owed = state.kept.here > 0;
        drop(state);
        events.send(Host::<P>::voice(&shared.host), || None);
        for effect in effects {
            if let Effect::Exit(call, payload, complaint) = effect {
                shared.exit(call, payload, complaint);
            }
        }
        if is_owed {
            life.release(KeepAlive::Mail);
        }
    }
}

impl<P: Policy, Q: Protocol> Shared<P, Q> {
    pub(super) fn refusal(&self) -> Option<Complaint> {
        self.look(|desk| desk.closed().cloned())
    }

    /// Enters message `msg` if there is room, and only then takes it, through `take`.
    #[inline]
    pub(super) fn enter(
        self: &Arc<Self>,
        (msg, req): (Id, Id),
        (payload, deadline): (Payload<P::Request>, Option<Instant>),
        mode: SendMode<'_>,
        take: impl FnOnce() -> Box<dyn AnyCall<P, Q>>,
    ) -> Offer {
        let mut state = self.lock();
        if let Some(complaint) = state.desk.closed() {
            return Offer::Closed(complaint.clone());
        }
        if !matches!(mode, SendMode::Force) && self.host.life.refs().is_draining() {
            return Offer::Closed(state.desk.complaint(Cause::Stopped));
        }
        let is_awaited = matches!(mode, SendMode::Wait(..) | SendMode::Again(..));
        let has_waited = matches!(mode, SendMode::Again(..));
        if !state.kept.bound.admit(mode) {
            return Offer::Full;
        }
        self.count_here(&mut state);
        let has_shed = match deadline.is_none() && state.desk.is_quiet() {
            true => self.enter_quietly(state, (msg, req), payload, take()),
            false => {
                self.enter_generally(state, (msg, req), (payload, deadline), take(), has_waited)
            }
        };
        if has_shed && is_awaited {
            spend_turns(SHED_TURNS);
        }
        Offer::Taken
    }

    #[inline]
    fn enter_quietly(
        self: &Arc<Self>,
        state: Locked<'_, P, Q>,
        (msg, req): (Id, Id),
        payload: Payload<P::Request>,
        call: Box<dyn AnyCall<P, Q>>,
    ) -> bool {
        let mut input = Input::quiet(self, state);
        input.step(|desk, calls| {
            calls.0.add(desk.next_key(), msg, call);
            let (origin, loan) = (Origin { id: req.into(), location: None }, Loan::Nothing);
            let entered = match desk.nobody_waits() {
                true => desk.enter_alone(origin, loan, payload, |_, _| ()).map(|(key, grant)| {
                    calls.0.relay(key, grant);
                }),
                false => desk.enter_behind(origin, loan, payload).map(drop),
            };
            if let Err(rest) = entered {
                desk.finish_entry(origin, loan, rest, calls);
            }
        });
        input.end_entry()
    }

    #[inline(never)]
    fn enter_generally(
        self: &Arc<Self>,
        state: Locked<'_, P, Q>,
        (msg, req): (Id, Id),
        (mut payload, deadline): (Payload<P::Request>, Option<Instant>),
        mut call: Box<dyn AnyCall<P, Q>>,
        has_waited: bool,
    ) -> bool {
        let mut input = Input::general(self, state);
        if !has_waited {
            input.state.desk.events.follow_at_once();
        }
        let recorded = |script: &dyn Script| call.activity().enter(|| script.peek());
        let left_ns = input.advance_to_entry((&mut payload, deadline), recorded);
        let request = |at| Event::Request { at, req, msg: Some(msg), at_once: None, left_ns };
        call.activity().enter(|| input.state.desk.events.stamp(request));
        input.held(|desk, calls| {
            calls.0.add(desk.next_key(), msg, call);
            desk.enter(Origin { id: req.into(), location: None }, Loan::Nothing, payload, calls);
        });
        input.end_entry()
    }

    /// The resource has finished with a call, which `may_go_again`. Its grant stays where it is if the
    /// policy cannot have it.
    #[inline]
    pub(super) fn leave(
        self: &Arc<Self>,
        (key, grant): (Key, &mut Option<P::Grant>),
        ((outcome, cost), may_go_again): ((Outcome, Option<u32>), bool),
        call: Box<dyn AnyCall<P, Q>>,
    ) {
        let mut state = self.lock();
        self.count_here(&mut state);
        state.kept.put_back(key, call);
        let Some(grant) = grant.take_if(|_| !may_go_again && state.desk.is_quiet()) else {
            return self.leave_generally(state, key, grant, (outcome, cost));
        };
        let mut input = Input::quiet(self, state);
        input.step(|desk, calls| {
            let (payload, failure) = desk.leave_quietly(key, grant, (Some(outcome), cost));
            calls.0.exit(key, payload, None);
            desk.finish_departure(failure, calls);
        });
        input.unlock();
    }

    #[inline(never)]
    fn leave_generally(
        self: &Arc<Self>,
        state: Locked<'_, P, Q>,
        key: Key,
        grant: &mut Option<P::Grant>,
        ending: (Outcome, Option<u32>),
    ) {
        let mut input = Input::general(self, state);
        input.state.desk.events.follow_at_once();
        input.advance();
        if let Some(payload) = input.held(|desk, calls| desk.leave(key, grant, ending, calls)) {
            input.state.kept.exit(key, payload, None);
        }
        input.unlock();
    }

    pub(super) fn abandon(&self, ticket: Ticket) {
        let abandoned = self.lock().kept.bound.leave(ticket);
        abandoned.finish();
    }

    #[inline]
    fn count_here(&self, state: &mut Locked<'_, P, Q>) {
        if state.kept.here == 0 {
            self.host.life.refs().retain(KeepAlive::Mail);
        }
        state.kept.here += 1;
    }

    /// Unlocks, calls `first`, and carries out this thread's `portion` of the outbox.
    #[inline(never)]
    fn flush<'a>(
        self: &'a Arc<Self>,
        mut state: Locked<'a, P, Q>,
        portion: Portion,
        first: impl FnOnce(),
    ) {
        // How often it has sent off the last call that was here.
        let (mut first, mut emptied, mut leftovers) = (Some(first), 0, None);
        if let Some(round) = &mut state.kept.outbox.begin(portion) {
            while let Some(calls) = state.kept.deal(round) {
                drop(state);
                first.take().into_iter().for_each(|first| first());
                for effect in round.hand.drain(..) {
                    self.carry_out(effect);
                }
                state = self.lock();
                state.kept.here -= calls;
                emptied += usize::from(calls > 0 && state.kept.here == 0);
            }
            leftovers = state.kept.outbox.alarm().and_then(|alarm| {
                alarm.rearm::<_, Leftovers>(alarm.due.is_some(), Some(&self.host.site.system), self)
            });
        }
        drop(state);
        first.into_iter().for_each(|first| first());
        (0..emptied).for_each(|_| self.host.life.release(KeepAlive::Mail));
        if let Some(rearm) = leftovers {
            rearm.run();
        }
    }

    /// Users' code runs meanwhile, in `Drop` at least, and its panic must not strand the other effects.
    #[inline(always)]
    fn carry_out(self: &Arc<Self>, effect: Effect<P, Q>) {
        match effect {
            Effect::Relay(call) => _ = contain(Some(&self.host.site.name), || call.relay(self)),
            Effect::Exit(call, payload, complaint) => self.exit(call, payload, complaint),
            Effect::Withdraw(key, relay) => self.pass_on_withdrawal(key, relay),
            Effect::Wake(sender) => wake(sender),
        }
    }

    #[cold]
    fn pass_on_withdrawal(&self, key: Key, relay: Id) {
        let resource =
            self.host.resource.clone().or_else(|| self.with_group(|it| it.resource_of(key)));
        let _ = contain(None, || resource.inspect(|resource| resource.withdraw(relay)));
    }

    #[inline]
    fn exit(
        &self,
        call: Box<dyn AnyCall<P, Q>>,
        payload: Payload<P::Request>,
        complaint: Option<Complaint>,
    ) {
        let _ = contain(Some(&self.host.site.name), || {
            call.exit(&self.host.site, complaint);
            drop(payload);
        });
    }
}

impl<P: Policy, Q: Protocol, const IS_GENERAL: bool> Input<'_, P, Messages<Q>, IS_GENERAL> {
    /// Unlocks, and says whether the entry has turned anyone away.
    #[inline]
    fn end_entry(mut self) -> bool {
        Messages::collect(&mut self.state);
        let has_shed = self.state.kept.outbox.has_added_loose();
        self.unlock();
        has_shed
    }
}

impl<P: Policy, Q: Protocol> Timed<Leftovers> for Shared<P, Q> {
    fn with_alarm<R>(&self, work: impl FnOnce(&mut Alarm) -> R) -> Option<R> {
        self.lock().kept.outbox.alarm().map(work)
    }

    fn ring(self: &Arc<Self>) {
        // A closed resource has no work to make way for, so all who wait are relayed and told at once.
        let Messages { resource, life, .. } = &self.host;
        let is_closed = resource.as_ref().is_some_and(|it| it.refusal().is_some());
        let is_closed = is_closed && !life.refs().is_draining();
        let state = self.lock();
        let more = if is_closed { 2 * state.kept.len() } else { 0 };
        self.flush(state, Portion::Leftovers(more), || ());
    }

    /// They wait for the next flusher.
    fn close_for(self: &Arc<Self>, _: Cause) {}
}

impl<P: Policy, Q: Protocol> Watcher for Shared<P, Q> {
    fn stopped(self: Arc<Self>) {
        if self.script().is_none() {
            self.close(Cause::Stopped);
        }
    }

    fn draining(self: Arc<Self>) {
        self.let_go();
    }
}
