//! What users of other channels have been caught out by.

use std::task::Poll;

use frontdesk::csp::{Alternative, TrySendError, channel};
use tokio::task::yield_now;

use crate::support::{by_hand, waiting, woken};

#[tokio::test]
async fn a_receive_that_loses_a_select_a_million_times_loses_no_value() {
    let (sender, receiver) = channel("values");
    let sender = tokio::spawn(async move {
        for value in 0.. {
            if sender.send(value).await.is_err() {
                return value;
            }
            // So that the next receive is waiting when the next send comes.
            yield_now().await;
        }
        unreachable!()
    });
    let (mut expected, mut races_lost) = (0_u32, 0);
    while races_lost < 1_000_000 {
        tokio::select! {
            biased;
            () = yield_now() => races_lost += 1,
            value = receiver.recv() => {
                assert_eq!(value, Some(expected));
                expected += 1;
            }
        }
    }
    expected += u32::from(receiver.try_recv().is_ok());
    drop(receiver);
    assert_eq!(sender.await.unwrap(), expected);
    assert!(expected > 100_000, "only {expected} values were at risk");
}

#[test]
fn a_cancelled_send_was_either_delivered_or_not_and_its_sender_can_tell() {
    let ((sender, receiver), mut slot) = (channel("values"), Some("letter"));
    drop(waiting(sender.send_from(&mut slot)));
    assert_eq!((slot, receiver.try_recv().ok()), (Some("letter"), None));

    let send = waiting(sender.send_from(&mut slot));
    assert_eq!(receiver.try_recv(), Ok("letter"));
    drop(send);
    assert_eq!(slot, None);
    // So trying again sends nothing twice.
    assert_eq!(by_hand(sender.send_from(&mut slot)).poll(), Poll::Ready(Ok(())));
}

#[test]
fn a_losing_send_guard_keeps_its_value() {
    let [(a, from_a), (b, from_b)] = ["a", "b"].map(channel);
    let (mut alternative, mut for_a, mut for_b) = (Alternative::new(), Some(1), Some(2));
    let guards = alternative.guards().send(&a, &mut for_a, || 'a').send(&b, &mut for_b, || 'b');
    let mut round = waiting(guards.into_future());
    assert_eq!((from_b.try_recv().ok(), from_a.try_recv().ok()), (Some(2), None));
    assert_eq!(woken(&mut round), Some('b'));
    drop(round);
    assert_eq!((for_a, for_b), (Some(1), None));
}

#[test]
fn when_a_woken_receiver_is_cancelled_another_gets_the_value() {
    let (sender, receiver) = channel("values");
    let [first, mut second, mut third] = [(); 3].map(|()| waiting(receiver.recv()));
    sender.try_send(7).unwrap();
    // The senders' going does not send the others away while the value may come back.
    drop(sender);
    assert!(first.is_woken() && second.poll().is_pending());
    drop(first);
    assert!(!third.is_woken());
    assert_eq!((woken(&mut second), woken(&mut third)), (Some(7), None));
}

#[test]
fn try_send_with_nobody_receiving_is_refused_and_hands_the_value_back() {
    let (sender, receiver) = channel("values");
    assert_eq!(sender.try_send("letter"), Err(TrySendError::Unmatched("letter")));
    let mut receive = waiting(receiver.recv());
    assert_eq!(
        (sender.try_send("first"), sender.try_send("second").unwrap_err().into_inner()),
        (Ok(()), "second")
    );
    assert_eq!(woken(&mut receive), Some("first"));
    drop(receive);
    drop(receiver);
    assert_eq!(sender.try_send("letter"), Err(TrySendError::Closed("letter")));
}
