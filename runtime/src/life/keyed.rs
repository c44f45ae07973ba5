//! What a family needs of its actors' cells and of its own, and what others know of a family.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use frontdesk_trace::Event;

use super::{ActorCell, Core, Exit, Life, Lifecycle, Phase, Signal, State, wake};
use crate::complaint::Cause;
use crate::mailbox::{Mailbox, Queue};
use crate::message::Protocol;
use crate::steer::Choice;

/// The actors of a family.
pub(crate) trait Members: Send + Sync {
    /// In the order of their ids.
    fn actors(&self) -> Vec<Arc<Core>>;

    /// In any order, with no lock held.
    fn visit(&self, each: &mut dyn FnMut(&Core));

    fn census(&self) -> Census;
}

/// What a family counts besides its actors.
pub(crate) struct Census {
    pub(crate) activations: u64,
    pub(crate) crashes: u64,
    /// Those whose keys have no mailbox yet.
    pub(crate) senders_waiting: usize,
}

/// For the actor that stands for a family.
impl Core {
    /// There are none unless it is such an actor.
    pub(crate) fn members(&self) -> Vec<Arc<Core>> {
        self.site.system.roster().family(self.site.id).map(|it| it.actors()).unwrap_or_default()
    }

    /// Has its task woken by the next [`nudge`](Self::nudge), and says how far it is and whether it is to drain.
    pub(crate) fn listen(&self) -> (Lifecycle, bool) {
        let state = self.state.lock();
        self.idle.store(true, Relaxed);
        self.waiting.store(true, Relaxed);
        (state.life.clone(), self.refs.may_end())
    }

    pub(crate) fn nudge(&self) {
        self.update(|_| ());
    }
}

/// For one of its actors.
impl Core {
    fn has_no_mail(&self, State { mailbox, .. }: &State<dyn Queue>) -> bool {
        mailbox.bound.is_unused() && mailbox.is_empty() && !self.refs.is_owed_mail()
    }

    fn is_unoccupied_in(&self, state: &State<dyn Queue>) -> bool {
        let is_up = state.life.phase() == Phase::Running && state.life.exit().is_none();
        is_up && self.is_waiting() && self.has_no_mail(state)
    }

    /// Whether it runs, and has no mail that is in hand, waiting, stashed or owed.
    pub(crate) fn is_unoccupied(&self) -> bool {
        self.is_unoccupied_in(&self.state.lock())
    }

    /// Much the same for its own task, which needs no lock for that unless it has shared handlers.
    #[inline]
    pub(crate) fn has_caught_up(&self) -> bool {
        match self.is_overlapping() {
            true => self.is_unoccupied(),
            false => self.is_waiting() && self.is_idle() && !self.refs.is_owed_mail(),
        }
    }

    /// Asks it to be passivated, if it is [unoccupied](Self::is_unoccupied) and `is_free`.
    pub(crate) fn passivate_if(
        &self,
        is_free: impl FnOnce() -> bool,
        first: impl FnOnce(),
    ) -> bool {
        let holds = |state: &State<_>| self.is_unoccupied_in(state) && is_free();
        self.signal_if(Signal::Halt(Exit::Passivated), holds, first)
    }

    /// If it is, this records which changes it has seen, so that a log that lacks one of them shows that.
    pub(crate) fn is_asked_to_passivate(&self) -> bool {
        let (system, id, state) = (&self.site.system, Some(self.site.id), self.state.lock());
        let seen = state.life.is_passivating().then(|| state.turns());
        drop(state);
        let turns = system.peek().map_or(seen, |next| next.value_of(Choice::Passivate, id));
        turns.inspect(|&turns| system.choose(Choice::Passivate, id, Some(turns))).is_some()
    }

    /// Halts it if there is nothing to interrupt: it waits for mail, or is in a hook of its passivation. In a replay
    /// the verdict has said which.
    pub(crate) fn spare(&self, first: impl FnOnce()) -> bool {
        let holds = |state: &State<dyn Queue>| match state.life.phase() {
            Phase::Running => self.is_waiting() && state.mailbox.running == 0,
            phase => {
                phase == Phase::Stopping && matches!(state.life.exit(), Some(Exit::Passivated))
            }
        };
        !self.is_replayed() && self.signal_if(Signal::Halt(Exit::Shutdown), holds, first)
    }

    /// Its own code ends its run. In the start hook, that counts as a failure to start.
    pub(crate) fn halt_itself(&self, exit: Exit) {
        if self.is_keyed && self.phase() == Phase::Starting {
            let why = match &exit {
                Exit::Failed(why) => why.clone(),
                _ => self.site.complaint(Cause::Stopped),
            };
            let _earlier = self.state.lock().rare().failed_start.replace(why);
        }
        self.signal(Signal::Halt(exit));
    }

    /// Ends it between runs, unless it has mail.
    pub(crate) fn retire(&self, first: impl FnOnce()) -> bool {
        self.signal_if(Signal::Close(Exit::Passivated), |state| self.has_no_mail(state), first)
    }

    /// If `holds`, sends `signal` in the same step, and calls `first` before that is recorded. In a replay it does.
    fn signal_if(
        &self,
        signal: Signal,
        holds: impl FnOnce(&State<dyn Queue>) -> bool,
        first: impl FnOnce(),
    ) -> bool {
        if self.is_replayed() {
            first();
            self.signal(signal);
            return true;
        }
        let word = signal.word();
        let Some(turn) = self.deliver_if(signal, holds) else { return false };
        first();
        self.site.record(|| Event::Signal { to: self.site.id, signal: word, turn });
        true
    }
}

impl<P: Protocol> ActorCell<P> {
    /// If its last run's start has failed, ends the waiting mail with the cause.
    pub(crate) fn bounce_if_unstarted(&self) {
        let life = self.state();
        if let (Some(Exit::Failed(why) | Exit::Panicked(why)), false) =
            (life.exit(), life.has_started() && !life.is_restarting())
        {
            let _earlier = self.state.lock().rare().failed_start.replace(why.clone());
        }
        if self.is_replayed() {
            return;
        }
        let why = self.state.lock().rare.as_mut().and_then(|rare| rare.failed_start.take());
        let Some(why) = why else { return };
        let (mail, senders): (_, Vec<_>) = self.with_mailbox(|Mailbox { queue, bound, .. }| {
            let senders = (0..queue.len()).map(|_| bound.release()).collect();
            (queue.take_all(), senders)
        });
        mail.for_each(|mail| self.site.bounce(mail, why.clone()));
        senders.into_iter().for_each(wake);
    }
}
