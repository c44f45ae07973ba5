//! Timed policies replay runs on real threads and a real clock.

use std::collections::HashSet;
use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use frontdesk::log::{EventKind, Log, Recording, Spec};
use frontdesk::policies::*;
use frontdesk::policy::{Backlog, Departure, Layout, Policy, Step, View, layout};
use frontdesk::{
    Actor, Address, Context, Continuation, Describe, Encasing, HandleShared, Message, Serializer,
    System, encase, join, join_all,
};
use tokio::runtime::Runtime;

use crate::batching::doubles;
use crate::lobby::ms;
use crate::stage::{events, paused, record, replay, two_workers};
use crate::support::seeds;

struct Job(u32);

impl Message for Job {
    type Reply = ();
}

impl Describe<Demand> for Job {
    fn describe(&self) -> Demand {
        Demand::new().priority(self.0 as u8 % 3)
    }
}

impl Describe<Tenant<u32>> for Job {
    fn describe(&self) -> Tenant<u32> {
        Tenant::new(self.0 % 3)
    }
}

struct Worker;

impl Actor for Worker {
    type Protocol = Job;
}

impl HandleShared<Job> for Worker {
    async fn handle(&self, _: Job, cx: &mut Context<Self>) {
        cx.system().sleep(Duration::from_micros(1)).await;
    }
}

/// Clients race with passes and messages, while the policy is changed and then closed.
async fn rush<P: Policy>(
    system: &System,
    policy: impl Fn() -> P,
    change: fn(&mut P),
) -> Vec<&'static str>
where
    Job: Describe<P::Request>,
{
    let passes = Arc::new(Serializer::bare("passes", policy()));
    let encased =
        Encasing::new("messages", policy()).around(system.spawn_concurrent("worker", Worker));
    let client = |number: u32| {
        let (passes, address, own) = (passes.clone(), encased.address(), system.clone());
        system.spawn_task(async move {
            let mut endings = Vec::new();
            for job in (0..6).map(|round| Job(number + round)) {
                let patience = ms(own.random() % 4);
                let outcome = match number % 2 {
                    0 => address.ask(job).timeout(patience).await,
                    _ => match passes.pass(job.describe()).timeout(patience).await {
                        Ok(_pass) => {
                            own.sleep(Duration::from_micros(1)).await;
                            Ok(())
                        }
                        Err(complaint) => Err(complaint),
                    },
                };
                endings.push(outcome.map_or_else(|why| why.cause().word(), |()| "served"));
            }
            endings
        })
    };
    let clients: Vec<_> = (0..12).map(client).collect();
    system.sleep(ms(2)).await;
    passes.adjust(change).await.unwrap();
    encased.adjust(change).await.unwrap();
    system.sleep(ms(4)).await;
    passes.close();
    encased.close();
    join_all(clients).await.into_iter().flat_map(Result::unwrap).collect()
}

/// Overfills a queue. On a slow machine, the clients of a rush give up before they have done that.
async fn overfill(backlog: Backlog) -> Vec<&'static str> {
    let full = Serializer::bare("full", WeightedLimit::new(1).with_backlog(backlog));
    let holder = full.pass(Demand::new()).await.unwrap();
    let ending = async || match full.pass(Demand::new()).await {
        Ok(_pass) => "served",
        Err(why) => why.cause().word(),
    };
    let ((first, second), ()) = join(join(ending(), ending()), async { drop(holder) }).await;
    vec![first, second]
}

async fn all(system: &System) -> (Vec<&'static str>, Vec<Option<u32>>) {
    let backlog = Backlog::evicting(3).within(ms(2));
    let rate = || RateLimit::new(1, ms(1)).with_backlog(backlog);
    let shares = || FairShare::new(1).with_backlog(Backlog::refusing(1).within(ms(2)));
    let endings = [
        rush(system, rate, |policy| policy.set_rate(3, ms(2))).await,
        rush(system, shares, |policy| policy.set_weight(1, 4)).await,
        rush(
            system,
            || CoDel::new(1).with_interval(ms(2)).with_target(ms(1)),
            |policy| policy.set_limit(2),
        )
        .await,
        rush(system, || Aimd::new(2, Duration::from_micros(1_500)), |_| {}).await,
        overfill(Backlog::evicting(1)).await,
        overfill(Backlog::refusing(1)).await,
    ];
    let doubles = doubles(system).await;
    system.shutdown(ms(60_000)).await.unwrap();
    (endings.concat(), doubles)
}

