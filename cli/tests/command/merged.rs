//! Several nodes' logs, read as one.

use std::fs;

use crate::fixture::Folder;

/// A root scope with these events. Each node's clock says that its own come first.
fn node(name: &str, micros: u32, events: &[&str]) -> String {
    let spawn = format!(r#"{{"event":"spawn","child":"{name}","kind":"root","t_us":{micros}}}"#);
    let numbered = events.iter().zip(1..).map(|(event, n)| {
        format!(r#"{{"event":{event},"by":"{name}","n":{n},"t_us":{}}}"#, micros + n)
    });
    let end = format!(r#"{{"event":"log-end","events":{}}}"#, events.len() + 1);
    let start = r#"{"event":"log-start","format":1}"#.into();
    [start, spawn].into_iter().chain(numbered).chain([end]).collect::<Vec<_>>().join("\n")
}

fn folder() -> Folder {
    let folder = Folder(tempfile::tempdir().unwrap());
    let north = node("a", 9000, &[r#""user:ordered""#, r#""outbound","packet":"p""#]);
    let south = node("b", 0, &[r#""inbound","packet":"p""#, r#""user:shipped""#]);
    let files = [
        ("cut.jsonl", north.lines().take(3).collect::<Vec<_>>().join("\n")),
        ("north.jsonl", north),
        ("south.jsonl", south),
        ("empty.jsonl", String::new()),
        ("right", r#"forall o in "ordered", s in "shipped": o precedes s"#.into()),
        ("wrong", r#"forall o in "ordered", s in "shipped": s precedes o"#.into()),
    ];
    files.iter().for_each(|(name, text)| fs::write(folder.0.path().join(name), text).unwrap());
    folder
}

#[test]
fn packets_order_them_and_evidence_names_its_file() {
    let folder = folder();
    assert_eq!(folder.run("check south.jsonl north.jsonl --spec right").status, 0);
    let wrong = folder.run("check south.jsonl north.jsonl --spec wrong");
    assert_eq!(wrong.status, 1);
    assert!(
        wrong.out.contains("line 3 of north.jsonl") && wrong.out.contains("line 4 of south.jsonl")
    );

    assert_eq!(folder.run("view south.jsonl north.jsonl -o page.html").status, 0);
    let page = fs::read_to_string(folder.0.path().join("page.html")).unwrap();
    // South's clock is put forward, and keeps its intervals.
    assert!(
        page.contains(r#",2,"line 3 of south.jsonl""#)
            && page.contains(r#",3,"line 4 of south.jsonl""#)
    );
}

#[test]
fn a_fault_is_put_down_to_its_own_file_and_line() {
    let folder = folder();
    for (flags, message) in [
        ("south.jsonl cut.jsonl", "warning: cut.jsonl: line 3: the log is cut off here"),
        ("south.jsonl empty.jsonl", "error: empty.jsonl: line 1: the file is empty"),
        ("south.jsonl gone.jsonl", "error: gone.jsonl: cannot read"),
        (
            "north.jsonl cut.jsonl",
            "error: cut.jsonl: line 3: a duplicate: n 1 of a, which north.jsonl has too,",
        ),
    ] {
        let run = folder.run(&format!("check {flags}"));
        assert!(run.status == 2 && run.err.contains(message), "{flags}: {}", run.err);
    }
    assert_eq!(folder.run("check south.jsonl cut.jsonl --allow-partial").status, 0);
    assert!(folder.run("view north.jsonl south.jsonl -o south.jsonl").err.contains("overwrite"));
}
