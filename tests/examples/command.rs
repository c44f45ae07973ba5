//! Builds the examples, and runs one.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::LazyLock;

use serde::Deserialize;

#[derive(Deserialize)]
struct Artifact {
    executable: PathBuf,
}

/// `cargo test` has usually built them already, and then this only finds them.
static EXAMPLES: LazyLock<Vec<PathBuf>> = LazyLock::new(|| {
    let mut cargo = Command::new(env!("CARGO"));
    // The packages of the README's test command, so that the features are the same.
    cargo.args(["build", "--workspace", "--exclude=frontdesk-benches", "--examples"]);
    let output = cargo.arg("--message-format=json").output().unwrap();
    let lines = stdout(output);
    let artifacts = lines.lines().filter_map(|line| serde_json::from_str::<Artifact>(line).ok());
    artifacts.map(|artifact| artifact.executable).collect()
});

#[derive(Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct Report {
    pub(crate) served: Vec<Served>,
    pub(crate) head_travel: Option<u64>,
}

#[derive(Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub(crate) struct Served {
    pub(crate) id: String,
    pub(crate) start_ms: u64,
    pub(crate) end_ms: u64,
}

impl Report {
    pub(crate) fn starts(&self) -> String {
        let starts = self.served.iter().map(|served| format!("{}@{}", served.id, served.start_ms));
        starts.collect::<Vec<_>>().join(" ")
    }
}

/// `line` is the example's name and its flags.
pub(crate) fn example(line: &str) -> Command {
    let mut words = line.split_whitespace();
    let name = words.next().unwrap();
    let mut command =
        Command::new(EXAMPLES.iter().find(|path| path.file_stem().unwrap() == name).unwrap());
    command.args(words).env_remove("RUST_LOG");
    command
}

pub(crate) fn on_workload(line: &str, workload: &Path) -> Command {
    let mut command = example(line);
    command.args(["--virtual-time", "--workload"]).arg(workload);
    command
}

#[track_caller]
pub(crate) fn stdout(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub(crate) fn report(command: &mut Command) -> Report {
    serde_json::from_str(&stdout(command.arg("--json").output().unwrap())).unwrap()
}

/// The message of a run that must exit with 2 and print no result.
#[track_caller]
pub(crate) fn refusal(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(2), &b""[..]), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}
