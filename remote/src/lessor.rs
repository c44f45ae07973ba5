//! A serializer's own node: a task holds each remote client's pass for it.
//!
//! A term counts from when a grant or a renewal is sent from here, and the holder counts it from
//! when it asked. So as long as the two clocks run at about the same rate, the holder's ends first.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::plumbing::TaskExt;
use frontdesk_runtime::{Cause, Message, with_deadline};
use frontdesk_serializer::Serializer;
use frontdesk_serializer::guard::Guard;
use frontdesk_serializer::policy::{Outcome as Departure, Policy};
use frontdesk_trace::Name;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::time::{self, Instant};

use crate::backlog::Backlog;
use crate::caller::Caller;
use crate::frame::{Frame, Packet};
use crate::node::{check_duration, checked};
use crate::packet::{inbound, outbound};
use crate::wire::{Gate, Tenant, Visit, Wire};
use crate::{Error, Export, Fence, Node, contents, portable};

/// The request for a pass.
#[derive(Serialize, Deserialize)]
#[serde(rename = "frontdesk.pass")]
pub(crate) struct Apply<R> {
    pub(crate) request: R,
    pub(crate) label: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Grant {
    pub(crate) fence: Fence,
    pub(crate) term: Duration,
    /// What the serializer's node knows the lease by.
    pub(crate) request: String,
    /// Where that node is reached, unless it is one that knows no sessions.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) node: Option<String>,
}

impl<R: Send + 'static> Message for Apply<R> {
    type Reply = Grant;

    fn label(&self) -> Option<Name> {
        self.label.clone().map(Name::from)
    }
}

/// How a lease ended, as it is recorded.
#[derive(Serialize, Deserialize)]
enum Ending {
    Released(Packet),
    Expired,
}

impl Node {
    /// Lets other nodes ask `serializer` for passes, under `name`. Local ones go on as before, in the
    /// same order.
    ///
    /// A remote pass is a [`Lease`](crate::Lease), which its holder renews. If the holder is silent
    /// for `term`, the pass is taken back, with an outcome of `Failed`. A grant stays on this node.
    ///
    /// **One name must have one owner**, and a new owner knows nothing of the last one's leases. To
    /// be sure that those have run out, wait for `term` before you export again. An
    /// [offer](crate::OfferBuilder::serializer) sees to both.
    ///
    /// # Errors
    ///
    /// If the name is not allowed, the server denies or does not confirm the export or the check of its name,
    /// or someone has the name already. That is not noticed if both export at the same moment, or one is cut off or paused.
    ///
    /// # Panics
    ///
    /// Unless `term` is between 10 ms and an hour.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, nothing is exported.
    pub async fn export_serializer<P>(
        &self,
        name: &str,
        serializer: Arc<Serializer<(), P>>,
        term: Duration,
    ) -> Result<Export, Error>
    where
        P: Policy<Request: DeserializeOwned>,
    {
        check_duration("lease's term", term);
        let route = checked(self.system(), self.route(name, None)).await?;
        let requests = &route.requests[0].subject;
        let is_free = |wire: Arc<Wire>| async move {
            if wire.is_taken(requests).await? { Err(Error::Taken(name.into())) } else { Ok(()) }
        };
        self.outside("claim", is_free).await?;
        let backlog =
            Backlog::open(self, name, (&route, 0), Arc::new(Gate::new()), pending()).await?;
        Ok(Export::new(backlog, |backlog| serve(backlog, serializer, term)))
    }
}

/// Asks `serializer` for a pass for each request.
pub(crate) async fn serve<P: Policy<Request: DeserializeOwned>>(
    mut backlog: Backlog,
    serializer: Arc<Serializer<(), P>>,
    term: Duration,
) {
    while let Some((arrival, caller)) = backlog.next().await {
        let receipt = caller.receipt();
        match portable::decode(&arrival.message_type, &arrival.json) {
            Err(why) => caller.reject(&arrival.message_type, why),
            Ok(apply) => {
                let lend = lend(serializer.clone(), apply, caller, term);
                let handle = backlog.node.system().spawn_task(lend).abort_handle();
                receipt.accept(move || handle.abort());
            }
        }
    }
}

/// A withdrawal cancels this, whether it waits or holds the pass.
async fn lend<P: Policy>(
    serializer: Arc<Serializer<(), P>>,
    Apply { request, label }: Apply<P::Request>,
    caller: Caller,
    term: Duration,
) {
    let _shift = caller.node.wire().map(|wire| wire.shift());
    let pass = serializer.pass(request);
    let pass = label.into_iter().fold(pass, |pass, label| pass.label(label));
    let mut pass = match with_deadline(caller.deadline, pass).await {
        Ok(pass) => pass,
        Err(complaint) if *complaint.cause() == Cause::Closed => {
            return caller.answer_closed(complaint);
        }
        Err(complaint) => return caller.answer::<()>(Err(complaint)),
    };
    let next =
        |visit: &Visit| visit.gate().next_fence().unwrap_or_else(|| visit.wire().next_fence());
    let system = caller.node.system();
    let fence = Fence(system.sample("fence", || caller.visit.as_ref().map_or(0, next)));
    let packet = outbound(system, "grant", None).into();
    let lease = async {
        match &caller.visit {
            Some(visit) => run_lease(visit, packet, fence, term).await,
            None => pending().await,
        }
    };
    match system.input("lease", lease).await {
        Ending::Released(packet) => inbound(system, packet.id()),
        Ending::Expired => Guard::set_outcome(&mut pass, Departure::Failed),
    }
}

async fn run_lease(visit: &Visit, packet: Packet, fence: Fence, term: Duration) -> Ending {
    let grant = Grant {
        fence,
        term,
        request: visit.sender().subject.to_string(),
        node: Some(visit.wire().own.to_string()),
    };
    let grant = contents::encode(&grant).expect("a grant is plain data");
    let Some(mut words) = visit.lease(Frame::Reply(packet).encode(&grant)) else {
        return Ending::Expired;
    };
    let mut end = Instant::now() + term;
    loop {
        match time::timeout_at(end, words.recv()).await {
            Ok(Some(Tenant::Renew(_))) if visit.gate().is_closed() => {}
            Ok(Some(Tenant::Renew(answer_to))) => {
                end = Instant::now() + term;
                visit.wire().pong(Some(answer_to));
            }
            Ok(Some(Tenant::Release(packet))) => return Ending::Released(packet),
            Ok(None) | Err(_) => return Ending::Expired,
        }
    }
}
