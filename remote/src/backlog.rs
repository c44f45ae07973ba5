//! The requests that have come for a name, and are yet to be taken.
//!
//! The export's task reads its subscriptions whenever it waits, for a request or for room in a
//! mailbox. So the NATS client never has to drop one, and the senders' windows keep the backlog short.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use async_nats::{Message, Subject, Subscriber};
use frontdesk_runtime::Cause;
use frontdesk_runtime::plumbing::{Activity, BoxFuture, take_turn};
use frontdesk_trace::Name;
use futures_util::{FutureExt, StreamExt};
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;
use tokio::task::coop::unconstrained;
use tokio::time::{self, Instant};

use crate::caller::Caller;
use crate::contents::Json;
use crate::frame::{self, Envelope, Fault, Frame, Packet, Unreadable};
use crate::packet::inbound;
use crate::subject::{self, Route};
use crate::wire::{KEPT, Shift, Tenant, Visit, Wire};
use crate::{Error, Node};

/// The full windows of 256 senders.
const MAX_REQUESTS: usize = 65_536;
const MAX_BYTES: usize = 256 << 20;

/// A request, as it is recorded.
#[derive(Serialize, Deserialize)]
pub(crate) struct Arrival {
    pub(crate) message_type: String,
    pub(crate) json: Json,
    packet: Packet,
    is_wanted: bool,
}

pub(crate) struct Backlog {
    pub(crate) node: Node,
    pub(crate) name: Name,
    /// Ends the export.
    pub(crate) end: Arc<Notify>,
    /// `None` in a replay.
    reader: Option<Reader>,
}

impl Backlog {
    /// Subscribes until `stopped` ends.
    pub(crate) async fn open(
        node: &Node,
        name: &str,
        (route, shard): (Route, usize),
        stopped: impl Future<Output = ()> + Send + 'static,
    ) -> Result<Backlog, Error> {
        let (end, mut reader) = (Arc::new(Notify::new()), None);
        let subscribe = |wire: Arc<Wire>| async {
            let requests = wire.subscribe(route.requests[shard].clone(), true).await?;
            let withdrawals = wire.subscribe(route.withdrawals.clone(), false).await?;
            let pings = wire.subscribe(subject::everyone(&route.requests[shard]), false).await?;
            wire.round_trip().await?;
            let (end, mut shift) = (end.clone(), wire.shift());
            // A task of its own, so that a request does not poll all these.
            let ended = tokio::spawn(async move {
                tokio::select! {
                    () = stopped => {}
                    () = end.notified() => {}
                    () = shift.closed() => {}
                }
            });
            let subscriptions = Some(([requests, withdrawals, pings], ended.map(drop).boxed()));
            let (_shift, waiting) = (wire.shift(), VecDeque::new());
            reader = Some(Reader { wire, subscriptions, waiting, bytes: 0, _shift });
            Ok(())
        };
        node.outside::<Result<(), Error>, _>("export", subscribe).await?;
        Ok(Backlog { node: node.clone(), name: name.to_owned().into(), end, reader })
    }

    /// `None` once the export has ended.
    pub(crate) async fn next(&mut self) -> Option<(Arrival, Caller)> {
        let (Backlog { node, name, reader, .. }, mut visit) = (self, None);
        let take = poll_fn(|cx| {
            let Some(reader) = reader else { return Poll::Pending };
            let next = ready!(reader.poll_next(cx));
            Poll::Ready(next.map(|(arrival, taken)| {
                visit = Some(taken);
                node.private(arrival)
            }))
        });
        let arrival: Arrival = node.system().input(name.clone(), take).await?.value;
        inbound(node.system(), arrival.packet.id());
        let caller = Caller { node: node.clone(), visit, is_wanted: arrival.is_wanted };
        Some((arrival, caller))
    }

    /// Goes on reading while `wait` does not complete.
    pub(crate) async fn during(&mut self, wait: impl Future<Output = ()>) {
        let mut wait = pin!(wait);
        poll_fn(|cx| {
            let poll = wait.as_mut().poll(cx);
            if let (Poll::Pending, Some(reader)) = (poll, &mut self.reader) {
                // A replay does not read, so nothing that comes of it may be this activity's.
                Activity::outside().enter(|| reader.read(cx));
            }
            poll
        })
        .await;
    }
}

struct Reader {
    wire: Arc<Wire>,
    /// To requests, withdrawals and pings, and a wait for the export's end. `None` after that.
    subscriptions: Option<([Subscriber; 3], BoxFuture<'static, ()>)>,
    waiting: VecDeque<(Arrival, Visit)>,
    bytes: usize,
    _shift: Shift,
}

impl Reader {
    fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Option<(Arrival, Visit)>> {
        self.read(cx);
        while let Some((arrival, visit)) = self.waiting.pop_front() {
            self.bytes -= arrival.json.len();
            if let Some(visit) = visit.begin() {
                return Poll::Ready(Some((arrival, visit)));
            }
            // All that wait may have been withdrawn.
            ready!(take_turn(cx));
        }
        self.waiting.shrink_to(KEPT);
        if self.subscriptions.is_some() { Poll::Pending } else { Poll::Ready(None) }
    }

    /// Takes all that has come, whatever tokio's budget says: the client has read it without one.
    /// Requests go first, so that a withdrawal finds its own.
    fn read(&mut self, cx: &mut Context<'_>) {
        let Some((mut subscriptions, mut ended)) = self.subscriptions.take() else { return };
        let mut is_open = ended.poll_unpin(cx).is_pending();
        for subscription in &mut subscriptions {
            while let Poll::Ready(message) = unconstrained(subscription.next()).poll_unpin(cx) {
                let Some(message) = message else {
                    is_open = false;
                    break;
                };
                self.hear(message);
            }
        }
        if is_open {
            self.subscriptions = Some((subscriptions, ended));
        } else {
            // Requests on their way are lost, and their callers' patience runs out.
            let [_, withdrawals, _] = subscriptions;
            tokio::spawn(outlast_leases(self.wire.clone(), self.wire.shift(), withdrawals));
        }
    }

    fn hear(&mut self, Message { payload, reply, .. }: Message) {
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
                    wire.post(reply, Fault::from(Cause::Expired).encode(Packet::default()));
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

    fn take(&mut self, sender: Subject, envelope: &Envelope<'_>, json: Json) {
        if envelope.answer_to.is_some_and(|subject| !subject::is_answerable(subject)) {
            return self.wire.post(sender, frame::rejection("its caller has no proper subject"));
        }
        if self.waiting.len() >= MAX_REQUESTS || self.bytes >= MAX_BYTES {
            return self.wire.post(sender, frame::rejection("the export's backlog is full"));
        }
        let Some(visit) = self.wire.hold(sender, envelope) else { return };
        self.bytes += json.len();
        let Envelope { message_type, packet, is_wanted, .. } = *envelope;
        let arrival = Arrival { message_type: message_type.into(), json, packet, is_wanted };
        self.waiting.push_back((arrival, visit));
    }
}

/// Hears of the leases that are given back after an export has ended.
async fn outlast_leases(wire: Arc<Wire>, _shift: Shift, mut withdrawals: Subscriber) {
    let ending = Instant::now();
    while wire.has_lease_from_before(ending) {
        let Ok(message) = time::timeout(Duration::from_millis(5), withdrawals.next()).await else {
            continue;
        };
        let Some(message) = message else { return };
        if let Ok((Frame::Release { request, packet }, _)) = Frame::decode(&message.payload) {
            let _ = wire.hear_tenant(request, Tenant::Release(packet));
        }
    }
}
