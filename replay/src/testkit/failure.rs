//! How a simulated run can fail.

use std::fmt;
use std::path::{Path, PathBuf};

use frontdesk_runtime::Hazard;
use frontdesk_runtime::diagnosis::Diagnosis;
use frontdesk_trace::Name;

/// A simulated run that failed.
#[derive(Clone, Debug)]
pub struct Failure {
    /// The seed that gives this run again.
    pub seed: u64,
    /// What went wrong.
    pub fault: Fault,
    /// Where its log is, or why it could not be saved, if it was explored.
    pub(super) log: Option<Result<PathBuf, String>>,
}

/// What went wrong in a simulated run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// The program can make no progress or has passed its time limit, or it left a deadlock behind.
    #[error("the program makes no progress\n{0}")]
    Stuck(Diagnosis),
    /// It has passed this limit on its steps.
    #[error("the program has not ended after {0} steps")]
    Endless(u64),
    /// The root scope panicked.
    #[error("the program panicked: {0}")]
    Panicked(Name),
    /// The root scope returned this error.
    #[error("the program returned {0}")]
    Failed(String),
    /// A specification holds, but in no run was there anything for it to be about.
    #[error("under every seed, {0}")]
    Vacuous(String),
    /// An actor or a task panicked.
    #[error("{0}")]
    Crashed(String),
    /// The simulation is [strict](super::Simulation::strict), and a replay could not repeat this.
    #[error("{0}")]
    Hazard(Hazard),
    /// Its log violates a specification.
    #[error("{spec}: {verdict}")]
    #[non_exhaustive]
    Violated {
        /// The specification's name.
        spec: String,
        /// The violations, with their evidence.
        verdict: String,
    },
}

impl Failure {
    /// Where the run's log was saved. It can be checked, viewed and replayed like any other.
    pub fn log(&self) -> Option<&Path> {
        self.log.as_ref()?.as_deref().ok()
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "seed {}: {}", self.seed, self.fault)?;
        match &self.log {
            Some(Ok(path)) => write!(f, "\nits log is {}", path.display()),
            Some(Err(error)) => write!(f, "\nits log could not be saved: {error}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Failure {}
