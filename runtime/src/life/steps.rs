//! The steps by which an actor's task, its parent and signals give the machine its inputs.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Poll, Waker};
use std::time::Duration;

use frontdesk_trace::{Event, Id};
use tokio::sync::watch;

use super::{
    Core, Crash, Exit, Input, Life, Lifecycle, Phase, Signal, State, Timers, Watcher, until,
};
use crate::complaint::Complaint;
use crate::mailbox::Queue;
use crate::message::TypeName;
use crate::steer::{Change, Choice};
use crate::util::WeakList;

/// Whoever begins an actor's runs, and is told how they go.
pub(crate) trait Parent: Send + Sync {
    fn actor(&self) -> &Core;

    fn started(&self, child: Id, run: u64);

    /// The run has ended, whether or not by a crash, and the child waits.
    fn down(&self, run: u64, report: Crash);

    fn gone(&self, child: Id);
}

/// What the end of a run has to know.
pub(crate) struct Stopping {
    pub(crate) exit: Exit,
    pub(crate) killed: bool,
    pub(crate) turn: u64,
}

impl Core {
    /// Under the lock. What it gives back is to be dropped after that.
    #[inline(always)]
    pub(super) fn apply(&self, state: &mut State<dyn Queue>, input: Input) -> Option<Exit> {
        let unused = state.life.apply(input);
        self.interrupted.store(state.life.is_interrupted(), Ordering::Relaxed);
        unused
    }

    /// Numbers a change whose outcome depends on those before it. It gives 0 if nobody listens.
    #[inline]
    pub(super) fn number_change(&self, state: &mut State<dyn Queue>) -> u64 {
        if !self.site.tracer().is_on() {
            return 0;
        }
        state.rare().turns += 1;
        state.turns()
    }

    /// Applies `signal`, wakes the task, and gives the number of this change.
    pub(super) fn deliver(&self, signal: Signal) -> u64 {
        self.deliver_if(signal, |_| true).unwrap_or(0)
    }

    /// The same, if `holds` under the lock.
    pub(super) fn deliver_if(
        &self,
        signal: Signal,
        holds: impl FnOnce(&State<dyn Queue>) -> bool,
    ) -> Option<u64> {
        let (_unused, turn, watchers) = self.change(|state| {
            if !holds(state) {
                return None;
            }
            self.take_idle();
            let drains = matches!(signal, Signal::Drain { .. }) && state.life.is_open();
            if drains {
                self.refs.drain();
            }
            let watchers = state.rare.as_ref().filter(|_| drains).map(|rare| rare.watchers.clone());
            Some((self.apply(state, Input::Signal(signal)), self.number_change(state), watchers))
        })?;
        if self.is_interrupted() {
            self.stir()
        } else {
            self.wake_task()
        }
        // An outer serializer is newer, and lets go of what it holds before an inner one does.
        watchers.into_iter().flat_map(WeakList::living).rev().for_each(Watcher::draining);
        Some(turn)
    }
}

/// The steps of a parent.
impl Core {
    pub(crate) fn adopt(&self, parent: Arc<dyn Parent>) {
        self.state.lock().rare().parent = Some(parent);
    }

    /// How long its parent gives it to end a run.
    pub(crate) fn grace(&self) -> Duration {
        match self.grace_ms {
            u32::MAX => Duration::MAX,
            ms => Duration::from_millis(ms.into()),
        }
    }

    /// It has mail, and its parent has given up on starting it.
    pub(crate) fn note_lost_mail(&self) {
        self.state.lock().rare().has_lost_mail = true;
    }

    /// Begins a run of a resting actor, and gives its number.
    pub(crate) async fn go(&self) -> Option<u64> {
        self.await_change(Change::Go).await;
        let (run, _last_exit, turn) = self.change(|state| {
            let run = state.life.may_go().then(|| state.runs() + 1);
            if run > Some(1) {
                state.rare().restarts += 1;
            }
            (run, self.apply(state, Input::Go), self.number_change(state))
        });
        #[cfg(feature = "metrics")]
        if run > Some(1) && !self.is_keyed {
            self.site.meter.iter().for_each(|meter| meter.restarted());
        }
        self.site.record(|| Event::Go { child: self.site.id, run, turn });
        self.wake_task();
        run
    }
}

