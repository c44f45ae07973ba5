//! What is traced, with which ids and numbers, and where it goes.

use std::collections::BTreeSet;
use std::time::Duration;

use frontdesk::guard::WriteGuard;
use frontdesk::policies::{Elevator, Exclusion, Fcfs, Track};
use frontdesk::{Address, Continuation, Serializer, System, encase, join, join_all};
use tracing::level_filters::LevelFilter;
use tracing::{Instrument, info, info_span};
use tracing_subscriber::prelude::*;

use crate::support::log::{Buffer, Event, Recording, named, names};
use crate::support::puppet::{Act, Puppet, Troupe};
use crate::support::{idle, waiting};

/// The log of a root scope. The subscriber is current only while the system is built.
async fn record(main: impl AsyncFnOnce(System)) -> Vec<Event> {
    let recording = Recording::new();
    let system = recording.capture(|| System::with_incarnation("test", 1));
    system.run(main(system.clone())).await;
    recording.finish()
}

async fn retire(actor: &Address<Act>) {
    actor.stop();
    actor.stopped().await;
}

fn of_request<'a>(log: &'a [Event], label: &str) -> Vec<&'a Event> {
    let req = &log.iter().find(|event| event.label == label).unwrap().req;
    log.iter().filter(|event| event.req == *req).collect()
}

const THROUGH_A_SERIALIZER: &str = "request entry guarantee established join-crowd \
    resource-request resource-reply leave-crowd exit reply";

#[tokio::test(start_paused = true)]
async fn an_ask_is_traced_from_the_spawn_to_the_stop() {
    let log = record(async |system| {
        let actor = system.spawn("puppet", Puppet);
        actor.ask(Act::reply(1)).await.unwrap();
        retire(&actor).await;
    })
    .await;
    assert_eq!(
        names(&log),
        "system-start spawn spawn send ready receive reply done resume signal stopping stop done \
         await done"
    );
    let [_, root, actor, send, _, receive, reply, _, resume, _, _, stop, ..] = &log[..] else {
        panic!()
    };
    assert_eq!((&*actor.kind, &*actor.name), ("actor", "puppet"));
    assert_eq!(
        [(&actor.by, actor.n), (&send.by, send.n), (&resume.by, resume.n)],
        [1, 2, 3].map(|n| (&root.child, n))
    );
    assert_eq!(
        [(&receive.at, receive.seq), (&stop.at, stop.seq)],
        [2, 4].map(|seq| (&actor.child, seq))
    );
    assert_eq!((&reply.by, &reply.req), (&send.msg, &send.req));
    assert!(log.iter().all(|event| event.sys == log[0].sys));
}

#[tokio::test(start_paused = true)]
async fn a_guard_and_a_message_make_the_same_events_at_a_serializer() {
    let log = record(async |system| {
        let disk = Serializer::new("disk", Elevator::new(), ());
        drop(disk.write_with(Track(9)).label("guard").await);
        let encased = encase("desk", Fcfs::new(), system.spawn("puppet", Puppet));
        encased.ask(Act::reply(1).read("message")).await.unwrap();
    })
    .await;
    let (guard, message) = (of_request(&log, "guard"), of_request(&log, "message"));
    assert_eq!(names(guard.iter().copied()), THROUGH_A_SERIALIZER);
    assert_eq!(names(message.iter().copied()), format!("send {THROUGH_A_SERIALIZER} resume"));

    assert!(guard.iter().all(|event| event.at == guard[0].at));
    assert!(message[1..11].iter().all(|event| event.at == message[0].to));
    assert_eq!((&*guard[1].op, &*message[2].op), ("seek", "read"));
    assert_eq!((&*guard[2].queue, &*guard[2].discipline, guard[2].priority), ("up", "priority", 9));
    assert_eq!((&*message[3].discipline, &*message[5].crowd), ("fifo", "readers"));
}

#[tokio::test(start_paused = true)]
async fn cancelling_downgrading_and_closing_are_traced() {
    let log = record(async |_| {
        let table = Serializer::new("table", Fcfs::new(), ());
        let writer = table.write().label("downgrades").await.unwrap();
        drop(waiting(table.write().label("gives up")));
        drop(table.read().label("tries").try_now());
        let _closed_on = waiting(table.write().label("is closed on"));
        let _reader = WriteGuard::downgrade(writer);
        table.close();
    })
    .await;
    for (label, cause) in [("gives up", "cancelled"), ("tries", "busy"), ("is closed on", "closed")]
    {
        let events = of_request(&log, label);
        assert_eq!(names(events.iter().copied()), "request entry guarantee cancel exit complaint");
        assert_eq!(events[5].cause, cause);
    }
    let joins: Vec<_> =
        named(&log, "join-crowd").map(|join| (&*join.crowd, join.downgrade)).collect();
    assert_eq!(joins, [("writer", false), ("readers", true)]);
    assert_eq!(named(&log, "close").count(), 1);
}

