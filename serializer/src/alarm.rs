//! Brings a desk a tick at the time that it has asked for.
//!
//! A task, the *keeper*, sleeps for that, and exists only while an alarm is set. It keeps the
//! serializer alive, so messages that wait for their time are served even if their address is gone.
//!
//! A serializer may be used from several runtimes, and any of them may end or stop being driven. So
//! each that makes an input while the alarm is set gets a keeper. Where there is no runtime, or one
//! has ended, the keeper has a thread of its own.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Poll, Waker, ready};
use std::thread;

use frontdesk_runtime::{Cause, System};
use tokio::runtime::{self, Builder, Handle};
use tokio::time::{Instant, sleep_until};

thread_local! {
    /// The runtime here lasts only as long as its one keeper, so it is no place for another.
    static IS_KEEPERS_THREAD: Cell<bool> = const { Cell::new(false) };
}

/// It is kept under the desk's lock.
#[derive(Default)]
pub(crate) struct Alarm {
    pub(crate) due: Option<Instant>,
    keepers: Vec<Keeper>,
}

/// A keeper's runtime, or `None` for its own thread.
type Post = Option<runtime::Id>;

struct Keeper {
    post: Post,
    /// Until when. If it is awake, it will look at the alarm before it sleeps.
    asleep: Option<(Instant, Waker)>,
}

/// What has to be done about the keepers after unlocking.
#[must_use]
pub(crate) struct Summons {
    to_wake: Vec<Waker>,
    /// Where to start one, if anywhere.
    to_start: Option<Option<Handle>>,
}

/// A form of a desk, as a keeper sees it.
pub(crate) trait Timed: Send + Sync + 'static {
    fn with_alarm<R>(&self, work: impl FnOnce(&mut Alarm) -> R) -> Option<R>;

    /// Reads the clock, and ticks.
    fn ring(self: &Arc<Self>);

    fn close_for(self: &Arc<Self>, cause: Cause);
}

impl Alarm {
    /// A keeper that would wake too early is left asleep.
    pub(crate) fn summons(&mut self) -> Option<Summons> {
        let due = self.due;
        let is_late = |&mut (until, _): &mut _| due.is_none_or(|due| due < until);
        let late = self.keepers.iter_mut().filter_map(|keeper| keeper.asleep.take_if(is_late));
        let to_wake: Vec<_> = late.map(|(_, waker)| waker).collect();
        let here = due.map(|_| Handle::try_current().ok().filter(|_| !IS_KEEPERS_THREAD.get()));
        let to_start = here.filter(|runtime| self.appoint(runtime.as_ref().map(Handle::id)));
        (!to_wake.is_empty() || to_start.is_some()).then_some(Summons { to_wake, to_start })
    }

    /// Says whether a keeper has to be started at `post`, and if so counts on it.
    fn appoint(&mut self, post: Post) -> bool {
        let is_vacant = self.due.is_some() && self.keepers.iter().all(|keeper| keeper.post != post);
        self.keepers.extend(is_vacant.then_some(Keeper { post, asleep: None }));
        is_vacant
    }

    fn dismiss(&mut self, post: Post) {
        self.keepers.retain(|keeper| keeper.post != post);
    }

    /// Until when a keeper is to sleep. With `None` it has been dismissed.
    fn rest(&mut self, post: Post, waker: &Waker) -> Option<Instant> {
        match (self.due, self.keepers.iter_mut().find(|keeper| keeper.post == post)) {
            (Some(due), Some(keeper)) => keeper.asleep = Some((due, waker.clone())),
            _ => self.dismiss(post),
        }
        self.due
    }
}

impl Summons {
    pub(crate) fn serve<T: Timed>(self, desk: Arc<T>, system: Option<&System>) {
        self.to_wake.into_iter().for_each(Waker::wake);
        let Some(runtime) = self.to_start else { return };
        let post = runtime.as_ref().map(Handle::id);
        let duty = |if_dropped| Duty { desk, post, if_dropped };
        match (system.filter(|system| system.is_steered()), runtime) {
            (Some(system), _) => system.start(duty(Loss::Harmless).keep()),
            (None, Some(runtime)) => drop(runtime.spawn(duty(Loss::HandOver).keep())),
            (None, None) => duty(Loss::Fatal).keep_on_a_thread(),
        }
    }
}

/// A keeper's charge of an alarm.
struct Duty<T: Timed> {
    desk: Arc<T>,
    post: Post,
    if_dropped: Loss,
}

#[derive(Clone, Copy)]
enum Loss {
    /// It has been dismissed, or its simulation is over.
    Harmless,
    /// Its runtime has ended, and waiters may be on others.
    HandOver,
    /// There is no timer to be had, and waiters would wait for ever.
    Fatal,
}

impl<T: Timed> Duty<T> {
    async fn keep(mut self) {
        let (desk, post, usual) = (&self.desk, self.post, self.if_dropped);
        self.if_dropped = Loss::Fatal;
        let mut sleep = pin!(sleep_until(Instant::now()));
        self.if_dropped = usual;
        poll_fn(|cx| {
            while let Some(due) = desk.with_alarm(|alarm| alarm.rest(post, cx.waker())).flatten() {
                if sleep.deadline() != due {
                    sleep.as_mut().reset(due);
                }
                ready!(sleep.as_mut().poll(cx));
                desk.ring();
            }
            Poll::Ready(())
        })
        .await;
        self.if_dropped = Loss::Harmless;
    }

    fn keep_on_a_thread(self) {
        let _ = thread::Builder::new().name("frontdesk-alarm".into()).spawn(|| {
            IS_KEEPERS_THREAD.set(true);
            let runtime = Builder::new_current_thread().enable_time().build();
            runtime.map(|runtime| runtime.block_on(self.keep()))
        });
    }
}

impl<T: Timed> Drop for Duty<T> {
    fn drop(&mut self) {
        match self.if_dropped {
            Loss::Harmless => {}
            Loss::HandOver => {
                let hand_over = |alarm: &mut Alarm| {
                    alarm.dismiss(self.post);
                    alarm.appoint(None)
                };
                if self.desk.with_alarm(hand_over) == Some(true) {
                    Duty { desk: self.desk.clone(), post: None, if_dropped: Loss::Fatal }
                        .keep_on_a_thread();
                }
            }
            Loss::Fatal => {
                self.desk.close_for(Cause::FaultyPolicy(
                    "it needs a tokio runtime with timers enabled".into(),
                ));
            }
        }
    }
}
