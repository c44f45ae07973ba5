//! Bounds and deadlines on waiting.

use frontdesk::policies::*;
use frontdesk::policy::{Backlog, Layout, Policy, Queue, Step, layout};
use frontdesk::testkit::run;
use frontdesk::{Access, Cause, Message, Serializer, encase};

use crate::lobby::{Lobby, ms};
use crate::support::{by_hand, complaint, occupants, seeds, waiting, woken};

/// One at a time, the newest first.
struct Stack(Backlog);

layout!(LAYOUT { newest_first_queues: WAITING; crowds: INSIDE; });

impl Policy for Stack {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        Self::enqueue(WAITING).guarantee(|s, _| s.empty(INSIDE)).join(INSIDE)
    }

    fn backlog(&self, _: Queue) -> Backlog {
        self.0
    }
}

fn four<P: Policy>(policy: P, requests: [P::Request; 4]) -> String {
    let serializer = Serializer::bare("desk", policy);
    let mut lobby = Lobby::new(&serializer);
    for (name, request) in ["a", "b", "c", "d"].into_iter().zip(requests) {
        lobby.enter(name, request);
    }
    lobby.drain()
}

#[test]
fn a_full_queue_refuses_the_newcomer_or_evicts_the_oldest() {
    let fifo = |backlog| four(SingleWriter::new().with_backlog(backlog), [Access::Write; 4]);
    assert_eq!(fifo(Backlog::refusing(2)), "a d:queue-full b c");
    assert_eq!(fifo(Backlog::evicting(2)), "a b:evicted c d");
    assert_eq!(fifo(Backlog::refusing(0)), "a b:queue-full c:queue-full d:queue-full");
    assert_eq!(fifo(Backlog::evicting(0)), "a b:evicted c:evicted d:evicted");

    assert_eq!(four(Stack(Backlog::UNBOUNDED), [(); 4]), "a d c b");
    assert_eq!(four(Stack(Backlog::refusing(2)), [(); 4]), "a d:queue-full c b");
    assert_eq!(four(Stack(Backlog::evicting(2)), [(); 4]), "a b:evicted d c");
}

#[test]
fn a_full_priority_queue_evicts_whoever_would_go_last() {
    let pool = |priorities| four(Lender::new([()]).with_backlog(Backlog::evicting(2)), priorities);
    assert_eq!(pool([0, 1, 5, 3]), "a c:evicted b d");
    assert_eq!(pool([0, 1, 3, 5]), "a d:evicted b c");
    assert_eq!(pool([0, 5, 5, 1]), "a c:evicted d b");
}

#[test]
fn a_per_key_queue_is_bounded_for_each_key() {
    let shares =
        |backlog| four(FairShare::new(1).with_backlog(backlog), [1, 2, 1, 2].map(Tenant::new));
    assert_eq!(shares(Backlog::refusing(1)), "a d:queue-full b c");
    assert_eq!(shares(Backlog::evicting(1)), "a b:evicted c d");
}

#[test]
fn at_the_bound_on_all_waiters_the_longest_line_loses() {
    let shares = |backlog: Backlog, tenants: [u8; 4]| {
        four(FairShare::new(1).with_backlog(backlog.in_all(2)), tenants.map(Tenant::new))
    };
    let (refusing, evicting) = (Backlog::refusing(9), Backlog::evicting(9));
    assert_eq!(shares(refusing, [0, 1, 1, 2]), "a c:evicted b d");
    assert_eq!(shares(Backlog::UNBOUNDED, [0, 1, 1, 2]), "a c:evicted b d");
    assert_eq!(shares(evicting, [0, 1, 1, 2]), "a b:evicted c d");
    assert_eq!(shares(refusing, [0, 1, 2, 2]), "a d:queue-full b c");
    assert_eq!(shares(evicting, [0, 1, 2, 2]), "a c:evicted b d");
    // Of equals, the newcomer's.
    assert_eq!(shares(refusing, [0, 1, 2, 3]), "a d:queue-full b c");
    assert_eq!(shares(evicting, [0, 1, 2, 3]), "a d:evicted b c");

    assert_eq!(four(Stack(refusing.in_all(2)), [(); 4]), "a d:queue-full c b");
    assert_eq!(four(Stack(evicting.in_all(2)), [(); 4]), "a b:evicted d c");
}

