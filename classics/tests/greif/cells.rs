//! Chapter 3.

use std::collections::BTreeSet;

use frontdesk::log::Spec;
use frontdesk::{System, event, join, join_all};
use frontdesk_classics::greif::{Axioms, Cell};

use crate::support::{broken, checking, replays, seeds, simulate};

/// Every output that some seed gives, from runs that keep the cell's axioms.
fn outcomes<T: Ord>(main: impl AsyncFn(&System) -> T) -> Vec<T> {
    let outcomes = seeds(60).map(|seed| {
        let (output, log) = simulate(seed, &main);
        assert_eq!(broken(&log, Axioms::Cell), [""; 0]);
        output
    });
    outcomes.collect::<BTreeSet<_>>().into_iter().collect()
}

async fn figure_3_2(system: &System) -> i64 {
    let cell = Cell::new(system, "cell", 1);
    cell.update(2).await.unwrap();
    let other = cell.clone();
    let other = system.spawn_task(async move { other.update(4).await.unwrap() });
    cell.update(3).await.unwrap();
    let found = cell.contents().await.unwrap();
    other.await.unwrap();
    found
}

#[test]
fn figure_3_2_finds_3_or_4_and_never_2() {
    assert_eq!(outcomes(figure_3_2), [3, 4]);
    replays(&[Axioms::Cell], figure_3_2);
}

#[test]
fn figure_3_4_never_finds_the_second_update_without_the_first() {
    let found = outcomes(async |system| {
        let (first, second) = (Cell::new(system, "first", 3), Cell::new(system, "second", 0));
        let update = async { (first.update(5).await.unwrap(), second.update(6).await.unwrap()) };
        let find = async { (second.contents().await.unwrap(), first.contents().await.unwrap()) };
        join(update, find).await.1
    });
    assert_eq!(found, [(0, 3), (0, 5), (6, 5)]);
}

#[test]
fn figure_3_6_orders_two_processes_by_a_cell() {
    let program = async |system: &System, spins: bool| {
        let cell = Cell::new(system, "cell", 4);
        let first = async {
            while spins && cell.contents().await.unwrap() != 5 {}
            event!("other");
        };
        let second = async {
            event!("important");
            cell.update(5).await.unwrap();
        };
        join(first, second).await;
    };
    let ordered = Spec::parse(r#"forall i in "important", o in "other": i precedes o"#).unwrap();
    for seed in seeds(20) {
        simulate(seed, async |system| program(system, true).await).1.assert(&ordered);
        let (_, log) = simulate(seed, async |system| program(system, false).await);
        assert!(!log.check(&ordered).unwrap().holds());
    }
}

#[test]
fn a_query_and_an_update_can_lose_a_count_and_add_constant_cannot() {
    let totals = outcomes(async |system| {
        let (apart, whole) = (Cell::new(system, "apart", 0), Cell::new(system, "whole", 0));
        let add = async || {
            apart.update(apart.contents().await.unwrap() + 1).await.unwrap();
            whole.add_constant(10).await.unwrap()
        };
        let (first, second) = join(add(), add()).await;
        (apart.contents().await.unwrap(), first + second)
    });
    assert_eq!(totals, [(1, 10 + 20), (2, 10 + 20)]);
}

#[test]
fn exactly_one_test_and_set_finds_0() {
    checking(&[Axioms::Cell]).explore(seeds(20), async |system| {
        let lock = Cell::new(system, "lock", 0);
        let found = join_all([(); 3].map(|()| lock.test_and_set())).await;
        assert_eq!(found.into_iter().map(Result::unwrap).sum::<i64>(), 2);
    });
}

#[test]
fn the_axioms_catch_a_faulty_cell() {
    let breaks = |history: &[(&str, &str, &str)]| {
        let (_, log) = simulate(0, async |_| {
            for &(what, op, value) in history {
                match what {
                    "stored" => event!("cell-stored", cell = "c", op, value),
                    _ => event!("cell-found", cell = "c", op, value),
                }
            }
        });
        broken(&log, Axioms::Cell)
    };
    let (two, three) = (("stored", "update", "2"), ("stored", "update", "3"));
    assert_eq!(breaks(&[two, three, ("found", "contents", "3")]), [""; 0]);
    assert_eq!(breaks(&[two, three, ("found", "contents", "2")]), ["finds-what-was-stored-last"]);
    let found = ("found", "test-and-set", "2");
    assert_eq!(
        breaks(&[two, found, three, ("stored", "test-and-set", "1")]),
        ["instructions-are-indivisible"]
    );
}
