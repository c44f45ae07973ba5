//! Every interleaving of the handover and of a trip, and with up to two preemptions of an actor's cell
//! and handlers, on loom's primitives.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker, ready};

use frontdesk_trace::Kind;
use futures_util::FutureExt;
use loom::future::block_on;
use loom::sync::mpsc;
use loom::thread;

use crate::activity::Activity;
use crate::actor::Handlers;
use crate::address::Address;
use crate::life::{ActorCell, Exit, Life, Settings, Signal};
use crate::mailbox::Frees;
use crate::message::{Continuation, Extra, Head, Message, Returns, Site, Trip, handover};
use crate::system::System;

struct Number(u8);

impl Message for Number {
    type Reply = ();
}

/// An actor whose mailbox has room for one.
fn mailbox() -> (Arc<ActorCell<Number>>, Address<Number>) {
    let site = Site::new("mailbox".into(), Kind::Actor, System::new("loom"));
    let mailbox = Arc::new(ActorCell::new(site, Settings { capacity: 1, ..Settings::default() }));
    (mailbox.clone(), Address::retained(mailbox))
}

/// Takes mail until the actor is deserted or closed.
fn receive_all(mailbox: &ActorCell<Number>) -> Vec<u8> {
    let mut received = Vec::new();
    block_on(async {
        poll_fn(|cx| Poll::Ready(cx.waker().clone()))
            .map(|task| mailbox.core().attach_task(&task))
            .await;
        loop {
            let mut mail = None;
            let next = poll_fn(|_| {
                ready!(mailbox.poll_woken());
                mailbox.poll_next(&mut mail, Frees::OnReceipt, 0)
            });
            next.await;
            let Some(mail) = mail else { return };
            received.push(mail.body.message.0);
        }
    });
    received
}

fn model(test: fn()) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(2);
    builder.check(test);
}

#[test]
fn senders_who_wait_for_room_are_all_heard_in_their_order_before_the_end() {
    model(|| {
        let (mailbox, address) = mailbox();
        let other = address.clone();
        thread::spawn(move || block_on(other.tell(Number(9))).unwrap());
        thread::spawn(move || {
            [1, 2].into_iter().for_each(|n| block_on(address.tell(Number(n))).unwrap())
        });
        let mut received = receive_all(&mailbox);
        assert_eq!(received.len(), 3);
        received.retain(|&number| number != 9);
        assert_eq!(received, [1, 2]);
    });
}

#[test]
fn a_sender_who_gives_up_passes_its_place_on() {
    model(|| {
        let (mailbox, address) = mailbox();
        address.try_tell(Number(1)).unwrap();
        let other = address.clone();
        let impatient = thread::spawn(move || other.tell(Number(9)).now_or_never().is_some());
        thread::spawn(move || block_on(address.tell(Number(2))).unwrap());
        let received = receive_all(&mailbox);
        assert!(received.contains(&2));
        assert_eq!(received.contains(&9), impatient.join().unwrap());
    });
}

#[test]
fn an_ask_that_races_with_the_end_gets_its_complaint() {
    model(|| {
        let (mailbox, address) = mailbox();
        let askers = [address.clone(), address].map(|address| {
            thread::spawn(move || block_on(address.ask(Number(1))).unwrap_err().to_string())
        });
        mailbox.signal(Signal::Close(Exit::Stopped));
        mailbox.bounce_all();
        for asker in askers {
            assert_eq!(asker.join().unwrap(), "mailbox: the actor has stopped");
        }
    });
}

#[test]
fn a_drain_ends_after_all_that_was_accepted_or_owed() {
    model(|| {
        let (mailbox, address) = mailbox();
        let owed = address.continuation(|_| Number(7));
        let (sender, drainer) = (address.clone(), address.clone());
        let told = thread::spawn(move || block_on(sender.tell(Number(1))).is_ok());
        thread::spawn(move || {
            drainer.drain();
            owed.resume(());
        });
        let received = receive_all(&mailbox);
        assert!(received.contains(&7));
        assert_eq!(received.contains(&1), told.join().unwrap());
    });
}

#[test]
fn an_address_that_is_upgraded_in_time_is_heard() {
    model(|| {
        let (mailbox, address) = mailbox();
        let weak = address.downgrade();
        thread::spawn(move || drop(address));
        let late = thread::spawn(move || weak.upgrade().map(|to| to.try_tell(Number(1)).unwrap()));
        assert_eq!(receive_all(&mailbox).len(), late.join().unwrap().iter().len());
    });
}

/// A waker whose clones can be counted.
struct Counted;

impl Wake for Counted {
    fn wake(self: Arc<Self>) {}
}

