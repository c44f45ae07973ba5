//! `check`, and what all the commands do with their input.

use serde_json::json;

use crate::fixture::{Folder, json};

const COMMANDS: [&str; 6] = [
    "check",
    "replay",
    "stats",
    "view -o out",
    "export --to perfetto -o out",
    "export --to shiviz -o out",
];

#[test]
fn the_status_says_whether_the_specifications_hold() {
    let folder = Folder::new();
    assert!(folder.results("check run.jsonl").ends_with(" requests\naxioms: holds\n"));
    let out = folder
        .results("check run.jsonl --spec writer-priority --spec l-exclusion=2 --serializer desk");
    assert!(out.ends_with("\nwriter-priority: holds\nl-exclusion=2: holds\n"), "{out}");

    let failed = folder.run("check run.jsonl --spec write-order --spec fcfs");
    assert_eq!((failed.status, &*failed.err), (1, ""));
    let lines: Vec<_> = failed.out.lines().collect();
    assert_eq!(
        lines[1..4],
        [
            "write-order: holds",
            "fcfs: violated",
            "  fcfs: at desk, the write w3 joins while the read r3 entered first and waits"
        ]
    );
    assert!(lines[6].contains(": join-crowd at=desk seq=") && lines.len() == 7, "{lines:?}");
}

#[test]
fn json_gives_the_evidence_as_it_stands_in_the_log() {
    let folder = Folder::new();
    let report =
        json(&folder.run("check run.jsonl --spec axioms --spec bounded-bypass=0 --json").out);
    assert_eq!([&report["holds"], &report["specs"][0]["holds"]], [false, true]);
    let proof = &report["specs"][1]["violations"][0]["evidence"][0];
    let mut line = json(
        folder.read("run.jsonl").lines().nth(proof["line"].as_u64().unwrap() as usize - 1).unwrap(),
    );
    line.as_object_mut().unwrap().remove("t_us");
    assert_eq!((&proof["event"], &line["label"]), (&line, &json!("r3")));
}

