//! Builds the examples of every package, and runs one.

use std::path::PathBuf;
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
    // ring's build script watches these, which are this test's, and would run again.
    let names = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    for name in names.filter(|it| it.starts_with("CARGO_PKG_") || it.starts_with("CARGO_MANIFEST_"))
    {
        cargo.env_remove(name);
    }
    let output = cargo.arg("--message-format=json").output().unwrap();
    let lines = stdout(output);
    let artifacts = lines.lines().filter_map(|line| serde_json::from_str::<Artifact>(line).ok());
    artifacts.map(|artifact| artifact.executable).collect()
});

/// `line` is the example's name and its flags.
pub(crate) fn example(line: &str) -> Command {
    let mut words = line.split_whitespace();
    let name = words.next().unwrap();
    let mut command =
        Command::new(EXAMPLES.iter().find(|path| path.file_stem().unwrap() == name).unwrap());
    command.args(words).env_remove("RUST_LOG");
    command
}

#[track_caller]
pub(crate) fn stdout(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Checks that a command fails in order when its output is full, and when its errors are too.
#[cfg(target_os = "linux")]
#[track_caller]
pub(crate) fn assert_minds_a_full_disk(command: &mut Command) {
    let full = || std::fs::File::create("/dev/full").unwrap();
    let message = refusal(command.stdout(full()));
    assert!(message.contains("cannot print: No space left"), "{command:?}: {message}");
    refusal(command.stderr(full()));
}

/// The message of a run that must exit with 2 and print no result.
#[track_caller]
pub(crate) fn refusal(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(2), &b""[..]), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}
