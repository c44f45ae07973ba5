//! The state machine of an actor's life. It has no lock, and wakes and records nothing.
//!
//! Two things end, and they are kept apart. A *run* is to end once it has an [`Exit`]. The *actor* is
//! to end once its [`Intake`] is closed. Without a parent the one implies the other. With one, the
//! intake stays open between runs, which is how addresses and mail survive a restart.
//!
//! The actor's task and its parent move the [`Phase`]. An actor without a parent begins at `Starting`.
//!
//! ```text
//!             Go              Started             Stopping             End
//! Resting ─────────▶ Starting ───────▶ Running ────────────▶ Stopping ─────▶ Ended
//!  ▲   │                └──────────── Stopping ────────────────▲  │            ▲
//!  │   └──────────────────────────────── End ─────────────────────│────────────┘
//!  └──────────────────────────────────── Down ────────────────────┘
//! ```
//!
//! In any phase, the intake only ever moves to the right:
//!
//! ```text
//!        Drain              Close, RunOut            Seal
//! Open ─────────▶ Draining ───────────────▶ Closed ────────▶ Sealed
//!   └────────── Close, RunOut ────────────────▲
//! ```
//!
//! Without a parent, `Halt`, `Interrupt` and `Kill` close it too. When the runtime drops the task, `Seal`
//! and `End` come in whatever state it is, and the exit is `Shutdown` unless there is one.
//!
//! `Close`, `RunOut`, `Halt`, `Interrupt` and `Kill` give the run its exit. The first reason stands, except
//! that a crash replaces a normal one, and a stop replaces that of a resting child. The last three are
//! kept for the first run if they come before it. Between runs they are too late, and are ignored.
//!
//! `Passivated` is an exit that gives way to any other, and that `Stay` takes back.

use std::mem;

use super::Exit;

/// How far an actor is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// It waits for its supervisor to start or restart it.
    Resting,
    /// Its state is being built, or its start hook runs.
    Starting,
    /// It takes messages.
    Running,
    /// Its stop hook runs.
    Stopping,
    /// It has ended for good.
    Ended,
}

/// Which mail an actor takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Intake {
    Open,
    /// Only the mail that is owed to it.
    Draining {
        for_shutdown: bool,
    },
    Closed,
    /// None, and its task is ending, so its exit stands.
    Sealed,
}

/// A way to tell an actor to end.
#[derive(Clone, Debug)]
pub enum Signal {
    /// Ends the actor once it has handled all that it owes.
    Drain {
        /// Whether it then ends with `Shutdown`, rather than `Stopped`.
        for_shutdown: bool,
    },
    /// Ends the actor after its running handlers.
    Close(Exit),
    /// Ends the run after its running handlers.
    Halt(Exit),
    /// Ends the run now, and then lets its stop hook run.
    Interrupt(Exit),
    /// Ends the run now.
    Kill,
    /// Lets a run go on that was to be passivated.
    Stay,
    /// Ends an actor that has found for itself that no more mail can come.
    RunOut,
}

impl Signal {
    pub(crate) fn word(&self) -> &'static str {
        match self {
            Signal::Drain { .. } => "drain",
            Signal::Close(_) => "close",
            Signal::Halt(_) => "halt",
            Signal::Interrupt(_) => "interrupt",
            Signal::Kill => "kill",
            Signal::Stay => "stay",
            Signal::RunOut => "run-out",
        }
    }
}

/// All that can happen to a life.
#[derive(Clone, Debug)]
pub(crate) enum Input {
    Signal(Signal),
    /// It is linked to another, so from now on a handler's panic ends its run.
    Link,
    /// Its parent begins a run, if it [may](Lifecycle::may_go).
    Go,
    /// The run has got through its start.
    Started,
    /// It has no mail left, and no more can come.
    RunOut,
    /// The run has no more handlers, and its stop hook comes next.
    Stopping,
    /// A child's run is over.
    Down,
    /// Its task is ending, or the runtime is dropping that.
    Seal,
    /// Nothing is left of it.
    End,
}

/// How soon a run is to end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    AfterHandlers,
    Now,
    NowWithoutHook,
}

/// The run that is under way, or was last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Run {
    NoneYet,
    First,
    /// A later one that has not got through its start.
    Restarting,
    Started,
}

/// An actor's phase, its intake, and why its run is to end.
#[derive(Clone, Debug)]
pub struct Lifecycle {
    phase: Phase,
    intake: Intake,
    /// Why this run is to end, or why the last one did.
    exit: Option<Exit>,
    urgency: Urgency,
    run: Run,
    has_started: bool,
    has_parent: bool,
    stops_on_panic: bool,
}

impl Lifecycle {
    pub(crate) fn new(has_parent: bool, stops_on_panic: bool) -> Lifecycle {
        Lifecycle {
            phase: if has_parent { Phase::Resting } else { Phase::Starting },
            intake: Intake::Open,
            exit: None,
            urgency: Urgency::AfterHandlers,
            run: if has_parent { Run::NoneYet } else { Run::First },
            has_started: false,
            has_parent,
            stops_on_panic: stops_on_panic || has_parent,
        }
    }

