//! Channels in a replay.
//!
//! The log says who met whom, so nobody searches a line. A sender that is to meet a receiver leaves
//! its value with the channel as it makes its offer, and the receiver takes that when its own end is
//! due. So it does not matter when a transaction is dropped, which cannot wait for its turn, and
//! `try_send` needs no partner to be there yet.
//!
//! A task for each channel has its numbered events, each once the offers that it names were made.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use frontdesk_runtime::System;
use frontdesk_runtime::plumbing::{Cue, Prompter};
use frontdesk_trace::log::EventKind as Is;
use frontdesk_trace::{Event, Id};

use crate::channel::Channel;
use crate::guard::{Kind, Local};
use crate::port::Port;
use crate::site::Role;
use crate::transaction::{Stage, Transaction, on_channels};

/// Starts the task of a channel that is being replayed.
pub(crate) fn start_task<T: Send + 'static>(channel: &Arc<Channel<T>>) {
    let Some(prompter) = channel.site.system.as_ref().and_then(System::prompter) else { return };
    let (channel, prompter) = (channel.clone(), prompter.clone());
    prompter.clone().spawn(async move {
        for seq in 1.. {
            let turn = |cx: &mut Context<'_>| {
                let Some(cue) = prompter.at(channel.site.id, seq) else { return Poll::Ready(None) };
                ready!(prompter.poll_at(cue, cx, || prompter.has_causes(cue)));
                Poll::Ready(repeat(&channel, cue, seq))
            };
            if poll_fn(turn).await.is_none() {
                break;
            }
        }
    });
}

/// Gives `None` if `cue` is no event of a channel.
fn repeat<T>(channel: &Channel<T>, cue: Cue<'_>, seq: u64) -> Option<()> {
    let (at, sender) = (channel.site.id, cue.id("sender")?);
    if cue.kind() == Is::Discard {
        let value = channel.in_transit.lock().remove(&sender);
        channel.discard(seq, sender, cue.id("from")?, value);
        return Some(());
    }
    let (receiver, receiver_guard) = (cue.id("receiver")?, cue.number("receiver_guard")?);
    channel.site.emit(&match cue.kind() {
        Is::PassOn => {
            Event::PassOn { at, seq, sender, from: cue.id("from")?, receiver, receiver_guard }
        }
        _ => {
            let sender_guard = cue.number("sender_guard")?;
            Event::Rendezvous { at, seq, sender, sender_guard, receiver, receiver_guard }
        }
    });
    Some(())
}

/// How a transaction ended when it was recorded.
pub(crate) struct Ending {
    /// With none, its channels had closed.
    pub(crate) winner: Option<usize>,
    /// Whose value the winner is to take, if it is an input.
    pub(crate) sender: Option<Id>,
}

/// A transaction's part in a recorded meeting.
struct Part {
    guard: usize,
    role: Role,
    sender: Id,
}

impl Transaction {
    /// Its recorded meeting, if it has the guard for that.
    fn part(&self, prompter: &Prompter, guards: &[Kind<'_>]) -> Option<Part> {
        let meeting = prompter.meeting(self.id())?;
        let sender = meeting.id("sender")?;
        let (role, field) = match sender == self.id() {
            true => (Role::Output, "sender_guard"),
            false => (Role::Input, "receiver_guard"),
        };
        let guard = usize::try_from(meeting.number(field)?).ok()?;
        let Kind::Io(site, own_role) = *guards.get(guard)? else { return None };
        (own_role == role && meeting.id("at") == Some(site.id)).then_some(Part {
            guard,
            role,
            sender,
        })
    }

    /// Follows its offers, in place of a scan. It gives the output guard that is to win, if one is.
    pub(crate) fn follow(&mut self, prompter: &Prompter, guards: &[Kind<'_>]) -> Option<usize> {
        self.stage = Stage::Replayed;
        self.part(prompter, guards).filter(|part| part.role == Role::Output).map(|part| part.guard)
    }

    /// The guard by which it met another, in a replay. It may be dropped where no system is running.
    pub(crate) fn recorded_winner(&self, guards: &[Kind<'_>]) -> Option<usize> {
        let (_, site, _) = on_channels(guards).next()?;
        Some(self.part(site.system.as_ref()?.prompter()?, guards)?.guard)
    }

    /// Waits for its recorded end. If that is that no partner is left, it must find so too.
    #[cold]
    pub(crate) fn poll_recorded(
        &self,
        guards: &[Kind<'_>],
        is_closed: &dyn Fn() -> bool,
        cx: &mut Context<'_>,
    ) -> Poll<Ending> {
        let system = System::current();
        let Some(prompter) = system.as_ref().and_then(System::prompter) else {
            return Poll::Pending;
        };
        // An offer here is one that the program has not made.
        let is_it = |cue: Cue<'_>| cue.id("txn") == Some(self.id()) && !cue.flag("dropped");
        let Some(cue) = ready!(prompter.poll_cue(cx, "waits at a channel", is_it)) else {
            return Poll::Pending;
        };

        let has_partners = || cue.text("outcome") == Some("closed") && !is_closed();
        let is_ready = || prompter.has_causes(cue) && (!has_partners() || prompter.excuses());
        ready!(prompter.poll_at(cue, cx, is_ready));
        self.ending(prompter, cue, guards).map_or(Poll::Pending, Poll::Ready)
    }

    /// The same for one that cannot wait, and has a default after its one guard. It gives the winner.
    #[cold]
    pub(crate) fn recorded_now(
        &self,
        guards: &[Kind<'_>; 2],
        port: &mut dyn Port,
    ) -> Option<usize> {
        let (system, default) = (System::current(), Some(1));
        let Some(prompter) = system.as_ref().and_then(System::prompter) else { return default };
        let cue = system.as_ref().and_then(System::foresee);
        match cue.and_then(|cue| self.ending(prompter, cue, guards)) {
            Some(Ending { sender: Some(sender), .. }) if !port.exchange(sender) => {
                let why = "a `try_recv` whose sender has not come yet; a `default` guard would wait for it";
                prompter.diverge(cue, why.into());
                default
            }
            ending => ending.map_or(default, |ending| ending.winner),
        }
    }

    /// What `cue` says, unless that cannot be and ends the replay.
    fn ending(&self, prompter: &Prompter, cue: Cue<'_>, guards: &[Kind<'_>]) -> Option<Ending> {
        let winner = cue.number("guard").and_then(|guard| usize::try_from(guard).ok());
        let part = self.part(prompter, guards).filter(|part| Some(part.guard) == winner);
        let happened = match (winner.map(|guard| guards.get(guard)), part) {
            _ if !cue.is(Is::Conclude, "txn", self.id()) => {
                "a transaction that has made all its offers"
            }
            (_, Some(Part { role: Role::Input, sender, .. })) => {
                return Some(Ending { winner, sender: Some(sender) });
            }
            (Some(Some(Kind::Local(Local::Default | Local::Timeout(_)))), None)
                if guards.iter().any(|kind| matches!(kind, Kind::Local(Local::Boolean))) =>
            {
                "an alternative whose boolean guard is true"
            }
            (_, Some(_)) | (None | Some(Some(Kind::Local(_))), None) => {
                return Some(Ending { winner, sender: None });
            }
            (Some(_), None) => "an alternative without that guard",
        };
        prompter.diverge(Some(cue), happened.into());
        None
    }
}
