//! The task that sleeps until an alarm is due, on a runtime that uses the serializer.

use std::future::poll_fn;
use std::marker::PhantomData;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Poll, ready};

use tokio::time::{Instant, Sleep, sleep_until};

use super::{RuntimeId, Timed, watch_again};

/// The task that rings an alarm from one runtime.
pub(super) struct AlarmTask<T: Timed<For>, For: 'static> {
    desk: Arc<T>,
    runtime_id: RuntimeId,
    /// If it is dropped meanwhile, its runtime has ended or has no timers.
    is_needed: bool,
    purpose: PhantomData<fn() -> For>,
}

impl<T: Timed<For>, For> AlarmTask<T, For> {
    /// Nobody takes over from one that `is_steered`, since its end is that of the whole system.
    pub(super) fn new(desk: Arc<T>, runtime_id: RuntimeId, is_steered: bool) -> Self {
        AlarmTask { desk, runtime_id, is_needed: !is_steered, purpose: PhantomData }
    }

    pub(super) async fn run(mut self) {
        let (desk, runtime_id) = (&self.desk, self.runtime_id);
        let mut sleep = pin!(None::<Sleep>);
        poll_fn(|cx| {
            let Some(due) = desk.with_alarm(|alarm| alarm.rest(runtime_id, cx.waker())).flatten()
            else {
                return Poll::Ready(());
            };
            if due > Instant::now() {
                if sleep.as_ref().as_pin_ref().is_none_or(|sleep| sleep.deadline() != due) {
                    // Only this panic tells that a runtime has no timers. It ends the task.
                    sleep.set(Some(sleep_until(due)));
                }
                ready!(sleep.as_mut().as_pin_mut().expect("it has been set").poll(cx));
            }
            desk.ring();
            // The alarm may be due again at once, and other tasks go first.
            cx.waker().wake_by_ref();
            Poll::Pending
        })
        .await;
        self.is_needed = false;
    }
}

impl<T: Timed<For>, For> Drop for AlarmTask<T, For> {
    fn drop(&mut self) {
        if self.is_needed {
            watch_again(&self.desk, |alarm| {
                alarm.dismiss(self.runtime_id);
                alarm.unfit = self.runtime_id;
            });
        }
    }
}
