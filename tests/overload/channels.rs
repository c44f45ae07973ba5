//! Channels and the alternative.

use std::future::poll_fn;
use std::hint::black_box;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;

use frontdesk::System;
use frontdesk::csp::{Alternative, Receiver, Sender, alternative, channel};
use futures_util::StreamExt;
use tokio::task::coop;
use tokio::time::{Instant, advance};

use crate::heap;
use crate::support::log::Recording;
use crate::support::subject::ms;
use crate::support::{idle, waiting, woken};

/// Whether another task runs before `turn` has been taken a thousand times.
async fn yields(mut turn: impl AsyncFnMut()) -> bool {
    let other = tokio::spawn(async {});
    for _ in 0..1000 {
        turn().await;
    }
    other.is_finished()
}

#[tokio::test]
async fn a_loop_of_turns_that_end_at_once_lets_other_tasks_run() {
    let recording = Recording::new();
    let ends = || (channel::<u8>("no senders").1, channel::<u8>("no receivers").0, channel("open"));
    for (from, to, (open, _kept)) in [ends(), recording.capture(ends)] {
        let (mut stream, mut rounds) = (from.clone().into_stream(), Alternative::new());
        assert!(yields(async || assert_eq!(from.recv().await, None)).await);
        assert!(yields(async || assert_eq!(stream.next().await, None)).await);
        assert!(yields(async || assert!(to.send(1).await.is_err())).await);
        assert!(yields(async || assert!(to.send_from(&mut Some(1)).await.is_err())).await);
        assert!(yields(async || open.send_from(&mut None::<u8>).await.unwrap()).await);
        assert!(yields(async || _ = rounds.guards::<()>().await).await);
        assert!(yields(async || _ = rounds.guards().recv(&from, drop).await).await);
        assert!(yields(async || _ = rounds.guards().boolean(true, || ()).await).await);
        assert!(yields(async || _ = rounds.guards().deadline(Instant::now(), || ()).await).await);
        let poll =
            async || _ = rounds.guards().send(&open, &mut Some(1), || ()).default(|| ()).await;
        assert!(yields(poll).await);
    }
}

/// Polls `future` once, as a neighbour that is always busy leaves it to be polled: with no budget.
async fn poll_spent<F: Future>(mut future: Pin<&mut F>) -> Poll<F::Output> {
    let poll = poll_fn(|cx| {
        while coop::has_budget_remaining() {
            assert!(pin!(coop::consume_budget()).poll(cx).is_ready());
        }
        Poll::Ready(future.as_mut().poll(cx))
    })
    .await;
    tokio::task::yield_now().await;
    poll
}

/// Gives `future` three such polls, a second apart.
async fn beside_a_busy_future<F: IntoFuture>(future: F) -> Option<F::Output> {
    let mut future = pin!(future.into_future());
    for _ in 0..3 {
        if let Poll::Ready(output) = poll_spent(future.as_mut()).await {
            return Some(output);
        }
        advance(ms(1000)).await;
    }
    None
}

#[tokio::test(start_paused = true)]
async fn a_time_limit_fires_and_a_partner_is_met_however_little_budget_is_left() {
    let recording = Recording::new();
    for (to, from) in [channel::<u8>("quiet"), recording.capture(|| channel("traced"))] {
        let mut rounds = Alternative::new();
        let round = rounds.guards().recv(&from, Some).timeout(ms(10), || None);
        assert_eq!(beside_a_busy_future(round).await, Some(Some(None)));
        let round = rounds.guards().recv(&from, Some).deadline(Instant::now() + ms(1500), || None);
        assert_eq!(beside_a_busy_future(round).await, Some(Some(None)));

        let _sends = [1, 2].map(|value| waiting(to.send(value)));
        assert_eq!(beside_a_busy_future(from.recv()).await, Some(Some(1)));
        assert_eq!(beside_a_busy_future(rounds.guards().recv(&from, |x| x)).await, Some(Some(2)));
        let mut receive = waiting(from.recv());
        assert!(beside_a_busy_future(to.send(3)).await.is_some());
        assert_eq!(woken(&mut receive), Some(3));
        assert!(beside_a_busy_future(to.send_from(&mut None)).await.is_some());
    }
}

struct Panics;

impl Wake for Panics {
    fn wake(self: Arc<Self>) {
        std::panic::resume_unwind(Box::new("a waker's panic"));
    }
}

#[track_caller]
fn wait_with<F: Future + Unpin>(mut future: F, waker: impl Wake + Send + Sync + 'static) -> F {
    let waker = Waker::from(Arc::new(waker));
    assert!(Pin::new(&mut future).poll(&mut Context::from_waker(&waker)).is_pending());
    future
}

