//! The form of a desk whose requests are futures.
//!
//! Only requests that were decided are woken, and a woken future collects its verdict when it is next
//! polled. In a replay, `steered` holds each input back until its turn.

use std::any::Any;
use std::panic::{AssertUnwindSafe, Location, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::task::Waker;

use frontdesk_runtime::plumbing::{Gain, Held, Minted, ending, needs_others};
use frontdesk_runtime::{Cause, Complaint, System};
use frontdesk_trace::{Event, Id, Name, Tracer};
use tokio::time::Instant;

use super::guard::Mode;
use super::wakers::{Wakers, Waking};
use crate::desk::fast_path::Unfinished;
use crate::desk::loans::Loan;
use crate::desk::passages::Detour;
use crate::desk::record::{Key, Origin, Payload};
use crate::desk::{Fault, Verdict};
use crate::policy::{Outcome, Policy};
use crate::shared::{self, Host, State};

pub(super) type Shared<P> = shared::Shared<P, Futures>;
pub(super) type Locked<'a, P> = shared::Locked<'a, P, Futures>;
pub(super) type Input<'a, P, const IS_GENERAL: bool> = shared::Input<'a, P, Futures, IS_GENERAL>;

pub(crate) struct Futures {
    /// The one that the serializer was made in.
    pub(super) system: Option<System>,
    pub(super) tracer: Tracer,
    pub(super) name: Name,
}

impl<P: Policy> Host<P> for Futures {
    /// What a failed `try_` is told. It is made once, so that such a request does not allocate.
    type Kept = Option<Complaint>;
    type Due = Wakers;
    type Form<'a, const IS_GENERAL: bool> = Waking<'a, IS_GENERAL>;

    const DUE: Wakers = Wakers::NONE;

    fn system(&self) -> Option<&System> {
        self.system.as_ref()
    }

    fn voice(&self) -> (&Tracer, &Name) {
        (&self.tracer, &self.name)
    }

    fn form<'a, const IS_GENERAL: bool>(
        _: &'a mut Option<Complaint>,
        due: &'a mut Wakers,
    ) -> Waking<'a, IS_GENERAL> {
        Waking(due)
    }

    #[inline(always)]
    fn release(_: &Arc<Shared<P>>, state: Locked<'_, P>, due: Wakers, first: impl FnOnce()) {
        drop(state);
        first();
        due.wake();
    }
}

/// What became of a request, for its future.
pub(super) enum Progress<G> {
    Waiting(Key),
    Admitted(Key, G),
    Refused(Complaint),
}

impl<P: Policy> Shared<P> {
    /// Enters a request. With no waker it does not stay in a queue.
    ///
    /// The origin comes in parts, which are passed on in registers.
    #[inline(never)]
    pub(super) fn enter<K: Mode>(
        self: &Arc<Self>,
        id: Minted,
        location: Option<&'static Location<'static>>,
        payload: Payload<P::Request>,
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        let mut state = self.lock();
        // Made anew for each path, so that the fast paths' copies never go through memory.
        let origin = || Origin { id, location };
        if !state.desk.is_quiet() {
            return self.enter_watched::<K>(state, origin(), payload, waker);
        }
        if state.desk.nobody_waits() {
            return match state.desk.enter_alone(origin(), K::LOAN, payload, |_, _| ()) {
                Ok((key, grant)) => Progress::Admitted(key, grant),
                Err(rest) => Input::quiet(self, state).finish_entry(origin(), K::LOAN, rest, waker),
            };
        }
        match (state.desk.enter_behind(origin(), K::LOAN, payload), waker) {
            (Ok(key), Some(waker)) => {
                match catch_unwind(AssertUnwindSafe(|| waker.clone())) {
                    Ok(waker) => state.desk.set_waker(key, Some(waker)),
                    Err(panic) => Input::quiet(self, state).unwind(key, panic),
                };
                self.unlock_quiet(state, Wakers::NONE);
                Progress::Waiting(key)
            }
            (Ok(key), None) => Progress::Refused(Input::quiet(self, state).turn_back(key)),
            (Err(rest), _) => {
                Input::quiet(self, state).finish_entry(origin(), K::LOAN, rest, waker)
            }
        }
    }

