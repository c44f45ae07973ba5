//! Simulates clients that race, give up and panic, and replays what they did.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::{
    Actor, Complaint, Context, HandleShared, Message, Replay, System, join_all,
};
use frontdesk_trace::log::{Log, Recording};
use tokio::runtime::Builder;

use super::{Battery, REST, Requests, excuse, expect_empty, expect_idle};
use crate::encasing::call::Extension;
use crate::policy::Policy;
use crate::{Encasing, Serializer};

const TEST: &str = "racing clients";
const CLIENTS: u64 = 8;
const REQUESTS_EACH: u64 = 4;

/// A request, and what the resource does for it.
struct Job<P: Policy> {
    number: u64,
    requests: Requests<P>,
    takes: Duration,
    panics: bool,
}

impl<P: Policy> Job<P> {
    async fn work(&self, system: &System) {
        system.sleep(self.takes).await;
        if self.panics {
            resume_unwind(Box::new("the resource panics"));
        }
    }
}

impl<P: Policy> Message for Job<P> {
    type Reply = ();
}

/// Takes the place of `Describe`, which cannot be implemented for a description of any type.
enum Numbered {}

impl<P: Policy> Extension<P, Job<P>> for Numbered {
    fn describe(job: &Job<P>) -> P::Request {
        (job.requests)(job.number)
    }
}

struct Resource<P>(std::marker::PhantomData<fn() -> P>);

impl<P: Policy> Actor for Resource<P> {
    type Protocol = Job<P>;
}

impl<P: Policy> HandleShared<Job<P>> for Resource<P> {
    async fn handle(&self, job: Job<P>, cx: &mut Context<Self>) {
        job.work(cx.system()).await;
    }
}

impl<P: Policy> Battery<P> {
    #[track_caller]
    pub(super) fn run_traffic(&self) {
        let main = async |system: &System| self.traffic(system).await;
        self.simulation.explore(self.seeds.clone(), async |system| drop(main(system).await));
        for seed in self.seeds.clone() {
            let recording = Recording::start();
            let recorded =
                self.simulation.run(seed, main).unwrap_or_else(|failure| panic!("{failure}"));
            let log =
                Log::read(&recording.into_text()[..]).expect("a simulation's log can be read");
            let replay = Replay::new(log).expect("a simulation's log can be replayed");
            let runtime = Builder::new_current_thread().enable_time().start_paused(true).build();
            let replayed =
                runtime.expect("a test's runtime can be built").block_on(replay.run(main));
            let replayed = replayed.unwrap_or_else(|divergence| {
                panic!("replay of seed {seed}: the policy must go by nothing but its requests and ticks, but {divergence}")
            });
            assert!(
                replayed.output == Some(recorded),
                "replay of seed {seed}: the requests ended otherwise"
            );
        }
    }

    /// How each request ended, first with passes and then with messages.
    async fn traffic(&self, system: &System) -> Vec<&'static str> {
        let passes = Arc::new(Serializer::bare("passes", (self.policy)()));
        let resource = system.spawn_concurrent("resource", Resource::<P>(Default::default()));
        let encased =
            Encasing::new("messages", (self.policy)()).extended::<Numbered>().around(resource);

        let (serializer, address) = (passes.clone(), encased.address());
        let with_pass = move |job: Job<P>, system: System| {
            let serializer = serializer.clone();
            async move {
                let _pass = serializer.pass(Numbered::describe(&job)).await?;
                job.work(&system).await;
                Ok(())
            }
        };
        let with_message = move |job, _| {
            let address = address.clone();
            async move { address.ask(job).await }
        };
        let mut endings = self.clients(system, with_pass).await;
        endings.extend(self.clients(system, with_message).await);

        system.sleep(REST).await;
        // A replay does not repeat snapshots.
        system.sample("snapshots", || {
            [passes.snapshot(), encased.snapshot()]
                .iter()
                .for_each(|snapshot| expect_empty(TEST, snapshot))
        });
        expect_idle(TEST, passes.adjust(&self.is_idle).await);
        expect_idle(TEST, encased.adjust(&self.is_idle).await);
        endings
    }

    async fn clients<F>(
        &self,
        system: &System,
        request: impl Fn(Job<P>, System) -> F,
    ) -> Vec<&'static str>
    where
        F: Future<Output = Result<(), Complaint>> + Send + 'static,
    {
        let millis = |below| Duration::from_millis(system.random() % below);
        let client = async |client: u64| {
            let mut endings = Vec::new();
            for number in (0..REQUESTS_EACH).map(|round| round * CLIENTS + client) {
                system.sleep(millis(4)).await;
                let (requests, panics) = (self.request.clone(), system.random().is_multiple_of(8));
                let work =
                    request(Job { number, requests, takes: millis(20), panics }, system.clone());
                let patience = if system.random().is_multiple_of(4) { millis(30) } else { REST };
                let (began, task) =
                    (system.now(), system.spawn_task(system.timeout(patience, work)));
                let outcome = task.await.flatten().flatten();
                assert!(system.now() - began < REST, "{TEST}: request {number} waited for a day");
                outcome.as_ref().err().into_iter().for_each(|complaint| excuse(TEST, complaint));
                endings
                    .push(outcome.map_or_else(|complaint| complaint.cause().word(), |()| "served"));
            }
            endings
        };
        join_all((0..CLIENTS).map(client)).await.concat()
    }
}
