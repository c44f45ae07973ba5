//! Readers, and writers that each add one.

use std::sync::OnceLock;
use std::time::Duration;

use clap::Args;
use frontdesk::remote::{FencedOff, Node, RemoteSerializer};
use frontdesk::{Access, Address, BoxError, Complaint, System, event, join_all};

use crate::console::Unprinted;
use crate::server::{Cell, Read, Write};
use crate::{Stop, say};

const AFTER_AN_ERROR: Duration = Duration::from_millis(100);

#[derive(Args)]
#[group(skip)]
pub(crate) struct Flags {
    /// This node's name, which labels its requests.
    #[arg(long, default_value = "client")]
    pub(crate) name: String,
    /// How many read at once.
    #[arg(long, value_name = "N", default_value_t = 3)]
    readers: u16,
    /// How many write at once.
    #[arg(long, value_name = "N", default_value_t = 1)]
    writers: u16,
    /// How often each does so, unless it is stopped.
    #[arg(long, value_name = "N", default_value_t = 10)]
    rounds: u64,
    /// For how long each stays inside.
    #[arg(long, value_name = "MS", default_value_t = 5)]
    hold_ms: u32,
    /// Print each step.
    #[arg(long)]
    verbose: bool,
}

struct Client<'a> {
    system: &'a System,
    flags: &'a Flags,
    turns: RemoteSerializer<Access>,
    table: Address<Cell>,
    /// Why a step could not be printed, which ends the work.
    unprinted: OnceLock<Unprinted>,
}

pub(crate) async fn run(
    system: &System,
    node: &Node,
    flags: &Flags,
    stop: Stop,
) -> Result<(), BoxError> {
    let turns = node.lookup_serializer("turns")?.label(&flags.name);
    let (table, unprinted) = (node.lookup("table")?, OnceLock::new());
    let client = Client { system, flags, turns, table, unprinted };
    let is_to_stop = || *stop.borrow() || client.unprinted.get().is_some();
    let work = async |access| {
        // Served, fenced off, and ended in an error.
        let mut counts = [0; 3];
        for _ in (0..flags.rounds).take_while(|_| !system.sample("stop", is_to_stop)) {
            let (kind, text) = match client.visit(access).await {
                Ok(Ok(done)) => (0, done),
                Ok(Err(late)) => (1, format!("fenced off: {late}")),
                Err(complaint) => {
                    system.sleep(AFTER_AN_ERROR).await;
                    (2, format!("error: {complaint}"))
                }
            };
            counts[kind] += 1;
            client.tell(&text);
        }
        counts
    };
    let readers = (0..flags.readers).map(|_| Access::Read);
    let counts = join_all(readers.chain((0..flags.writers).map(|_| Access::Write)).map(work)).await;
    let [served, late, failed] =
        [0, 1, 2].map(|kind| counts.iter().map(|of| of[kind]).sum::<u64>());
    client.unprinted.into_inner().map_or(Ok(()), Err)?;
    say(format!(
        "{}: {served} served, {late} fenced off, {failed} errors",
        flags.name.escape_debug()
    ))?;
    Ok(())
}

impl Client<'_> {
    /// A write is a read and then a write, so it loses an update unless it is alone.
    async fn visit(&self, access: Access) -> Result<Result<String, FencedOff>, Complaint> {
        self.tell("waiting");
        let lease = self.turns.pass(access).await?;
        let (fence, writes) = (lease.fence(), access == Access::Write);
        event!("in", fence = fence.0, writes);
        let value = match self.table.ask(Read(fence)).await? {
            Ok(value) => value,
            Err(late) => return Ok(Err(late)),
        };
        self.tell("inside");
        self.system.sleep(Duration::from_millis(self.flags.hold_ms.into())).await;
        let outcome = match access {
            Access::Read => Ok(format!("read {value}")),
            Access::Write => {
                let written = self.table.ask(Write(fence, value + 1)).await?;
                written.map(|()| format!("wrote {}", value + 1))
            }
        };
        event!("out", fence = fence.0);
        Ok(outcome)
    }

    fn tell(&self, step: &str) {
        if self.flags.verbose
            && let Err(error) = say(step)
        {
            let _ = self.unprinted.set(error);
        }
    }
}
