//! Runs a PLANNER-73 program.

#[path = "../../../examples/common/console.rs"]
mod console;
#[path = "../../../examples/common/launch.rs"]
mod launch;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::{self, ExitCode};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::Parser;
use frontdesk_classics::planner73::{Notice, Program};

use self::launch::Launch;

const BUNDLED: [&str; 6] = [
    include_str!("programs/factorial.p73"),
    include_str!("programs/kernel.p73"),
    include_str!("programs/cases.p73"),
    include_str!("programs/parallel.p73"),
    include_str!("programs/writer-priority.p73"),
    include_str!("programs/loop.p73"),
];

/// Runs a program in PLANNER-73, and prints the value of each of its expressions.
///
/// The exit status is 1 if a complaint is not dealt with, or if activators wait for ever.
#[derive(Parser)]
#[command(name = "planner73")]
struct Flags {
    /// The program. Without one, the bundled programs run.
    file: Option<PathBuf>,
    #[command(flatten)]
    launch: Launch,
}

fn main() -> ExitCode {
    let Flags { file, launch } = console::flags();
    let program = match &file {
        None => BUNDLED.map(Program::parse).into_iter().collect(),
        Some(file) => Program::open(file),
    };
    let program = match program {
        Ok(program) => program,
        Err(error) => {
            return console::fail(2, format!("{}: {error}", file.unwrap_or_default().display()));
        }
    };
    let has_finding = Arc::new(AtomicBool::new(false));
    let finding = has_finding.clone();
    let default = move |notice: Notice| {
        finding.fetch_or(!matches!(notice, Notice::Value(_)), Ordering::Relaxed);
        match writeln!(io::stdout(), "{notice}") {
            Ok(()) => {}
            // A program may print for ever, and its reader has gone.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => process::exit(0),
            Err(error) => {
                console::fail(2, console::Unprinted(error));
                process::exit(2);
            }
        }
    };
    let outcome = launch.spare(file.as_deref(), "program").and_then(|()| {
        let ending = launch.run(false, async |system| program.run(system, default).await)?;
        ending.logged
    });
    match outcome {
        Ok(()) => ExitCode::from(u8::from(has_finding.load(Ordering::Relaxed))),
        Err(error) => console::fail(error.status(), error),
    }
}
