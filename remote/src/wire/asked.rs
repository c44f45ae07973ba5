//! The requests that this node has made. Whoever takes one out of the table ends it.

use std::mem;
use std::task::Waker;

use async_nats::Subject;
use bytes::Bytes;
use frontdesk_runtime::Cause;
use frontdesk_runtime::plumbing::wake;
use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::lane::Lane;
use super::outbox::make_way;
use super::{BEATS, Wire, trim};
use crate::contents::Json;
use crate::frame::{Fault, Frame, Packet};
use crate::slot::{Place, Slot};
use crate::subject::{self, Target};

#[derive(Serialize, Deserialize)]
pub(crate) enum Outcome {
    Reply(Packet, Json),
    Complaint(Packet, Fault),
    /// The server says that nobody listens.
    NoResponders,
    /// Another node has accepted it, and will answer the first caller itself.
    HandedOff,
    /// A part of a streamed reply, which ends nothing.
    Items(Packet, Json),
}

impl Outcome {
    pub(crate) fn of(cause: Cause) -> Outcome {
        Outcome::Complaint(Packet::default(), cause.into())
    }
}

/// Whoever made a request. All but `settle` are called under the table's lock.
pub(crate) trait Asker: Send {
    /// The other node's mailbox has it. This may be called again. It gives whom to wake.
    #[must_use]
    fn accepted(&mut self) -> Vec<Waker> {
        Vec::new()
    }

    /// Where its request is withdrawn if its exporter is not known, if it can be.
    fn withdrawals(&self) -> Option<&Subject> {
        None
    }

    fn is_wanted(&self) -> bool {
        true
    }

    /// Takes a part of a streamed reply.
    fn items(&mut self, _items: Outcome) {}

    fn settle(self: Box<Self>, outcome: Outcome);
}

impl Asker for oneshot::Sender<Outcome> {
    fn settle(self: Box<Self>, outcome: Outcome) {
        let _ = self.send(outcome);
    }
}

/// A request for an exported name.
pub(crate) struct Parcel {
    pub(crate) bytes: Bytes,
    pub(crate) deadline: Option<Instant>,
    /// It carries the continuation of a caller on another node.
    pub(crate) is_forwarded: bool,
    pub(crate) is_streamed: bool,
}

#[derive(Default)]
pub(super) struct Asked {
    requests: HashMap<u64, Request>,
    lanes: HashMap<u64, Lane>,
    /// The lanes that have to be looked at before the next beat.
    hurried: HashSet<u64>,
    /// The nodes that have answered a ping since the last beat.
    peers: HashSet<u64>,
    is_closed: bool,
}

pub(super) struct Request {
    asker: Box<dyn Asker>,
    /// `None` for one of the wire's own.
    pub(super) journey: Option<Journey>,
    /// Where it was withdrawn, if it has been.
    pub(super) withdrawn: Option<Subject>,
    /// Beats since anyone has said that it has the request.
    pub(super) silence: u32,
    stream: Option<Box<Stream>>,
}

pub(super) struct Journey {
    lane: u64,
    /// Its number among the lane's requests.
    pub(super) order: u64,
    pub(super) parcel: Parcel,
    /// Its session and its number in that. It is `None` while it is certainly not with an exporter.
    pub(super) sent: Option<(u64, u64)>,
}

/// The parts of a streamed reply come one at a time, each once it is wanted.
#[derive(Default)]
struct Stream {
    next: u64,
    /// Whom the part came from that has yet to be passed on.
    busy_with: Option<Subject>,
}

/// What a lane works with, under the table's lock.
pub(super) struct At<'a> {
    pub(super) wire: &'a Wire,
    pub(super) requests: &'a mut HashMap<u64, Request>,
    /// Those that have not been handled, and are to complain once the lock is given up.
    ended: Vec<(Request, Cause)>,
}

