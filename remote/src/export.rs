//! Takes other nodes' requests for a name.
//!
//! An export is two tasks. One is outside the system: it reads the subscription, and never waits. It
//! puts requests in a backlog, which the senders' windows keep short. The other is in the system: it
//! takes each as an input, and waits for room in the actor's mailbox.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use async_nats::{Message, Subject, Subscriber};
use frontdesk_runtime::plumbing::{deliver, inbound};
use frontdesk_runtime::{Address, Cause, Task};
use frontdesk_trace::Name;
use futures_util::{FutureExt, StreamExt};
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, mpsc};

use crate::caller::Caller;
use crate::contents::Json;
use crate::frame::{self, Envelope, Frame, Packet, Unreadable};
use crate::portable::{self, Carry};
use crate::subject::{self, Route};
use crate::wire::{Shift, Tenant, Visit, Wire};
use crate::{Error, Node, Portable};

/// The full windows of 256 senders, or those that a serializer's relays have passed.
const MAX_BACKLOG: usize = 65_536;
/// The same in bytes.
const MAX_BACKLOG_BYTES: usize = 256 << 20;

/// An actor or a serializer that other nodes can reach. Dropping this ends nothing.
pub struct Export {
    name: Name,
    end: Arc<Notify>,
    task: Task<()>,
}

impl Export {
    /// Stops taking requests, and waits until the actor or serializer has those that have come.
    /// They are still answered. A serializer's leases can no longer be renewed, and run out.
    ///
    /// # Cancel safety
    ///
    /// Once it has been polled, the export ends.
    pub async fn close(self) {
        self.end.notify_one();
        let _ = self.task.await;
    }
}

impl fmt::Debug for Export {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Export").field(&self.name).finish()
    }
}

impl Node {
    /// Lets other nodes send the messages of `P` to this address, under `name`.
    /// [Narrow](Address::narrow) it to keep some back.
    ///
    /// Nodes that export one name share its requests. The export keeps the actor alive, and ends
    /// when that stops for good.
    ///
    /// # Errors
    ///
    /// If the name is not allowed, two of the messages have the same name, or the server does not
    /// confirm the export.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, nothing is exported.
    pub async fn export<P: Portable>(
        &self,
        name: &str,
        address: Address<P>,
    ) -> Result<Export, Error> {
        self.export_on(name, self.route(name, None)?, 0, address).await
    }

    /// Like [`export`](Self::export), for shard `index` of `count`, which counts from 0. See
    /// [`lookup_sharded`](Self::lookup_sharded).
    ///
    /// A shard that keeps state must have one exporter. Nothing moves it when that is lost.
    pub async fn export_shard<P: Portable>(
        &self,
        name: &str,
        index: u32,
        count: u32,
        address: Address<P>,
    ) -> Result<Export, Error> {
        if index >= count {
            return Err(Error::Shard { index, count });
        }
        self.export_on(name, self.route(name, Some(count))?, index as usize, address).await
    }

    async fn export_on<P: Portable>(
        &self,
        name: &str,
        route: Route,
        shard: usize,
        address: Address<P>,
    ) -> Result<Export, Error> {
        portable::check::<P>()?;
        let backlog = self.listen(name, route, shard, address.stopped().map(drop)).await?;
        Ok(backlog.serve(|mut backlog| async move {
            while let Some((arrival, caller)) = backlog.next().await {
                let receipt = caller
                    .visit
                    .as_ref()
                    .map(|visit| (visit.wire().clone(), visit.sender().clone()));
                let body = match P::Body::arrive(&arrival.message_type, &arrival.json, caller) {
                    Ok(body) => body,
                    Err((caller, why)) => {
                        caller.reject(&arrival.message_type, why);
                        continue;
                    }
                };
                let (msg, sent) = deliver(&address, body);
                sent.await;
                if let Some((wire, sender)) = receipt {
                    let inbox = address.inbox().clone();
                    wire.accept(&sender, Box::new(move || inbox.withdraw(msg)));
                }
            }
        }))
    }

    /// Subscribes until `stopped` ends.
    pub(crate) async fn listen(
        &self,
        name: &str,
        route: Route,
        shard: usize,
        stopped: impl Future<Output = ()> + Send + 'static,
    ) -> Result<Backlog, Error> {
        let (sender, arrivals) = mpsc::unbounded_channel();
        let (load, end) = (Arc::<Load>::default(), Arc::new(Notify::new()));
        let subscribe = |wire: Arc<Wire>| async {
            let requests = wire.subscribe(route.requests[shard].clone(), true).await?;
            let withdrawals = wire.subscribe(route.withdrawals.clone(), false).await?;
            wire.round_trip().await?;
            let reader = Reader { wire, backlog: sender, load: load.clone() };
            tokio::spawn(reader.read(requests, withdrawals, end.clone(), stopped));
            Ok(())
        };
        self.outside::<Result<(), Error>, _>("export", subscribe).await?;
        let _shift = self.wire().map(|wire| wire.shift());
        Ok(Backlog {
            node: self.clone(),
            name: name.to_owned().into(),
            arrivals,
            load,
            end,
            _shift,
        })
    }
}

/// A request, as it is recorded.
#[derive(Serialize, Deserialize)]
pub(crate) struct Arrival {
    pub(crate) message_type: String,
    pub(crate) json: Json,
    packet: Packet,
    is_wanted: bool,
}

