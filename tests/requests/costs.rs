//! A request settles its true cost as it leaves.

use std::time::Duration;

use frontdesk::guard::Pass;
use frontdesk::policies::{Demand, Exclusion, FairShare, KeyedRateLimit, RateLimit, Tenant};
use frontdesk::policy::Backlog;
use frontdesk::{Serializer, encase, testkit};

use crate::office::{Generate, generate, journal_of, ms, work};
use crate::support::{waiting, woken};

const HOUR: Duration = Duration::from_secs(3_600);

#[test]
fn requests_that_an_inner_serializer_sheds_spend_nothing() {
    let journal = journal_of(async |office| {
        let slot = Exclusion::new().with_backlog(Backlog::refusing(0));
        let budget = RateLimit::new(100, HOUR).with_backlog(Backlog::refusing(0));
        let clerk = encase("budget", budget, encase("slot", slot, office.team("clerk", None)));
        office.ask(0, &clerk, work("a", 10).estimate(10));
        (1..10).for_each(|at| office.ask(at, &clerk, work("shed", 10).estimate(10)));
        office.ask(20, &clerk, work("too dear", 1).estimate(91));
        office.ask(21, &clerk, work("the rest", 1).estimate(90));
    });
    assert_eq!(journal.matches("shed queue-full").count(), 9);
    assert!(
        journal.contains("20 too dear queue-full") && journal.ends_with("22 the rest ok"),
        "{journal}"
    );
}

#[test]
fn a_refund_admits_a_waiter_at_once_and_a_debt_is_waited_out() {
    let journal = journal_of(async |office| {
        let clerk = encase("budget", RateLimit::new(100, ms(1_000)), office.team("clerk", None));
        office.ask(0, &clerk, work("cheap", 10).estimate(100));
        office.ask(1, &clerk, work("dear", 130).estimate(50));
        office.ask(150, &clerk, work("next", 1).estimate(1));
    });
    // By then 141 tokens are needed: the first 100, and one for each 10 ms.
    assert!(
        journal.contains("10 clerk begins dear") && journal.contains("410 clerk begins next"),
        "{journal}"
    );
}

#[test]
fn a_stream_that_is_cut_short_costs_what_it_has_made() {
    let journal = journal_of(async |office| {
        let budget = RateLimit::new(100, HOUR).with_backlog(Backlog::refusing(0));
        let model = encase("budget", budget, office.model());
        let mut replies = model.ask_stream(generate("a", 100), 1);
        futures_util::StreamExt::next(&mut replies).await;
        office.until(10).await;
        drop(replies);
        office.read(20, 0, &model, Generate { estimate: 98, ..generate("too dear", 1) });
        office.read(21, 0, &model, Generate { estimate: 97, ..generate("the rest", 1) });
    });
    assert!(
        journal.contains("a stops at 3") && journal.contains("too dear has queue-full"),
        "{journal}"
    );
    assert!(journal.ends_with("the rest has 1"), "{journal}");
}

#[test]
fn a_pass_settles_too_and_a_refund_does_not_overfill_the_bucket() {
    testkit::run(async |system| {
        let budget = Serializer::bare("budget", RateLimit::new(10, ms(10)));
        let mut pass = budget.pass(Demand::new().cost(10)).await.unwrap();
        system.sleep(ms(5)).await;
        Pass::set_cost(&mut pass, 0);
        drop(pass);
        assert!(budget.try_pass(Demand::new().cost(10)).is_ok());
        assert!(budget.try_pass(Demand::new()).is_err());
    });
}

#[test]
fn a_key_is_refunded_and_charged_by_itself() {
    testkit::run(async |_| {
        let keys = Serializer::bare("keys", KeyedRateLimit::new(10, ms(100)));
        for (key, cost) in [("cheap", 2), ("dear", 15)] {
            Pass::set_cost(&mut keys.try_pass(Tenant::new(key).cost(10)).unwrap(), cost);
        }
        let wait = |key, cost| keys.try_pass(Tenant::new(key).cost(cost)).err()?.retry_after();
        assert_eq!(
            [wait("cheap", 9), wait("cheap", 8), wait("dear", 1)],
            [Some(ms(10)), None, Some(ms(60))]
        );
    });
}

#[test]
fn tenants_share_by_what_their_requests_really_cost() {
    let shares = Serializer::bare("shares", FairShare::new(1));
    let holder = shares.try_pass(Tenant::new(9)).unwrap();
    let request = |tenant| (tenant, waiting(shares.pass(Tenant::new(tenant).cost(10))));
    let mut waiters: Vec<_> = (0..200).map(|number| request(number % 2)).collect();
    drop(holder);
    let mut served = [0, 0];
    for _ in 0..100 {
        let next = waiters.iter().position(|(_, request)| request.is_woken()).unwrap();
        let (tenant, mut request) = waiters.remove(next);
        Pass::set_cost(&mut woken(&mut request).unwrap(), [5, 20][tenant]);
        served[tenant] += 1;
    }
    assert!((78..=82).contains(&served[0]), "{served:?}");
}
