//! `replay`

use std::time::Duration;

use crate::fixture::{Disk, Folder};

/// The lines of events, without their numbers and times.
fn events(out: &str) -> Vec<&str> {
    out.lines().filter_map(|line| Some(line.split_once("ms  ")?.1)).collect()
}

#[test]
fn it_stops_at_an_event_and_shows_the_whole_state() {
    let folder = Folder::new();
    let out = folder.results("replay run.jsonl --until desk:14");
    let last = *events(&out).last().unwrap();
    assert!(last.starts_with("guarantee at=desk seq=14 req=w2"), "{last}");
    assert!(out.ends_with(":\n  disk: handling [r1, r2]\n  desk: queue readers_q [r3] queue writers_q [w1, w2] crowd readers [r1, r2]\n"), "{out}");

    let number = events(&out).len();
    assert_eq!(folder.results(&format!("replay run.jsonl --until {number}")), out);
    assert_eq!(folder.results(&format!("replay run.jsonl --until line:{}", number + 1)), out);
    assert_eq!(events(&folder.results("replay run.jsonl --from desk:14 --until desk:14")), [last]);
}

#[test]
fn a_message_is_in_the_mailbox_until_it_is_received() {
    let out = Folder::new()
        .results("replay run.jsonl --at disk --request r2 --event send --event receive");
    let states: Vec<_> = out.lines().skip(1).step_by(2).map(str::trim).collect();
    assert_eq!(states, ["disk: mailbox [r2] handling [r1]", "disk: handling [r1, r2]"]);
}

#[test]
fn filters_choose_events_and_say_when_they_match_nothing() {
    let folder = Folder::new();
    let out = folder.results("replay run.jsonl --event used");
    let users: Vec<_> = events(&out).iter().map(|event| event.split(' ').nth(1).unwrap()).collect();
    assert_eq!(users, ["who=r1", "who=r2", "who=w1", "who=w3", "who=r3"]);

    assert!(
        folder
            .refusal("replay run.jsonl --at dusk")
            .contains(r#"nothing in the log matches --at "dusk""#)
    );
    assert!(folder.refusal("replay run.jsonl --until 9999").contains("no event number 9999"));
    assert!(
        folder
            .refusal("replay run.jsonl --from 5 --until 4")
            .contains("--from comes after --until")
    );
}

#[test]
fn it_can_wait_for_a_key_after_each_event() {
    let folder = Folder::new();
    let stopped = folder.run_with("replay run.jsonl --step", "\n\nq\n").out;
    assert!(events(&stopped).len() == 3 && stopped.contains("after event 3:"), "{stopped}");
    assert_eq!(
        folder.run_with("replay run.jsonl --step", "\nc\nq\n").out,
        folder.results("replay run.jsonl")
    );
}

#[test]
fn an_alternative_waits_at_all_its_channels_until_it_meets() {
    let folder = Folder::channels();
    let out = folder.results("replay run.jsonl --until right:1");
    assert!(out.ends_with("every queue, crowd and mailbox is empty\n"), "{out}");
    let out = folder.results(&format!("replay run.jsonl --until {}", events(&out).len() - 1));
    let state: Vec<_> = out.lines().rev().take(2).map(str::trim).collect();
    assert!(state[1].starts_with("left: queue receivers [root#"), "{out}");
    assert!(
        state[0].starts_with("right: queue receivers [root#")
            && state[0].contains("senders [task#"),
        "{out}"
    );
    let out = folder.results("replay run.jsonl --event rendezvous");
    assert!(out.lines().skip(1).map(str::trim).eq(["right: empty", "left: empty"]), "{out}");
    assert_eq!(events(&folder.results("replay run.jsonl --at left --event conclude")).len(), 1);
    assert!(folder.results("check run.jsonl").contains(", 1 rendezvous\naxioms: holds"));
}

#[test]
fn a_supervisors_own_messages_go_by_their_labels() {
    let folder = Folder::recording(async |system| {
        let tree = system.supervisor("tree").spawn();
        let _disk = tree.child("disk").concurrent().spawn(|| Disk);
        system.sleep(Duration::from_millis(1)).await;
        system.shutdown(Duration::from_secs(1)).await.unwrap();
    });
    for line in ["replay run.jsonl", "view run.jsonl -o -"] {
        let out = folder.results(line);
        assert!(out.contains("child started") && !out.contains("Notice"), "{line}");
    }
}
