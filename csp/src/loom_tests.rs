//! Every interleaving of the commit protocol with a few preemptions, on loom's primitives.
//!
//! A lost wake-up leaves a thread blocked, which loom reports. `LOOM_MAX_PREEMPTIONS=3` tries more,
//! and takes minutes.

use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use loom::future::block_on;
use loom::thread::{self, JoinHandle};

use crate::{Alternative, Receiver, Sender, channel};

fn model(preemptions: usize, test: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.check(test);
}

fn spawn<T: 'static>(work: impl Future<Output = T> + 'static) -> JoinHandle<T> {
    thread::spawn(|| block_on(work))
}

/// One whose scans begin at `first`. An id would choose another in each execution.
fn starting_at(first: usize) -> Alternative {
    Alternative { next: Some(first), waiter: None }
}

/// Polls `future` once, and drops it.
fn give_up<F: IntoFuture>(future: F) -> Poll<F::Output> {
    pin!(future.into_future()).poll(&mut Context::from_waker(Waker::noop()))
}

#[derive(Debug, PartialEq)]
enum Did {
    Sent,
    Received(u8),
}

/// Offers to send `value` and to receive. It keeps the value unless that was sent.
async fn either(first: usize, to: &Sender<u8>, value: u8, from: &Receiver<u8>) -> Option<Did> {
    let (mut alternative, mut slot) = (starting_at(first), Some(value));
    let did =
        alternative.guards().send(to, &mut slot, || Did::Sent).recv(from, Did::Received).await;
    assert_eq!(slot, (did != Some(Did::Sent)).then_some(value));
    did
}

#[track_caller]
fn assert_one_went(one: Option<Did>, other: Option<Did>) {
    let outcomes = (one, other);
    let went_right = (Some(Did::Sent), Some(Did::Received(1)));
    let went_left = (Some(Did::Received(2)), Some(Did::Sent));
    assert!(outcomes == went_right || outcomes == went_left, "{outcomes:?}");
}

#[test]
fn two_alternatives_that_could_meet_either_way_meet_once() {
    // With 0, they come to the two channels in opposite orders.
    for first in [0, 1] {
        model(4, move || {
            let ((to_right, from_left), (to_left, from_right)) =
                (channel("right"), channel("left"));
            let right = spawn(async move { either(first, &to_left, 2, &from_left).await });
            let left = block_on(either(0, &to_right, 1, &from_right));
            assert_one_went(left, right.join().unwrap());
        });
    }
}

#[test]
fn alternatives_on_both_sides_of_one_channel_meet_each_other_and_not_themselves() {
    model(4, || {
        let (sender, receiver) = channel("both");
        let ends = (sender.clone(), receiver.clone());
        let other = spawn(async move { either(1, &ends.0, 2, &ends.1).await });
        assert_one_went(block_on(either(0, &sender, 1, &receiver)), other.join().unwrap());
    });
}

#[test]
fn in_a_ring_of_three_one_pair_meets_and_the_third_is_told() {
    model(1, || {
        let [(a, from_a), (b, from_b), (c, from_c)] = ["a", "b", "c"].map(channel);
        let second = spawn(async move { either(0, &b, 2, &from_a).await });
        let third = spawn(async move { either(0, &c, 3, &from_b).await });
        let first = block_on(async move { either(0, &a, 1, &from_c).await });
        let all = [first, second.join().unwrap(), third.join().unwrap()];
        let sender = all.iter().position(|did| *did == Some(Did::Sent)).unwrap();
        assert_eq!(all[(sender + 1) % 3], Some(Did::Received(sender as u8 + 1)));
        assert_eq!(all[(sender + 2) % 3], None);
    });
}

#[test]
fn only_one_of_two_senders_commits_to_an_alternative() {
    model(2, || {
        let [(a, from_a), (b, from_b)] = ["a", "b"].map(channel);
        let senders =
            [(a, 0), (b, 1)].map(|(to, value)| spawn(async move { to.send(value).await }));
        let taken = block_on(async move {
            starting_at(0).guards().recv_any([&from_a, &from_b], |_, value: usize| value).await
        });
        let sent = senders.map(|sender| sender.join().unwrap().is_ok());
        assert_eq!(sent, [taken == Some(0), taken == Some(1)]);
        assert!(taken.is_some());
    });
}

