//! The form of a desk whose requests are futures.
//!
//! Each method takes the lock once and applies one input. Only requests that were decided are
//! woken, after unlocking, and a woken future collects its verdict when it is next polled.
//!
//! While the desk is quiet, entry and departure take its fast paths, and what those leave
//! unfinished is an `Input` with no code for events or limits in it. All else is a general `Input`.
//! In a replay, `steered` holds each input back until its turn.

use std::any::Any;
use std::panic::{AssertUnwindSafe, Location, catch_unwind, resume_unwind};
use std::sync::{Arc, Weak};
use std::task::Waker;
use std::time::Duration;

use frontdesk_runtime::plumbing::{Gain, Held, Inspect, Minted, Script, SystemExt, ending};
use frontdesk_runtime::snapshot::SerializerSnapshot;
use frontdesk_runtime::{Cause, Complaint, System};
use frontdesk_trace::{Event, Id};

use super::guard::Mode;
use super::wakers::Wakers;
use crate::alarm::{Alarm, Timed};
use crate::control::OwnActivity;
use crate::desk::fast_path::Unfinished;
use crate::desk::loans::Loan;
use crate::desk::record::{Key, Origin, Payload};
use crate::desk::{Desk, Verdict};
use crate::policy::{Outcome, Policy};
use crate::sync::{Mutex, MutexGuard};

#[repr(align(64))]
pub(super) struct Shared<P: Policy>(Mutex<State<P>>);

#[repr(C)]
struct State<P: Policy> {
    desk: Desk<P>,
    /// Made once, so that a failed `try_` does not allocate.
    busy: Option<Complaint>,
    /// The one that it was made in, and that lists it.
    system: Option<System>,
    own: OwnActivity,
    /// For the alarm's task.
    shared: Weak<Shared<P>>,
}

impl<P: Policy> State<P> {
    fn is_replayed(&self) -> bool {
        self.system.as_ref().is_some_and(|system| system.script().is_some())
    }
}

impl<P: Policy> Drop for State<P> {
    fn drop(&mut self) {
        self.system.iter().for_each(System::delist);
    }
}

/// The state, locked for one input.
pub(super) struct Input<'a, P: Policy, const IS_GENERAL: bool> {
    state: MutexGuard<'a, State<P>>,
    due: Wakers<IS_GENERAL>,
}

/// What became of a request, for its future.
pub(super) enum Progress<G> {
    Waiting(Key),
    Admitted(Key, G),
    Refused(Complaint),
}

impl<P: Policy> Shared<P> {
    pub(super) fn new(desk: Desk<P>, system: Option<System>) -> Arc<Self> {
        Arc::new_cyclic(|shared| {
            let (own, shared) = (OwnActivity::default(), shared.clone());
            Shared(Mutex::new(State { desk, busy: None, system, own, shared }))
        })
    }

    #[cfg(feature = "metrics")]
    pub(super) fn set_meter(&self, meter: Box<crate::desk::meter::Meter>) {
        self.0.lock().desk.set_meter(meter);
    }

    pub(super) fn look<R>(&self, look: impl FnOnce(&Desk<P>) -> R) -> R {
        look(&self.0.lock().desk)
    }

    /// Applies an input now, or in a replay gives it to `hold`.
    #[inline(never)]
    fn apply<T>(
        state: MutexGuard<'_, State<P>>,
        input: T,
        apply: impl FnOnce(Input<'_, P, true>, T),
        hold: impl FnOnce(&dyn Script, T),
    ) {
        if !state.is_replayed() {
            return apply(Input::general(state), input);
        }
        let system = state.system.clone();
        drop(state);
        if let Some(script) = system.as_ref().and_then(System::script) {
            hold(script, input);
        }
    }

    /// The desk, locked for an input whose turn it is.
    pub(super) fn input(&self) -> Input<'_, P, true> {
        Input::general(self.0.lock())
    }

