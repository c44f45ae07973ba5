//! PLANNER-73, as the appendix of Greif (1975) defines it. `docs/planner73.md` is its manual.
//!
//! ```
//! use frontdesk_classics::planner73::{Notice, Program};
//!
//! let program = Program::parse("([6] => (=> [=x] (x + 2)))").unwrap();
//! let (sender, notices) = std::sync::mpsc::channel();
//! # frontdesk::testkit::run(async |system| {
//! program.run(system, move |notice| sender.send(notice).unwrap()).await;
//! # });
//! assert_eq!(notices.recv().unwrap(), Notice::Value("8".into()));
//! ```

mod activator;
mod census;
mod code;
mod eval;
mod lexer;
mod monitor;
mod parallel;
mod parser;
mod pattern;
mod shared;
mod show;
mod targets;
mod value;

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use frontdesk::{Actor, Context, Handle, Message, System};
use frontdesk_trace::plumbing::decode;

use self::activator::{Activator, World};
use self::census::Census;
use self::code::Code;

const MAX_KIB: usize = 256;

/// A program that has been read: any number of expressions, to be evaluated in turn.
#[derive(Clone)]
pub struct Program(Arc<[Arc<Code>]>);

/// Why a program cannot be run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Its file could not be read.
    #[error("cannot read the program: {0}")]
    Io(#[from] io::Error),
    /// It is beyond the limit of 256 KiB.
    #[error("the program is longer than {MAX_KIB} KiB")]
    TooLong,
    /// Its text is wrong.
    #[error("line {line}, column {column}: {problem}")]
    #[non_exhaustive]
    Syntax {
        /// From 1.
        line: u32,
        /// From 1, in characters.
        column: u32,
        /// What is wrong there.
        problem: String,
    },
}

/// What the world outside a program hears of it: the messages to `default`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// The value of an expression, or what was printed.
    Value(String),
    /// A complaint that no department of the program's own took.
    Complaint(String),
    /// This many activators wait at monitors, and none is left that could let them go on.
    Standstill(usize),
}

impl Program {
    /// Reads a program of up to 256 KiB, whose brackets nest up to 100 deep.
    pub fn parse(text: &str) -> Result<Program, Error> {
        if text.len() > MAX_KIB << 10 {
            return Err(Error::TooLong);
        }
        parser::expressions(&lexer::read(text)?).map(|code| Program(code.into()))
    }

    /// The same from a file, in UTF-8 or UTF-16.
    pub fn open(path: impl AsRef<Path>) -> Result<Program, Error> {
        let (text, mut bytes) = (decode(File::open(path)?)?, Vec::new());
        text.take((MAX_KIB << 10) as u64 + 1).read_to_end(&mut bytes)?;
        Program::parse(&String::from_utf8_lossy(&bytes))
    }

    /// Runs the program until no activator can go on, and tells `default` what it has to say.
    ///
    /// Call it under [`System::run`], with a system of its own: it ends by shutting that down,
    /// since cells can hold one another.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, the program runs on.
    pub async fn run(&self, system: &System, default: impl FnMut(Notice) + Send + 'static) {
        let default = system.spawn("default", Device(default));
        let world = Arc::new(World { system: system.clone(), default, census: Census::new() });
        let (first, program) = (Activator::new(world.clone()), self.0.clone());
        let first = system.spawn_task(first.run_program(program));

        let waiting = system.input("waiting activators", world.census.standstill()).await;
        // Every actor here answers at once. The monitors' waiters get complaints, and end.
        let shut_down = async || system.shutdown(Duration::MAX).await.ok();
        if waiting > 0 {
            world.notify(Notice::Standstill(waiting)).await;
            shut_down().await;
        }
        world.outcome(first.await).await;
        shut_down().await;
    }
}

/// One program after another.
impl FromIterator<Program> for Program {
    fn from_iter<I: IntoIterator<Item = Program>>(programs: I) -> Program {
        Program(programs.into_iter().flat_map(|program| program.0.to_vec()).collect())
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Program").field("expressions", &self.0.len()).finish()
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Notice::Value(value) => f.write_str(value),
            Notice::Complaint(complaint) => write!(f, "complaint: {complaint}"),
            Notice::Standstill(1) => f.write_str("standstill: 1 activator waits for ever"),
            Notice::Standstill(count) => write!(f, "standstill: {count} activators wait for ever"),
        }
    }
}

impl Message for Notice {
    type Reply = ();
}

/// `default`. As an actor it hears the activators in an order that a replay repeats.
struct Device<F>(F);

impl<F: Send + 'static> Actor for Device<F> {
    type Protocol = Notice;
}

impl<F: FnMut(Notice) + Send + 'static> Handle<Notice> for Device<F> {
    async fn handle(&mut self, notice: Notice, _: &mut Context<Self>) {
        (self.0)(notice);
    }
}
