//! What comes from outside is recorded, and given back without being fetched again.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ffi::CString;
use std::fmt::Debug;
use std::future::ready;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use frontdesk::policies::Fcfs;
use frontdesk::{Cause, Door, Serializer, System};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;

use crate::stage::{paused, record, replay, two_workers};

#[test]
fn the_clock_and_random_numbers_come_back() {
    let main = async |system: &System| {
        let began = system.now();
        system.sleep(Duration::from_millis(3)).await;
        (system.now() - began, system.wall_clock(), system.random(), system.random())
    };
    let (seen, log) = record(two_workers(), main);
    assert!(seen.0 >= Duration::from_millis(3) && seen.2 != seen.3);
    assert_eq!(replay(&log, main).unwrap().output, Some(seen));
}

#[test]
fn io_comes_back_without_being_done_however_long_it_is() {
    let (folder, reads) = (tempfile::tempdir().unwrap(), AtomicU32::new(0));
    let text = "\"é\"\n\u{1b}".repeat(300_000);
    std::fs::write(folder.path().join("there"), &text).unwrap();
    let main = async |system: &System| {
        let read = async |name| {
            reads.fetch_add(1, Ordering::Relaxed);
            std::fs::read_to_string(folder.path().join(name))
        };
        let told = |error: io::Error| (error.kind(), error.raw_os_error(), error.to_string());
        let own = ready(Err::<String, _>(io::Error::new(ErrorKind::InvalidData, "mine")));
        [
            system.io("read", read("there")).await,
            system.io("read", read("not")).await,
            system.io("own", own).await,
        ]
        .map(|result| result.map_err(told))
    };
    let (seen, log) = record(paused(), main);
    assert!(seen[0] == Ok(text) && matches!(seen[1], Err((ErrorKind::NotFound, Some(_), _))));
    assert!(replay(&log, main).unwrap().output == Some(seen));
    assert_eq!(reads.into_inner(), 2);
}

#[test]
fn an_input_that_lost_to_a_timeout_loses_again() {
    let main = async |system: &System| {
        let slow = system.input("slow", tokio::time::sleep(Duration::from_secs(9)));
        let slow = system.timeout(Duration::from_secs(1), slow).await.is_ok();
        (
            slow,
            system.timeout(Duration::from_secs(1), system.input("slow", ready(()))).await.is_ok(),
        )
    };
    let (seen, log) = record(paused(), main);
    assert_eq!((seen, replay(&log, main).unwrap().output), ((false, true), Some(seen)));
}

#[test]
fn an_input_that_cannot_be_given_back_is_a_divergence_that_says_why() {
    let (_, log) = record(paused(), async |system| system.sample("setting", || 7));
    let other = replay(&log, async |system| system.input("setting", ready(String::new())).await);
    assert!(other.unwrap_err().happened.contains("another type: invalid type: integer `7`"));

    let main = async |system: &System| system.sample("map", || HashMap::from([((1, 2), 3)]));
    let (_, log) = record(paused(), main);
    assert!(replay(&log, main).unwrap_err().happened.contains("could not be serialized"));
}

