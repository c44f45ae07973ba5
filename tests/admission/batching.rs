//! Batches, and each caller's own reply.

use frontdesk::policies::{Batch, Batching, Exclusion};
use frontdesk::policy::Backlog;
use frontdesk::testkit::{Probe, Simulation, Test, run};
use frontdesk::{
    Actor, Address, Complaint, Context, Continuation, Handle, Message, System, encase, join_all,
};

use crate::lobby::ms;
use crate::support::{complaint, seeds, waiting, woken};

pub(crate) struct Double(pub(crate) u32);

impl Message for Double {
    type Reply = u32;
}

fn batches(test: &Test) -> (Probe<Batch<Double>>, Address<Double>) {
    let backend = test.probe("backend");
    let address = Batching::new(3, ms(10)).around(test, "batches", backend.address()).address();
    (backend, address)
}

pub(crate) async fn next(backend: &mut Probe<Batch<Double>>) -> (Vec<u32>, Continuation<Vec<u32>>) {
    let (Batch(all), callers) = backend.expect::<Batch<Double>>().await;
    (all.iter().map(|Double(number)| *number).collect(), callers)
}

#[test]
fn a_batch_goes_when_it_is_full_or_its_oldest_has_waited() {
    run(async |test| {
        let ((mut backend, address), began) = (batches(test), test.now());
        let mut asks = [1, 2, 3, 4].map(|number| waiting(address.ask(Double(number))));
        let (numbers, callers) = next(&mut backend).await;
        assert_eq!((numbers, test.now() - began), (vec![1, 2, 3], ms(0)));
        callers.resume(vec![2, 4, 6]);

        test.sleep(ms(6)).await;
        let (cancelled, mut last) =
            (waiting(address.ask(Double(5))), waiting(address.ask(Double(6))));
        assert_eq!(next(&mut backend).await.0, [4, 5, 6]);
        assert_eq!(
            asks[..3].iter_mut().map(|ask| woken(ask).unwrap()).collect::<Vec<_>>(),
            [2, 4, 6]
        );
        drop(cancelled);
        test.idle().await;
        assert_eq!(complaint(woken(&mut last)), "the request was dropped without a reply");

        // The delay is that of the oldest who is still there.
        let (began, cancelled) = (test.now(), waiting(address.ask(Double(7))));
        test.sleep(ms(4)).await;
        let _kept = waiting(address.ask(Double(8)));
        drop(cancelled);
        assert_eq!((next(&mut backend).await.0, test.now() - began), (vec![8], ms(14)));
    });
}

#[test]
fn a_batch_that_fails_or_is_miscounted_fails_for_all_its_callers_and_no_others() {
    run(async |test| {
        let (mut backend, address) = batches(test);
        let mut asks: Vec<_> = (0..7).map(|number| waiting(address.ask(Double(number)))).collect();
        for outcome in [Err(Complaint::failed("down")), Ok(vec![6, 8]), Ok(vec![12])] {
            next(&mut backend).await.1.finish(outcome);
        }
        test.idle().await;
        assert_eq!(woken(&mut asks.pop().unwrap()).unwrap(), 12);
        let whys: Vec<_> = asks.iter_mut().map(|ask| complaint(woken(ask))).collect();
        assert_eq!(whys, [["down"; 3], ["a batch of 3 got 2 replies"; 3]].concat());
    });
}

#[test]
fn a_batch_that_is_refused_gives_each_caller_its_own_message_back() {
    run(async |test| {
        let backend = test.probe::<Batch<Double>>("backend");
        let backend =
            encase("one", Exclusion::new().with_backlog(Backlog::refusing(0)), backend.address());
        let _busy = waiting(backend.ask(Batch(Vec::new())));
        let address = Batching::new(2, ms(10)).around(test, "batches", backend.clone()).address();
        let outcomes = join_all([4, 5].map(|number| address.ask(Double(number)))).await;
        let back = outcomes
            .into_iter()
            .map(|outcome| outcome.unwrap_err().take_message::<Double>().unwrap().0);
        assert_eq!(back.collect::<Vec<_>>(), [4, 5]);
    });
}

struct Doubler;

impl Actor for Doubler {
    type Protocol = Batch<Double>;
}

impl Handle<Batch<Double>> for Doubler {
    async fn handle(&mut self, Batch(all): Batch<Double>, _: &mut Context<Self>) -> Vec<u32> {
        assert!((1..=3).contains(&all.len()));
        all.iter().map(|Double(number)| number * 2).collect()
    }
}

/// What each of some racing callers got.
pub(crate) async fn doubles(system: &System) -> Vec<Option<u32>> {
    let backend = system.spawn("backend", Doubler);
    let address = Batching::new(3, ms(1)).around(system, "batches", backend).address();
    let ask = |number| {
        let address = address.clone();
        system.spawn_task(async move { address.ask(Double(number)).await })
    };
    join_all((0..10).map(ask)).await.into_iter().map(|reply| reply.flatten().ok()).collect()
}

#[test]
fn under_cancellations_and_panics_a_caller_gets_its_own_reply_or_none() {
    for (simulation, is_faulty) in
        [(Simulation::new(), false), (Simulation::new().cancellations(0.1).panics(0.05), true)]
    {
        simulation.explore(seeds(100), async |system| {
            for (number, reply) in (0..).zip(doubles(system).await) {
                assert!(reply == Some(number * 2) || is_faulty && reply.is_none());
            }
        });
    }
}