#[test]
fn a_waker_that_panics_costs_nobody_else_a_wake_or_a_value() {
    let (to, from) = channel("values");
    let send = wait_with(to.send(1), Panics);
    assert_eq!(from.try_recv(), Ok(1));
    drop(send);

    // The value is handed to one receive, and passed on to the next.
    let mut rounds = Alternative::new();
    let round = wait_with(rounds.guards().recv(&from, drop).into_future(), Panics);
    let receive = wait_with(from.recv(), Panics);
    to.try_send(2).unwrap();
    drop((round, receive));
    assert_eq!(from.try_recv(), Ok(2));

    let (_first, mut second) = (wait_with(from.recv(), Panics), waiting(from.recv()));
    drop(to);
    assert_eq!(woken(&mut second), None);

    let (to, from) = channel("values");
    let (_first, mut second) = (wait_with(to.send(1), Panics), waiting(to.send(2)));
    drop(from);
    assert_eq!(woken(&mut second).unwrap_err().0, 2);
}

/// Takes its channel's lock when it is woken or dropped.
struct Meddler(Sender<u8>, Arc<AtomicBool>);

impl Wake for Meddler {
    fn wake(self: Arc<Self>) {}
}

impl Drop for Meddler {
    fn drop(&mut self) {
        drop(waiting(self.0.send(0)));
        self.1.store(true, SeqCst);
    }
}

