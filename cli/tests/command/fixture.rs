//! A folder with logs in it, and the command run there.

use std::fs;
use std::io::Write;
use std::process::{Command, Output, Stdio};
use std::time::Duration;

use frontdesk::csp::{Alternative, channel};
use frontdesk::policies::WriterPriority;
use frontdesk::{
    Access, Actor, Context, Describe, HandleShared, Message, Name, Recorder, System, encase, event,
    join_all,
};
use tempfile::TempDir;
use tokio::runtime::Builder;
use tokio::time::sleep;
use tracing_subscriber::prelude::*;

pub(crate) const HOSTILE: &str =
    "</script><!--<img src=x onerror=document.title='ran'>\u{1b}[2J\u{202e}\n";

/// A label, which begins with `r` for a read; and when it comes, how long it holds and how long it
/// is willing to wait, in milliseconds.
pub(crate) type Job = (Name, u64, u64, u64);

pub(crate) struct Use(Name, Duration);

impl Message for Use {
    type Reply = ();

    fn label(&self) -> Option<Name> {
        Some(self.0.clone())
    }
}

impl Describe<Access> for Use {
    fn describe(&self) -> Access {
        if self.0.starts_with('r') { Access::Read } else { Access::Write }
    }
}

pub(crate) struct Disk;

impl Actor for Disk {
    type Protocol = Use;
}

impl HandleShared<Use> for Disk {
    async fn handle(&self, Use(label, hold): Use, _: &mut Context<Self>) {
        event!("used", who = label);
        sleep(hold).await;
    }
}

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub(crate) struct Folder(pub(crate) TempDir);

#[derive(Debug)]
pub(crate) struct Outcome {
    pub(crate) status: i32,
    pub(crate) out: String,
    pub(crate) err: String,
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Outcome {
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Outcome { status: output.status.code().unwrap(), out, err }
    }
}

impl Folder {
    /// With `run.jsonl`. In it r1 and r2 are inside until 40 ms, w1 until 60, w3 until 90, and r3,
    /// which came before w3, until 100. w2 gives up.
    pub(crate) fn new() -> Folder {
        let jobs = [
            ("r1", 0, 40, 999),
            ("r2", 10, 30, 999),
            ("w1", 20, 20, 999),
            ("r3", 25, 10, 999),
            ("w2", 30, 1, 5),
            ("w3", 38, 30, 999),
        ];
        Folder::with("desk", jobs.map(|(label, at, hold, wait)| (label.into(), at, hold, wait)))
    }

    pub(crate) fn hostile() -> Folder {
        Folder::with(
            HOSTILE,
            [(HOSTILE.into(), 0, 10, 99), ("r".into(), 1, 10, 99), (HOSTILE.into(), 2, 10, 99)],
        )
    }

    pub(crate) fn with(name: &'static str, jobs: impl IntoIterator<Item = Job>) -> Folder {
        Folder::recording(async |system| {
            let disk = &encase(name, WriterPriority::new(), system.spawn_concurrent("disk", Disk));
            join_all(jobs.into_iter().map(|(label, at, hold, wait)| async move {
                sleep(ms(at)).await;
                let _ = disk.ask(Use(label, ms(hold))).timeout(ms(wait)).await;
            }))
            .await;
            system.shutdown(ms(100)).await.unwrap();
        })
    }

    /// The root scope waits on `left` and `right` for 20 ms, until a task sends on `right`.
    pub(crate) fn channels() -> Folder {
        Folder::recording(async |system| {
            let [(_left, from_left), (right, from_right)] = ["left", "right"].map(channel);
            let task = system.spawn_task(async move {
                sleep(ms(20)).await;
                right.send(()).await.unwrap();
                sleep(ms(20)).await;
            });
            Alternative::new().guards().recv(&from_left, drop).recv(&from_right, drop).await;
            task.await.unwrap();
        })
    }

    pub(crate) fn recording(main: impl AsyncFnOnce(&System)) -> Folder {
        let folder = Folder(TempDir::new().unwrap());
        let recorder = Recorder::create(folder.0.path().join("run.jsonl")).unwrap();
        let _current = tracing_subscriber::registry().with(recorder.layer()).set_default();
        let runtime = Builder::new_current_thread().enable_time().start_paused(true).build();
        runtime.unwrap().block_on(async {
            let system = System::with_incarnation("test", 1);
            system.run(main(&system)).await;
        });
        recorder.finish().unwrap();
        folder
    }

    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    pub(crate) fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    /// Runs a line of the shell, in which `$F` is the command.
    #[cfg(unix)]
    pub(crate) fn shell(&self, line: &str) -> Outcome {
        let mut command = Command::new("sh");
        command.args(["-c", line]).env("F", env!("CARGO_BIN_EXE_frontdesk"));
        Outcome::from(command.current_dir(self.0.path()).output().unwrap())
    }

    pub(crate) fn run_with(&self, line: &str, input: &str) -> Outcome {
        let mut command = Command::new(env!("CARGO_BIN_EXE_frontdesk"));
        command.args(line.split(' ')).current_dir(self.0.path());
        let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = piped.spawn().unwrap();
        // It may have ended without reading.
        let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
        child.wait_with_output().unwrap().into()
    }

    pub(crate) fn run(&self, line: &str) -> Outcome {
        self.run_with(line, "")
    }

    /// The results of a run that must succeed without a word on standard error.
    #[track_caller]
    pub(crate) fn results(&self, line: &str) -> String {
        let Outcome { status, out, err } = self.run(line);
        assert_eq!((status, &*err), (0, ""));
        out
    }

    /// The message of a run that must exit with 2 and print no result.
    #[track_caller]
    pub(crate) fn refusal(&self, line: &str) -> String {
        let Outcome { status, out, err } = self.run(line);
        assert_eq!((status, &*out), (2, ""), "{err}");
        err
    }
}

pub(crate) fn json(text: &str) -> serde_json::Value {
    serde_json::from_str(text).unwrap()
}
