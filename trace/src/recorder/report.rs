//! How a recorder tells of its own troubles. It does not use `tracing`, of which it is a part.

use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::name::Escaped;

/// A flight recorder goes on, and says at most this often that it drops events.
const REMINDER: Duration = Duration::from_secs(60);

pub(super) type Report = Box<dyn FnOnce(&io::Error) + Send>;

pub(super) struct OnError {
    is_flight: bool,
    teller: Mutex<Teller>,
}

enum Teller {
    /// The user's report, until it has been made.
    User(Option<Report>),
    /// Standard error, and when that was last told.
    Stderr(Option<Instant>),
}

impl OnError {
    pub(super) fn new(report: Option<Report>, is_flight: bool) -> Arc<OnError> {
        let teller = report.map_or(Teller::Stderr(None), |report| Teller::User(Some(report)));
        Arc::new(OnError { is_flight, teller: Mutex::new(teller) })
    }

    pub(super) fn report(&self, error: &io::Error) {
        let what = match self.is_flight {
            true => "the flight recorder is dropping events",
            false => "recording has stopped",
        };
        self.tell(what, error);
    }

    /// Tells what came of a save that nobody has asked for.
    pub(super) fn tell_saved(&self, reason: &str, saved: &io::Result<PathBuf>) {
        match saved {
            Ok(folder) if matches!(*self.teller.lock(), Teller::Stderr(_)) => {
                let (folder, reason) = (folder.to_string_lossy(), Escaped(reason));
                let _ =
                    writeln!(io::stderr(), "frontdesk: saved {} after {reason}", Escaped(&folder));
            }
            Ok(_) => {}
            Err(error) => self.tell("the flight recorder cannot save its window", error),
        }
    }

    fn tell(&self, what: &str, error: &io::Error) {
        let mut teller = self.teller.lock();
        match &mut *teller {
            Teller::User(report) => {
                let Some(report) = report.take() else { return };
                drop(teller);
                let _ = catch_unwind(AssertUnwindSafe(|| report(error)));
            }
            Teller::Stderr(Some(last)) if !self.is_flight || last.elapsed() < REMINDER => {}
            Teller::Stderr(last) => {
                *last = Some(Instant::now());
                drop(teller);
                let _ = writeln!(io::stderr(), "frontdesk: {what}: {error}");
            }
        }
    }
}
