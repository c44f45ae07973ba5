//! Gives each client its jobs on time, and collects what became of them.

use std::time::Duration;

use frontdesk::{Actor, Address, Complaint, Context, Message, Name, Protocol, System, event};
use tokio::time::Instant;

use super::detail::Detail;
use super::workload::{Request, Script, Workload};

/// Tells a client to make one request.
pub(crate) struct Job<D> {
    pub(crate) work: Work,
    pub(crate) detail: D,
}

impl<D: Detail> Message for Job<D> {
    type Reply = Served;
}

/// What a request has the resource do: be busy for a while.
pub(crate) struct Work {
    pub(crate) id: Name,
    hold: Duration,
    epoch: Instant,
    sent: Duration,
}

/// When a request was sent, went in and came out, counted from the start of the run.
pub(crate) struct Served {
    pub(super) id: Name,
    /// A serializer relays in order of admission, so the resource's own numbering gives that.
    turn: u64,
    pub(super) sent: Duration,
    pub(super) start: Duration,
    pub(super) end: Duration,
    pub(super) note: String,
}

impl Work {
    pub(crate) async fn perform<A: Actor>(self, cx: &Context<A>) -> Served {
        let Work { id, hold, epoch, sent } = self;
        let start = cx.system().now() - epoch;
        if hold.is_zero() {
            tokio::task::yield_now().await;
        } else {
            cx.system().sleep(hold).await;
        }
        let end = cx.system().now() - epoch;
        Served { id, turn: cx.seq(), sent, start, end, note: String::new() }
    }
}

impl Served {
    /// Adds a few words for the chart.
    pub(crate) fn noting(self, note: String) -> Served {
        Served { note, ..self }
    }
}

/// One run of an example.
pub(crate) struct Run<D> {
    pub(crate) system: System,
    workload: Workload<D>,
}

impl<D: Detail> Run<D> {
    pub(super) fn new(system: System, workload: Workload<D>) -> Self {
        // No other event shows a request's times, so this tells a replay of another workload.
        event!("workload", clients = workload.0.len(), checksum = workload.checksum());
        Run { system, workload }
    }

    /// Room for a request from every client, so that the policy sees them all.
    pub(crate) fn capacity(&self) -> usize {
        self.workload.0.len().max(1)
    }

    /// Runs the workload on clients from `spawn`, and gives its requests in order of admission.
    pub(crate) async fn drive(
        self,
        spawn: impl Fn(&System, String) -> Address<Job<D>>,
    ) -> Result<Vec<Served>, Complaint> {
        let Run { system, workload } = self;
        let epoch = system.now();
        let mut tasks = Vec::new();
        for (number, Script { begins, requests }) in (1..).zip(workload.0) {
            if !begins.is_zero() && system.now() - epoch < begins {
                system.sleep_until(epoch + begins).await;
            }
            let client = spawn(&system, format!("client {number}"));
            tasks.push(system.spawn_task(feed(system.clone(), client, requests, epoch)));
        }
        let mut served = Vec::new();
        for task in tasks {
            served.extend(task.await??);
        }
        served.sort_by_key(|served| served.turn);
        Ok(served)
    }
}

async fn feed<D: Detail>(
    system: System,
    client: Address<Job<D>>,
    requests: Vec<Request<D>>,
    epoch: Instant,
) -> Result<Vec<Served>, Complaint> {
    let mut served = Vec::with_capacity(requests.len());
    for Request { id, hold, detail } in requests {
        let work = Work { id, hold, epoch, sent: system.now() - epoch };
        served.push(client.ask(Job { work, detail }).await?);
    }
    retire(&client).await;
    Ok(served)
}

/// Stops an actor and waits for its end, so that the log has that at the same place in every run.
pub(crate) async fn retire<P: Protocol>(actor: &Address<P>) {
    actor.stop();
    actor.stopped().await;
}
