//! What keeps a program from being replayed is named: when it is done, and at the divergence.

use std::iter;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use frontdesk::policies::Exclusion;
use frontdesk::replay::Habit;
use frontdesk::testkit::{Fault, Simulation};
use frontdesk::{
    Context, Continuation, Hazard, Serializer, Streamed, System, actor, csp, join, join_all,
    with_deadline,
};
use futures_util::{FutureExt, StreamExt};
use tokio::sync::oneshot;
use tokio::task::yield_now;
use tokio::time::sleep;

use crate::stage::{paused, record, replay, two_workers};

const MOMENT: Duration = Duration::from_millis(2);

struct Clerk;

#[actor]
impl Clerk {
    #[message(label = label.to_string())]
    fn file(&mut self, label: u32) {
        let _ = label;
    }

    async fn nap(&mut self, cx: &Context<Self>) {
        cx.system().sleep(MOMENT).await;
    }

    async fn doze(&mut self) {
        sleep(MOMENT).await;
    }

    fn delegate(&mut self, cx: &Context<Self>) {
        cx.pipe(async {
            sleep(MOMENT).await;
            File { label: 0 }
        });
    }

    async fn count(&mut self, caller: Continuation<Streamed<u32>>, cx: &Context<Self>) {
        cx.after(MOMENT, Nap);
        cx.pipe(cx.system().sleep(MOMENT).map(|()| Nap));
        cx.monitor(&cx.address(), |_| Nap);
        caller.stream(futures_util::stream::iter(0..5)).await;
    }

    async fn linger(&mut self, cx: &Context<Self>) {
        cx.unwanted().await;
    }
}

/// Those of a strict system on each kind of runtime, which have to be the same.
fn hazards(main: impl AsyncFn(&System)) -> Vec<String> {
    let [one, other] = [paused(), two_workers()].map(|runtime| {
        let system = System::new("test").strict();
        let mut hazards = system.hazards();
        runtime.block_on(system.run(main(&system)));
        iter::from_fn(|| hazards.try_recv()).map(who).collect::<Vec<_>>()
    });
    assert_eq!(one, other);
    let simulated =
        Simulation::new().strict().run(1, main).err().map(|failure| match failure.fault {
            Fault::Hazard(hazard) => who(hazard),
            other => panic!("{other}"),
        });
    // A simulation's root scope is begun by the simulation.
    let kind = |who: &String| who.split(" from ").next().unwrap().to_owned();
    assert_eq!(simulated.as_ref().map(kind), one.first().map(kind));
    one
}

fn who(hazard: Hazard) -> String {
    let text = hazard.to_string();
    let who = text.split_once(" waits for a timer, channel, socket or task").unwrap().0;
    who.replace("replay::habits::", "").split(".rs:").next().unwrap().into()
}

#[test]
fn a_strict_system_names_each_place_that_waits_for_what_is_not_recorded_once() {
    let task = "the task from tests/replay/habits";
    let found = hazards(async |system| {
        let clerk = system.spawn("clerk", Clerk);
        for _ in 0..3 {
            clerk.doze().await.unwrap();
        }
        clerk.delegate().await.unwrap();
        system.shutdown(Duration::from_secs(60)).await.unwrap();
    });
    assert_eq!(found, ["clerk, handling Doze,", task]);

    let found = hazards(async |system| {
        let (sender, receiver) = oneshot::channel::<()>();
        let waiter = system.spawn_task(async { join(async {}, receiver).await });
        system.sleep(20 * MOMENT).await;
        drop(sender);
        waiter.await.unwrap().1.unwrap_err();
    });
    assert_eq!(found, [task]);

    let found = hazards(async |system| {
        tokio::time::timeout(20 * MOMENT, system.sleep(Duration::MAX)).await.unwrap_err();
    });
    assert_eq!(found, ["the root scope from tests/replay/habits"]);
}

