//! Situations in which locks and limits are known to go wrong.

use std::collections::VecDeque;
use std::sync::Arc;

use frontdesk::policies::*;
use frontdesk::policy::Backlog;
use frontdesk::testkit::{Simulation, run};
use frontdesk::{Access, Cause, Describe, Message, Serializer, encase, join_all};

use crate::lobby::{Lobby, ms};
use crate::support::{by_hand, capture, occupants, seeds, waiting, woken};

#[test]
fn a_second_read_of_a_key_behind_a_writer_is_a_deadlock_whose_cycle_is_named() {
    run(async |test| {
        let files = Arc::new(Serializer::bare("files", PerKey::new()));
        let client = |requests: Vec<(&'static str, Keyed<char>)>| {
            let (files, system) = (files.clone(), (*test).clone());
            test.spawn_task(async move {
                let mut passes = Vec::new();
                for (label, request) in requests {
                    passes.push(files.pass(request).label(label).await);
                    system.sleep(ms(5)).await;
                }
                system.sleep(ms(60_000)).await;
            })
        };
        // The holder of another key is slow, and no part of it.
        client(vec![("other", Keyed::write('b'))]);
        client(vec![("behind other", Keyed::write('b'))]);
        client(vec![("first", Keyed::read('a')), ("second", Keyed::read('a'))]);
        client(vec![("update", Keyed::write('a'))]);
        test.sleep(ms(10)).await;

        let diagnosis = test.diagnose(ms(100)).await;
        let [cycle] = &diagnosis.cycles[..] else { panic!("{diagnosis}") };
        let text = cycle.to_string();
        assert!(cycle.is_certain && !text.contains("other"), "{text}");
        assert!(["first", "second", "update"].iter().all(|label| text.contains(label)), "{text}");
    });
}

#[test]
fn urgent_callers_go_first_at_three_permits_and_ties_in_order_of_arrival() {
    run(async |_| {
        let permits = Serializer::bare("permits", WeightedLimit::new(3));
        let (mut lobby, urgent, bulk) =
            (Lobby::new(&permits), Demand::new(), Demand::new().priority(1));
        lobby.enter("a", bulk).enter("b", bulk).enter("c", bulk).enter("bulk1", bulk);
        lobby.enter("urgent1", urgent).enter("bulk2", bulk).enter("urgent2", urgent);
        assert_eq!(lobby.news(), "a b c");
        assert_eq!(lobby.drain(), "urgent1 urgent2 bulk1 bulk2");
    });
}

#[test]
fn under_overload_the_newest_goes_first() {
    run(async |test| {
        let service = Serializer::bare("service", CoDel::new(1));
        let mut lobby = Lobby::new(&service);
        lobby.enter("holder", ()).enter("oldest", ());
        test.sleep(ms(60)).await;
        lobby.enter("old", ());
        test.sleep(ms(41)).await;
        lobby.enter("new", ()).enter("newest", ());
        assert_eq!(lobby.news(), "holder oldest:expired");
        assert_eq!(lobby.drain(), "newest new old");
    });
}

#[test]
fn a_condition_holds_on_return_and_no_wake_up_is_lost() {
    Simulation::new().explore(seeds(100), async |system| {
        let buffer = Arc::new(Serializer::bare("buffer", Conditional::new(VecDeque::new())));
        let producers = [0, 10].map(|first| {
            let buffer = buffer.clone();
            system.spawn_task(async move {
                for item in first..first + 6 {
                    let mut items = buffer.when(|items| items.len() < 2).await.unwrap();
                    assert!(items.len() < 2);
                    items.push_back(item);
                }
            })
        });
        let consumers = [(); 3].map(|()| {
            let buffer = buffer.clone();
            system.spawn_task(async move {
                let mut taken = Vec::new();
                for _ in 0..4 {
                    taken.push(
                        buffer.when(|items| !items.is_empty()).await.unwrap().pop_front().unwrap(),
                    );
                }
                taken
            })
        });
        join_all(producers).await;
        let mut taken: Vec<u32> =
            join_all(consumers).await.into_iter().flat_map(Result::unwrap).collect();
        taken.sort_unstable();
        assert_eq!(taken, (0..6).chain(10..16).collect::<Vec<_>>());
    });
}

