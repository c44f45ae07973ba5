//! Where results go, and what happens when they cannot.

#![cfg(target_os = "linux")]

use std::process::Command;
use std::{fs, io};

use crate::fixture::{Folder, Outcome};

const WRITERS: [&str; 3] = ["$F view", "$F export --to perfetto", "$F export --to shiviz"];

#[test]
fn an_input_is_never_written_to() {
    let folder = Folder::new();
    let log = folder.read("run.jsonl");
    folder.shell("ln -s run.jsonl soft; ln run.jsonl hard");
    for writer in WRITERS {
        for line in [
            "W - -o run.jsonl < run.jsonl",
            "W - -o soft < hard",
            "W soft -o hard",
            "W /dev/stdin -o run.jsonl < run.jsonl",
            "cat run.jsonl | W - -o run.jsonl",
            "W run.jsonl -o - >> run.jsonl",
            "W run.jsonl -o /dev/stdout >> run.jsonl",
        ] {
            let outcome = folder.shell(&line.replace('W', writer));
            assert!(outcome.status == 2 && outcome.err.contains("would overwrite"), "{line}");
            assert!(folder.read("run.jsonl") == log, "{line}");
        }
        let twice =
            format!("cat run.jsonl | {writer} - -o out && cat run.jsonl | {writer} - -o out");
        assert_eq!(folder.shell(&twice).status, 0);
    }
}

#[test]
fn a_write_that_fails_leaves_what_was_there() {
    let folder = Folder::new();
    folder.shell("echo old | tee plain shared > target; ln -s target soft; ln shared hard");
    for (writer, name) in
        WRITERS.iter().flat_map(|w| ["plain", "soft", "hard", "new"].map(|n| (w, n)))
    {
        let outcome =
            folder.shell(&format!("trap '' XFSZ; ulimit -f 1; {writer} run.jsonl -o {name}"));
        assert!(outcome.status == 2 && outcome.err.contains("cannot write"), "{outcome:?}");
        assert_eq!(["plain", "target", "shared"].map(|name| folder.read(name)), ["old\n"; 3]);
        assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 6);
    }
}

#[test]
fn links_pipes_and_devices_stay_what_they_are() {
    let folder = Folder::new();
    let page = folder.results("view run.jsonl -o -");
    for line in [
        "mkdir d; echo old > got; ln -s ../got d/soft; V d/soft && test -L d/soft",
        "ln -s got dangling; V dangling && test -L dangling",
        "echo old > got; ln got short; V short",
        "seq 99999 > got; ln got long; V long",
        "echo old > got; chmod 640 got; V got && test $(stat -c %a got) = 640",
        "umask 002; V got && test $(stat -c %a got) = 664",
        "mkfifo fifo; cat fifo > got & V fifo && wait && test -p fifo",
        "V /dev/null && test -c /dev/null && V /dev/stdout | cat > got",
        "touch got; inode=$(ls -i got); V /dev/stdout > got && test \"$(ls -i got)\" = \"$inode\"",
    ] {
        let outcome =
            folder.shell(&format!("rm -f got; {}", line.replace('V', "$F view run.jsonl -o")));
        assert!(outcome.status == 0 && folder.read("got") == page, "{line}: {outcome:?}");
    }
}

#[test]
fn output_that_is_lost_is_never_lost_in_silence() {
    let folder = Folder::new();
    let reports = ["check run.jsonl", "stats run.jsonl --json", "replay run.jsonl"];
    let results =
        ["view run.jsonl -o -", "export run.jsonl --to shiviz -o -", "--help", "--version"];
    for line in reports.iter().chain(&results) {
        let outcome = folder.shell(&format!("$F {line} > /dev/full"));
        assert!(outcome.status == 2 && outcome.err.contains("standard output: cannot write"));
        assert_eq!(folder.shell(&format!("$F {line} > /dev/full 2>&1")).status, 2);

        let mut command = Command::new(env!("CARGO_BIN_EXE_frontdesk"));
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        // A child of another test may have a copy of the reader for a moment.
        while io::Write::write(&mut &writer, b" ").is_ok() {}
        command.args(line.split(' ')).current_dir(folder.0.path()).stdout(writer);
        let outcome = Outcome::from(command.output().unwrap());
        assert_eq!(outcome.status, if reports.contains(line) { 0 } else { 2 }, "{line}");
        assert!(outcome.err.contains("standard output"), "{line}");
    }
    assert_eq!(folder.shell("$F stats run.jsonl 1< /dev/null").status, 2);
    assert_eq!(folder.shell("$F stats run.jsonl 2> /dev/full").status, 0);
    assert_eq!(folder.shell("head -n 50 run.jsonl | $F stats - 2> /dev/full").status, 2);
    assert_eq!(folder.shell("$F stats --unknown 2> /dev/full").status, 2);
}
