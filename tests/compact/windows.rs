//! A part of a log gives the verdicts that the whole gives of that part.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use fastrand::Rng;
use frontdesk::csp::channel;
use frontdesk::log::{Event, EventKind as Is, Log, Reader, Source, Spec, Value};
use frontdesk::policies::{Fcfs, ReadConcurrently, ReaderPriority, WriterPriority};
use frontdesk::replay::ReplayError;
use frontdesk::{Recorder, Replay, Serializer, System, event};

use crate::kit::*;
use crate::support::log::in_memory;
use crate::support::puppet::{Act, Puppet};
use crate::support::subject::ms;
use crate::support::{idle, seeds, waiting};

/// Some segments in a row, but never all.
fn some<'a>(segments: &'a [Vec<u8>], rng: &mut Rng) -> &'a [Vec<u8>] {
    let first = rng.usize(..segments.len() - 1);
    let end = if rng.u8(..3) == 0 && first > 0 {
        segments.len()
    } else {
        rng.usize(first + 1..segments.len())
    };
    &segments[first..end]
}

fn last(bytes: &[u8], duration: std::time::Duration) -> Log {
    Reader::new().last(duration).read([Source::bytes("log", bytes)]).unwrap()
}

fn seq(event: Event<'_>) -> Option<i128> {
    match event.get("seq")? {
        Value::Integer(seq) => Some(seq),
        _ => None,
    }
}

#[derive(Clone, Copy)]
struct Visitor {
    entered: i128,
    writes: bool,
    has_joined: bool,
    is_inside: bool,
}

/// The `seq` of each join that breaks a specification, by its definition.
fn breaches(whole: &Log, spec: &str) -> BTreeSet<i128> {
    let (mut present, mut breaches) = (HashMap::new(), BTreeSet::new());
    for event in whole.events().filter(|&event| seq(event).is_some() && event.text("req").is_some())
    {
        let (req, seq) = (event.text("req").unwrap(), seq(event).unwrap());
        let new = Visitor {
            entered: seq,
            writes: event.text("op") == Some("write"),
            has_joined: false,
            is_inside: false,
        };
        let mut own = present.remove(req).unwrap_or(new);
        let is_downgrade = event.get("downgrade").is_some();
        let breaks = |other: &Visitor| {
            let waits = !other.has_joined && other.entered < own.entered;
            match spec {
                "mutual-exclusion" => other.is_inside,
                "readers-writers" => other.is_inside && (own.writes || other.writes),
                "write-order" => waits && own.writes && other.writes,
                "fcfs" => waits,
                "writer-priority" => !own.writes && other.writes,
                _ => own.writes && !other.writes,
            }
        };
        if event.kind() == Is::JoinCrowd && !is_downgrade && present.values().any(breaks) {
            breaches.insert(seq);
        }
        own.writes &= !is_downgrade;
        own.is_inside = event.kind() == Is::JoinCrowd;
        own.has_joined |= own.is_inside;
        present.extend((event.kind() != Is::Exit).then_some((req, own)));
    }
    breaches
}

#[test]
fn a_window_has_just_the_violations_that_the_whole_log_has_there() {
    let names = [
        "mutual-exclusion",
        "readers-writers",
        "write-order",
        "fcfs",
        "writer-priority",
        "reader-priority",
    ];
    // How often a window was sound, and how often its first breach rested on a restated event.
    let (mut sound, mut restated) = (0, 0);
    for seed in seeds(12) {
        let flight = Flight::of(in_small_segments(), paused(), async |system| match seed % 4 {
            0 => contest(system, Fcfs::new(), seed).await,
            1 => contest(system, WriterPriority::new(), seed).await,
            2 => contest(system, ReaderPriority::new(), seed).await,
            _ => contest(system, ReadConcurrently::new(), seed).await,
        });
        let (segments, mut rng) = (flight.segments(), Rng::with_seed(seed));
        let whole = read(&segments);
        let text = export(&Reader::new(), &segments.concat());
        let breaches = names.map(|name| breaches(&whole, name));
        for round in 0..30 {
            let window = match round % 5 {
                0 => last(&segments.concat(), ms(rng.u64(1..800))),
                1 => last(text.as_bytes(), ms(rng.u64(1..800))),
                _ => read(some(&segments, &mut rng)),
            };
            assert!(window.window().is_some());
            assert_sound(&window);
            let seen: BTreeSet<_> =
                real(&window).filter(|it| it.text("req").is_some()).filter_map(seq).collect();
            for (name, breaches) in names.iter().zip(&breaches) {
                let verdict = window.check(&Spec::named(name).unwrap()).unwrap();
                let evidence = verdict.violations().first().map(|violation| &violation.evidence);
                let found = evidence.and_then(|evidence| seq(evidence.last()?.event));
                assert_eq!(
                    found,
                    breaches.intersection(&seen).next().copied(),
                    "{seed} {name}: {verdict}"
                );
                sound += usize::from(found.is_none() && !breaches.is_empty());
                restated += usize::from(evidence.is_some_and(|it| it[0].event.is_restated()));
            }
            for spec in [Spec::READ_CONCURRENTLY, Spec::bounded_bypass(0), Spec::bounded_bypass(3)]
            {
                let verdict = window.check(&spec).unwrap();
                assert!(
                    verdict.holds() || !whole.check(&spec).unwrap().holds(),
                    "{seed}: {verdict}"
                );
            }
            for request in window.requests() {
                let own = whole.requests().find(|own| own.id() == request.id()).unwrap();
                assert!(request.bypassed() <= own.bypassed());
            }
        }
    }
    assert!(sound > 20 && restated > 20, "{sound} {restated}");
}

