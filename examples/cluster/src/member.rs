//! One of several nodes that offer a ledger, a family of accounts and a serializer, and take over from one another.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use clap::{Args, value_parser};
use frontdesk::policies::Exclusion;
use frontdesk::remote::{Fence, Node, Tenure};
use frontdesk::{Actor, BoxError, Context, Handle, Message, Serializer, System, event, protocol};
use serde::{Deserialize, Serialize};

use crate::journal::{Entry, Journal};
use crate::{Stop, workers};

pub(crate) const SHARDS: u32 = 6;
/// How often an owner shows itself in its journal, with no request.
const TICK: Duration = Duration::from_millis(100);

#[derive(Args, Clone)]
#[group(skip)]
pub(crate) struct Flags {
    /// This node's name.
    #[arg(long, default_value = "member")]
    pub(crate) name: String,
    /// The folder of the journals, which all members share.
    #[arg(long, value_name = "FOLDER")]
    pub(crate) store: PathBuf,
    /// For how long an owner goes on without word from NATS. A lease lasts half as long.
    #[arg(long, value_name = "MS", default_value_t = 15_000, value_parser = value_parser!(u64).range(20..=3_600_000))]
    term_ms: u64,
    /// Also keep adding to all the counters, and print each outcome.
    #[arg(long)]
    work: bool,
}

/// Adds one, for the request with this name.
#[derive(Serialize, Deserialize)]
pub(crate) struct Add(pub(crate) String);

#[derive(Serialize, Deserialize)]
pub(crate) struct Tick;

#[derive(Serialize, Deserialize)]
pub(crate) struct Added {
    pub(crate) value: u64,
    pub(crate) node: String,
    pub(crate) fence: Fence,
}

impl Message for Add {
    type Reply = Result<Added, String>;
}

impl Message for Tick {
    type Reply = ();
}

protocol!(pub(crate) Count = Add | Tick);

/// One counter, as the holder of a fence sees it.
pub(crate) struct Counter {
    journal: Journal,
    node: String,
    pub(crate) fence: Fence,
    value: u64,
}

impl Counter {
    pub(crate) fn new(flags: &Flags, key: &str, fence: Fence) -> Counter {
        let journal = Journal::new(flags.store.join(format!("{key}.journal")));
        Counter { journal, node: flags.name.clone(), fence, value: 0 }
    }

    /// Adds one for a request. With none it only reads the value, and shuts out those with lower fences.
    pub(crate) async fn write(
        &mut self,
        system: &System,
        time: SystemTime,
        request: Option<String>,
    ) -> Result<Added, BoxError> {
        let (fence, node) = (self.fence, self.node.clone());
        let write = request.map(|request| (self.value + 1, request));
        self.value =
            self.journal.append(system, Entry { fence, node: node.clone(), time, write }).await??;
        Ok(Added { value: self.value, node, fence })
    }
}

impl Actor for Counter {
    type Protocol = Count;

    async fn start(&mut self, cx: &mut Context<Self>) -> Result<(), BoxError> {
        self.write(cx.system(), cx.system().wall_clock(), None).await?;
        cx.every(TICK, || Tick);
        Ok(())
    }
}

impl Handle<Add> for Counter {
    async fn handle(&mut self, Add(request): Add, cx: &mut Context<Self>) -> Result<Added, String> {
        let time = cx.system().wall_clock();
        event!("handled", request = request.as_str());
        self.write(cx.system(), time, Some(request)).await.map_err(|why| why.to_string())
    }
}

impl Handle<Tick> for Counter {
    async fn handle(&mut self, _: Tick, cx: &mut Context<Self>) {
        let _ = self.write(cx.system(), cx.system().wall_clock(), None).await;
    }
}

fn took_over(name: &'static str, tenure: &Tenure) -> Fence {
    event!("owns", what = name, shard = tenure.shard(), fence = tenure.fence().0);
    tenure.fence()
}

pub(crate) async fn run(
    system: &System,
    node: &Node,
    flags: &Flags,
    mut stop: Stop,
) -> Result<(), BoxError> {
    let term = Duration::from_millis(flags.term_ms);
    let offer = |name| node.offer(name).term(term).grace(term);

    let (own, settings) = (system.clone(), flags.clone());
    offer("ledger")
        .actor(move |tenure| {
            let ledger = Counter::new(&settings, "ledger", took_over("ledger", tenure));
            own.spawn("ledger", ledger).narrow::<Add>()
        })
        .await?;

    let (own, settings) = (system.clone(), flags.clone());
    offer("accounts")
        .family(SHARDS, move |tenure| {
            let (fence, settings) = (took_over("accounts", tenure), settings.clone());
            let account = move |key: u32| Counter::new(&settings, &format!("account-{key}"), fence);
            own.actor("accounts").keyed().spawn(account)
        })
        .await?;

    offer("turns")
        .serializer(term / 2, |tenure| {
            took_over("turns", tenure);
            Arc::new(Serializer::bare("turns", Exclusion::new()))
        })
        .await?;

    crate::say("ready")?;
    if flags.work {
        return workers::run(system, node, flags, stop).await;
    }
    system.input("stop", async { drop(stop.wait_for(|&stop| stop).await) }).await;
    Ok(())
}
