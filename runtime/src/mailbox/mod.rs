//! A queue of mail, and its bound. It has no lock, and knows nothing of an actor's life.
//!
//! `lanes` has the order of the mail, and `bound` the senders who wait for room.
//!
//! It may use the rooms up to `message`.

mod bound;
mod fifo;
mod lanes;
mod shrink;

use std::task::Waker;

use frontdesk_trace::Id;
use futures_util::future::AbortHandle;

pub use self::bound::{Abandoned, Bound, SendMode, Ticket};
use self::fifo::Fifo;
pub(crate) use self::lanes::{Lanes, Popped, Queue, Urgent};
pub(crate) use self::shrink::Usage;
use crate::complaint::Complaint;
use crate::message::{Mail, Protocol};

/// The answer to an inbox's `offer`.
#[derive(Debug)]
pub enum Offer {
    /// The mail was taken.
    Taken,
    /// There is no room yet.
    Full,
    /// There never will be.
    Closed(Complaint),
}

/// When a message stops counting against the bound.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Frees {
    OnReceipt,
    /// A concurrent actor takes mail as fast as it comes, so its running handlers count too.
    OnFinish,
}

/// All the mail in the queue has a place within the bound, but for what is stashed.
pub(crate) struct Mailbox<Q: ?Sized> {
    /// Handlers that count against the bound. See [`Frees::OnFinish`].
    pub(crate) running: usize,
    pub(crate) bound: Bound,
    pub(crate) queue: Q,
}

impl<Q: Queue + ?Sized> Mailbox<Q> {
    pub(crate) fn is_empty(&self) -> bool {
        self.queue.len() + self.queue.stashed() == 0
    }
}

impl<P: Protocol> Mailbox<Lanes<P>> {
    pub(crate) fn new(capacity: usize) -> Self {
        Mailbox { running: 0, bound: Bound::new(capacity), queue: Lanes::new() }
    }

    /// Adds a timer's message, ahead of other mail and past the bound.
    pub(crate) fn tick(&mut self, timer: AbortHandle, mail: Mail<P>) {
        self.bound.force(1);
        self.queue.push_tick(timer, mail);
    }

    /// Makes `mail` the next message, past the bound.
    pub(crate) fn put_back(&mut self, mail: Mail<P>) {
        self.bound.force(1);
        self.queue.plain.push_front(mail);
    }

    /// Whether the stash is as large as the mailbox. Stashed mail is outside the bound, or else it
    /// could keep out the very message that would release it.
    pub(crate) fn is_stash_full(&self) -> bool {
        self.queue.stashed() >= self.bound.capacity()
    }

    pub(crate) fn unstash(&mut self) {
        self.bound.force(self.queue.unstash());
    }

    /// Makes `msg` the next message, if it is in the stash.
    pub(crate) fn unstash_one(&mut self, msg: Id) {
        self.queue.take_stashed(msg).into_iter().for_each(|mail| self.put_back(mail));
    }

    /// The timers' messages, and the senders to wake for their places.
    pub(crate) fn take_ticks(&mut self) -> (Vec<Mail<P>>, Vec<Waker>) {
        let ticks = self.queue.take_ticks();
        let senders = ticks.iter().filter_map(|_| self.bound.release()).collect();
        (ticks, senders)
    }
}
