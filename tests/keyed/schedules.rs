//! The market under many schedules, and replayed.

use std::sync::Mutex;

use frontdesk::System;
use frontdesk::log::{Log, Spec};
use frontdesk::testkit::Simulation;

use crate::market::{Books, Flaw, Ledger, Setting, market};
use crate::shop::{Add, Shop, ms};
use crate::stage::{events, fail, paused, record, replay, two_workers};
use crate::support::seeds;

async fn trade(system: &System, seed: u64, flaw: Flaw) -> Ledger {
    let ledger = Ledger::default();
    market(system, Setting { seed, keys: 3, clients: 3, flaw }, &ledger, |step| step < 10).await;
    ledger
}

fn with_faults() -> Simulation {
    Simulation::new().panics(0.02).cancellations(0.002)
}

#[test]
fn no_schedule_gives_a_key_a_second_actor_or_loses_a_message() {
    let all = Mutex::new(Books::default().counts);
    with_faults().explore(seeds(1000), async |system| {
        let ledger = trade(system, system.random(), Flaw::None).await;
        let counts = ledger.with(|books| books.counts.clone());
        counts.into_iter().for_each(|(what, n)| *all.lock().unwrap().entry(what).or_default() += n);
        ledger.audit()
    });
    let all = all.into_inner().unwrap();
    for what in ["reply", "consent", "refusal", "failed", "panicked", "refused", "full", "killed"] {
        assert!(all.get(what) > Some(&5), "too few of {what}: {all:?}");
    }
}

#[test]
fn the_exploration_finds_a_second_actor_and_a_lost_update_where_there_are_some() {
    let folder = tempfile::tempdir().unwrap();
    for (flaw, fault) in
        [(Flaw::TwoFamilies, "a second actor"), (Flaw::DetachedSave, "an update was lost")]
    {
        let failure = with_faults()
            .logs(folder.path())
            .find(0..50, async |system| trade(system, system.random(), flaw).await.audit());
        assert!(failure.unwrap().to_string().contains(fault));
    }
}

#[test]
fn a_run_on_either_runtime_is_sound_and_replays_with_the_same_events() {
    for seed in seeds(60) {
        let main = async |system: &System| trade(system, seed, Flaw::None).await;
        let (ledger, text) = record(if seed % 3 == 0 { paused() } else { two_workers() }, main);
        ledger.audit().unwrap_or_else(|faults| fail(&text, faults));
        let log = Log::read(text.as_bytes()).unwrap();
        for spec in [Spec::AXIOMS, Spec::ANSWERED] {
            let verdict = log.check(&spec).unwrap();
            if !verdict.holds() || !log.losses().is_empty() {
                fail(&text, format!("seed {seed}: {verdict} {:?}", log.losses()));
            }
        }
        let recording = frontdesk::log::Recording::start();
        let replayed =
            replay(&text, main).unwrap_or_else(|why| fail(&text, format!("seed {seed}: {why}")));
        let again = String::from_utf8(recording.into_text()).unwrap();
        let output = replayed.output.unwrap_or_else(|| fail(&text, "it was cut short"));
        ledger.with(|was| output.with(|is| assert_eq!(is, was, "seed {seed}")));
        assert!(events(&again) == events(&text), "seed {seed}");
    }
}

#[test]
fn a_log_that_is_cut_anywhere_replays_up_to_the_cut() {
    for seed in seeds(6) {
        let main = async |system: &System| trade(system, seed, Flaw::None).await;
        let (_, text) = record(two_workers(), main);
        let lines: Vec<_> = text.split_inclusive('\n').collect();
        for end in (10..lines.len() - 1).step_by(47) {
            let cut = lines[..end].concat();
            replay(&cut, main).unwrap_or_else(|why| fail(&cut, format!("seed {seed}: {why}")));
        }
    }
}

#[test]
fn a_message_with_another_key_is_a_divergence() {
    let main = async |system: &System, keys: &str| {
        let carts = system.actor("carts").keyed().spawn(Shop::new(0).carts()).narrow::<Add>();
        for key in keys.chars() {
            carts.ask(Add(key, 0)).await.unwrap();
        }
        system.shutdown(ms(10)).await.unwrap();
    };
    for (recorded, replayed) in [("aa", "ab"), ("ab", "aa")] {
        let (_, text) = record(paused(), async |system| main(system, recorded).await);
        replay(&text, async |system| main(system, recorded).await).unwrap();
        replay(&text, async |system| main(system, replayed).await).unwrap_err();
    }
}
