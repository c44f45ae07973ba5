//! Channels in a replay.
//!
//! The log says who met whom, so nobody searches a line. A sender that is to meet a receiver leaves
//! its value with the channel as it makes its offer, and the receiver takes that when its own end is
//! due. So it does not matter when a transaction is dropped, which cannot wait for its turn, and
//! `try_send` needs no partner to be there yet.

use std::task::{Context, Poll, ready};

use frontdesk_runtime::System;
use frontdesk_runtime::plumbing::{Expected, Meeting, Script, SteeredChannel, Step, SystemExt};
use frontdesk_trace::{Event, Id};

use crate::channel::Channel;
use crate::guard::{Kind, Local};
use crate::port::Port;
use crate::site::Role;
use crate::transaction::{Stage, Transaction, on_channels};

impl<T: Send> SteeredChannel for Channel<T> {
    fn emit(&self, event: &Event) {
        self.site.emit(event);
    }

    fn discard(&self, seq: u64, sender: Id, from: Id) {
        let value = self.in_transit.lock().remove(&sender);
        Channel::discard(self, seq, sender, from, value);
    }
}

/// How a transaction ended when it was recorded.
pub(crate) struct Ending {
    /// With none, its channels had closed.
    pub(crate) winner: Option<usize>,
    /// Whose value the winner is to take, if it is an input.
    pub(crate) sender: Option<Id>,
}

impl Transaction {
    /// Its recorded meeting, if it has the guard for that.
    fn meeting(&self, script: &dyn Script, guards: &[Kind<'_>]) -> Option<Meeting> {
        let meeting = script.meeting(self.id())?;
        let Kind::Io(site, role) = *guards.get(meeting.guard)? else { return None };
        (meeting.at == site.id && (role == Role::Output) == (meeting.sender == self.id()))
            .then_some(meeting)
    }

    /// Follows its offers, in place of a scan. It gives the output guard that is to win, if one is.
    pub(crate) fn follow(&mut self, script: &dyn Script, guards: &[Kind<'_>]) -> Option<usize> {
        self.stage = Stage::Replayed;
        self.meeting(script, guards).filter(|met| met.sender == self.id()).map(|met| met.guard)
    }

    /// The guard by which it met another, in a replay. It may be dropped where no system is running.
    pub(crate) fn recorded_winner(&self, guards: &[Kind<'_>]) -> Option<usize> {
        let (_, site, _) = on_channels(guards).next()?;
        Some(self.meeting(site.system.as_ref()?.script()?, guards)?.guard)
    }

    /// Waits for its recorded end. If that is that no partner is left, it must find so too.
    #[cold]
    pub(crate) fn poll_recorded(
        &self,
        guards: &[Kind<'_>],
        is_closed: &dyn Fn() -> bool,
        cx: &mut Context<'_>,
    ) -> Poll<Ending> {
        let Some(system) = System::current() else { return Poll::Pending };
        let expected = ready!(system.poll_step(Step::Conclusion { txn: self.id(), is_closed }, cx));
        let ending = || self.ending(system.script()?, expected?, guards);
        ending().map_or(Poll::Pending, Poll::Ready)
    }

    /// The same for one that cannot wait, and has a default after its one guard. It gives the winner.
    #[cold]
    pub(crate) fn recorded_now(
        &self,
        guards: &[Kind<'_>; 2],
        port: &mut dyn Port,
    ) -> Option<usize> {
        let (system, default) = (System::current(), Some(1));
        let Some(script) = system.as_ref().and_then(System::script) else { return default };
        match script.peek().and_then(|expected| self.ending(script, expected, guards)) {
            Some(Ending { sender: Some(sender), .. }) if !port.exchange(sender) => {
                let why = "a `try_recv` whose sender has not come yet; a `default` guard would wait for it";
                script.diverge(why);
                default
            }
            ending => ending.map_or(default, |ending| ending.winner),
        }
    }

    /// What is `expected`, unless that cannot be and ends the replay.
    fn ending(
        &self,
        script: &dyn Script,
        expected: Expected,
        guards: &[Kind<'_>],
    ) -> Option<Ending> {
        let winner = match expected {
            Expected::Conclusion { txn, guard } if txn == self.id() => guard,
            _ => {
                script.diverge("a transaction that has made all its offers");
                return None;
            }
        };
        let meeting = self.meeting(script, guards).filter(|met| Some(met.guard) == winner);
        let happened = match (winner.map(|guard| guards.get(guard)), meeting) {
            (_, Some(Meeting { sender, .. })) if sender != self.id() => {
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
        script.diverge(happened);
        None
    }
}
