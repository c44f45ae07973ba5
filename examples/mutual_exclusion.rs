//! Mutual exclusion (Atkinson and Hewitt, VI): clients take turns at a printer.
//!
//! The printer would print any number of jobs at once. The serializer around it lets in one, or
//! `--limit` of them, in order of arrival.

mod common;

use std::process::ExitCode;

use clap::Parser;
use common::{Job, Outcome, Run, Served, Work};
use frontdesk::policy::{Layout, Policy, Step, layout};
use frontdesk::{Address, Context, Continuation, Encasing, actor};

const BUILT_IN: &str = "\
id,at_ms,hold_ms
p1,0,160
p2,30,80
p3,60,120
p4,90,40
p5,440,80
";

/// Clients take turns at a printer.
#[derive(Parser)]
#[command(name = "mutual_exclusion")]
struct Flags {
    /// Let at most L requests inside at once.
    #[arg(long, value_name = "L", default_value_t = 1, value_parser = common::positive)]
    limit: usize,
    #[command(flatten)]
    common: common::Flags,
}

/// The serializer. With a limit of 1 it is the paper's, and with any it decides as `policies::Exclusion` does.
struct TakeTurns {
    limit: usize,
}

layout!(LAYOUT { queues: WAITING; crowds: INSIDE; });

impl Policy for TakeTurns {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, _: &()) -> Step<Self> {
        // Wait in the queue until the crowd has room, and then go to the printer as one of that crowd.
        Self::enqueue(WAITING).guarantee(|s, _| s.count(INSIDE) < s.state().limit).join(INSIDE)
    }
}

/// The resource. Its handler takes `&self`, so nothing but the serializer keeps jobs apart.
struct Printer;

#[actor(concurrent)]
impl Printer {
    #[message(label = work.id.clone())]
    async fn print(&self, work: Work, cx: &Context<Self>) -> Served {
        work.perform(cx).await
    }
}

/// A client passes its continuation on, so the printer answers whoever gave it the job.
struct Client(Address<Print>);

#[actor]
impl Client {
    #[handle]
    async fn take_on(&self, job: Job<()>, done: Continuation<Served>) {
        // If the send fails, `done` complains.
        let _ = self.0.send(Print { work: job.work }, done).await;
    }
}

fn main() -> ExitCode {
    let Flags { limit, common } = common::console::flags();
    common::main(common, BUILT_IN, async |run: Run<()>| {
        let printer = run.system.spawn_concurrent("printer", Printer);
        let desk = Encasing::new("exclusion", TakeTurns { limit }).capacity(run.capacity());
        let printer = desk.around(printer).address();

        let served = run.drive(|system, name| system.spawn(name, Client(printer.clone()))).await?;
        common::retire(&printer).await;
        Ok(Outcome::new(format!("mutual exclusion, at most {limit} inside"), served))
    })
}