    /// The same, for a desk that is not quiet.
    #[inline(never)]
    fn enter_watched<'a, K: Mode>(
        self: &'a Arc<Self>,
        mut state: Locked<'a, P>,
        origin: Origin,
        payload: Payload<P::Request>,
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        let tracer = &self.host.tracer;
        let Some(epoch) = state.desk.passage_epoch().filter(|_| payload.tag.is_none()) else {
            return self.enter_generally(state, (origin, K::LOAN), (payload, None), waker);
        };
        let at_once = waker.is_none().then_some(true);
        match state.desk.enter_passage((origin, at_once), K::LOAN, payload) {
            Ok((key, grant, passage)) => {
                drop(state);
                tracer.emit_passage(epoch, passage);
                Progress::Admitted(key, grant)
            }
            Err(Detour::Joined(key)) => Input::resumed(self, state).poll(key, waker),
            Err(Detour::Unfinished(rest)) => {
                Input::resumed(self, state).finish_entry(origin, K::LOAN, rest, waker)
            }
        }
    }

    /// The same with no fast path, as a request with a deadline needs.
    #[inline(always)]
    pub(super) fn enter_generally<'a>(
        self: &'a Arc<Self>,
        mut state: Locked<'a, P>,
        (origin, loan): (Origin, Loan),
        (mut payload, deadline): (Payload<P::Request>, Option<Instant>),
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        let Futures { tracer, name, .. } = &self.host;
        if tracer.wants_spans() {
            drop(state);
            payload.begin_stay(tracer, name, loan);
            state = self.lock();
        }
        Input::general(self, state).enter(origin, loan, (payload, deadline), waker)
    }

    /// Looks again at a request that was waiting.
    #[inline(always)]
    pub(super) fn poll(self: &Arc<Self>, key: Key, waker: Option<&Waker>) -> Progress<P::Grant> {
        let mut state = self.lock();
        if !state.desk.events.is_wanted()
            && let Some(grant) = state.desk.collect_grant(key)
        {
            return Progress::Admitted(key, grant);
        }
        Input::general(self, state).poll(key, waker)
    }

    /// A guard was dropped.
    #[inline(never)]
    pub(super) fn leave(
        self: &Arc<Self>,
        key: Key,
        grant: &mut Option<P::Grant>,
        outcome: Option<Outcome>,
    ) {
        let mut state = self.lock();
        let Some(grant) = grant.take_if(|_| state.desk.is_quiet()) else {
            return self.leave_watched(state, key, grant, outcome);
        };
        let (_payload, failure) = state.desk.leave_quietly(key, grant, (outcome, None));
        if failure.is_none() && state.desk.nobody_waits() {
            drop(state);
        } else {
            self.finish_departure(state, failure);
        }
    }

    #[inline(always)]
    pub(super) fn finish_departure(
        self: &Arc<Self>,
        mut state: Locked<'_, P>,
        fault: Option<Fault>,
    ) {
        // Not an `Input`, which the compiler would keep in memory and then copy.
        let mut due = Wakers::NONE;
        state.desk.finish_departure(fault, &mut Waking::<false>(&mut due));
        self.unlock_quiet(state, due);
    }

    #[inline(never)]
    fn leave_watched(
        self: &Arc<Self>,
        mut state: Locked<'_, P>,
        key: Key,
        grant: &mut Option<P::Grant>,
        outcome: Option<Outcome>,
    ) {
        let Some((epoch, grant)) =
            state.desk.passage_epoch().and_then(|it| Some((it, grant.take()?)))
        else {
            return self.leave_slow(state, key, grant, outcome.unwrap_or_else(Outcome::of_drop));
        };
        let State { desk, own, .. } = &mut *state;
        let (passage, system) = (desk.leaving(key), self.host.system.as_ref());
        let ((_payload, failure), first) =
            own.act(system, desk, |desk| desk.leave_quietly(key, grant, (outcome, None)));
        if failure.is_none() && first.is_none() {
            drop(state);
            return self.host.tracer.emit_passage(epoch, passage);
        }
        desk.events.resume({ passage }.events());
        // Past its `resource-reply`.
        first.into_iter().for_each(|stamp| desk.events.sign(1, stamp));
        let mut input = Input::resumed(self, state);
        input.held(|desk, form| desk.finish_departure(failure, form));
        input.unlock();
    }

    #[inline(never)]
    fn leave_slow(
        self: &Arc<Self>,
        state: Locked<'_, P>,
        key: Key,
        grant: &mut Option<P::Grant>,
        outcome: Outcome,
    ) {
        let Some(script) = self.script() else {
            return Input::general(self, state).leave(key, grant, outcome);
        };
        drop(state);
        let mut grant = grant.take();
        self.hold(script, key, Gain::Leave, move |input| input.leave(key, &mut grant, outcome));
    }

    /// A future was dropped before it saw its verdict.
    pub(super) fn withdraw(self: &Arc<Self>, key: Key) {
        let Some(script) = self.script() else { return self.input().withdraw(key) };
        let this = self.clone();
        let has_exited = Arc::new(move || this.look(|desk| desk.has_exited(key)));
        self.hold(script, key, Gain::Withdraw(has_exited), move |input| input.withdraw(key));
    }

    pub(super) fn downgrade(self: &Arc<Self>, key: Key) {
        let Some(script) = self.script() else { return self.input().downgrade(key) };
        let (this, joined) = (self.clone(), self.look(|desk| desk.joined(key)));
        let has_left = Arc::new(move || this.look(|desk| desk.joined(key)) != joined);
        self.hold(script, key, Gain::Downgrade(has_left), move |input| input.downgrade(key));
    }

    pub(super) fn close_in_turn(self: &Arc<Self>) {
        match self.script() {
            Some(script) => script.hold(Held::Close(self.clone()), Box::new(|| ())),
            None => self.close(Cause::Closed),
        }
    }
}

/// Drops a waker that has been replaced. Its panic must not lose the request that goes on waiting.
#[inline]
fn drop_waker(waker: Option<Waker>) {
    if let Some(waker) = waker {
        let _ = catch_unwind(AssertUnwindSafe(|| drop(waker)));
    }
}