/// What is in a backlog.
#[derive(Default)]
struct Load {
    requests: AtomicUsize,
    bytes: AtomicUsize,
}

/// The system's end of an export.
pub(crate) struct Backlog {
    node: Node,
    name: Name,
    arrivals: mpsc::UnboundedReceiver<(Arrival, Visit)>,
    load: Arc<Load>,
    end: Arc<Notify>,
    _shift: Option<Shift>,
}

impl Backlog {
    #[track_caller]
    pub(crate) fn serve<F>(self, work: impl FnOnce(Backlog) -> F) -> Export
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let (name, end, system) = (self.name.clone(), self.end.clone(), self.node.system().clone());
        Export { name, end, task: system.spawn_task(work(self)) }
    }

    /// `None` once the export has ended.
    pub(crate) async fn next(&mut self) -> Option<(Arrival, Caller)> {
        let (Backlog { node, name, arrivals, load, .. }, mut visit) = (self, None);
        let take = async {
            loop {
                let (arrival, waiting) = arrivals.recv().await?;
                load.requests.fetch_sub(1, Ordering::Relaxed);
                load.bytes.fetch_sub(arrival.json.len(), Ordering::Relaxed);
                visit = waiting.begin();
                if visit.is_some() {
                    return Some(node.private(arrival));
                }
            }
        };
        let arrival: Arrival = node.system().input(name.clone(), take).await?.value;
        inbound(node.system(), arrival.packet.id());
        let caller = Caller { node: node.clone(), visit, is_wanted: arrival.is_wanted };
        Some((arrival, caller))
    }
}

/// The network's end of an export.
struct Reader {
    wire: Arc<Wire>,
    backlog: mpsc::UnboundedSender<(Arrival, Visit)>,
    load: Arc<Load>,
}

impl Reader {
    async fn read(
        self,
        mut requests: Subscriber,
        mut withdrawals: Subscriber,
        end: Arc<Notify>,
        stopped: impl Future<Output = ()>,
    ) {
        let mut shift = self.wire.shift();
        let ended = async {
            tokio::select! {
                () = stopped => {}
                () = end.notified() => {}
                () = shift.closed() => {}
                () = self.backlog.closed() => {}
            }
        };
        // A withdrawal is to find its request, so that goes first. One that does not is made up for
        // by the heartbeat.
        let hear = async {
            loop {
                tokio::select! {
                    biased;
                    Some(message) = requests.next() => self.hear(message),
                    Some(message) = withdrawals.next() => self.hear(message),
                    else => return,
                }
            }
        };
        tokio::select! {
            biased;
            () = hear => {}
            () = ended => {}
        }
        // Those on their way are lost, and their callers' patience runs out.
        let _ = tokio::time::timeout(self.wire.patience, async {
            let _ = requests.unsubscribe().await;
            while let Some(message) = requests.next().await {
                self.hear(message);
            }
        })
        .await;
    }

    fn hear(&self, Message { payload, reply, .. }: Message) {
        let wire = &self.wire;
        let reply = reply.filter(|reply| subject::is_answerable(reply));
        match (Frame::decode(&payload), reply) {
            (Ok((Frame::Request(envelope), json)), Some(reply)) => {
                self.take(reply, &envelope, Json::within(&payload, json));
            }
            (Ok((Frame::Withdraw { request }, _)), _) => wire.hear_withdrawal(request),
            (Ok((Frame::Release { request, packet }, _)), _) => {
                let _ = wire.hear_tenant(request, Tenant::Release(packet));
            }
            (Ok((Frame::Renew { request }, _)), Some(reply)) => {
                if let Err(Tenant::Renew(reply)) = wire.hear_tenant(request, Tenant::Renew(reply)) {
                    wire.post(
                        reply,
                        Frame::Complaint(Packet::default(), Cause::Expired.into()).encode(&[]),
                    );
                }
            }
            (Ok((Frame::Ping, _)), reply) => wire.pong(reply),
            (Err(Unreadable::Because(why)), Some(reply)) => {
                wire.post(reply, frame::rejection(&why))
            }
            (_, Some(reply)) => wire.post(reply, frame::rejection("it is not a request")),
            (_, None) => {}
        }
    }

    fn take(&self, sender: Subject, envelope: &Envelope<'_>, json: Json) {
        let Load { requests, bytes } = &*self.load;
        if envelope.answer_to.is_some_and(|subject| !subject::is_answerable(subject)) {
            return self.wire.post(sender, frame::rejection("its caller has no proper subject"));
        }
        if requests.load(Ordering::Relaxed) >= MAX_BACKLOG
            || bytes.load(Ordering::Relaxed) >= MAX_BACKLOG_BYTES
        {
            return self.wire.post(sender, frame::rejection("the export's backlog is full"));
        }
        let Some(visit) = self.wire.hold(sender, envelope) else { return };
        requests.fetch_add(1, Ordering::Relaxed);
        bytes.fetch_add(json.len(), Ordering::Relaxed);
        let Envelope { message_type, packet, is_wanted, .. } = *envelope;
        let arrival = Arrival { message_type: message_type.into(), json, packet, is_wanted };
        // If that fails, the visit tells its caller.
        let _ = self.backlog.send((arrival, visit));
    }
}