    /// Enters a request. With no waker it does not stay in a queue.
    ///
    /// Only the entry of a request that is alone is inlined. The origin comes in parts, which are
    /// passed on in registers.
    #[inline(always)]
    pub(super) fn enter<K: Mode>(
        &self,
        id: Minted,
        location: Option<&'static Location<'static>>,
        payload: Payload<P::Request>,
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        let mut state = self.0.lock();
        if !(state.desk.is_quiet() && state.desk.nobody_waits()) {
            return Shared::enter_slow::<K>(state, id, location, payload, waker);
        }
        match state.desk.enter_alone(Origin { id, location }, K::LOAN, payload) {
            Ok((key, grant)) => Progress::Admitted(key, grant),
            Err(rest) => {
                Input::quiet(state).finish_entry(Origin { id, location }, K::LOAN, rest, waker)
            }
        }
    }

    /// An entry where others wait, or where the desk is not quiet.
    #[inline(never)]
    fn enter_slow<K: Mode>(
        mut state: MutexGuard<'_, State<P>>,
        id: Minted,
        location: Option<&'static Location<'static>>,
        payload: Payload<P::Request>,
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        // Made anew for each path, so that the fast paths' copies never go through memory.
        let origin = || Origin { id, location };
        if !state.desk.is_quiet() {
            return Input::general(state).enter(origin(), K::LOAN, payload, waker);
        }
        match (state.desk.enter_behind(origin(), K::LOAN, payload), waker) {
            (Ok(key), Some(waker)) => {
                match catch_unwind(AssertUnwindSafe(|| waker.clone())) {
                    Ok(waker) => state.desk.set_waker(key, Some(waker)),
                    Err(panic) => Input::quiet(state).unwind(key, panic),
                };
                Shared::unlock_quiet(state, Wakers::<false>::NONE);
                Progress::Waiting(key)
            }
            (Ok(key), None) => Progress::Refused(Input::quiet(state).turn_back(key)),
            (Err(rest), _) => Input::quiet(state).finish_entry(origin(), K::LOAN, rest, waker),
        }
    }

    /// Looks again at a request that was waiting.
    #[inline(always)]
    pub(super) fn poll(&self, key: Key, waker: Option<&Waker>) -> Progress<P::Grant> {
        let mut state = self.0.lock();
        if !state.desk.events.is_wanted()
            && let Some(grant) = state.desk.collect_grant(key)
        {
            return Progress::Admitted(key, grant);
        }
        Input::general(state).poll(key, waker)
    }

    /// A guard was dropped.
    #[inline(never)]
    pub(super) fn leave(
        self: &Arc<Self>,
        key: Key,
        grant: &mut Option<P::Grant>,
        outcome: Option<Outcome>,
    ) {
        let mut state = self.0.lock();
        let Some(grant) = grant.take_if(|_| state.desk.is_quiet()) else {
            let outcome = outcome.unwrap_or_else(Outcome::of_drop);
            let hold = |script: &dyn Script, grant: &mut Option<_>| {
                let mut grant = grant.take();
                self.hold(script, key, Gain::Leave, move |input| {
                    input.leave(key, &mut grant, outcome)
                })
            };
            return Shared::apply(
                state,
                grant,
                |input, grant| input.leave(key, grant, outcome),
                hold,
            );
        };
        let (_payload, failure) = state.desk.leave_quietly(key, grant, outcome);
        if failure.is_none() && state.desk.nobody_waits() {
            drop(state);
        } else {
            // Not an `Input`, which the compiler would keep in memory and then copy.
            let mut due = Wakers::<false>::NONE;
            state.desk.finish_departure(failure, &mut due);
            Shared::unlock_quiet(state, due);
        }
    }

    /// Ends an input that began on a quiet desk, whose policy may have asked for limits since.
    #[inline(always)]
    fn unlock_quiet<const IS_GENERAL: bool>(
        state: MutexGuard<'_, State<P>>,
        due: Wakers<IS_GENERAL>,
    ) {
        if state.desk.needs_limits() {
            return Input { due: due.into_general(), ..Input::general(state) }.unlock_general();
        }
        drop(state);
        due.wake();
    }

    /// A future was dropped before it saw its verdict.
    pub(super) fn withdraw(self: &Arc<Self>, key: Key) {
        let hold = |script: &dyn Script, key| {
            let this = self.clone();
            let has_exited = Arc::new(move || this.look(|desk| desk.has_exited(key)));
            self.hold(script, key, Gain::Withdraw(has_exited), move |input| input.withdraw(key))
        };
        Shared::apply(self.0.lock(), key, |input, key| input.withdraw(key), hold);
    }

