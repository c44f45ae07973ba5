//! Actors whose state is not `Send`.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::rc::Rc;
use std::sync::mpsc;
use std::thread::{self, ThreadId};

use frontdesk::log::{Log, Spec};
use frontdesk::policies::Exclusion;
use frontdesk::testkit::{Simulation, run};
use frontdesk::{
    ActorBuilder, Address, Continuation, Exit, LocalBuilder, LocalContext, Ordinary, Pool,
    Supervised, System, actor, encase, join_all,
};
use tokio::task::LocalSet;

use crate::stage::{fail, open, record, replay, two_workers};
use crate::support::subject::ms;
use crate::support::{complaint, seeds};

/// It checks that it is used and dropped where it was made, and says when it has been dropped.
struct Engine {
    total: Rc<Cell<u64>>,
    thread: ThreadId,
    dropped: Option<mpsc::Sender<bool>>,
}

fn engine() -> Engine {
    Engine { total: Rc::default(), thread: thread::current().id(), dropped: None }
}

fn watched() -> (impl FnOnce() -> Engine + Send, mpsc::Receiver<bool>) {
    let (dropped, is_dropped_at_home) = mpsc::channel();
    let make = || {
        let mut engine = engine();
        engine.dropped = Some(dropped);
        engine
    };
    (make, is_dropped_at_home)
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.dropped.iter().for_each(|to| _ = to.send(self.thread == thread::current().id()));
    }
}

#[actor(local)]
impl Engine {
    #[on_start]
    async fn warm_up(&mut self, cx: &LocalContext<Self>) {
        let total = self.total.clone();
        cx.system().sleep(ms(1)).await;
        total.set(100);
    }

    async fn add(&mut self, amount: u64, cx: &LocalContext<Self>) -> u64 {
        let total = self.total.clone();
        assert_ne!(amount, 13);
        cx.system().sleep(ms(amount % 2)).await;
        assert_eq!(thread::current().id(), self.thread);
        total.set(total.get() + amount);
        total.get()
    }

    /// Adds 2 by a timer and doubles the total in a pipe, and then answers.
    fn work_ahead(&mut self, caller: Continuation<u64>, cx: &LocalContext<Self>) {
        cx.after(ms(0), Add { amount: 2 });
        let (total, address, home) = (self.total.clone(), cx.address(), self.thread);
        cx.pipe_local(async move {
            while address.add(1).await.unwrap() < 110 {}
            assert_eq!(thread::current().id(), home);
            caller.resume(total.get());
            Add { amount: 0 }
        });
    }

    fn place(&self) -> (ThreadId, Option<String>) {
        (thread::current().id(), thread::current().name().map(Into::into))
    }

    fn block(&self, until: mpsc::Receiver<()>) -> bool {
        until.recv().is_ok()
    }

    async fn hang(&self) {
        std::future::pending().await
    }

    fn think(&self) {
        (0..200).for_each(|_| thread::yield_now());
    }
}

#[tokio::test]
async fn one_on_a_thread_of_its_own_may_block_and_ends_there() {
    let (system, (make, is_dropped_at_home)) = (System::new("test"), watched());
    let engine = system.spawn_on_thread("engine\0", make);
    let (id, name) = engine.place().await.unwrap();
    assert!(id != thread::current().id() && name.as_deref() == Some("engine"));

    let (release, released) = mpsc::channel();
    let elsewhere = async { release.send(()).unwrap() };
    assert!(frontdesk::join(engine.block(released), elsewhere).await.0.unwrap());
    assert!(engine.work_ahead().await.unwrap() >= 110);

    let stopped = engine.stopped();
    drop(engine);
    assert!(matches!(stopped.await, Exit::Deserted) && is_dropped_at_home.recv().unwrap());
}

#[test]
fn one_on_a_local_set_shares_the_callers_thread() {
    thread_local!(static WINDOW: RefCell<u64> = const { RefCell::new(0) });
    LocalSet::new().block_on(&two_workers(), async {
        WINDOW.set(7);
        let engine = System::new("test").spawn_local("engine", || {
            assert_eq!(WINDOW.take(), 7);
            engine()
        });
        assert!(engine.work_ahead().await.unwrap() >= 110);
        let from_a_worker = tokio::spawn(async move { engine.place().await });
        assert_eq!(from_a_worker.await.unwrap().unwrap().0, thread::current().id());
    });
}

#[test]
fn its_thread_ends_with_the_runtime_and_its_callers_are_told() {
    for runtime in [two_workers(), crate::stage::paused()] {
        let ((make, is_dropped_at_home), (caller, outcome)) =
            (watched(), crate::support::capture());
        let _engine = runtime.block_on(async {
            let engine = System::new("test").spawn_on_thread("engine", make);
            engine.started().await.unwrap();
            engine.try_send(Hang, caller).unwrap();
            engine
        });
        drop(runtime);
        assert!(is_dropped_at_home.recv().unwrap());
        assert_eq!(complaint(outcome.recv().unwrap()), "engine: the actor has stopped");
    }
}

