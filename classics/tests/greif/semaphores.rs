//! Chapter 7.

use std::pin::pin;
use std::time::Duration;

use frontdesk::policy::{Description, Layout, Policy, Step, layout};
use frontdesk::{Serializer, System, join, join_all};
use frontdesk_classics::greif::{Axioms, Cell, Semaphore};
use futures_util::FutureExt;

use crate::support::{broken, checking, replays, seeds, simulate};

const MOMENT: Duration = Duration::from_millis(1);

#[test]
fn a_v_on_an_open_semaphore_does_nothing() {
    checking(&[Axioms::Semaphore, Axioms::FairSemaphore]).explore(0..1, async |system| {
        let semaphore = Semaphore::fair("s");
        for _ in 0..3 {
            semaphore.v().await.unwrap();
        }
        semaphore.p().await.unwrap();
        assert!(system.timeout(MOMENT, semaphore.p()).await.is_err(), "a V was saved up");
        semaphore.v().await.unwrap();
        semaphore.p().await.unwrap();
    });
}

/// Ps that may give up, among Vs that match nothing.
async fn unstructured(system: &System, semaphore: Semaphore) -> Vec<usize> {
    let process = |_| {
        let (system, semaphore) = (system.clone(), semaphore.clone());
        system.clone().spawn_task(async move {
            let mut passed = 0;
            for _ in 0..4 {
                match system.random() % 2 {
                    0 => passed += usize::from(system.timeout(MOMENT, semaphore.p()).await.is_ok()),
                    _ => semaphore.v().await.unwrap(),
                }
            }
            passed
        })
    };
    join_all((0..4).map(process)).await.into_iter().flatten().collect()
}

#[test]
fn both_kinds_keep_their_axioms_under_any_use() {
    let fair = async |system: &System| unstructured(system, Semaphore::fair("s")).await;
    let unfair = async |system: &System| unstructured(system, Semaphore::unfair(system, "s")).await;
    let (both, all) = ([Axioms::Semaphore], [Axioms::Semaphore, Axioms::FairSemaphore]);
    checking(&all).cancellations(0.1).explore(seeds(50), async |system| drop(fair(system).await));
    checking(&both)
        .cancellations(0.1)
        .explore(seeds(50), async |system| drop(unfair(system).await));
    replays(&all, fair);
    replays(&both, unfair);
}

#[test]
fn a_p_that_is_dropped_undoes_its_own_lock_and_no_other() {
    let passes = |semaphore: &Semaphore| semaphore.p().now_or_never().is_some();
    for is_passed_meanwhile in [false, true] {
        let semaphore = Semaphore::fair("s");
        assert!(passes(&semaphore));
        {
            let mut admitted = pin!(semaphore.p());
            assert!(admitted.as_mut().now_or_never().is_none());
            semaphore.v().now_or_never().unwrap().unwrap();
            if is_passed_meanwhile {
                semaphore.v().now_or_never().unwrap().unwrap();
                assert!(passes(&semaphore));
            }
        }
        assert_eq!(passes(&semaphore), !is_passed_meanwhile);
    }
}

const CROWD: i64 = 4;
const TURNS: i64 = 5;

/// How many Ps that came later get through while one waits.
async fn times_passed_over(system: &System, semaphore: Semaphore) -> i64 {
    let turns = Cell::new(system, "turns", 0);
    semaphore.p().await.unwrap();
    let victim = async {
        semaphore.p().await.unwrap();
        let passed = turns.contents().await.unwrap();
        semaphore.v().await.unwrap();
        passed
    };
    let other = async |_| {
        system.sleep(MOMENT).await;
        for _ in 0..TURNS {
            semaphore.p().await.unwrap();
            turns.add_constant(1).await.unwrap();
            system.sleep(MOMENT).await;
            semaphore.v().await.unwrap();
        }
    };
    let open = async {
        system.sleep(2 * MOMENT).await;
        semaphore.v().await.unwrap();
    };
    join(victim, join(join_all((0..CROWD).map(other)), open)).await.0
}

#[test]
fn the_unfair_one_can_pass_over_a_process_again_and_again() {
    let passed = |seed, make: fn(&System) -> Semaphore| {
        simulate(seed, async |system| times_passed_over(system, make(system)).await).0
    };
    let unfair = |system: &System| Semaphore::unfair(system, "s");
    assert!(seeds(10).all(|seed| passed(seed, |_| Semaphore::fair("s")) == 0));
    assert!((0..200).any(|seed| passed(seed, unfair) == 0));
    // It waits for as long as anyone else does.
    let seed = (0..200).find(|&seed| passed(seed, unfair) >= (CROWD - 1) * TURNS).unwrap();
    assert_eq!(passed(seed, unfair), passed(seed, unfair), "the seed makes the choice");
}

struct Op(&'static str);

impl Description for Op {
    fn op(&self) -> Option<&'static str> {
        Some(self.0)
    }
}

/// A semaphore whose V adds `step`, and that is refused if that is negative.
struct Counting {
    count: i32,
    step: i32,
}

layout!(LAYOUT { queues: WAITING; crowds: PASSING; });

impl Policy for Counting {
    type Request = Op;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, op: &Op) -> Step<Self> {
        match op.0 {
            "P" => Self::enqueue(WAITING).guarantee(|s, _| s.state().count > 0).then(|s, _| {
                s.count -= 1;
                Step::join(PASSING)
            }),
            _ if self.step < 0 => Step::refuse("no"),
            _ => {
                self.count += self.step;
                Step::join(PASSING)
            }
        }
    }
}

#[test]
fn the_axioms_catch_a_faulty_semaphore() {
    let breaks = |step, ops: &'static [&'static str]| {
        let (_, log) = simulate(0, async |system| {
            let gate = Serializer::bare("s", Counting { count: 1, step });
            let each = async |(place, op): (u32, &&'static str)| {
                system.sleep(MOMENT * place).await;
                system.timeout(MOMENT * 10, gate.pass(Op(op))).await.is_ok()
            };
            join_all((0..).zip(ops).map(each)).await
        });
        broken(&log, Axioms::Semaphore)
    };
    assert_eq!(breaks(1, &["P", "P", "V", "V"]), [""; 0]);
    assert_eq!(breaks(1, &["V", "P", "P"]), ["one-p-for-each-v"]);
    assert_eq!(
        breaks(0, &["P", "P", "V", "V"]),
        ["an-open-gate-lets-one-in", "a-v-releases-a-waiter"]
    );
    assert_eq!(breaks(0, &["P", "P", "V"]), ["a-v-releases-a-waiter"]);
    assert_eq!(breaks(-1, &["V"]), ["every-v-completes"]);
}
