//! Ways to run a program, and to ask what its log breaks.

use std::ops::Range;
use std::sync::mpsc;

use frontdesk::log::{Log, Recording, Spec};
use frontdesk::testkit::Simulation;
use frontdesk::{Replay, System};
use frontdesk_classics::greif::Axioms;
use frontdesk_classics::planner73::{Notice, Program};
use tokio::runtime::Builder;

/// So many, or as many as `SEEDS` says.
pub(crate) fn seeds(usual: u64) -> Range<u64> {
    0..std::env::var("SEEDS").map_or(usual, |seeds| seeds.parse().unwrap())
}

pub(crate) fn checking(axioms: &[Axioms]) -> Simulation {
    axioms.iter().fold(Simulation::new(), |simulation, axioms| simulation.spec(axioms.spec()))
}

#[track_caller]
pub(crate) fn simulate<T>(seed: u64, main: impl AsyncFnOnce(&System) -> T) -> (T, Log) {
    let recording = Recording::start();
    let output = Simulation::new().run(seed, main).unwrap();
    (output, recording.finish())
}

/// The names of the rules that are broken.
pub(crate) fn broken(log: &Log, axioms: Axioms) -> Vec<String> {
    let verdict = log.check(&axioms.spec()).unwrap();
    verdict.violations().iter().map(|violation| violation.rule.clone()).collect()
}

pub(crate) fn live<T>(main: impl AsyncFnOnce(&System) -> T) -> T {
    let runtime = Builder::new_multi_thread().worker_threads(2).enable_time().build().unwrap();
    let system = System::new("test");
    runtime.block_on(system.run(main(&system)))
}

/// Records a run on two workers, checks it, and replays it to the same output.
#[track_caller]
pub(crate) fn replays<T: PartialEq + std::fmt::Debug>(
    axioms: &[Axioms],
    main: impl AsyncFn(&System) -> T,
) -> T {
    let recording = Recording::start();
    let output = live(&main);
    let log = recording.finish();
    log.assert(&Spec::AXIOMS);
    axioms.iter().for_each(|&axioms| assert_eq!(broken(&log, axioms), [""; 0]));

    let runtime = Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    let replayed = runtime.block_on(Replay::new(log).unwrap().run(&main));
    let replayed = replayed.unwrap_or_else(|divergence| panic!("{divergence}"));
    assert_eq!(replayed.output.as_ref(), Some(&output), "{:?}", replayed.cut);
    output
}

/// What a PLANNER-73 program prints.
pub(crate) async fn interpret(system: &System, text: &str) -> String {
    let (sender, notices) = mpsc::channel();
    let default = move |notice: Notice| sender.send(notice.to_string()).unwrap();
    Program::parse(text).unwrap().run(system, default).await;
    notices.try_iter().collect::<Vec<_>>().join("\n")
}

pub(crate) fn printed(text: &str) -> String {
    live(async |system| interpret(system, text).await)
}
