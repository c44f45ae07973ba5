//! `export`

use std::collections::{HashMap, HashSet};

use frontdesk::log::Log;
use serde_json::Value;

use crate::fixture::{Folder, json};

fn nanos(micros: &Value) -> i64 {
    (micros.as_f64().unwrap() * 1e3).round() as i64
}

#[test]
fn perfettos_slices_nest_and_its_flows_bind_to_them() {
    let trace = json(&Folder::new().results("export run.jsonl --to perfetto -o -"));
    let phase = |phase| {
        trace["traceEvents"].as_array().unwrap().iter().filter(move |item| item["ph"] == phase)
    };
    let extent = |slice: &Value| (nanos(&slice["ts"]), nanos(&slice["ts"]) + nanos(&slice["dur"]));
    for (one, other) in phase("X").flat_map(|one| phase("X").map(move |other| (one, other))) {
        let ((start, end), (other_start, other_end)) = (extent(one), extent(other));
        let overlaps = one["tid"] == other["tid"] && start < other_start && other_start < end;
        assert!(!overlaps || other_end <= end && other["cat"] == "event", "{one} and {other}");
    }

    let hold = |name| phase("X").find(|slice| slice["name"] == name).unwrap();
    assert_ne!(hold("hold r1")["tid"], hold("hold r2")["tid"]);
    assert_eq!(hold("wait w1")["dur"].as_f64().unwrap().round(), 20_000.0);

    assert!(phase("s").count() > 20 && phase("s").count() == phase("f").count());
    for (start, finish) in phase("s").zip(phase("f")) {
        assert!(["id", "name", "cat"].iter().all(|key| start[key] == finish[key]));
        assert!(finish["bp"] == "e" && nanos(&start["ts"]) < nanos(&finish["ts"]));
        for end in [start, finish] {
            assert!(
                phase("X")
                    .any(|slice| ["pid", "tid", "ts"].iter().all(|key| slice[key] == end[key]))
            );
        }
    }
    let depths = phase("C").filter(|counter| counter["name"] == "queue writers_q");
    assert!(depths.map(|counter| &counter["args"]["count"]).eq(&[1, 2, 1, 2, 1, 0]));
}

/// Each event's host and clock. Each host must count from 1.
fn stamps(out: &str) -> Vec<(&str, Value)> {
    let body = out.strip_prefix("(?<host>\\S*) (?<clock>{.*})\\n(?<event>.*)\n\n").unwrap();
    let mut counts = HashMap::new();
    let stamps = body.lines().step_by(2).map(|line| {
        let (host, clock) = line.split_once(' ').unwrap();
        let (count, clock) = (counts.entry(host).or_insert(0), json(clock));
        *count += 1;
        assert_eq!(clock[host], *count);
        (host, clock)
    });
    stamps.collect()
}

fn is_before((host, clock): &(&str, Value), (_, later): &(&str, Value)) -> bool {
    later[host].as_u64() >= clock[host].as_u64()
}

#[test]
fn shivizs_clocks_are_the_partial_order() {
    for folder in [Folder::new(), Folder::hostile()] {
        let out = folder.results("export run.jsonl --to shiviz -o -");
        let (stamps, log) = (stamps(&out), Log::read(folder.read("run.jsonl").as_bytes()).unwrap());
        assert_eq!(stamps.len(), log.events().len());
        for first in log.events() {
            for second in log.events().filter(|&second| second != first) {
                let is_before = is_before(&stamps[first.index()], &stamps[second.index()]);
                assert_eq!(is_before, first.precedes(second), "{first:?}, {second:?}");
            }
        }
    }
}

#[test]
fn a_long_log_has_one_host_for_each_lane_and_says_so() {
    let folder = Folder::with("desk", (0..200).map(|at| ("r".into(), at, 3, 99)));
    let outcome = folder.run("export run.jsonl --to shiviz -o -");
    assert!(
        outcome.status == 0 && outcome.err.contains("each lane is one host"),
        "{}",
        outcome.err
    );
    let (stamps, log) =
        (stamps(&outcome.out), Log::read(folder.read("run.jsonl").as_bytes()).unwrap());
    assert_eq!(stamps.iter().map(|stamp| stamp.0).collect::<HashSet<_>>().len(), 4);
    for event in log.events() {
        assert!(
            event.causes().all(|cause| is_before(&stamps[cause.index()], &stamps[event.index()]))
        );
    }
}