#[test]
fn a_handover_wakes_its_last_poller_and_drops_all_once_whenever_either_end_goes() {
    for (sends, waits, early_polls) in (0..12).map(|case| (case & 1 > 0, case & 2 > 0, case / 4)) {
        loom::model(move || {
            let (value, early) = (Arc::new(()), Arc::new(Counted));
            let ((sender, mut receiver), sent) = (handover::channel(), value.clone());
            let sender = thread::spawn(move || {
                if sends {
                    sender.send(sent);
                }
            });
            let mut poll =
                || receiver.poll_unpin(&mut Context::from_waker(&Waker::from(early.clone())));
            let outcome = match (0..early_polls).map(|_| poll()).find(Poll::is_ready) {
                Some(Poll::Ready(outcome)) => Some(outcome),
                _ => waits.then(|| block_on(&mut receiver)),
            };
            assert!(outcome.is_none_or(|outcome| outcome.is_some() == sends));
            drop(receiver);
            sender.join().unwrap();
            assert_eq!((Arc::strong_count(&value), Arc::strong_count(&early)), (1, 1));
        });
    }
}

#[test]
fn a_handovers_sender_does_not_keep_the_task_that_gave_up() {
    loom::model(|| {
        let (task, (_sender, mut receiver)) = (Arc::new(Counted), handover::channel::<()>());
        let poll = receiver.poll_unpin(&mut Context::from_waker(&Waker::from(task.clone())));
        assert_eq!((poll, Arc::strong_count(&task)), (Poll::Pending, 2));
        drop(receiver);
        assert_eq!(Arc::strong_count(&task), 1);
    });
}

#[test]
fn a_watch_outlasts_both_ends_and_keeps_no_value() {
    for gives_up in [true, false] {
        loom::model(move || {
            let (value, (sender, receiver)) = (Arc::new(()), handover::channel());
            let caller = Continuation::caller(sender);
            let (early, late, sent) = (caller.interest(), caller.interest(), value.clone());
            let others =
                [thread::spawn(move || caller.resume(sent)), thread::spawn(move || drop(early))];
            gives_up.then(|| receiver.give_up());
            drop(receiver);
            others.into_iter().for_each(|other| other.join().unwrap());
            assert_eq!((Arc::strong_count(&value), late.is_wanted()), (1, !gives_up));
        });
    }
}

#[test]
fn the_last_of_a_watch_and_the_two_ends_frees_the_channel() {
    loom::model(|| {
        let (sender, receiver) = handover::channel();
        let (caller, value) = (Continuation::caller(sender), loom::sync::Arc::new(()));
        let interest = caller.interest();
        thread::spawn(move || caller.resume(value));
        thread::spawn(move || assert!(interest.is_wanted()));
        drop(receiver);
    });
}

/// Sends what its trip came back with.
struct Caller(mpsc::Sender<Option<u8>>);

impl Returns<u8> for Caller {
    fn returned(mut trip: Box<Trip<u8, Self>>) {
        let (outcome, Caller(caller)) = trip.parts();
        caller.send(outcome.take().and_then(Result::ok)).unwrap();
    }
}

#[test]
fn a_trip_returns_once_with_its_outcome_after_its_head_and_every_copy() {
    for is_answered in [true, false] {
        loom::model(move || {
            let (outer, (caller, returns)) = (Arc::new(()), mpsc::channel());
            let head = Head::successor(Some(Extra::new(outer.clone(), |_| None)));
            let id = head.id;
            let (head, continuation) =
                Trip::new(head, Continuation::nobody(), Caller(caller)).depart(id);
            let copy = head.extra();
            let others = [
                thread::spawn(move || drop(copy)),
                thread::spawn(move || _ = is_answered.then(|| continuation.resume(7))),
            ];
            assert_eq!(Arc::strong_count(&outer), 2);
            drop(head);
            others.into_iter().for_each(|other| other.join().unwrap());
            assert_eq!(returns.recv().unwrap(), is_answered.then_some(7));
            assert_eq!(Arc::strong_count(&outer), 1);
        });
    }
}

#[test]
fn no_handler_misses_a_wake_up_as_the_slots_are_numbered_anew() {
    model(|| {
        let (ended, mut senders) = (&std::cell::Cell::new(0), Vec::new());
        block_on(async {
            let task = poll_fn(|cx| Poll::Ready(cx.waker().clone())).await;
            let mut handlers = Handlers::new(mailbox().0, task);
            for at in 0..12 {
                let (sender, receiver) = handover::channel::<()>();
                senders.extend(Some(sender).filter(|_| at % 6 == 5));
                handlers.start(Activity::outside(), move || async move {
                    receiver.await;
                    ended.update(|ended| ended + 1);
                });
            }
            thread::spawn(move || drop(senders));
            poll_fn(|cx| {
                let _ = handlers.poll_beside(cx, |_| Poll::<()>::Pending);
                if ended.get() == 12 { Poll::Ready(()) } else { Poll::Pending }
            })
            .await;
        });
    });
}
