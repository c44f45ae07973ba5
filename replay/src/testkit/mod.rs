//! Tests of actors: in virtual time, with probes, failing on any actor's panic. A [`Simulation`]
//! tries a program under many schedules.

// `simulation` runs one seed through `seeded` and `schedule`, `explore` runs many, and `battery` tests
// policies. They may use `executor` and `replay`.
mod battery;
mod explore;
mod failure;
mod probe;
mod schedule;
mod seeded;
mod simulation;

use std::ops::Deref;
use std::pin::pin;
use std::time::Duration;

use frontdesk_runtime::plumbing::SystemExt;
use frontdesk_runtime::{Crash, Exit, Protocol, Reports, System};
use frontdesk_trace::Name;
use futures_util::future::{Either, select};
use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};
use tokio::task::LocalSet;
use tokio::time::sleep;

pub use self::battery::Battery;
pub use self::explore::Ending;
pub use self::failure::{Failure, Fault};
pub use self::probe::Probe;
pub use self::schedule::Schedule;
pub use self::simulation::Simulation;

/// How much virtual time a test has, unless it [says otherwise](run_for).
const HOUR: Duration = Duration::from_secs(3600);
/// How much virtual time the shutdown after a test has.
const SHUTDOWN: Duration = Duration::from_secs(60);

/// Runs `test` as the root scope of a new system, on one thread and a paused clock.
///
/// The clock jumps ahead whenever nothing can run. After `test`, the system is
/// [shut down](System::shutdown), so actors finish their mail and run their stop hooks.
///
/// # Panics
///
/// - If an actor panicked, unless the test took that report with [`Test::crashes`].
/// - If `test` has not ended after an hour of virtual time, which a hung one reaches at once. The
///   message has a [snapshot](System::snapshot) of who awaits whom.
/// - Inside a tokio runtime, so call it from a plain `#[test]`.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use frontdesk::{Message, testkit};
///
/// struct Quote(&'static str);
/// impl Message for Quote { type Reply = u32; }
///
/// testkit::run(async |test| {
///     // A probe stands in for an actor that the code under test talks to.
///     let mut exchange = test.probe::<Quote>("exchange");
///     let address = exchange.address();
///     let client = test.spawn_task(async move {
///         address.ask(Quote("tea")).timeout(Duration::from_secs(30)).await
///     });
///
///     let (Quote(item), _kept) = exchange.expect().await;
///     assert_eq!(item, "tea");
///     test.sleep(Duration::from_secs(30)).await; // takes no real time
///     assert!(client.await.unwrap().is_err());
/// });
/// ```
#[track_caller]
pub fn run<T>(test: impl AsyncFnOnce(&Test) -> T) -> T {
    run_for(HOUR, test)
}

/// Like [`run`], for a test that may take `limit` of virtual time.
#[track_caller]
pub fn run_for<T>(limit: Duration, test: impl AsyncFnOnce(&Test) -> T) -> T {
    let runtime = paused_runtime();
    let system = System::with_incarnation("test", 0);
    let crashes = Mutex::new(system.all_crashes());
    let kit = Test { system, crashes };

    let local = LocalSet::new();
    let outcome = local.block_on(
        &runtime,
        kit.system.run(async {
            let mut test = pin!(test(&kit));
            let output = match select(&mut test, pin!(sleep(limit))).await {
                Either::Left((output, _)) => output,
                Either::Right(_) => {
                    return Err((kit.snapshot(), kit.diagnose(Duration::ZERO).await.cycles));
                }
            };
            // A test may well leave an actor waiting, for a probe's reply perhaps.
            let _ = kit.shutdown(SHUTDOWN).await;
            Ok(output)
        }),
    );

    // Its tasks are dropped before the runtime's, and in its context.
    drop((local, runtime.enter()));

    let panics = kit.crashes().into_iter().filter(|crash| matches!(crash.exit, Exit::Panicked(_)));
    let panics: String = panics.map(|crash| format!("\nan actor panicked: {crash}")).collect();
    match outcome {
        Ok(output) if panics.is_empty() => output,
        Ok(_) => panic!("{}", panics.trim_start()),
        Err((snapshot, cycles)) => {
            let cycles: String = cycles.iter().map(|cycle| format!("\n{cycle}")).collect();
            panic!(
                "the test did not end within {limit:?} of virtual time{panics}{cycles}\n{snapshot}"
            )
        }
    }
}

fn paused_runtime() -> Runtime {
    let runtime = Builder::new_current_thread().enable_all().start_paused(true).build();
    runtime.expect("a test's runtime can be built")
}

/// A test's [`System`], which it dereferences to, and its means to watch that.
#[derive(Debug)]
pub struct Test {
    system: System,
    crashes: Mutex<Reports<Crash>>,
}

impl Test {
    /// Spawns an actor that passes all its mail to the test.
    pub fn probe<P: Protocol>(&self, name: impl Into<Name>) -> Probe<P> {
        Probe::spawn(&self.system, name.into())
    }

    /// Returns once nothing else can run. That takes a millisecond of virtual time, which is the
    /// step of tokio's clock.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub async fn idle(&self) {
        self.sleep(Duration::from_nanos(1)).await;
    }

    /// Takes the crash reports since the last call. The panics among them no longer fail the test.
    pub fn crashes(&self) -> Vec<Crash> {
        let mut crashes = self.crashes.lock();
        std::iter::from_fn(|| crashes.try_recv()).collect()
    }
}

impl Deref for Test {
    type Target = System;

    fn deref(&self) -> &System {
        &self.system
    }
}