    /// The one place where the state changes. It gives back any exit that it has no use for, which
    /// may hold the user's error, and so is to be dropped after unlocking.
    #[inline(always)]
    pub(crate) fn apply(&mut self, input: Input) -> Option<Exit> {
        match input {
            Input::Signal(signal) => return self.signal(signal),
            Input::Link => self.stops_on_panic = true,
            Input::Go if !self.may_go() => {}
            Input::Go if self.run == Run::NoneYet => {
                (self.phase, self.run) = (Phase::Starting, Run::First)
            }
            Input::Go => {
                (self.phase, self.run, self.urgency) =
                    (Phase::Starting, Run::Restarting, Urgency::AfterHandlers);
                return self.exit.take();
            }
            Input::Started => {
                (self.phase, self.run, self.has_started) = (Phase::Running, Run::Started, true)
            }
            Input::RunOut => return self.run_out(),
            Input::Stopping if self.is_killed() => self.phase = Phase::Stopping,
            Input::Stopping => {
                (self.phase, self.urgency) = (Phase::Stopping, Urgency::AfterHandlers)
            }
            Input::Down => self.phase = Phase::Resting,
            Input::Seal => {
                self.intake = Intake::Sealed;
                self.exit.get_or_insert(Exit::Shutdown);
            }
            Input::End => self.phase = Phase::Ended,
        }
        None
    }

    #[inline]
    fn run_out(&mut self) -> Option<Exit> {
        self.exit.replace(match mem::replace(&mut self.intake, Intake::Closed) {
            Intake::Open => Exit::Deserted,
            Intake::Draining { for_shutdown: true } => Exit::Shutdown,
            _ => Exit::Stopped,
        })
    }

    fn signal(&mut self, signal: Signal) -> Option<Exit> {
        let was_open = !self.is_closed();
        let is_resting = self.phase == Phase::Resting;
        let is_too_late =
            self.intake == Intake::Sealed || is_resting && (self.run != Run::NoneYet || !was_open);
        if was_open
            && (matches!(signal, Signal::Close(_))
                || !self.has_parent && !matches!(signal, Signal::Drain { .. } | Signal::RunOut))
        {
            self.intake = Intake::Closed;
        }
        let (exit, urgency) = match signal {
            Signal::Drain { for_shutdown } if self.is_open() => {
                self.intake = Intake::Draining { for_shutdown };
                return None;
            }
            Signal::Stay if self.is_passivating() => return self.exit.take(),
            Signal::RunOut if was_open => {
                return self.run_out().and_then(|earlier| self.exit.replace(earlier));
            }
            Signal::Drain { .. } | Signal::Stay | Signal::RunOut => return None,
            // An actor that is stopped while it waits for a restart has not ended by its crash.
            Signal::Close(Exit::Stopped) if is_resting && was_open => {
                return self.exit.replace(Exit::Stopped);
            }
            Signal::Halt(exit) | Signal::Interrupt(exit) if is_too_late => return Some(exit),
            Signal::Kill if is_too_late => return None,
            Signal::Close(exit) | Signal::Halt(exit) => (exit, Urgency::AfterHandlers),
            Signal::Interrupt(exit) => (exit, Urgency::Now),
            Signal::Kill => (Exit::Killed, Urgency::NowWithoutHook),
        };
        self.urgency = self.urgency.max(urgency);
        match &self.exit {
            Some(Exit::Passivated) if !is_resting => self.exit.replace(exit),
            Some(old) if !old.is_normal() || exit.is_normal() => Some(exit),
            _ => self.exit.replace(exit),
        }
    }

    pub(crate) fn phase(&self) -> Phase {
        self.phase
    }

    /// Why the run is to end, if it is.
    pub(crate) fn exit(&self) -> Option<&Exit> {
        self.exit.as_ref()
    }

    /// Whether the run is to be passivated, and may still refuse.
    pub(crate) fn is_passivating(&self) -> bool {
        self.phase == Phase::Running && matches!(self.exit, Some(Exit::Passivated))
    }

    pub(crate) fn is_open(&self) -> bool {
        matches!(self.intake, Intake::Open)
    }

    pub(crate) fn is_closed(&self) -> bool {
        matches!(self.intake, Intake::Closed | Intake::Sealed)
    }

    /// Whatever the actor's own code is doing is to be dropped.
    pub(crate) fn is_interrupted(&self) -> bool {
        self.urgency != Urgency::AfterHandlers
    }

    pub(crate) fn is_killed(&self) -> bool {
        self.urgency == Urgency::NowWithoutHook
    }

    pub(crate) fn stops_on_panic(&self) -> bool {
        self.stops_on_panic
    }

    pub(crate) fn has_begun(&self) -> bool {
        self.run != Run::NoneYet
    }

    /// Whether any run has got through its start.
    pub(crate) fn has_started(&self) -> bool {
        self.has_started
    }

    /// Whether its first start has succeeded or failed.
    pub(crate) fn has_tried(&self) -> bool {
        self.has_started || self.exit.is_some() || self.is_restarting()
    }

    /// Whether it has been restarted, and that run has not got through its start.
    pub(crate) fn is_restarting(&self) -> bool {
        self.run == Run::Restarting
    }

    pub(crate) fn may_go(&self) -> bool {
        self.phase == Phase::Resting && !self.is_closed()
    }

    /// Whether it takes mail that has to wait for a restart.
    pub(crate) fn is_down(&self) -> bool {
        self.is_open() && (self.exit.is_some() || self.is_restarting())
    }
}
