//! Mutual exclusion (Atkinson and Hewitt, VI): clients take turns at a printer.
//!
//! The printer would print any number of jobs at once. The serializer around it lets in one, or
//! `--limit` of them, in order of arrival.

mod common;

use std::process::ExitCode;

use clap::Parser;
use common::{Job, Outcome, Run, Served, Work};
use frontdesk::policies::Exclusion;
use frontdesk::{
    Actor, Address, Context, Continuation, Encasing, HandleShared, Message, Name, Receive,
};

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

struct Print(Work);

impl Message for Print {
    type Reply = Served;

    fn label(&self) -> Option<Name> {
        Some(self.0.id.clone())
    }
}

/// The resource. Its handler takes `&self`, so nothing but the serializer keeps jobs apart.
struct Printer;

impl Actor for Printer {
    type Protocol = Print;
}

impl HandleShared<Print> for Printer {
    async fn handle(&self, Print(work): Print, cx: &mut Context<Self>) -> Served {
        work.perform(cx).await
    }
}

/// A client passes its continuation on, so the printer answers whoever gave it the job.
struct Client(Address<Print>);

impl Actor for Client {
    type Protocol = Job<()>;
}

impl Receive<Job<()>> for Client {
    async fn receive(&mut self, job: Job<()>, done: Continuation<Served>, _: &mut Context<Self>) {
        // If the send fails, `done` complains.
        let _ = self.0.send(Print(job.work), done).await;
    }
}

fn main() -> ExitCode {
    let Flags { limit, common } = common::console::flags();
    common::main(common, BUILT_IN, async |run: Run<()>| {
        let printer = run.system.spawn_concurrent("printer", Printer);
        let desk = Encasing::new("exclusion", Exclusion::limit(limit)).capacity(run.capacity());
        let printer = desk.around(printer).address();

        let served = run.drive(|system, name| system.spawn(name, Client(printer.clone()))).await?;
        common::retire(&printer).await;
        Ok(Outcome::new(format!("mutual exclusion, at most {limit} inside"), served))
    })
}
