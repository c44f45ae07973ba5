//! Ticks and alarms, departures, and adjustments.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use frontdesk::guard::Pass;
use frontdesk::policies::*;
use frontdesk::policy::{Backlog, Departure, Layout, Outcome, Policy, Step, layout};
use frontdesk::testkit::run;
use frontdesk::{Complaint, Describe, Encasing, Message, Serializer, encase};
use tokio::runtime::{Builder, Handle};

use crate::lobby::{Lobby, ms};
use crate::stage::paused;
use crate::support::{complaint, idle, waiting, woken};

/// One at a time. It tells of each departure.
struct Timekeeper(mpsc::Sender<(Outcome, Duration, Duration)>, bool);

layout!(LAYOUT { queues: WAITING; crowds: INSIDE; });

impl Policy for Timekeeper {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        Self::enqueue(WAITING).guarantee(|s, _| s.empty(INSIDE)).join(INSIDE)
    }

    fn leave(&mut self, (): &(), departure: Departure, (): ()) {
        self.0.send((departure.outcome(), departure.waited(), departure.held())).unwrap();
    }

    fn is_timed(&self) -> bool {
        self.1
    }
}

struct Job;

impl Message for Job {
    type Reply = ();
}

impl Describe<Demand> for Job {
    fn describe(&self) -> Demand {
        Demand::new()
    }
}

#[test]
fn a_departure_has_the_outcome_of_a_pass_and_if_timed_its_times() {
    for is_timed in [true, false] {
        run(async |test| {
            let (sender, departures) = mpsc::channel();
            let desk = Serializer::bare("desk", Timekeeper(sender, is_timed));
            let first = desk.try_pass(()).unwrap();
            let (mut second, third) = (waiting(desk.pass(())), waiting(desk.pass(())));
            test.sleep(ms(10)).await;
            drop(first);
            let mut second = woken(&mut second).unwrap();
            test.sleep(ms(5)).await;
            Pass::set_outcome(&mut second, Outcome::Failed);
            drop((second, third));
            let _ = catch_unwind(AssertUnwindSafe(|| {
                let _pass = desk.try_pass(());
                resume_unwind(Box::new(()))
            }));

            use Outcome::*;
            let time = |millis| ms(millis * u64::from(is_timed));
            let expected =
                [(Succeeded, 0, 10), (Failed, 10, 5), (Abandoned, 15, 0), (Failed, 0, 0)];
            let expected =
                expected.map(|(outcome, waited, held)| (outcome, time(waited), time(held)));
            assert_eq!(departures.try_iter().collect::<Vec<_>>(), expected);
        });
    }
}

#[test]
fn a_departure_has_the_outcome_of_a_message() {
    run(async |test| {
        let ((sender, departures), mut worker) = (mpsc::channel(), test.probe::<Job>("worker"));
        let desk = encase("desk", Timekeeper(sender, true), worker.address());
        let _asks = [(); 2].map(|()| waiting(desk.ask(Job)));
        for outcome in [Ok(()), Err(Complaint::failed("no"))] {
            let (Job, caller) = worker.expect().await;
            test.sleep(ms(7)).await;
            caller.finish(outcome);
        }
        let expected = [(Outcome::Succeeded, ms(0), ms(7)), (Outcome::Failed, ms(7), ms(7))];
        assert_eq!(departures.try_iter().collect::<Vec<_>>(), expected);
    });
}

#[test]
fn the_alarm_has_a_task_only_while_someone_waits_for_it() {
    paused().block_on(async {
        let tasks = || Handle::current().metrics().num_alive_tasks();
        let api = Serializer::bare("api", RateLimit::new(1, ms(60_000)));
        drop(api.try_pass(Demand::new()).unwrap());
        assert_eq!(tasks(), 0);
        let waiters = [(); 3].map(|()| waiting(api.pass(Demand::new())));
        idle().await;
        assert_eq!((tasks(), api.snapshot().alarm), (1, Some(ms(60_000))));
        drop(waiters);
        idle().await;
        assert_eq!((tasks(), api.snapshot().alarm), (0, None));
    });
}

