//! The checker finds what should fail, and each schedule shows that very fault.

use frontdesk_classics::Dijkstra;
use frontdesk_classics::check::{Checker, Claim, Model, Schedule};
use frontdesk_classics::fujimoto_feng::{self, Alternatives};
use frontdesk_classics::goodman::{ArrayOfCells, LockCell, TestAndSet, TwoChambers};
use frontdesk_classics::lynch_fischer::{AlgorithmA, AlgorithmB, AlgorithmC, Flaw};

#[track_caller]
fn refute(checker: Checker<impl Model>, claim: Claim) -> Schedule {
    let report = checker.exhaust();
    let schedule = report.counterexample(claim).unwrap_or_else(|| panic!("{report}"));
    println!("{schedule}");
    schedule.clone()
}

#[track_caller]
fn refuted(model: impl Model, claim: Claim) -> Schedule {
    refute(Checker::new(model), claim)
}

/// The steps that are repeated for ever.
#[track_caller]
fn cycle(schedule: &Schedule) -> &[String] {
    &schedule.steps[schedule.cycle.expect("it goes on for ever")..]
}

fn count(steps: &[String], text: &str) -> usize {
    steps.iter().filter(|step| step.contains(text)).count()
}

#[test]
fn dijkstra_and_test_and_set_can_lock_a_process_out() {
    for schedule in
        [refuted(Dijkstra::new(2), Claim::NoLockout), refuted(TestAndSet::new(2), Claim::NoLockout)]
    {
        // The first goes on trying, and only the second gets in.
        let (first, second): (Vec<_>, Vec<_>) =
            cycle(&schedule).iter().cloned().partition(|step| step.starts_with("P1"));
        assert!(
            !first.is_empty() && count(&first, ", and is") == 0 && count(&second, "is inside") > 0
        );
    }
}

#[test]
fn a_lock_that_is_taken_by_adding_and_freed_by_a_store_lets_two_in() {
    let schedule = refuted(TestAndSet::new(2).with_cell(LockCell::AddThenStore), Claim::Exclusion);
    let expected = "   1. P1 changes lock from 0 to 1, and is inside
   2. P2 changes lock from 1 to 2, and is trying
   3. P1 sets lock to 0, and is out
   4. P1 changes lock from 0 to 1, and is inside
   5. P2 changes lock from 1 to 0
   6. P2 changes lock from 0 to 1, and is inside";
    assert_eq!(schedule.to_string(), expected);
    refuted(TwoChambers::new(2).with_cell(LockCell::AddThenStore), Claim::Exclusion);
}

#[test]
fn freed_by_subtracting_it_excludes_but_two_can_keep_each_other_out() {
    let report = Checker::new(TestAndSet::new(2).with_cell(LockCell::AddThenSubtract)).exhaust();
    let cycle = cycle(report.counterexample(Claim::NoDeadlock).unwrap());
    assert!(report.holds(Claim::Exclusion) && count(cycle, "to 0") == 0);
    assert!(count(cycle, "P1 changes") > 0 && count(cycle, "P2 changes") > 0);
    refuted(TwoChambers::new(2).with_cell(LockCell::AddThenSubtract), Claim::NoDeadlock);
}

#[test]
fn a_list_that_grows_unprotected_loses_a_process() {
    let unprotected = || Checker::new(ArrayOfCells::new(2).with_unprotected_growth());
    assert!(unprotected().newcomers(1).exhaust().holds(Claim::NoDeadlock));
    let schedule = refute(unprotected().newcomers(2), Claim::NoDeadlock);
    // Both new cells lead to the old front, and the regulator never comes to one of them.
    assert_eq!(count(&schedule.steps, "] to P2"), 2);
    let lost = &cycle(&schedule).iter().find(|step| step.starts_with('P')).unwrap()[1..2];
    assert_eq!(count(&schedule.steps, &format!("the regulator finds state[{lost}]")), 0);
}

#[test]
fn with_waiting_set_before_wake_up_two_that_could_meet_both_wait() {
    let swapped = Alternatives::ring(2, 1).with_flaw(fujimoto_feng::Flaw::WaitingBeforeWakeUp);
    let schedule = refuted(swapped, Claim::NoDeadlock);
    assert_eq!(cycle(&schedule), ["P1 waits for a signal", "P2 waits for a signal"]);
}

#[test]
fn each_other_precaution_of_fujimoto_and_feng_is_needed() {
    use fujimoto_feng::Flaw::*;
    let early = refuted(Alternatives::star(3, 1).with_flaw(UnlockBeforeCommit), Claim::Rendezvous);
    assert_eq!(count(&early.steps, "commits to P1"), 2);
    let restless = refuted(Alternatives::ring(2, 1).with_flaw(ShortSleep), Claim::NoDeadlock);
    assert!(count(cycle(&restless), "SLEEPING") > 0 && count(cycle(&restless), "is older") > 0);
    refuted(Alternatives::star(3, 2).with_flaw(NoRotation), Claim::WeakFairness);
}

#[test]
fn algorithm_a_as_printed_loses_arrivals() {
    for flaw in [Flaw::ReceiverClearsAll, Flaw::ClerkOnWorker] {
        refuted(AlgorithmA::new(AlgorithmB::new(2, 1).with_flaw(flaw)), Claim::Fifo);
    }
}

#[test]
fn algorithm_b_is_not_fifo_to_the_last_step() {
    // With two places a later one gets in first. With one, a later one gets out first.
    for (l, passed) in [(2, "is inside"), (1, "is out")] {
        let schedule =
            refuted(AlgorithmB::new(2, l).with_flaw(Flaw::FifoToTheLastStep), Claim::Fifo);
        assert!(
            schedule.steps.last().unwrap().ends_with(passed) && count(&schedule.steps, passed) == 1
        );
    }
}

#[test]
fn algorithm_c_as_printed_deadlocks() {
    for flaw in [Flaw::WaiterIgnoresStop, Flaw::HolderIgnoresStop] {
        let schedule = refuted(AlgorithmC::new(2, 1).with_flaw(flaw), Claim::NoDeadlock);
        assert!(cycle(&schedule).iter().all(|step| step.ends_with("finds X = STOP")));
    }
    let to_the_floor = |n| AlgorithmC::new(n, 1).with_flaw(Flaw::CountsToTheFloor);
    assert!(Checker::new(to_the_floor(2)).exhaust().holds(Claim::NoDeadlock));
    assert!(count(&refuted(to_the_floor(3), Claim::NoDeadlock).steps, "to STOP") >= 2);
}

#[test]
fn with_a_gone_of_its_own_it_has_one_value_more_than_the_corollary_says() {
    let (n, l) = (3, 1);
    let report = Checker::new(AlgorithmA::new(AlgorithmC::new(n, l).with_flaw(Flaw::GoneOfItsOwn)))
        .exhaust();
    assert_eq!((report.failures().count(), report.values), (0, n / 2 + l + 18 + 1));
}
