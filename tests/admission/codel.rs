//! `CoDel` sheds for a standing delay, and for nothing else.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use frontdesk::policies::CoDel;
use frontdesk::testkit::{Test, run};
use frontdesk::{Serializer, join, join_all};

use crate::lobby::{Lobby, ms};

type Service = Serializer<(), CoDel>;

async fn is_overloaded(service: &Service) -> bool {
    service.adjust(|policy| policy.is_overloaded()).await.unwrap()
}

/// So many clients each hold the place for a millisecond, over and over. Gives how many were shed.
async fn keep_busy(test: &Test, service: &Service, clients: usize, time: Duration) -> u32 {
    let (end, shed) = (test.now() + time, Cell::new(0));
    let client = async || {
        while test.now() < end {
            match service.pass(()).await {
                Ok(_pass) => test.sleep(ms(1)).await,
                Err(_) => shed.update(|shed| shed + 1),
            }
        }
    };
    join_all((0..clients).map(|_| client())).await;
    shed.get()
}

#[test]
fn a_queue_that_is_never_empty_but_moves_quickly_loses_nobody() {
    run(async |test| {
        let service = Serializer::bare("service", CoDel::new(1));
        assert_eq!(keep_busy(test, &service, 4, ms(1_000)).await, 0);
    });
}

#[test]
fn overload_ends_when_delays_would_be_short_though_no_place_is_ever_spare() {
    run(async |test| {
        let service = Serializer::bare("service", CoDel::new(1));
        let rush = async {
            assert!(keep_busy(test, &service, 50, ms(300)).await > 0);
            test.sleep(ms(350)).await;
            assert!(!is_overloaded(&service).await);
        };
        join(keep_busy(test, &service, 4, ms(1_000)), rush).await;
    });
}

#[test]
fn waiters_who_give_up_early_make_no_overload() {
    run(async |test| {
        let service = Serializer::bare("service", CoDel::new(1));
        let mut lobby = Lobby::new(&service);
        lobby.enter("holder", ()).enter("even", ());
        for [comes, goes] in [["odd", "even"], ["even", "odd"]].repeat(50) {
            test.sleep(ms(2)).await;
            lobby.enter(comes, ()).leave(goes);
        }
        test.sleep(ms(50)).await;
        assert_eq!(lobby.drain(), "holder even");
    });
}

#[test]
fn a_queue_that_has_stood_empty_gives_a_newcomer_the_whole_interval() {
    for (stay, pause) in [(1, 1_000), (60, 60), (101, 10)] {
        run(async |test| {
            let service = Serializer::bare("service", CoDel::new(1));
            let _holder = service.try_pass(()).unwrap();
            assert!(service.pass(()).timeout(ms(stay)).await.is_err());
            test.sleep(ms(pause)).await;
            let began = test.now();
            assert!(service.pass(()).await.is_err());
            assert_eq!(test.now() - began, ms(100), "after a stay of {stay} ms");
        });
    }
}

#[test]
fn under_a_lasting_overload_every_answer_is_quick_and_no_capacity_is_lost() {
    // Four places, each held for 4 ms, serve 10 requests in 10 ms.
    for arrivals in [12, 15, 30] {
        run(async |test| {
            let (service, ends) =
                (Serializer::bare("service", CoDel::new(4)), RefCell::new(vec![]));
            let request = async |number: u64| {
                let comes = ms(number * 10 / arrivals);
                test.sleep(comes).await;
                let began = test.now();
                let pass = service.pass(()).await;
                if comes >= ms(400) {
                    ends.borrow_mut().push((test.now() - began, pass.is_ok()));
                }
                test.sleep(ms(4)).await;
            };
            join_all((0..arrivals * 100).map(request)).await;
            let ends = ends.into_inner();
            assert!(ends.iter().all(|&(waited, _)| waited <= ms(5)), "{arrivals}: {ends:?}");
            assert!(ends.iter().filter(|(_, is_served)| *is_served).count() >= 590);
        });
    }
}

#[test]
fn it_sheds_nothing_under_a_target_that_is_longer_than_its_interval() {
    frontdesk::testkit::run(async |test| {
        let limit = frontdesk::Serializer::bare("limit", CoDel::new(1).with_target(ms(500)));
        let holder = limit.pass(()).await.unwrap();
        let leave = async {
            test.sleep(ms(300)).await;
            drop(holder);
        };
        assert!(frontdesk::join(limit.pass(()), leave).await.0.is_ok());
    });
}