/// The steps of the actor's own task.
impl Core {
    /// Comes before any of the actor's own code, so that a signal can wake that.
    #[inline]
    pub(crate) fn attach(&self) -> impl Future<Output = ()> + Send {
        poll_fn(move |cx| {
            self.attach_task(cx.waker());
            Poll::Ready(())
        })
    }

    #[inline]
    pub(crate) fn attach_task(&self, task: &Waker) {
        self.task.get_or_init(|| task.clone());
        // Whoever locks later sees the waker, and the task sees what was signalled earlier.
        drop(self.state.lock());
    }

    /// The number of the run that is to begin and its turn, or `None` if none ever will.
    pub(crate) async fn next_run(&self) -> Option<(u64, u64)> {
        self.await_change(Change::Start).await;
        let is_starting = |state: &Lifecycle| state.phase() == Phase::Starting;
        let begins =
            is_starting(&until(self, |state| is_starting(state) || state.is_closed()).await);
        let mut state = self.state.lock();
        #[cfg(feature = "console")]
        self.note_phase(&state);
        begins.then(|| (state.runs(), self.number_change(&mut state)))
    }

    pub(crate) fn set_started(&self) {
        self.change(|state| {
            #[cfg(feature = "console")]
            self.note_phase(state);
            self.apply(state, Input::Started);
        });
        if let Some((parent, run)) = self.parent() {
            parent.started(self.site.id, run);
        }
    }

    /// Reports a panic of the actor's code. A panic in a hook is `fatal` to any actor.
    #[cold]
    pub(crate) fn panicked(&self, panic: Complaint, message: Option<TypeName>, fatal: bool) {
        let exit = Exit::Panicked(panic);
        let crash = Crash { message_type: message.map(|name| name()), ..self.crash(exit.clone()) };
        let stops = self.state().stops_on_panic();
        // A link can be made at any time.
        if fatal || self.has_parent || self.site.system.observe(Choice::Fatal, None, stops) {
            self.signal(Signal::Halt(exit));
        }
        self.site.system.report_crash(crash);
    }

    /// For a run that has events between its last handler and `stopping`: records which changes it
    /// has seen, so that a log that lacks one of them shows that.
    pub(crate) fn note_wind_down(&self) {
        self.site.system.observe_number(Choice::WindDown, Some(self.site.id), self.turns());
    }

    /// How many runs have begun.
    pub(crate) fn runs(&self) -> u64 {
        self.state.lock().runs()
    }

    pub(crate) fn set_stopping(&self) -> Stopping {
        self.change(|state| {
            #[cfg(feature = "console")]
            self.note_phase(state);
            self.apply(state, Input::Stopping);
            let exit = state.life.exit().cloned().unwrap_or(Exit::Shutdown);
            Stopping { exit, killed: state.life.is_killed(), turn: self.number_change(state) }
        })
    }

    /// Settles which message the reports of this run's end name: none, if it crashed while idle.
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

    /// Ends a child's run. `record` is given why it ended and its turn.
    pub(crate) fn set_resting(&self, record: impl FnOnce(&'static str, u64)) {
        let mut crash = self.crash(Exit::Shutdown);
        let (down, turn) = self.change(|state| {
            self.apply(state, Input::Down);
            (crash.exit, state.handling) =
                (state.life.exit().cloned().unwrap_or(Exit::Shutdown), None);
            (state.parent().filter(|_| !state.life.is_closed()), self.number_change(state))
        });
        record(crash.exit.word(), turn);
        if let Some((parent, run)) = down {
            parent.down(run, crash);
        }
    }

    /// Says why the actor ends, however its task has come to its end. That takes a turn, except for a
    /// child, which no signal has been able to change since its last run.
    #[inline]
    pub(crate) fn seal(&self) -> (&'static str, Option<u64>) {
        self.change(|state| {
            self.apply(state, Input::Seal);
            let turn = (!self.has_parent).then(|| self.number_change(state));
            (state.life.exit().expect("a life that is sealed has an exit").word(), turn)
        })
    }

    /// `last` is the actor's last act, which comes before anyone sees the end.
    #[inline]
    pub(crate) fn set_ended(&self, last: impl FnOnce()) {
        if let Some((parent, _)) = self.parent() {
            parent.gone(self.site.id);
        }
        last();
        self.change(|state| _ = self.apply(state, Input::End));
    }

    #[inline]
    pub(super) fn parent(&self) -> Option<(Arc<dyn Parent>, u64)> {
        self.has_parent.then(|| self.state.lock().parent())?
    }
}
