//! When an empty mailbox gives back the buffer that a burst has grown.
//!
//! A deep, steady load also empties the queue, and should not allocate each time. There may be no
//! timer to tell the two apart. So a buffer that has been well used since it was last empty is kept
//! until the senders have had a turn. If it is freed and soon grows again, the load is taken to be
//! steady, and it is kept until the first time that it is little used.

use std::mem;
use std::pin::pin;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::task::yield_now;
use tokio::time::Instant;

use crate::life::{ActorCell, Locked};
use crate::message::{Mail, Protocol};

/// A buffer for more messages than this is freed as the last is received.
const HUGE: usize = 4096;
/// The longest pause in a steady load, and the most bytes that are kept for one.
const STEADY: (Duration, usize) = (Duration::from_secs(1), 512 << 10);

/// How an oversized buffer has been used.
#[derive(Default)]
pub(crate) struct Usage {
    /// How many events the actor had had when it was last found empty.
    emptied_at: u64,
    /// When it was last freed, or kept for a steady load.
    settled: Option<Instant>,
}

#[cold]
pub(crate) fn free_if_huge<P: Protocol>(state: &mut Locked<'_, P>) -> bool {
    let is_huge = state.queue.excess() > Some(HUGE);
    if is_huge {
        state.queue.shrink();
    }
    is_huge
}

impl<P: Protocol> ActorCell<P> {
    /// Waits for mail. The actor has had `seq` events.
    pub(crate) fn rest(&self, mut state: Locked<'_, P>, seq: u64) -> Poll<()> {
        if let Some(capacity) = state.queue.excess() {
            let (usage, now) = (&mut state.rare.get_or_insert_default().usage, Instant::now());
            let is_well_used = seq - mem::replace(&mut usage.emptied_at, seq) > capacity as u64 / 4;
            let is_steady = is_well_used
                && usage.settled.is_some_and(|settled| now - settled < STEADY.0)
                && capacity * size_of::<Mail<P>>() <= STEADY.1;
            // A simulation has to choose the order of tasks itself.
            let waits_a_turn = is_well_used && !is_steady && !self.is_steered;
            if let Some(task) = self.task.get().filter(|_| waits_a_turn) {
                drop(state);
                let _ = pin!(yield_now()).poll(&mut Context::from_waker(task));
                return self.wait();
            }
            usage.settled = Some(now);
            if !is_steady {
                state.queue.shrink();
            }
        }
        self.idle.store(true, Ordering::Relaxed);
        self.wait()
    }
}