#[test]
fn a_waker_that_is_cancelled_replaced_or_woken_may_use_its_channel() {
    type Waiter<'a> = Pin<Box<dyn Future<Output = ()> + 'a>>;
    let (to, from) = channel::<u8>("values");
    let waiters: [&dyn Fn() -> _; 2] =
        [&|| Box::pin(async { _ = to.send(1).await }) as Waiter<'_>, &|| {
            Box::pin(async { _ = Alternative::new().guards().send(&to, &mut Some(1), || ()).await })
        }];
    let endings: [&dyn Fn(Waiter<'_>); 3] =
        [&|waiter| drop(waiter), &|waiter| drop(waiting(waiter)), &|_waiter| {
            assert_eq!(from.try_recv(), Ok(1))
        }];
    for waiter in waiters {
        for end in endings {
            let is_dropped = Arc::new(AtomicBool::new(false));
            end(wait_with(waiter(), Meddler(to.clone(), is_dropped.clone())));
            assert!(is_dropped.load(SeqCst));
        }
    }
}

const BURST: usize = 20_000;

/// What a channel may keep for its two lines.
const KEPT: isize = 64 << 10;

#[track_caller]
fn assert_falls_back(burst: impl FnOnce(&Sender<usize>, &Receiver<usize>)) {
    let ((to, from), before) = (channel("burst"), heap::live());
    burst(&to, &from);
    let kept = heap::live() - before;
    assert!(kept < KEPT, "it keeps {kept} bytes");
}

#[test]
fn a_channel_gives_back_the_memory_of_waiters_that_were_served_or_gave_up() {
    assert_falls_back(|to, from| {
        let mut sends: Vec<_> = (0..BURST).map(|value| waiting(to.send(value))).collect();
        (0..BURST).for_each(|value| assert_eq!(from.try_recv(), Ok(value)));
        sends.iter_mut().for_each(|send| woken(send).unwrap());
    });
    assert_falls_back(|to, from| {
        let mut receives: Vec<_> = (0..BURST).map(|_| waiting(from.recv())).collect();
        (0..BURST).for_each(|value| to.try_send(value).unwrap());
        assert!(receives.iter_mut().map(woken).eq((0..BURST).map(Some)));
    });
    assert_falls_back(|to, _| drop(Vec::from_iter((0..BURST).map(|n| waiting(to.send(n))))));
    assert_falls_back(|_, from| drop(Vec::from_iter((0..BURST).map(|_| waiting(from.recv())))));
}

#[test]
fn it_gives_back_that_of_values_that_were_returned_and_of_guards_that_lost() {
    assert_falls_back(|to, from| {
        let receives: Vec<_> = (0..BURST).map(|_| waiting(from.recv())).collect();
        (0..BURST).for_each(|value| to.try_send(value).unwrap());
        drop(receives);
        (0..BURST).for_each(|value| assert_eq!(from.try_recv(), Ok(value)));
    });
    assert_falls_back(|to, from| {
        let (to_other, other) = channel("other");
        let round =
            async || Alternative::new().guards().recv(from, |_| 0).recv(&other, |x| x).await;
        let mut rounds: Vec<_> = (0..BURST).map(|_| waiting(round())).collect();
        (0..BURST).for_each(|value| to_other.try_send(value).unwrap());
        // This clears away all the offers that have lost, on its way to the last.
        let mut last = waiting(from.recv());
        to.try_send(7).unwrap();
        assert_eq!(woken(&mut last), Some(7));
        assert!(rounds.iter_mut().map(woken).eq((0..BURST).map(Some)));
    });
}

#[tokio::test]
async fn those_who_outlast_a_burst_keep_their_turns_and_none_of_its_memory() {
    let system = System::new("test");
    let test = async {
        let ((to, from), mut rounds, before) = (channel("burst"), Alternative::new(), heap::live());
        let mut ends: Vec<_> = (0..BURST).map(|_| from.clone()).collect();
        drop(waiting(rounds.guards().recv_any(&ends, |_, _| ()).into_future()));
        ends.iter().for_each(|end| assert!(end.try_recv().is_err()));
        let from = ends.pop().unwrap();
        drop(ends);

        let receives: Vec<_> = (0..BURST).map(|_| waiting(from.recv())).collect();
        to.try_send(0).unwrap();
        let mut few: Vec<_> = receives.into_iter().step_by(BURST / 4).collect();
        few.shrink_to_fit();
        let kept = heap::live() - before;
        assert!(kept < KEPT, "it keeps {kept} bytes");

        drop(few.remove(2));
        few.push(waiting(from.recv()));
        (1..4).for_each(|value| to.try_send(value).unwrap());
        assert!(few.iter_mut().map(woken).eq((0..4).map(Some)));
    };
    system.run(test).await;
}

/// Lines swell and shrink under a random mix, and serve in order throughout.
#[test]
fn a_line_keeps_its_order_however_often_it_shrinks() {
    let (mut random, (to, from)) = (fastrand::Rng::with_seed(1), channel("line"));
    let (mut sends, mut values) = (std::collections::VecDeque::new(), 0..);
    for _ in 0..20 {
        let arrivals = values.by_ref().take(random.usize(..3000));
        sends.extend(arrivals.map(|value| (value, waiting(to.send(value)))));
        for _ in random.usize(..50)..sends.len() {
            if random.u8(..8) > 0 {
                sends.remove(random.usize(..sends.len()));
            } else {
                let (value, mut send) = sends.pop_front().unwrap();
                assert!(send.poll().is_pending());
                assert_eq!(from.try_recv(), Ok(value));
                woken(&mut send).unwrap();
            }
        }
    }
}

#[test]
fn a_line_that_fills_and_empties_again_and_again_does_not_allocate() {
    let (to, from) = channel("steady");
    let (mut sends, mut cx) = (Vec::new(), Context::from_waker(Waker::noop()));
    let mut wave = || {
        for value in 0..200 {
            sends.push(to.send(value));
            assert!(Pin::new(&mut sends[value]).poll(&mut cx).is_pending());
        }
        (0..200).for_each(|value| assert_eq!(from.clone().try_recv(), Ok(value)));
        sends.clear();
    };
    wave();
    let before = heap::allocations();
    (0..10).for_each(|_| wave());
    assert_eq!(heap::allocations(), before);
}

type Large = [u8; 32 << 10];

async fn relay(from: [Receiver<Large>; 2], to: [Sender<Large>; 2]) {
    let (mut rounds, mut a, mut b) = (Alternative::new(), None, None);
    loop {
        alternative! { rounds;
            value = recv(from[0]), if a.is_none() => a = Some(value),
            value = recv(from[1]), if b.is_none() => b = Some(value),
            send(to[0], &mut a) => {}
            send_any(&to[1..], &mut b) => {}
            timeout(ms(60_000)) => {}
            closed => break,
        }
    }
}

#[test]
fn values_of_32_kib_fit_the_stack_of_a_worker() {
    let test = async || {
        let [(a, from_a), (b, from_b), (to_c, c), (to_d, d)] = ["a", "b", "c", "d"].map(channel);
        tokio::spawn(relay([from_a, from_b], [to_c, to_d]));
        for (to, from) in [(a, c), (b, d)] {
            tokio::spawn(async move { to.send([7; _]).await.is_ok() });
            idle().await;
            assert_eq!(black_box(&from.recv().await).as_ref().map(|value| value[9]), Some(7));
        }
    };
    let run = move || {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_time().start_paused(true).build().unwrap().block_on(Box::pin(test()))
    };
    thread::Builder::new().stack_size(2 << 20).spawn(run).unwrap().join().unwrap();
}
