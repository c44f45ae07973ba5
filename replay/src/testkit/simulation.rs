//! Runs a program once, under a seeded scheduler and in virtual time.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use fastrand::Rng;
use frontdesk_runtime::plumbing::{Graph, Survey, SystemExt, panic_text};
use frontdesk_runtime::{Hazard, System};
use frontdesk_trace::log::Spec;
use futures_util::FutureExt;
use tokio::task::coop::unconstrained;
use tokio::task::yield_now;
use tokio::time::{Instant, timeout};

use super::failure::{Failure, Fault};
use super::schedule::{Schedule, Scheduler};
use super::seeded::{Seeded, Standing};
use super::{HOUR, SHUTDOWN, paused_runtime};
use crate::executor::Executor;

/// The settings for running a program under a seeded scheduler, in virtual time.
///
/// The seed decides which task goes on at each send, receipt, request for a guard and wait. So it
/// decides the whole run, and [`explore`](Self::explore) can try many.
///
/// # Examples
///
/// ```
/// use std::sync::Arc;
///
/// use frontdesk::policies::Fcfs;
/// use frontdesk::testkit::Simulation;
/// use frontdesk::{Serializer, System, join_all};
///
/// async fn count_to_two(system: &System) {
///     let count = Arc::new(Serializer::new("count", Fcfs::new(), 0));
///     let tasks = [count.clone(), count.clone()].map(|count| {
///         system.spawn_task(async move {
///             let seen = *count.read().await.unwrap();
///             *count.write().await.unwrap() = seen + 1;
///         })
///     });
///     join_all(tasks).await;
///     assert_eq!(*count.read().await.unwrap(), 2, "an update was lost");
/// }
///
/// # let folder = std::env::temp_dir().join("frontdesk-docs");
/// let simulation = Simulation::new().logs(folder);
/// let failure = simulation.find(0..100, count_to_two).expect("some seed loses an update");
/// assert!(simulation.run(failure.seed, count_to_two).is_err());
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Simulation {
    schedule: Schedule,
    cancellations: f64,
    panics: f64,
    time_limit: Duration,
    step_limit: u64,
    is_strict: bool,
    pub(super) specs: Vec<Spec>,
    pub(super) allows_panics: bool,
    pub(super) folder: Option<PathBuf>,
}

impl Default for Simulation {
    fn default() -> Simulation {
        Simulation::new()
    }
}

#[track_caller]
fn probability(chance: f64) -> f64 {
    assert!((0.0..=1.0).contains(&chance), "a probability is between 0 and 1, and not {chance}");
    chance
}

impl Simulation {
    /// Begins with a [mixed](Schedule::Mixed) schedule, and injects nothing.
    pub fn new() -> Simulation {
        Simulation {
            schedule: Schedule::default(),
            cancellations: 0.0,
            panics: 0.0,
            time_limit: HOUR,
            step_limit: 1_000_000,
            is_strict: false,
            specs: Vec::new(),
            allows_panics: false,
            folder: None,
        }
    }

    /// How the next task is chosen.
    pub fn schedule(self, schedule: Schedule) -> Self {
        Simulation { schedule, ..self }
    }

    /// At each await, [cancels](frontdesk_runtime::Task::cancel) a task or lets a [timeout](System::timeout)
    /// pass with this probability.
    ///
    /// # Panics
    ///
    /// Unless it is between 0 and 1.
    #[track_caller]
    pub fn cancellations(self, chance: f64) -> Self {
        Simulation { cancellations: probability(chance), ..self }
    }

    /// Makes an actor's code panic with this probability, as a handler begins and before each
    /// request that it makes.
    ///
    /// # Panics
    ///
    /// Unless it is between 0 and 1.
    #[track_caller]
    pub fn panics(self, chance: f64) -> Self {
        Simulation { panics: probability(chance), ..self }
    }

    /// How much virtual time a run may take. The default is an hour.
    pub fn time_limit(self, time_limit: Duration) -> Self {
        Simulation { time_limit, ..self }
    }

    /// How many times a run may poll a task. The default is a million.
    pub fn step_limit(self, step_limit: u64) -> Self {
        Simulation { step_limit, ..self }
    }

    /// Checks `spec` on each explored run, besides the axioms.
    pub fn spec(mut self, spec: Spec) -> Self {
        self.specs.push(spec);
        self
    }

    /// Lets an explored run pass although an actor or a task panicked. One that was injected never
    /// fails a run.
    pub fn allow_panics(self) -> Self {
        Simulation { allows_panics: true, ..self }
    }

    /// Fails a run that has a [hazard](System::hazards), as when a task waits for a timer or a channel of tokio's. By
    /// default each is only printed to standard error, once.
    pub fn strict(self) -> Self {
        Simulation { is_strict: true, ..self }
    }

    /// Where the log of a failure is saved. The default is `frontdesk` in the folder for temporary
    /// files.
    pub fn logs(self, folder: impl Into<PathBuf>) -> Self {
        Simulation { folder: Some(folder.into()), ..self }
    }

    /// Runs `main` as the root scope of a new system, and then shuts that down. The events go to the
    /// current subscriber, and are not checked.
    ///
    /// # Errors
    ///
    /// If `main` panics or cannot go on, if a limit is passed, or if a deadlock is left behind.
    ///
    /// # Panics
    ///
    /// Inside a tokio runtime, so call it from a plain `#[test]` or `fn main`.
    pub fn run<T>(&self, seed: u64, main: impl AsyncFnOnce(&System) -> T) -> Result<T, Failure> {
        let outcome = self.simulate(seed, |_| {}, main);
        outcome.map_err(|fault| Failure { seed, fault, log: None })
    }

