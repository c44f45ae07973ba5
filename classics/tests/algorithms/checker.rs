//! The checker's own limits.

use frontdesk_classics::Knuth;
use frontdesk_classics::check::{Checker, Claim, Report, Verdict};
use frontdesk_classics::fujimoto_feng::Alternatives;
use frontdesk_classics::goodman::{LockCell, TestAndSet};
use frontdesk_classics::lynch_fischer::{AlgorithmC, Flaw};

fn is_undecided(report: &Report) -> bool {
    report.verdicts.iter().all(|(_, verdict)| *verdict == Verdict::Undecided)
}

#[test]
fn it_proves_nothing_unless_it_has_visited_every_state() {
    let within = |limit| Checker::new(Knuth::new(2)).max_states(limit).exhaust();
    let all = within(usize::MAX).states;
    assert!(within(all).holds(Claim::NoLockout));
    assert!([0, 1, all - 1].map(within).iter().all(is_undecided));

    let broken = Checker::new(TestAndSet::new(2).with_cell(LockCell::AddThenStore)).exhaust();
    assert!(
        broken.to_string().ends_with("no deadlock: undecided\nno lockout: undecided"),
        "{broken}"
    );
}

#[test]
fn a_walk_finds_faults_too_and_its_seed_decides_it() {
    let unsafe_lock = Checker::new(TestAndSet::new(6).with_cell(LockCell::AddThenStore));
    let seed = (0..100)
        .find(|&seed| unsafe_lock.walk(seed, 1000).counterexample(Claim::Exclusion).is_some())
        .unwrap();
    assert_eq!(unsafe_lock.walk(seed, 1000), unsafe_lock.walk(seed, 1000));

    let stuck = Checker::new(AlgorithmC::new(4, 1).with_flaw(Flaw::WaiterIgnoresStop));
    let report =
        (0..100).map(|seed| stuck.walk(seed, 2000)).find(|report| !is_undecided(report)).unwrap();
    assert!(
        report
            .counterexample(Claim::NoDeadlock)
            .unwrap()
            .steps
            .last()
            .unwrap()
            .ends_with("X = STOP")
    );
}

#[test]
fn a_walk_does_not_take_a_long_way_for_a_deadlock() {
    let report = Checker::new(Alternatives::mesh(15, 20)).walk(0, 1000);
    assert!(is_undecided(&report) && report.states > 200_000, "{}", report.states);
}

#[test]
fn a_claim_that_no_run_could_refute_is_not_made() {
    assert!(!Checker::new(Alternatives::ring(2, 1)).exhaust().holds(Claim::WeakFairness));
}

#[test]
#[should_panic(expected = "a checker takes up to 15 processes, and not 16")]
fn too_many_processes_are_refused() {
    Checker::new(Knuth::new(16)).walk(0, 1);
}
