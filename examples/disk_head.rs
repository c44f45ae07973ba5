//! The disk-head scheduler (Atkinson and Hewitt, IX): a serializer makes a virtual disk of a real
//! one.
//!
//! Clients cannot tell the two apart, but the virtual disk's head travels much less.

mod common;

use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use common::{Job, Outcome, Run, Served, Work};
use frontdesk::policies::{Elevator, Exclusion, Track};
use frontdesk::policy::Policy;
use frontdesk::{
    Actor, Address, Context, Continuation, Describe, Encasing, Handle, Message, Name, Receive,
    protocol,
};

const BUILT_IN: &str = "\
id,at_ms,hold_ms,track
a,0,150,40
b,20,60,170
c,40,60,10
d,60,60,120
e,80,60,25
f,100,60,60
g,120,60,190
";

/// Clients read tracks of a disk.
#[derive(Parser)]
#[command(name = "disk_head")]
struct Flags {
    /// Who goes next.
    #[arg(long, value_name = "NAME", default_value = "elevator", ignore_case = true)]
    policy: Rule,
    #[command(flatten)]
    common: common::Flags,
}

#[derive(Clone, Copy, ValueEnum)]
enum Rule {
    /// The nearest track in the direction of the sweep.
    Elevator,
    /// First come, first served.
    Fcfs,
}

struct Seek(Track, Work);
/// Asks how far the head has moved.
struct Travel;

protocol!(Commands = Seek | Travel);

impl Message for Seek {
    type Reply = Served;

    fn label(&self) -> Option<Name> {
        Some(self.1.id.clone())
    }
}

impl Message for Travel {
    type Reply = u64;
}

impl Describe<Track> for Seek {
    fn describe(&self) -> Track {
        self.0
    }
}

/// The resource. It goes wherever it is told, in the order that it is told.
#[derive(Default)]
struct Disk {
    head: u32,
    travel: u64,
}

impl Actor for Disk {
    type Protocol = Commands;
}

impl Handle<Seek> for Disk {
    async fn handle(&mut self, Seek(Track(track), work): Seek, cx: &mut Context<Self>) -> Served {
        self.travel += u64::from(self.head.abs_diff(track));
        self.head = track;
        work.perform(cx).await.noting(format!("track {track}"))
    }
}

impl Handle<Travel> for Disk {
    async fn handle(&mut self, _: Travel, _: &mut Context<Self>) -> u64 {
        self.travel
    }
}

/// A client passes its continuation on, so the disk answers whoever gave it the job.
struct Client(Address<Seek>);

impl Actor for Client {
    type Protocol = Job<Track>;
}

impl Receive<Job<Track>> for Client {
    async fn receive(
        &mut self,
        job: Job<Track>,
        done: Continuation<Served>,
        _: &mut Context<Self>,
    ) {
        // If the send fails, `done` complains.
        let _ = self.0.send(Seek(job.detail, job.work), done).await;
    }
}

fn schedule<P: Policy>(run: &Run<Track>, policy: P, disk: Address<Seek>) -> Address<Seek>
where
    Seek: Describe<P::Request>,
{
    Encasing::new("scheduler", policy).capacity(run.capacity()).around(disk).address()
}

fn main() -> ExitCode {
    let Flags { policy, common } = common::console::flags();
    common::main(common, BUILT_IN, async |run: Run<Track>| {
        let physical = run.system.spawn("disk", Disk::default());
        let disk = match policy {
            Rule::Elevator => schedule(&run, Elevator::new(), physical.narrow()),
            Rule::Fcfs => schedule(&run, Exclusion::new(), physical.narrow()),
        };
        let served = run.drive(|system, name| system.spawn(name, Client(disk.clone()))).await?;
        let head_travel = Some(physical.ask(Travel).await?);
        common::retire(&disk).await;
        let outcome = Outcome::new(format!("disk head, {}", common::name_of(&policy)), served);
        Ok(Outcome { head_travel, ..outcome })
    })
}
