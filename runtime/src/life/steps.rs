//! The steps by which an actor's task and its supervisor take it from phase to phase.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::Waker;
use std::time::Duration;

use frontdesk_trace::Event;
use frontdesk_trace::log::EventKind as Is;
use tokio::sync::watch;

use super::{Core, Exit, Intake, State};
use crate::actor::Timers;
use crate::inspect::snapshot::Phase;
use crate::mailbox::Queue;
use crate::services::supervisor::Parent;
use crate::steer::Choice;

/// What the end of a run has to know.
pub(crate) struct Stopping {
    pub(crate) exit: Exit,
    pub(crate) killed: bool,
    pub(crate) turn: u64,
}

/// The steps of a supervisor.
impl Core {
    pub(crate) fn adopt(&self, parent: Parent, grace: Duration) {
        let mut state = self.state.lock();
        state.rare().parent = Some(parent);
        state.rare().grace = grace;
    }

    pub(crate) fn grace(&self) -> Duration {
        self.state.lock().rare().grace
    }

    /// Begins a run of a resting actor, and gives its number.
    pub(crate) async fn go(&self) -> Option<u64> {
        self.turn(Is::Go).await;
        let (begun, turn) = self.change(|state| (self.begin_run(state), self.take_turn(state)));
        let run = begun.map(|(run, _last_exit)| run);
        self.site.record(|| Event::Go { child: self.site.id, run, turn });
        self.wake_task();
        run
    }

    fn begin_run(&self, state: &mut State<dyn Queue>) -> Option<(u64, Option<Exit>)> {
        if state.phase != Phase::Resting || state.intake == Intake::Closed {
            return None;
        }
        state.phase = Phase::Starting;
        state.rare().runs += 1;
        // A signal that came before the first run is meant for it.
        if state.runs() == 1 {
            return Some((1, None));
        }
        state.killed = false;
        self.interrupted.store(false, Ordering::Relaxed);
        Some((state.runs(), state.exit.take()))
    }
}

/// The steps of the actor's own task.
impl Core {
    #[inline]
    pub(crate) fn attach_task(&self, task: &Waker) {
        self.task.get_or_init(|| task.clone());
        // Whoever locks later sees the waker, and the task sees what was signalled earlier.
        drop(self.state.lock());
    }

    /// The number of the run that is to begin and its turn, or `None` if none ever will.
    pub(crate) async fn next_run(&self) -> Option<(u64, u64)> {
        self.turn(Is::Start).await;
        let run = self.until(|state| match (state.phase, state.intake) {
            (Phase::Starting, _) => Some(Some(state.runs())),
            (_, Intake::Closed) => Some(None),
            _ => None,
        });
        Some((run.await?, self.take_turn(&mut self.state.lock())))
    }

    #[inline]
    pub(crate) fn set_started(&self) {
        self.change(|state| (state.phase, state.has_started) = (Phase::Running, true));
        if self.supervised {
            self.tell_parent(Parent::started);
        }
    }

    #[inline]
    pub(crate) fn set_stopping(&self) -> Stopping {
        self.change(|state| {
            state.phase = Phase::Stopping;
            self.interrupted.store(state.killed, Ordering::Relaxed);
            let exit = state.exit.clone().unwrap_or(Exit::Shutdown);
            Stopping { exit, killed: state.killed, turn: self.take_turn(state) }
        })
    }

    /// Settles which message the reports of this run's end name: none, if it crashed while idle.
    #[inline]
    pub(crate) fn fix_last_message(&self, exit: &Exit) {
        let is_idle = exit.is_normal()
            || self.site.system.observe_rare(Choice::Idle, None, self.is_waiting());
        self.waiting.store(is_idle, Ordering::Relaxed);
    }

    /// A receiver that is told when this run's errands are to end.
    pub(crate) fn errand(&self) -> watch::Receiver<()> {
        self.state.lock().rare().errands.get_or_insert_default().subscribe()
    }

    pub(crate) fn timers(&self) -> Arc<Timers> {
        self.state.lock().rare().timers.get_or_insert_default().clone()
    }

    #[inline]
    pub(crate) fn take_errands(&self) -> Option<watch::Sender<()>> {
        self.state.lock().rare.as_mut()?.errands.take()
    }

    /// Ends a supervised run. `record` is given why it ended and its turn.
    pub(crate) fn set_resting(&self, record: impl FnOnce(&'static str, u64)) {
        let mut crash = self.crash(Exit::Shutdown);
        let (down, turn) = self.change(|state| {
            (state.phase, state.handling) = (Phase::Resting, None);
            crash.exit = state.exit.clone().unwrap_or(Exit::Shutdown);
            let rare = state.rare.as_ref().filter(|_| state.intake != Intake::Closed);
            (rare.and_then(|rare| Some((rare.parent.clone()?, rare.runs))), self.take_turn(state))
        });
        record(crash.exit.word(), turn);
        if let Some((parent, run)) = down {
            parent.down(run, crash);
        }
    }

    /// Closes the door, however the task has come to its end, and says why the actor ends. That
    /// takes a turn, except for a child, which no signal has been able to change since its last run.
    #[inline]
    pub(crate) fn seal(&self) -> (&'static str, Option<u64>) {
        self.change(|state| {
            (state.intake, state.is_sealed) = (Intake::Closed, true);
            let turn = (!self.supervised).then(|| self.take_turn(state));
            (state.exit.get_or_insert(Exit::Shutdown).word(), turn)
        })
    }

    /// `last` is the actor's last act, which comes before anyone sees the end.
    #[inline]
    pub(crate) fn set_ended(&self, last: impl FnOnce()) {
        if self.supervised {
            self.tell_parent(|parent, child, _| parent.gone(child));
        }
        last();
        self.change(|state| state.phase = Phase::Ended);
    }

    fn tell_parent(&self, tell: impl FnOnce(&Parent, &Core, u64)) {
        let mut state = self.state.lock();
        let (parent, run) = (state.rare().parent.clone(), state.runs());
        drop(state);
        if let Some(parent) = parent {
            tell(&parent, self, run);
        }
    }
}