#[test]
fn no_window_of_a_busy_service_invents_a_violation_or_an_order() {
    for seed in seeds(6) {
        let runtime = if seed % 2 == 0 { paused() } else { two_workers() };
        let builder = in_small_segments().segment(2000);
        let segments =
            Flight::of(builder, runtime, async |system| busy_town(system, seed).await).segments();
        let (whole, mut rng) = (read(&segments), Rng::with_seed(seed));
        let by_identity: HashMap<_, _> =
            whole.events().map(|event| (identity(event), event)).collect();
        let length = whole.events().last().unwrap().time();
        for round in 0..25 {
            let window = match round % 5 {
                0 => last(&segments.concat(), length.mul_f64(rng.f64())),
                _ => read(some(&segments, &mut rng)),
            };
            assert_sound(&window);
            let specs = [
                Spec::WRITER_PRIORITY.at("turns"),
                Spec::l_exclusion(8).at("limit"),
                Spec::READERS_WRITERS.at("till"),
                Spec::READ_CONCURRENTLY.at("till"),
            ];
            for verdict in specs.iter().filter_map(|spec| window.check(spec).ok()) {
                assert!(verdict.holds(), "seed {seed}: {verdict}");
            }
            // Some events that have no number are alike.
            let is_numbered = |event: &Event<'_>| event.get("n").or(event.get("seq")).is_some();
            for event in real(&window).filter(is_numbered) {
                let causes =
                    event.causes().filter(|cause| !cause.is_restated()).filter(is_numbered);
                let own = |event| by_identity[&identity(event)];
                causes.for_each(|cause| {
                    assert!(own(cause).precedes(own(event)), "{cause:?} {event:?}")
                });
            }
        }
    }
}

#[test]
fn two_halves_have_all_the_events_between_them_and_all_the_order_within_them() {
    for seed in seeds(4) {
        let builder = in_small_segments().segment(2000);
        let segments =
            Flight::of(builder, paused(), async |system| busy_town(system, seed).await).segments();
        let (whole, mut rng) = (read(&segments), Rng::with_seed(seed));
        for _ in 0..6 {
            // Short of the shutdown, in which a concurrent actor waits for handlers that it cannot name.
            let cut = rng.usize(1..segments.len() * 3 / 4);
            let halves = [&segments[..cut], &segments[cut..]].map(read);
            // A step that was being written as the cut was made may be in neither.
            let seen: usize = halves.iter().map(|half| real(half).count() + half.left_out()).sum();
            assert!((0..=20).contains(&(whole.events().len() - seen)), "seed {seed}");
            assert_eq!(halves[1].left_out(), 0);

            let window = read(&segments[cut..segments.len() * 3 / 4 + 1]);
            let own: HashMap<_, _> = real(&window).map(|event| (identity(event), event)).collect();
            let own = |event: Event<'_>| {
                own.get(&identity(event))
                    .copied()
                    .filter(|it| it.get("n").or(it.get("seq")).is_some())
            };
            for (event, effect) in whole.events().filter_map(|event| Some((event, own(event)?))) {
                for cause in event.causes().filter_map(own) {
                    assert!(cause.precedes(effect), "seed {seed}: {cause:?} {effect:?}");
                }
            }
        }
    }
}

