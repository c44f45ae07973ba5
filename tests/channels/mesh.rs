//! Many alternatives on two workers, which are cancelled at random.

use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use fastrand::Rng;
use frontdesk::csp::{Alternative, Receiver, Sender, channel};
use tokio::task::yield_now;

use crate::stage::two_workers;

/// Only a test that hangs comes to this.
const PATIENCE: Duration = Duration::from_secs(300);

/// Awaits `future`, or one time in four gives its partners a moment and drops it unseen.
async fn fickle<F: IntoFuture>(random: &mut Rng, future: F) -> Option<F::Output> {
    let mut future = pin!(future.into_future());
    if random.u8(..4) > 0 {
        return Some(future.await);
    }
    if let Poll::Ready(output) =
        std::future::poll_fn(|cx| Poll::Ready(future.as_mut().poll(cx))).await
    {
        return Some(output);
    }
    if random.bool() {
        yield_now().await;
    }
    None
}

fn run_all<T: Send + 'static>(
    tasks: impl Iterator<Item: Future<Output = T> + Send + 'static>,
) -> Vec<T> {
    two_workers().block_on(async {
        let all = futures_util::future::try_join_all(tasks.map(tokio::spawn));
        tokio::time::timeout(PATIENCE, all).await.expect("it hangs").unwrap()
    })
}

const PROCESSES: usize = 5;
const PER_LINK: u32 = 50_000;

/// Sends 0, 1, 2… to each peer while it receives the same from each. It gives how many values it
/// received, and how many of its rounds had sent though they were dropped.
async fn process(seed: u64, outputs: Vec<Sender<u32>>, inputs: Vec<Receiver<u32>>) -> (u32, u32) {
    let (mut rounds, mut random, mut unseen) = (Alternative::new(), Rng::with_seed(seed), 0);
    let mut links: Vec<_> = outputs.into_iter().map(|output| (output, Some(0), 0)).collect();
    let mut expected = vec![0; inputs.len()];
    loop {
        let round = rounds
            .guards()
            .send_each(links.iter_mut().map(|(output, slot, _)| (&*output, slot)), |_| None)
            .recv_any(&inputs, |from, value| Some((from, value)));
        let outcome = fickle(&mut random, round).await;
        let sent = links.iter().filter(|(_, slot, _)| slot.is_none()).count();
        match outcome {
            Some(None) => return (expected.iter().sum(), unseen),
            Some(Some(Some((from, value)))) => {
                assert_eq!((value, sent), (expected[from], 0));
                expected[from] += 1;
            }
            Some(Some(None)) => assert_eq!(sent, 1),
            None => {
                assert!(sent <= 1);
                unseen += sent as u32;
            }
        }
        links.retain_mut(|(_, slot, count)| {
            *count += u32::from(slot.is_none());
            *slot.get_or_insert(*count) < PER_LINK
        });
    }
}

#[test]
fn in_a_full_mesh_a_million_values_each_arrive_once_and_in_order() {
    let mut ends: Vec<(Vec<_>, Vec<_>)> = (0..PROCESSES).map(|_| Default::default()).collect();
    for from in 0..PROCESSES {
        for to in (0..PROCESSES).filter(|&to| to != from) {
            let (sender, receiver) = channel(format!("{from} to {to}"));
            ends[from].0.push(sender);
            ends[to].1.push(receiver);
        }
    }
    let counts =
        run_all((0..).zip(ends).map(|(seed, (outputs, inputs))| process(seed, outputs, inputs)));
    assert_eq!(counts.iter().map(|(received, _)| received).sum::<u32>(), 1_000_000);
    assert!(counts.iter().all(|&(_, unseen)| unseen > 100), "{counts:?}");
}

#[test]
fn on_shared_channels_each_value_arrives_once() {
    const EACH: u32 = 20_000;
    let (senders, receivers): (Vec<_>, Vec<_>) = (0..2).map(|_| channel("shared")).unzip();
    let ends: Vec<_> = (0..6).map(|_| (senders.clone(), receivers.clone())).collect();
    drop((senders, receivers));
    let got = run_all((0..).zip(ends).map(|(number, (mut senders, receivers))| async move {
        let (mut rounds, mut random) = (Alternative::new(), Rng::with_seed(number.into()));
        let (mut values, mut slot, mut got) =
            (number * EACH..(number + 1) * EACH, None, Vec::new());
        loop {
            slot = slot.or_else(|| values.next());
            if slot.is_none() {
                senders.clear();
            }
            // A plain send may wait for ever only if others are sure to receive.
            if number < 2 && slot.is_some() {
                fickle(&mut random, senders[number as usize].send_from(&mut slot)).await;
                continue;
            }
            let round = rounds
                .guards()
                .send_any(&senders, &mut slot, |_| None)
                .recv_any(&receivers, |_, value| Some(value));
            match fickle(&mut random, round).await {
                Some(None) => return got,
                outcome => got.extend(outcome.flatten().flatten()),
            }
        }
    }));
    let mut got = got.concat();
    got.sort_unstable();
    assert!(got.into_iter().eq(0..6 * EACH));
}
