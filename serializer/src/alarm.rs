//! Brings a desk a tick at the time that it has asked for.
//!
//! A task sleeps for that, and exists only while an alarm is set. It keeps the serializer alive,
//! so messages that wait for their time are served even if their address is gone.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Poll, Waker, ready};
use std::{mem, thread};

use frontdesk_runtime::{Cause, System};
use tokio::runtime::{Builder, Handle};
use tokio::time::{Instant, sleep_until};

/// It is kept under the desk's lock.
#[derive(Default)]
pub(crate) struct Alarm {
    pub(crate) due: Option<Instant>,
    keeper: Keeper,
}

/// The state of the task.
#[derive(Default)]
enum Keeper {
    #[default]
    Absent,
    /// It will look at the alarm before it sleeps.
    Awake,
    Asleep(Instant, Waker),
}

/// What has to be done about the task after unlocking.
#[must_use]
pub(crate) enum Summons {
    Start,
    Wake(Waker),
}

/// A form of a desk, as the task sees it.
pub(crate) trait Timed: Send + Sync + 'static {
    fn with_alarm<R>(&self, work: impl FnOnce(&mut Alarm) -> R) -> Option<R>;

    /// Reads the clock, and ticks.
    fn ring(self: &Arc<Self>);

    fn close_for(self: &Arc<Self>, cause: Cause);
}

impl Alarm {
    /// A task that would wake too early is left asleep.
    pub(crate) fn summons(&mut self) -> Option<Summons> {
        match (&self.keeper, self.due) {
            (Keeper::Absent, None) | (Keeper::Awake, _) => return None,
            (&Keeper::Asleep(until, _), Some(due)) if until <= due => return None,
            _ => {}
        }
        match mem::replace(&mut self.keeper, Keeper::Awake) {
            Keeper::Asleep(_, waker) => Some(Summons::Wake(waker)),
            _ => Some(Summons::Start),
        }
    }

    /// Until when the task is to sleep. With `None` it must end.
    fn rest(&mut self, waker: &Waker) -> Option<Instant> {
        self.keeper = self.due.map_or(Keeper::Absent, |due| Keeper::Asleep(due, waker.clone()));
        self.due
    }
}

impl Summons {
    pub(crate) fn serve(self, desk: Arc<impl Timed>, system: Option<&System>) {
        if let Summons::Wake(keeper) = self {
            return keeper.wake();
        }
        let mut duty = Duty { desk, ending: Ending::Dropped };
        match (system.filter(|system| system.is_steered()), Handle::try_current()) {
            (Some(system), _) => system.start(duty.keep()),
            (None, Ok(runtime)) => drop(runtime.spawn(duty.keep())),
            // A blocking request, on a thread that has nothing to do with tokio.
            (None, Err(_)) => {
                duty.ending = Ending::Failed;
                let _ = thread::Builder::new().name("frontdesk-alarm".into()).spawn(|| {
                    Builder::new_current_thread()
                        .enable_time()
                        .build()
                        .map(|own| own.block_on(duty.keep()))
                });
            }
        }
    }
}

/// The task's charge of an alarm.
struct Duty<T: Timed> {
    desk: Arc<T>,
    /// What it means if this is dropped now.
    ending: Ending,
}

enum Ending {
    /// The alarm is off, and knows that the task has gone.
    Relieved,
    /// The runtime has ended. The next input starts another task.
    Dropped,
    /// There is no timer to be had, and waiters would wait for ever.
    Failed,
}

impl<T: Timed> Duty<T> {
    async fn keep(mut self) {
        self.ending = Ending::Failed;
        let mut sleep = pin!(sleep_until(Instant::now()));
        self.ending = Ending::Dropped;
        poll_fn(|cx| {
            while let Some(due) = self.desk.with_alarm(|alarm| alarm.rest(cx.waker())).flatten() {
                if sleep.deadline() != due {
                    sleep.as_mut().reset(due);
                }
                ready!(sleep.as_mut().poll(cx));
                self.desk.with_alarm(|alarm| alarm.keeper = Keeper::Awake);
                self.desk.ring();
            }
            Poll::Ready(())
        })
        .await;
        self.ending = Ending::Relieved;
    }
}

impl<T: Timed> Drop for Duty<T> {
    fn drop(&mut self) {
        if let Ending::Failed = self.ending {
            self.desk.close_for(Cause::FaultyPolicy(
                "it needs a tokio runtime with timers enabled".into(),
            ));
        }
        if !matches!(self.ending, Ending::Relieved) {
            let _waker = self.desk.with_alarm(|alarm| mem::take(&mut alarm.keeper));
        }
    }
}
