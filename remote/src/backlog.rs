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

use async_nats::{Message, Subject};
use frontdesk_runtime::plumbing::{Activity, BoxFuture, take_turn};
use frontdesk_trace::Name;
use futures_util::FutureExt;
use serde::{Deserialize, Serialize};
use tokio::time::{self, Instant};

use crate::caller::Caller;
use crate::contents::Json;
use crate::frame::{self, Envelope, Frame, Packet, Unreadable};
use crate::packet::inbound;
use crate::slot::Sender;
use crate::subject::{self, Route};
use crate::wire::{Gate, KEPT, Shift, Subscription, Visit, Wire};
use crate::{Error, Node};

/// The full windows of 256 senders.
const MAX_REQUESTS: usize = 65_536;
const MAX_BYTES: usize = 256 << 20;

/// While requests wait, the subscriptions are read once for so many.
const READ_EVERY: usize = 16;

/// No deadline is further off.
const FAR: Duration = Duration::from_secs(30 * 365 * 86_400);

/// A request, as it is recorded.
#[derive(Serialize, Deserialize)]
pub(crate) struct Arrival {
    pub(crate) message_type: String,
    pub(crate) json: Json,
    packet: Packet,
    is_wanted: bool,
    /// How far off its deadline is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    within: Option<Duration>,
}

pub(crate) struct Backlog {
    pub(crate) node: Node,
    pub(crate) name: Name,
    pub(crate) gate: Arc<Gate>,
    /// `None` in a replay.
    reader: Option<Reader>,
}

