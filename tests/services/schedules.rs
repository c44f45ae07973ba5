//! Holds a program to one outcome under many schedules.

use frontdesk::System;
use frontdesk::log::{Log, Recording, Spec};
use frontdesk::testkit::{Simulation, run};

use crate::stage::{fail, replay};
use crate::support::seeds;

/// The program gives `expected` on tokio and under each seed, and each seed's log is sound and replays.
#[track_caller]
pub(crate) fn always(expected: &str, main: impl AsyncFn(&System) -> String) {
    assert_eq!(run(async |test| main(test).await), expected);
    for seed in seeds(8) {
        let recording = Recording::start();
        let output = Simulation::new().run(seed, &main);
        let log = String::from_utf8(recording.into_text()).unwrap();
        let output = output.unwrap_or_else(|failure| fail(&log, failure));
        assert_eq!(output, expected, "seed {seed}");
        Log::read(log.as_bytes()).unwrap().assert(&Spec::AXIOMS);
        let replayed = replay(&log, &main).unwrap_or_else(|divergence| fail(&log, divergence));
        assert_eq!(replayed.output.as_deref(), Some(expected), "the replay of seed {seed}");
    }
}
