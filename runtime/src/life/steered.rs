//! An actor that is replayed or simulated.
//!
//! In a replay it takes all the mail that it is offered, since senders are told what was refused. It is
//! told which message to receive next, and when one ends unhandled. Changes of its life are made in the
//! order of their `turn`.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};

use frontdesk_trace::{Event, Id};

use super::{ActorCell, Core, Life, Signal, wake};
use crate::System;
use crate::mailbox::Frees;
use crate::message::{Mail, Protocol};
use crate::steer::{Change, Expected, Held, Refusal, Script, SteeredActor, Step};

impl Core {
    /// Comes before the running activity makes a change. In a replay it waits for those that came first.
    pub(crate) fn await_change(&self, change: Change) -> impl Future<Output = ()> + Send {
        poll_fn(move |cx| match self.is_steered {
            true => self.site.system.poll_step(Step::Change(change, self.turns()), cx).map(drop),
            false => Poll::Ready(()),
        })
    }

    pub(super) fn turns(&self) -> u64 {
        self.state.lock().turns()
    }

    /// Leaves `signal` for its recorded turn, and gives that, or 0 if the log has no such signal.
    pub(super) fn deliver_in_turn(&self, script: &dyn Script, signal: Signal) -> u64 {
        match script.peek() {
            Some(Expected::Signal { to, turn }) if to == self.site.id => {
                hold(&self.site.system, script, to, signal);
                turn
            }
            _ => 0,
        }
    }

    /// For a family in a replay: signals whichever of its actors the log names, which may not be there yet.
    pub(crate) fn signal_as_recorded(&self, script: &dyn Script, signal: Signal) {
        if let Some(Expected::Signal { to, turn }) = script.peek() {
            let word = signal.word();
            hold(&self.site.system, script, to, signal);
            self.site.record(|| Event::Signal { to, signal: word, turn });
        }
    }
}

fn hold(system: &System, script: &dyn Script, to: Id, signal: Signal) {
    let system = system.clone();
    let actor = move || system.roster().past_actor(to);
    let watched = actor.clone();
    let turns = Arc::new(move || watched().map_or(0, |actor| actor.turns()));
    script.hold(Held::Signal(turns), Box::new(move || _ = actor().map(|it| it.deliver(signal))));
}

impl<P: Protocol> ActorCell<P> {
    /// [`poll_next`](Self::poll_next), as it is steered.
    #[cold]
    pub(crate) fn poll_steered(
        &self,
        slot: &mut Option<Mail<P>>,
        frees: Frees,
        seq: u64,
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        let take = &mut |msg| {
            let mut state = self.state.lock();
            *slot = state.mailbox.queue.take(msg);
            let Some(mail) = slot else { return false };
            self.receive(state, mail, frees);
            // The log says when the next comes, and no sender has to wake the task for that.
            self.idle.store(false, Ordering::Relaxed);
            true
        };
        let (at, turns, may_end) = (self.site.id, self.core().turns(), self.may_end());
        match ready!(
            self.site.system.poll_step(Step::Receipt { at, seq, turns, may_end, take }, cx)
        ) {
            Some(Expected::RunOut) => self.run_out(self.state.lock(), seq),
            Some(_) => return Poll::Ready(()),
            None if self.is_replayed() => {}
            None => return self.poll_next(slot, frees, seq),
        }
        // The signal that ends the run wakes the task.
        if self.core().exit().is_some() { Poll::Ready(()) } else { Poll::Pending }
    }

    fn remove(&self, msg: Id) -> Option<Mail<P>> {
        let mut state = self.state.lock();
        let Some(mail) = state.mailbox.queue.take(msg) else {
            return state.mailbox.queue.take_stashed(msg);
        };
        let sender = state.mailbox.bound.release();
        drop(state);
        wake(sender);
        Some(mail)
    }
}

impl<P: Protocol> SteeredActor for ActorCell<P> {
    fn revoke(&self, msg: Id) -> bool {
        self.remove(msg).map(|tick| ActorCell::revoke(self, [tick])).is_some()
    }

    fn bounce(&self, msg: Id, why: &Refusal, is_lost: bool) -> bool {
        let failed_start = self.state.lock().rare.as_ref().and_then(|it| it.failed_start.clone());
        let now = || failed_start.or_else(|| (!self.state().is_open()).then(|| self.refusal()));
        let complaint = self.site.refusal_for(why, now).or_else(|| is_lost.then(|| self.refusal()));
        complaint
            .and_then(|complaint| Some((self.remove(msg)?, complaint)))
            .map(|(mail, complaint)| self.site.bounce(mail, complaint))
            .is_some()
    }
}
