//! All of it at once, under overload: a budget, and one slot for streams whose readers stall, leave and run late.

use std::cell::RefCell;
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use frontdesk::log::{Log, Spec};
use frontdesk::policies::{Exclusion, RateLimit};
use frontdesk::policy::{Backlog, Stay};
use frontdesk::testkit::Simulation;
use frontdesk::{
    Actor, Address, Context, Continuation, ReceiveShared, Streamed, System, encase, join_all,
    with_deadline,
};
use futures_util::StreamExt;

use crate::office::{Generate, check_and_replay, generate, ms};
use crate::stage::{record, two_workers};
use crate::support::seeds;

/// Counts the streams that it is making, and the most that there have been.
#[derive(Clone, Default)]
struct Model(Arc<[AtomicUsize; 2]>);

struct Running(Model);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.0[0].fetch_sub(1, SeqCst);
    }
}

impl Actor for Model {
    type Protocol = Generate;
}

impl ReceiveShared<Generate> for Model {
    async fn receive(
        &self,
        job: Generate,
        to: Continuation<Streamed<u32>>,
        cx: &mut Context<Self>,
    ) {
        let (mut feed, model, [running, most]) = (to.feed(), self.clone(), &*self.0);
        most.fetch_max(running.fetch_add(1, SeqCst) + 1, SeqCst);
        // The handler returns at once, so only the feed keeps the slot.
        cx.system().spawn_task(async move {
            let running = Running(model);
            for number in 1..=job.count {
                feed.set_cost(number);
                if feed.send(number).await.is_err() {
                    return drop(running);
                }
            }
            drop(running);
            feed.finish().await;
        });
    }
}

async fn client(system: System, model: Address<Generate>, number: u64) -> &'static str {
    system.sleep(ms(system.random() % 12)).await;
    let (mut replies, mut taken) = (model.ask_stream(generate("job", 6), 2), 0);
    let deadline = (number % 5 == 1).then(|| system.now() + ms(2));
    while let Some(item) = with_deadline(deadline, replies.next()).await {
        match item {
            Ok(item) => assert_eq!(item, taken + 1),
            Err(why) => return why.cause().word(),
        }
        taken += 1;
        match (number % 5, taken) {
            (2, 1) => system.sleep(ms(8)).await,
            (3, 2) => return "left",
            _ => {}
        }
    }
    assert_eq!(taken, 6);
    "whole"
}

async fn gateway(system: &System) -> Vec<&'static str> {
    let (model, stay) = (Model::default(), Stay::UNBOUNDED.within(ms(4)));
    let slot = Exclusion::new().with_backlog(Backlog::refusing(4)).with_stay(stay);
    let slot = encase("slot", slot, system.spawn_concurrent("model", model.clone()));
    let front = encase("budget", RateLimit::new(60, ms(10)), slot);
    let clients =
        (0..30).map(|number| system.spawn_task(client(system.clone(), front.clone(), number)));
    let endings = join_all(clients).await.into_iter().map(Result::unwrap).collect();
    system.shutdown(ms(60_000)).await.unwrap();
    assert_eq!(model.0[1].load(SeqCst), 1);
    endings
}

#[test]
fn a_limit_of_one_holds_for_streams_under_any_schedule() {
    let simulation = Simulation::new().spec(Spec::MUTUAL_EXCLUSION.at("slot")).spec(Spec::ANSWERED);
    let endings = RefCell::new(HashSet::new());
    simulation.explore(seeds(20), async |system| {
        let own = gateway(system).await;
        endings.borrow_mut().extend(own);
    });
    assert_eq!(
        endings.take(),
        ["whole", "left", "queue-full", "deadline-passed", "dismissed"].into()
    );
}

#[test]
fn it_holds_on_real_threads_and_replays() {
    for _ in seeds(10) {
        let (endings, log) = record(two_workers(), gateway);
        Log::read(log.as_bytes()).unwrap().assert(&Spec::MUTUAL_EXCLUSION.at("slot"));
        assert_eq!(check_and_replay(&log, gateway), Some(endings));
    }
}
