//! A new policy, or a new setting, while requests wait and are inside.

use frontdesk::policies::*;
use frontdesk::policy::{Backlog, Layout, Policy, Step, layout};
use frontdesk::testkit::run;
use frontdesk::{Access, Serializer, join_all};

use crate::batching::{Double, next};
use crate::lobby::{Lobby, ms};
use crate::support::waiting;

/// Who gets in at each stage of one run, with or without a new policy before each.
fn stages<P: Policy>(policy: fn() -> P, request: fn() -> P::Request, replaces: bool) -> String {
    run(async |test| {
        let desk = Serializer::bare("desk", policy());
        let (mut lobby, mut news) = (Lobby::new(&desk), Vec::new());
        test.sleep(ms(1_000)).await;
        for stage in 0..5 {
            desk.adjust(|old| replaces.then(|| *old = policy())).await.unwrap();
            match stage {
                0 => ["a", "b", "c", "d"].into_iter().for_each(|name| {
                    lobby.enter(name, request());
                }),
                1 => _ = lobby.enter("e", request()).leave("d"),
                2 => _ = lobby.leave("a"),
                3 => news.push(lobby.drain()),
                _ => _ = lobby.enter("f", request()),
            }
            test.sleep(ms(2)).await;
            news.push(lobby.news());
        }
        assert!(!desk.is_closed(), "{}", desk.snapshot());
        news.join(" | ")
    })
}

#[test]
fn a_new_policy_with_the_same_settings_changes_no_decision() {
    #[track_caller]
    fn check<P: Policy>(policy: fn() -> P, request: fn() -> P::Request) {
        let kept = stages(policy, request, false);
        assert!(kept.contains('e') && kept.ends_with('f'), "{kept}");
        assert_eq!(stages(policy, request, true), kept);
    }

    let write = || Access::Write;
    check(Exclusion::new, || ());
    check(|| Exclusion::limit(2).with_backlog(Backlog::refusing(5)), || ());
    check(Fcfs::new, write);
    check(ReadConcurrently::new, write);
    check(ReaderPriority::new, write);
    check(WriterPriority::new, write);
    check(WriterExcludesOthers::new, write);
    check(SingleWriter::new, write);
    check(Elevator::new, || Track(0));
    check(|| WeightedLimit::new(5), || Demand::new().cost(2));
    check(|| FairShare::new(2), || Tenant::new(7));
    check(PerKey::new, || Keyed::write(7));
    check(|| PerKey::new().with_readers(2), || Keyed::read(7));
    check(|| CoDel::new(2), || ());
    check(|| Aimd::new(2, ms(100)).with_range(2..=2), || ());
    check(|| Batching::new(2, ms(1)), || ());
    check(|| Conditional::new(0), || Condition::new(|_| true));
}

#[test]
fn a_copy_from_long_ago_takes_over_as_a_new_policy_does() {
    run(async |_| {
        let files = Serializer::bare("files", PerKey::new());
        let mut lobby = Lobby::new(&files);
        lobby.enter("a", Keyed::write(1));
        let copy = files.adjust(|policy| policy.clone()).await.unwrap();
        lobby.leave("a").enter("b", Keyed::write(2));
        files.adjust(|policy| *policy = copy).await.unwrap();
        assert_eq!(lobby.enter("c", Keyed::write(1)).enter("d", Keyed::write(2)).news(), "a b c");
        assert_eq!(files.adjust(|policy| policy.keys()).await.unwrap(), 2);
    });
}

#[test]
fn a_new_bucket_serves_the_waiters_and_refuses_those_that_it_cannot_hold() {
    run(async |test| {
        let api = Serializer::bare("api", RateLimit::new(5, ms(60_000)));
        let (mut lobby, costs) = (Lobby::new(&api), |cost| Demand::new().cost(cost));
        lobby.enter("a", costs(5)).enter("b", costs(4)).enter("c", costs(2)).enter("d", costs(1));
        test.sleep(ms(1_000)).await;
        api.adjust(|policy| *policy = RateLimit::new(2, ms(200))).await.unwrap();
        test.sleep(ms(99)).await;
        assert_eq!(lobby.news(), "a b:refused c");
        test.sleep(ms(2)).await;
        assert_eq!(lobby.news(), "d");
    });
}

#[test]
fn lent_objects_come_back_to_a_new_lender_but_a_lent_value_does_not_replace_a_new_one() {
    run(async |_| {
        let pool = Serializer::bare("pool", Lender::new(["old"]));
        let lent = pool.try_pass(0).unwrap();
        pool.adjust(|policy| *policy = Lender::new(["new"])).await.unwrap();
        drop(lent);
        assert_eq!(pool.adjust(|policy| policy.idle().clone()).await.unwrap(), ["new", "old"]);

        let cell = Serializer::bare("cell", Conditional::new("old"));
        let lent = cell.when(|_| true).try_now().unwrap();
        cell.adjust(|policy| *policy = Conditional::new("new")).await.unwrap();
        assert!(cell.when(|_| true).try_now().is_err());
        drop(lent);
        assert_eq!(*cell.when(|_| true).try_now().unwrap(), "new");
    });
}

