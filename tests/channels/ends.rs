//! Plain sends and receives, closing, and what becomes of a value whose receive is dropped.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::thread;

use frontdesk::csp::{Receiver, SendError, Sender, TryRecvError, alternative, channel};
use frontdesk::log::{Recording, Spec};
use frontdesk::testkit::run;
use futures_util::{FutureExt, StreamExt};

use crate::support::{by_hand, waiting, woken};

#[test]
fn those_who_wait_are_served_in_order_of_arrival_whoever_leaves_the_line() {
    let (sender, receiver) = channel("values");
    let mut sends: Vec<_> = (0..6).map(|value| waiting(sender.send(value))).collect();
    for place in [5, 2, 0] {
        drop(sends.remove(place));
    }
    sends.push(waiting(sender.send(6)));
    for (value, send) in [1, 3, 4, 6].into_iter().zip(&mut sends) {
        assert!(send.poll().is_pending());
        assert_eq!((receiver.try_recv(), woken(send)), (Ok(value), Ok(())));
    }
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Unmatched));

    let mut receives = [(); 3].map(|()| waiting(receiver.recv()));
    (0..3).for_each(|value| sender.try_send(value).unwrap());
    assert_eq!(receives.each_mut().map(woken), [0, 1, 2].map(Some));
}

#[test]
fn a_wait_that_moves_to_another_task_wakes_that_one() {
    let (sender, receiver) = channel("values");
    let (mut receive, elsewhere) = (receiver.recv(), &mut Context::from_waker(Waker::noop()));
    assert!(receive.poll_unpin(elsewhere).is_pending());
    let mut receive = waiting(receive);
    sender.try_send(1).unwrap();
    assert_eq!(woken(&mut receive), Some(1));

    let mut round = Box::pin(async {
        alternative! { send(sender, &mut Some(2)) => true, closed => false }
    });
    assert!(round.poll_unpin(elsewhere).is_pending());
    let mut round = waiting(round);
    assert!(receiver.try_recv() == Ok(2) && woken(&mut round));
}

#[test]
fn a_side_closes_with_the_last_of_the_other_sides_ends() {
    let (sender, receiver) = channel("values");
    let (mut send, twin) = (waiting(sender.send(1)), receiver.clone());
    drop(receiver);
    assert!(!send.is_woken() && !sender.is_closed());
    drop(twin);
    assert_eq!((woken(&mut send), sender.is_closed()), (Err(SendError(1)), true));
    let mut slot = Some(2);
    assert_eq!(by_hand(sender.send_from(&mut slot)).poll(), Poll::Ready(Err(SendError(()))));
    assert_eq!(slot, Some(2));

    let (sender, receiver) = channel::<u8>("values");
    let (mut receive, twin) = (waiting(receiver.recv()), sender.clone());
    drop(sender);
    assert!(!receive.is_woken() && !receiver.is_closed());
    drop(twin);
    assert_eq!((woken(&mut receive), receiver.try_recv()), (None, Err(TryRecvError::Closed)));
}

#[test]
fn values_that_are_given_back_come_first_in_the_order_sent_and_outlast_their_senders() {
    let (sender, receiver) = channel("values");
    let [first, second, third] = [(); 3].map(|()| waiting(receiver.recv()));
    (1..=3).for_each(|value| sender.try_send(value).unwrap());
    let later = waiting(sender.send(4));
    drop((second, third, first));
    assert_eq!(receiver.try_recv(), Ok(1));
    drop(later);
    drop(sender);
    assert!(!receiver.is_closed());
    let mut round = by_hand(async {
        alternative! { value = recv(receiver) => value, closed => 0 }
    });
    assert_eq!((round.poll(), receiver.try_recv()), (Poll::Ready(2), Ok(3)));
    assert!(receiver.is_closed());
}