#[tokio::test(start_paused = true)]
async fn each_choice_that_timing_makes_is_an_event() {
    let log = record(async |system| {
        let actor = system.actor("puppet").capacity(1).spawn(Puppet);
        let (held, release) = Act::held();
        drop(actor.ask(held.write("times out")).timeout(Duration::from_secs(1)).await);
        actor.try_tell(Act::panic().write("panics")).unwrap();
        drop(actor.try_tell(Act::reply(0).write("finds no room")));
        drop(actor.ask(Act::reply(0).write("is never polled")));
        drop(release);
        idle().await;

        let [first, second] = Continuation::from_fn(drop).fork(2).try_into().unwrap();
        second.resume(());
        first.resume(());

        retire(&actor).await;
        actor.continuation(|_: Result<(), _>| Act::reply(0).write("comes late")).resume(());
    })
    .await;
    let endings = |label| {
        let events = of_request(&log, label).into_iter().skip(1);
        events
            .map(|event| {
                format!("{} {} {}", event.event, event.cause, event.detail).trim().to_owned()
            })
            .collect::<Vec<_>>()
    };
    assert_eq!(endings("times out"), ["give-up timeout", "reply"]);
    assert_eq!(endings("panics"), ["complaint panicked out of paper"]);
    assert_eq!(endings("finds no room"), ["complaint full"]);
    assert_eq!(endings("comes late"), ["complaint stopped"]);
    assert!(log.iter().all(|event| event.label != "is never polled"));
    assert_eq!((named(&log, "full").count(), named(&log, "dead-letter").count()), (1, 1));
    let arrivals: Vec<_> = named(&log, "arrive").map(|one| (one.branch, one.completes)).collect();
    assert_eq!(arrivals, [(1, false), (0, true)]);
}

/// Tasks and branches race through nested serializers, and the resource forwards each request.
async fn race(system: System) {
    let last = system.spawn("last", Puppet);
    let resource = encase("inner", Fcfs::new(), system.spawn_concurrent("resource", Troupe));
    let front = encase("outer", Exclusion::limit(3), resource);
    let ask = |front: Address<Act>, last: Address<Act>| async move {
        let forward = Act::new(async move |caller| {
            last.send(Act::reply(1), caller.map(|n| n)).await.unwrap()
        });
        front.ask(forward.read("")).await.unwrap()
    };
    let tasks = (0..20).map(|_| {
        let [first, second] = [0, 1].map(|_| ask(front.clone(), last.clone()));
        system.spawn_task(join(first, second))
    });
    assert!(join_all(tasks).await.into_iter().all(|pair| pair.unwrap() == (1, 1)));
    retire(&front).await;
    retire(&last).await;
}

#[test]
fn ids_are_the_same_however_the_tasks_are_scheduled() {
    use tokio::runtime::Builder;

    let run = |builder: &mut Builder| {
        let log = builder.build().unwrap().block_on(record(race));
        let made = named(&log, "send").chain(named(&log, "spawn"));
        made.map(|event| {
            [&event.by, &event.msg, &event.req, &event.to, &event.child].map(String::clone)
        })
        .collect::<BTreeSet<_>>()
    };
    let expected = run(&mut Builder::new_current_thread());
    assert!(expected.len() > 250 && !expected.iter().flatten().any(|id| id.starts_with('~')));
    for _ in 0..10 {
        assert_eq!(run(Builder::new_multi_thread().worker_threads(2)), expected);
    }
}

#[tokio::test]
async fn ids_do_not_depend_on_tracing_but_do_on_the_incarnation() {
    let last_id = async |system: System| {
        let main = async {
            race(system.clone()).await;
            Serializer::bare("probe", Fcfs::new()).id()
        };
        system.run(main).await
    };
    let recording = Recording::new();
    let traced = last_id(recording.capture(|| System::with_incarnation("node", 1))).await;
    assert_eq!(last_id(System::with_incarnation("node", 1)).await, traced);
    assert_ne!(last_id(System::with_incarnation("node", 2)).await, traced);
    assert_ne!(last_id(System::new("node")).await, last_id(System::new("node")).await);
}

