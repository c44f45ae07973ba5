//! The disk-head scheduler (Atkinson and Hewitt, IX): a serializer makes a virtual disk of a real
//! one.
//!
//! Clients cannot tell the two apart, but the virtual disk's head travels much less.

mod common;

use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use common::{Job, Outcome, Run, Served, Work};
use frontdesk::policies::{Exclusion, Track};
use frontdesk::policy::{Layout, Policy, Step, layout};
use frontdesk::{Address, Context, Continuation, Describe, Encasing, actor};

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

/// The paper's serializer. It decides as `policies::Elevator` does.
#[derive(Default)]
struct Sweeps {
    head: u32,
    is_going_down: bool,
}

// In a priority queue the lowest number goes first.
layout!(LAYOUT { priority_queues: UP, DOWN; crowds: DISK_USERS; });

impl Policy for Sweeps {
    type Request = Track;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, &Track(track): &Track) -> Step<Self> {
        // A request for the track under the head waits for the opposite sweep, so it starves nobody.
        if track > self.head || track == self.head && self.is_going_down {
            Self::enqueue(UP)
                .priority(i64::from(track))
                .guarantee(|s, _| {
                    s.empty(DISK_USERS) && (!s.state().is_going_down || s.empty(DOWN))
                })
                .then(|sweeps, track| sweeps.go_to(track, false))
        } else {
            Self::enqueue(DOWN)
                .priority(-i64::from(track))
                .guarantee(|s, _| s.empty(DISK_USERS) && (s.state().is_going_down || s.empty(UP)))
                .then(|sweeps, track| sweeps.go_to(track, true))
        }
    }
}

impl Sweeps {
    fn go_to(&mut self, &Track(head): &Track, is_going_down: bool) -> Step<Self> {
        *self = Sweeps { head, is_going_down };
        Step::join(DISK_USERS)
    }
}

/// The resource. It goes wherever it is told, in the order that it is told.
#[derive(Default)]
struct Disk {
    head: u32,
    travel: u64,
}

#[actor]
impl Disk {
    #[message(label = work.id.clone(), describe(Track = *track))]
    async fn seek(&mut self, track: Track, work: Work, cx: &Context<Self>) -> Served {
        self.travel += u64::from(self.head.abs_diff(track.0));
        self.head = track.0;
        work.perform(cx).await.noting(format!("track {}", track.0))
    }

    /// How far the head has moved.
    fn travel(&self) -> u64 {
        self.travel
    }
}

/// A client passes its continuation on, so the disk answers whoever gave it the job.
struct Client(Address<Seek>);

#[actor]
impl Client {
    #[handle]
    async fn take_on(&self, job: Job<Track>, done: Continuation<Served>) {
        // If the send fails, `done` complains.
        let _ = self.0.send(Seek { track: job.detail, work: job.work }, done).await;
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
            Rule::Elevator => schedule(&run, Sweeps::default(), physical.narrow()),
            Rule::Fcfs => schedule(&run, Exclusion::new(), physical.narrow()),
        };
        let served = run.drive(|system, name| system.spawn(name, Client(disk.clone()))).await?;
        let head_travel = Some(physical.travel().await?);
        common::retire(&disk).await;
        let outcome = Outcome::new(format!("disk head, {}", common::name_of(&policy)), served);
        Ok(Outcome { head_travel, ..outcome })
    })
}
