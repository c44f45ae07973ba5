//! Runs on two workers replay to the same events and the same state.

use std::collections::{BTreeMap, HashSet};

use frontdesk::log::{Log, Recording, Spec};
use frontdesk::testkit::Simulation;

use crate::bazaar::bazaar;
use crate::stage::{events, fail, record, replay, two_workers};
use crate::support::seeds;

/// How many recordings share a plan.
const ALIKE: u64 = 5;

/// `SEEDS=1000` is the full test.
#[test]
fn racy_recordings_differ_and_each_replays_to_the_same_events_and_state() {
    let (mut logs, mut states, mut seen) = (HashSet::new(), HashSet::new(), BTreeMap::new());
    let runs = seeds(60);
    for run in runs.clone() {
        let plan = run / ALIKE;
        let (state, log) = record(two_workers(), async |system| bazaar(system, plan).await);
        logs.insert(events(&log).concat());
        states.insert(state.clone());
        for sign in [
            "\"timeout\"",
            "\"cancel\"",
            "\"full\"",
            "\"no-room\"",
            "\"fire\"",
            "\"restart\"",
            "\"interrupt\"",
            "\"dead-letter\"",
        ] {
            *seen.entry(sign).or_insert(0) += u64::from(log.contains(sign));
        }

        let again = Recording::start();
        let replayed = replay(&log, async |system| bazaar(system, plan).await);
        let replayed =
            replayed.unwrap_or_else(|divergence| fail(&log, format!("plan {plan}: {divergence}")));
        let again = String::from_utf8(again.into_text()).unwrap();
        let output = replayed.output.unwrap_or_default();
        if let Some(owner) =
            state.keys().chain(output.keys()).find(|&owner| state.get(owner) != output.get(owner))
        {
            fail(
                &log,
                format!(
                    "plan {plan}: {owner} saw\n{:?}\nand then\n{:?}",
                    state.get(owner),
                    output.get(owner)
                ),
            );
        }
        // A task that is still ending as the runtime goes is dropped, which no replay repeats.
        if replayed.cut.is_none() && events(&log) != events(&again) {
            fail(&log, format!("plan {plan}: the replay's own log differs"));
        }
        *seen.entry("whole").or_insert(0) += u64::from(replayed.cut.is_none());
    }
    // Even runs of one plan differ, in their events and in what came of them.
    let count = runs.end as usize;
    println!(
        "{count} recordings: {} logs and {} states differ; {seen:?}",
        logs.len(),
        states.len()
    );
    assert!(
        logs.len() > count * 9 / 10 && states.len() > count / 2,
        "{} {}",
        logs.len(),
        states.len()
    );
    assert!(seen.values().all(|&runs| runs > count as u64 / 4), "{seen:?}");
}

#[test]
fn simulated_runs_with_injected_faults_keep_the_axioms_and_replay() {
    let simulation = Simulation::new().panics(0.01).cancellations(0.01);
    for seed in seeds(60) {
        let recording = Recording::start();
        let state = simulation.run(seed, async |system| bazaar(system, seed).await).unwrap();
        let log = String::from_utf8(recording.into_text()).unwrap();
        Log::read(log.as_bytes()).unwrap().assert(&Spec::AXIOMS);
        match replay(&log, async |system| bazaar(system, seed).await) {
            Ok(replayed) => assert_eq!(replayed.output, Some(state), "seed {seed}"),
            Err(divergence) => fail(&log, format!("seed {seed}: {divergence}")),
        }
    }
}
