//! The line of an actor's timers, of which only the first may fire.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Poll, Waker};

use parking_lot::Mutex;
use tokio::time::Instant;

#[derive(Default)]
pub(crate) struct Timers {
    /// By deadline and number, with the waker of each that is due and not the first.
    line: Mutex<BTreeMap<(Instant, u64), Option<Waker>>>,
    set: AtomicU64,
}

impl Timers {
    /// The number of a new timer, which settles ties.
    pub(crate) fn number(&self) -> u64 {
        self.set.fetch_add(1, Ordering::Relaxed)
    }

    pub(crate) fn join(self: &Arc<Self>, deadline: Instant, number: u64) -> InLine {
        self.line.lock().insert((deadline, number), None);
        InLine { timers: self.clone(), key: (deadline, number) }
    }
}

/// A timer's place in the line, until this is dropped.
pub(crate) struct InLine {
    timers: Arc<Timers>,
    key: (Instant, u64),
}

impl InLine {
    /// Ends once this place is the first. The place has to outlast it.
    pub(crate) fn first(&self) -> impl Future<Output = ()> + use<> {
        let (timers, key) = (self.timers.clone(), self.key);
        poll_fn(move |cx| {
            let mut line = timers.line.lock();
            if line.first_key_value().is_some_and(|(first, _)| *first == key) {
                return Poll::Ready(());
            }
            line.insert(key, Some(cx.waker().clone()));
            Poll::Pending
        })
    }
}

impl Drop for InLine {
    fn drop(&mut self) {
        let mut line = self.timers.line.lock();
        line.remove(&self.key);
        let next = line.first_entry().and_then(|mut first| first.get_mut().take());
        drop(line);
        next.into_iter().for_each(Waker::wake);
    }
}