#[test]
fn whoever_loses_at_the_bound_on_all_waiters_has_a_longest_line() {
    const TOTAL: usize = 12;
    for seed in seeds(20) {
        let mut random = fastrand::Rng::with_seed(seed);
        let files =
            Serializer::bare("files", PerKey::new().with_backlog(Backlog::UNBOUNDED.in_all(TOTAL)));
        let _holders: Vec<_> = (0..6).map(|key| files.try_pass(Keyed::write(key))).collect();
        let mut waiters = Vec::new();
        for _ in 0..400 {
            if random.u8(..4) == 0 && !waiters.is_empty() {
                drop(waiters.remove(random.usize(..waiters.len())));
                continue;
            }
            let key = random.usize(..6).min(random.usize(..6));
            waiters.push((key, by_hand(files.pass(Keyed::write(key)))));
            let mut lines = [0; 6];
            waiters.iter().for_each(|(key, _)| lines[*key] += 1);
            let before = waiters.len();
            // The newcomer is polled first.
            if let Some(loser) = waiters.iter_mut().rposition(|(_, it)| it.poll().is_ready()) {
                let (key, _) = waiters.remove(loser);
                assert_eq!(lines.iter().max(), Some(&lines[key]), "seed {seed}");
            }
            assert_eq!(waiters.len(), before.min(TOTAL), "seed {seed}");
        }
    }
}

#[test]
fn a_request_that_will_not_wait_evicts_nobody() {
    let desk = Serializer::bare("desk", Stack(Backlog::evicting(1)));
    let mut lobby = Lobby::new(&desk);
    lobby.enter("a", ()).enter("b", ());
    assert!(matches!(desk.try_pass(()).unwrap_err().cause(), Cause::Busy));
    assert_eq!(lobby.drain(), "a b");
}

#[test]
fn each_waiter_expires_at_its_own_deadline_without_being_polled() {
    run(async |test| {
        let desk = Serializer::bare("desk", Stack(Backlog::UNBOUNDED.within(ms(50))));
        let mut lobby = Lobby::new(&desk);
        lobby.enter("a", ()).enter("b", ());
        test.sleep(ms(20)).await;
        lobby.enter("c", ());
        test.sleep(ms(29)).await;
        assert_eq!(occupants(&desk.snapshot()).1, "c b");
        test.sleep(ms(2)).await;
        assert_eq!(occupants(&desk.snapshot()).1, "c");
        assert_eq!(lobby.news(), "a b:expired");
        test.sleep(ms(20)).await;
        assert_eq!(lobby.news(), "c:expired");
    });
}

#[test]
fn nobody_is_admitted_after_its_deadline_though_the_alarm_is_late() {
    run(async |_| {
        let policy = RateLimit::new(1, ms(60)).with_backlog(Backlog::UNBOUNDED.within(ms(50)));
        let (desk, demand) = (Serializer::bare("desk", policy), Demand::new());
        let (holder, mut late) = (desk.try_pass(demand).unwrap(), waiting(desk.pass(demand)));
        // One poll moves the clock, and lets no other task run.
        let _moved = waiting(tokio::time::advance(ms(70)));
        drop(holder);
        assert_eq!(complaint(woken(&mut late)), "desk: the request waited too long");
    });
}

#[test]
fn a_deadline_of_zero_admits_only_those_who_need_not_wait() {
    run(async |_| {
        assert_eq!(
            four(Stack(Backlog::UNBOUNDED.within(ms(0))), [(); 4]),
            "a b:expired c:expired d:expired"
        );
    });
}

