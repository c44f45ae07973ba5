//! Every command on a flight recorder's folder.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use frontdesk::policies::Fcfs;
use frontdesk::{Recorder, Serializer, System, event};
use serde_json::Value;
use tempfile::TempDir;
use tokio::runtime::Builder;
use tracing_subscriber::prelude::*;

use crate::fixture::{Folder, Outcome};

/// A run in which `holder` is inside for all of 100 ms, and `waiter` waits, while other work goes on.
fn record(folder: &Folder) {
    let builder = Recorder::builder().lossless().segment(2000);
    let recorder = builder.flight(folder.0.path().join("flight"), 1 << 30).unwrap();
    let _current = tracing_subscriber::registry().with(recorder.layer()).set_default();
    let runtime = Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    runtime.block_on(async {
        let system = System::new("test");
        let main = async {
            let [table, busy] =
                ["table", "busy"].map(|name| Serializer::new(name, Fcfs::new(), ()));
            let holder = table.write().label("holder").await;
            event!("opened");
            let work = async {
                for _ in 0..100 {
                    system.sleep(Duration::from_millis(1)).await;
                    (0..25).for_each(|_| drop(busy.read().label("chatter").try_now()));
                }
                event!("closed");
                drop(holder);
            };
            drop(frontdesk::join(table.read().label("waiter"), work).await);
        };
        system.run(main).await;
    });
    recorder.finish().unwrap();
}

fn segments(folder: &Folder) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder.0.path().join("flight")).unwrap().map(|it| it.unwrap().path());
    let mut paths: Vec<_> = paths.filter(|path| path.extension().is_some()).collect();
    paths.sort();
    paths
}

/// One whose first half is gone.
fn window() -> Folder {
    let folder = Folder(TempDir::new().unwrap());
    record(&folder);
    let segments = segments(&folder);
    segments[..segments.len() / 2].iter().for_each(|path| fs::remove_file(path).unwrap());
    folder
}

fn json(text: String) -> Value {
    serde_json::from_str(&text).unwrap()
}

#[test]
fn every_command_takes_a_window() {
    let folder = window();
    for input in ["flight", "flight --last 20ms"] {
        let report = folder.results(&format!("check {input} --spec axioms --spec fcfs"));
        assert!(
            report
                .ends_with("in a window without the run's beginning\naxioms: holds\nfcfs: holds\n"),
            "{report}"
        );
        let stats = json(folder.results(&format!("stats {input} --json")));
        let table = &stats["serializers"][1]["all"];
        assert_eq!(
            [&table["requests"], &table["waiting"]["max"], &table["inside"]["max"]],
            [0, 1, 1]
        );
        let steps = folder.results(&format!("replay {input} --at table"));
        assert!(steps.contains("table: queue waiting [waiter] crowd writer [holder]"), "{steps}");
        assert!(folder.results(&format!("view {input} -o -")).contains("earlier: entry at=table"));
        for to in ["perfetto", "shiviz"] {
            assert!(folder.results(&format!("export {input} --to {to} -o -")).contains("waiter"));
        }

        folder.results(&format!("export {input} --to jsonl -o window.jsonl"));
        assert_eq!(folder.results("check window.jsonl --spec axioms --spec fcfs"), report);
        assert_eq!(
            folder.results("export window.jsonl --to jsonl -o -"),
            folder.read("window.jsonl")
        );
    }
    let stats = json(folder.results("stats flight --last 20ms --json"));
    assert_eq!(stats["serializers"][0]["all"]["requests"], 21 * 25);
}

#[test]
fn an_undecided_rule_is_no_verdict() {
    let folder = window();
    folder.write("opened.spec", r#"forall c in "closed": exists o in "opened": o precedes c"#);
    let Outcome { status, out, err } = folder.run("check flight --spec opened.spec");
    assert!(
        status == 2 && out.contains("opened.spec: undecided") && err.contains("undecided"),
        "{out}{err}"
    );
    let report = json(folder.run("check flight --spec opened.spec --json").out);
    assert!(report["holds"].is_null() && report["specs"][0]["undecided"][0]["rule"] == "spec");
    assert_eq!(report["window"]["begins_late"], true);
}

#[test]
fn a_gap_is_named_by_every_command_and_needs_leave_for_a_verdict() {
    let folder = window();
    fs::remove_file(&segments(&folder)[2]).unwrap();
    for command in [
        "check",
        "stats",
        "replay",
        "view -o -",
        "export --to jsonl -o -",
        "export --to perfetto -o -",
    ] {
        let Outcome { status, err, .. } = folder.run(&format!("{command} flight"));
        assert!(
            err.contains(".fdlog, offset 0: segment") && err.contains("is missing"),
            "{command}: {err}"
        );
        assert_eq!(status, if command == "check" { 2 } else { 0 });
    }
    assert_eq!(folder.run("check flight --allow-partial").status, 0);
    let stats = json(folder.run("stats flight --json").out);
    assert_eq!(stats["serializers"][1]["all"]["inside"]["max"], 1);
    folder.results("check flight --last 5ms");
}

#[test]
fn the_newest_run_is_read_and_the_others_are_named() {
    let folder = window();
    record(&folder);
    let Outcome { status, out, err } = folder.run("check flight --json");
    assert_eq!(
        (status, &*err),
        (0, "note: this is run 2; the folder has 1 other run, for --run: 1\n")
    );
    assert!(json(out)["window"].is_null());
    assert_eq!(json(folder.run("check flight --run 1 --json").out)["run"], 1);
    assert!(
        folder.refusal("check flight --run 3").contains("there is no run 3: the folder has 1, 2")
    );
    assert!(folder.refusal("check flight --last soon").contains("--last"));

    let segment = segments(&folder).remove(0);
    let line =
        format!("export flight --to jsonl -o flight/{}", segment.file_name().unwrap().display());
    assert!(folder.refusal(&line).contains("-o would overwrite an input"));
}

#[test]
fn a_failed_export_leaves_no_file() {
    let folder = window();
    folder.write("junk", "no log");
    assert!(folder.refusal("export junk --to jsonl -o out").contains("junk: line 1: none of the"));
    assert!(folder.refusal("export flight junk --to jsonl -o out").contains("one log at a time"));
    assert!(!folder.0.path().join("out").exists());
}
