//! A million waiters, on a test thread's ordinary stack.
//!
//! These count guarantees and wake-ups. The `scaling` benchmark measures the time.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};

use frontdesk::policies::Exclusion;
use frontdesk::policy::{Layout, Policy, Queue, Step, layout};
use frontdesk::{Continuation, Encasing, Serializer};

use crate::support::puppet::{Act, puppet};

const MILLION: usize = 1_000_000;

#[derive(Default)]
struct Tally(AtomicUsize);

impl Tally {
    fn add(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    fn get(&self) -> usize {
        self.0.load(Relaxed)
    }
}

impl Wake for Tally {
    fn wake(self: Arc<Self>) {
        self.add();
    }
}

/// Mutual exclusion that counts how often its guarantee is evaluated.
struct Counted(Queue, Arc<Tally>);

layout!(LAYOUT { queues: FIFO; priority_queues: RANKED; crowds: INSIDE; });

impl Policy for Counted {
    type Request = i64;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, &priority: &i64) -> Step<Self> {
        let guaranteed = Self::enqueue(self.0).priority(priority).guarantee(|s, _| {
            s.state().1.add();
            s.empty(INSIDE)
        });
        guaranteed.join(INSIDE)
    }
}

fn queue_cancel_and_drain(queue: Queue, mut priority: impl FnMut() -> i64) {
    let (evaluations, wakes) = (Arc::<Tally>::default(), Arc::<Tally>::default());
    let waker = Waker::from(wakes.clone());
    let cx = &mut Context::from_waker(&waker);
    let desk = Serializer::bare("desk", Counted(queue, evaluations.clone()));
    let holder = desk.try_pass(0).unwrap();

    let mut waiters = Vec::new();
    for number in 0..MILLION {
        let priority = priority();
        let mut request = desk.pass(priority);
        assert!(Pin::new(&mut request).poll(cx).is_pending());
        waiters.push(((priority, number), request));
    }

    fastrand::Rng::with_seed(1).shuffle(&mut waiters);
    waiters.truncate(MILLION / 2);
    assert_eq!(wakes.get(), 0);

    waiters.sort_unstable_by_key(|(rank, _)| *rank);
    drop(holder);
    for (served, (_, mut request)) in (1..).zip(waiters) {
        assert_eq!(wakes.get(), served);
        assert!(matches!(Pin::new(&mut request).poll(cx), Poll::Ready(Ok(_))));
    }
    // At most one for each entry and cancellation, and two for each departure.
    assert!(evaluations.get() <= MILLION * 5 / 2 + 3, "{}", evaluations.get());
}

#[test]
fn a_million_waiters_queue_cancel_and_drain_in_a_fifo_queue() {
    queue_cancel_and_drain(FIFO, || 0);
}

#[test]
fn a_million_waiters_queue_cancel_and_drain_in_a_priority_queue() {
    let mut random = fastrand::Rng::with_seed(2);
    queue_cancel_and_drain(RANKED, || random.i64(-1000..1000));
}

#[tokio::test]
async fn a_million_messages_drain_through_nested_serializers_that_turn_each_away_at_once() {
    let inner = Encasing::new("inner", Exclusion::new()).around(puppet());
    let outer =
        Encasing::new("outer", Exclusion::new()).capacity(2 * MILLION).around(inner.address());
    let (address, complaints) = (outer.address(), Arc::<Tally>::default());
    let (holder, release) = Act::held();
    let first = crate::support::waiting(address.ask(holder));
    for _ in 0..MILLION {
        let complaints = complaints.clone();
        let count =
            Continuation::from_fn(move |outcome| outcome.map_or_else(|_| complaints.add(), drop));
        address.try_send(Act::reply(0), count).unwrap();
    }
    inner.close();
    drop(release);
    first.await.unwrap();
    assert_eq!(complaints.get(), MILLION);
}
