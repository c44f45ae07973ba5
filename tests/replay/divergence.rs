//! A program that differs from its log is stopped at the first difference.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use frontdesk::guard::WriteGuard;
use frontdesk::log::{Log, Recording};
use frontdesk::policies::{Exclusion, Fcfs, WriterPriority};
use frontdesk::policy::Policy;
use frontdesk::replay::{Divergence, ReplayError};
use frontdesk::{
    Access, Actor, Context, Handle, Message, Name, Replay, Serializer, System, event, join_all,
};
use futures_util::FutureExt;
use tokio::time::Instant;

use crate::stage::{open, paused, record, replay, two_workers};

const HOUR: Duration = Duration::from_secs(3600);

struct Add(u64);

impl Message for Add {
    type Reply = u64;

    fn label(&self) -> Option<Name> {
        Some(format!("+{}", self.0).into())
    }
}

struct Sum(u64);

impl Actor for Sum {
    type Protocol = Add;
}

impl Handle<Add> for Sum {
    async fn handle(&mut self, Add(amount): Add, _: &mut Context<Self>) -> u64 {
        self.0 += amount;
        event!("added", total = self.0, share = 2.0);
        self.0
    }
}

async fn add_up(system: &System, first: u64, amounts: &[u64]) {
    let sum = system.spawn("sum", Sum(first));
    for &amount in amounts {
        sum.ask(Add(amount)).await.unwrap();
    }
    system.shutdown(HOUR).await.unwrap();
}

fn sum_log() -> String {
    record(paused(), async |system| add_up(system, 0, &[1, 2]).await).1
}

fn line_with(log: &str, text: &str) -> usize {
    1 + log.lines().position(|line| line.contains(text)).unwrap()
}

#[track_caller]
fn assert_shows(divergence: &Divergence, expected: &str, happened: &str) {
    let is_shown = divergence.expected.as_ref().is_some_and(|event| event.contains(expected));
    assert!(is_shown && divergence.happened.contains(happened), "{divergence}");
}

#[test]
fn another_message_is_a_divergence_at_its_line() {
    let log = sum_log();
    let divergence = replay(&log, async |system| add_up(system, 0, &[1, 3]).await).unwrap_err();
    assert_shows(&divergence, "label=+2", "label=+3");
    assert_eq!(divergence.line, Some(line_with(&log, "+2")));
}

#[test]
fn another_state_is_a_divergence_where_an_event_shows_it() {
    let divergence =
        replay(&sum_log(), async |system| add_up(system, 5, &[1, 2]).await).unwrap_err();
    assert_shows(&divergence, "user:added total=1", "total=6");
}

#[test]
fn doing_more_or_less_is_a_divergence() {
    let log = sum_log();
    assert!(replay(&log, async |system| add_up(system, 0, &[1, 2]).await).unwrap().cut.is_none());
    let more = replay(&log, async |system| add_up(system, 0, &[1, 2, 3]).await).unwrap_err();
    assert_shows(&more, "what=actor", "label=+3");
    let less = replay(&log, async |system| add_up(system, 0, &[1]).await).unwrap_err();
    assert_shows(&less, "label=+2", "shuts down");
    assert_shows(&replay(&log, async |_| {}).unwrap_err(), "spawn child=sum", "done");
}

#[test]
fn a_program_that_hangs_or_spins_is_given_up_on() {
    let (log, patience) = (sum_log(), Duration::from_millis(50));
    let run = |main: &dyn Fn(&mut std::task::Context<'_>)| {
        let main = async |_: &System| {
            let poll = |cx: &mut std::task::Context<'_>| {
                main(cx);
                std::task::Poll::<()>::Pending
            };
            std::future::poll_fn(poll).await
        };
        paused().block_on(open(&log).patience(patience).run(main)).unwrap_err()
    };
    assert_shows(&run(&|_| {}), "spawn child=sum", "nothing for 50ms");
    assert_shows(&run(&|cx| cx.waker().wake_by_ref()), "spawn child=sum", "nothing for 50ms");

    let yields = async |_: &System| loop {
        tokio::task::yield_now().await;
    };
    let outcome: Result<frontdesk::replay::Replayed<()>, _> =
        paused().block_on(open(&log).patience(patience).run(yields));
    assert_shows(&outcome.unwrap_err(), "spawn child=sum", "nothing for 50ms");
}

async fn contend(system: &System, policy: impl Policy<Request = Access>) {
    let table = Serializer::bare("table", policy);
    let visit = async |access| {
        let _pass = table.pass(access).await.unwrap();
        system.sleep(HOUR).await;
    };
    join_all([Access::Write, Access::Read, Access::Write].map(&visit)).await;
}