#[test]
fn racy_runs_differ_keep_the_axioms_and_replay_to_the_same_events() {
    let (mut outputs, mut endings) = (HashSet::new(), HashSet::new());
    for _ in seeds(10) {
        let (output, log) = record(two_workers(), all);
        Log::read(log.as_bytes()).unwrap().assert(&Spec::AXIOMS);
        let again = Recording::start();
        let replayed =
            replay(&log, all).unwrap_or_else(|divergence| crate::stage::fail(&log, divergence));
        assert_eq!(replayed.output.as_ref(), Some(&output));
        let again = String::from_utf8(again.into_text()).unwrap();
        assert!(replayed.cut.is_some() || events(&log) == events(&again));
        endings.extend(output.0.clone());
        outputs.insert(output);
    }
    assert!(outputs.len() > 1);
    for ending in ["served", "timeout", "expired", "evicted", "queue-full", "closed"] {
        assert!(endings.contains(ending), "{endings:?}");
    }
}

#[test]
fn a_try_request_replays_behind_the_ticks_that_it_cannot_wait_for() {
    async fn poll(system: &System) -> Vec<bool> {
        let api = Serializer::bare("api", RateLimit::new(1, ms(3)));
        let mut got = Vec::new();
        for _ in 0..6 {
            got.extend([(); 2].map(|()| api.try_pass(Demand::new()).is_ok()));
            system.sleep(ms(1)).await;
        }
        got
    }
    let (got, log) = record(two_workers(), poll);
    assert_eq!(replay(&log, poll).unwrap().output, Some(got));
}

#[test]
fn an_adjustment_waits_for_its_turn_while_a_replay_lets_later_events_go_first() {
    async fn watch(system: &System) -> u64 {
        let limit = Arc::new(Serializer::bare("limit", WeightedLimit::new(9)));
        let pass = limit.clone().pass_owned(Demand::new());
        let holder = system.spawn_task(async {
            // A replay cannot skip this wait, and does not hold the others up for it.
            tokio::time::sleep(ms(50)).await;
            pass.await
        });
        system.sleep(ms(60)).await;
        let used = limit.adjust(|policy| policy.used()).await.unwrap();
        drop(holder.await);
        used
    }
    let (used, log) = record(paused(), watch);
    assert_eq!((used, replay(&log, watch).unwrap().output), (1, Some(1)));
}

#[test]
fn another_rate_is_a_divergence() {
    async fn twice(period: u64) {
        let api = Serializer::bare("api", RateLimit::new(1, ms(period)));
        for _ in 0..2 {
            drop(api.pass(Demand::new()).await);
        }
    }
    let ((), log) = record(paused(), async |_| twice(10).await);
    assert!(replay(&log, async |_| twice(10).await).is_ok());
    let divergence = replay(&log, async |_| twice(11).await).unwrap_err();
    assert!(divergence.expected.unwrap().starts_with("established"));
}

#[test]
fn the_checker_knows_the_order_of_each_kind_of_queue() {
    let ((), log) = record(paused(), async |_| {
        let workers = Serializer::bare("workers", FairShare::new(1));
        let mut lobby = crate::lobby::Lobby::new(&workers);
        for (name, tenant) in [("a", 1), ("b", 1), ("c", 1), ("d", 2)] {
            lobby.enter(name, Tenant::new(tenant));
        }
        assert_eq!(lobby.drain(), "a b d c");
    });
    let holds =
        |log: &str| Log::read(log.as_bytes()).unwrap().check(&Spec::AXIOMS).unwrap().holds();
    assert!(holds(&log) && holds(&log.replace("per-key", "first-ready")));
    assert!(!holds(&log.replace("\"key\":1", "\"key\":0")));
    assert!(!holds(&log.replace("per-key", "newest-first")));
}

/// Lets each request in after a millisecond. Its steps note events, and tell an actor.
struct Acting(Address<Job>);

layout!(LAYOUT { queues: WAITING; crowds: INSIDE; });

impl Policy for Acting {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        Self::enqueue(WAITING).guarantee(|s, ()| s.waited() >= ms(1)).then(|Acting(other), ()| {
            frontdesk::event!("let-in");
            other.try_tell(Job(0)).unwrap();
            Step::join(INSIDE)
        })
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn alarm(s: &View<'_, Self>, (): &()) -> Option<Duration> {
        ms(1).checked_sub(s.waited())
    }
}

