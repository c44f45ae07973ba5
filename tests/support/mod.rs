//! What several test files share.

#![allow(dead_code, reason = "each test file uses a part")]

pub(crate) mod log;
pub(crate) mod puppet;
pub(crate) mod subject;

use std::sync::mpsc;
use std::task::Poll;
use std::time::Duration;

use frontdesk::snapshot::{RequestSnapshot, SerializerSnapshot};
use frontdesk::{Complaint, Continuation};
use tokio::task::{Unconstrained, unconstrained};
use tokio_test::task::{self, Spawn};

/// A future that a test polls by hand. Tokio's budget would make that unpredictable.
pub(crate) type Polled<F> = Spawn<Unconstrained<F>>;

pub(crate) fn by_hand<F: Future>(future: F) -> Polled<F> {
    task::spawn(unconstrained(future))
}

/// Polls `future` once, and checks that it waits.
#[track_caller]
pub(crate) fn waiting<F: Future>(future: F) -> Polled<F> {
    let mut future = by_hand(future);
    assert!(future.poll().is_pending(), "it did not wait");
    future
}

/// Checks that `future` was woken, and gives its output.
#[track_caller]
pub(crate) fn woken<F: Future>(future: &mut Polled<F>) -> F::Output {
    assert!(future.is_woken(), "it was not woken");
    match future.poll() {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("it was woken, but still waits"),
    }
}

/// On a paused clock, returns once no other task can run.
pub(crate) async fn idle() {
    tokio::time::sleep(Duration::from_nanos(1)).await;
}

/// A continuation, and where its outcome arrives.
pub(crate) fn capture<R: Send + 'static>() -> (Continuation<R>, mpsc::Receiver<Result<R, Complaint>>)
{
    let (sender, outcome) = mpsc::channel();
    (Continuation::from_fn(move |outcome| sender.send(outcome).unwrap()), outcome)
}

/// The text of the complaint that `outcome` must be.
#[track_caller]
pub(crate) fn complaint<T>(outcome: Result<T, impl Into<Complaint>>) -> String {
    outcome.err().expect("there was no complaint").into().to_string()
}

fn labels<'a>(requests: impl Iterator<Item = &'a RequestSnapshot>) -> Vec<&'a str> {
    requests.map(|request| request.label.as_deref().unwrap_or("")).collect()
}

/// The labels of the members, and of the waiters.
pub(crate) fn occupants(snapshot: &SerializerSnapshot) -> (String, String) {
    (labels(snapshot.members()).join(" "), labels(snapshot.waiters()).join(" "))
}

/// As many seeds as `SEEDS` says, or else `default`.
pub(crate) fn seeds(default: u64) -> std::ops::Range<u64> {
    0..std::env::var("SEEDS").map_or(default, |count| count.parse().unwrap())
}
