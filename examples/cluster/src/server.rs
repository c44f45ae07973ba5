//! The table, and the serializer that says whose turn it is.

use std::sync::Arc;
use std::time::Duration;

use clap::{Args, value_parser};
use frontdesk::policies::ReadConcurrently;
use frontdesk::remote::{Fence, FencedOff, Fencing, Node};
use frontdesk::{
    Access, Actor, BoxError, Context, Handle, Message, Serializer, System, event, protocol,
};
use serde::{Deserialize, Serialize};

use crate::Stop;

#[derive(Args)]
#[group(skip)]
pub(crate) struct Flags {
    /// For how long a silent holder keeps its pass.
    #[arg(long, value_name = "MS", default_value_t = 5000, value_parser = value_parser!(u64).range(10..=3_600_000))]
    lease_ms: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Read(pub(crate) Fence);

#[derive(Serialize, Deserialize)]
pub(crate) struct Write(pub(crate) Fence, pub(crate) u64);

impl Message for Read {
    type Reply = Result<u64, FencedOff>;
}

impl Message for Write {
    type Reply = Result<(), FencedOff>;
}

protocol!(pub(crate) Cell = Read | Write);

/// One number. It knows nothing of passes but their fences, as a database would.
#[derive(Default)]
struct Table {
    value: u64,
    fencing: Fencing,
}

impl Actor for Table {
    type Protocol = Cell;
}

impl Handle<Read> for Table {
    async fn handle(&mut self, Read(fence): Read, _: &mut Context<Self>) -> Result<u64, FencedOff> {
        self.fencing.admit(Access::Read, fence).map(|()| self.value)
    }
}

impl Handle<Write> for Table {
    async fn handle(
        &mut self,
        Write(fence, value): Write,
        _: &mut Context<Self>,
    ) -> Result<(), FencedOff> {
        self.fencing.admit(Access::Write, fence)?;
        event!("written", value, over = self.value);
        self.value = value;
        Ok(())
    }
}

pub(crate) async fn run(
    system: &System,
    node: &Node,
    flags: &Flags,
    mut stop: Stop,
) -> Result<(), BoxError> {
    let turns = Arc::new(Serializer::bare("turns", ReadConcurrently::new()));
    node.export_serializer("turns", turns, Duration::from_millis(flags.lease_ms)).await?;
    node.export("table", system.spawn("table", Table::default())).await?;
    crate::say("ready")?;
    system.input("stop", async { drop(stop.wait_for(|&stop| stop).await) }).await;
    Ok(())
}