#[test]
fn an_earlier_alarm_takes_the_place_of_a_later_one() {
    run(async |test| {
        let api = Serializer::bare("api", RateLimit::new(100, ms(1_000)));
        let mut lobby = Lobby::new(&api);
        lobby
            .enter("all", Demand::new().cost(100))
            .enter("bulk", Demand::new().cost(100).priority(1));
        test.idle().await;
        lobby.enter("urgent", Demand::new());
        test.sleep(ms(10)).await;
        assert_eq!(lobby.news(), "all urgent");
    });
}

#[test]
fn messages_that_wait_for_their_time_are_served_after_their_address_has_gone() {
    run(async |test| {
        let mut worker = test.probe::<Job>("worker");
        let api = encase("api", RateLimit::new(1, ms(100)), worker.address());
        let began = test.now();
        (0..3).for_each(|_| api.try_tell(Job).unwrap());
        drop(api);
        for due in [0, 100, 200] {
            worker.expect::<Job>().await.1.resume(());
            assert_eq!(test.now() - began, ms(due));
        }
    });
}

#[test]
fn a_blocking_request_is_woken_without_any_runtime() {
    let api = Serializer::bare("api", RateLimit::new(1, ms(2)));
    for _ in 0..3 {
        assert!(api.pass(Demand::new()).blocking().is_ok());
    }
}

/// Nobody is admitted until the rate is raised.
fn stalled() -> Serializer<(), RateLimit> {
    let api = Serializer::bare("api", RateLimit::new(0, ms(1)).with_burst(1));
    drop(api.try_pass(Demand::new()).unwrap());
    api
}

#[test]
fn a_runtime_without_timers_is_served_too() {
    Builder::new_current_thread().build().unwrap().block_on(async {
        let api = Serializer::bare("api", RateLimit::new(1, ms(2)));
        for _ in 0..3 {
            assert!(api.pass(Demand::new()).await.is_ok());
        }
    });
}

#[test]
fn a_waiter_is_served_whatever_becomes_of_the_runtime_that_sets_its_alarm() {
    let timed = || Builder::new_current_thread().enable_time().build().unwrap();
    let untimed = || Builder::new_current_thread().build().unwrap();
    for make in [timed, untimed, paused] {
        for (has_run, has_ended) in [(false, false), (true, false), (false, true), (true, true)] {
            let (api, home, visitor) = (stalled(), timed(), make());
            let mut waiter = api.pass(Demand::new());
            home.block_on(async { drop(waiting(&mut waiter)) });
            visitor.block_on(async {
                api.adjust(|policy| policy.set_rate(1, ms(3))).await.unwrap();
                if has_run {
                    tokio::task::yield_now().await;
                }
            });
            let _idle = (!has_ended).then_some(visitor);
            let limited = async { tokio::time::timeout(ms(20_000), waiter).await };
            assert!(matches!(home.block_on(limited), Ok(Ok(_))));
        }
    }
}

#[test]
fn an_alarm_follows_a_clock_that_is_paused_after_it_was_set() {
    Builder::new_current_thread().enable_time().build().unwrap().block_on(async {
        let api = Serializer::bare("api", RateLimit::new(1, ms(3_600_000)));
        drop(api.try_pass(Demand::new()).unwrap());
        let waiter = waiting(api.pass(Demand::new()));
        tokio::time::pause();
        assert!(waiter.await.is_ok());
    });
}

#[test]
fn an_alarm_that_is_cleared_keeps_nothing_alive() {
    let object = Arc::new(());
    let policy = Lender::new([object.clone()]).with_backlog(Backlog::UNBOUNDED.within(ms(60_000)));
    let pool = Serializer::bare("pool", policy);
    let holder = pool.try_pass(0).unwrap();
    drop((waiting(pool.pass(0)), holder));
    drop(pool);
    assert_eq!(Arc::strong_count(&object), 1);
}

#[test]
fn a_waiter_is_served_though_another_runtime_that_used_the_serializer_idles_or_ends() {
    let runtime = || Builder::new_current_thread().enable_time().build().unwrap();
    let api = Serializer::bare("api", RateLimit::new(1, ms(20)));
    let start_on = |runtime: &tokio::runtime::Runtime| {
        let _entered = runtime.enter();
        while api.try_pass(Demand::new()).is_ok() {}
        let request = waiting(api.pass(Demand::new()));
        runtime.block_on(tokio::task::yield_now());
        request
    };
    let (first, second) = (runtime(), runtime());
    let stranded = start_on(&first);
    assert!(second.block_on(async { api.pass(Demand::new()).timeout(ms(20_000)).await }).is_ok());
    drop(stranded);
    // Nothing but the end of its runtime follows this one's entry.
    let third = runtime();
    let stranded = start_on(&third);
    drop(third);
    let began = std::time::Instant::now();
    while !stranded.is_woken() {
        assert!(began.elapsed() < ms(20_000));
        std::thread::yield_now();
    }
}

