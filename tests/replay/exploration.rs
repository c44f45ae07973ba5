//! Exploration finds planted bugs, its seeds reproduce them, and their corrections pass.

use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use frontdesk::log::{Log, Recording, Spec};
use frontdesk::policies::{Fcfs, WriterExcludesOthers};
use frontdesk::policy::Policy;
use frontdesk::testkit::{Failure, Fault, Schedule, Simulation};
use frontdesk::{
    Access, Actor, Address, Context, Handle, Message, Replay, Serializer, System, join, join_all,
    protocol,
};
use tokio::runtime::Builder;

use crate::support::seeds;

/// Finds the bug, and checks that its seed gives the same failure and the same log again, and that
/// other seeds miss it.
#[track_caller]
fn expose(simulation: Simulation, program: impl AsyncFn(&System)) -> String {
    let folder = tempfile::tempdir().unwrap();
    let simulation = simulation.logs(folder.path());
    let log_of = |failure: &Failure| std::fs::read_to_string(failure.log().unwrap()).unwrap();
    let failure = simulation.find(0..200, &program).expect("the bug is found");
    let log = log_of(&failure);

    let again = simulation.find(failure.seed..failure.seed + 1, &program).unwrap();
    assert_eq!((&again.fault, log_of(&again)), (&failure.fault, log));
    assert!((0..200).any(|seed| simulation.find(seed..seed + 1, &program).is_none()));
    failure.fault.to_string()
}

/// `SEEDS=10000` is the full test.
fn clear(simulation: Simulation, program: impl AsyncFn(&System)) {
    simulation.explore(seeds(1000), program);
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| text.contains(part)), "{text}");
}

struct Get;
struct Set(u32);
struct Add(u32);

impl Message for Get {
    type Reply = u32;
}

impl Message for Set {
    type Reply = ();
}

impl Message for Add {
    type Reply = ();
}

protocol!(Counting = Get | Set | Add);

struct Counter(u32);

impl Actor for Counter {
    type Protocol = Counting;
}

impl Handle<Get> for Counter {
    async fn handle(&mut self, _: Get, _: &mut Context<Self>) -> u32 {
        self.0
    }
}

impl Handle<Set> for Counter {
    async fn handle(&mut self, Set(count): Set, _: &mut Context<Self>) {
        self.0 = count;
    }
}

impl Handle<Add> for Counter {
    async fn handle(&mut self, Add(amount): Add, _: &mut Context<Self>) {
        self.0 += amount;
    }
}

async fn count_to_two(system: &System, is_fixed: bool) {
    let counter = system.spawn("counter", Counter(0));
    let tasks = [counter.clone(), counter.clone()].map(|counter| {
        system.spawn_task(async move {
            match is_fixed {
                false => counter.ask(Set(counter.ask(Get).await? + 1)).await,
                true => counter.ask(Add(1)).await,
            }
        })
    });
    join_all(tasks).await;
    assert_eq!(counter.ask(Get).await.unwrap(), 2, "an update was lost");
}

#[test]
fn a_lost_update_across_two_asks() {
    let fault = expose(Simulation::new(), async |system| count_to_two(system, false).await);
    assert_has(&fault, &["the program panicked", "an update was lost"]);
    clear(Simulation::new(), async |system| count_to_two(system, true).await);
}

struct Greet(Address<Talk>, bool);

impl Message for Greet {
    type Reply = ();
}

protocol!(Talk = Greet | Get);

struct Neighbour;

impl Actor for Neighbour {
    type Protocol = Talk;
}

impl Handle<Greet> for Neighbour {
    async fn handle(&mut self, Greet(other, is_fixed): Greet, _: &mut Context<Self>) {
        match is_fixed {
            false => drop(other.ask(Get).await),
            true => drop(other.tell(Get).await),
        }
    }
}

impl Handle<Get> for Neighbour {
    async fn handle(&mut self, _: Get, _: &mut Context<Self>) -> u32 {
        0
    }
}

async fn greet(system: &System, is_fixed: bool) {
    let [ann, bob] = ["ann", "bob"].map(|name| system.spawn(name, Neighbour));
    let _ =
        join(ann.ask(Greet(bob.clone(), is_fixed)), bob.ask(Greet(ann.clone(), is_fixed))).await;
}

#[test]
fn two_actors_asking_each_other() {
    let fault = expose(Simulation::new(), async |system| greet(system, false).await);
    assert_has(
        &fault,
        &["deadlock:", "ann awaits a reply from bob", "bob awaits a reply from ann"],
    );
    clear(Simulation::new(), async |system| greet(system, true).await);
}

#[test]
fn a_deadlock_that_the_root_scope_leaves_behind_is_a_failure_too() {
    let fault = expose(Simulation::new(), async |system| {
        let [ann, bob] = ["ann", "bob"].map(|name| system.spawn(name, Neighbour));
        ann.tell(Greet(bob.clone(), false)).await.unwrap();
        bob.tell(Greet(ann, false)).await.unwrap();
    });
    assert_has(&fault, &["deadlock:", "ann awaits a reply from bob"]);
}

