//! What the papers claim holds, in every order at small sizes and in seeded ones at larger.

use frontdesk_classics::check::{Checker, Claim, Model, Report, Verdict};
use frontdesk_classics::fujimoto_feng::Alternatives;
use frontdesk_classics::goodman::{ArrayOfCells, TestAndSet, TwoChambers};
use frontdesk_classics::lynch_fischer::{AlgorithmA, AlgorithmB, AlgorithmC};
use frontdesk_classics::{Dijkstra, Knuth};

const SAFE_AND_LIVE: [Claim; 2] = [Claim::Exclusion, Claim::NoDeadlock];
const FAIR: [Claim; 3] = [Claim::Exclusion, Claim::NoDeadlock, Claim::NoLockout];
const FIFO: [Claim; 4] = [Claim::Exclusion, Claim::NoDeadlock, Claim::NoLockout, Claim::Fifo];

#[track_caller]
fn proves(checker: Checker<impl Model>, claims: &[Claim]) -> Report {
    let report = checker.exhaust();
    assert!(claims.iter().all(|&claim| report.holds(claim)), "{report}");
    report
}

#[test]
fn dijkstra_and_test_and_set_exclude_and_do_not_deadlock() {
    for n in 1..=3 {
        proves(Checker::new(Dijkstra::new(n)), &SAFE_AND_LIVE);
        proves(Checker::new(TestAndSet::new(n)), &SAFE_AND_LIVE);
    }
}

#[test]
fn knuth_locks_nobody_out() {
    for n in 1..=4 {
        proves(Checker::new(Knuth::new(n)), &FAIR);
    }
}

#[test]
fn goodmans_fair_locks_stay_fair_as_processes_are_added() {
    for (n, newcomers) in [(2, 0), (3, 0), (4, 0), (1, 3), (2, 2), (3, 2)] {
        proves(Checker::new(ArrayOfCells::new(n)).newcomers(newcomers), &FAIR);
        proves(Checker::new(TwoChambers::new(n)).newcomers(newcomers), &FAIR);
    }
    let states =
        |newcomers| Checker::new(TwoChambers::new(2)).newcomers(newcomers).exhaust().states;
    assert!(
        states(1) > Checker::new(TwoChambers::new(3)).exhaust().states && states(0) < states(1)
    );
}

const SIZES: [(usize, usize); 5] = [(1, 1), (2, 1), (2, 2), (3, 1), (3, 2)];

#[test]
fn algorithm_b_is_fifo_within_its_values_with_and_without_a_supervisor() {
    for (n, l) in SIZES {
        let with = proves(Checker::new(AlgorithmB::new(n, l)), &FIFO).values;
        let without = proves(Checker::new(AlgorithmA::new(AlgorithmB::new(n, l))), &FIFO).values;
        assert!(with <= n + 10 && without <= n + l + 15, "{with} and {without} for {n} and {l}");
        assert!(n < 3 || (with, without) == (n + 10, n + l + 15), "every value is used");
    }
}

#[test]
fn algorithm_c_locks_nobody_out_within_its_values_with_and_without_a_supervisor() {
    for (n, l) in SIZES {
        let with = proves(Checker::new(AlgorithmC::new(n, l)), &FAIR).values;
        let without = proves(Checker::new(AlgorithmA::new(AlgorithmC::new(n, l))), &FAIR).values;
        assert!(
            with <= n.div_ceil(2) + 13 && without <= n / 2 + l + 18,
            "{with} and {without} for {n} and {l}"
        );
        assert!(n < 3 || (with, without) == (14, 19 + l), "every value is used");
    }
}

#[test]
fn alternatives_meet_safely_end_and_are_weakly_fair() {
    for model in [Alternatives::ring(2, 3), Alternatives::ring(3, 1), Alternatives::mesh(3, 1)] {
        proves(Checker::new(model), &[Claim::Rendezvous, Claim::NoDeadlock]);
    }
    // This is the one that is unfair without the rotation.
    proves(
        Checker::new(Alternatives::star(3, 2)),
        &[Claim::Rendezvous, Claim::NoDeadlock, Claim::WeakFairness],
    );
}

/// The most values that a run used. `SEEDS` says how many runs there are.
#[track_caller]
fn survives(checker: Checker<impl Model>, steps: usize) -> usize {
    let seeds = std::env::var("SEEDS").map_or(10, |count| count.parse().unwrap());
    let values = (0..seeds).map(|seed| {
        let report = checker.walk(seed, steps);
        assert!(
            report.verdicts.iter().all(|(_, verdict)| *verdict == Verdict::Undecided),
            "seed {seed}: {report}"
        );
        report.values
    });
    values.max().unwrap()
}

#[test]
fn larger_sizes_survive_seeded_schedules() {
    for n in [4, 5, 8] {
        survives(Checker::new(Dijkstra::new(n)), 5000);
        survives(Checker::new(Knuth::new(n)), 5000);
        survives(Checker::new(TestAndSet::new(n)), 5000);
        survives(Checker::new(ArrayOfCells::new(n)).newcomers(4), 5000);
        survives(Checker::new(TwoChambers::new(n)).newcomers(4), 5000);
        survives(Checker::new(Alternatives::mesh(n, 5)), 5000);
    }
}

#[test]
fn so_do_lynch_and_fischers_within_their_values() {
    for (n, l) in [(4, 1), (5, 2), (8, 3)] {
        let (b, c, steps) = (AlgorithmB::new(n, l), AlgorithmC::new(n, l), 20_000);
        assert!((11..=n + 10).contains(&survives(Checker::new(b.clone()), steps)));
        assert!((11..=n + l + 15).contains(&survives(Checker::new(AlgorithmA::new(b)), steps)));
        assert!((11..=n.div_ceil(2) + 13).contains(&survives(Checker::new(c.clone()), steps)));
        assert!((11..=n / 2 + l + 18).contains(&survives(Checker::new(AlgorithmA::new(c)), steps)));
    }
}