impl At<'_> {
    pub(super) fn end(&mut self, token: u64, cause: Cause) {
        self.ended.extend(self.requests.remove(&token).map(|request| (request, cause)));
    }
}

impl Asked {
    /// Notes that an exporter has the request.
    fn hear_of(&mut self, token: u64) -> Option<&mut Request> {
        let request = self.requests.get_mut(&token)?;
        request.silence = 0;
        if let Some(journey) = &request.journey
            && let Some(lane) = self.lanes.get_mut(&journey.lane)
        {
            lane.hear_of(journey, false);
        }
        Some(request)
    }

    /// Where a withdrawal finds the request.
    fn whereabouts(&self, request: &Request) -> Option<Subject> {
        let journey = request.journey.as_ref()?;
        let exporter = self.lanes.get(&journey.lane)?.whereabouts(journey);
        exporter.or_else(|| request.asker.withdrawals().cloned())
    }
}

impl Wire {
    pub(super) fn is_closed(&self) -> bool {
        self.asked.lock().is_closed
    }

    /// Makes a request of the wire's own.
    pub(crate) async fn inquire(&self, to: Subject, frame: &Frame<'_>) -> Outcome {
        let ((asker, outcome), token) = (oneshot::channel(), subject::unique());
        {
            let mut asked = self.asked.lock();
            if asked.is_closed {
                return Outcome::of(Cause::Unreachable);
            }
            let (asker, journey, withdrawn, stream) = (Box::new(asker), None, None, None);
            asked.requests.insert(token, Request { asker, journey, withdrawn, silence: 0, stream });
        }
        self.signal(to, Slot::Request(token, None), frame);
        outcome.await.unwrap_or_else(|_| Outcome::of(Cause::OutcomeUnknown))
    }

    pub(crate) fn ask(&self, token: u64, to: &Target, parcel: Parcel, asker: Box<dyn Asker>) {
        let mut asked = self.asked.lock();
        if asked.is_closed {
            drop(asked);
            return asker.settle(Outcome::of(Cause::Unreachable));
        }
        let Asked { requests, lanes, .. } = &mut *asked;
        let lane = lanes.entry(to.id).or_insert_with(|| Lane::new(to));
        let stream = parcel.is_streamed.then(Box::default);
        let mut journey = Journey { lane: to.id, order: lane.next_order(), parcel, sent: None };
        let is_sent = lane.send_or_keep(token, &mut journey, self);
        let journey = Some(journey);
        requests.insert(token, Request { asker, journey, withdrawn: None, silence: 0, stream });
        drop(asked);
        if !is_sent {
            self.on_lane(to.id, |_, _| {});
        }
        make_way();
    }

