//! Who is restarted, and when.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use crate::life::Exit;
use crate::services::Backoff;

/// Which children a [`Supervisor`](crate::Supervisor) restarts when one needs it.
///
/// Siblings finish their running handlers, and end that run with [`Exit::Shutdown`], last to first.
/// Then all start again, first to last. Their queued messages wait meanwhile.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// Only that child.
    #[default]
    OneForOne,
    /// All of them.
    OneForAll,
    /// That child, and those that were added after it.
    RestForOne,
    /// Only that child, and the children have no order: they start and stop side by side, so all their graces begin
    /// together. Each has a [limit](crate::SupervisorBuilder::limit) of its own, past which it alone is ended.
    ///
    /// This is for children that come and go, such as one for each connection.
    Independent,
}

/// After which ends of a run a child is restarted.
///
/// No child is restarted after [`Address::stop`](crate::Address::stop), or once it has drained.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Restart {
    /// After any, even its own [`Context::finish`](crate::Context::finish).
    #[default]
    Permanent,
    /// After a crash, and along with a sibling.
    Transient,
    /// After none, not even along with a sibling.
    Temporary,
}

impl Restart {
    pub(super) fn follows(self, exit: &Exit) -> bool {
        match self {
            Restart::Permanent => true,
            Restart::Transient => !matches!(exit, Exit::Finished),
            Restart::Temporary => false,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Rules {
    pub(super) strategy: Strategy,
    pub(super) restarts: usize,
    pub(super) period: Duration,
    pub(super) backoff: Backoff,
    pub(super) max_children: usize,
}

impl Rules {
    pub(super) const DEFAULT: Rules = Rules {
        strategy: Strategy::OneForOne,
        restarts: 5,
        period: Duration::from_secs(10),
        backoff: Backoff::NONE,
        max_children: usize::MAX,
    };

    /// Adds a restart to the `earlier` ones that still count, unless that would pass the limit.
    pub(super) fn allow_restart(&self, earlier: &mut VecDeque<Instant>, now: Instant) -> bool {
        while earlier.pop_front_if(|restart| now - *restart >= self.period).is_some() {}
        let is_allowed = earlier.len() < self.restarts;
        earlier.extend(is_allowed.then_some(now));
        is_allowed
    }

    pub(super) fn has_order(&self) -> bool {
        self.strategy != Strategy::Independent
    }
}
