//! A desk under its lock, for either form.
//!
//! Each input takes the lock once, steps the desk and unlocks. Then come its events, its alarm, and last
//! what the desk has decided, which the form's [`Host`] carries out.
//!
//! While the desk is quiet, an [`Input`] has no code for events or limits in it. Otherwise it is general.
//! In a replay, ticks, draining and closing come from the log alone.
//!
//! This may use `desk`, `alarm`, `control` and `policy`.

use std::sync::{Arc, Weak};
use std::time::Duration;

#[cfg(feature = "console")]
use frontdesk_runtime::plumbing::Glance;
use frontdesk_runtime::plumbing::{
    Control, Expected, Inspect, Script, SteeredSerializer, SystemExt,
};
use frontdesk_runtime::snapshot::SerializerSnapshot;
use frontdesk_runtime::{Cause, Complaint, System};
use frontdesk_trace::plumbing::Resident;
use frontdesk_trace::{Id, Name, Tracer};
use tokio::time::Instant;

use crate::alarm::{Alarm, Tick, Timed};
use crate::control::OwnActivity;
use crate::desk::record::Payload;
use crate::desk::{Desk, END_OF_TIME, Form};
use crate::policy::Policy;
use crate::sync::{Mutex, MutexGuard};

/// How long a recorder waits for the lock. Its holder may be a policy that waits for the recorder.
const ROLL_PATIENCE: Duration = Duration::from_millis(50);

/// What differs between a serializer around a value and one around an actor.
pub(crate) trait Host<P: Policy>: Send + Sync + Sized + 'static {
    /// What it keeps under the lock.
    type Kept: Send;
    /// What one input leaves to do after unlocking.
    type Due;
    /// The two together, as the desk sees them.
    type Form<'a, const IS_GENERAL: bool>: Form<P>;

    /// That of an input which has done nothing yet.
    const DUE: Self::Due;
    /// The same, where the caller has asked for all that follows, as by closing.
    const ALL_DUE: Self::Due = Self::DUE;

    fn system(&self) -> Option<&System>;

    /// Where its events go, and its name.
    fn voice(&self) -> (&Tracer, &Name);

    fn form<'a, const IS_GENERAL: bool>(
        kept: &'a mut Self::Kept,
        due: &'a mut Self::Due,
    ) -> Self::Form<'a, IS_GENERAL>;

    /// Learns what the desk has decided, while the records can still be read.
    fn collect(_state: &mut State<P, Self>) {}

    /// Unlocks, calls `first`, and carries out what is due.
    fn release(
        shared: &Arc<Shared<P, Self>>,
        state: Locked<'_, P, Self>,
        due: Self::Due,
        first: impl FnOnce(),
    );

    /// The caller of message `msg` has given up.
    fn withdraw(_shared: &Arc<Shared<P, Self>>, _msg: Id) {}

    fn snapshot(state: &State<P, Self>) -> SerializerSnapshot {
        state.desk.snapshot()
    }

    fn dropped(_shared: &Shared<P, Self>) {}
}

#[repr(C, align(64))]
pub(crate) struct Shared<P: Policy, H: Host<P>> {
    state: Mutex<State<P, H>>,
    pub(crate) host: H,
}

#[repr(C)]
pub(crate) struct State<P: Policy, H: Host<P>> {
    pub(crate) desk: Desk<P>,
    pub(crate) kept: H::Kept,
    pub(crate) own: OwnActivity,
}

pub(crate) type Locked<'a, P, H> = MutexGuard<'a, State<P, H>>;

/// The state, locked for one input.
pub(crate) struct Input<'a, P: Policy, H: Host<P>, const IS_GENERAL: bool> {
    pub(crate) shared: &'a Arc<Shared<P, H>>,
    pub(crate) state: Locked<'a, P, H>,
    pub(crate) due: H::Due,
    is_concluded: bool,
}

impl<P: Policy, H: Host<P>> Shared<P, H> {
    pub(crate) fn new(desk: Desk<P>, kept: H::Kept, host: H) -> Arc<Self> {
        let state = Mutex::new(State { desk, kept, own: OwnActivity::default() });
        Arc::new(Shared { state, host })
    }

