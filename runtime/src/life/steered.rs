//! A mailbox in a replay.
//!
//! It takes all the mail that it is offered, since senders know from the log what was refused. The
//! log says which message is received next, and when one ends unhandled. Changes of the actor's
//! status are made in the order of their `turn`.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};

use frontdesk_trace::log::EventKind as Is;
use frontdesk_trace::{Event, Id};

use super::{ActorCell, Core, Life, Signal, wake};
use crate::address::Inbox;
use crate::mailbox::Frees;
use crate::message::{Mail, Protocol};
use crate::replay::{Cue, Next, Prompter};

impl Core {
    fn is_turn(&self, turn: Option<u64>) -> bool {
        turn.is_none_or(|turn| self.state.lock().turns() + 1 >= turn)
    }

    /// Comes before the running activity changes the status, and records that as an event of this
    /// `kind`. In a replay it waits for the changes that came first.
    pub(crate) fn turn(&self, kind: Is) -> impl Future<Output = ()> + Send {
        poll_fn(move |cx| match self.is_steered {
            true => self.poll_turn(kind, cx),
            false => Poll::Ready(()),
        })
    }

    fn poll_turn(&self, kind: Is, cx: &mut Context<'_>) -> Poll<()> {
        let Some(prompter) = self.site.system.prompter() else { return Poll::Ready(()) };
        match prompter.next() {
            Next::Cue(cue) if cue.kind() == kind => {
                prompter.poll_at(cue, cx, || self.is_turn(cue.number("turn")))
            }
            Next::End => Poll::Pending,
            // Going on shows what the program does instead.
            Next::Cue(_) | Next::Outside => Poll::Ready(()),
        }
    }

    pub(crate) fn signal_in_turn(&self, prompter: &Arc<Prompter>, signal: Signal) {
        let (to, cue) = (self.site.id, self.site.system.foresee());
        let turn =
            cue.filter(|cue| cue.is(Is::Signal, "to", to)).and_then(|cue| cue.number("turn"));
        self.site.record(|| Event::Signal { to, signal: signal.word(), turn: turn.unwrap_or(0) });
        if let (Some(_), Some(actor)) = (turn, prompter.actor(to)) {
            let watched = actor.clone();
            prompter.hold(cue, move |_| watched.is_turn(turn), move || _ = actor.deliver(signal));
        }
    }
}

impl<P: Protocol> ActorCell<P> {
    /// Arranges the end of each message that was never handled.
    pub(crate) fn follow(self: &Arc<Self>, prompter: &Arc<Prompter>) {
        prompter.enrol(self.clone());
        for cue in prompter.unprompted(self.site.id) {
            let (Some(msg), is_tick) = (cue.id("by"), cue.kind() != Is::DeadLetter) else {
                continue;
            };
            let (this, prompter, index) = (self.clone(), prompter.clone(), cue.index());
            prompter.clone().spawn(async move {
                let Some(cue) = prompter.cue(index) else { return };
                let (mut mail, refusal) =
                    (None, || this.site.refusal_at(cue, || Inbox::refusal(&*this)));
                let mut is_due = || {
                    let may_end = is_tick || refusal().is_some() || prompter.excuses();
                    let stashed = || this.state.lock().mailbox.queue.take_stashed(msg);
                    mail = may_end.then(|| this.remove(msg).or_else(stashed)).flatten();
                    mail.is_some()
                };
                poll_fn(|cx| prompter.poll_at(cue, cx, &mut is_due)).await;
                match mail {
                    Some(mail) if !is_tick => {
                        this.site.bounce(mail, refusal().unwrap_or_else(|| this.core().refusal()))
                    }
                    tick => this.revoke(tick),
                }
            });
        }
    }

    fn remove(&self, msg: Id) -> Option<Mail<P>> {
        let mut state = self.state.lock();
        let mail = state.mailbox.queue.take(msg)?;
        let sender = state.mailbox.bound.release();
        drop(state);
        wake(sender);
        Some(mail)
    }

    /// [`poll_next`](Self::poll_next), as recorded.
    pub(crate) fn poll_recorded(
        &self,
        prompter: &Prompter,
        slot: &mut Option<Mail<P>>,
        (frees, seq): (Frees, u64),
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        let (core, next) = (self.core(), prompter.at(self.site.id, seq + 1));
        if let Some(cue) = next.filter(|cue| cue.kind() == Is::Receive) {
            return prompter.poll_at(cue, cx, || self.receive_as_recorded(cue, slot, frees));
        }
        if let Some(cue) = prompter.run_out(self.site.id, seq) {
            let may_end = || self.refs.may_end() || prompter.excuses();
            ready!(prompter.poll_at(cue, cx, || core.is_turn(cue.number("turn")) && may_end()));
            self.run_out(self.state.lock(), seq);
        }
        // The signal that ends the run wakes the task.
        if core.exit().is_some() { Poll::Ready(()) } else { Poll::Pending }
    }

    fn receive_as_recorded(&self, cue: Cue<'_>, slot: &mut Option<Mail<P>>, frees: Frees) -> bool {
        let mut state = self.state.lock();
        *slot = cue.id("msg").and_then(|msg| state.mailbox.queue.take(msg));
        let Some(mail) = slot else { return false };
        self.receive(state, mail, frees);
        // The log says when the next comes, and no sender has to wake the task for that.
        self.idle.store(false, Ordering::Relaxed);
        true
    }
}
