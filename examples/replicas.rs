//! One serializer as the front desk of a primary and its replicas.
//!
//! ```text
//!                        ┌→ primary      writes, which it copies to the replicas
//! clients → front desk ──┼→ replica 1    reads, to whichever is least busy
//!                        ├→ replica 2    its disk fails every third read
//!                        └→ replica 3    it stops halfway through
//! ```
//!
//! A read that fails is tried once on another replica, so the clients notice neither trouble.

#[path = "common/console.rs"]
mod console;
#[path = "common/launch.rs"]
mod launch;

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use frontdesk::policy::{
    Crowd, Departure, Intercept, Layout, Policy, Resource, Step, ThenTo, layout,
};
use frontdesk::{
    Access, Actor, Address, BoxError, Complaint, Context, Continuation, Describe, Encasing, Handle,
    Message, Receive, System, join_all, protocol,
};
use launch::Launch;

const PRIMARY: Resource = Resource(0);
const MAX_READS: usize = 6;

layout!(LAYOUT { queues: WAITING; crowds: READERS, REREADERS, WRITER; });

#[derive(Default)]
struct FrontDesk {
    /// How many reads each replica has, if it is up.
    loads: BTreeMap<Resource, usize>,
    /// Where the request that has just left was, if that was a read's first try.
    tried: Option<Resource>,
    retries: usize,
}

impl Policy for FrontDesk {
    type Request = Access;
    type Grant = Resource;
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, access: &Access) -> Step<Self> {
        match access {
            Access::Write => Self::enqueue(WAITING)
                .guarantee(|s, _| s.empty((READERS, REREADERS, WRITER)))
                .then(|_, _| Step::relay_to(PRIMARY, WRITER)),
            Access::Read => Self::enqueue(WAITING)
                .guarantee(|s, _| s.empty(WRITER) && s.count((READERS, REREADERS)) < MAX_READS)
                .then(|desk, _| desk.relay_to_least_busy(None, READERS)),
        }
    }

    fn leave(&mut self, _: &Access, departure: Departure, resource: Resource) {
        self.loads.entry(resource).and_modify(|load| *load = load.saturating_sub(1));
        self.tried = (departure.crowd() == READERS).then_some(resource);
    }

    fn resource_changed(&mut self, resource: Resource, is_up: bool) {
        match is_up && resource != PRIMARY {
            true => self.loads.insert(resource, 0),
            false => self.loads.remove(&resource),
        };
    }
}

impl FrontDesk {
    fn relay_to_least_busy(&mut self, except: Option<Resource>, crowd: Crowd) -> Step<Self> {
        let others = self.loads.iter_mut().filter(|&(&replica, _)| Some(replica) != except);
        let Some((&replica, load)) = others.min_by_key(|(_, load)| **load) else {
            return Step::refuse("no replica is left");
        };
        *load += 1;
        Step::relay_to(replica, crowd)
    }
}

impl Intercept<Put> for FrontDesk {}

impl Intercept<Get> for FrontDesk {
    fn keep(get: &Get) -> Option<Get> {
        Some(*get)
    }

    fn then_to(
        &mut self,
        get: Option<Get>,
        outcome: Result<Found, Complaint>,
    ) -> ThenTo<Self, Get> {
        match (get, self.tried, outcome) {
            (Some(get), tried @ Some(_), Err(_)) => {
                self.retries += 1;
                ThenTo::Again(get, self.relay_to_least_busy(tried, REREADERS))
            }
            (.., outcome) => ThenTo::Exit(outcome),
        }
    }
}

#[derive(Clone, Copy)]
struct Get(usize);

#[derive(Clone, Copy)]
struct Put(usize, u32);

struct Found {
    value: Option<u32>,
    at: String,
}

impl Message for Get {
    type Reply = Found;
}

impl Message for Put {
    type Reply = ();
}

impl Describe<Access> for Get {
    fn describe(&self) -> Access {
        Access::Read
    }
}

impl Describe<Access> for Put {
    fn describe(&self) -> Access {
        Access::Write
    }
}

protocol!(Table = Get | Put);

#[derive(Default)]
struct Store {
    rows: BTreeMap<usize, u32>,
    /// Only the primary has any.
    replicas: Vec<Address<Table>>,
    has_bad_disk: bool,
    reads: u32,
}

impl Actor for Store {
    type Protocol = Table;
}

impl Handle<Put> for Store {
    async fn handle(&mut self, put @ Put(key, value): Put, _: &mut Context<Self>) {
        self.rows.insert(key, value);
        // One that has stopped gets no more reads, so it need not have the write.
        join_all(self.replicas.iter().map(|replica| replica.ask(put))).await;
    }
}

impl Receive<Get> for Store {
    async fn receive(
        &mut self,
        Get(key): Get,
        reader: Continuation<Found>,
        cx: &mut Context<Self>,
    ) {
        cx.system().sleep(Duration::from_millis(1)).await;
        self.reads += 1;
        match self.has_bad_disk && self.reads.is_multiple_of(3) {
            true => reader.complain(Complaint::failed("bad sector")),
            false => {
                reader.resume(Found { value: self.rows.get(&key).copied(), at: cx.name().into() })
            }
        }
    }
}

const CLIENTS: usize = 8;
const READS_EACH: usize = 20;

/// Writes its own row and reads that back. It gives who answered each read.
async fn client(table: Address<Table>, key: usize, value: u32) -> Result<Vec<String>, BoxError> {
    table.ask(Put(key, value)).await?;
    let mut answerers = Vec::new();
    for _ in 0..READS_EACH {
        let Found { value: found, at } = table.ask(Get(key)).await?;
        if found != Some(value) {
            return Err(format!("{at} has {found:?} in row {key}, and not {value}").into());
        }
        answerers.push(at);
    }
    Ok(answerers)
}

async fn run(system: &System) -> Result<Vec<String>, BoxError> {
    let replica = |number| Store { has_bad_disk: number == 2, ..Store::default() };
    let replicas =
        [1, 2, 3].map(|number| system.spawn(format!("replica {number}"), replica(number)));
    let primary =
        system.spawn("primary", Store { replicas: replicas.to_vec(), ..Store::default() });
    let desk = Encasing::new("front desk", FrontDesk::default())
        .intercepting()
        .around_all([primary].into_iter().chain(replicas.clone()));

    let mut report = Vec::new();
    for (round, title) in [(1, "with three replicas"), (2, "after replica 3 has stopped")] {
        let clients = (0..CLIENTS).map(|key| system.spawn_task(client(desk.address(), key, round)));
        let mut answers = BTreeMap::<_, usize>::new();
        for answerers in join_all(clients).await {
            answerers??.into_iter().for_each(|at| *answers.entry(at).or_default() += 1);
        }
        let retries = desk.adjust(|desk| std::mem::take(&mut desk.retries)).await?;
        let reads = CLIENTS * READS_EACH;
        report.push(format!(
            "{title}: {CLIENTS} writes and {reads} reads, of which {retries} were tried again"
        ));
        report.extend(answers.iter().map(|(at, count)| format!("  {at} answered {count}")));

        replicas[2].stop();
        while desk.adjust(|desk| desk.loads.len()).await? > 2 {
            system.sleep(Duration::from_millis(1)).await;
        }
    }
    system.shutdown(Duration::from_secs(10)).await?;
    Ok(report)
}

/// One serializer as the front desk of a primary and its replicas.
#[derive(Parser)]
#[command(name = "replicas")]
struct Flags {
    #[command(flatten)]
    launch: Launch,
}

fn main() -> ExitCode {
    let Flags { launch } = console::flags();
    launch.report(run)
}