    #[inline(always)]
    pub(crate) fn lock(&self) -> Locked<'_, P, H> {
        self.state.lock()
    }

    pub(crate) fn look<R>(&self, look: impl FnOnce(&Desk<P>) -> R) -> R {
        look(&self.lock().desk)
    }

    /// Its system's, if it is replayed.
    pub(crate) fn script(&self) -> Option<&dyn Script> {
        self.host.system()?.script()
    }

    /// The desk, locked for an input whose turn it is.
    pub(crate) fn input(self: &Arc<Self>) -> Input<'_, P, H, true> {
        Input::general(self, self.lock())
    }

    /// The same, for a caller that carries out all that follows.
    fn whole_input(self: &Arc<Self>) -> Input<'_, P, H, true> {
        Input { due: H::ALL_DUE, ..self.input() }
    }

    pub(crate) fn adjust<R>(
        self: &Arc<Self>,
        change: impl FnOnce(&mut P) -> R,
    ) -> Result<R, Complaint> {
        self.change(|desk, form| desk.adjust(change, form))
    }

    /// Applies an input that is the program's own code, and has waited for its turn.
    pub(crate) fn change<R>(
        self: &Arc<Self>,
        change: impl FnOnce(&mut Desk<P>, &mut H::Form<'_, true>) -> R,
    ) -> R {
        let mut input = self.whole_input();
        input.advance();
        let output = input.step(change);
        input.unlock();
        output
    }

    /// Tells the policy that no more will come.
    fn drain(self: &Arc<Self>) {
        let mut input = self.whole_input();
        if input.state.desk.can_drain() {
            input.advance();
            input.control(|desk, form| desk.drain(form));
        }
    }

    pub(crate) fn close(self: &Arc<Self>, cause: Cause) {
        self.whole_input().control(|desk, form| desk.close(desk.complaint(cause), form));
    }

    /// Ends an input that began on a quiet desk, whose policy may have asked for limits since, or failed.
    #[inline(always)]
    pub(crate) fn unlock_quiet(self: &Arc<Self>, mut state: Locked<'_, P, H>, due: H::Due) {
        if state.desk.needs_limits() || state.desk.events.has_unsent() {
            return Input { due, ..Input::general(self, state) }.unlock_general();
        }
        H::collect(&mut state);
        state.desk.trim();
        H::release(self, state, due, || ());
    }
}

impl<P: Policy, H: Host<P>> State<P, H> {
    /// Applies an input and concludes it, as the serializer's own activity in `system`.
    #[inline(always)]
    pub(crate) fn apply<R>(
        &mut self,
        system: Option<&System>,
        due: &mut H::Due,
        input: impl FnOnce(&mut Desk<P>, &mut H::Form<'_, true>) -> R,
    ) -> R {
        let State { desk, kept, own } = self;
        own.run(system, desk, |desk| {
            let form = &mut H::form(kept, due);
            let output = input(desk, form);
            desk.conclude(form);
            output
        })
    }
}

impl<'a, P: Policy, H: Host<P>> Input<'a, P, H, true> {
    /// An input that is traced if anyone listens.
    #[inline]
    pub(crate) fn general(shared: &'a Arc<Shared<P, H>>, mut state: Locked<'a, P, H>) -> Self {
        state.desk.begin();
        Input::resumed(shared, state)
    }

    /// The rest of an input that has begun.
    #[inline]
    pub(crate) fn resumed(shared: &'a Arc<Shared<P, H>>, state: Locked<'a, P, H>) -> Self {
        Input { shared, state, due: H::DUE, is_concluded: false }
    }

    /// Ticks, if the policy needs that.
    #[inline]
    pub(crate) fn advance(&mut self) {
        self.advance_for(false);
    }

    fn advance_for(&mut self, has_deadline: bool) {
        let State { desk, kept, own } = &mut *self.state;
        let system = self.shared.host.system();
        own.advance(system, desk, has_deadline, &mut H::form::<true>(kept, &mut self.due));
        H::collect(&mut self.state);
    }

    /// The same before an entry. It gives the `left_ns` of the `request` event, which a replay has from `recorded`.
    #[inline(always)]
    pub(crate) fn advance_to_entry(
        &mut self,
        (payload, deadline): (&mut Payload<P::Request>, Option<Instant>),
        recorded: impl FnOnce(&dyn Script) -> Option<Expected>,
    ) -> Option<u64> {
        self.advance_for(deadline.is_some());
        let deadline = deadline?;
        std::hint::cold_path();
        let left = match self.shared.script().and_then(recorded) {
            Some(Expected::TimeLeft(left)) => left,
            _ => deadline.saturating_duration_since(Instant::now()).min(END_OF_TIME),
        };
        payload.set_time_left(left);
        Some(left.as_nanos() as u64)
    }

