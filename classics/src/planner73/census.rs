//! Counts the activators that can go on, so that a program at a standstill ends.
//!
//! A count changes before what it counts does. Whoever lets another go on counts that one in while
//! it is itself still counted, so `running` is 0 only when nothing more can happen.

use std::sync::Arc;

use tokio::sync::watch;

/// How many activators there may be at once.
pub(super) const MAX_ACTIVATORS: usize = 100_000;

#[derive(Clone)]
pub(super) struct Census(watch::Sender<Counts>);

struct Counts {
    running: usize,
    at_monitors: usize,
    alive: usize,
}

/// An activator's being counted.
pub(super) struct Shift {
    census: Census,
    /// Shared by the children of one parent. The last to end hands its count back to that.
    siblings: Option<Arc<()>>,
}

impl Census {
    /// The first activator is counted from the start.
    pub(super) fn new() -> Census {
        Census(watch::Sender::new(Counts { running: 1, at_monitors: 0, alive: 1 }))
    }

    pub(super) fn first_shift(&self) -> Shift {
        Shift { census: self.clone(), siblings: None }
    }

    /// Counts `children`, of which there is at least one, in place of the running activator.
    pub(super) fn fork(&self, children: usize) -> Vec<Shift> {
        self.change(|counts| {
            counts.running += children - 1;
            counts.alive += children;
        });
        let siblings = Some(Arc::new(()));
        (0..children).map(|_| Shift { census: self.clone(), siblings: siblings.clone() }).collect()
    }

    pub(super) fn has_room(&self, children: usize) -> bool {
        self.0.borrow().alive + children <= MAX_ACTIVATORS
    }

    /// The running activator is about to wait at a monitor.
    pub(super) fn park(&self) {
        self.change(|counts| {
            // After a standstill, the shutdown wakes activators that nobody has counted in.
            counts.running = counts.running.saturating_sub(1);
            counts.at_monitors += 1;
        });
    }

    /// It is about to let one of those go on.
    pub(super) fn unpark(&self) {
        self.change(|counts| {
            counts.running += 1;
            counts.at_monitors -= 1;
        });
    }

    /// Waits until no activator can go on, and gives how many are left at monitors.
    pub(super) async fn standstill(&self) -> usize {
        let mut counts = self.0.subscribe();
        counts.wait_for(|counts| counts.running == 0).await.map_or(0, |counts| counts.at_monitors)
    }

    fn change(&self, change: impl FnOnce(&mut Counts)) {
        self.0.send_if_modified(|counts| {
            change(counts);
            counts.running == 0
        });
    }
}

impl Drop for Shift {
    fn drop(&mut self) {
        let siblings = self.siblings.take();
        self.census.change(|counts| {
            counts.alive -= 1;
            if siblings.and_then(Arc::into_inner).is_none() {
                counts.running = counts.running.saturating_sub(1);
            }
        });
    }
}
