//! An actor's queue of messages.
//!
//! One lock guards the queue, its bound and the wakers on both sides. Nothing is woken, dropped
//! or recorded while it is held.

use std::collections::VecDeque;
use std::mem;
use std::sync::Weak;
use std::sync::atomic::Ordering;
use std::task::{Poll, Waker};

use frontdesk_trace::Id;
use tokio::sync::SetOnce;

use crate::inbox::{Inbox, Mail, Offer, Site, Watcher};
use crate::room::{Knock, Room, Ticket};
use crate::sync::{AtomicUsize, Mutex};
use crate::{Cause, Complaint, Protocol};

pub(crate) struct Mailbox<P: Protocol> {
    pub(crate) site: Site,
    pub(crate) stop_on_panic: bool,
    addresses: AtomicUsize,
    state: Mutex<State<P>>,
    pub(crate) ended: SetOnce<Id>,
}

struct State<P: Protocol> {
    queue: VecDeque<Mail<P>>,
    room: Room,
    /// Set while the actor waits for mail.
    actor: Option<Waker>,
    closed: Option<Ending>,
    watchers: Vec<Weak<dyn Watcher>>,
}

/// Why a mailbox was closed.
#[derive(Clone, Copy)]
pub(crate) enum Ending {
    Stopped,
    Deserted,
    Panicked,
    Shutdown,
}

impl Ending {
    pub(crate) fn word(self) -> &'static str {
        match self {
            Ending::Stopped => "stopped",
            Ending::Deserted => "deserted",
            Ending::Panicked => "panicked",
            Ending::Shutdown => "shutdown",
        }
    }
}

/// When a message stops counting against the bound.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Frees {
    OnReceipt,
    /// A concurrent actor takes mail as fast as it comes, so its running handlers count too.
    /// Each calls [`Mailbox::free`] when it ends.
    OnFinish,
}

#[inline]
fn wake(waker: Option<Waker>) {
    if let Some(waker) = waker {
        waker.wake();
    }
}

impl<P: Protocol> Mailbox<P> {
    pub(crate) fn new(site: Site, capacity: usize, stop_on_panic: bool) -> Self {
        let room = Room::new(capacity);
        let state = Mutex::new(State {
            queue: VecDeque::new(),
            room,
            actor: None,
            closed: None,
            watchers: Vec::new(),
        });
        Mailbox {
            site,
            stop_on_panic,
            addresses: AtomicUsize::new(0),
            state,
            ended: SetOnce::new(),
        }
    }

    /// Puts the next message in the empty `slot`, or nothing when the actor is to stop. This is the
    /// one place that decides which message comes next.
    #[inline]
    pub(crate) fn poll_next(
        &self,
        slot: &mut Option<Mail<P>>,
        waker: &Waker,
        frees: Frees,
    ) -> Poll<()> {
        let mut state = self.state.lock();
        if state.closed.is_some() {
            return Poll::Ready(());
        }
        if !state.queue.is_empty() {
            // The slot is empty, and forgetting that spares a check.
            mem::forget(mem::replace(slot, state.queue.pop_front()));
            let sender = if frees == Frees::OnReceipt { state.room.release() } else { None };
            drop(state);
            wake(sender);
            return Poll::Ready(());
        }
        if self.is_deserted(&state) {
            state.closed = Some(Ending::Deserted);
            return Poll::Ready(());
        }
        let old = state.actor.replace(waker.clone());
        drop(state);
        drop(old);
        Poll::Pending
    }

    /// Whether no message can ever come: there is no address, and no handler to make one.
    fn is_deserted(&self, state: &State<P>) -> bool {
        state.room.is_empty() && self.addresses.load(Ordering::Acquire) == 0
    }

    /// Changes the room, and wakes whoever that concerns.
    fn update(&self, change: impl FnOnce(&mut Room) -> Option<Waker>) {
        let mut state = self.state.lock();
        let sender = change(&mut state.room);
        let actor = if self.is_deserted(&state) { state.actor.take() } else { None };
        drop(state);
        wake(sender);
        wake(actor);
    }

    pub(crate) fn free(&self) {
        self.update(Room::release);
    }

    /// Turns away all further mail, and returns the first reason given for that.
    pub(crate) fn close(&self, ending: Ending) -> Ending {
        let mut state = self.state.lock();
        let ending = *state.closed.get_or_insert(ending);
        let (senders, actor) = (state.room.dismiss(), state.actor.take());
        let watchers = mem::take(&mut state.watchers);
        drop(state);
        senders.chain(actor).for_each(Waker::wake);
        watchers.iter().filter_map(Weak::upgrade).for_each(Watcher::stopped);
        ending
    }

    pub(crate) fn stopped(&self) -> Complaint {
        Complaint::new(Cause::Stopped, Some(&self.site.name))
    }

    pub(crate) fn has_panicked(&self) -> bool {
        self.stop_on_panic && matches!(self.state.lock().closed, Some(Ending::Panicked))
    }

    /// Ends the mail that is left in a closed mailbox.
    pub(crate) fn bounce_all(&self) {
        let left = mem::take(&mut self.state.lock().queue);
        left.into_iter().for_each(|mail| self.site.bounce(mail, self.stopped()));
    }
}

impl<P: Protocol> Inbox<P> for Mailbox<P> {
    fn site(&self) -> &Site {
        &self.site
    }

    fn offer(&self, mail: &mut Option<Mail<P>>, knock: Knock<'_>) -> Offer {
        let mut state = self.state.lock();
        if state.closed.is_some() {
            drop(state);
            return Offer::Closed(self.stopped());
        }
        if !state.room.admit(knock) {
            return Offer::Full;
        }
        state.queue.push_back(mail.take().expect("an offer has mail"));
        let actor = state.actor.take();
        drop(state);
        wake(actor);
        Offer::Taken
    }

    fn abandon(&self, ticket: Ticket) {
        self.update(|room| room.abandon(ticket));
    }

    fn stop(&self) {
        self.close(Ending::Stopped);
    }

    fn ended(&self) -> &SetOnce<Id> {
        &self.ended
    }

    fn watch(&self, watcher: Weak<dyn Watcher>) {
        let mut state = self.state.lock();
        if state.watchers.len() == state.watchers.capacity() {
            state.watchers.retain(|watcher| watcher.strong_count() > 0);
        }
        state.watchers.push(watcher);
        if let Some(ending) = state.closed {
            drop(state);
            self.close(ending);
        }
    }

    fn retain(&self) {
        self.addresses.fetch_add(1, Ordering::Relaxed);
    }

    fn release(&self) {
        if self.addresses.fetch_sub(1, Ordering::AcqRel) == 1 {
            self.update(|_| None);
        }
    }
}
