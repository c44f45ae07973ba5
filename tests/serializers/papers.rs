//! A serializer keeps Atkinson and Hewitt's rules, as its policy and its callers see them.
//!
//! `tests/logs` shows that the checker catches a log that breaks them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use frontdesk::policy::{Departure, Description, Layout, Policy, Step, layout};
use frontdesk::{
    Actor, Context, Continuation, Describe, Encasing, Message, Receive, Serializer, System,
};
use tokio::sync::mpsc;

use crate::support::log::{Recording, named};
use crate::support::subject::Journal;
use crate::support::{capture, idle, waiting, woken};

/// It goes in once fewer than `among` are inside. With a priority, it waits in the priority queue.
#[derive(Clone, Copy)]
struct Visit {
    number: usize,
    among: usize,
    priority: Option<i64>,
}

fn visit(number: usize, among: usize) -> Visit {
    Visit { number, among, priority: None }
}

impl Description for Visit {}

impl Message for Visit {
    type Reply = usize;
}

impl Describe<Visit> for Visit {
    fn describe(&self) -> Visit {
        *self
    }
}

/// Notes `+n` as a visit enters, and `-n` as it leaves its crowd.
#[derive(Default)]
struct Register {
    journal: Journal,
    is_possessed: AtomicBool,
}

impl Register {
    fn possess(&self) {
        assert!(!self.is_possessed.swap(true, SeqCst), "two have possession");
        thread::yield_now();
        self.is_possessed.store(false, SeqCst);
    }
}

layout!(LAYOUT { queues: IN_TURN; priority_queues: RANKED; crowds: INSIDE; });

impl Policy for Register {
    type Request = Visit;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, visit: &Visit) -> Step<Self> {
        self.possess();
        self.journal.note(format!("+{}", visit.number));
        let ranked = |priority| Self::enqueue(RANKED).priority(priority);
        let wait = visit.priority.map_or(Self::enqueue(IN_TURN), ranked);
        wait.guarantee(|s, visit| {
            s.state().possess();
            s.count(INSIDE) < visit.among
        })
        .join(INSIDE)
    }

    fn leave(&mut self, visit: &Visit, _: Departure, (): ()) {
        self.possess();
        self.journal.note(format!("-{}", visit.number));
    }
}

/// Hands each visit's continuation to the test.
struct Ward(mpsc::UnboundedSender<(usize, Continuation<usize>)>);

impl Actor for Ward {
    type Protocol = Visit;
}

impl Receive<Visit> for Ward {
    async fn receive(&mut self, visit: Visit, caller: Continuation<usize>, _: &mut Context<Self>) {
        self.0.send((visit.number, caller)).unwrap();
    }
}

#[test]
fn of_many_threads_one_has_possession_at_a_time() {
    let recording = Recording::new();
    let desk = Arc::new(recording.capture(|| Serializer::bare("desk", Register::default())));
    thread::scope(|scope| {
        for number in 0..4 {
            let desk = &desk;
            scope.spawn(move || {
                (0..50).for_each(|_| drop(desk.pass(visit(number, 2)).blocking().unwrap()))
            });
        }
    });
    let mut order = recording.finish();
    assert_eq!(named(&order, "join-crowd").count(), 200);
    order.retain(|event| event.seq > 0);
    order.sort_by_key(|event| event.seq);
    for [gain, release] in order.as_chunks().0 {
        assert!(["entry", "established", "leave-crowd"].contains(&&*gain.event), "{gain:?}");
        assert!(["guarantee", "join-crowd", "exit"].contains(&&*release.event), "{release:?}");
        assert_eq!(gain.req, release.req);
    }
}

#[tokio::test(start_paused = true)]
async fn requests_enter_as_they_arrive_even_if_they_wait_for_room() {
    let (register, (ward, mut callers)) = (Register::default(), mpsc::unbounded_channel());
    let (journal, ward) = (register.journal.clone(), System::new("test").spawn("ward", Ward(ward)));
    let desk = Encasing::new("desk", register).capacity(1).around(ward).address();
    for number in 0..4 {
        let desk = desk.clone();
        tokio::spawn(async move { desk.tell(visit(number, 1)).await.is_ok() });
        idle().await;
    }
    for _ in 0..4 {
        let (number, caller) = callers.recv().await.unwrap();
        caller.resume(number);
    }
    idle().await;
    let entries = journal.take();
    assert!(entries.split(", ").filter(|note| note.starts_with('+')).eq(["+0", "+1", "+2", "+3"]));
}

#[tokio::test(start_paused = true)]
async fn replies_leave_their_crowd_as_they_come_and_not_as_they_joined() {
    let (register, (ward, mut callers)) = (Register::default(), mpsc::unbounded_channel());
    let (journal, ward) = (register.journal.clone(), System::new("test").spawn("ward", Ward(ward)));
    let desk = Encasing::new("desk", register).around(ward).address();
    let replies = [0, 1, 2, 3].map(|number| {
        let (caller, reply) = capture();
        assert!(desk.try_send(visit(number, 4), caller).is_ok());
        reply
    });
    idle().await;
    let mut callers = [(); 4].map(|()| callers.try_recv().ok());
    for place in [2, 0, 3, 1] {
        let (number, caller) = callers[place].take().unwrap();
        caller.resume(number);
        assert_eq!(replies[place].try_recv().unwrap().unwrap(), place);
    }
    assert_eq!(journal.take(), "+0, +1, +2, +3, -2, -0, -3, -1");
}

#[test]
fn only_the_head_of_a_queue_can_go_even_if_the_guarantee_behind_it_holds() {
    let desk = Serializer::bare("desk", Register::default());
    let inside = desk.try_pass(visit(0, 1)).unwrap();
    let [mut head, mut second, mut third] =
        [visit(1, 1), visit(2, 2), visit(3, 2)].map(|visit| waiting(desk.pass(visit)));
    drop(inside);
    let (head, _second) = (woken(&mut head).unwrap(), woken(&mut second).unwrap());
    assert!(third.poll().is_pending());
    drop(head);
    assert!(woken(&mut third).is_ok());
}

#[test]
fn waiters_with_priorities_go_in_by_the_lowest_number_and_then_by_arrival() {
    let desk = Serializer::bare("desk", Register::default());
    let mut inside = desk.try_pass(visit(0, 1)).unwrap();
    let ranked = |priority| waiting(desk.pass(Visit { priority: Some(priority), ..visit(0, 1) }));
    let mut waiters = [5, -1, 5, i64::MAX, -1, i64::MIN, 5].map(ranked);
    for next in [5, 1, 4, 0, 2, 6, 3] {
        drop(inside);
        inside = woken(&mut waiters[next]).unwrap();
    }
}
