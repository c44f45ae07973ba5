//! Runs an actor's shared handlers within its own task, where the runtime has only one thread.
//!
//! Tasks of their own would gain them nothing there. Each has a slot with a waker of its own, and slots
//! are used again, so a handler allocates nothing. `FuturesUnordered` would allocate for each.
//!
//! They are polled in *rounds*, of those that were due when it began. Each poll takes a turn of the
//! task's budget, and a round that runs out goes on in the task's next poll. Between two rounds, the
//! actor's own work gets a whole budget. So neither a busy handler nor a flood of mail starves the rest.

use std::collections::VecDeque;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Wake, Waker};

use crate::activity::{Activity, poll_turn, spend_turn};
use crate::complaint::{Cause, discard};
use crate::life::Core;
use crate::util::Trim;
use crate::util::sync::{AtomicBool, AtomicUsize, Mutex};

/// The index of a slot that is no more.
const GONE: usize = usize::MAX;

pub(crate) struct Handlers<F> {
    core: Arc<Core>,
    slots: Vec<Slot<F>>,
    vacant: Vec<usize>,
    due: VecDeque<usize>,
    /// A round has run out of budget.
    is_in_round: bool,
    woken: Arc<Woken>,
}

struct Slot<F> {
    handler: Pin<Box<Option<F>>>,
    activity: Activity,
    is_due: bool,
    signal: Arc<Signal>,
    /// Made of `signal`. An earlier handler may have left a copy somewhere, which costs a poll.
    waker: Waker,
}

/// The slots that have been woken since the last round began.
struct Woken {
    slots: Mutex<Vec<usize>>,
    task: Waker,
}

/// Its fields change only under the lock of `woken`.
struct Signal {
    slot: AtomicUsize,
    is_listed: AtomicBool,
    woken: Arc<Woken>,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let mut slots = self.woken.slots.lock();
        let slot = self.slot.load(Relaxed);
        if slot == GONE || self.is_listed.load(Relaxed) {
            return;
        }
        self.is_listed.store(true, Relaxed);
        slots.push(slot);
        if slots.len() == 1 {
            drop(slots);
            self.woken.task.wake_by_ref();
        }
    }
}

impl<F: Future<Output = ()>> Handlers<F> {
    /// How many vacant slots may always be kept: 256, or as many as fit in 40 KiB.
    const KEPT: usize = match (40 << 10) / (size_of::<F>() + size_of::<Slot<F>>()) {
        // Loom could not explore as many.
        _ if cfg!(test) => 2,
        fit @ ..256 => fit,
        _ => 256,
    };

    /// For the actor whose `task` this wakes.
    pub(crate) fn new(core: Arc<Core>, task: Waker) -> Self {
        let (slots, vacant, due) = Default::default();
        let woken = Arc::new(Woken { slots: Mutex::new(Vec::new()), task });
        Handlers { core, slots, vacant, due, is_in_round: false, woken }
    }

    /// Adds a handler, for the next round.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn start(&mut self, activity: Activity, handler: impl FnOnce() -> F) {
        let index = self.vacant.pop().unwrap_or_else(|| self.grow());
        let slot = &mut self.slots[index];
        slot.activity = activity;
        slot.handler.set(Some(handler()));
        make_due(slot, index, &mut self.due);
    }

    #[cold]
    fn grow(&mut self) -> usize {
        let index = self.slots.len();
        let (slot, is_listed) = (AtomicUsize::new(index), AtomicBool::new(false));
        let signal = Arc::new(Signal { slot, is_listed, woken: self.woken.clone() });
        let (handler, activity) = (Box::pin(None), Activity::outside());
        let waker = signal.clone().into();
        self.slots.push(Slot { handler, activity, is_due: false, signal, waker });
        index
    }

    /// Polls the actor's `own` work, and if that has to wait, a round of the handlers.
    #[inline(always)]
    pub(crate) fn poll_beside<T>(
        &mut self,
        cx: &mut Context<'_>,
        own: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        if !self.is_in_round
            && let ready @ Poll::Ready(_) = own(cx)
        {
            return ready;
        }
        self.run(cx);
        Poll::Pending
    }

    #[inline(never)]
    fn run(&mut self, cx: &mut Context<'_>) {
        if !self.is_in_round {
            self.begin_round();
        }
        while let Some(&index) = self.due.front() {
            if poll_turn(cx).is_pending() {
                self.is_in_round = true;
                return;
            }
            self.due.pop_front();
            self.poll(index);
            spend_turn(cx);
        }
        if mem::take(&mut self.is_in_round) {
            // The actor's own work has been passed over.
            cx.waker().wake_by_ref();
        }
        if self.vacant.len() > Self::KEPT && self.vacant.len() > self.slots.len() / 4 * 3 {
            self.shrink();
        }
    }

    fn begin_round(&mut self) {
        for index in self.woken.slots.lock().drain(..) {
            let slot = &mut self.slots[index];
            slot.signal.is_listed.store(false, Relaxed);
            make_due(slot, index, &mut self.due);
        }
        if self.core.take_stirred() {
            for (index, slot) in self.slots.iter_mut().enumerate() {
                make_due(slot, index, &mut self.due);
            }
        }
    }

    fn poll(&mut self, index: usize) {
        let Slot { handler, activity, is_due, waker, .. } = &mut self.slots[index];
        *is_due = false;
        if handler.is_none() {
            return;
        }
        let has_ended = activity.enter(|| {
            // A handler contains the panics of its user's code. Any other ends it, as it would a task.
            let poll = catch_unwind(AssertUnwindSafe(|| {
                handler.as_mut().as_pin_mut().map(|it| it.poll(&mut Context::from_waker(waker)))
            }));
            let has_ended = !matches!(poll, Ok(Some(Poll::Pending)));
            if has_ended {
                handler.set(None);
            }
            has_ended
        });
        if has_ended {
            self.vacant.push(index);
        }
    }

    /// Between two rounds: frees the vacant slots, and numbers the others anew.
    #[cold]
    fn shrink(&mut self) {
        let mut woken = self.woken.slots.lock();
        let mut kept = 0;
        for Slot { handler, signal, .. } in &self.slots {
            signal.slot.store(if handler.is_some() { kept } else { GONE }, Relaxed);
            kept += usize::from(handler.is_some());
        }
        woken.retain_mut(|index| {
            *index = self.slots[*index].signal.slot.load(Relaxed);
            *index != GONE
        });
        woken.trim();
        drop(woken);
        self.slots.retain(|slot| slot.handler.is_some());
        self.slots.shrink_to_fit();
        (self.vacant, self.due) = Default::default();
    }
}

fn make_due<F>(slot: &mut Slot<F>, index: usize, due: &mut VecDeque<usize>) {
    if !mem::replace(&mut slot.is_due, true) {
        due.push_back(index);
    }
}

/// When the runtime drops a handler halfway, its caller is told that the actor has stopped.
impl<F> Drop for Handlers<F> {
    fn drop(&mut self) {
        for Slot { handler, activity, .. } in &mut self.slots {
            let stopped = || self.core.site.complaint(Cause::Stopped);
            activity.enter(|| drop(discard(stopped, || handler.set(None))));
        }
    }
}