#[test]
fn another_policy_is_a_divergence() {
    let ((), log) = record(paused(), async |system| contend(system, Fcfs::new()).await);
    let divergence = replay(&log, async |system| contend(system, WriterPriority::new()).await);
    assert_shows(&divergence.unwrap_err(), "guarantee at=table", "guarantee at=table");
}

#[test]
fn recorded_waits_are_skipped() {
    let ((), log) = record(paused(), async |system| contend(system, Fcfs::new()).await);
    let took = paused().block_on(async {
        let began = Instant::now();
        open(&log).run(async |system| contend(system, Fcfs::new()).await).await.unwrap();
        began.elapsed()
    });
    assert_eq!(took, Duration::ZERO);
}

#[test]
fn a_replay_pauses_at_an_event_with_the_system_as_it_was() {
    let (log, seen) = (sum_log(), Arc::new(Mutex::new(String::new())));
    let (line, shown) = (line_with(&log, "\"total\":3"), seen.clone());
    let pause = move |system: &System| *shown.lock().unwrap() = system.snapshot().to_string();
    let replay = open(&log).pause_at(line, pause).unwrap();
    paused().block_on(replay.run(async |system| add_up(system, 0, &[1, 2]).await)).unwrap();
    assert_eq!(
        *seen.lock().unwrap(),
        "actor sum: running, 0 queued\n  handles replay::divergence::Add"
    );
    assert!(matches!(open(&log).pause_at(1, |_| {}), Err(ReplayError::NoEvent(1))));
}

#[test]
fn a_log_in_which_a_plain_task_took_part_says_why_it_cannot_be_steered() {
    let ((), log) = record(two_workers(), async |system| {
        let sum = system.spawn("sum", Sum(0));
        tokio::spawn(async move { sum.ask(Add(1)).await }).await.unwrap().unwrap();
    });
    let error = Replay::new(Log::read(log.as_bytes()).unwrap()).unwrap_err().to_string();
    assert!(error.starts_with(&format!("line {}: ", line_with(&log, "+1"))), "{error}");
    assert!(error.contains("outside the system: send") && error.contains("spawn_task"), "{error}");
}

#[test]
fn so_does_one_whose_serializer_was_made_outside() {
    let recording = Recording::start();
    let (limit, system) = (Serializer::bare("limit", Exclusion::new()), System::new("test"));
    paused().block_on(system.run(async { drop(limit.pass(()).await) }));
    assert!(matches!(Replay::new(recording.finish()), Err(ReplayError::Foreign { .. })));
}

#[test]
fn one_that_was_made_before_the_recorder_is_a_divergence() {
    let early = Serializer::new("early", Fcfs::new(), ());
    for is_awaited in [true, false] {
        let main = async |_: &System| {
            drop(if is_awaited { early.write().await } else { early.try_write() })
        };
        let ((), log) = record(paused(), main);
        assert!(
            replay(&log, main).unwrap_err().happened.contains("\"early\", which was made outside")
        );
    }
}

