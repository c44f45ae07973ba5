//! Calls a serializer back at the time that it has asked for.
//!
//! A [`task`] sleeps for that, and exists only while an alarm is set. It follows its runtime's
//! clock, which may be virtual. But a serializer may be used from several runtimes or from none,
//! and any of them may end, stop being driven or have no timers. So on the real clock the
//! [`standby`] thread keeps *watch* too, and rings if no task has within [`GRACE`]. A task that
//! has let that happen is *stalled*, and is not waited for again until it runs.
//!
//! An alarm that is set keeps its serializer alive, so messages that wait for their time are served
//! even if their address is gone.
//!
//! This uses nothing else in the crate. It reaches a serializer only through [`Timed`].

mod standby;
mod task;

use std::marker::PhantomData;
use std::sync::Arc;
use std::task::Waker;
use std::time::{self, Duration};

use frontdesk_runtime::plumbing::{SystemExt, wake};
use frontdesk_runtime::{Cause, System};
use tokio::runtime::{self, Handle};
use tokio::time::Instant;

use self::task::AlarmTask;

const GRACE: Duration = Duration::from_millis(25);

/// It is kept under the desk's lock.
#[derive(Default)]
pub(crate) struct Alarm {
    pub(crate) due: Option<Instant>,
    tasks: Vec<TaskState>,
    /// The last runtime that ended under its task, or had no timers.
    unfit: Option<runtime::Id>,
    /// Where someone waited by the real clock, if anyone has.
    real_clock: Option<RuntimeId>,
    /// When the standby thread will look. It is left in place when the alarm is cleared or put off,
    /// so that a busy serializer seldom has to deal with that thread.
    watch: Option<(time::Instant, standby::Job)>,
    /// The serializer itself, while the alarm is set and no task has that.
    hold: Option<Arc<dyn Send + Sync>>,
}

/// A runtime, or `None` for a thread that is in none.
type RuntimeId = Option<runtime::Id>;

struct TaskState {
    runtime_id: RuntimeId,
    /// Until when. If it is awake, it will look at the alarm before it sleeps.
    asleep: Option<(Instant, Waker)>,
    is_stalled: bool,
}

/// The purpose of a desk's own alarm.
pub(crate) enum Tick {}

/// A form of a desk, as one of its alarms sees it.
pub(crate) trait Timed<For = Tick>: Send + Sync + 'static {
    fn with_alarm<R>(&self, work: impl FnOnce(&mut Alarm) -> R) -> Option<R>;

    /// Does what is due, and [rearms](Alarm::rearm) it.
    fn ring(self: &Arc<Self>);

    /// Nothing will ring it, since there is no runtime and no thread could be started.
    fn close_for(self: &Arc<Self>, cause: Cause);
}

/// What has to be done about an alarm after unlocking. It is boxed, since most inputs have none.
#[must_use]
pub(crate) struct Rearm<T, For = Tick> {
    desk: Arc<T>,
    to_wake: Vec<Waker>,
    to_start: Option<Start>,
    /// Nothing will ring it.
    is_lost: bool,
    purpose: PhantomData<For>,
}

/// Where a task is to run.
enum Start {
    Steered(System, RuntimeId),
    Live(Handle),
}

/// Whether tokio's clock is the real one here. One that has been paused is not, even if it is resumed.
fn is_clock_real() -> bool {
    let (first, real, second) = (Instant::now(), time::Instant::now(), Instant::now());
    first.into_std() <= real && real <= second.into_std()
}

