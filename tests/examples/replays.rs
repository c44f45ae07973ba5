//! `--replay` and `--seed`.

use std::collections::HashSet;
use std::path::Path;
use std::process::{Output, Stdio};

use frontdesk::log::Log;

use crate::command::{example, refusal, stdout};

const EXAMPLES: [&str; 6] = [
    "bank",
    "replicas",
    "csp_select",
    "mutual_exclusion --limit 2 --clients 6 --requests 200 --json",
    "readers_writers --policy writer-priority --clients 6 --requests 200 --json",
    "disk_head --clients 6 --requests 200 --json",
];

fn with(line: &str, flag: &str, path: &Path) -> Output {
    example(line).arg(flag).arg(path).output().unwrap()
}

fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

#[test]
fn each_example_replays_to_the_same_result_and_can_record_that() {
    let folder = tempfile::tempdir().unwrap();
    let (first, second) = (folder.path().join("first"), folder.path().join("second"));
    for line in EXAMPLES {
        let result = stdout(with(line, "--record", &first));
        let again = example(line).arg("--replay").arg(&first).arg("--record").arg(&second).output();
        assert_eq!(stdout(again.unwrap()), result);
        assert_eq!(stdout(with(line, "--replay", &second)), result);
    }
}

#[test]
fn each_example_records_in_both_formats_at_once_and_replays_from_format_2() {
    for line in EXAMPLES {
        let folder = tempfile::tempdir().unwrap();
        let paths = ["lines", "compact", "flight"].map(|name| folder.path().join(name));
        let mut command = example(line);
        for (flag, path) in ["--record", "--record-compact", "--flight"].iter().zip(&paths) {
            command.arg(flag).arg(path);
        }
        let result = stdout(command.args(["--keep-mb", "8"]).output().unwrap());
        let [lines, compact, flight] = paths.each_ref().map(|path| {
            let log = Log::open(path).unwrap();
            let mut events: Vec<_> = log.events().map(|event| event.to_string()).collect();
            events.sort_unstable();
            events
        });
        assert!(lines == compact && lines == flight, "{line}");
        paths[1..].iter().for_each(|path| assert_eq!(stdout(with(line, "--replay", path)), result));
    }
    assert!(refusal(&mut example("bank --keep-mb 1")).contains("--flight"));
}

#[test]
fn a_seed_gives_one_run_and_its_log_replays() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log");
    for line in EXAMPLES {
        let run = |seed| {
            let result = stdout(with(&format!("{line} --seed {seed}"), "--record", &path));
            (result, std::fs::read_to_string(&path).unwrap())
        };
        let order = |(_, log): (String, String)| {
            let log = Log::read(log.as_bytes()).unwrap();
            log.events().map(|event| event.name().len()).collect::<Vec<_>>()
        };
        assert_eq!((0..3).map(run).map(order).collect::<HashSet<_>>().len(), 3);
        let (result, log) = run(7);
        assert!(run(7) == (result.clone(), log), "{line}");
        assert_eq!(stdout(with(&format!("{line} --seed 7"), "--replay", &path)), result);
    }
}

#[test]
fn other_flags_are_a_divergence() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log");
    stdout(with("readers_writers --virtual-time", "--record", &path));
    for (flags, what) in
        [("--clients 2 --requests 7", "user:workload"), ("--policy reader-priority", "guarantee")]
    {
        let output = with(&format!("readers_writers {flags}"), "--replay", &path);
        assert_eq!((output.status.code(), &output.stdout[..]), (Some(1), &b""[..]));
        assert!(stderr(&output).contains(&format!("expected: {what}")), "{}", stderr(&output));
    }
    assert_eq!(with("bank", "--replay", &path).status.code(), Some(1));
}

#[test]
fn a_log_that_is_unusable_or_would_be_overwritten_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log");
    assert!(refusal(example("bank --replay").arg(&path)).contains("log: cannot read the log"));
    std::fs::write(&path, "not a log\n").unwrap();
    assert!(refusal(example("disk_head --replay").arg(&path)).contains("log: line 1: "));
    let both = refusal(example("bank --replay").arg(&path).arg("--record").arg(&path));
    assert!(both.contains("would overwrite") && path.metadata().unwrap().len() > 0);
}

#[test]
fn a_replay_pauses_at_a_line() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log");
    let result = stdout(with("bank", "--record", &path));
    let output = with("bank --pause-at 500", "--replay", &path);
    assert!(
        stderr(&output).contains("actor ledger: ")
            && stderr(&output).contains("paused at line 500")
    );
    assert_eq!(stdout(output), result);
}

#[test]
fn what_a_killed_process_has_written_replays() {
    const LINE: &str = "readers_writers --clients 8 --requests 200000";
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log");
    let mut child = example(LINE).arg("--record").arg(&path).stdout(Stdio::null()).spawn().unwrap();
    while path.metadata().map_or(0, |file| file.len()) < 2_000_000 {
        assert!(child.try_wait().unwrap().is_none(), "it ended before it could be killed");
        std::thread::yield_now();
    }
    // On Unix this is SIGKILL.
    child.kill().unwrap();
    assert!(!child.wait().unwrap().success());

    let output = with(LINE, "--replay", &path);
    let told = stderr(&output);
    assert!(stdout(output).is_empty() && told.contains("up to the cut: line "), "{told}");
    let replayed: usize =
        told.split(' ').skip_while(|&word| word != "replayed").nth(1).unwrap().parse().unwrap();
    assert!(replayed > std::fs::read_to_string(&path).unwrap().lines().count() / 2, "{told}");
}
