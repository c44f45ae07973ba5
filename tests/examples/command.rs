//! Runs one of the three main examples, and reads its report.

use std::path::Path;
use std::process::Command;

use serde::Deserialize;

pub(crate) use crate::built::{example, refusal, stdout};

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

pub(crate) fn on_workload(line: &str, workload: &Path) -> Command {
    let mut command = example(line);
    command.args(["--virtual-time", "--workload"]).arg(workload);
    command
}

#[track_caller]
pub(crate) fn report(command: &mut Command) -> Report {
    serde_json::from_str(&stdout(command.arg("--json").output().unwrap())).unwrap()
}