impl<P: Policy> Input<'_, P, true> {
    #[inline(never)]
    pub(super) fn enter(
        mut self,
        origin: Origin,
        loan: Loan,
        (mut payload, deadline): (Payload<P::Request>, Option<Instant>),
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        let left_ns = self.advance_to_entry((&mut payload, deadline), |script| script.peek());
        let key = self.step(|desk, form| {
            let at_once = waker.is_none().then_some(true);
            desk.events.stamp(|at| {
                needs_others("asks for a guard");
                Event::Request { at, req: origin.id.id(), msg: None, at_once, left_ns }
            });
            let key = desk.enter(origin, loan, payload, form);
            // A request that will not wait evicts nobody.
            if waker.is_some() {
                desk.conclude(form);
            }
            key
        });
        self.collect(key, waker)
    }

    #[inline(never)]
    fn poll(self, key: Key, waker: Option<&Waker>) -> Progress<P::Grant> {
        self.collect(key, waker)
    }

    fn leave(mut self, key: Key, grant: &mut Option<P::Grant>, outcome: Outcome) {
        self.advance();
        self.stamp(key, |at, req| Event::ResourceReply { at, req, msg: None });
        let _payload = self.held(|desk, form| desk.leave(key, grant, (outcome, None), form));
        self.stamp(key, |at, req| ending(at, req, None));
        self.unlock();
    }

    fn withdraw(mut self, key: Key) {
        let mut grant = None;
        let _waker = self.state.desk.set_waker(key, None);
        self.advance();
        let (_payload, complaint) = self.held(|desk, form| match desk.collect(key) {
            Verdict::Waiting => (Some(desk.cancel(key, form)), None),
            Verdict::Admitted(unused) => {
                grant = Some(unused);
                (desk.leave(key, &mut grant, (Outcome::Abandoned, None), form), None)
            }
            Verdict::Exited(payload, complaint) => (Some(payload), complaint),
        });
        self.complain(key, complaint.as_ref().map_or(&Cause::Cancelled, Complaint::cause));
        drop(grant);
    }

    fn downgrade(mut self, key: Key) {
        self.advance();
        self.held(|desk, form| desk.downgrade(key, form));
        self.unlock();
    }
}

impl<P: Policy, const IS_GENERAL: bool> Input<'_, P, IS_GENERAL> {
    #[inline(never)]
    pub(super) fn finish_entry(
        mut self,
        origin: Origin,
        loan: Loan,
        unfinished: Unfinished<P>,
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        let key = self.step(|desk, form| desk.finish_entry(origin, loan, unfinished, form));
        self.collect(key, waker)
    }

    #[inline(always)]
    fn collect(mut self, key: Key, waker: Option<&Waker>) -> Progress<P::Grant> {
        match self.state.desk.collect(key) {
            Verdict::Admitted(grant) => {
                self.stamp(key, |at, req| Event::ResourceRequest { at, req, msg: None });
                self.unlock();
                Progress::Admitted(key, grant)
            }
            Verdict::Waiting => self.wait(key, waker),
            Verdict::Exited(_payload, complaint) => {
                let complaint = complaint.expect("only a message can be answered by the policy");
                self.complain(key, complaint.cause());
                Progress::Refused(complaint)
            }
        }
    }

    #[inline(always)]
    fn wait(mut self, key: Key, waker: Option<&Waker>) -> Progress<P::Grant> {
        let Some(waker) = waker else { return Progress::Refused(self.turn_back(key)) };
        let old = match catch_unwind(AssertUnwindSafe(|| waker.clone())) {
            Ok(waker) => self.state.desk.set_waker(key, Some(waker)),
            Err(panic) => self.unwind(key, panic),
        };
        self.unlock();
        drop_waker(old);
        Progress::Waiting(key)
    }

    /// The waiter's waker has panicked as it was cloned, so its future will never learn its key.
    #[cold]
    fn unwind(self, key: Key, panic: Box<dyn Any + Send>) -> ! {
        self.turn_back(key);
        resume_unwind(panic)
    }

    /// Cancels a request that is not willing to wait.
    #[inline(never)]
    fn turn_back(mut self, key: Key) -> Complaint {
        let State { desk, kept: busy, .. } = &mut *self.state;
        let complaint = busy.get_or_insert_with(|| desk.complaint(Cause::Busy)).clone();
        let _left = self.step(|desk, form| (desk.set_waker(key, None), desk.cancel(key, form)));
        self.complain(key, complaint.cause());
        complaint
    }

    /// Records that a request has ended unserved, and unlocks.
    #[inline(never)]
    fn complain(mut self, key: Key, cause: &Cause) {
        self.stamp(key, |at, req| ending(at, req, Some(cause)));
        self.unlock();
    }

    /// Notes an event of the running activity, given the ids of the serializer and the request.
    fn stamp(&mut self, key: Key, event: impl FnOnce(Id, Id) -> Event) {
        if IS_GENERAL {
            self.state.desk.stamp_request(key, event);
        }
    }
}