#[test]
fn our_own_waits_inputs_and_yields_are_no_hazards() {
    let found = hazards(async |system| {
        let tree = system.supervisor("tree").spawn();
        let (clerk, mut crashes) =
            (tree.child("clerk").capacity(1).spawn(|| Clerk), system.crashes());
        clerk.started().await.unwrap();
        system.input("nap", async { join(sleep(MOMENT), sleep(MOMENT)).await }).await;
        for _ in 0..300 {
            yield_now().await;
            clerk.file(0).await.unwrap();
        }
        // A channel within one activity wakes only itself.
        let (sender, receiver) = oneshot::channel();
        let _ = tokio::join!(receiver, async {
            sender.send((clerk.nap().await, system.sleep(MOMENT).await))
        });
        join_all((0..40).map(|_| clerk.nap())).await;
        assert_eq!(clerk.count().count().await, 5);
        clerk.linger().timeout(MOMENT).await.unwrap_err();
        with_deadline(system.now() + MOMENT, clerk.linger()).await.ok();
        system.timeout(MOMENT, crashes.recv()).await.unwrap_err();

        let door = Serializer::bare("door", Exclusion::limit(1));
        let pass = async || {
            let _pass = door.pass(()).await;
            system.sleep(MOMENT).await;
        };
        join(pass(), pass()).await;
        join(pass(), door.drain()).await;
        let (sender, receiver) = csp::channel("words");
        let task = system.spawn_task(async move { receiver.recv().await });
        sender.send(1).await.unwrap();
        task.await.unwrap().unwrap();
        join(system.shutdown(Duration::from_secs(60)), clerk.stopped()).await.0.unwrap();
    });
    assert_eq!(found, [""; 0]);
}

#[test]
fn a_simulation_that_is_not_strict_only_warns() {
    Simulation::new().explore(0..3, async |_| sleep(MOMENT).await);
}

/// What a replay says of `main`, which is told whether it is live.
fn explain(main: impl AsyncFn(&System, bool)) -> (Habit, String, String) {
    let (_, log) = record(paused(), async |system| main(system, true).await);
    let divergence = replay(&log, async |system| main(system, false).await).unwrap_err();
    let (habit, who) = (divergence.habit().unwrap(), divergence.who().unwrap());
    assert!(divergence.to_string().contains(&format!("\n  in: {who}")));
    assert!(divergence.to_string().ends_with(&habit.to_string()));
    (
        habit,
        who.split(".rs:").next().unwrap().into(),
        divergence.handling().unwrap_or_default().into(),
    )
}

#[test]
fn a_divergence_names_who_what_and_the_likely_habit() {
    let (task, root) = ("the task from tests/replay/habits", "the root scope");
    let waits = explain(async |system, is_live| {
        let (sender, receiver) = oneshot::channel::<()>();
        let _sender = (!is_live).then_some(sender);
        system.spawn_task(receiver).await.unwrap().unwrap_err();
    });
    assert_eq!(waits, (Habit::ForeignWait, task.into(), "".into()));

    for wins_live in [true, false] {
        let races = explain(async |system, is_live| {
            let clerk = system.spawn("clerk", Clerk);
            tokio::select! {
                biased;
                _ = clerk.nap() => {}
                () = async {}, if is_live == wins_live => {}
            }
        });
        assert_eq!(races, (Habit::Race, root.into(), "".into()));
    }

    let reorders = explain(async |system, is_live| {
        let clerk = system.spawn("clerk", Clerk);
        let file = async {
            for label in if is_live { [1, 2, 3] } else { [1, 3, 2] } {
                clerk.file(label).await.unwrap();
            }
        };
        join(file, async {}).await;
    });
    assert_eq!(reorders, (Habit::UnrecordedOrder, root.into(), "".into()));

    let hurries = explain(async |system, is_live| {
        let clerk = system.spawn("clerk", Clerk);
        system.register("clerk", &clerk).unwrap();
        let _ = system.lookup::<ClerkProtocol>(if is_live { "clerk" } else { "other" });
    });
    assert_eq!(hurries.0, Habit::Instant);

    static SHARED: AtomicU32 = AtomicU32::new(0);
    struct Counter;

    #[actor]
    impl Counter {
        #[message(label = "the first")]
        fn bump(&mut self) {
            frontdesk::event!("bumped", to = SHARED.fetch_add(1, Relaxed));
        }
    }

    let (habit, who, handling) =
        explain(async |system, _| system.spawn("counter", Counter).bump().await.unwrap());
    assert_eq!((habit, &*who), (Habit::UnrecordedValue, "counter"));
    assert!(handling.ends_with("::Bump \"the first\""), "{handling}");
}
