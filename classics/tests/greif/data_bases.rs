//! Chapter 4, and 5.1.

use frontdesk::policies::Exclusion;
use frontdesk::{System, encase, event, join};
use frontdesk_classics::greif::Axioms;
use frontdesk_classics::greif::data_base::{self, Read, Write};

use crate::clients::race;
use crate::support::{broken, checking, replays, seeds, simulate};

const AXIOMS: [Axioms; 3] = [Axioms::ProtectedDataBase, Axioms::ReliableDataBase, Axioms::Cell];

fn is_torn(value: &u64) -> bool {
    value >> 32 != value & 0xffff_ffff
}

async fn protected(system: &System) -> Vec<u64> {
    race(system, 3, |records| data_base::protected("protected", records)).await
}

#[test]
fn a_protected_data_base_is_reliable() {
    checking(&AXIOMS).explore(seeds(20), async |system| {
        assert!(!protected(system).await.iter().any(is_torn));
    });
    replays(&AXIOMS, protected);
}

#[test]
fn an_unprotected_one_gives_a_value_that_nobody_stored() {
    let runs = (0..200).map(|seed| simulate(seed, async |system| race(system, 3, |r| r).await));
    let (_, log) = runs.into_iter().find(|(found, _)| found.iter().any(is_torn)).unwrap();
    assert_eq!(broken(&log, Axioms::ReliableDataBase), ["finds-the-last-write"]);
}

#[test]
fn the_axioms_catch_a_protection_that_lets_two_in_or_turns_one_away() {
    let (_, log) = simulate(0, async |system| {
        race(system, 3, |records| {
            let address = encase("two at once", Exclusion::limit(2), records);
            event!("cons-protection", place = address.id());
            address
        })
        .await
    });
    assert_eq!(broken(&log, Axioms::ProtectedDataBase), ["in-turn"]);

    let (_, log) = simulate(0, async |system| {
        let policy = Exclusion::new().with_backlog(frontdesk::policy::Backlog::refusing(0));
        let records = encase("no queue", policy, data_base::unprotected(system, "records", [0]));
        event!("cons-protection", place = records.id());
        join(records.ask(Read { record: 0 }), records.ask(Read { record: 0 })).await
    });
    assert_eq!(broken(&log, Axioms::ProtectedDataBase), ["all-are-served"]);
}

#[test]
fn records_are_apart_and_a_missing_one_is_named() {
    checking(&AXIOMS).explore(0..1, async |system| {
        let records = data_base::reliable(system, "records", [7, u64::MAX]);
        records.ask(Write { record: 0, value: 8 }).await.unwrap();
        let complaint = records.ask(Write { record: 2, value: 9 }).await.unwrap_err();
        assert_eq!(complaint.to_string(), "there is no record 2; there are 2");
        assert_eq!(records.ask(Read { record: 0 }).await.unwrap(), 8);
        assert_eq!(records.ask(Read { record: 1 }).await.unwrap(), u64::MAX);
    });
}