impl Alarm {
    /// Comes after every input, and sees to it that the alarm will ring. `anyone_waits` at the desk,
    /// though perhaps not for a time.
    #[inline(never)]
    pub(crate) fn rearm<T: Timed<For>, For: 'static>(
        &mut self,
        anyone_waits: bool,
        system: Option<&System>,
        desk: &Arc<T>,
    ) -> Option<Box<Rearm<T, For>>> {
        let steered = system.filter(|system| system.is_steered());
        if anyone_waits && self.real_clock.is_none() && steered.is_none() && is_clock_real() {
            self.real_clock = Some(Handle::try_current().ok().map(|runtime| runtime.id()));
        }
        // A task that would wake too early is left asleep.
        let due = self.due;
        let is_late = |&mut (until, _): &mut _| due.is_none_or(|due| due < until);
        let late = self.tasks.iter_mut().filter_map(|task| task.asleep.take_if(is_late));
        let mut to_wake = Vec::new();
        late.for_each(|(_, waker)| to_wake.push(waker));
        let to_start = due.and_then(|_| self.plan_task(steered));
        let is_lost = steered.is_none() && !self.keep_watch(desk);
        if to_wake.is_empty() && to_start.is_none() && !is_lost {
            return None;
        }
        Some(Box::new(Rearm {
            desk: desk.clone(),
            to_wake,
            to_start,
            is_lost,
            purpose: PhantomData,
        }))
    }

    /// Says where a task has to be started, if anywhere, and counts on that one.
    fn plan_task(&mut self, steered: Option<&System>) -> Option<Start> {
        let runtime = Handle::try_current().ok();
        let runtime_id = runtime.as_ref().map(Handle::id);
        if self.tasks.iter().any(|task| task.runtime_id == runtime_id) {
            return None;
        }
        let start = match steered {
            Some(system) => Start::Steered(system.clone(), runtime_id),
            None if runtime_id == self.unfit => return None,
            // A task finds out by a panic whether its runtime has timers.
            None if (self.has_task() || cfg!(panic = "abort")) && is_clock_real() => return None,
            None => Start::Live(runtime?),
        };
        self.tasks.push(TaskState { runtime_id, asleep: None, is_stalled: false });
        Some(start)
    }

    fn has_task(&self) -> bool {
        self.tasks.iter().any(|task| !task.is_stalled)
    }

    /// When the standby thread is to ring.
    fn deadline(&self) -> Option<time::Instant> {
        self.due?.into_std().checked_add(if self.has_task() { GRACE } else { Duration::ZERO })
    }

    /// Has the standby thread look in time, and says whether anything will ring the alarm.
    fn keep_watch<T: Timed<For>, For: 'static>(&mut self, desk: &Arc<T>) -> bool {
        let is_alone = self.due.is_some() && self.tasks.is_empty();
        if is_alone != self.hold.is_some() {
            self.hold = is_alone.then(|| desk.clone() as _);
        }
        let is_unwatched = |at: &_| self.watch.as_ref().is_none_or(|(watch, _)| at < watch);
        let Some(at) = self.deadline().filter(is_unwatched) else { return true };
        let (runtime, is_real) = (Handle::try_current().ok(), is_clock_real());
        if !is_real && self.real_clock == Some(runtime.as_ref().map(Handle::id)) {
            // It has been paused since.
            self.real_clock = None;
        }
        if !is_alone && self.real_clock.is_none() {
            return true;
        }
        let (desk, runtime) = (Arc::downgrade(desk), runtime.filter(|_| is_real));
        let job = standby::schedule(at, move || {
            // So that the policy's steps and the callers' continuations can spawn.
            let _entered = runtime.as_ref().map(Handle::enter);
            desk.upgrade().inspect(ring_if_overdue);
        });
        self.watch = job.ok().map(|job| (at, job));
        self.watch.is_some() || !is_alone
    }

    fn dismiss(&mut self, runtime_id: RuntimeId) {
        self.tasks.retain(|task| task.runtime_id != runtime_id);
    }

    /// Until when a task is to sleep. With `None` it has been dismissed.
    fn rest(&mut self, runtime_id: RuntimeId, waker: &Waker) -> Option<Instant> {
        match (self.due, self.tasks.iter_mut().find(|task| task.runtime_id == runtime_id)) {
            (Some(due), Some(task)) => {
                (task.asleep, task.is_stalled) = (Some((due, waker.clone())), false);
            }
            _ => self.dismiss(runtime_id),
        }
        self.due
    }
}

impl<T: Timed<For>, For: 'static> Rearm<T, For> {
    pub(crate) fn run(self) {
        let Rearm { desk, to_wake, to_start, is_lost, .. } = self;
        to_wake.into_iter().for_each(wake);
        match to_start {
            Some(Start::Steered(system, runtime_id)) => {
                system.start(AlarmTask::new(desk, runtime_id, true).run())
            }
            Some(Start::Live(runtime)) => {
                runtime.spawn(AlarmTask::new(desk, Some(runtime.id()), false).run());
            }
            None if is_lost => lose(&desk),
            None => {}
        }
    }
}

/// The standby thread's turn.
fn ring_if_overdue<T: Timed<For>, For: 'static>(desk: &Arc<T>) {
    let is_overdue = desk.with_alarm(|alarm| {
        alarm.watch = None;
        let is_past = alarm.deadline().is_some_and(|at| at <= time::Instant::now());
        let is_overdue = is_past && is_clock_real();
        alarm.tasks.iter_mut().for_each(|task| task.is_stalled |= is_overdue);
        is_overdue
    });
    if is_overdue == Some(true) { desk.ring() } else { watch_again(desk, |_| {}) }
}

fn watch_again<T: Timed<For>, For: 'static>(desk: &Arc<T>, change: impl FnOnce(&mut Alarm)) {
    let will_ring = desk.with_alarm(|alarm| {
        change(alarm);
        alarm.keep_watch(desk)
    });
    if will_ring == Some(false) {
        lose(desk);
    }
}

/// Its waiters would wait for ever.
fn lose<T: Timed<For>, For>(desk: &Arc<T>) {
    desk.close_for(Cause::FaultyPolicy("no thread could be started for its alarm".into()));
}
