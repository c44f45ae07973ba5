//! Readers and writers (Atkinson and Hewitt, VII; Greif, 5.2): five rules for one database.
//!
//! The database and its clients are the same under each. Only the serializer between them changes.

mod common;

use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use common::{Job, Outcome, Run, Served, Work};
use frontdesk::policies::{
    Fcfs, ReadConcurrently, ReaderPriority, WriterExcludesOthers, WriterPriority,
};
use frontdesk::policy::Policy;
use frontdesk::{
    Access, Actor, Address, Context, Continuation, Describe, Encasing, Handle, HandleShared,
    Message, Name, Receive, protocol,
};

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

struct Read(Work);
struct Write(Work);

protocol!(Queries = Read | Write);

impl Message for Read {
    type Reply = Served;

    fn label(&self) -> Option<Name> {
        Some(self.0.id.clone())
    }
}

impl Message for Write {
    type Reply = Served;

    fn label(&self) -> Option<Name> {
        Some(self.0.id.clone())
    }
}

impl Describe<Access> for Read {
    fn describe(&self) -> Access {
        Access::Read
    }
}

impl Describe<Access> for Write {
    fn describe(&self) -> Access {
        Access::Write
    }
}

/// The resource. Reads overlap on `&self`, and a write has `&mut self`.
struct Database {
    version: u64,
}

impl Actor for Database {
    type Protocol = Queries;
}

impl HandleShared<Read> for Database {
    async fn handle(&self, Read(work): Read, cx: &mut Context<Self>) -> Served {
        work.perform(cx).await.noting(format!("read v{}", self.version))
    }
}

impl Handle<Write> for Database {
    async fn handle(&mut self, Write(work): Write, cx: &mut Context<Self>) -> Served {
        self.version += 1;
        work.perform(cx).await.noting(format!("write v{}", self.version))
    }
}

/// A client passes its continuation on, so the database answers whoever gave it the job.
struct Client(Address<Queries>);

impl Actor for Client {
    type Protocol = Job<Access>;
}

impl Receive<Job<Access>> for Client {
    async fn receive(
        &mut self,
        job: Job<Access>,
        done: Continuation<Served>,
        _: &mut Context<Self>,
    ) {
        // If the send fails, `done` complains.
        match job.detail {
            Access::Read => drop(self.0.send(Read(job.work), done).await),
            Access::Write => drop(self.0.send(Write(job.work), done).await),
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
            Rule::Fcfs => database(&run, Fcfs::new()),
            Rule::ReadConcurrently => database(&run, ReadConcurrently::new()),
            Rule::WriterPriority => database(&run, WriterPriority::new()),
            Rule::ReaderPriority => database(&run, ReaderPriority::new()),
        };
        let served = run.drive(|system, name| system.spawn(name, Client(database.clone()))).await?;
        common::retire(&database).await;
        Ok(Outcome::new(format!("readers and writers, {}", common::name_of(&policy)), served))
    })
}
