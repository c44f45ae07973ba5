//! What every release keeps: a program and logs from the first. Add to these, and edit nothing.

mod program;

use std::path::Path;

use frontdesk::log::{EventKind, Log, Spec};

fn bytes(name: &str) -> Vec<u8> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/compatibility/format-1");
    std::fs::read(folder.join(name)).unwrap()
}

/// Its events, its requests, and the steps of its partial order.
#[track_caller]
fn measure(log: &Log) -> [usize; 3] {
    log.assert(&Spec::AXIOMS);
    assert_eq!((log.left_out(), log.other_lines()), (0, 0));
    assert!(log.events().all(|event| event.kind() != EventKind::Unknown));
    let steps = log.events().map(|event| event.causes().count()).sum();
    [log.events().len(), log.requests().count(), steps]
}

#[test]
fn logs_of_format_1_open_whole() {
    let open = |name| Log::read(&bytes(name)[..]).unwrap();
    let program = open("program.jsonl");
    assert_eq!(measure(&program), [467, 38, 681]);
    program.assert(&Spec::WRITER_PRIORITY.at("desk"));
    // Racing runs, which between them have the rarer events.
    assert_eq!(measure(&open("races.jsonl.gz")), [1998, 191, 3076]);
}

#[test]
fn two_nodes_logs_of_format_1_are_one_order() {
    let logs = ["server.jsonl", "client.jsonl"].map(|name| (name, bytes(name)));
    let log = Log::merge(logs.iter().map(|(name, bytes)| (name.to_string(), &bytes[..]))).unwrap();
    assert_eq!(measure(&log), [289, 20, 381]);
    let across =
        r#"forall w in "written": exists i in "in", o in "out": i precedes w and w precedes o"#;
    log.assert(&Spec::parse(across).unwrap());
}
