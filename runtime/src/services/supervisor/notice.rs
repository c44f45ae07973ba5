//! What a supervisor is told.

use std::sync::Arc;

use frontdesk_trace::log::EventKind as Is;
use frontdesk_trace::{Id, Name};

use super::Child;
use crate::life::{Core, Crash};
use crate::message::{Inbox, Message};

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

/// A child's way to its supervisor.
#[derive(Clone)]
pub(crate) struct Parent(pub(super) Arc<dyn Inbox<Notice>>);

impl Parent {
    pub(crate) fn id(&self) -> Id {
        self.0.site().id
    }

    pub(crate) fn core(&self) -> &Core {
        self.0.core()
    }

    pub(crate) fn started(&self, child: &Core, run: u64) {
        self.tell(Notice::Started { child: child.site.id, run });
    }

    pub(crate) fn down(&self, run: u64, report: Crash) {
        self.tell(Notice::Down { run, report: Arc::new(report) });
    }

    pub(crate) fn gone(&self, child: &Core) {
        self.tell(Notice::Gone { child: child.site.id });
    }

    fn tell(&self, notice: Notice) {
        // A supervisor that is ending looks at its children itself.
        let recorded = self.0.site().system.foresee().map(|cue| cue.is(Is::Send, "to", self.id()));
        if recorded.unwrap_or_else(|| !self.core().is_closed()) {
            self.0.post(notice);
        }
    }
}
