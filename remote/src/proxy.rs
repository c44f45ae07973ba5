//! Sends the messages of an address to another node, and passes their outcomes on.
//!
//! A sender encodes its own message and hands it to the wire, so there is no actor on the way. One
//! that does nothing stands in for the far one, so that the address can be stopped and drained.

use std::any::type_name;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::task::Waker;

use async_nats::Subject;
use bytes::Bytes;
use frontdesk_runtime::plumbing::{
    AddressExt, ComplaintExt, ContinuationExt, Departure, Destination, Head, Interest, Letter,
    Life, PortableReply, Watcher, contain, impl_debug, listen_in, wake,
};
use frontdesk_runtime::{
    Actor, Address, Cause, Complaint, Context, Continuation, Handle, Message, Protocol, Streamed,
};
use frontdesk_trace::plumbing::IdExt;
use frontdesk_trace::{Id, Name};
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::mpsc;

use crate::contents::{self, Json, Private};
use crate::frame::{Envelope, Fault, Frame, Packet};
use crate::packet::{RemoteCall, inbound};
use crate::portable::name_of;
use crate::subject::Route;
use crate::window::{Seat, Window};
use crate::wire::{Asker, Outcome, Parcel, Wire};
use crate::{Node, stream};

pub struct Proxy {
    pub(crate) node: Node,
    pub(crate) route: Route,
    pub(crate) stand_in: Arc<dyn Life>,
    /// One for each shard, so that one which is stuck holds up no other.
    pub(crate) windows: Box<[Mutex<Window>]>,
    /// How many messages without a key there have been.
    pub(crate) turns: AtomicUsize,
}

/// Where a message goes.
#[derive(Debug)]
pub struct Way {
    pub(crate) shard: usize,
    /// The JSON of its key if it is for a family, or why it cannot be sent.
    pub(crate) key: Result<Option<Bytes>, String>,
}

struct StandIn;
pub(crate) enum Nothing {}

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

struct Sent<F> {
    seat: Seat,
    interest: Interest,
    /// Where the parts of a streamed reply go.
    parts: Option<mpsc::UnboundedSender<Private<Outcome>>>,
    then: F,
}

impl<F: FnOnce(Private<Outcome>) + Send> Asker for Sent<F> {
    fn accepted(&mut self) -> Vec<Waker> {
        self.seat.vacate()
    }

    fn withdrawals(&self) -> Option<&Subject> {
        Some(&self.seat.proxy.route.withdrawals)
    }

    fn is_wanted(&self) -> bool {
        self.interest.loss().is_none()
    }

    fn items(&mut self, items: Outcome) {
        self.parts.as_ref().map(|parts| parts.send(self.seat.proxy.node.private(items)));
    }

    fn settle(self: Box<Self>, outcome: Outcome) {
        let Sent { mut seat, then, .. } = *self;
        seat.vacate().into_iter().for_each(wake);
        then(seat.proxy.node.private(outcome));
    }
}

/// A message that has been packed, and all that goes with it but its continuation.
struct Leaving {
    call: RemoteCall,
    sending: Sending,
    /// For a dead letter.
    message: (&'static str, Option<Name>),
}

struct Sending {
    msg: Id,
    seat: Seat,
    /// `None` in a replay.
    parcel: Option<Result<Parcel, String>>,
}

impl Sending {
    fn send(
        self,
        interest: Interest,
        parts: Option<mpsc::UnboundedSender<Private<Outcome>>>,
        then: impl FnOnce(Private<Outcome>) + Send + 'static,
    ) {
        let Sending { msg, seat, parcel } = self;
        let (proxy, shard) = (seat.proxy.clone(), seat.shard);
        let (Some(wire), Some(parcel)) = (proxy.node.wire(), parcel) else { return };
        let sent = Box::new(Sent { seat, interest, parts, then });
        match parcel {
            Ok(parcel) => wire.ask(msg.bits(), &proxy.route.requests[shard], parcel, sent),
            Err(why) => sent.settle(Outcome::of(Cause::Rejected(why.into()))),
        }
    }
}

impl Departure for Leaving {
    fn whole<R: DeserializeOwned + Send + 'static>(self, caller: Continuation<R>) {
        let Leaving { call, sending, message } = self;
        let (proxy, msg, interest) = (sending.seat.proxy.clone(), sending.msg, caller.interest());
        let conclude = move |outcome: Private<Outcome>| match outcome.value {
            Outcome::HandedOff => caller.hand_off(),
            outcome => caller.finish(proxy.read(outcome, || proxy.report_unsent(msg, message))),
        };
        if let Some(then) = call.on_outcome("answer".into(), conclude) {
            sending.send(interest, None, then);
        }
    }

    fn streamed<T: DeserializeOwned + Send + 'static>(self, caller: Continuation<Streamed<T>>) {
        let Leaving { call, sending, message } = self;
        let (proxy, msg, interest) = (sending.seat.proxy.clone(), sending.msg, caller.interest());
        let (sender, parts) = mpsc::unbounded_channel();
        call.end(|system| {
            let own = proxy.clone();
            let unsent = move || own.report_unsent(msg, message);
            system.spawn_task(stream::receive(proxy, msg.bits(), parts, caller.feed(), unsent));
        });
        sending.send(interest, Some(sender.clone()), move |last| _ = sender.send(last));
    }
}