impl Backlog {
    /// Subscribes until `stopped` ends, or the gate is closed.
    pub(crate) async fn open(
        node: &Node,
        name: &str,
        (route, shard): (&Route, usize),
        gate: Arc<Gate>,
        stopped: impl Future<Output = ()> + Send + 'static,
    ) -> Result<Backlog, Error> {
        let mut reader = None;
        let subscribe = |wire: Arc<Wire>| async {
            let (subscriptions, direct) = subscribe(&wire, route, shard, &gate).await?;
            // A task of its own, so that a request does not poll all that it waits for.
            let leave_group = subscriptions[0].ender();
            let ended =
                tokio::spawn(close_in_time(wire.clone(), gate.clone(), leave_group, stopped));
            let subscriptions = Some((subscriptions, ended.map(drop).boxed()));
            let (_shift, waiting, gate) = (wire.shift(), VecDeque::new(), gate.clone());
            reader = Some(Reader { wire, gate, direct, subscriptions, waiting, bytes: 0, _shift });
            Ok(())
        };
        node.outside::<Result<(), Error>, _>("export", subscribe).await?;
        Ok(Backlog { node: node.clone(), name: name.to_owned().into(), gate, reader })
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
        let deadline = arrival.within.map(|within| node.system().now() + within.min(FAR));
        let caller = Caller::new(node.clone(), visit, arrival.is_wanted, deadline);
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

/// Gives an export's subscriptions, with those to requests first, and its own subject if it may have one.
async fn subscribe(
    wire: &Wire,
    route: &Route,
    shard: usize,
    gate: &Gate,
) -> Result<(Vec<Subscription>, Option<Subject>), Error> {
    let subject = &route.requests[shard].subject;
    let mut shared = wire.subscribe(subject.clone(), true).await?;
    let mut direct = wire.subscribe(subject::direct(subject), false).await?;
    let mut pings = wire.subscribe(subject::everyone(subject), false).await?;
    let own = Some(direct.subject.clone());
    // An offer has seen to its permissions, and hears withdrawals for all its shards.
    if gate.office.is_some() {
        return Ok((vec![shared, direct, pings], own));
    }
    let mut withdrawals = wire.subscribe(route.withdrawals.clone(), false).await?;
    // A member of a queue group cannot be probed, so this stands in for it.
    let mut twin = wire.subscribe(subject.clone(), false).await?;
    let [is_shared, has_twin, is_direct, hears_pings, hears_withdrawals] =
        wire.confirm([&mut shared, &mut twin, &mut direct, &mut pings, &mut withdrawals]).await?;
    shared.require(is_shared || has_twin)?;
    pings.require(hears_pings)?;
    withdrawals.require(hears_withdrawals)?;
    Ok((vec![shared, direct, withdrawals, pings], own.filter(|_| is_direct)))
}

async fn close_in_time(
    wire: Arc<Wire>,
    gate: Arc<Gate>,
    leave_group: impl FnOnce(),
    stopped: impl Future<Output = ()>,
) {
    let mut shift = wire.shift();
    tokio::select! {
        () = stopped => {}
        () = gate.end.notified() => {
            leave_group();
            let _ = tokio::join!(wire.wind_down(&gate), time::timeout(wire.beat(), wire.round_trip()));
        }
        () = gate.closed() => {}
        () = shift.closed() => {}
    }
    wire.close_gate(&gate);
}

struct Reader {
    wire: Arc<Wire>,
    gate: Arc<Gate>,
    direct: Option<Subject>,
    /// With a wait for the export's end. `None` after that.
    subscriptions: Option<(Vec<Subscription>, BoxFuture<'static, ()>)>,
    /// Each with its deadline.
    waiting: VecDeque<(Arrival, Option<Instant>, Visit)>,
    bytes: usize,
    _shift: Shift,
}

impl Reader {
    fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Option<(Arrival, Visit)>> {
        if self.waiting.len().is_multiple_of(READ_EVERY) {
            self.read(cx);
        }
        while let Some((mut arrival, deadline, visit)) = self.waiting.pop_front() {
            self.bytes -= arrival.json.len();
            if let Some(visit) = visit.begin() {
                arrival.within = deadline.map(|it| it.saturating_duration_since(Instant::now()));
                return Poll::Ready(Some((arrival, visit)));
            }
            // All that wait may have been withdrawn.
            ready!(take_turn(cx));
            self.read(cx);
        }
        self.waiting.shrink_to(KEPT);
        if self.subscriptions.is_some() { Poll::Pending } else { Poll::Ready(None) }
    }

    /// Takes all that has come. Requests go first, so that a withdrawal finds its own.
    fn read(&mut self, cx: &mut Context<'_>) {
        let Some((mut subscriptions, mut ended)) = self.subscriptions.take() else { return };
        let mut is_open = ended.poll_unpin(cx).is_pending();
        for subscription in &mut subscriptions {
            while let Poll::Ready(message) = subscription.poll_next(cx) {
                let Some(message) = message else {
                    is_open = false;
                    break;
                };
                self.hear(message);
            }
        }
        if is_open {
            self.subscriptions = Some((subscriptions, ended));
        } else if self.gate.office.is_none() && self.wire.has_lease(Some(&self.gate)) {
            let withdrawals = subscriptions.swap_remove(2);
            tokio::spawn(outlast_leases(self.wire.clone(), self.gate.clone(), withdrawals));
        }
    }

    fn hear(&mut self, Message { payload, reply, .. }: Message) {
        let (wire, gate) = (&self.wire, &self.gate);
        let frame = Frame::decode(&payload);
        if let Ok((Frame::Request(envelope), json)) = &frame {
            return reply
                .into_iter()
                .for_each(|it| self.take(it, envelope, Json::within(&payload, json)));
        }
        match (frame, reply.filter(|reply| subject::is_answerable(reply)), &self.direct) {
            (Ok((frame, _)), reply, _) if frame.is_about_held() => wire.hear_of_held(frame, reply),
            (Ok((Frame::Look, _)), Some(reply), Some(export)) => {
                let owner_wait = gate.office.as_ref().map(|office| office.owner_wait);
                if gate.takes_callers() {
                    wire.post(reply, Frame::Here { export, owner_wait }.encode(&[]));
                }
            }
            (Ok((Frame::Hello, _)), Some(reply), Some(export)) => wire.welcome(gate, export, reply),
            (Err(Unreadable::Because(why)), Some(reply), _) => {
                wire.post(reply, frame::rejection(&why))
            }
            (_, Some(reply), _) => wire.post(reply, frame::rejection("it is not a request")),
            (_, None, _) => {}
        }
    }

    fn take(&mut self, reply: Subject, envelope: &Envelope<'_>, json: Json) {
        let (sender, place) = Sender::of(reply);
        let is_admitted = match place {
            Some(place) => self.wire.admit(&self.gate, &sender, place),
            None => subject::is_answerable(&sender.subject),
        };
        if !is_admitted {
            return;
        }
        if envelope.answer_to.is_some_and(|subject| !subject::is_answerable(subject)) {
            return self
                .wire
                .post(sender.subject, frame::rejection("its caller has no proper subject"));
        }
        if self.waiting.len() >= MAX_REQUESTS || self.bytes >= MAX_BYTES {
            return self
                .wire
                .post(sender.subject, frame::rejection("the export's backlog is full"));
        }
        let from = (sender, place.map(|place| place.session));
        let Some(visit) = self.wire.hold(&self.gate, from, envelope) else { return };
        self.bytes += json.len();
        let Envelope { message_type, packet, is_wanted, .. } = *envelope;
        let deadline = place.and_then(|place| Some(Instant::now() + place.within?.min(FAR)));
        let (message_type, within) = (message_type.into(), None);
        let arrival = Arrival { message_type, json, packet, is_wanted, within };
        self.waiting.push_back((arrival, deadline, visit));
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        Activity::outside().enter(|| self.wire.close_gate(&self.gate));
    }
}

/// Hears of the leases that are given back after an export has ended, by holders that do not know its node.
async fn outlast_leases(wire: Arc<Wire>, gate: Arc<Gate>, mut withdrawals: Subscription) {
    while wire.has_lease(Some(&gate)) {
        let Ok(message) = time::timeout(Duration::from_millis(5), withdrawals.next()).await else {
            continue;
        };
        let Some(message) = message else { return };
        if let Ok((release @ Frame::Release { .. }, _)) = Frame::decode(&message.payload) {
            wire.hear_of_held(release, None);
        }
    }
}