#[test]
fn a_value_that_nobody_can_receive_any_more_is_a_dead_letter() {
    let recording = Recording::start();
    run(async |system| {
        let (mut letters, value) = (system.dead_letters(), Arc::new(()));
        let (sender, receiver) = channel("orders");
        let receive = waiting(receiver.recv());
        sender.try_send(value.clone()).unwrap();
        drop(receive);
        assert!(letters.try_recv().is_none());
        drop(receiver);
        let letter = letters.try_recv().unwrap();
        assert_eq!((letter.to, Arc::strong_count(&value)), (sender.id(), 1));
        assert_eq!(letter.to_string(), "alloc::sync::Arc<()> did not reach orders");
    });
    recording.finish().assert(&Spec::AXIOMS);
}

#[test]
fn a_value_may_hold_an_end_of_its_own_channel() {
    struct Knot(#[expect(dead_code, reason = "it is only dropped")] Sender<Knot>);

    let (sender, receiver) = channel("knots");
    drop(waiting(sender.send(Knot(sender.clone()))));
    let receive = waiting(receiver.recv());
    assert!(sender.try_send(Knot(sender.clone())).is_ok());
    drop(sender);
    drop(receive);
    assert!(!receiver.is_closed());
    // This drops the last sender too, which takes the channel's lock.
    drop(receiver);
}

#[test]
fn a_stream_keeps_what_it_is_given_until_it_is_dropped_itself() {
    let (sender, receiver) = channel("values");
    let mut stream = receiver.clone().into_stream();
    drop(waiting(stream.next()));
    sender.try_send(1).unwrap();
    assert_eq!(by_hand(stream.next()).poll(), Poll::Ready(Some(1)));
    drop(waiting(stream.next()));
    sender.try_send(2).unwrap();
    drop((stream, sender));
    assert_eq!(by_hand(receiver.into_stream().collect()).poll(), Poll::Ready(vec![2]));
}

#[test]
fn plain_threads_can_block_on_either_end() {
    let (sender, receiver) = channel("values");
    thread::spawn(move || (0..100).try_for_each(|value| sender.blocking_send(value)));
    assert!(std::iter::from_fn(|| receiver.blocking_recv()).eq(0..100));
}

#[tokio::test]
async fn a_loop_that_never_waits_lets_other_tasks_run() {
    async fn spin(closed: Receiver<()>, is_alternative: bool) {
        for _ in 0..10_000 {
            match is_alternative {
                true => alternative! { () = recv(closed) => {}, closed => {} },
                false => _ = closed.recv().await,
            }
        }
    }
    for is_alternative in [false, true] {
        let (other, (_, closed)) = (tokio::spawn(async {}), channel("closed"));
        spin(closed, is_alternative).await;
        assert!(other.is_finished());
    }
}

#[test]
fn a_value_that_was_passed_on_keeps_its_place_when_it_is_given_back() {
    let (sender, receiver) = channel("values");
    let receives = [(); 3].map(|()| waiting(receiver.recv()));
    (1..=2).for_each(|value| sender.try_send(value).unwrap());
    drop(receives);
    assert_eq!([(); 2].map(|()| receiver.try_recv()), [Ok(1), Ok(2)]);
}

#[test]
fn those_who_wait_at_a_channel_are_woken_by_its_closing_only_once() {
    let [(control, controls), (job, jobs)] = ["control", "jobs"].map(channel);
    let worker =
        async || alternative! { recv(controls) => false, recv(jobs) => true, closed => false };
    let [mut first, mut second] = [(); 2].map(|()| waiting(worker()));
    drop(control);
    assert!(first.poll().is_pending() && second.poll().is_pending());
    job.try_send(()).unwrap();
    assert!(woken(&mut first) && !second.is_woken());
}

#[test]
fn a_value_that_was_given_back_beats_a_default() {
    let (sender, receiver) = channel("values");
    let dropped = waiting(receiver.recv());
    sender.try_send(7).unwrap();
    drop(dropped);
    let mut rounds = frontdesk::csp::Alternative::new();
    let round = rounds.guards().recv(&receiver, Some).default(|| None);
    assert_eq!(by_hand(round.into_future()).poll(), Poll::Ready(Some(Some(7))));
}
