//! Tries a program under many seeds, and checks each run.

use std::cell::Cell;
use std::fmt::Debug;
use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::{env, fs, iter, thread};

use frontdesk_runtime::plumbing::{INJECTED_PANIC, SystemExt};
use frontdesk_runtime::{Exit, System};
use frontdesk_trace::log::{EventKind, Log, Recording, Spec};

use super::Simulation;
use super::failure::{Failure, Fault};

const SEED: &str = "FRONTDESK_SEED";

/// What an explored program may return: nothing, or a `Result` whose `Err` fails the run.
#[diagnostic::on_unimplemented(
    message = "an explored program cannot return `{Self}`",
    note = "assert on the value instead, or return a `Result`"
)]
pub trait Ending: sealed::Ending {}

impl Ending for () {}
impl<T, E: Debug> Ending for Result<T, E> {}

mod sealed {
    pub trait Ending {
        fn error(self) -> Option<String>;
    }

    impl Ending for () {
        fn error(self) -> Option<String> {
            None
        }
    }

    impl<T, E: std::fmt::Debug> Ending for Result<T, E> {
        fn error(self) -> Option<String> {
            self.err().map(|error| format!("{error:?}"))
        }
    }
}

impl Simulation {
    /// Runs `main` under each seed, and checks the axioms and the [specifications](Self::spec) on
    /// each run. If `FRONTDESK_SEED` is set, it runs only that seed.
    ///
    /// # Panics
    ///
    /// At the first seed that [fails](Self::find), with that seed and where its log is. Also inside
    /// a tokio runtime, so call it from a plain `#[test]`.
    #[track_caller]
    pub fn explore<T: Ending>(&self, seeds: Range<u64>, main: impl AsyncFn(&System) -> T) {
        let failure = match env::var(SEED).map(|text| text.trim().parse().map_err(|_| text)) {
            Ok(Ok(seed)) => self.try_seed(seed, &main, &mut None).err(),
            Ok(Err(text)) => panic!("{SEED} is {text:?}, which is not a whole number"),
            Err(_) => self.find(seeds, main),
        };
        if let Some(failure) = failure {
            panic!("{failure}\nto run only this seed, set {SEED}={}", failure.seed);
        }
    }

    /// The first of `seeds` under which `main` fails, with its log saved.
    ///
    /// A run fails as in [`run`](Self::run), and also if an actor or a task panics or if its log
    /// violates the axioms or a specification, or if `main` returns an `Err`. So does the first seed,
    /// if a specification seems to be about nothing under all of them.
    ///
    /// # Panics
    ///
    /// Inside a tokio runtime.
    #[must_use]
    pub fn find<T: Ending>(
        &self,
        seeds: Range<u64>,
        main: impl AsyncFn(&System) -> T,
    ) -> Option<Failure> {
        let (seed, mut doubts) = (seeds.start, None);
        let failure =
            seeds.into_iter().find_map(|seed| self.try_seed(seed, &main, &mut doubts).err());
        let vacuous = || Some(Fault::Vacuous(doubts?.pop()?));
        failure.or_else(|| vacuous().map(|fault| Failure { seed, fault, log: None }))
    }

    /// `doubts` keeps those that every run so far has had.
    fn try_seed<T: Ending>(
        &self,
        seed: u64,
        main: &impl AsyncFn(&System) -> T,
        doubts: &mut Option<Vec<String>>,
    ) -> Result<(), Failure> {
        let (recording, mut crashes) = (Recording::start(), None);
        let watch = |system: &System| crashes = Some(system.all_crashes());
        let outcome = self
            .simulate(seed, watch, main)
            .and_then(|ending| ending.error().map_or(Ok(()), |error| Err(Fault::Failed(error))));
        let text = recording.into_text();
        let log = Log::read(&text[..]).expect("a simulation's log can be read");

        // A panic elsewhere is more likely the cause than what it made `main` do.
        let crashes = iter::from_fn(|| crashes.as_mut()?.try_recv());
        let crashes = crashes.filter(|crash| matches!(crash.exit, Exit::Panicked(_)));
        let tasks =
            log.events().filter(|event| event.kind() == EventKind::Done).filter_map(|event| {
                Some(format!(
                    "{}: panicked: {}",
                    log.title(event.text("by")?),
                    event.text("panic")?
                ))
            });
        let mut panics = crashes.map(|crash| crash.to_string()).chain(tasks);
        let crash = panics.find(|panic| !self.allows_panics && !panic.ends_with(INJECTED_PANIC));
        let outcome = crash.map_or(outcome, |crash| Err(Fault::Crashed(crash)));
        let Err(fault) = outcome.and_then(|()| self.check(&log, doubts)) else { return Ok(()) };
        Err(Failure {
            seed,
            fault,
            log: Some(self.save(seed, &text).map_err(|error| error.to_string())),
        })
    }

    fn check(&self, log: &Log, doubts: &mut Option<Vec<String>>) -> Result<(), Fault> {
        let mut own = Vec::new();
        iter::once(&Spec::AXIOMS).chain(&self.specs).try_for_each(|spec| {
            let verdict = match log.check(spec) {
                Ok(verdict) if verdict.holds() => {
                    own.extend(verdict.doubts().iter().map(|doubt| format!("{spec}: {doubt}")));
                    return Ok(());
                }
                Ok(verdict) => verdict.to_string(),
                Err(error) => error.to_string(),
            };
            Err(Fault::Violated { spec: spec.to_string(), verdict })
        })?;
        doubts.get_or_insert_with(|| own.clone()).retain(|doubt| own.contains(doubt));
        Ok(())
    }

    /// Under the name of the test, which is that of its thread.
    fn save(&self, seed: u64, text: &[u8]) -> io::Result<PathBuf> {
        let folder = self.folder.clone().unwrap_or_else(|| env::temp_dir().join("frontdesk"));
        let test = thread::current()
            .name()
            .unwrap_or("test")
            .replace(|letter: char| !letter.is_ascii_alphanumeric(), "-");
        // One test may fail several times under one seed.
        thread_local!(static SAVED: Cell<u32> = const { Cell::new(0) });
        let earlier = SAVED.replace(SAVED.get() + 1);
        let again = if earlier == 0 { String::new() } else { format!(".{earlier}") };
        let path =
            folder.join(format!("{}{again}-{seed}.jsonl", &test[test.len().saturating_sub(150)..]));
        fs::create_dir_all(&folder)?;
        // Others can write to that folder, so a link that is there is not followed.
        let _ = fs::remove_file(&path);
        fs::File::create_new(&path)?.write_all(text)?;
        Ok(path)
    }
}
