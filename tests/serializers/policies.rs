//! What a policy of one's own can do, and what happens when it is wrong.

use std::sync::mpsc;
use std::task::Poll;

use frontdesk::guard::{Pass, WriteGuard};
use frontdesk::policies::Exclusion;
use frontdesk::policy::{Departure, Description, Layout, Policy, Queue, Step, layout};
use frontdesk::{Access, Serializer};

use crate::support::log::Recording;
use crate::support::{by_hand, complaint, waiting, woken};

layout!(LAYOUT { queues: WAITING; crowds: INSIDE; });

mod other {
    frontdesk::policy::layout!(pub(super) LAYOUT { queues: FIRST, SECOND; crowds: ONE, TWO; });
}

/// Runs `test` untraced, where the fast paths are taken, and traced, where they are not.
fn both_ways<T, P: Policy>(build: impl Fn() -> Serializer<T, P>, test: impl Fn(&Serializer<T, P>)) {
    test(&build());
    let recording = Recording::new();
    test(&recording.capture(&build));
    assert!(!recording.finish().is_empty());
}

/// Lends one of its objects to each request, and reports every departure.
struct Pool {
    free: Vec<String>,
    cancelled: mpsc::Sender<Access>,
}

impl Policy for Pool {
    type Request = Access;
    type Grant = String;
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, _: &Access) -> Step<Self> {
        Self::enqueue(WAITING)
            .guarantee(|s, _| !s.state().free.is_empty())
            .then(|pool, _| Step::join_with(INSIDE, pool.free.remove(0)))
    }

    fn leave(&mut self, _: &Access, departure: Departure, object: String) {
        assert_eq!(departure.crowd(), INSIDE);
        self.free.push(object);
    }

    fn cancel(&mut self, access: &Access, queue: Queue) {
        assert_eq!(queue, WAITING);
        self.cancelled.send(*access).unwrap();
    }
}

#[test]
fn a_grant_goes_out_with_the_pass_and_comes_back_however_that_ends() {
    let (cancelled, cancellations) = mpsc::channel();
    let pool = || Pool { free: vec!["a".into()], cancelled: cancelled.clone() };
    both_ways(
        || Serializer::bare("pool", pool()),
        |pool| {
            let mut first = pool.try_pass(Access::Write).unwrap();
            Pass::grant_mut(&mut first).push('!');
            let [gives_up, unpolled, mut last] = [Access::Read, Access::Write, Access::Write]
                .map(|access| waiting(pool.pass(access)));
            drop((gives_up, first, unpolled));
            assert_eq!(Pass::grant(&woken(&mut last).unwrap()), "a!");
            assert!(cancellations.try_iter().eq([Access::Read]));
        },
    );
}

const ALIAS: &str =
    "value: faulty policy: it admitted a write beside another guard, which would alias the value";

#[test]
fn a_policy_that_would_alias_the_value_gets_an_error_and_its_grant_back() {
    let pool = || Pool { free: vec!["a".into(), "b".into()], cancelled: mpsc::channel().0 };
    both_ways(
        || Serializer::new("value", pool(), 0),
        |value| {
            let writer = value.try_write().unwrap();
            assert_eq!(complaint(value.try_write()), ALIAS);
            assert_eq!(complaint(value.try_read()), ALIAS);

            let reader = WriteGuard::downgrade(writer);
            assert_eq!(complaint(value.try_write()), ALIAS);
            drop((value.try_read().unwrap(), reader));
            assert!(value.try_write().is_ok());
        },
    );
}

#[test]
fn a_waiter_that_would_alias_the_value_is_refused_and_the_next_is_served() {
    both_ways(
        || Serializer::new("value", Exclusion::limit(2), 0),
        |value| {
            let [_stays, leaves] = [value.try_read().unwrap(), value.try_read().unwrap()];
            let (mut writer, mut reader) = (waiting(value.write()), waiting(value.read()));
            drop(leaves);
            assert_eq!(complaint(woken(&mut writer)), ALIAS);
            assert!(woken(&mut reader).is_ok());
        },
    );
}

/// Mutual exclusion, but for the request that says how to go wrong.
struct Unruly;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Quirk {
    None,
    Refuse,
    Reply,
    PanicOnEntry,
    PanicInGuarantee,
    PanicInThen,
    PanicOnLeave,
    PanicOnCancel,
    OtherQueue,
    OtherCrowd,
    CountOtherCrowd,
    PriorityInFifo,
}

impl Description for Quirk {}

