//! What must hold of a round, by its logs, its journals and what its clients were told.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::path::Path;
use std::time::SystemTime;

use frontdesk::log::{Log, Spec, Value};
use serde::Deserialize;

use super::{KEYS, Run};

/// A line of a journal.
#[derive(Debug, Deserialize)]
struct Entry {
    fence: u64,
    node: String,
    time: SystemTime,
    write: Option<(u64, String)>,
}

/// It gives a summary.
pub(super) fn check(folder: &Path, runs: &[Run]) -> String {
    let (owners, leases) = check_logs(runs);
    let (mut kept, mut handled, mut refused, mut keys) = (BTreeMap::new(), BTreeSet::new(), 0, 0);
    let paths = fs::read_dir(folder).unwrap().map(|file| file.unwrap().path());
    for path in paths.filter(|path| path.extension().is_some_and(|it| it == "journal")) {
        let text = fs::read_to_string(&path).unwrap();
        let mut entries: Vec<Entry> =
            text.lines().map(|it| serde_json::from_str(it).unwrap()).collect();
        let (mut highest, mut count, mut writers) = (0, 0, BTreeMap::new());
        for entry in &entries {
            let writer = *writers.entry(entry.fence).or_insert(&entry.node);
            assert_eq!(*writer, entry.node, "two share a fence in {path:?}: {entry:?}");
            highest = entry.fence.max(highest);
            refused += usize::from(entry.fence < highest);
            let Some((value, request)) = &entry.write else { continue };
            assert!(handled.insert(request.clone()), "{request} was handled twice");
            if entry.fence == highest {
                count += 1;
                assert_eq!(*value, count, "an update is lost in {path:?}: {entry:?}");
                kept.insert(request.clone(), count);
            }
        }
        entries.sort_by_key(|entry| entry.time);
        check_no_overlap(&entries, runs, path.ends_with("turns.journal"));
        keys += 1;
    }
    assert_eq!(keys, KEYS);

    let (mut added, mut unknown, mut other) = (0, 0, 0);
    for line in runs.iter().flat_map(|run| &run.process.heard).filter(|line| *line != "ready") {
        let [_, request, outcome] = line.splitn(3, ' ').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        if let Some(value) = outcome.strip_prefix("added ") {
            assert_eq!(kept.get(request), Some(&value.parse().unwrap()), "it is not kept: {line}");
            added += 1;
        } else if outcome.ends_with("the outcome is unknown") {
            unknown += 1;
        } else {
            assert!(!kept.contains_key(request), "it was written all the same: {line}");
            other += 1;
        }
    }
    format!(
        "{owners} tenures, {leases} leases, {added} writes, {unknown} unknown, {other} other errors, {refused} fenced off"
    )
}

/// In order of time, no fence may follow a higher one.
fn check_no_overlap(entries: &[Entry], runs: &[Run], is_leased: bool) {
    let mut latest = &entries[0];
    for entry in entries {
        if entry.fence >= latest.fence {
            latest = entry;
            continue;
        }
        // An owner may be paused between the check of its term and its handler's look at the clock. A holder looks first.
        let run = runs.iter().find(|run| run.name == entry.node).unwrap();
        let is_first = |from| {
            !entries.iter().any(|it| {
                it.fence == entry.fence
                    && (from..entry.time).contains(&it.time)
                    && it.time >= latest.time
            })
        };
        let was_paused = run.pauses.iter().any(|&(from, to)| {
            from <= entry.time && entry.time <= to + super::TERM / 2 && is_first(from)
        });
        assert!(was_paused && !is_leased, "{entry:?} came after {latest:?}");
    }
}

/// It gives the numbers of tenures and of leases.
fn check_logs(runs: &[Run]) -> (usize, usize) {
    let files = runs.iter().map(|run| (run.name.clone(), File::open(&run.process.log).unwrap()));
    let log = Log::merge(files).unwrap();
    let verdict = log.check(&Spec::AXIOMS).unwrap();
    assert!(verdict.holds(), "{verdict}");
    let named = |name: &'static str| log.events().filter(move |event| event.name() == name);

    let mut fences = BTreeSet::new();
    for event in named("user:owns").chain(named("user:holds")) {
        let Some(Value::Integer(fence)) = event.get("fence") else { panic!("{event}") };
        assert!(
            fences.insert((event.text("what").unwrap_or("turns"), fence)),
            "its fence is shared: {event}"
        );
    }
    for name in ["user:handled", "user:ended"] {
        let mut requests = BTreeSet::new();
        named(name).for_each(|event| {
            assert!(requests.insert(event.text("request").unwrap()), "twice: {event}")
        });
        assert!(!requests.is_empty());
    }
    for run in runs.iter().filter(|run| !run.is_killed) {
        Log::open(&run.process.log).unwrap().assert(&Spec::ANSWERED);
    }
    (named("user:owns").count(), named("user:holds").count())
}
