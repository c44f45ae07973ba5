//! A policy tells a member that it is no longer wanted.

use std::future::pending;
use std::sync::Arc;

use frontdesk::guard::OwnedPass;
use frontdesk::policies::{Exclusion, WeightedLimit};
use frontdesk::policy::Stay;
use frontdesk::{Serializer, encase};

use crate::office::{generate, journal_of, ms, work};

fn within(millis: u64) -> Stay {
    Stay::UNBOUNDED.within(ms(millis))
}

#[test]
fn a_stalled_reader_loses_the_only_slot() {
    let journal = journal_of(async |office| {
        let model = encase("slot", Exclusion::new().with_stay(within(50)), office.model());
        office.read(0, 100, &model, generate("a", 9));
        office.read(1, 0, &model, generate("b", 1));
    });
    let expected =
        "0 a begins, 50 a stops at 4: dismissed, 50 b begins, 51 b has 1, 401 a has 123 dismissed";
    assert_eq!(journal, expected);
}

#[test]
fn a_stay_counts_from_admission_and_ends_only_when_the_member_has_finished() {
    let journal = journal_of(async |office| {
        let inner = encase("inner", Exclusion::limit(9), office.team("clerk", None));
        let clerk = encase("slot", Exclusion::new().with_stay(within(20)), inner);
        office.ask(0, &clerk, work("a", 50).heedless());
        office.ask(1, &clerk, work("b", 15));
        office.ask(2, &clerk, work("c", 50));
    });
    for entry in ["50 a ok", "50 clerk begins b", "65 b ok", "85 clerk drops c: dismissed"] {
        assert!(journal.contains(entry), "{journal}");
    }
}

#[test]
fn each_urgent_waiter_displaces_one_member_that_is_less_urgent() {
    let journal = journal_of(async |office| {
        let limit = WeightedLimit::new(3).with_stay(Stay::UNBOUNDED.yielding());
        let clerk = encase("slots", limit, office.team("clerk", None));
        for (at, name, priority) in [
            (0, "middling", 3),
            (1, "idle", 5),
            (2, "later idle", 5),
            (10, "equal", 5),
            (20, "urgent", 0),
            (30, "urgent too", 3),
            (40, "no match", 3),
        ] {
            office.ask(at, &clerk, work(name, 100).priority(priority));
        }
    });
    let dropped: Vec<_> = journal.split(", ").filter(|entry| entry.contains("drops")).collect();
    assert_eq!(dropped, ["20 clerk drops later idle: dismissed", "30 clerk drops idle: dismissed"]);
}

#[test]
fn a_guard_is_told_and_stays_good() {
    let journal = journal_of(async |office| {
        let desk = Arc::new(Serializer::bare("desk", Exclusion::new().with_stay(within(20))));
        let pass = desk.clone().pass_owned(()).await.unwrap();
        office.client("next", 1, desk.clone().pass_owned(()));
        assert!(OwnedPass::is_wanted(&pass));
        office.note(OwnedPass::while_wanted(&pass, pending::<()>()).await.unwrap_err());
        assert!(!OwnedPass::is_wanted(&pass));
        office.until(30).await;
    });
    assert_eq!(journal, "20 the request was dismissed, 30 next ok");
}
