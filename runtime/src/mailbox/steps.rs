//! The steps by which an actor's task and its supervisor take it from phase to phase.

use std::sync::atomic::Ordering;
use std::task::Waker;
use std::time::Duration;

use tokio::sync::watch;

use super::Core;
use super::status::Door;
use crate::Exit;
use crate::snapshot::Phase;
use crate::supervisor::Parent;

/// What the end of a run has to know.
pub(crate) struct Stopping {
    pub(crate) exit: Exit,
    pub(crate) killed: bool,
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
    pub(crate) fn go(&self) -> Option<u64> {
        let (run, _last_exit) = self.change(|state| {
            if state.phase != Phase::Resting || state.door == Door::Closed {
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
        })?;
        self.wake_task();
        Some(run)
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

    /// The number of the run that is to begin, or `None` if none ever will.
    pub(crate) async fn next_run(&self) -> Option<u64> {
        self.until(|state| match (state.phase, state.door) {
            (Phase::Starting, _) => Some(state.rare.as_ref().map(|rare| rare.runs)),
            (_, Door::Closed) => Some(None),
            _ => None,
        })
        .await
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
            Stopping { exit: state.exit.clone().unwrap_or(Exit::Shutdown), killed: state.killed }
        })
    }

    /// A receiver that is told when this run's errands are to end.
    pub(crate) fn errand(&self) -> watch::Receiver<()> {
        self.state.lock().rare().errands.get_or_insert_default().subscribe()
    }

    #[inline]
    pub(crate) fn take_errands(&self) -> Option<watch::Sender<()>> {
        self.state.lock().rare.as_mut()?.errands.take()
    }

    /// Ends a supervised run.
    pub(crate) fn set_resting(&self) {
        let mut crash = self.crash(Exit::Shutdown);
        let down = self.change(|state| {
            (state.phase, state.handling) = (Phase::Resting, None);
            crash.exit = state.exit.clone()?;
            let rare = state.rare.as_ref().filter(|_| state.door != Door::Closed)?;
            Some((rare.parent.clone()?, rare.runs))
        });
        if let Some((parent, run)) = down {
            parent.down(run, crash);
        }
    }

    /// Closes the door, however the task has come to its end, and says why the actor ends.
    #[inline]
    pub(crate) fn seal(&self) -> &'static str {
        self.change(|state| {
            state.door = Door::Closed;
            state.exit.get_or_insert(Exit::Shutdown).word()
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