#[test]
fn of_several_systems_one_is_chosen_by_its_name() {
    let recording = Recording::start();
    for (node, amount) in [("north", 1), ("south", 2)] {
        let system = System::new(node);
        paused().block_on(system.run(add_up(&system, 0, &[amount])));
    }
    let text = recording.into_text();
    let log = || Log::read(&text[..]).unwrap();
    let error = Replay::new(log()).unwrap_err().to_string();
    assert_eq!(error, r#"a replay is of one system, and the log has ["north", "south"]"#);
    let south = Replay::of_node(log(), "south").unwrap();
    paused().block_on(south.run(async |system| add_up(system, 0, &[2]).await)).unwrap();
}

#[test]
fn a_program_that_only_wraps_a_value_replays_with_its_try_requests() {
    async fn scribble(system: &System) -> Vec<u8> {
        let page = Arc::new(Serializer::new("page", Fcfs::new(), Vec::new()));
        let tasks = (0..3).map(|writer| {
            let (page, clock) = (page.clone(), system.clone());
            system.spawn_task(async move {
                for _ in 0..20 {
                    let mut guard = page.write().await.unwrap();
                    guard.push(writer);
                    assert!(page.try_read().is_err());
                    clock.sleep(Duration::ZERO).await;
                }
            })
        });
        join_all(tasks).await;
        page.try_read().unwrap().clone()
    }

    for _ in 0..10 {
        let (page, log) = record(two_workers(), scribble);
        assert_eq!(replay(&log, scribble).unwrap().output, Some(page));
    }
}

#[test]
fn a_lookup_waits_for_its_name_even_after_sends_and_samples_that_do_not_wait() {
    async fn look(system: &System) -> bool {
        let (sum, own, other) = (system.spawn("sum", Sum(0)), system.clone(), system.clone());
        let looks = system.spawn_task(async move {
            sum.try_tell(Add(own.random() % 2)).unwrap();
            own.lookup::<Add>("late").is_ok()
        });
        system.spawn_task(async move {
            other.sleep(Duration::ZERO).await;
            other.register("late", &other.spawn("late", Sum(0)).narrow::<Add>()).unwrap();
        });
        looks.await.unwrap()
    }
    let mut outcomes = std::collections::HashSet::new();
    for seed in 0..30 {
        let recording = Recording::start();
        let found = frontdesk::testkit::Simulation::new().run(seed, look).unwrap();
        let log = String::from_utf8(recording.into_text()).unwrap();
        assert_eq!(replay(&log, look).unwrap().output, Some(found));
        outcomes.insert(found);
    }
    assert_eq!(outcomes.len(), 2);
}

#[test]
fn a_blocking_actor_replays_with_its_blocking_requests() {
    struct Scribe(Arc<Serializer<Vec<u64>, Fcfs>>);

    impl Actor for Scribe {
        type Protocol = Add;
    }

    impl Handle<Add> for Scribe {
        async fn handle(&mut self, Add(amount): Add, _: &mut Context<Self>) -> u64 {
            self.0.blocking_write().unwrap().push(amount);
            amount
        }
    }

    async fn dictate(system: &System) -> Vec<u64> {
        let page = Arc::new(Serializer::new("page", Fcfs::new(), Vec::new()));
        let scribes =
            [(); 3].map(|()| system.actor("scribe").blocking().spawn(Scribe(page.clone())));
        join_all((0..30).map(|number| scribes[number % 3].ask(Add(number as u64)))).await;
        system.shutdown(HOUR).await.unwrap();
        page.read().await.unwrap().clone()
    }

    for _ in 0..5 {
        let (page, log) = record(two_workers(), dictate);
        assert_eq!(two_workers().block_on(open(&log).run(dictate)).unwrap().output, Some(page));
    }
}

#[test]
fn a_stashed_message_is_ended_before_the_stop_hook_again() {
    struct Hoarder;

    impl Actor for Hoarder {
        type Protocol = Add;

        async fn stop(&mut self, _: &frontdesk::Exit, cx: &mut Context<Self>) {
            cx.system().sleep(HOUR).await;
        }
    }

    impl frontdesk::Receive<Add> for Hoarder {
        async fn receive(
            &mut self,
            add: Add,
            caller: frontdesk::Continuation<u64>,
            cx: &mut Context<Self>,
        ) {
            cx.stash(add, caller).unwrap();
            cx.finish();
        }
    }

    let main = async |system: &System| system.spawn("hoarder", Hoarder).ask(Add(1)).await.is_err();
    let (complained, log) = record(paused(), main);
    assert_eq!((complained, replay(&log, main).unwrap().output), (true, Some(true)));
}

#[test]
fn a_root_scope_that_panicked_does_so_again() {
    let recording = Recording::start();
    let main = async |system: &System| {
        add_up(system, 0, &[1]).await;
        std::panic::resume_unwind(Box::new(7_u8))
    };
    let panic_of =
        |run: &dyn Fn()| std::panic::catch_unwind(std::panic::AssertUnwindSafe(run)).unwrap_err();
    let system = System::new("test");
    panic_of(&|| paused().block_on(system.run(main(&system))));
    let log = String::from_utf8(recording.into_text()).unwrap();
    assert_eq!(panic_of(&|| drop(replay(&log, main))).downcast_ref(), Some(&7_u8));
}

#[test]
fn a_downgrade_that_the_log_lacks_never_falls_on_a_later_writer() {
    let program = async |downgrades: bool| {
        let value = Serializer::new("value", Fcfs::new(), 0);
        let first = value.write().await.unwrap();
        // This comes before its turn, so the replay holds it.
        let first = if downgrades { Ok(WriteGuard::downgrade(first)) } else { Err(first) };
        assert!(value.write().now_or_never().is_none());
        drop(first);
        let _second = value.write().await.unwrap();
        for _ in 0..10 {
            tokio::task::yield_now().await;
        }
    };
    let (_, log) = record(paused(), async |_| program(false).await);
    let divergence = replay(&log, async |_| program(true).await).unwrap_err();
    assert!(divergence.happened.contains("a downgrade of a guard that had none"), "{divergence}");
}
