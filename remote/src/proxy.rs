//! What stands behind the address of an actor on another node.
//!
//! A sender encodes its own message and hands it to the wire, so there is no actor on the way. One
//! that does nothing stands in for the far one, so that the address can be stopped and drained.
//!
//! The window is the mailbox's bound: a message has places in it until the other node's mailbox has
//! taken it. Its reply says that too. So only those in the window's second half ask for a receipt,
//! which costs a light load nothing, and requests that stay unanswered can hold only the first.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::Waker;

use async_nats::Subject;
use bytes::Bytes;
use frontdesk_runtime::plumbing::{
    AddressExt, Bound, BoxFuture, ComplaintExt, ContinuationExt, Destination, Head, Inbox,
    KeepAlive, Letter, Life, Mail, Offer, SendMode, Site, Ticket, Watcher, contain, impl_debug,
    listen_in, wake,
};
use frontdesk_runtime::{
    Actor, Address, Cause, Complaint, Context, Continuation, Exit, Handle, Message,
};
use frontdesk_trace::Id;
use frontdesk_trace::plumbing::IdExt;
use futures_util::StreamExt;
use futures_util::future::select_all;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::time::{self, MissedTickBehavior};

use crate::contents::{self, Private};
use crate::frame::{Envelope, Fault, Frame, Packet};
use crate::packet::{RemoteCall, inbound};
use crate::portable::{Carry, name_of};
use crate::subject::{self, Route, shard_of};
use crate::wire::{Asker, BEATS, Outcome, Wire};
use crate::{Node, Portable};

const WINDOW: usize = 256;

/// How many places a message of this size takes in a window.
fn places(bytes: usize) -> usize {
    1 + bytes / (32 << 10)
}

pub struct Proxy {
    node: Node,
    route: Route,
    stand_in: Arc<dyn Life>,
    window: Mutex<Window>,
    /// How many messages without a key there have been.
    turns: AtomicUsize,
}

struct Window {
    bound: Bound,
    /// The places of those that have asked for no receipt.
    unreceipted: usize,
}

struct StandIn;
enum Nothing {}

impl Message for Nothing {
    type Reply = ();
}

impl Actor for StandIn {
    type Protocol = Nothing;
}

impl Handle<Nothing> for StandIn {
    async fn handle(&mut self, nothing: Nothing, _: &mut Context<Self>) {
        match nothing {}
    }
}

pub(crate) fn address<P: Portable>(node: &Node, name: &str, route: Route) -> Address<P> {
    let stand_in = node.system().spawn(format!("{name} (remote)"), StandIn);
    let proxy = Arc::new(Proxy {
        node: node.clone(),
        route,
        stand_in: stand_in.inbox().clone().into_life(),
        window: Mutex::new(Window { bound: Bound::new(WINDOW), unreceipted: 0 }),
        turns: AtomicUsize::new(0),
    });
    proxy.stand_in.watch(Arc::<Proxy>::downgrade(&proxy));
    Address::new(Arc::new(Front(proxy)))
}

/// A message's places in the window. Until it is dropped, a drain waits for its request.
struct Seat {
    proxy: Arc<Proxy>,
    places: usize,
    needs_receipt: bool,
}

impl Seat {
    /// Its sender has taken one place.
    fn new(proxy: &Arc<Proxy>) -> Seat {
        proxy.stand_in.refs().retain(KeepAlive::Mail);
        Seat { proxy: proxy.clone(), places: 1, needs_receipt: true }
    }

    fn widen(&mut self, places: usize) {
        let mut window = self.proxy.window.lock();
        window.bound.force(places - 1);
        (self.places, self.needs_receipt) = (places, window.unreceipted + places > WINDOW / 2);
        window.unreceipted += if self.needs_receipt { 0 } else { places };
    }

    /// Gives up its places, and gives the senders to wake for them.
    #[must_use]
    fn vacate(&mut self) -> Vec<Waker> {
        let (places, mut window) = (std::mem::take(&mut self.places), self.proxy.window.lock());
        window.unreceipted -= if self.needs_receipt { 0 } else { places };
        (0..places).filter_map(|_| window.bound.release()).collect()
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.vacate().into_iter().for_each(wake);
        self.proxy.stand_in.release(KeepAlive::Mail);
    }
}