/// Each request waits for as many milliseconds as it says.
struct Delays;

mod delays {
    frontdesk::policy::layout!(pub(super) LAYOUT { first_ready_queues: WAITING; crowds: INSIDE; });
}

impl Policy for Delays {
    type Request = u64;
    type Grant = ();
    const LAYOUT: Layout = delays::LAYOUT;

    fn entry(&mut self, _: &u64) -> Step<Self> {
        Self::enqueue(delays::WAITING)
            .guarantee(|s, &delay| s.waited() >= ms(delay))
            .join(delays::INSIDE)
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn alarm(s: &frontdesk::policy::View<'_, Self>, &delay: &u64) -> Option<Duration> {
        ms(delay).checked_sub(s.waited())
    }
}

#[test]
fn every_waiter_of_a_first_ready_queue_has_its_alarm() {
    run(async |test| {
        let (delays, began) = (Serializer::bare("delays", Delays), test.now());
        let _long = waiting(delays.pass(10_000));
        drop(delays.pass(10).await.unwrap());
        assert_eq!(test.now() - began, ms(10));
    });
}

#[test]
fn a_message_that_is_given_up_further_in_is_no_failure() {
    run(async |test| {
        let ((sender, departures), worker) = (mpsc::channel(), test.probe::<Job>("worker"));
        let inner = encase("inner", Exclusion::new(), worker.address());
        let (_holder, outer) =
            (waiting(inner.ask(Job)), encase("outer", Timekeeper(sender, false), inner.clone()));
        drop(waiting(outer.ask(Job)));
        assert_eq!(departures.try_recv().unwrap().0, Outcome::Abandoned);
    });
}

#[test]
fn a_wait_that_time_will_end_is_no_deadlock() {
    run(async |test| {
        let backlog = Backlog::UNBOUNDED.within(ms(60_000));
        let file = Arc::new(Serializer::bare("file", SingleWriter::new().with_backlog(backlog)));
        let twice = test.spawn_task(async move {
            let _first = file.pass(frontdesk::Access::Write).await;
            file.pass(frontdesk::Access::Write).await.is_ok()
        });
        let diagnosis = test.diagnose(ms(100)).await;
        assert!(!diagnosis.is_deadlocked() && diagnosis.cycles.len() == 1, "{diagnosis}");
        assert!(!twice.await.unwrap());
    });
}

#[test]
fn an_adjustment_lets_waiters_go_and_leaves_members_alone() {
    run(async |_| {
        let desk = Serializer::bare("desk", Exclusion::new());
        let mut lobby = Lobby::new(&desk);
        lobby.enter("a", ()).enter("b", ()).enter("c", ()).enter("d", ());
        desk.adjust(|policy| policy.set_limit(3)).await.unwrap();
        assert_eq!(lobby.news(), "a b c");
        desk.adjust(|policy| policy.set_limit(1)).await.unwrap();
        assert_eq!(lobby.leave("a").leave("b").news(), "");
        assert_eq!(lobby.leave("c").news(), "d");
    });
}

#[test]
fn an_encasing_is_adjusted_too_and_a_panic_there_closes_it() {
    run(async |test| {
        let mut worker = test.probe::<Job>("worker");
        let encased = Encasing::new("desk", Exclusion::new()).around(worker.address());
        let desk = encased.address();
        let [_first, _second, mut third] = [(); 3].map(|()| waiting(desk.ask(Job)));
        encased.adjust(|policy| policy.set_limit(2)).await.unwrap();
        let _inside = (worker.expect::<Job>().await, worker.expect::<Job>().await);

        let why = complaint::<()>(encased.adjust(|_| resume_unwind(Box::new("oops"))).await);
        assert_eq!(why, "desk: faulty policy: it panicked: oops");
        assert_eq!(complaint(woken(&mut third)), why);
    });
}
