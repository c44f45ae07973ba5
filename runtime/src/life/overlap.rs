//! What an actor's cell knows of its shared handlers: how many there are, and how to wake them.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::task::{Poll, Waker};

use frontdesk_trace::Id;

use super::{ActorCell, Core, wake};
use crate::complaint::containment;
use crate::message::Protocol;
use crate::util::Trim;

/// A message that a concurrent actor has in hand.
#[derive(Clone, Copy)]
pub(crate) struct Receipt {
    msg: Id,
    #[cfg(feature = "console")]
    listing: super::pulse::Listing,
}

impl<Q: ?Sized> Core<Q> {
    pub(crate) fn is_overlapping(&self) -> bool {
        self.overlapping.load(Relaxed)
    }

    pub(crate) fn set_overlapping(&self, overlapping: bool) {
        self.overlapping.store(overlapping, Relaxed);
    }
}

impl Core {
    /// Ready once nothing runs but the `in_hand` messages of the actor's own task, which is woken for
    /// that. It says whether the run is to end.
    pub(crate) fn poll_alone(&self, in_hand: usize) -> Poll<bool> {
        let state = self.state.lock();
        let has_to_wait = state.mailbox.running > in_hand;
        self.awaits_handlers.store(has_to_wait, Relaxed);
        if has_to_wait { Poll::Pending } else { Poll::Ready(state.life.exit().is_some()) }
    }

    /// Has all the actor's code that is waiting polled again, for an interruption or a survey.
    pub(super) fn stir(&self) {
        let state = self.state.lock();
        let listed = state.rare.iter().flat_map(|rare| rare.handlers.values());
        let handlers: Vec<_> = listed.cloned().collect();
        drop(state);
        self.stirred.store(true, Release);
        self.wake_task();
        handlers.into_iter().for_each(containment::wake);
    }

    /// Whether it has been stirred since this was last true.
    #[inline]
    pub(crate) fn take_stirred(&self) -> bool {
        self.stirred.load(Relaxed) && self.stirred.swap(false, Acquire)
    }

    /// The handler of receipt `seq` has a task of its own, and has had to wait.
    pub(crate) fn list_handler(&self, seq: u64, task: &Waker) {
        let (mut state, listed) = (self.state.lock(), task.clone());
        state.rare().handlers.insert(seq, listed);
        drop(state);
        if self.is_interrupted() {
            task.wake_by_ref();
        }
    }
}

impl<P: Protocol> ActorCell<P> {
    /// For the message that a concurrent actor has just received.
    #[inline(always)]
    pub(crate) fn receipt(&self, msg: Id) -> Receipt {
        Receipt {
            msg,
            #[cfg(feature = "console")]
            listing: self.listing(),
        }
    }

    /// A concurrent actor's handler has ended. The receipt was its event `seq`.
    pub(crate) fn free(&self, receipt: Receipt, seq: u64) {
        let (msg, mut state) = (receipt.msg, self.state.lock());
        #[cfg(feature = "console")]
        self.note_end(&mut state, receipt.listing);
        let listed = state.rare.as_mut().map(|rare| &mut rare.handlers);
        let _task = listed.filter(|listed| !listed.is_empty()).and_then(|listed| {
            let task = listed.remove(&seq);
            listed.trim();
            task
        });
        state.mailbox.running -= 1;
        let (sender, has_ticks) = (state.mailbox.bound.release(), state.mailbox.queue.finish(msg));
        let has_news = has_ticks || state.mailbox.running == 0 && self.refs.may_end();
        let may_be_alone = state.mailbox.running <= 1 && self.awaits_handlers.load(Relaxed);
        let wakes_task = has_news && self.take_idle() || may_be_alone;
        drop(state);
        wake(sender);
        if wakes_task {
            self.wake_task();
        }
    }
}
