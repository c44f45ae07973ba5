//! Simulates clients that race, give up and panic, and replays what they did.

use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::{System, join_all};
use frontdesk_serializer::policy::Policy;
use frontdesk_trace::log::{Log, Recording};

use super::subject::{Form, Subject, Work};
use super::{Battery, REST, expect_empty, expect_idle, expect_no_fault};
use crate::replay::Replay;
use crate::testkit::paused_runtime;

const TEST: &str = "racing clients";
const CLIENTS: u64 = 8;
const REQUESTS_EACH: u64 = 4;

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
            let replayed = paused_runtime().block_on(replay.run(main));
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
        let [passes, encased] =
            [Form::Passes, Form::Messages].map(|form| self.subject(system, form));
        let mut endings = self.clients(system, &passes).await;
        endings.extend(self.clients(system, &encased).await);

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

    async fn clients(&self, system: &System, subject: &Arc<Subject<P>>) -> Vec<&'static str> {
        let millis = |below| Duration::from_millis(system.random() % below);
        let client = async |client: u64| {
            let mut endings = Vec::new();
            for number in (0..REQUESTS_EACH).map(|round| round * CLIENTS + client) {
                system.sleep(millis(4)).await;
                let panics = system.random().is_multiple_of(8);
                let work =
                    subject.clone().request(number, Work { takes: Some(millis(20)), panics });
                let patience = if system.random().is_multiple_of(4) { millis(30) } else { REST };
                let (began, task) =
                    (system.now(), system.spawn_task(system.timeout(patience, work)));
                let outcome = task.await.flatten().flatten();
                assert!(system.now() - began < REST, "{TEST}: request {number} waited for a day");
                outcome
                    .as_ref()
                    .err()
                    .into_iter()
                    .for_each(|complaint| expect_no_fault(TEST, complaint));
                endings
                    .push(outcome.map_or_else(|complaint| complaint.cause().word(), |()| "served"));
            }
            endings
        };
        join_all((0..CLIENTS).map(client)).await.concat()
    }
}
