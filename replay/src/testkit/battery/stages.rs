//! Brings requests to each stage by hand, and ends them there.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use frontdesk_runtime::{Cause, Complaint, System, join_all};
use frontdesk_serializer::guard::{Acquire, Bare, Pass};
use frontdesk_serializer::policy::{Description, Policy};
use frontdesk_serializer::{Serializer, plumbing};
use tokio::task::coop::unconstrained;

use super::{Battery, REST, YEAR, expect_empty, expect_idle, expect_no_fault};
use crate::testkit;

const BURST: u64 = 32;
/// A leak may show only once it has added up.
const ROUNDS: usize = 4;

#[derive(Clone, Copy)]
enum Ending {
    Served,
    CancelledWaiting,
    CancelledAdmitted,
    CancelledLate,
    Panicked,
}

const TESTS: [(&str, Ending); 5] = [
    ("serving", Ending::Served),
    ("cancelling waiters", Ending::CancelledWaiting),
    ("cancelling requests that have not noticed their admission", Ending::CancelledAdmitted),
    ("cancelling requests as time passes", Ending::CancelledLate),
    ("a panicking resource", Ending::Panicked),
];

/// Requests that came at one moment.
struct Burst<'a, P: Policy> {
    inside: Vec<Pass<'a, P>>,
    waiting: Vec<Acquire<&'a Serializer<(), P>, Bare>>,
    refused: Vec<Complaint>,
}

impl<P: Policy> Burst<'_, P> {
    fn poll(&mut self) {
        self.waiting.retain_mut(|request| {
            match Pin::new(request).poll(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(Ok(pass)) => self.inside.push(pass),
                Poll::Ready(Err(complaint)) => self.refused.push(complaint),
                Poll::Pending => return true,
            }
            false
        });
    }

    fn tally(self) -> String {
        format!("admits {} and refuses {}", self.inside.len(), self.refused.len())
    }
}

impl<P: Policy> Battery<P> {
    #[track_caller]
    pub(super) fn run_stages(&self) {
        let has_keys = size_of_val(&(self.request)(0).key()) > 0;
        assert!(has_keys || !plumbing::has_keys::<P>(), "a per-key queue needs `Description::key`");
        for (test, ending) in TESTS {
            testkit::run_for(YEAR, async |system| {
                unconstrained(self.end_all(system, test, ending)).await
            });
        }
        testkit::run(async |_| unconstrained(self.close()).await);
    }

    fn burst<'a>(&self, test: &str, serializer: &'a Serializer<(), P>) -> Burst<'a, P> {
        let waiting = (0..BURST).map(|number| serializer.pass((self.request)(number))).collect();
        let mut burst = Burst { inside: Vec::new(), waiting, refused: Vec::new() };
        // An entry may decide the fate of those before it.
        burst.poll();
        burst.poll();
        burst.refused.iter().for_each(|complaint| expect_no_fault(test, complaint));
        burst
    }

    async fn end_all(&self, system: &System, test: &str, ending: Ending) {
        let serializer = Serializer::bare("tested", (self.policy)());
        for _ in 0..ROUNDS {
            drop(serializer.pass((self.request)(0)));
            let Burst { inside, mut waiting, .. } = self.burst(test, &serializer);
            let _ = serializer.try_pass((self.request)(BURST));
            match ending {
                Ending::CancelledWaiting => {
                    // First from the middle of the queue.
                    let mut keeps = [true, false].into_iter().cycle();
                    waiting.retain(|_| keeps.next() == Some(true));
                    waiting.clear();
                    drop(inside);
                }
                Ending::CancelledAdmitted => drop((inside, waiting)),
                Ending::CancelledLate => {
                    drop(inside);
                    for request in waiting {
                        system.sleep(Duration::from_secs(1)).await;
                        drop(request);
                    }
                }
                Ending::Served | Ending::Panicked => {
                    let finish = |pass| match ending {
                        Ending::Panicked => panic_with(pass),
                        _ => drop(pass),
                    };
                    inside.into_iter().for_each(finish);
                    let all = join_all(
                        waiting.into_iter().map(async |request| request.await.map(finish)),
                    );
                    let Ok(outcomes) = system.timeout(REST, all).await else {
                        let hint = match (self.policy)().is_timed() {
                            true => "does `alarm` say when they can go?",
                            false => "if they wait for a time, `is_timed` must be true",
                        };
                        panic!(
                            "{test}: requests still wait after a day, with nobody inside. Do \
                             `leave` and `cancel` restore every count? Also, {hint}"
                        );
                    };
                    outcomes
                        .into_iter()
                        .filter_map(Result::err)
                        .for_each(|complaint| expect_no_fault(test, &complaint));
                }
            }
        }
        system.sleep(REST).await;
        expect_empty(test, &serializer.snapshot());
        expect_idle(test, serializer.adjust(&self.is_idle).await);
        let new = Serializer::bare("new", (self.policy)());
        let [used, new] =
            [&serializer, &new].map(|serializer| self.burst(test, serializer).tally());
        assert!(
            self.adapts || used == new,
            "{test}: something has leaked. Of a burst the policy now {used}, and a new one {new}"
        );
    }

    async fn close(&self) {
        const TEST: &str = "closing";
        let serializer = Serializer::bare("tested", (self.policy)());
        let mut burst = self.burst(TEST, &serializer);
        burst.refused.clear();
        serializer.close();
        burst.waiting.push(serializer.pass((self.request)(BURST)));
        let waiters = burst.waiting.len();
        burst.poll();
        let closed =
            burst.refused.iter().filter(|why| matches!(why.cause(), Cause::Closed)).count();
        assert!(closed == waiters, "{TEST}: only {closed} of {waiters} requests were told");
        drop(burst);
        expect_empty(TEST, &serializer.snapshot());
        expect_idle(TEST, serializer.adjust(&self.is_idle).await);
    }
}

/// Drops `pass` in a panic that prints nothing.
fn panic_with<P: Policy>(pass: Pass<'_, P>) {
    let _ = catch_unwind(AssertUnwindSafe(move || {
        let _pass = pass;
        resume_unwind(Box::new(()))
    }));
}
