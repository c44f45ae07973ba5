//! The `planner73` example.

#[path = "../../../tests/examples/built.rs"]
mod built;

use std::fs;
use std::path::Path;

use frontdesk::log::{Log, Spec};

use self::built::{example, refusal, stdout};

#[test]
fn the_bundled_programs_are_recorded_checked_and_replayed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.jsonl");
    let out = stdout(example("planner73 --record").arg(&path).output().unwrap());
    let expected = "\
        ['factorial 20 2432902008176640000]\n['factorial 5 120]\n['second 'is 8]\n\
        ['cases 'zero 'pair 'negative 'positive]\n['squares [4 9 16]]\n['work 'done]\n\
        ['writer-priority ['even 'written 'even 'written 'even 'written] 6]\n['sum 1000 500500]\n";
    assert_eq!(out, expected);

    let log = Log::open(&path).unwrap();
    log.assert(&Spec::AXIOMS);
    let specs = Path::new(env!("CARGO_MANIFEST_DIR")).join("specs");
    log.assert(&Spec::open(specs.join("monitor.spec")).unwrap());
    log.assert(&Spec::open(specs.join("cell.spec")).unwrap());
    assert_eq!(stdout(example("planner73 --replay").arg(&path).output().unwrap()), expected);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error_and_no_panic() {
    built::assert_minds_a_full_disk(&mut example("planner73"));
    built::assert_minds_a_full_disk(&mut example("planner73 --help"));
}

#[test]
fn a_file_runs_however_it_was_saved_and_its_faults_set_the_status() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("program.p73");
    let command = |bytes: &[u8]| {
        fs::write(&path, bytes).unwrap();
        let mut command = example("planner73");
        command.arg(&path);
        command
    };
    let utf16 = "\u{feff}[’é\u{a0}1]\r\n".encode_utf16().flat_map(u16::to_le_bytes);
    for bytes in [&utf16.collect::<Vec<_>>()[..], b"# caf\xe9\r['\xc3\xa9 1]"] {
        assert_eq!(stdout(command(bytes).output().unwrap()), "['é 1]\n");
    }
    assert_eq!(command(b"(1 2)").output().unwrap().status.code(), Some(1));
    assert!(
        refusal(&mut command(b"1\n 'caf\xe9"))
            .contains("program.p73: line 2, column 6: this is not UTF-8")
    );
    assert!(
        refusal(command(b"1").arg("--record").arg(&path)).contains("would overwrite the program")
    );
    assert!(refusal(&mut example("planner73 nowhere.p73")).contains("nowhere.p73: cannot read"));
}
