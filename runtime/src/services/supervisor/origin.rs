//! Tells whether the code that spawned a supervisor has awaited since.
//!
//! Tokio does not number a task's polls, but it gives each a new cooperative budget. So spawning a
//! supervisor uses up a little of that. While just as much is left, on the same thread, the same poll
//! is taken to go on. Code that has no budget is judged by the clock.

use std::cell::Cell;
use std::sync::OnceLock;
use std::thread::{self, ThreadId};
use std::time::Duration;

use tokio::time::Instant;

use crate::activity::budget;

/// More of the budget than a poll usually spends before it adds a child.
const MARK: u8 = 23;
/// Code that has no budget is taken to have awaited after this long.
const MAX_POLL_TIME: Duration = Duration::from_secs(1);

/// A poll in which a supervisor was spawned.
#[derive(Clone, Copy, PartialEq)]
struct Marked {
    number: u64,
    left: Option<u8>,
}

thread_local!(static LAST: Cell<Marked> = const { Cell::new(Marked { number: 0, left: None }) });

/// Where and when a supervisor was spawned.
pub(super) struct Origin {
    thread: ThreadId,
    poll: Marked,
    time: Instant,
    first_polled_on: OnceLock<ThreadId>,
}

impl Origin {
    pub(super) fn here() -> Origin {
        let (last, left) = (LAST.get(), budget::left());
        if left != last.left {
            if left.is_some_and(|left| left > MARK) {
                budget::spend_turns(MARK);
            }
            LAST.set(Marked { number: last.number + 1, left: budget::left() });
        }
        let (thread, time) = (thread::current().id(), Instant::now());
        Origin { thread, poll: LAST.get(), time, first_polled_on: OnceLock::new() }
    }

    /// The supervisor's task calls this as it begins.
    pub(super) fn note_first_poll(&self) {
        self.first_polled_on.get_or_init(|| thread::current().id());
    }

    pub(super) fn has_awaited(&self) -> bool {
        let (here, left) = (thread::current().id(), budget::left());
        here != self.thread
            || self.first_polled_on.get() == Some(&here)
            || self.poll != Marked { left, ..LAST.get() }
            || left.is_none() && self.time.elapsed() >= MAX_POLL_TIME
    }
}