async fn lock_both(system: &System, is_fixed: bool) {
    let [left, right] =
        ["left", "right"].map(|name| Arc::new(Serializer::new(name, Fcfs::new(), ())));
    let second =
        if is_fixed { [left.clone(), right.clone()] } else { [right.clone(), left.clone()] };
    let tasks = [[left, right], second].map(|[first, second]| {
        system.spawn_task(async move {
            let _first = first.write().await;
            let _second = second.write().await;
        })
    });
    join_all(tasks).await;
}

#[test]
fn two_serializers_entered_in_opposite_orders() {
    let fault = expose(Simulation::new(), async |system| lock_both(system, false).await);
    assert_has(
        &fault,
        &["deadlock:", "its turn at left, held up by task#", "its turn at right, held up by task#"],
    );
    clear(Simulation::new(), async |system| lock_both(system, true).await);
}

async fn read_twice(system: &System, is_fixed: bool) {
    let table = Arc::new(Serializer::new("table", Fcfs::new(), ()));
    let written = table.clone();
    let writer = system.spawn_task(async move { drop(written.write().label("update").await) });
    let first = table.read().label("first").await;
    let first = (!is_fixed).then_some(first);
    drop((table.read().label("second").await, first));
    writer.await.unwrap();
}

#[test]
fn a_second_read_behind_a_queued_writer() {
    let fault = expose(Simulation::new(), async |system| read_twice(system, false).await);
    let cycle = [
        r#"the root scope (read "second") awaits its turn at table, held up by task#"#,
        r#"(write "update") awaits its turn at table, held up by the root scope (read "first")"#,
    ];
    assert_has(&fault, &cycle);
    clear(Simulation::new(), async |system| read_twice(system, true).await);
}

async fn read_often(system: &System, policy: impl Policy<Request = Access>) {
    let table = Arc::new(Serializer::new("table", policy, ()));
    let other = Arc::new(Serializer::new("other", Fcfs::new(), ()));
    let readers = [(); 3].map(|()| {
        let (table, other) = (table.clone(), other.clone());
        system.spawn_task(async move {
            for _ in 0..4 {
                drop((table.read().await, other.read().await));
            }
        })
    });
    drop(table.write().label("update").await);
    join_all(readers).await;
}

#[test]
fn a_writer_starves_under_writer_excludes_others() {
    let simulation = Simulation::new().spec(Spec::bounded_bypass(3).at("table"));
    let fault = expose(simulation.clone(), async |system| {
        read_often(system, WriterExcludesOthers::new()).await
    });
    assert_has(&fault, &["bounded-bypass=3: violated", "at table, update is passed by"]);
    clear(simulation, async |system| read_often(system, Fcfs::new()).await);
}

/// Moves one from the first counter to the second, which is not safe to cancel halfway.
async fn transfer(system: &System) {
    let [from, to] = [1, 0].map(|count| system.spawn("counter", Counter(count)));
    let (payer, payee) = (from.clone(), to.clone());
    let _ = system
        .spawn_task(async move { payer.ask(Set(0)).await.and(payee.ask(Add(1)).await) })
        .await;
    if let (Ok(from), Ok(to)) = (from.ask(Get).await, to.ask(Get).await) {
        assert_eq!(from + to, 1, "the total changed");
    }
}

#[test]
fn injected_cancellations_and_panics_find_what_schedules_alone_do_not() {
    Simulation::new().explore(0..200, transfer);
    assert_has(&expose(Simulation::new().cancellations(0.1), transfer), &["the total changed"]);
    assert_has(&expose(Simulation::new().panics(0.1), transfer), &["the total changed"]);
}

#[test]
fn a_priority_schedule_finds_a_bug_that_needs_one_task_far_ahead() {
    let program = async |system: &System| {
        let count = Arc::new(Serializer::new("count", Fcfs::new(), 0));
        let counted = count.clone();
        let runner = system.spawn_task(async move {
            for _ in 0..40 {
                *counted.write().await.unwrap() += 1;
            }
        });
        assert!(*count.read().await.unwrap() < 40);
        runner.await.unwrap();
    };
    Simulation::new().schedule(Schedule::Random).explore(0..100, program);
    expose(Simulation::new().schedule(Schedule::Priority { depth: 1, steps: 100 }), program);
}

#[test]
fn seeds_give_different_runs_and_random_numbers() {
    let run = |seed| {
        let recording = Recording::start();
        let program = async |system: &System| {
            (count_to_two(system, true).await, system.random(), system.wall_clock())
        };
        let output = Simulation::new().run(seed, program).unwrap();
        let log = recording.finish();
        (output, log.events().map(|event| event.name().to_owned()).collect::<Vec<_>>())
    };
    assert_eq!(run(7), run(7));
    let (outputs, orders): (HashSet<_>, HashSet<_>) = (0..20).map(run).unzip();
    assert!(outputs.len() == 20 && orders.len() > 10);
}

