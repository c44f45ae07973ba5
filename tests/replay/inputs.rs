//! What comes from outside is recorded, and given back without being fetched again.

use std::collections::HashMap;
use std::future::ready;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use frontdesk::policies::Fcfs;
use frontdesk::{Cause, Door, Serializer, System};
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