    /// Does `work`, and then whatever the lane has to do.
    pub(super) fn on_lane(&self, id: u64, work: impl FnOnce(&mut Lane, &mut At<'_>)) {
        let mut asked = self.asked.lock();
        let Asked { requests, lanes, hurried, .. } = &mut *asked;
        let Some(lane) = lanes.get_mut(&id) else {
            hurried.remove(&id);
            return;
        };
        let mut at = At { wire: self, requests, ended: Vec::new() };
        work(lane, &mut at);
        if !lane.advance(&mut at) {
            hurried.remove(&id);
        } else if hurried.insert(id) {
            self.hurry.notify_one();
        }
        let ended = at.ended;
        drop(asked);
        ended.into_iter().for_each(|(request, cause)| request.asker.settle(Outcome::of(cause)));
    }

    /// Says whether any lane is to be looked at again soon.
    pub(super) fn hurry_lanes(&self) -> bool {
        let lanes = Vec::from_iter(self.asked.lock().hurried.iter().copied());
        lanes.iter().for_each(|&lane| self.on_lane(lane, |_, _| {}));
        !lanes.is_empty()
    }

    pub(super) fn settle(&self, token: u64, outcome: Outcome) {
        let mut asked = self.asked.lock();
        let Some(Request { asker, journey, withdrawn, .. }) = asked.requests.remove(&token) else {
            return;
        };
        if let Some(journey) = &journey
            && let Some(lane) = asked.lanes.get_mut(&journey.lane)
        {
            lane.hear_of(journey, true);
            lane.forget(journey);
        }
        drop(asked);
        // The withdrawal may have overtaken its request, and the reply may be a lease.
        if let (Some(to), Outcome::Reply(..)) = (withdrawn, &outcome) {
            self.post_withdrawal(token, to);
        }
        asker.settle(outcome);
    }

    fn post_withdrawal(&self, token: u64, to: Subject) {
        let request = &Slot::Request(token, None).under(&self.inbox);
        self.post(to, Frame::Withdraw { request }.encode(&[]));
    }

    /// Tells its exporter that nobody waits. Once the answer has come, all on `everyone` are told, since
    /// it may be a lease that nobody has noticed.
    pub(crate) fn withdraw(&self, token: u64, everyone: &Subject) {
        let mut asked = self.asked.lock();
        let to = asked.requests.get(&token).and_then(|request| asked.whereabouts(request));
        let to = to.unwrap_or_else(|| everyone.clone());
        if let Some(request) = asked.requests.get_mut(&token) {
            request.withdrawn = Some(to.clone());
            if let Some(Journey { lane, order, sent: None, .. }) = request.journey {
                drop(asked);
                return self.on_lane(lane, |lane, at| lane.cancel(order, at));
            }
        }
        self.post_withdrawal(token, to);
    }

    fn lane_of(&self, token: u64) -> Option<u64> {
        Some(self.asked.lock().requests.get(&token)?.journey.as_ref()?.lane)
    }

    pub(super) fn hear_nobody(&self, token: u64, place: Option<Place>) {
        match self.lane_of(token) {
            Some(lane) => self.on_lane(lane, |lane, at| lane.hear_nobody(token, place, at)),
            None => self.settle(token, Outcome::NoResponders),
        }
    }

    pub(super) fn hear_return(&self, token: u64, session: u64) {
        let Some(lane) = self.lane_of(token) else { return };
        self.on_lane(lane, |lane, at| lane.hear_return(token, session, at));
    }

    pub(super) fn hear_peer(&self, peer: u64) {
        self.asked.lock().peers.insert(peer);
    }

    pub(super) fn hear_receipt(&self, token: u64) {
        let mut asked = self.asked.lock();
        let Some(request) = asked.hear_of(token) else { return };
        let is_forwarded = request.journey.as_ref().is_some_and(|it| it.parcel.is_forwarded);
        let senders = request.asker.accepted();
        drop(asked);
        senders.into_iter().for_each(wake);
        if is_forwarded {
            self.settle(token, Outcome::HandedOff);
        }
    }

    pub(super) fn hear_items(&self, token: u64, index: u64, holder: &str, items: Outcome) {
        let mut asked = self.asked.lock();
        let Some(Request { asker, stream: Some(stream), .. }) = asked.hear_of(token) else {
            return;
        };
        if index == stream.next && stream.busy_with.is_none() && subject::is_answerable(holder) {
            **stream = Stream { next: index + 1, busy_with: Some(holder.into()) };
            asker.items(items);
        }
        let senders = asker.accepted();
        drop(asked);
        senders.into_iter().for_each(wake);
    }

    /// The last part of a streamed reply has been passed on.
    pub(crate) fn want_more(&self, token: u64) {
        if let Some(Request { stream: Some(stream), .. }) =
            self.asked.lock().requests.get_mut(&token)
            && let Some(holder) = stream.busy_with.take()
        {
            self.post_want(token, stream.next, holder);
        }
    }

    fn post_want(&self, token: u64, index: u64, holder: Subject) {
        let request = &Slot::Request(token, None).under(&self.inbox);
        self.post(holder, Frame::Want { request, index }.encode(&[]));
    }

    pub(super) fn hear_holder(&self, tokens: &[(u64, bool)], holder: Option<Subject>) {
        let Some(holder) = holder else { return };
        let (mut asked, mut unwanted, mut senders) = (self.asked.lock(), Vec::new(), Vec::new());
        for &(token, is_accepted) in tokens {
            let Some(request) = asked.hear_of(token) else {
                unwanted.push(token);
                continue;
            };
            if is_accepted {
                senders.extend(request.asker.accepted());
            }
            if request.withdrawn.is_some() || !request.asker.is_wanted() {
                unwanted.push(token);
            } else if let Some(Stream { next, busy_with: None }) = request.stream.as_deref() {
                self.post_want(token, *next, holder.clone());
            }
        }
        drop(asked);
        senders.into_iter().for_each(wake);
        self.signal(holder, Slot::NODE, &Frame::Unwanted(unwanted));
    }

    /// Ends a request that has left the table, and may still wait in some queue.
    fn give_up(&self, token: u64, request: Request, whereabouts: Option<Subject>) {
        if request.journey.as_ref().is_some_and(|journey| journey.sent.is_none()) {
            return request.asker.settle(Outcome::of(Cause::Unreachable));
        }
        whereabouts.into_iter().for_each(|to| self.post_withdrawal(token, to));
        request.asker.settle(Outcome::of(Cause::OutcomeUnknown));
    }

    pub(super) fn beat_asked(&self, counts: bool) {
        let mut asked = self.asked.lock();
        let Asked { requests, lanes, peers, .. } = &mut *asked;
        let is_overdue = |_: &u64, request: &mut Request| {
            let is_excused = |it: &Journey| lanes.get(&it.lane).is_some_and(|on| on.excuses(it));
            request.silence += u32::from(counts);
            request.silence *= u32::from(!request.journey.as_ref().is_some_and(is_excused));
            request.silence > BEATS
        };
        let overdue: Vec<_> = requests.extract_if(is_overdue).collect();
        let answered = mem::take(peers);
        let overdue = overdue.into_iter().map(|(token, request)| {
            let whereabouts = asked.whereabouts(&request);
            if let Some(journey) = &request.journey {
                asked.lanes.get_mut(&journey.lane).into_iter().for_each(|it| it.forget(journey));
            }
            (token, request, whereabouts)
        });
        let overdue: Vec<_> = overdue.collect();

        let Asked { requests, lanes, hurried, .. } = &mut *asked;
        lanes.retain(|_, lane| !lane.is_disused());
        for (&id, lane) in lanes.iter_mut() {
            if lane.beat(requests, &answered, counts, self) && hurried.insert(id) {
                self.hurry.notify_one();
            }
        }
        let peers: HashSet<_> = lanes.values().flat_map(Lane::peers).collect();
        peers
            .into_iter()
            .for_each(|to| self.signal(to.subject.clone(), Slot::Peer(to.id), &Frame::Ping));
        trim(requests);
        trim(lanes);
        drop(asked);
        overdue.into_iter().for_each(|(token, request, at)| self.give_up(token, request, at));
    }

    pub(super) fn close_asked(&self) {
        let hurried = Vec::from_iter(self.asked.lock().hurried.iter().copied());
        hurried.into_iter().for_each(|lane| self.on_lane(lane, Lane::send_anyway));
        let closed = Asked { is_closed: true, ..Asked::default() };
        let mut asked = mem::replace(&mut *self.asked.lock(), closed);
        for (token, request) in mem::take(&mut asked.requests) {
            let whereabouts = asked.whereabouts(&request);
            self.give_up(token, request, whereabouts);
        }
        let peers: HashSet<_> = asked.lanes.values().flat_map(Lane::peers).collect();
        peers.into_iter().for_each(|to| self.signal(to.subject.clone(), Slot::NODE, &Frame::Gone));
    }
}