#[test]
fn whoever_has_waiters_or_members_speaks_though_it_is_silent_and_idle_locks_do_not() {
    let folder = tempfile::tempdir().unwrap();
    let recorder = in_small_segments().flight(&folder, AMPLE).unwrap();
    let subscriber = subscriber(&recorder);
    let _current = tracing::dispatcher::set_default(&subscriber);
    let (standalone, (_sender, receiver)) =
        (Serializer::new("standalone", Fcfs::new(), ()), channel::<()>("pipe"));
    let _held = standalone.write().label("holder").try_now();
    let (_waiter, _offer) = (waiting(standalone.read().label("waiter")), waiting(receiver.recv()));
    let saved = run(&subscriber, paused(), async |system| {
        let locks: Vec<_> = (0..500).map(|_| Serializer::new("idle", Fcfs::new(), ())).collect();
        locks.iter().for_each(|lock| drop(lock.try_write()));
        let ((stuck, _release), actor) = (Act::held(), system.spawn("stuck", Puppet));
        actor.tell(stuck).await.unwrap();
        actor.tell(Act::reply(0)).await.unwrap();
        idle().await;
        // The recorder's thread calls the roll, so it is given time in each segment.
        for _ in 0..120 {
            chatter(2).await;
            recorder.flush().unwrap();
        }
        segments_in(folder.path())
    });
    let segments: Vec<_> = saved[saved.len() - 6..saved.len() - 1]
        .iter()
        .map(|it| std::fs::read(it).unwrap())
        .collect();
    let window = read(&segments);
    assert_sound(&window);
    let restated =
        window.events().filter(|event| event.is_restated()).map(|event| event.to_string());
    let restated = restated.collect::<Vec<_>>().join("\n");
    for part in [
        "entry at=standalone seq=1 req=holder op=write",
        "join-crowd at=standalone seq=4 req=holder crowd=writer",
        "guarantee at=standalone seq=6 req=waiter queue=",
        "offer at=pipe",
        "receive at=stuck",
    ] {
        assert!(restated.contains(part), "{part} is not in:\n{restated}");
    }
    assert_eq!(restated.matches("to=stuck").count(), 2);
    let text = export(&Reader::new(), &segments.concat());
    assert!(text.contains(r#""state":"crowd""#) && !text.contains("idle"));
}

/// Each order is charged, and shipped a good while later.
async fn shop(system: &System, uncharged: Option<u64>) {
    for order in 0..60_u64 {
        if Some(order) != uncharged {
            event!("charged", order);
        }
        chatter(5).await;
        system.sleep(ms(1)).await;
        if order >= 20 {
            event!("shipped", order = order - 20, weight = order);
        }
    }
}

#[test]
fn a_written_rule_is_undecided_where_its_witness_may_lie_outside() {
    let verdict = |log: &Log, rule: &str| {
        let verdict = log.check(&Spec::parse(rule).unwrap()).unwrap();
        assert_eq!(verdict.holds(), verdict.violations().len() + verdict.undecided().len() == 0);
        verdict.to_string().split_whitespace().next().unwrap().to_owned()
    };
    let charged =
        r#"forall s in "shipped": exists c in "charged": c.order = s.order and c precedes s"#;
    let shipped =
        r#"forall c in "charged" where c.order < 40: exists s in "shipped": c.order = s.order"#;
    let first = r#"exists a in "shipped": forall b in "shipped": a.order <= b.order"#;
    let [light, heavy] =
        [100, 50].map(|most| format!(r#"forall s in "shipped": s.weight < {most}"#));
    let paired = r#"forall s in "shipped": exists t in "shipped": t.order = s.order"#;

    for uncharged in [None, Some(35)] {
        let segments =
            Flight::of(in_small_segments(), paused(), async |system| shop(system, uncharged).await)
                .segments();
        let (half, expected) =
            (segments.len() / 2, if uncharged.is_some() { "violated" } else { "holds" });
        let (whole, early, late) =
            (read(&segments), read(&segments[..half]), read(&segments[half..]));
        assert_eq!(
            [charged, shipped, first].map(|rule| verdict(&whole, rule)),
            [expected, "holds", "holds"]
        );
        assert_eq!([charged, first].map(|rule| verdict(&late, rule)), ["undecided"; 2]);
        assert_eq!([charged, shipped].map(|rule| verdict(&early, rule)), ["holds", "undecided"]);
        assert_eq!(
            [&light, &heavy, paired].map(|rule| verdict(&late, rule)),
            ["holds", "violated", "holds"]
        );
    }
}

#[test]
fn a_rule_about_requests_asks_nothing_of_those_that_a_window_cuts() {
    let main = async |system: &System| contest(system, Fcfs::new(), 5).await;
    let segments = Flight::of(in_small_segments(), paused(), main).segments();
    let ends = Spec::parse("forall r in requests: r.entry precedes r.exit").unwrap();
    let order = "forall a, b in writes: if a.join-crowd precedes b.join-crowd then a.entry precedes b.entry";
    let (order, mut undecided) = (Spec::parse(order).unwrap(), 0);
    read(&segments).assert(&ends);
    for cut in 1..segments.len() {
        let (early, late) = (read(&segments[..cut]), read(&segments[cut..]));
        assert!(late.check(&ends).unwrap().holds() && late.check(&order).unwrap().holds());
        let verdict = early.check(&ends).unwrap();
        assert!(
            verdict.violations().is_empty() && early.check(&order).unwrap().violations().is_empty()
        );
        undecided += verdict.undecided().len();
    }
    assert!(undecided > segments.len() / 2);
}

#[test]
fn the_axioms_find_a_fault_whose_evidence_is_partly_restated() {
    let flight = Flight::of(in_small_segments(), paused(), async |system| {
        let table = Arc::new(Serializer::new("table", Fcfs::new(), ()));
        let held = table.write().await;
        let waiter = |label| {
            let table = table.clone();
            system.spawn_task(async move { drop(table.write().label(label).await) })
        };
        let waiters = ["first", "second"].map(waiter);
        idle().await;
        chatter(300).await;
        drop(held);
        frontdesk::join_all(waiters).await;
    });
    let segments = flight.segments();
    let text = export(&Reader::new(), &segments[segments.len() - 4..].concat());
    assert_sound(&Log::read(text.as_bytes()).unwrap());

    // As if the second had been first in the queue.
    let swap = |line: &str| match (
        line.contains(r#""state":"guarantee""#),
        line.contains(r#""number":6"#),
    ) {
        (true, true) => line.replace(r#""number":6"#, r#""number":9"#),
        _ => line.to_owned(),
    };
    let log = Log::read(text.lines().map(swap).collect::<Vec<_>>().join("\n").as_bytes()).unwrap();
    let verdict = log.check(&Spec::AXIOMS).unwrap().to_string();
    assert!(verdict.contains("first is served before second, the head of its queue"), "{verdict}");
}

#[test]
fn the_last_moments_are_exact_in_either_format() {
    let segments =
        Flight::of(in_small_segments(), paused(), async |system| shop(system, None).await)
            .segments();
    let text = export(&Reader::new(), &segments.concat());
    for bytes in [segments.concat(), text.into_bytes()] {
        let log = last(&bytes, ms(10));
        assert_eq!(real(&log).filter(|event| event.name() == "user:shipped").count(), 11);
        assert_eq!(log.events().last().unwrap().time(), ms(10));
        assert!(matches!(Replay::new(log), Err(ReplayError::Window)));
        assert_eq!(last(&bytes, ms(60)).window(), None);
    }
}

#[test]
fn the_last_moments_of_several_logs_have_the_end_of_each() {
    let logs = [("brief", 1), ("long", 60)].map(|(node, seconds)| {
        let (recorder, buffer) = in_memory(Recorder::builder().lossless().compact());
        paused().block_on(async {
            let system =
                tracing::dispatcher::with_default(&subscriber(&recorder), || System::new(node));
            let main = async {
                system.sleep(ms(seconds * 1000)).await;
                event!("last");
            };
            system.run(main).await;
        });
        recorder.finish().unwrap();
        (node, buffer.bytes())
    });
    let sources = logs.iter().map(|(node, bytes)| Source::bytes(*node, &bytes[..]));
    let log = Reader::new().last(ms(100)).read(sources).unwrap();
    assert_eq!(real(&log).filter(|event| event.name() == "user:last").count(), 2);
}

#[test]
fn a_window_from_the_start_replays_up_to_its_end() {
    let main = async |system: &System| contest(system, Fcfs::new(), 2).await;
    let segments = Flight::of(in_small_segments(), paused(), main).segments();
    let replay = Replay::new(read(&segments[..segments.len() / 2])).unwrap();
    let replayed = paused().block_on(replay.run(main)).unwrap();
    assert!(replayed.events > 100 && replayed.output.is_none() && replayed.cut.is_some());
}