impl Policy for Unruly {
    type Request = Quirk;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, quirk: &Quirk) -> Step<Self> {
        assert!(*quirk != Quirk::PanicOnEntry, "on entry");
        Self::enqueue(if *quirk == Quirk::OtherQueue { other::SECOND } else { WAITING })
            .priority((*quirk == Quirk::PriorityInFifo).into())
            .guarantee(|s, quirk| match quirk {
                Quirk::PanicInGuarantee => panic!("in a guarantee"),
                Quirk::CountOtherCrowd => s.empty(other::TWO),
                _ => s.empty(INSIDE),
            })
            .then(|_, quirk| match quirk {
                Quirk::Refuse => Step::refuse("not today"),
                Quirk::Reply => Step::reply(),
                Quirk::PanicInThen => panic!("in a step"),
                Quirk::OtherCrowd => Step::join(other::TWO),
                _ => Step::join(INSIDE),
            })
    }

    fn leave(&mut self, quirk: &Quirk, _: Departure, (): ()) {
        assert!(*quirk != Quirk::PanicOnLeave, "on leaving");
    }

    fn cancel(&mut self, quirk: &Quirk, _: Queue) {
        assert!(*quirk != Quirk::PanicOnCancel, "on cancelling");
    }
}

fn unruly(test: impl Fn(&Serializer<(), Unruly>)) {
    both_ways(|| Serializer::bare("unruly", Unruly), test);
}

#[test]
fn a_refusal_concerns_only_its_own_request() {
    let no_reply =
        "unruly: faulty policy: it took `Step::reply` where no `Intercept::reply` answers";
    for (quirk, expected) in
        [(Quirk::Refuse, "unruly: refused: not today"), (Quirk::Reply, no_reply)]
    {
        unruly(|desk| {
            assert_eq!(complaint(desk.try_pass(quirk)), expected);
            let holder = desk.try_pass(Quirk::None).unwrap();
            let (mut refused, mut next) =
                (waiting(desk.pass(quirk)), waiting(desk.pass(Quirk::None)));
            drop(holder);
            assert_eq!(complaint(woken(&mut refused)), expected);
            assert!(woken(&mut next).is_ok());
        });
    }
}

const FAULTS: [(Quirk, &str); 7] = [
    (Quirk::PanicOnEntry, "it panicked: on entry"),
    (Quirk::PanicInGuarantee, "it panicked: in a guarantee"),
    (Quirk::PanicInThen, "it panicked: in a step"),
    (Quirk::OtherQueue, "it used a queue of another layout"),
    (Quirk::OtherCrowd, "it used a crowd of another layout"),
    (Quirk::CountOtherCrowd, "it panicked: index out of bounds"),
    (Quirk::PriorityInFifo, "it gave a priority outside a priority queue"),
];

#[track_caller]
fn assert_fault(complaint: String, fault: &str) {
    assert!(complaint.starts_with(&format!("unruly: faulty policy: {fault}")), "{complaint}");
}

#[test]
fn a_fault_with_nobody_else_there_closes_the_serializer() {
    for (quirk, fault) in FAULTS {
        unruly(|desk| {
            assert_fault(complaint(desk.try_pass(quirk)), fault);
            assert_fault(complaint(desk.try_pass(Quirk::None)), fault);
        });
    }
    unruly(|desk| {
        drop(desk.try_pass(Quirk::PanicOnLeave).unwrap());
        assert_fault(complaint(desk.try_pass(Quirk::None)), "it panicked: on leaving");
    });
}

#[test]
fn a_fault_is_named_to_every_waiter() {
    for (quirk, fault) in FAULTS {
        unruly(|desk| {
            let holder = desk.try_pass(Quirk::None).unwrap();
            let mut faulty = Box::pin(desk.pass(quirk));
            let mut first = waiting(desk.pass(Quirk::None));
            let early = by_hand(&mut faulty).poll();
            if let Poll::Ready(outcome) = early {
                assert_fault(complaint(outcome), fault);
                assert_fault(complaint(woken(&mut first)), fault);
            } else {
                // This fault shows only when the request has come to the head of its queue.
                let (mut faulty, mut last) = (waiting(faulty), waiting(desk.pass(Quirk::None)));
                drop(holder);
                drop(woken(&mut first).unwrap());
                assert_fault(complaint(woken(&mut faulty)), fault);
                assert_fault(complaint(woken(&mut last)), fault);
            }
            assert!(desk.is_closed(), "{quirk:?}");
        });
    }
}

#[test]
fn a_panic_on_leaving_or_cancelling_is_named_to_every_waiter() {
    unruly(|desk| {
        let holder = desk.try_pass(Quirk::PanicOnLeave).unwrap();
        let mut waiter = waiting(desk.pass(Quirk::PanicOnCancel));
        drop(holder);
        assert_fault(complaint(woken(&mut waiter)), "it panicked: on leaving");
    });
    unruly(|desk| {
        let _holder = desk.try_pass(Quirk::PanicOnLeave).unwrap();
        let mut waiter = waiting(desk.pass(Quirk::None));
        drop(waiting(desk.pass(Quirk::PanicOnCancel)));
        assert_fault(complaint(woken(&mut waiter)), "it panicked: on cancelling");
    });
}