#[tokio::test]
async fn what_a_plain_task_sends_is_marked_as_foreign() {
    let log = record(async |system| {
        let actor = system.spawn("puppet", Puppet);
        tokio::spawn(async move { actor.ask(Act::reply(1)).await.unwrap() }).await.unwrap();
    })
    .await;
    let send = named(&log, "send").next().unwrap();
    assert!(send.msg.starts_with('~') && !send.to.starts_with('~'));
    assert_eq!((&*send.by, send.n), ("", 0));
}

#[tokio::test(start_paused = true)]
async fn two_systems_keep_their_events_apart_even_when_one_forwards_to_the_other() {
    let recordings = [Recording::new(), Recording::new()];
    let [a, b] = recordings.each_ref().map(|recording| recording.capture(|| System::new("node")));
    let (first, last) = (a.spawn("first", Puppet), b.spawn("last", Puppet));
    let forward = Act::new(async move |caller| last.send(Act::reply(1), caller).await.unwrap());
    assert_eq!(a.run(async { first.ask(forward).await }).await.unwrap(), 1);

    for (recording, system) in recordings.into_iter().zip([a, b]) {
        let log = recording.finish();
        assert!(log.iter().all(|event| event.sys == system.id().to_string()));
        assert_eq!((named(&log, "send").count(), named(&log, "reply").count()), (1, 1));
    }
}

#[test]
fn a_guard_dropped_on_another_thread_is_traced_where_its_serializer_was_made() {
    let recording = Recording::new();
    let table = recording.capture(|| Serializer::new("table", Fcfs::new(), ()));
    let guard = table.write().label("moves").try_now().unwrap();
    std::thread::scope(|scope| drop(scope.spawn(|| drop(guard))));
    assert_eq!(names(of_request(&recording.finish(), "moves")), THROUGH_A_SERIALIZER);
}

/// Makes a subscriber current that prints the user's events and not ours.
fn print_info() -> (Buffer, impl Drop) {
    let output = Buffer::default();
    let layer = tracing_subscriber::fmt::layer().with_ansi(false).with_writer(output.clone());
    (
        output,
        tracing_subscriber::registry().with(layer.with_filter(LevelFilter::INFO)).set_default(),
    )
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_handlers_own_events_sit_in_its_callers_span() {
    let (output, _current) = print_info();
    let actor = encase("desk", Fcfs::new(), System::new("test").spawn_concurrent("troupe", Troupe));
    let act = Act::new(async |caller| {
        tokio::task::yield_now().await;
        info!("handling");
        caller.resume(1);
    });
    async { actor.ask(act).await.unwrap() }.instrument(info_span!("checkout", order = 7)).await;
    assert_eq!(output.text().lines().count(), 1);
    assert!(
        output.text().contains("checkout{order=7}: logs::events: handling"),
        "{}",
        output.text()
    );
}

#[tokio::test]
async fn spans_do_not_pile_up_along_an_endless_chain_of_messages() {
    fn hop(actor: Address<Act>, left: u32) -> Act {
        Act::new(async move |caller| {
            let _span = info_span!("hop").entered();
            match left {
                0 => {
                    info!("last");
                    caller.resume(0);
                }
                _ => actor.try_send(hop(actor.clone(), left - 1), caller).unwrap(),
            }
        })
    }

    let (output, _current) = print_info();
    let actor = System::new("test").spawn("puppet", Puppet);
    actor.ask(hop(actor.clone(), 1000)).await.unwrap();
    assert!((2..=33).contains(&output.text().matches("hop:").count()), "{}", output.text());
}

#[test]
fn a_subscriber_that_panics_strands_no_waiter() {
    struct Panics;

    impl<S: tracing::Subscriber> tracing_subscriber::Layer<S> for Panics {
        fn on_event(&self, _: &tracing::Event<'_>, _: tracing_subscriber::layer::Context<'_, S>) {
            panic!("in a layer");
        }
    }

    let _current = tracing_subscriber::registry().with(Panics).set_default();
    let table = Serializer::new("table", Fcfs::new(), ());
    let holder = table.try_write().unwrap();
    let mut waiter = waiting(table.write());
    drop(holder);
    assert!(crate::support::woken(&mut waiter).is_ok());
}
