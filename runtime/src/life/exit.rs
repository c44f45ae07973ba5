//! Why an actor ended, and the reports of what went wrong in one.

use std::fmt;
use std::sync::Arc;

use frontdesk_trace::{Id, Name};

use crate::complaint::Complaint;

/// Why an actor ended, or one run of a supervised actor.
///
/// The first four and [`Passivated`](Self::Passivated) are [normal](Self::is_normal). The others give a [`Crash`] report, restart a
/// transient child, and spread along links.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Exit {
    /// It called [`Context::finish`](crate::Context::finish).
    Finished,
    /// Someone called [`stop`](crate::Address::stop) or [`drain`](crate::Address::drain).
    Stopped,
    /// Its last address is gone.
    Deserted,
    /// Its supervisor, its system or the tokio runtime ended it.
    Shutdown,
    /// It was [killed](crate::Address::kill).
    Killed,
    /// It took too long to shut down, and was interrupted.
    Overdue,
    /// Its code panicked.
    Panicked(Complaint),
    /// It could not start, or it called [`Context::fail`](crate::Context::fail).
    Failed(Complaint),
    /// This crash reached it through a [link](crate::Address::link), or a chain of them.
    Linked(Arc<Crash>),
    /// It is a supervisor, and this crash of a child passed its restart limit.
    Escalated(Arc<Crash>),
    /// It is on another node, and nobody has answered to its name for some time.
    Unreachable,
    /// It is one of a [`Family`](crate::Family), and makes way until its key has mail again.
    Passivated,
    /// It served a name that several nodes offer, and its node's term is over. Another may be serving by now.
    TermEnded,
}

impl Exit {
    /// Whether the actor ended as someone meant it to.
    pub fn is_normal(&self) -> bool {
        use Exit::*;
        matches!(self, Finished | Stopped | Deserted | Shutdown | Passivated)
    }

    /// The word for it in a log.
    pub(crate) fn word(&self) -> &'static str {
        match self {
            Exit::Finished => "finished",
            Exit::Stopped => "stopped",
            Exit::Deserted => "deserted",
            Exit::Shutdown => "shutdown",
            Exit::Killed => "killed",
            Exit::Overdue => "overdue",
            Exit::Panicked(_) => "panicked",
            Exit::Failed(_) => "failed",
            Exit::Linked(_) => "linked",
            Exit::Escalated(_) => "escalated",
            Exit::Unreachable => "unreachable",
            Exit::Passivated => "passivated",
            Exit::TermEnded => "term-ended",
        }
    }
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Exit::Overdue => f.write_str("took too long to shut down"),
            Exit::TermEnded => f.write_str("its node's term has ended"),
            Exit::Panicked(complaint) => complaint.cause().fmt(f),
            Exit::Failed(complaint) => write!(f, "failed: {}", complaint.cause()),
            Exit::Linked(crash) => write!(f, "a linked actor crashed: {crash}"),
            Exit::Escalated(crash) => write!(f, "too many restarts: {crash}"),
            _ => f.write_str(self.word()),
        }
    }
}

/// The report of a panic in an actor, or of an [`Exit`] that is not normal.
///
/// It goes to [`System::crashes`](crate::System::crashes), and to `tracing` as an error.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Crash {
    /// The actor's id.
    pub id: Id,
    /// Its name.
    pub name: Name,
    /// What happened. After a panic, or a failure of [`may_passivate`](crate::Actor::may_passivate), the actor may have
    /// carried on.
    pub exit: Exit,
    /// The type of the message that it was handling, or had just handled.
    pub message_type: Option<&'static str>,
    /// How many messages waited in its mailbox.
    pub queued: usize,
}

impl fmt::Display for Crash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.name.escape_debug())?;
        if let Some(message_type) = self.message_type {
            write!(f, ", handling {message_type}")?;
        }
        write!(f, ": {}", self.exit)
    }
}

/// The report of a [failure](crate::Message::failure) that nobody heard of, because its message was only told.
///
/// It goes to [`System::unheard_failures`](crate::System::unheard_failures), and to `tracing` as a warning.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct UnheardFailure {
    /// The message's id.
    pub id: Id,
    /// The id of the last actor to handle it.
    pub to: Id,
    /// That one's name.
    pub name: Name,
    /// The name of the message's type.
    pub message_type: &'static str,
    /// What the error says.
    pub error: Name,
}

impl fmt::Display for UnheardFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, handling {}: {}", self.name.escape_debug(), self.message_type, self.error)
    }
}