/// What a replay makes of `value`, which must be the same through every way in.
fn replayed<T>(value: T) -> Result<T, String>
where
    T: Serialize + DeserializeOwned + Clone + Debug + PartialEq + Send + Sync + 'static,
{
    let outcomes = [0, 1, 2, 3].map(|way| {
        let main = async |system: &System| match way {
            0 => system.sample("it", || value.clone()),
            1 => system.input("it", ready(value.clone())).await,
            2 => system.io("it", ready(Ok(value.clone()))).await.unwrap(),
            _ => {
                let slot = Arc::new(Serializer::new("slot", Fcfs::new(), None));
                let written = slot.clone();
                let door = system.door("it", move |value: T| {
                    let slot = written.clone();
                    async move { *slot.write().await.unwrap() = Some(value) }
                });
                system.input("client", async { door.call(value.clone()).await.unwrap() }).await;
                slot.write().await.unwrap().take().unwrap()
            }
        };
        let (_, log) = record(paused(), main);
        replay(&log, main).map(|replayed| replayed.output.unwrap()).map_err(|error| error.happened)
    });
    assert!(outcomes.iter().all(|outcome| outcome.as_ref().ok() == outcomes[0].as_ref().ok()));
    outcomes.into_iter().next().unwrap()
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Loose {
    Small(u8),
    Large(u64),
    Named { size: u8 },
    Fuller { size: u8, weight: u8 },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Nest(Vec<Nest>);

fn nest(depth: usize) -> Nest {
    (1..depth).fold(Nest(Vec::new()), |inner, _| Nest(vec![inner]))
}

#[test]
fn what_json_can_hold_comes_back_exactly() {
    let value = (
        (i128::MIN, u128::MAX, f64::MIN_POSITIVE / 3.0, 0.1 + 0.2, f32::MAX, '\0'),
        (0..100).collect::<HashSet<u8>>(),
        (0..100).map(|key| (key - 50, Some(key))).collect::<HashMap<i128, _>>(),
        (BTreeMap::from([(true, ())]), CString::new([255, 1]).unwrap(), None::<Option<u8>>),
        [Loose::Small(1), Loose::Large(256), Loose::Named { size: 1 }],
        nest(100),
    );
    assert_eq!(replayed(value.clone()), Ok(value));
    assert!(replayed(-0.0_f64).unwrap().is_sign_negative());
}

#[test]
fn what_would_come_back_as_another_value_ends_a_replay_with_the_reason() {
    let (odd, other) = ("no NaN or infinity", "reads back as another value");
    for (error, why) in [
        (replayed(Some(f64::NAN)).unwrap_err(), odd),
        (replayed(vec![Some(f32::NEG_INFINITY)]).unwrap_err(), odd),
        (replayed(f64::INFINITY).unwrap_err(), odd),
        (replayed(Some(None::<u8>)).unwrap_err(), other),
        (replayed(HashMap::from([(1, Some(()))])).unwrap_err(), other),
        (replayed(Some(serde_json::Value::Null)).unwrap_err(), other),
        (replayed(Loose::Large(1)).unwrap_err(), other),
        (replayed(Loose::Fuller { size: 1, weight: 2 }).unwrap_err(), other),
        (replayed(nest(200)).unwrap_err(), "recursion limit"),
        (replayed(nest(600)).unwrap_err(), "nested too deeply"),
    ] {
        assert!(error.contains(why), "{error}");
    }
}

#[cfg(unix)]
#[test]
fn an_error_of_a_kind_that_has_no_name_keeps_it() {
    let kind = io::Error::from_raw_os_error(i32::MAX).kind();
    let main = async |system: &System| {
        let failed = ready(Err::<(), _>(io::Error::new(kind, "no such host")));
        system.io("lookup", failed).await.unwrap_err().kind()
    };
    assert_eq!(replay(&record(paused(), main).1, main).unwrap().output, Some(kind));
}

#[tokio::test]
async fn a_loop_on_inputs_that_are_ready_lets_other_tasks_run() {
    let (system, other) = (System::new("busy"), tokio::spawn(async {}));
    for _ in 0..1000 {
        system.input("it", ready(())).await;
    }
    assert!(other.is_finished());
}

/// Plain tokio tasks call, and some hang up.
async fn clients(door: Door<u32, usize>) {
    let mut clients = JoinSet::new();
    for number in 0..40 {
        let (door, patience) = (door.clone(), if number % 4 == 0 { 0 } else { 60 });
        clients.spawn(async move {
            tokio::time::timeout(Duration::from_secs(patience), door.call(number)).await
        });
    }
    clients.join_all().await;
}

#[test]
fn a_service_replays_without_its_clients() {
    let served = AtomicU32::new(0);
    let service = async |system: &System| {
        let (book, clock) =
            (Arc::new(Serializer::new("book", Fcfs::new(), Vec::new())), system.clone());
        let written = book.clone();
        let door = system.door("sign", move |name: u32| {
            let (book, clock) = (written.clone(), clock.clone());
            async move {
                let mut book = book.write().await.unwrap();
                book.push(name);
                clock.sleep(Duration::from_micros(1)).await;
                book.len()
            }
        });
        let server = async {
            served.fetch_add(1, Ordering::Relaxed);
            clients(door.clone()).await;
        };
        system.input("server", server).await;
        book.read().await.unwrap().clone()
    };
    for run in 1..=5 {
        let (book, log) = record(two_workers(), service);
        assert!(book.len() >= 30 && log.contains("\"interrupt\""));
        assert_eq!(replay(&log, service).unwrap().output, Some(book));
        assert_eq!(served.load(Ordering::Relaxed), run);
    }
}

#[test]
fn a_door_takes_no_other_calls_in_a_replay() {
    let main = async |system: &System| system.door("echo", ready::<u8>);
    let (_, log) = record(paused(), async |system| drop(main(system).await));
    let door = replay(&log, main).unwrap().output.unwrap();
    assert!(matches!(paused().block_on(door.call(1)).unwrap_err().cause(), Cause::Closed));
}
