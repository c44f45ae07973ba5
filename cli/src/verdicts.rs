//! What can be said of a log, by `check` and by `view` alike.

use std::path::PathBuf;

use clap::Args;
use frontdesk_trace::log::{Log, Spec, Verdict};

use crate::error::{Error, Problem};
use crate::input::{count_events, progress};

#[derive(Args)]
pub(crate) struct Specs {
    /// A file of rules, or one of: axioms (the default), answered, mutual-exclusion, l-exclusion=N,
    /// readers-writers, write-order, fcfs, writer-priority, reader-priority, read-concurrently,
    /// no-lockout, fair-data-base, no-revisit,
    /// bounded-bypass=N. May be repeated.
    #[arg(long = "spec", value_name = "NAME|FILE")]
    pub(crate) names: Vec<PathBuf>,
    /// Check only the serializer with this name or id.
    #[arg(long, value_name = "NAME")]
    serializer: Option<String>,
    /// If events are missing, give a verdict on the log's consistent part.
    #[arg(long)]
    allow_partial: bool,
}

pub(crate) struct Loaded {
    /// Each with what the user called it.
    specs: Vec<(String, Spec)>,
    allow_partial: bool,
}

impl Specs {
    pub(crate) fn load(&self) -> Result<Loaded, Error> {
        let axioms = [PathBuf::from("axioms")];
        let load = |name: &PathBuf| {
            let spec = match name.to_str().and_then(Spec::named) {
                Some(spec) => spec,
                None if !name.exists() => return Err(Problem::UnknownSpec.of(name)),
                None => Spec::open(name).map_err(|error| Problem::from(error).of(name))?,
            };
            Ok((name.to_string_lossy().into_owned(), self.serializer.iter().fold(spec, Spec::at)))
        };
        let names = if self.names.is_empty() { &axioms } else { &self.names[..] };
        let specs = names.iter().map(load).collect::<Result<_, _>>()?;
        Ok(Loaded { specs, allow_partial: self.allow_partial })
    }
}

/// One specification's result.
pub(crate) struct Checked<'a> {
    pub(crate) name: String,
    pub(crate) holds: Result<bool, NoVerdict>,
    /// What was found. It has no violations if there is no verdict.
    pub(crate) found: Verdict<'a>,
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum NoVerdict {
    #[error("no event could be read, so there is no verdict")]
    NoEvents,
    #[error("events are missing, so there is no verdict; --allow-partial gives one on the rest")]
    Partial,
    #[error("a rule is undecided in this window, so there is no verdict")]
    Undecided,
}

impl Loaded {
    pub(crate) fn check(self, log: &Log) -> Result<Vec<Checked<'_>>, Problem> {
        let _progress = progress("checking", None);
        let is_enough = self.allow_partial || log.losses().is_empty();
        let check = |(name, spec)| {
            if count_events(log) == 0 {
                return Ok(Checked {
                    name,
                    holds: Err(NoVerdict::NoEvents),
                    found: Verdict::default(),
                });
            }
            let found = log.check(&spec)?;
            let holds = match found.holds() {
                true if !is_enough => Err(NoVerdict::Partial),
                false if found.violations().is_empty() => Err(NoVerdict::Undecided),
                holds => Ok(holds),
            };
            Ok(Checked { name, holds, found })
        };
        self.specs.into_iter().map(check).collect()
    }
}

impl Checked<'_> {
    pub(crate) fn word(&self) -> &'static str {
        match self.holds {
            Ok(true) => "holds",
            Ok(false) => "violated",
            Err(NoVerdict::Undecided) => "undecided",
            Err(_) => "no verdict",
        }
    }
}

/// Whether they all hold. One violation settles that.
pub(crate) fn all_hold(checked: &[Checked<'_>]) -> Result<bool, NoVerdict> {
    if checked.iter().any(|one| matches!(one.holds, Ok(false))) {
        return Ok(false);
    }
    checked.iter().try_for_each(|one| one.holds.map(drop)).map(|()| true)
}