struct Sent<F> {
    seat: Seat,
    then: F,
}

impl<F: FnOnce(Private<Outcome>) + Send> Asker for Sent<F> {
    fn accepted(&mut self) -> Vec<Waker> {
        self.seat.vacate()
    }

    fn withdrawals(&self) -> Option<&Subject> {
        Some(&self.seat.proxy.route.withdrawals)
    }

    fn settle(self: Box<Self>, outcome: Outcome) {
        let Sent { mut seat, then } = *self;
        seat.vacate().into_iter().for_each(wake);
        then(seat.proxy.node.private(outcome));
    }
}

impl Proxy {
    fn site(&self) -> &Site {
        self.stand_in.site()
    }

    pub(crate) fn send<M>(self: &Arc<Self>, head: Head, letter: Letter<M>)
    where
        M: Message<Reply: DeserializeOwned> + Serialize + DeserializeOwned,
    {
        let Letter { message, mut continuation } = letter;
        let (msg, mut seat) = (head.id, Seat::new(self));
        // The other node reports the failure of a `tell`, unless that has to come back through a serializer here.
        match continuation.destination() {
            Destination::Nobody => _ = continuation.take_over_report(),
            _ => {
                continuation =
                    listen_in::<M>(continuation, || (self.stand_in.clone().actors().remove(0), msg))
            }
        }
        let (mut call, packet) = RemoteCall::begin(self.node.system(), head);
        let wire = self.node.wire();
        let destination = continuation.destination();
        let parcel = wire.map(|wire| {
            let pack = || self.pack(wire, &message, destination, packet.into(), &mut seat);
            contain(None, pack).unwrap_or_else(|panic| Err(panic.to_string()))
        });
        // The sender may be halfway through something that a user's panic must not break off.
        let label = call.enter(|| contain(None, move || message.label()).unwrap_or_default());

        let proxy = self.clone();
        let conclude = move |outcome: Private<Outcome>| {
            let unsent = || {
                proxy.site().report_undelivered(msg, std::any::type_name::<M>(), || label.clone())
            };
            proxy.conclude(outcome.value, continuation, unsent);
        };
        let (Some(then), Some(wire), Some(parcel)) =
            (call.on_outcome("answer".into(), conclude), wire, parcel)
        else {
            return;
        };
        let sent = Box::new(Sent { seat, then });
        match parcel {
            Ok((to, bytes, is_forwarded)) => wire.ask(msg.bits(), to, bytes, is_forwarded, sent),
            Err(why) => sent.settle(Outcome::of(Cause::Rejected(why.into()))),
        }
    }

    /// Where it goes, its bytes, and whether the answer is to go to another node.
    fn pack<M: Message + Serialize + DeserializeOwned>(
        &self,
        wire: &Wire,
        message: &M,
        destination: Destination<'_>,
        packet: Packet,
        seat: &mut Seat,
    ) -> Result<(Subject, Bytes, bool), String> {
        let json = contents::encode(message).map_err(|why| format!("it does not encode: {why}"))?;
        seat.widen(places(json.len()));
        let (is_wanted, answer_to) = match destination {
            Destination::Nobody => (false, None),
            Destination::Remote { by, to, is_wanted } if by == wire.id => (is_wanted, Some(to)),
            _ => (true, None),
        };
        let (message_type, needs_receipt) = (name_of::<M>(), seat.needs_receipt);
        let envelope = Envelope { message_type, packet, is_wanted, needs_receipt, answer_to };
        let bytes = Frame::Request(envelope).encode(&json);
        wire.check_size(&bytes)?;
        let shards = &self.route.requests;
        let shard = match shards.len() {
            1 => 0,
            count => message.key().map_or_else(
                || self.turns.fetch_add(1, Ordering::Relaxed) % count,
                |key| shard_of(key, count as u32) as usize,
            ),
        };
        Ok((shards[shard].clone(), bytes, answer_to.is_some()))
    }