    /// Applies an input that comes from code that cannot wait, and that a replay may put off. So the
    /// events of its steps cannot be that code's.
    #[inline(always)]
    pub(crate) fn held<R>(
        &mut self,
        input: impl FnOnce(&mut Desk<P>, &mut H::Form<'_, true>) -> R,
    ) -> R {
        let system = self.shared.host.system().filter(|system| system.tracer().has_subscriber());
        self.is_concluded = true;
        self.state.apply(system, &mut self.due, input)
    }

    /// Applies an input that a replay takes from its log, and unlocks.
    fn control(mut self, input: impl FnOnce(&mut Desk<P>, &mut H::Form<'_, true>)) {
        self.is_concluded = true;
        self.state.apply(self.shared.host.system(), &mut self.due, input);
        self.unlock();
    }

    #[inline(never)]
    fn unlock_general(mut self) {
        if !self.is_concluded {
            self.step(|desk, form| desk.conclude(form));
        }
        let Input { shared, mut state, due, .. } = self;
        H::collect(&mut state);
        let (events, anyone_waits) = (state.desk.unsent(), !state.desk.nobody_waits());
        let alarm = state.desk.alarm().filter(|_| shared.script().is_none());
        let rearm = alarm.and_then(|it| {
            it.rearm::<_, Tick>(anyone_waits || it.due.is_some(), shared.host.system(), shared)
        });
        H::release(shared, state, due, || {
            events.send(shared.host.voice(), || Some(Arc::downgrade(shared) as Weak<dyn Resident>));
            if let Some(rearm) = rearm {
                rearm.run();
            }
        });
    }
}

impl<'a, P: Policy, H: Host<P>> Input<'a, P, H, false> {
    #[inline(always)]
    pub(crate) fn quiet(shared: &'a Arc<Shared<P, H>>, state: Locked<'a, P, H>) -> Self {
        Input { shared, state, due: H::DUE, is_concluded: false }
    }
}

impl<P: Policy, H: Host<P>, const IS_GENERAL: bool> Input<'_, P, H, IS_GENERAL> {
    /// Applies an input as the running activity.
    #[inline(always)]
    pub(crate) fn step<R>(
        &mut self,
        input: impl FnOnce(&mut Desk<P>, &mut H::Form<'_, IS_GENERAL>) -> R,
    ) -> R {
        let State { desk, kept, .. } = &mut *self.state;
        input(desk, &mut H::form(kept, &mut self.due))
    }

    /// Releases the lock, and then carries out what was decided under it.
    #[inline]
    pub(crate) fn unlock(self) {
        let Input { shared, state, due, is_concluded } = self;
        match IS_GENERAL {
            true => Input { shared, state, due, is_concluded }.unlock_general(),
            false => shared.unlock_quiet(state, due),
        }
    }
}

impl<P: Policy, H: Host<P>> Inspect for Shared<P, H> {
    fn inspect(&self) -> SerializerSnapshot {
        H::snapshot(&self.lock())
    }

    #[cfg(feature = "console")]
    fn glance(&self) -> Option<Glance> {
        let glance = self.state.try_lock_for(Glance::PATIENCE).map(|state| state.desk.glance());
        Some(glance.unwrap_or_else(|| Glance::locked(self.host.voice().1.clone())))
    }

    fn let_go(self: Arc<Self>) {
        if self.script().is_none() {
            self.drain();
        }
    }
}

impl<P: Policy, H: Host<P>> Resident for Shared<P, H> {
    fn answer(&self) -> bool {
        let Some(mut state) = self.state.try_lock_for(ROLL_PATIENCE) else { return true };
        let (stays, events) = (state.desk.answer_roll(), state.desk.unsent());
        drop(state);
        events.send(self.host.voice(), || None);
        stays
    }
}

impl<P: Policy, H: Host<P>> Timed for Shared<P, H> {
    fn with_alarm<R>(&self, work: impl FnOnce(&mut Alarm) -> R) -> Option<R> {
        self.lock().desk.alarm().map(work)
    }

    fn ring(self: &Arc<Self>) {
        let mut input = self.input();
        input.advance();
        input.held(|_, _| ());
        input.unlock();
    }

    fn close_for(self: &Arc<Self>, cause: Cause) {
        self.close(cause);
    }
}

impl<P: Policy, H: Host<P>> SteeredSerializer for Shared<P, H> {
    fn position(&self) -> (Id, u64, u64) {
        self.look(|desk| desk.events.position())
    }

    fn control(self: Arc<Self>, control: Control) {
        match control {
            Control::Tick(now) => self.input().control(|desk, form| desk.tick(now, form)),
            Control::Close(cause) => self.close(cause),
            Control::Drain => self.drain(),
            Control::Withdraw(msg) => H::withdraw(&self, msg),
        }
    }
}

impl<P: Policy, H: Host<P>> Drop for Shared<P, H> {
    fn drop(&mut self) {
        H::dropped(self);
    }
}