    pub(super) fn simulate<T>(
        &self,
        seed: u64,
        prepare: impl FnOnce(&System),
        main: impl AsyncFnOnce(&System) -> T,
    ) -> Result<T, Fault> {
        let (mut random, executor) = (Rng::with_seed(seed), Executor::new());
        let seeded =
            Arc::new(Seeded::new(executor.clone(), random.fork(), self.cancellations, self.panics));
        let scheduler = Scheduler::new(self.schedule, seed, random);
        paused_runtime().block_on(unconstrained(async {
            let system = System::build("simulation".into(), seed, Some(seeded.clone())).strict();
            let mut hazards = system.hazards();
            prepare(&system);
            let mut run = Run {
                settings: self,
                system: &system,
                executor: &executor,
                seeded: &seeded,
                scheduler,
                standings: HashMap::new(),
                steps: 0,
                began: Instant::now(),
            };
            let outcome = run.complete(main).await;
            executor.clear();
            let mut hazards = std::iter::from_fn(|| hazards.try_recv());
            match self.is_strict {
                // It may well be the cause of any other fault.
                true => hazards.next().map_or(outcome, |hazard| Err(Fault::Hazard(hazard))),
                false => {
                    hazards.for_each(warn);
                    outcome
                }
            }
        }))
    }
}

/// A test has a thread of its own, and may explore many seeds.
fn warn(hazard: Hazard) {
    thread_local!(static WARNED: RefCell<HashSet<String>> = RefCell::default());
    if WARNED.with_borrow_mut(|warned| warned.insert(hazard.to_string())) {
        eprintln!("warning: {hazard}");
    }
}

struct Run<'a> {
    settings: &'a Simulation,
    system: &'a System,
    executor: &'a Executor,
    seeded: &'a Seeded,
    scheduler: Scheduler,
    /// The tasks that stand at a scheduling point.
    standings: HashMap<u64, Standing>,
    steps: u64,
    began: Instant,
}

impl Run<'_> {
    async fn complete<T>(&mut self, main: impl AsyncFnOnce(&System) -> T) -> Result<T, Fault> {
        let system = self.system;
        let main = AssertUnwindSafe(system.run(async { main(system).await })).catch_unwind();
        let output =
            self.finish(main).await?.map_err(|panic| Fault::Panicked(panic_text(panic)))?;

        // Timers may still fire, so this is no standstill.
        let graph = self.look(|_| ()).await?;
        let diagnosis = graph.since(&graph);
        if diagnosis.is_deadlocked() {
            return Err(Fault::Stuck(diagnosis));
        }
        if system.has_actors() {
            self.executor.wake_root();
            self.began = Instant::now();
            // A program may well leave an actor waiting.
            let _ = self.finish(system.run(system.shutdown(SHUTDOWN))).await;
        }
        Ok(output)
    }

    /// Runs the system until `root` has ended.
    async fn finish<T>(&mut self, root: impl Future<Output = T>) -> Result<T, Fault> {
        let (mut root, mut output) = (pin!(root), None);
        let mut poll = |cx: &mut Context<'_>| {
            if output.is_none()
                && let Poll::Ready(ready) = root.as_mut().poll(cx)
            {
                output = Some(ready);
            }
            output.is_some()
        };
        while !self.run_ready(&mut poll).await? {
            // The paused clock jumps to the next timer, or to the limit if there is none.
            let left = self.settings.time_limit.saturating_sub(self.began.elapsed());
            if left.is_zero() || timeout(left, self.executor.woken()).await.is_err() {
                return Err(Fault::Stuck(self.look(|cx| _ = poll(cx)).await?.at_a_standstill()));
            }
        }
        Ok(output.expect("the root has ended"))
    }

    /// Polls tasks until none is ready, or `root` says that it has ended.
    async fn run_ready(
        &mut self,
        root: &mut impl FnMut(&mut Context<'_>) -> bool,
    ) -> Result<bool, Fault> {
        loop {
            // Tokio wakes what has yielded to it, and fires the timers that are due.
            yield_now().await;
            self.executor.take_woken().into_iter().for_each(|task| self.scheduler.push(task));
            let Some(task) = self.scheduler.pop() else { return Ok(false) };
            self.steps += 1;
            if self.steps > self.settings.step_limit {
                return Err(Fault::Endless(self.settings.step_limit));
            }
            let mut has_ended = false;
            let poll = || self.executor.poll(&task, |cx| has_ended = root(cx));
            let last = self.standings.remove(&task.number).unwrap_or_default();
            let standing = self.seeded.step(last, poll);
            if standing != Standing::default() {
                self.standings.insert(task.number, standing);
            }
            if has_ended {
                return Ok(true);
            }
        }
    }

    /// Who waits for whom, once nothing can run without time passing.
    async fn look(&mut self, mut root: impl FnMut(&mut Context<'_>)) -> Result<Graph, Fault> {
        self.seeded.stop_injecting();
        let mut root = |cx: &mut Context<'_>| {
            root(cx);
            false
        };
        self.run_ready(&mut root).await?;
        let survey = Survey::open(self.system);
        self.run_ready(&mut root).await?;
        Ok(Graph::of(survey))
    }
}