    pub(super) fn downgrade(self: &Arc<Self>, key: Key) {
        let hold = |script: &dyn Script, key| {
            let (this, joined) = (self.clone(), self.look(|desk| desk.joined(key)));
            let has_left = Arc::new(move || this.look(|desk| desk.joined(key)) != joined);
            self.hold(script, key, Gain::Downgrade(has_left), move |input| input.downgrade(key))
        };
        Shared::apply(self.0.lock(), key, |input, key| input.downgrade(key), hold);
    }

    pub(super) fn close(self: &Arc<Self>) {
        let hold =
            |script: &dyn Script, ()| script.hold(Held::Close(self.clone()), Box::new(|| ()));
        Shared::apply(self.0.lock(), (), |input, ()| input.close(Cause::Closed), hold);
    }
}

/// Drops a waker that has been replaced. Its panic must not lose the request that goes on waiting.
#[inline]
fn drop_waker(waker: Option<Waker>) {
    if let Some(waker) = waker {
        let _ = catch_unwind(AssertUnwindSafe(|| drop(waker)));
    }
}

impl<P: Policy> Inspect for Shared<P> {
    fn inspect(&self) -> SerializerSnapshot {
        self.0.lock().desk.snapshot()
    }

    fn let_go(self: Arc<Self>) {
        let mut input = self.input();
        if !input.state.is_replayed() && input.state.desk.can_drain() {
            input.advance();
            input.drain();
        }
    }
}

impl<P: Policy> Timed for Shared<P> {
    fn with_alarm<R>(&self, work: impl FnOnce(&mut Alarm) -> R) -> Option<R> {
        self.0.lock().desk.alarm().map(work)
    }

    fn ring(self: &Arc<Self>) {
        let mut input = self.input();
        input.advance();
        input.unlock();
    }

    fn close_for(self: &Arc<Self>, cause: Cause) {
        self.input().close(cause);
    }
}

impl<'a, P: Policy> Input<'a, P, true> {
    /// An input that is traced if anyone listens.
    #[inline(never)]
    fn general(mut state: MutexGuard<'a, State<P>>) -> Self {
        state.desk.events.begin();
        Input { state, due: Wakers::NONE }
    }

    /// Ticks, if the policy needs that.
    fn advance(&mut self) -> (&mut Desk<P>, &mut Wakers<true>) {
        let State { desk, system, own, .. } = &mut *self.state;
        own.advance(system.as_ref(), desk, &mut self.due);
        self.parts()
    }

    /// Applies an input that comes from code that cannot wait, and that a replay may put off. So the
    /// events of its steps cannot be that code's.
    #[inline(always)]
    fn held<R>(&mut self, input: impl FnOnce(&mut Desk<P>, &mut Wakers<true>) -> R) -> R {
        let (State { desk, system, own, .. }, form) = (&mut *self.state, &mut self.due);
        let system = system.as_ref().filter(|system| system.tracer().has_subscriber());
        own.run(system, desk, |desk| {
            let output = input(desk, form);
            if system.is_some() {
                desk.conclude(form);
            }
            output
        })
    }

    /// Applies an input that a replay takes from its log.
    fn control(mut self, input: impl FnOnce(&mut Desk<P>, &mut Wakers<true>)) {
        let State { desk, system, own, .. } = &mut *self.state;
        own.run(system.as_ref(), desk, |desk| input(desk, &mut self.due));
        self.unlock();
    }

    #[inline(never)]
    pub(super) fn enter(
        mut self,
        origin: Origin,
        loan: Loan,
        payload: Payload<P::Request>,
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        let (desk, form) = self.advance();
        let at_once = waker.is_none().then_some(true);
        desk.events.stamp(|at| Event::Request { at, req: origin.id.id(), msg: None, at_once });
        let key = desk.enter(origin, loan, payload, form);
        // A request that will not wait evicts nobody.
        if waker.is_some() {
            desk.conclude(form);
        }
        self.collect(key, waker)
    }

