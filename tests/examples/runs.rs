//! Orders of service, flags, charts and logs.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use crate::command::{example, on_workload, refusal, report, stdout};
use crate::support::log::{self, named};

const NAMES: [&str; 3] = ["mutual_exclusion", "readers_writers", "disk_head"];

fn case(name: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/examples/cases").join(name)
}

#[test]
fn every_case_is_served_in_the_expected_order() {
    type Row = (String, String, String, String, Option<u64>);
    let rows: Vec<Row> = csv::Reader::from_path(case("expected.csv"))
        .unwrap()
        .deserialize()
        .map(Result::unwrap)
        .collect();
    assert_eq!(rows.len(), 31);
    for (workload, name, flags, starts, head_travel) in rows {
        let report = report(&mut on_workload(&format!("{name} {flags}"), &case(&workload)));
        assert_eq!(
            (report.starts(), report.head_travel),
            (starts, head_travel),
            "{workload} {flags}"
        );
    }
}

#[test]
fn the_elevator_travels_over_ten_times_less_under_load() {
    let mut random = fastrand::Rng::with_seed(3);
    let mut text = String::from("id,at_ms,hold_ms,track\n");
    (0..2000).for_each(|n| writeln!(text, "q{n},{},20,{}", n * 15, random.u32(..5000)).unwrap());
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    let travel = |line| report(&mut on_workload(line, file.path())).head_travel.unwrap();
    assert!(travel("disk_head") * 10 < travel("disk_head --policy fcfs"));
}

#[test]
fn the_chart_shows_who_waited_and_who_was_inside() {
    let chart =
        stdout(on_workload("readers_writers", &case("rw-reader-overtakes.csv")).output().unwrap());
    let expected = "\
readers and writers, fcfs

             0                                     300 ms   waited   inside
r1 read v0   ███████████████                                     0      100
w1 write v1   ··············██████████████                      90      100
r2 read v1      ··························███████████████      180      100

· waiting   █ inside   (times in ms, rows in order of admission)
Served 3 in 300 ms. Mean wait 90 ms, longest 180 ms.
";
    assert_eq!(chart, expected);
}

#[test]
fn with_no_flags_each_draws_a_chart_and_rust_log_shows_every_event() {
    for name in NAMES {
        let file = tempfile::NamedTempFile::new().unwrap();
        let output = example(name)
            .arg("--record")
            .arg(file.path())
            .env("RUST_LOG", "debug")
            .output()
            .unwrap();
        let live = String::from_utf8(output.stderr.clone()).unwrap();
        assert!(stdout(output).contains("·█"));
        assert_eq!(live.lines().count(), log::read(&fs::read_to_string(&file).unwrap()).len());
    }
}

#[test]
fn a_generated_run_on_real_threads_leaves_a_whole_log_in_its_order_of_admission() {
    for name in NAMES {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut command = example(&format!("{name} --clients 7 --requests 500 --record"));
        let report = report(command.arg(file.path()).env("RUST_LOG", "error"));
        let log = log::read(&fs::read_to_string(&file).unwrap());

        let label =
            |req: &String| &named(&log, "entry").find(|entry| entry.req == *req).unwrap().label;
        let mut joins: Vec<_> = named(&log, "join-crowd").collect();
        joins.sort_by_key(|join| join.seq);
        assert_eq!(joins.len(), 500);
        assert!(
            joins.iter().map(|join| label(&join.req)).eq(report.served.iter().map(|one| &one.id))
        );
        assert_eq!(
            named(&log, "spawn").filter(|spawn| spawn.name.starts_with("client")).count(),
            7
        );
    }
}

#[test]
fn a_virtual_run_writes_the_same_log_every_time() {
    let record = || {
        let file = tempfile::NamedTempFile::new().unwrap();
        report(
            example("readers_writers --virtual-time --clients 5 --requests 50 --record")
                .arg(file.path()),
        );
        fs::read_to_string(&file).unwrap()
    };
    assert_eq!(record(), record());
}

#[test]
fn clients_without_a_request_do_not_count_against_the_limit() {
    assert_eq!(report(&mut example("disk_head --clients 4000000000 --requests 3")).served.len(), 3);
}

#[test]
fn bad_flags_are_named() {
    for (line, named) in [
        ("mutual_exclusion --limit 0", "--limit"),
        ("readers_writers --policy elevator", "writer-priority"),
        ("disk_head --clients 0 --requests 1", "--clients"),
        ("disk_head --clients 2", "--requests"),
        ("disk_head --clients 2 --requests 99999999999", "at most 10000000"),
        ("disk_head --clients 2000001 --requests 9000000", "at most 2000000 clients"),
        ("disk_head --clients 2 --requests 2 --workload w.csv", "cannot be used with"),
        ("disk_head --workload no/such.csv", "no/such.csv: cannot read the file"),
        ("disk_head --record no/such/log", "no/such/log: cannot write the log"),
    ] {
        let message = refusal(&mut example(line));
        assert!(message.contains(named), "{line}: {message}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_log_that_cannot_be_written_is_told_once() {
    for line in ["disk_head --virtual-time --record /dev/full", "bank --record /dev/full"] {
        let output = example(line).output().unwrap();
        let told = String::from_utf8(output.stderr).unwrap();
        assert_eq!((output.status.code(), told.lines().count()), (Some(2), 1), "{line}: {told}");
        assert!(told.contains("/dev/full: cannot write the log"), "{line}: {told}");
    }
}

#[test]
fn recording_does_not_overwrite_the_workload() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::copy(case("exclusion.csv"), &file).unwrap();
    let message =
        refusal(on_workload("mutual_exclusion", file.path()).arg("--record").arg(file.path()));
    assert!(message.contains("would overwrite the workload"));
    assert_eq!(fs::read(&file).unwrap(), fs::read(case("exclusion.csv")).unwrap());
}

#[cfg(unix)]
#[test]
fn the_log_of_a_killed_process_is_read_up_to_its_last_consistent_point() {
    use std::io::Read;
    use std::process::Stdio;

    use frontdesk::log::{Log, Loss, Spec};

    let mut command = example("readers_writers --clients 8 --requests 100000 --record /dev/stdout");
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    let (mut pipe, mut bytes) = (child.stdout.take().unwrap(), vec![0; 2 << 20]);
    pipe.read_exact(&mut bytes).unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    pipe.read_to_end(&mut bytes).unwrap();

    let log = Log::read(&bytes[..]).unwrap();
    assert!(log.losses().iter().any(|loss| matches!(loss, Loss::NoEnd { .. })));
    assert!(log.events().len() > 1000, "{log:?}");
    assert!([Spec::AXIOMS, Spec::FCFS].iter().all(|spec| log.check(spec).unwrap().holds()));
}
