//! How an actor is told to end.

use std::mem;
use std::sync::atomic::Ordering;

use frontdesk_trace::Event;

use super::{Core, Crash, Exit, Intake, State, Watcher};
use crate::complaint::Complaint;
use crate::inspect::snapshot::Phase;
use crate::mailbox::Queue;
use crate::message::TypeName;
use crate::steer::Choice;
use crate::util::WeakList;

/// A way to tell an actor to end.
pub(crate) enum Signal {
    /// Ends the actor once it has handled all that it owes.
    Drain { for_shutdown: bool },
    /// Ends the actor after its running handlers.
    Close(Exit),
    /// Ends the run after its running handlers.
    Halt(Exit),
    /// Ends the run now, and then lets its stop hook run.
    Interrupt(Exit),
    /// Ends the run now.
    Kill,
}

impl Signal {
    pub(crate) fn word(&self) -> &'static str {
        match self {
            Signal::Drain { .. } => "drain",
            Signal::Close(_) => "close",
            Signal::Halt(_) => "halt",
            Signal::Interrupt(_) => "interrupt",
            Signal::Kill => "kill",
        }
    }
}

impl State<dyn Queue> {
    /// The first reason stands, except that a crash replaces a normal one.
    fn give_reason(&mut self, exit: Exit) -> Option<Exit> {
        match &self.exit {
            Some(old) if !old.is_normal() || exit.is_normal() => Some(exit),
            _ => self.exit.replace(exit),
        }
    }
}

impl Core {
    /// The one place where an actor is told to end.
    pub(crate) fn signal(&self, signal: Signal) {
        if let Some(prompter) = self.site.system.prompter() {
            return self.signal_in_turn(prompter, signal);
        }
        let word = signal.word();
        let turn = self.deliver(signal);
        self.site.record(|| Event::Signal { to: self.site.id, signal: word, turn });
    }

    /// Gives the number of this change.
    pub(crate) fn deliver(&self, signal: Signal) -> u64 {
        // A reason that is not kept may hold the user's error, so it is dropped after unlocking.
        let (_unused, turn, watchers) = self.change(|state| {
            self.take_idle();
            let drains = matches!(signal, Signal::Drain { .. }) && state.intake == Intake::Open;
            let watchers = state.rare.as_ref().filter(|_| drains).map(|rare| rare.watchers.clone());
            (self.apply(state, signal), self.take_turn(state), watchers)
        });
        self.wake_task();
        // An outer serializer is newer, and lets go of what it holds before an inner one does.
        watchers.into_iter().flat_map(WeakList::living).rev().for_each(Watcher::draining);
        turn
    }

    fn apply(&self, state: &mut State<dyn Queue>, signal: Signal) -> Option<Exit> {
        let is_between_runs = state.phase == Phase::Resting || state.is_sealed;
        // What comes before a child's first run is kept for that.
        let is_too_late = is_between_runs && (state.runs() > 0 || state.intake == Intake::Closed);
        let exit = match signal {
            Signal::Drain { for_shutdown } => {
                if state.intake == Intake::Open {
                    state.intake = Intake::Draining { for_shutdown };
                    self.refs.drain();
                }
                return None;
            }
            Signal::Close(exit) => {
                let was_open = mem::replace(&mut state.intake, Intake::Closed) != Intake::Closed;
                let is_cut_short = was_open && !matches!(state.exit, Some(Exit::Finished));
                if is_cut_short && matches!(exit, Exit::Shutdown) && !self.is_supervisor {
                    state.rare().has_lost_mail = self.has_mail_in(state);
                }
                // An actor that is stopped while it waits for a restart has not ended by its crash.
                if is_between_runs && was_open && matches!(exit, Exit::Stopped) {
                    return state.exit.replace(exit);
                }
                exit
            }
            Signal::Halt(exit) | Signal::Interrupt(exit) if is_too_late => return Some(exit),
            Signal::Kill if is_too_late => return None,
            Signal::Halt(exit) => exit,
            Signal::Interrupt(exit) => {
                self.interrupted.store(true, Ordering::Relaxed);
                exit
            }
            Signal::Kill => {
                self.interrupted.store(true, Ordering::Relaxed);
                state.killed = true;
                Exit::Killed
            }
        };
        if !self.supervised {
            state.intake = Intake::Closed;
        }
        state.give_reason(exit)
    }

    /// Reports a panic of the actor's code. A panic in a hook is `fatal` to any actor.
    #[cold]
    pub(crate) fn panicked(&self, panic: Complaint, message: Option<TypeName>, fatal: bool) {
        let exit = Exit::Panicked(panic);
        let crash = Crash { message_type: message.map(|name| name()), ..self.crash(exit.clone()) };
        let stops = self.state.lock().stop_on_panic;
        // A link can be made at any time.
        if fatal || self.supervised || self.site.system.observe(Choice::Fatal, None, stops) {
            self.signal(Signal::Halt(exit));
        }
        self.site.system.report_crash(crash);
    }
}