impl Proxy {
    /// Gives `wrap` a new one, while its stand-in is kept alive.
    pub(crate) fn open<P: Protocol>(
        node: &Node,
        name: &str,
        route: Route,
        wrap: impl FnOnce(Arc<Proxy>) -> Address<P>,
    ) -> Address<P> {
        let stand_in = node.system().spawn(format!("{name} (remote)"), StandIn);
        let proxy = Arc::new(Proxy {
            node: node.clone(),
            stand_in: stand_in.inbox().clone().into_life(),
            windows: (0..route.requests.len()).map(|shard| Window::new(shard).into()).collect(),
            route,
            turns: AtomicUsize::new(0),
        });
        proxy.stand_in.watch(Arc::<Proxy>::downgrade(&proxy));
        wrap(proxy)
    }

    pub(crate) fn send<M>(self: &Arc<Self>, head: Head, letter: Letter<M>, way: Way)
    where
        M: Message<Reply: PortableReply> + Serialize + DeserializeOwned,
    {
        let Letter { message, mut continuation } = letter;
        let (msg, mut seat) = (head.id, Seat::new(self, way.shard));
        // The other node reports the failure of a `tell`, unless that has to come back through a serializer here.
        match continuation.destination() {
            Destination::Nobody => _ = continuation.take_over_report(),
            _ => {
                continuation =
                    listen_in::<M>(continuation, || (self.stand_in.clone().actors().remove(0), msg))
            }
        }
        let deadline = head.deadline();
        let (mut call, packet) = RemoteCall::begin(self.node.system(), head);
        let parcel = self.node.wire().map(|wire| {
            let pack = || pack(wire, &message, &mut continuation, way, packet.into(), &mut seat);
            let parcel = contain(None, pack).unwrap_or_else(|panic| Err(panic.to_string()))?;
            Ok(Parcel { deadline, ..parcel })
        });
        // The sender may be halfway through something that a user's panic must not break off.
        let label = call.enter(|| contain(None, move || message.label()).unwrap_or_default());
        let (sending, message) = (Sending { msg, seat, parcel }, (type_name::<M>(), label));
        M::Reply::depart(continuation, Leaving { call, sending, message });
    }

    pub(crate) fn withdraw(&self, token: u64) {
        self.node.wire().into_iter().for_each(|it| it.withdraw(token, &self.route.withdrawals));
    }

    fn report_unsent(&self, msg: Id, (message_type, label): (&'static str, Option<Name>)) {
        self.stand_in.site().report_undelivered(msg, message_type, || label.clone());
    }

    /// What the running activity makes of a request's end.
    pub(crate) fn read<R: DeserializeOwned>(
        &self,
        outcome: Outcome,
        report_unsent: impl FnOnce(),
    ) -> Result<R, Complaint> {
        let fault = match outcome {
            Outcome::Reply(packet, json) => {
                inbound(self.node.system(), packet.id());
                return self.decode(&json);
            }
            Outcome::Complaint(packet, fault) => {
                inbound(self.node.system(), packet.id());
                fault
            }
            Outcome::NoResponders => Fault::from(Cause::Unreachable),
            Outcome::HandedOff | Outcome::Items(..) => unreachable!("it does not end this request"),
        };
        if fault.is_undelivered() {
            report_unsent();
        }
        Err(fault.into_complaint(&self.stand_in.site().name))
    }

    pub(crate) fn decode<R: DeserializeOwned>(&self, json: &Json) -> Result<R, Complaint> {
        let why = |why| Cause::BadReply(format!("it does not decode: {why}").into());
        json.decode().map_err(|error| Complaint::new(why(error), Some(&self.stand_in.site().name)))
    }
}

/// Any key, and the room for any stream, stand before the message on lines of their own.
fn pack<M: Message<Reply: PortableReply> + Serialize + DeserializeOwned>(
    wire: &Wire,
    message: &M,
    caller: &mut Continuation<M::Reply>,
    way: Way,
    packet: Packet,
    seat: &mut Seat,
) -> Result<Parcel, String> {
    let mut json = contents::encode(message).map_err(|why| format!("it does not encode: {why}"))?;
    let is_streamed = M::Reply::IS_STREAMED;
    if is_streamed {
        let room = M::Reply::room(caller).unwrap_or(stream::MAX_ROOM);
        json.splice(..0, format!("{room}\n").into_bytes());
    }
    if let Some(key) = way.key? {
        json = [&key[..], b"\n", &json].concat();
    }
    seat.widen(json.len());
    let (is_wanted, answer_to) = match caller.destination() {
        _ if is_streamed => (true, None),
        Destination::Nobody => (false, None),
        Destination::Remote { by, to, is_wanted } if by == wire.id => (is_wanted, Some(to)),
        _ => (true, None),
    };
    let (message_type, needs_receipt) = (name_of::<M>(), seat.needs_receipt);
    let envelope = Envelope { message_type, packet, is_wanted, needs_receipt, answer_to };
    let bytes = Frame::Request(envelope).encode(&json);
    wire.check_size(&bytes)?;
    Ok(Parcel { bytes, deadline: None, is_forwarded: answer_to.is_some(), is_streamed })
}

impl Watcher for Proxy {
    fn stopped(self: Arc<Self>) {
        for window in &self.windows {
            let senders = window.lock().bound.dismiss();
            senders.for_each(wake);
        }
    }
}

impl_debug!(Proxy, |it| (it.stand_in.site()));