#[test]
fn an_offer_of_the_last_round_cannot_win_the_next() {
    model(2, || {
        let [(a, from_a), (b, from_b)] = ["a", "b"].map(channel);
        let sender = spawn(async move { (a.send(1).await, b.send(2).await) });
        let mut rounds = starting_at(0);
        let mut round = || {
            block_on(
                rounds
                    .guards()
                    .recv_any([&from_a, &from_b], |from, value| (from, value))
                    .into_future(),
            )
        };
        assert_eq!([round(), round(), round()], [Some((0, 1)), Some((1, 2)), None]);
        assert_eq!(sender.join().unwrap(), (Ok(()), Ok(())));
    });
}

#[test]
fn a_value_reaches_the_other_receiver_whenever_one_is_dropped() {
    for is_alternative in [false, true] {
        model(2, move || {
            let (sender, receiver) = channel("values");
            let patient = receiver.clone();
            let sender = spawn(async move { sender.send(7).await });
            let patient = spawn(async move { patient.recv().await });
            let hasty = match is_alternative {
                true => give_up(starting_at(0).guards().recv(&receiver, |value| value)),
                false => give_up(receiver.recv()),
            };
            let has_it = hasty == Poll::Ready(Some(7));
            assert_eq!(patient.join().unwrap(), (!has_it).then_some(7));
            assert_eq!(sender.join().unwrap(), Ok(()));
        });
    }
}

#[test]
fn a_dropped_send_has_its_value_unless_that_was_received() {
    for is_alternative in [false, true] {
        model(4, move || {
            let (sender, receiver) = channel("values");
            let (receiver, mut slot) = (spawn(async move { receiver.recv().await }), Some(7));
            match is_alternative {
                true => _ = give_up(starting_at(0).guards().send(&sender, &mut slot, || ())),
                false => _ = give_up(sender.send_from(&mut slot)),
            }
            drop(sender);
            assert_eq!(receiver.join().unwrap().xor(slot), Some(7));
        });
    }
}

#[test]
fn a_value_on_offer_to_two_goes_to_one_or_stays() {
    model(2, || {
        let [(a, from_a), (b, from_b)] = ["a", "b"].map(channel);
        let takers = [from_a, from_b].map(|from| thread::spawn(move || from.try_recv().ok()));
        let (mut alternative, mut slot) = (starting_at(0), Some(7));
        let winner =
            block_on(alternative.guards().send_any([&a, &b], &mut slot, |to| to).into_future());
        let taken = takers.map(|taker| taker.join().unwrap());
        assert_eq!(taken, [0, 1].map(|to| (winner == Some(to)).then_some(7)));
        assert_eq!(slot, winner.is_none().then_some(7));
    });
}

#[test]
fn an_alternative_is_told_when_the_last_of_its_channels_closes() {
    model(2, || {
        let ((to, unread), (unsent, from)) = (channel("to"), channel("from"));
        let leavers = [thread::spawn(|| drop(unread)), thread::spawn(|| drop(unsent))];
        assert_eq!(block_on(either(0, &to, 1, &from)), None);
        leavers.into_iter().for_each(|leaver| leaver.join().unwrap());
    });
}

#[test]
fn a_timeout_honours_a_commit_that_came_first() {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().start_paused(true).build().unwrap();
    // Loom's threads all run on this one. Its clock stands still, so a limit of 0 has passed.
    let _timers = runtime.enter();
    model(2, || {
        let (sender, receiver) = channel("values");
        let sender = thread::spawn(move || sender.try_send(7).is_ok());
        let mut rounds = starting_at(0);
        let taken = give_up(rounds.guards().recv(&receiver, Some).timeout(Duration::ZERO, || None));
        assert!(taken.is_ready());
        assert_eq!(taken == Poll::Ready(Some(Some(7))), sender.join().unwrap());
    });
}

#[test]
fn a_scan_that_has_been_committed_to_takes_no_value_that_was_given_back() {
    model(2, || {
        let [(a, from_a), (b, from_b)] = ["a", "b"].map(channel);
        let hasty = from_b.clone();
        let other = thread::spawn(move || {
            let mut dropped = Box::pin(hasty.recv());
            assert!(give_up(dropped.as_mut()).is_pending());
            [a.try_send(1), b.try_send(2)].map(|sent| sent.is_ok())
        });
        let mut rounds = starting_at(0);
        let round = rounds.guards().recv(&from_a, |value| value).recv(&from_b, |value| value);
        let first = block_on(round.into_future());
        let sent = other.join().unwrap().into_iter().filter(|&is_sent| is_sent).count();
        let rest = [from_a, from_b].into_iter().filter_map(|from| from.try_recv().ok());
        assert_eq!(first.into_iter().chain(rest).count(), sent);
    });
}