    /// Runs as the message's activity.
    fn conclude<R: DeserializeOwned + Send + 'static>(
        &self,
        outcome: Outcome,
        continuation: Continuation<R>,
        report_unsent: impl FnOnce(),
    ) {
        let (system, name) = (self.node.system(), &self.site().name);
        let fault = match outcome {
            Outcome::HandedOff => return continuation.hand_off(),
            Outcome::NoResponders => Fault::from(Cause::Unreachable),
            Outcome::Complaint(packet, fault) => {
                inbound(system, packet.id());
                fault
            }
            Outcome::Reply(packet, json) => {
                inbound(system, packet.id());
                let why = |why| Cause::BadReply(format!("it does not decode: {why}").into());
                let reply = json.decode().map_err(|error| Complaint::new(why(error), Some(name)));
                return continuation.finish(reply);
            }
        };
        if fault.is_undelivered() {
            report_unsent();
        }
        continuation.complain(fault.into_complaint(name));
    }
}

impl Watcher for Proxy {
    fn stopped(self: Arc<Self>) {
        let senders = self.window.lock().bound.dismiss();
        senders.for_each(wake);
    }
}

/// The proxy as an inbox. It is a type of its own so that a sender has the proxy's `Arc`.
struct Front(Arc<Proxy>);

impl<P: Portable> Inbox<P> for Front {
    fn site(&self) -> &Site {
        self.0.site()
    }

    fn offer(&self, mail: &mut Option<Mail<P>>, mode: SendMode<'_>) -> Offer {
        let mut window = self.0.window.lock();
        // What cannot wait is never turned away, which a replay would have to know.
        if !matches!(mode, SendMode::Force) && self.0.stand_in.turns_away() {
            drop(window);
            return Offer::Closed(self.0.stand_in.refusal());
        }
        if !window.bound.admit(mode) {
            return Offer::Full;
        }
        drop(window);
        let Mail { head, body } = mail.take().expect("an offer has its mail");
        body.depart(head, &self.0);
        Offer::Taken
    }

    fn refusal(&self) -> Option<Complaint> {
        self.0.stand_in.turns_away().then(|| self.0.stand_in.refusal())
    }

    fn abandon(&self, ticket: Ticket) {
        let abandoned = self.0.window.lock().bound.leave(ticket);
        abandoned.finish();
    }

    fn withdraw(&self, msg: Id) {
        let to = &self.0.route.withdrawals;
        self.0.node.wire().into_iter().for_each(|wire| wire.withdraw(msg.bits(), to.clone()));
    }

    fn far_end(self: Arc<Self>) -> Option<BoxFuture<'static, Exit>> {
        let proxy = self.0.clone();
        // That its last address is gone is no end of the far actor.
        let address = Address::<P>::new(self);
        Some(Box::pin(async move {
            let _address = address;
            let watch = |wire: Arc<Wire>| fall_silent(wire, &proxy.route.requests);
            if proxy.node.outside("silence", watch).await {
                Exit::Unreachable
            } else {
                Exit::Shutdown
            }
        }))
    }

    fn life(&self) -> &dyn Life {
        &*self.0.stand_in
    }

    fn into_life(self: Arc<Self>) -> Arc<dyn Life> {
        self.0.stand_in.clone()
    }
}

/// Waits until one of `subjects` has not answered for five beats. It is false if the node closes.
async fn fall_silent(wire: Arc<Wire>, subjects: &[Subject]) -> bool {
    let (wire, beat) = (&wire, wire.patience / BEATS);
    let watch = |subject| {
        Box::pin(async move {
            // One ping may be lost, and another answered late, so all of the last five count.
            let (mut pings, mut missed) = (FuturesUnordered::new(), 0);
            let mut beats = time::interval(beat);
            beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
            while missed <= BEATS {
                tokio::select! {
                    biased;
                    Some(outcome) = pings.next() => if let Outcome::Reply(..) = outcome { missed = 0 },
                    _ = beats.tick() => {
                        pings.push(wire.inquire(subject::everyone(subject), &Frame::Ping));
                        missed += 1;
                    }
                }
            }
        })
    };
    let mut shift = wire.shift();
    tokio::select! {
        biased;
        () = shift.closed() => false,
        _ = select_all(subjects.iter().map(watch)) => true,
    }
}

impl_debug!(Proxy, |it| (it.site()));
