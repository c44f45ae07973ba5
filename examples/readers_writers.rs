//! Readers and writers (Atkinson and Hewitt, VII; Greif, 5.2): five rules for one database.
//!
//! The database and its clients are the same under each. Only the serializer between them changes.
//! The default one is written out here, and the other four are imported.

mod common;

use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use common::{Job, Outcome, Run, Served, Work};
use frontdesk::policies::{ReadConcurrently, ReaderPriority, WriterExcludesOthers, WriterPriority};
use frontdesk::policy::{Layout, Policy, Step, layout};
use frontdesk::{Access, Address, Context, Continuation, Encasing, actor};

const BUILT_IN: &str = "\
id,at_ms,hold_ms,op
r1,0,120,read
r2,20,120,read
w1,40,100,write
r3,60,100,read
w2,80,100,write
r4,100,80,read
r5,120,100,read
";

/// Readers and writers share a database.
#[derive(Parser)]
#[command(name = "readers_writers")]
struct Flags {
    /// Who goes next.
    #[arg(long, value_name = "NAME", default_value = "fcfs", ignore_case = true)]
    policy: Rule,
    #[command(flatten)]
    common: common::Flags,
}

#[derive(Clone, Copy, ValueEnum)]
enum Rule {
    /// The earliest that can go; reads pass a waiting write.
    WriterExcludesOthers,
    /// First come, first served.
    Fcfs,
    /// All waiting reads and one write, by turns.
    ReadConcurrently,
    /// Writes, whenever there is one.
    WriterPriority,
    /// Reads, whenever there is one.
    ReaderPriority,
}

/// The serializer of the paper's VII.4. It decides as `policies::Fcfs` does.
struct FirstComeFirstServed;

layout!(LAYOUT { queues: WAITING; crowds: READERS, WRITER; });

impl Policy for FirstComeFirstServed {
    type Request = Access;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, access: &Access) -> Step<Self> {
        // All wait in one queue, and only its head can go, so nobody overtakes.
        let wait = Self::enqueue(WAITING);
        match access {
            Access::Read => wait.guarantee(|s, _| s.empty(WRITER)).join(READERS),
            Access::Write => wait.guarantee(|s, _| s.empty((READERS, WRITER))).join(WRITER),
        }
    }
}

/// The resource. Reads overlap on `&self`, and a write has `&mut self`, which is also what the serializer is told.
struct Database {
    version: u64,
}

#[actor(concurrent, access, protocol = Queries)]
impl Database {
    #[message(label = work.id.clone())]
    async fn read(&self, work: Work, cx: &Context<Self>) -> Served {
        work.perform(cx).await.noting(format!("read v{}", self.version))
    }

    #[message(label = work.id.clone())]
    async fn write(&mut self, work: Work, cx: &Context<Self>) -> Served {
        self.version += 1;
        work.perform(cx).await.noting(format!("write v{}", self.version))
    }
}

/// A client passes its continuation on, so the database answers whoever gave it the job.
struct Client(Address<Queries>);

#[actor]
impl Client {
    #[handle]
    async fn take_on(&self, Job { work, detail }: Job<Access>, done: Continuation<Served>) {
        // If the send fails, `done` complains.
        match detail {
            Access::Read => drop(self.0.send(Read { work }, done).await),
            Access::Write => drop(self.0.send(Write { work }, done).await),
        }
    }
}

fn database(run: &Run<Access>, policy: impl Policy<Request = Access>) -> Address<Queries> {
    let database = run.system.spawn_concurrent("database", Database { version: 0 });
    Encasing::new("readers-writers", policy).capacity(run.capacity()).around(database).address()
}

fn main() -> ExitCode {
    let Flags { policy, common } = common::console::flags();
    common::main(common, BUILT_IN, async |run: Run<Access>| {
        let database = match policy {
            Rule::WriterExcludesOthers => database(&run, WriterExcludesOthers::new()),
            Rule::Fcfs => database(&run, FirstComeFirstServed),
            Rule::ReadConcurrently => database(&run, ReadConcurrently::new()),
            Rule::WriterPriority => database(&run, WriterPriority::new()),
            Rule::ReaderPriority => database(&run, ReaderPriority::new()),
        };
        let served = run.drive(|system, name| system.spawn(name, Client(database.clone()))).await?;
        common::retire(&database).await;
        Ok(Outcome::new(format!("readers and writers, {}", common::name_of(&policy)), served))
    })
}