#[test]
fn a_new_batching_goes_on_making_one_message_of_each_batch() {
    run(async |test| {
        let mut backend = test.probe("backend");
        let batches = Batching::new(9, ms(60_000)).around(test, "batches", backend.address());
        let address = batches.address();
        let asks = waiting(join_all((1..=4).map(|number| address.ask(Double(number)))));
        batches.adjust(|policy| *policy = Batching::new(2, ms(60_000))).await.unwrap();
        for expected in [[1, 2], [3, 4]] {
            let (numbers, callers) = next(&mut backend).await;
            assert_eq!(numbers, expected);
            callers.resume(numbers);
        }
        assert_eq!(asks.await.into_iter().flatten().collect::<Vec<_>>(), [1, 2, 3, 4]);
    });
}

/// Admits nobody during its serializer's first second.
#[derive(Default)]
struct WarmUp(std::time::Duration);

layout!(LAYOUT { crowds: INSIDE; });

impl Policy for WarmUp {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        if self.0 < ms(1_000) { Step::refuse("too early") } else { Step::join(INSIDE) }
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn tick(&mut self, now: std::time::Duration) {
        self.0 = now;
    }
}

#[test]
fn a_users_new_policy_is_told_the_time() {
    run(async |test| {
        let desk = Serializer::bare("desk", WarmUp::default());
        assert!(desk.try_pass(()).is_err());
        test.sleep(ms(1_000)).await;
        desk.adjust(|policy| *policy = WarmUp::default()).await.unwrap();
        assert!(desk.try_pass(()).is_ok());
    });
}

#[test]
fn a_tenant_of_weight_zero_waits_alone_and_earns_nothing_meanwhile() {
    run(async |_| {
        let workers = Serializer::bare("workers", FairShare::new(1));
        let (mut lobby, [paused, other]) = (Lobby::new(&workers), [0, 1].map(Tenant::new));
        lobby.enter("a", other.clone()).enter("p1", paused.clone());
        workers.adjust(|policy| policy.set_weight(0, 0)).await.unwrap();
        lobby.enter("p2", paused.clone()).enter("p3", paused);
        for name in ["b", "c", "d"] {
            lobby.enter(name, other.clone());
        }
        assert_eq!(lobby.drain(), "a b c d");
        lobby.enter("e", other.clone()).enter("f", other.clone()).enter("g", other);
        workers.adjust(|policy| policy.set_weight(0, 1)).await.unwrap();
        assert_eq!(lobby.drain(), "e p1 p2 f p3 g");
    });
}

#[test]
fn a_new_burst_keeps_the_tokens_that_fit_and_refuses_the_waiters_that_do_not() {
    run(async |test| {
        let api = Serializer::bare("api", RateLimit::new(10, ms(1_000)));
        let (mut lobby, costs) = (Lobby::new(&api), |cost| Demand::new().cost(cost));
        lobby.enter("a", costs(4)).enter("b", costs(7)).enter("c", costs(2)).enter("d", costs(1));
        api.adjust(|policy| policy.set_burst(2)).await.unwrap();
        assert_eq!(lobby.news(), "a b:refused c");
        api.adjust(|policy| policy.set_burst(20)).await.unwrap();
        assert_eq!(lobby.news(), "");
        test.sleep(ms(60_000)).await;
        assert_eq!(lobby.enter("e", costs(20)).enter("f", costs(1)).news(), "e d");
    });
}

#[test]
fn every_setting_that_can_panic_has_a_form_that_says_what_is_wrong() {
    let (aimd, mut rate) = (|| Aimd::new(1, ms(1)), RateLimit::new(1, ms(1)));
    let zero = "a limit of 0 would admit nobody";
    for (error, expected) in [
        (Exclusion::try_limit(0).err(), zero),
        (CoDel::try_new(0).err(), zero),
        (FairShare::<u8>::try_new(0).err(), zero),
        (Aimd::try_new(0, ms(1)).err(), zero),
        (PerKey::<u8>::new().try_with_readers(0).err(), zero),
        (SingleWriter::new().try_with_readers(0).err(), zero),
        (aimd().try_with_range(0..=4).err(), "0..=4 is no range for a limit"),
        (aimd().try_with_backoff(f64::NAN).err(), "a backoff of NaN would not cut the limit"),
        (Batching::try_new(0, ms(1)).err(), "a batch needs room for a request"),
        (RateLimit::try_new(1, ms(0)).err(), "a rate needs a period that is not zero"),
        (rate.try_set_rate(9, ms(0)).err(), "a rate needs a period that is not zero"),
    ] {
        assert_eq!(error.unwrap().to_string(), expected);
    }
    assert_eq!(format!("{rate:?}"), format!("{:?}", RateLimit::new(1, ms(1))));
}