#[test]
fn a_failure_prints_its_seed_and_saves_a_log_that_replays() {
    let folder = tempfile::tempdir().unwrap();
    let program = async |system: &System| count_to_two(system, false).await;
    let simulation = Simulation::new().logs(folder.path());
    let panic_of = |run: &dyn Fn()| {
        *catch_unwind(AssertUnwindSafe(run)).unwrap_err().downcast::<String>().unwrap()
    };
    let failure = simulation.find(0..200, program).unwrap();
    let path = failure.log().unwrap();
    let report = panic_of(&|| simulation.explore(0..200, program));
    // A second failure under that seed does not overwrite the first one's log.
    let saved = std::fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path());
    let [second] = &saved.filter(|other| other != path).collect::<Vec<_>>()[..] else { panic!() };
    let parts = [&*format!("seed {}: ", failure.seed), second.to_str().unwrap(), "FRONTDESK_SEED="];
    assert_has(&report, &parts);

    assert!(Log::open(path).unwrap().losses().is_empty());
    let runtime = Builder::new_current_thread().enable_time().build().unwrap();
    let again = panic_of(&|| drop(runtime.block_on(Replay::open(path).unwrap().run(program))));
    assert_has(&again, &["an update was lost"]);
}

#[test]
fn a_panic_that_nobody_awaits_fails_a_run_unless_it_is_allowed() {
    let folder = tempfile::tempdir().unwrap();
    let program = async |system: &System| drop(system.spawn_task(async { panic!("unseen") }));
    let failure = Simulation::new().logs(folder.path()).find(0..1, program).unwrap();
    assert!(matches!(&failure.fault, Fault::Crashed(text) if text.ends_with("panicked: unseen")));
    Simulation::new().allow_panics().explore(0..1, program);
}

#[test]
fn a_program_that_never_ends_is_stopped_at_a_limit() {
    let simulation = Simulation::new().step_limit(1000).time_limit(Duration::from_secs(100));
    let spins = simulation.run(0, async |_| {
        loop {
            tokio::task::yield_now().await;
        }
    });
    assert_eq!(spins.unwrap_err().fault, Fault::Endless(1000));
    let sleeps = simulation.run(0, async |system| {
        loop {
            system.sleep(Duration::from_secs(1)).await;
        }
    });
    assert!(matches!(sleeps.unwrap_err().fault, Fault::Stuck(_)));
}

#[test]
fn a_plain_tokio_task_is_not_kept_waiting_for_a_turn() {
    let count = Simulation::new().run(0, async |_| {
        let count = Serializer::new("count", Fcfs::new(), 7);
        tokio::spawn(async move { *count.read().await.unwrap() }).await.unwrap()
    });
    assert_eq!(count.unwrap(), 7);
}

#[test]
fn a_lost_update_is_found_at_a_serializer_that_was_made_outside() {
    let count = Arc::new(Serializer::new("count", Fcfs::new(), 0));
    let main = async |system: &System| {
        *count.write().await.unwrap() = 0;
        let add = |count: Arc<Serializer<u32, Fcfs>>| async move {
            let seen = *count.read().await.unwrap();
            *count.write().await.unwrap() = seen + 1;
        };
        join_all([(); 2].map(|()| system.spawn_task(add(count.clone())))).await;
        *count.read().await.unwrap()
    };
    assert!((0..100).any(|seed| Simulation::new().run(seed, main).unwrap() == 1));
}

#[test]
fn an_error_fails_a_run_and_so_does_a_specification_that_is_about_nothing_in_any() {
    let folder = tempfile::tempdir().unwrap();
    let sell = async |system: &System| {
        if system.random().is_multiple_of(3) {
            frontdesk::event!("sold", left = 1);
        }
    };
    let about = |name| {
        let spec = Spec::parse(&format!("forall s in {name:?}: s.left >= 0")).unwrap();
        Simulation::new().logs(folder.path()).spec(spec).find(0..20, sell)
    };
    assert!(about("sold").is_none());
    assert!(matches!(about("sodl").unwrap().fault, Fault::Vacuous(why) if why.contains("sodl")));

    let fails = || Simulation::new().logs(folder.path()).find(0..1, async |_| Err::<(), _>(7));
    let [first, second] = [fails().unwrap(), fails().unwrap()];
    assert_eq!(first.fault, Fault::Failed("7".into()));
    assert_ne!(first.log(), second.log());
}

#[test]
fn a_wide_join_whose_branches_all_wait_comes_to_rest() {
    let simulation = Simulation::new().step_limit(1_000);
    for (seed, width) in (0..).zip([2, 20, 30, 300]) {
        let nap = std::time::Duration::from_secs(1);
        let main = async |system: &System| {
            frontdesk::join_all((0..width).map(|_| system.sleep(nap))).await
        };
        assert_eq!(simulation.run(seed, main).unwrap().len(), width);
    }
}