#[test]
fn when_an_admitted_future_is_dropped_unpolled_the_next_waiter_has_its_object() {
    let pool = Serializer::bare("pool", Lender::new(["only"]));
    let holder = pool.try_pass(0).unwrap();
    let (unpolled, mut next) = (waiting(pool.pass(0)), waiting(pool.pass(0)));
    drop(holder);
    assert!(unpolled.is_woken() && !next.is_woken());
    drop(unpolled);
    assert_eq!(*woken(&mut next).unwrap(), "only");
}

#[test]
fn an_admitted_future_that_is_never_polled_is_named_as_the_holder() {
    let files = Serializer::bare("files", PerKey::new());
    let holder = files.try_pass(Keyed::write(1)).unwrap();
    let _set_aside = waiting(files.pass(Keyed::write(1)).label("set aside"));
    let _next = waiting(files.pass(Keyed::write(1)).label("next"));
    drop(holder);
    let snapshot = files.snapshot();
    assert_eq!(occupants(&snapshot), ("set aside".into(), "next".into()));
    assert!(snapshot.members().all(|member| member.unpolled));
}

#[test]
fn when_the_holder_of_a_key_is_cancelled_that_keys_next_waiter_goes_in() {
    let files = Serializer::bare("files", PerKey::new());
    let hold = async |key| {
        let _pass = files.pass(Keyed::write(key)).await;
        std::future::pending::<()>().await;
    };
    let (_holds_a, holds_b) = (waiting(hold('a')), waiting(hold('b')));
    let (for_a, mut for_b) =
        (waiting(files.pass(Keyed::write('a'))), waiting(files.pass(Keyed::write('b'))));
    drop(holds_b);
    assert!(woken(&mut for_b).is_ok() && !for_a.is_woken());
}

#[test]
fn after_a_million_keys_some_cancelled_the_table_is_empty() {
    let files = Serializer::bare("files", PerKey::new());
    let use_keys = |keys: std::ops::Range<u32>| {
        for key in keys {
            let holder = files.try_pass(Keyed::write(key)).unwrap();
            match key % 16 {
                0 => drop((waiting(files.pass(Keyed::read(key))), holder)),
                1 => drop((holder, waiting(files.pass(Keyed::read(key))))),
                _ => {}
            }
        }
    };
    use_keys(0..100);
    // The core's tables count too.
    assert_eq!(allocation_counter::measure(|| use_keys(100..1_000_000)).bytes_current, 0);
    assert!(matches!(
        by_hand(files.adjust(|policy| policy.keys())).poll(),
        std::task::Poll::Ready(Ok(0))
    ));
}

#[derive(Debug, PartialEq)]
struct Save(u32);

impl Message for Save {
    type Reply = ();
}

impl Describe<Access> for Save {
    fn describe(&self) -> Access {
        Access::Write
    }
}

#[test]
fn past_a_set_length_new_waiters_are_refused_at_once_and_keep_their_message() {
    run(async |test| {
        let disk = test.probe::<Save>("disk");
        let saves =
            encase("saves", SingleWriter::new().with_backlog(Backlog::refusing(2)), disk.address());
        let _asks = [0, 1, 2].map(|number| waiting(saves.ask(Save(number))));

        let (continuation, outcome) = capture();
        saves.try_send(Save(3), continuation).unwrap();
        let complaint = outcome.try_recv().unwrap().unwrap_err();
        assert!(matches!(complaint.cause(), Cause::QueueFull));
        assert_eq!(complaint.take_message(), Some(Save(3)));
        assert_eq!(saves.ask(Save(4)).await.unwrap_err().take_message(), Some(Save(4)));
    });
}

#[test]
fn beside_a_flooding_tenant_others_get_their_share_and_no_capacity_is_idle() {
    let workers = Serializer::bare("workers", FairShare::new(2));
    let mut lobby = Lobby::new(&workers);
    for name in ["f1", "f2", "f3", "f4", "f5", "f6", "f7"] {
        lobby.enter(name, Tenant::new("flood"));
    }
    assert_eq!(lobby.news(), "f1 f2");
    lobby.enter("q1", Tenant::new("quiet")).enter("q2", Tenant::new("quiet"));
    assert_eq!(lobby.drain(), "f3 q1 f4 q2 f5 f6 f7");
}

#[test]
fn one_writer_goes_beside_many_readers() {
    let file = Serializer::bare("file", SingleWriter::new());
    let mut lobby = Lobby::new(&file);
    lobby
        .enter("r1", Access::Read)
        .enter("w1", Access::Write)
        .enter("w2", Access::Write)
        .enter("r2", Access::Read);
    assert_eq!(lobby.news(), "r1 w1 r2");
    assert_eq!(lobby.leave("w1").news(), "w2");
}