    #[inline(never)]
    fn poll(self, key: Key, waker: Option<&Waker>) -> Progress<P::Grant> {
        self.collect(key, waker)
    }

    #[inline(never)]
    pub(super) fn leave(mut self, key: Key, grant: &mut Option<P::Grant>, outcome: Outcome) {
        self.advance();
        self.stamp(key, |at, req| Event::ResourceReply { at, req, msg: None });
        let _payload = self.held(|desk, form| desk.leave(key, grant, outcome, form));
        self.stamp(key, |at, req| ending(at, req, None));
        self.unlock();
    }

    pub(super) fn withdraw(mut self, key: Key) {
        let mut grant = None;
        let _waker = self.state.desk.set_waker(key, None);
        self.advance();
        let (_payload, complaint) = self.held(|desk, form| match desk.collect(key) {
            Verdict::Waiting => (Some(desk.cancel(key, form)), None),
            Verdict::Admitted(unused) => {
                grant = Some(unused);
                (desk.leave(key, &mut grant, Outcome::Abandoned, form), None)
            }
            Verdict::Exited(payload, complaint) => (Some(payload), complaint),
        });
        self.complain(key, complaint.as_ref().map_or(&Cause::Cancelled, Complaint::cause));
        drop(grant);
    }

    pub(super) fn downgrade(mut self, key: Key) {
        self.advance();
        self.held(|desk, form| desk.downgrade(key, form));
        self.unlock();
    }

    pub(super) fn adjust<R>(mut self, change: impl FnOnce(&mut P) -> R) -> Result<R, Complaint> {
        let (desk, form) = self.advance();
        let output = desk.adjust(change, form);
        self.unlock();
        output
    }

    pub(super) fn tick(self, now: Duration) {
        self.control(|desk, form| desk.tick(now, form));
    }

    #[inline(never)]
    fn unlock_general(mut self) {
        let state = &mut *self.state;
        state.desk.conclude(&mut self.due);
        let (events, is_live) = (state.desk.unsent(), !state.is_replayed());
        let (anyone_waits, system) = (!state.desk.nobody_waits(), state.system.as_ref());
        let rearm =
            |alarm: &mut Alarm| alarm.rearm(anyone_waits, system, || state.shared.upgrade());
        let rearm = state.desk.alarm().filter(|_| is_live).and_then(rearm);
        drop(self.state);
        events.send();
        if let Some(rearm) = rearm {
            rearm.run();
        }
        self.due.wake();
    }

    pub(super) fn drain(self) {
        self.control(|desk, form| desk.drain(form));
    }

    pub(super) fn close(self, cause: Cause) {
        self.control(|desk, form| desk.close(desk.complaint(cause), form));
    }
}

impl<'a, P: Policy> Input<'a, P, false> {
    #[inline(always)]
    fn quiet(state: MutexGuard<'a, State<P>>) -> Self {
        Input { state, due: Wakers::NONE }
    }

    #[inline(never)]
    fn finish_entry(
        mut self,
        origin: Origin,
        loan: Loan,
        unfinished: Unfinished<P>,
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        let (desk, form) = self.parts();
        let key = desk.finish_entry(origin, loan, unfinished, form);
        self.collect(key, waker)
    }
}

impl<P: Policy, const IS_GENERAL: bool> Input<'_, P, IS_GENERAL> {
    #[inline(always)]
    fn parts(&mut self) -> (&mut Desk<P>, &mut Wakers<IS_GENERAL>) {
        (&mut self.state.desk, &mut self.due)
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
        let State { desk, busy, .. } = &mut *self.state;
        let complaint = busy.get_or_insert_with(|| desk.complaint(Cause::Busy)).clone();
        let _left = (desk.set_waker(key, None), desk.cancel(key, &mut self.due));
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
            let req = self.state.desk.id(key);
            self.state.desk.events.stamp(|at| event(at, req));
        }
    }

    /// Releases the lock, and then carries out what was decided under it.
    fn unlock(self) {
        match IS_GENERAL {
            true => Input { state: self.state, due: self.due.into_general() }.unlock_general(),
            false => Shared::unlock_quiet(self.state, self.due),
        }
    }
}
