//! Outputs that are full, gone, or the same file as something else.

use std::fs::{self, File};
use std::io;

use crate::built::{assert_minds_a_full_disk, example, refusal};

const LINES: [&str; 7] = [
    "bank",
    "csp_select --seed 1",
    "admission",
    "admission --json",
    "mutual_exclusion --virtual-time",
    "readers_writers --virtual-time --json",
    "disk_head --virtual-time",
];

#[test]
fn a_full_disk_is_an_error_and_no_panic() {
    for line in LINES {
        assert_minds_a_full_disk(&mut example(line));
        assert_minds_a_full_disk(example(line).arg("--help"));
    }
}

#[test]
fn a_reader_that_has_gone_is_no_error_and_nor_is_having_nowhere_to_show_events() {
    for line in LINES.into_iter().filter(|line| !line.starts_with("admission")) {
        let (_, gone) = io::pipe().unwrap();
        let mut command = example(line);
        command.env("RUST_LOG", "debug,not=a=level").stderr(File::create("/dev/full").unwrap());
        assert!(command.stdout(gone).status().unwrap().success(), "{line}");
    }
}

#[test]
fn the_log_and_the_result_do_not_go_to_one_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "earlier").unwrap();
    let mut command = example("bank --record");
    command.arg(file.path()).stdout(File::options().write(true).open(&file).unwrap());
    assert!(refusal(&mut command).contains("would overwrite the standard output"));
    assert_eq!(fs::read_to_string(&file).unwrap(), "earlier");
}