#[test]
fn a_specification_can_be_a_file() {
    let folder = Folder::new();
    let rule = "\u{feff}forall w in writes:\r\n  exists u in \"used\": u.who = w.label\r\n";
    folder.write("used.spec", rule.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let failed = folder.run("check run.jsonl --spec used.spec");
    assert!(failed.status == 1 && failed.out.contains("spec: w is w2, no u fits"), "{failed:?}");

    folder.write("bad.spec", "forall w in writes:\n  w.join preceds w.exit");
    assert!(
        folder
            .refusal("check run.jsonl --spec bad.spec")
            .starts_with("error: bad.spec: line 2, column 10: expected")
    );
    assert!(
        folder
            .refusal("check run.jsonl --spec fifo")
            .contains("fifo: this is neither a file nor a specification")
    );
    assert!(folder.refusal("check run.jsonl --serializer dask").contains(r#"it has "desk""#));
}

#[test]
fn a_log_with_events_missing_passes_only_when_that_is_allowed() {
    let folder = Folder::new();
    let text = folder.read("run.jsonl");
    folder.write("cut.jsonl", &text[..text.len() * 9 / 10]);
    let message = folder.refusal("check cut.jsonl");
    assert!(
        message.contains("is cut off here")
            && message.contains("last consistent point")
            && message.contains("--allow-partial"),
        "{message}"
    );
    let undecided = folder.run("check cut.jsonl --json");
    assert!(undecided.status == 2 && json(&undecided.out)["holds"].is_null());

    let allowed = folder.run("check cut.jsonl --allow-partial");
    assert!(
        allowed.status == 0
            && allowed.out.contains("consistent part")
            && allowed.err.contains("cut off")
    );
    assert_eq!(folder.run("check cut.jsonl --spec fcfs").status, 1);
    for command in &COMMANDS[1..] {
        let outcome = folder.run(&format!("{command} cut.jsonl"));
        assert!(outcome.status == 0 && outcome.err.contains("cut off"), "{outcome:?}");
    }
}

#[test]
fn every_command_names_the_file_line_and_cause_of_what_it_cannot_use() {
    let folder = Folder::new();
    folder.write("newer.jsonl", "\n{\"event\":\"log-start\",\"format\":9}");
    for command in COMMANDS {
        assert!(
            folder
                .refusal(&format!("{command} newer.jsonl"))
                .starts_with("error: newer.jsonl: line 2: the log has format 9")
        );
        assert!(
            folder.refusal(&format!("{command} absent")).starts_with("error: absent: cannot read")
        );
        assert!(folder.refusal(&format!("{command} .")).starts_with("error: .: cannot read"));
    }
    assert!(!folder.0.path().join("out").exists());
    assert!(folder.refusal("view run.jsonl -o ./run.jsonl").contains("would overwrite"));
    assert!(folder.refusal("view run.jsonl -o absent/out").contains("absent/out: cannot write"));
}

#[test]
fn the_log_can_come_on_standard_input() {
    let folder = Folder::new();
    assert_eq!(
        folder.run_with("check -", &folder.read("run.jsonl")).out,
        folder.results("check run.jsonl")
    );
    assert_eq!(folder.refusal("stats -"), "error: standard input: line 1: the file is empty\n");
}

#[test]
fn names_stay_text_in_a_terminal() {
    let folder = Folder::hostile();
    for line in [
        "check run.jsonl --spec fcfs",
        "check run.jsonl --serializer x",
        "replay run.jsonl",
        "stats run.jsonl",
        "export run.jsonl --to shiviz -o -",
    ] {
        let outcome = folder.run(line);
        let text = outcome.out + &outcome.err;
        assert!(
            text.contains(r"\u{1b}[2J\u{202e}\n") && !text.contains(['\u{1b}', '\u{202e}']),
            "{line}: {text}"
        );
    }
}

#[test]
fn no_command_panics_on_a_log_that_breaks_the_axioms() {
    let folder = Folder::new();
    let text = folder.read("run.jsonl");
    let names =
        ["entry", "guarantee", "cancel", "join-crowd", "leave-crowd", "exit", "done", "reply"];
    for (from, to) in names.iter().zip(names.iter().cycle().skip(3)) {
        let other = format!(r#""event":"{to}","queue":"q","crowd":"c""#);
        folder.write("odd.jsonl", text.replace(&format!(r#""event":"{from}""#), &other));
        for command in COMMANDS {
            let outcome = folder.run(&format!("{command} odd.jsonl"));
            assert!(
                outcome.status <= 2 && (outcome.status > 0 || command != "check"),
                "{from} as {to}: {outcome:?}"
            );
        }
    }
}

#[test]
fn the_page_has_the_verdicts_of_check_and_neither_has_one_on_no_events() {
    let folder = Folder::new();
    let text = folder.read("run.jsonl");
    let lines: Vec<_> = text.lines().collect();
    folder.write("cut.jsonl", lines[..lines.len() - 9].join("\n"));
    folder.write("headless.jsonl", lines[9..].join("\n"));
    folder.write("empty.jsonl", [lines[0], r#"{"event":"log-end","events":0}"#].join("\n"));
    let none = "no verdict";
    for (log, status, verdicts) in [
        ("run.jsonl", 1, ["holds", "violated"]),
        ("cut.jsonl", 1, [none, "violated"]),
        ("cut.jsonl --allow-partial", 1, ["holds", "violated"]),
        ("headless.jsonl --allow-partial", 2, [none, none]),
        ("empty.jsonl", 2, [none, none]),
    ] {
        let flags = format!("{log} --spec axioms --spec fcfs");
        let checked = folder.run(&format!("check {flags} --json"));
        assert_eq!(checked.status, status, "{log}");
        assert_eq!(checked.err.contains("no event could be read"), status == 2);
        let page = folder.run(&format!("view {flags} -o -")).out;
        let data = page.split_once(r#"type="application/json">"#).unwrap().1;
        let (data, report) = (json(data.split_once("</script>").unwrap().0), json(&checked.out));
        for (place, verdict) in verdicts.into_iter().enumerate() {
            assert_eq!(data["specs"][place]["verdict"], verdict, "{log}");
            let holds = (verdict != none).then_some(verdict == "holds");
            assert_eq!(report["specs"][place]["holds"], json!(holds), "{log}");
        }
    }
    assert!(
        folder.run("check cut.jsonl --spec axioms --spec fcfs").out.contains("axioms: no verdict")
    );
}

#[test]
fn a_misspelt_value_is_noted_and_leaves_the_status_alone() {
    let folder = Folder::new();
    folder.write("typo.spec", r#"forall r in requests where r.op = "wirte": r.join happens"#);
    for line in ["check run.jsonl --spec typo.spec", "view run.jsonl --spec typo.spec -o -"] {
        let out = folder.results(line);
        assert!(out.contains("wirte") && out.contains("applied to nothing"), "{line}");
    }
}
