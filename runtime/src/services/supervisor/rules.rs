//! Who is restarted, and when.

use std::time::Duration;

use crate::life::Exit;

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
    pub(super) first_wait: Duration,
    pub(super) longest_wait: Duration,
}

impl Rules {
    pub(super) const DEFAULT: Rules = Rules {
        strategy: Strategy::OneForOne,
        restarts: 5,
        period: Duration::from_secs(10),
        first_wait: Duration::ZERO,
        longest_wait: Duration::ZERO,
    };

    /// How long to wait after a run that lasted `ran`, and was itself begun after `last_wait`.
    pub(super) fn wait(&self, ran: Duration, last_wait: Duration) -> Duration {
        let doubled =
            if ran < self.longest_wait { last_wait.saturating_mul(2) } else { Duration::ZERO };
        doubled.clamp(self.first_wait, self.longest_wait)
    }
}
