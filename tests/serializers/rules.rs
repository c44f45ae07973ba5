//! Rules of the serializer's core that only an unusual policy can show.

use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use frontdesk::guard::WriteGuard;
use frontdesk::policies::{Demand, RateLimit};
use frontdesk::policy::{
    Crowd, Departure, Intercept, Layout, Outcome, Policy, Queue, Step, ThenTo, layout,
};
use frontdesk::{Access, Complaint, Describe, Encasing, Message, Serializer, testkit};

use crate::support::{capture, complaint, waiting, woken};

layout!(LAYOUT { per_key_queues: WAITING; crowds: INSIDE; });

#[derive(Clone, Copy)]
enum Wish {
    Join,
    Wait,
    Panic,
}

/// Tells the test of each call but `entry`.
struct Witness(Sender<&'static str>);

impl Witness {
    fn new() -> (Witness, Receiver<&'static str>) {
        let (sender, calls) = mpsc::channel();
        (Witness(sender), calls)
    }
}

impl Policy for Witness {
    type Request = ((), Wish);
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (_, wish): &((), Wish)) -> Step<Self> {
        match wish {
            Wish::Join => Step::join(INSIDE),
            Wish::Wait => Self::enqueue(WAITING).guarantee(|_, _| false).join(INSIDE),
            Wish::Panic => std::panic::resume_unwind(Box::new("as asked")),
        }
    }

    fn leave(&mut self, _: &((), Wish), departure: Departure, (): ()) {
        let _ =
            self.0.send(if departure.outcome() == Outcome::Abandoned { "unjoin" } else { "leave" });
    }

    fn cancel(&mut self, _: &((), Wish), _: Queue) {
        let _ = self.0.send("cancel");
    }
}

/// What it wishes first, and then once the resource has answered.
#[derive(Clone, Copy)]
struct Twice(Wish, Wish);

impl Message for Twice {
    type Reply = ();
}

impl Describe<((), Wish)> for Twice {
    fn describe(&self) -> ((), Wish) {
        ((), self.0)
    }
}

impl Intercept<Twice> for Witness {
    fn keep(message: &Twice) -> Option<Twice> {
        Some(*message)
    }

    fn then_to(&mut self, kept: Option<Twice>, _: Result<(), Complaint>) -> ThenTo<Self, Twice> {
        let (kept, _) = (kept.unwrap(), self.0.send("then-to"));
        ThenTo::Again(kept, self.entry(&((), kept.1)))
    }
}

#[test]
fn a_policy_that_has_panicked_is_never_called_again_and_its_fault_outlasts_a_close() {
    let (policy, calls) = Witness::new();
    let desk = Serializer::bare("desk", policy);
    let inside = desk.try_pass(((), Wish::Join)).unwrap();
    let mut waiter = waiting(desk.pass(((), Wish::Wait)));
    let fault = complaint(desk.try_pass(((), Wish::Panic)));
    assert_eq!(complaint(woken(&mut waiter)), fault);
    drop(inside);
    desk.close();
    assert_eq!(complaint(desk.try_pass(((), Wish::Join))), fault);
    assert_eq!(calls.try_iter().collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn a_step_that_then_to_takes_in_vain_is_undone_and_a_broken_policy_takes_none() {
    for (again, is_broken, expected) in [
        (Wish::Join, false, &["leave", "then-to", "unjoin"][..]),
        (Wish::Wait, false, &["leave", "then-to", "cancel"]),
        (Wish::Join, true, &[]),
    ] {
        testkit::run(async |test| {
            let ((policy, calls), mut resource) = (Witness::new(), test.probe::<Twice>("resource"));
            let desk = Encasing::new("desk", policy).intercepting().around(resource.address());
            let (caller, outcome) = capture();
            desk.address().send(Twice(Wish::Join, again), caller).await.unwrap();
            let (_, inside) = resource.expect::<Twice>().await;
            match is_broken {
                true => drop(desk.address().ask(Twice(Wish::Panic, again)).await),
                false => desk.close(),
            }
            inside.resume(());
            test.idle().await;
            assert_eq!(outcome.try_recv().unwrap().is_ok(), is_broken);
            assert_eq!(calls.try_iter().collect::<Vec<_>>(), expected);
        });
    }
}

/// Holds reads back by their rank, until a write has joined or else been downgraded.
struct Latch {
    is_open: bool,
    opens_on_join: bool,
}

impl Policy for Latch {
    type Request = Access;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, access: &Access) -> Step<Self> {
        if *access == Access::Read {
            return Self::enqueue(WAITING).guarantee(|_, _| true).join(INSIDE);
        }
        self.is_open = self.opens_on_join;
        Step::join(INSIDE)
    }

    fn downgrade(&mut self, _: &mut Access) -> Option<Crowd> {
        self.is_open = true;
        None
    }

    fn rank(&self, _: Queue, _: &Access) -> Option<i64> {
        self.is_open.then_some(0)
    }
}

#[test]
fn a_key_is_ranked_again_when_one_of_its_requests_joins_or_is_downgraded() {
    let desk = Serializer::bare("desk", Latch { is_open: false, opens_on_join: true });
    let mut read = waiting(desk.pass(Access::Read));
    let _write = desk.try_pass(Access::Write).unwrap();
    assert!(woken(&mut read).is_ok());

    let desk = Serializer::new("desk", Latch { is_open: false, opens_on_join: false }, 0);
    let (mut read, write) = (waiting(desk.read()), desk.try_write().unwrap());
    assert!(!read.is_woken());
    let _downgraded = WriteGuard::downgrade(write);
    assert!(woken(&mut read).is_ok());
}

#[test]
fn a_closed_serializer_sets_no_alarm() {
    testkit::run(async |_| {
        let desk = Serializer::bare("desk", RateLimit::new(1, Duration::from_secs(1)));
        drop(desk.pass(Demand::new()).await);
        let _waiter = waiting(desk.pass(Demand::new()));
        assert!(desk.snapshot().alarm.is_some());
        desk.close();
        assert_eq!(desk.snapshot().alarm, None);
    });
}

/// Joins a crowd that it does not have, with a grant that reports its end.
struct Astray(Option<Sender<()>>);

impl Policy for Astray {
    type Request = ();
    type Grant = Option<Sender<()>>;
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        layout!(_OTHER { crowds: _FIRST, SECOND; });
        Step::join_with(SECOND, self.0.take())
    }
}

#[test]
fn the_grant_of_a_faulty_step_is_not_dropped_under_the_lock() {
    let (grant, end) = mpsc::channel();
    let desk = Serializer::bare("desk", Astray(Some(grant)));
    assert!(complaint(desk.try_pass(())).contains("a crowd of another layout"));
    assert_eq!(end.try_recv(), Err(mpsc::TryRecvError::Empty));
    drop(desk);
    assert_eq!(end.try_recv(), Err(mpsc::TryRecvError::Disconnected));
}