#[test]
fn limits_that_are_set_later_count_from_then() {
    run(async |test| {
        let desk = Serializer::bare("desk", Stack(Backlog::UNBOUNDED));
        let mut lobby = Lobby::new(&desk);
        lobby.enter("a", ()).enter("b", ()).enter("c", ()).enter("d", ());
        test.sleep(ms(100)).await;
        desk.adjust(|policy| policy.0 = Backlog::evicting(1)).await.unwrap();
        assert_eq!(lobby.enter("e", ()).news(), "a b:evicted");

        test.sleep(ms(100)).await;
        desk.adjust(|policy| policy.0 = Backlog::UNBOUNDED.within(ms(50))).await.unwrap();
        test.sleep(ms(49)).await;
        assert_eq!(lobby.news(), "");
        test.sleep(ms(2)).await;
        assert_eq!(lobby.news(), "c:expired d:expired e:expired");
    });
}

/// Nobody goes after the first, and whoever waits when that has left has 100 ms more.
struct Trips(bool);

impl Policy for Trips {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        Self::enqueue(WAITING).guarantee(|s, _| s.empty(INSIDE) && !s.state().0).join(INSIDE)
    }

    fn leave(&mut self, (): &(), _: frontdesk::policy::Departure, (): ()) {
        self.0 = true;
    }

    fn backlog(&self, _: Queue) -> Backlog {
        if self.0 { Backlog::UNBOUNDED.within(ms(100)) } else { Backlog::UNBOUNDED }
    }
}

#[test]
fn a_deadline_that_the_policy_turns_on_by_itself_counts_from_then() {
    run(async |test| {
        let desk = Serializer::bare("desk", Trips(false));
        let mut lobby = Lobby::new(&desk);
        lobby.enter("a", ()).enter("b", ()).leave("a");
        test.sleep(ms(99)).await;
        assert_eq!(lobby.news(), "a");
        test.sleep(ms(2)).await;
        assert_eq!(lobby.news(), "b:expired");
    });
}

#[test]
fn a_deadline_beyond_all_time_sets_no_alarm() {
    run(async |_| {
        let desk =
            Serializer::bare("desk", Stack(Backlog::UNBOUNDED.within(std::time::Duration::MAX)));
        let _requests = (desk.try_pass(()), waiting(desk.pass(())));
        assert_eq!(desk.snapshot().alarm, None);
    });
}

#[test]
fn a_caller_can_set_a_time_limit_of_its_own() {
    let gives_up = async || {
        let desk = Serializer::bare("desk", Exclusion::new());
        let holder = desk.pass(()).timeout(ms(10)).await.unwrap();
        assert_eq!(complaint(desk.pass(()).timeout(ms(10)).await), "desk: timed out");
        assert_eq!(desk.snapshot().waiters().count(), 0);
        drop(holder);
    };
    run(async |_| gives_up().await);
    crate::stage::paused().block_on(gives_up());
}

#[derive(Debug, PartialEq)]
struct Job(u32);

impl Message for Job {
    type Reply = ();
}

#[test]
fn a_message_that_is_evicted_or_expires_comes_back_through_an_outer_serializer() {
    run(async |test| {
        let (worker, mut dead) = (test.probe::<Job>("worker"), test.dead_letters());
        let inner = encase("inner", Stack(Backlog::evicting(1).within(ms(10))), worker.address());
        let outer = encase("outer", Exclusion::limit(9), inner);
        let [_served, mut evicted, mut expired] =
            [0, 1, 2].map(|number| waiting(outer.ask(Job(number))));

        let evicted = woken(&mut evicted).unwrap_err();
        assert!(matches!(evicted.cause(), Cause::Evicted));
        assert!(evicted.take_message::<Batch<Job>>().is_none());
        assert_eq!((evicted.take_message(), evicted.take_message::<Job>()), (Some(Job(1)), None));
        test.sleep(ms(11)).await;
        assert_eq!(woken(&mut expired).unwrap_err().take_message(), Some(Job(2)));

        // Nobody hears the complaint of a `tell`, so it is not lost in silence.
        outer.tell(Job(3)).await.unwrap();
        test.sleep(ms(11)).await;
        assert_eq!(std::iter::from_fn(|| dead.try_recv()).count(), 3);
    });
}