/// Replays a run to its end, and gives its log.
fn replayed<T: PartialEq + Debug>(runtime: Runtime, main: impl AsyncFn(&System) -> T) -> Log {
    let (output, text) = record(runtime, &main);
    let log = Log::read(text.as_bytes()).unwrap();
    assert_eq!(log.losses(), []);
    log.assert(&Spec::AXIOMS);
    let again = replay(&text, &main).unwrap_or_else(|why| crate::stage::fail(&text, why));
    assert_eq!(again.output, Some(output));
    log
}

#[test]
fn what_a_step_does_at_a_tick_follows_that_tick_and_replays() {
    async fn act(system: &System) {
        let other = system.spawn_concurrent("other", Worker);
        let passes = Arc::new(Serializer::bare("passes", Acting(other.clone())));
        let worker = system.spawn_concurrent("worker", Worker);
        let messages = encase("messages", Acting(other), worker);
        let client = |number| {
            let (passes, messages) = (passes.clone(), messages.clone());
            system.spawn_task(async move {
                drop(passes.pass(()).await.unwrap());
                messages.ask(Job(number)).await.unwrap();
            })
        };
        join_all((0..4).map(client)).await.into_iter().for_each(Result::unwrap);
        system.shutdown(ms(60_000)).await.unwrap();
    }
    for runtime in [paused()].into_iter().chain(seeds(10).map(|_| two_workers())) {
        let log = replayed(runtime, act);
        let notes: Vec<_> = log.events().filter(|event| event.kind() == EventKind::User).collect();
        assert_eq!(notes.len(), 8);
        for note in notes {
            let mut past = std::iter::successors(Some(note), |event| {
                event.causes().find(|cause| cause.text("by") == note.text("by"))
            });
            assert!(past.any(|event| event.kind() == EventKind::Tick), "{note}");
        }
    }
}

/// Admits everyone, and tells an actor of each entry and departure.
struct Telling(Address<Job>);

impl Policy for Telling {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        self.0.try_tell(Job(0)).unwrap();
        Step::join(INSIDE)
    }

    fn leave(&mut self, (): &(), _: Departure, (): ()) {
        self.0.try_tell(Job(1)).unwrap();
    }
}

#[test]
fn what_a_policy_does_at_an_entry_or_a_departure_replays() {
    for _ in seeds(10) {
        replayed(two_workers(), async |system| {
            let [other, worker] =
                ["other", "worker"].map(|name| system.spawn_concurrent(name, Worker));
            let passes = Arc::new(Serializer::bare("passes", Telling(other.clone())));
            let messages = encase("messages", Telling(other), worker);
            let client = |job| {
                let (passes, messages) = (passes.clone(), messages.clone());
                system.spawn_task(async move {
                    let _pass = passes.pass(()).await.unwrap();
                    messages.ask(Job(job)).await.unwrap();
                })
            };
            join_all((0..8).map(client)).await.into_iter().for_each(Result::unwrap);
            system.shutdown(ms(60_000)).await.unwrap();
        });
    }
}

#[test]
fn a_drain_or_a_shutdown_lets_go_what_nested_policies_hold_back_and_replays() {
    for (runtime, is_shutdown) in [(paused(), true), (paused(), false), (two_workers(), true)] {
        let log = replayed(runtime, async |system| {
            let batches = |name, address| encase(name, Batching::new(100, ms(3_600_000)), address);
            let inner = batches("inner", system.spawn_concurrent("worker", Worker));
            let outer = batches("outer", encase("two", Exclusion::limit(2), inner));
            let (served, count) = std::sync::mpsc::channel();
            for job in 0..7 {
                let served = served.clone();
                let note = Continuation::from_fn(move |outcome| served.send(outcome).unwrap());
                outer.send(Job(job), note).await.unwrap();
            }
            if !is_shutdown {
                outer.drain();
                system.timeout(ms(10_000), outer.stopped()).await.unwrap();
            }
            system.shutdown(ms(10_000)).await.unwrap();
            assert_eq!(count.try_iter().flatten().count(), 7);
        });
        assert_eq!(log.events().filter(|event| event.kind() == EventKind::Drain).count(), 3);
    }
}