#[test]
fn it_does_not_work_through_its_mail_once_the_runtime_has_gone() {
    struct Slow(mpsc::Sender<()>, mpsc::Receiver<()>);

    #[actor(local)]
    impl Slow {
        /// It outlasts a slice of time.
        fn work(&self) {
            self.0.send(()).unwrap();
            let (_, began) = (self.1.recv(), std::time::Instant::now());
            while began.elapsed() < ms(11) {
                thread::yield_now();
            }
        }
    }

    let (runtime, (begin, begun), (release, released)) =
        (two_workers(), mpsc::channel(), mpsc::channel());
    let _slow = runtime.block_on(async {
        let slow = System::new("test").spawn_on_thread("slow", || Slow(begin, released));
        (0..50).for_each(|_| slow.try_tell(Work).unwrap());
        slow
    });
    begun.recv().unwrap();
    drop((runtime, release));
    assert_eq!(begun.iter().count(), 0);
}

#[test]
fn a_failure_to_build_it_reaches_its_callers() {
    run(async |system| {
        let failing =
            system.actor("engine").on_thread().spawn_with(async || Err::<Engine, _>("no licence"));
        assert_eq!(complaint(failing.add(1).await), "engine: no licence");
    });
}

#[test]
fn virtual_time_stands_while_its_thread_works() {
    run(async |system| {
        let engine = system.spawn_on_thread("engine", engine);
        engine.started().await.unwrap();
        let began = system.now();
        for _ in 0..20 {
            engine.think().timeout(ms(1)).await.unwrap();
        }
        assert_eq!(system.now(), began);
    });
}

type Home =
    for<'a> fn(ActorBuilder<'a, Ordinary, Supervised<'a>>) -> LocalBuilder<'a, Supervised<'a>>;

const HOMES: [Home; 2] = [|it| it.on_thread(), |it| it.on_local_set()];

#[test]
fn a_supervisor_builds_it_again_on_the_same_thread() {
    for place in HOMES {
        run(async |system| {
            let tree = system.supervisor("tree").spawn();
            let engine = place(tree.child("engine")).spawn(engine);
            let (before, total) = (engine.place().await.unwrap(), engine.add(5).await.unwrap());
            assert!(engine.add(13).await.is_err());
            system.idle().await;
            assert_eq!(system.crashes().len(), 1);
            assert_eq!(
                (total, engine.add(1).await.unwrap(), engine.place().await.unwrap()),
                (105, 101, before)
            );
            assert!(engine.work_ahead().await.unwrap() >= 110);
        });
    }
}

/// Clients race through a serializer and a pool to two supervised engines, of which one crashes.
async fn workshop(system: &System, place: Home) -> Vec<Option<u64>> {
    let tree = system.supervisor("tree").spawn();
    let engines = ["one", "two"].map(|name| place(tree.child(name)).spawn(engine));
    let ahead = engines[0].work_ahead().await.ok();
    let front: Address<EngineProtocol> =
        encase("desk", Exclusion::limit(2), system.spawn("pool", Pool::new(engines)));
    let clients = (8..20).map(|amount| {
        let front = front.clone();
        system.spawn_task(async move { front.add(amount).await.ok() })
    });
    let totals = join_all(clients).await.into_iter().map(Result::unwrap).chain([ahead]).collect();
    system.shutdown(ms(60_000)).await.unwrap();
    totals
}

#[test]
fn a_run_is_recorded_and_replayed() {
    for (place, _) in HOMES.into_iter().flat_map(|place| seeds(5).map(move |seed| (place, seed))) {
        let (totals, log) = record(two_workers(), async |system| {
            LocalSet::new().run_until(workshop(system, place)).await
        });
        assert_eq!(totals.iter().flatten().count(), 12);
        Log::read(log.as_bytes()).unwrap().assert(&Spec::AXIOMS);
        let replayed = replay(&log, async |system| workshop(system, place).await);
        assert_eq!(
            replayed.unwrap_or_else(|divergence| fail(&log, divergence)).output,
            Some(totals)
        );
    }
}

#[test]
fn a_seed_gives_one_run_and_seeds_differ() {
    for place in HOMES {
        let run = |seed| {
            Simulation::new()
                .allow_panics()
                .run(seed, async |system| workshop(system, place).await)
                .unwrap()
        };
        let runs: HashSet<_> = (0..6).map(run).collect();
        assert!(runs.len() > 1 && runs.contains(&run(0)));
    }
}

#[test]
fn a_replay_that_moves_to_another_thread_says_so_and_touches_nothing() {
    async fn main(system: &System, pause: impl Future) {
        let engine = system.spawn_local("engine", engine);
        engine.started().await.unwrap();
        pause.await;
        engine.add(1).await.unwrap();
    }

    let live = async |system: &System| LocalSet::new().run_until(main(system, async {})).await;
    let ((), log) = record(crate::stage::paused(), live);
    let (runtime, (go_on, pause)) = (two_workers(), tokio::sync::oneshot::channel::<()>());
    let mut replaying = Box::pin(open(&log).run(async |system| main(system, pause).await));
    runtime.block_on(async {
        assert!(futures_util::FutureExt::now_or_never(&mut replaying).is_none())
    });
    drop(go_on);
    let panic = thread::spawn(move || drop(runtime.block_on(replaying))).join().unwrap_err();
    assert!(panic.downcast_ref::<&str>().unwrap().contains("must stay on one thread"));
}
