//! What a supervisor is told.

use std::sync::Arc;

use frontdesk_trace::{Id, Name};

use super::Child;
use crate::address::Inbox;
use crate::life::{ActorCell, Core, Crash, Parent};
use crate::message::{Message, Site};
use crate::steer::Expected;

/// A notice about a run names it, because the supervisor may have moved on by the time it comes.
pub(super) enum Notice {
    Adopt(Box<Child>),
    Started {
        child: Id,
        run: u64,
    },
    /// A run has ended, whether or not by a crash, and the child waits.
    Down {
        run: u64,
        report: Arc<Crash>,
    },
    /// The wait before the run after this one is over.
    Due {
        child: Id,
        run: u64,
    },
    /// A child that was added later has held up the supervisor's own start for a grace.
    SlowStart,
    Gone {
        child: Id,
    },
}

impl Message for Notice {
    type Reply = ();
    const IS_REPORTED: bool = false;

    fn label(&self) -> Option<Name> {
        Some(Name::from(match self {
            Notice::Adopt(_) => "child added",
            Notice::Started { .. } => "child started",
            Notice::Down { .. } => "child down",
            Notice::Due { .. } => "backoff over",
            Notice::SlowStart => "child slow to start",
            Notice::Gone { .. } => "child ended",
        }))
    }
}

impl Parent for ActorCell<Notice> {
    fn actor(&self) -> &Core {
        self
    }

    fn started(&self, child: Id, run: u64) {
        tell(self, Notice::Started { child, run });
    }

    fn down(&self, run: u64, report: Crash) {
        tell(self, Notice::Down { run, report: Arc::new(report) });
    }

    fn gone(&self, child: Id) {
        tell(self, Notice::Gone { child });
    }
}

fn tell(supervisor: &dyn Inbox<Notice>, notice: Notice) {
    let Site { id, system, .. } = supervisor.site();
    // A supervisor that is ending looks at its children itself.
    let recorded = system.peek().map(|next| matches!(next, Expected::Send(to) if to == *id));
    if recorded.unwrap_or_else(|| !supervisor.life().is_closed()) {
        supervisor.post(notice);
    }
}
