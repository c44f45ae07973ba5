//! The requests that other nodes have made here. Whoever takes one out of the table answers it.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher};

use async_nats::Subject;
use bytes::Bytes;
use frontdesk_runtime::Cause;
use frontdesk_runtime::plumbing::StreamEnd;
use hashbrown::{HashMap, HashSet};
use tokio::sync::{mpsc, watch};

use super::gate::Sessions;
use super::replies::{Kind, Replies, Reply};
use super::{BEATS, Gate, Recall, Wire, trim};
use crate::frame::{Fault, Frame, Packet};
use crate::slot::{Sender, Slot, inbox_of};

/// The most bytes that a token takes in a heartbeat.
const TOKEN_BYTES: usize = 11;

/// Backs a request out of any queue that it waits in.
pub(super) type Withdrawal = Box<dyn FnOnce() + Send>;

/// Whether a node that closes still finishes what needs no more of its actors.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Linger {
    Yes,
    No,
}

#[derive(Default)]
pub(super) struct Held {
    /// By the subject that each came from.
    pub(super) requests: HashMap<Key, Request>,
    /// By its inbox, each node that has replies on their way, or gets heartbeats.
    pub(super) callers: HashMap<String, Replies>,
    pub(super) sessions: Sessions,
    pub(super) is_closed: bool,
}

/// It hashes as its subject's text.
pub(super) struct Key(pub(super) Sender);

impl PartialEq for Key {
    fn eq(&self, other: &Key) -> bool {
        self.0.subject == other.0.subject
    }
}

impl Eq for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.subject.as_str().hash(state);
    }
}

impl Borrow<str> for Key {
    fn borrow(&self) -> &str {
        &self.0.subject
    }
}

pub(super) struct Request {
    /// The first caller, if the sender only forwarded it.
    pub(super) answer_to: Option<Box<Sender>>,
    pub(super) gate: u64,
    pub(super) session: Option<u64>,
    pub(super) stage: Stage,
    pub(super) is_wanted: bool,
    pub(super) owes_receipt: bool,
    pub(super) is_withdrawn: bool,
    pub(super) withdrawal: Option<Withdrawal>,
    /// Which part of a streamed reply its caller has last asked for.
    pub(super) wants: Option<watch::Sender<u64>>,
    /// For a streamed reply, it is set once the handler has ended that.
    pub(super) stream_end: Option<StreamEnd>,
    /// In beats.
    pub(super) age: u32,
}

pub(super) enum Stage {
    Backlog,
    /// It waits for room in the mailbox.
    Offered,
    Accepted,
    /// It has been answered with a lease, whose own term now takes the heartbeat's place.
    Leased(mpsc::UnboundedSender<Tenant>),
}

/// What the holder of a lease can say.
pub(crate) enum Tenant {
    /// With the subject for the answer.
    Renew(Subject),
    Release(Packet),
}

impl Request {
    fn is_leased(&self) -> bool {
        matches!(self.stage, Stage::Leased(..))
    }

    /// Who waits to hear of it: the sender until it is accepted, and then the first caller.
    fn caller<'a>(&'a self, sender: &'a Sender) -> Option<(&'a str, u64)> {
        match self.stage {
            Stage::Backlog | Stage::Offered => sender.parts(),
            Stage::Accepted => self.answer_to.as_deref().unwrap_or(sender).parts(),
            Stage::Leased(..) => None,
        }
    }

    /// The result is to be called once the lock is given up.
    pub(super) fn withdraw(&mut self) -> Option<Withdrawal> {
        self.is_withdrawn = self.is_wanted;
        self.withdrawal.take_if(|_| self.is_wanted)
    }
}

impl Held {
    /// One that has been given back may have come again, to another export.
    pub(super) fn request(&mut self, sender: &str, gate: &Gate) -> Option<&mut Request> {
        self.requests.get_mut(sender).filter(|request| request.gate == gate.id)
    }

    fn keep_for(&mut self, inbox: &str, reply: Reply, wire: &Wire) {
        let is_urgent = self.is_closed || reply.kind == Kind::Notice;
        let replies = self.callers.entry_ref(inbox).or_default();
        replies.push(reply, inbox, wire);
        if is_urgent {
            replies.mark(inbox, wire);
        }
    }

    /// `kind` is given the request's token.
    pub(super) fn keep(&mut self, to: &Sender, bytes: Bytes, kind: fn(u64) -> Kind, wire: &Wire) {
        match (to.parts(), to.subject.clone()) {
            (Some((inbox, token)), to) => {
                self.keep_for(inbox, Reply { to, kind: kind(token), bytes }, wire)
            }
            (None, to) => wire.post(to, bytes),
        }
    }

    pub(super) fn keep_notice(&mut self, to: Subject, bytes: Bytes, wire: &Wire) {
        self.keep_for(inbox_of(&to), Reply { to: to.clone(), kind: Kind::Notice, bytes }, wire);
    }

    pub(super) fn send_receipt(&mut self, sender: &Sender, is_forwarded: bool, wire: &Wire) {
        let receipt = Frame::Accepted.encode(&[]);
        match is_forwarded {
            // It is the last that a node hears of what it has forwarded.
            true => self.keep(sender, receipt, Kind::Last, wire),
            false => wire.post(sender.subject.clone(), receipt),
        }
    }

    /// Sends the last word on a request that has left the table.
    pub(super) fn conclude(
        &mut self,
        sender: &Sender,
        request: &Request,
        answer: Option<Bytes>,
        wire: &Wire,
    ) {
        // An answer is as good as a receipt, if it goes to the same node.
        if request.owes_receipt && request.answer_to.is_some() {
            self.send_receipt(sender, true, wire);
        }
        if let Some(answer) = answer.filter(|_| !request.is_leased()) {
            self.keep(request.answer_to.as_deref().unwrap_or(sender), answer, Kind::Last, wire);
        }
    }

    /// The same for one that has not been handled, so that its sender can try another exporter.
    pub(super) fn give_back(&mut self, sender: &Sender, request: &Request, wire: &Wire) {
        match request.session.filter(|_| request.owes_receipt || request.answer_to.is_none()) {
            Some(session) => {
                self.keep(sender, Frame::Returned { session }.encode(&[]), |_| Kind::Notice, wire)
            }
            None => self.conclude(sender, request, Some(complaint(Cause::Unreachable)), wire),
        }
    }
}

impl Wire {
    /// Takes a frame that [is about](Frame::is_about_held) what this node holds.
    pub(crate) fn hear_of_held(&self, frame: Frame<'_>, from: Option<Subject>) {
        let mut held = self.held.lock();
        let tell = |request: &str, word| match held.requests.get(request).map(|it| &it.stage) {
            Some(Stage::Leased(lessor)) => lessor.send(word).is_ok(),
            _ => false,
        };
        match (frame, from) {
            (Frame::Ping, from) => self.pong(from),
            (Frame::Release { request, packet }, _) => _ = tell(request, Tenant::Release(packet)),
            (Frame::Renew { request }, Some(from))
                if !tell(request, Tenant::Renew(from.clone())) =>
            {
                self.post(from, complaint(Cause::Expired));
            }
            (Frame::Withdraw { request }, _) => {
                let withdrawal = held.requests.get_mut(request).and_then(Request::withdraw);
                drop(held);
                withdrawal.into_iter().for_each(|withdraw| withdraw());
            }
            (Frame::Want { request, index }, _) => {
                let wants = held.requests.get(request).and_then(|it| it.wants.as_ref());
                wants.inspect(|wants| wants.send_modify(|last| *last = index.max(*last)));
            }
            (Frame::End { session }, _) => held.sessions.end(session, self),
            (Frame::Gone, Some(from)) => {
                held.callers.remove(inbox_of(&from));
                held.sessions.hear_gone(inbox_of(&from));
            }
            _ => {}
        }
    }

    pub(super) fn hear_caller(&self, unwanted: &[u64], slot: Slot, caller: Option<Subject>) {
        let Some(inbox) = caller.as_deref().map(inbox_of) else { return };
        let mut held = self.held.lock();
        let Some(replies) = held.callers.get_mut(inbox) else { return };
        replies.hear_caller();
        if let Slot::Mark(mark) = slot {
            return replies.hear(mark, unwanted, inbox, self);
        }
        if unwanted.is_empty() {
            return;
        }
        let unwanted: HashSet<_> = unwanted.iter().map(|&token| (inbox, token)).collect();
        let withdrawals = held.requests.iter_mut().filter_map(|(Key(sender), request)| {
            unwanted.contains(&request.caller(sender)?).then(|| request.withdraw())?
        });
        let withdrawals: Vec<_> = withdrawals.collect();
        drop(held);
        withdrawals.into_iter().for_each(|withdraw| withdraw());
    }

    /// How many fit in a heartbeat.
    pub(super) fn most_tokens(&self) -> usize {
        (self.client.max_payload() / TOKEN_BYTES).saturating_sub(1).clamp(1, 4096)
    }

    pub(super) fn beat_held(&self, counts: bool) {
        let mut held = self.held.lock();
        let Held { requests, callers, sessions, .. } = &mut *held;
        sessions.beat();
        let (mut lists, mut withdrawals) = (HashMap::<String, Vec<_>>::new(), Vec::new());
        for (Key(sender), request) in requests.iter_mut() {
            request.age += 1;
            // Most requests are gone before their second beat.
            let Some((inbox, token)) = request.caller(sender).filter(|_| request.age > 1) else {
                continue;
            };
            let is_accepted = matches!(request.stage, Stage::Accepted);
            lists.entry_ref(inbox).or_default().push((token, is_accepted));
            // A silence may have begun before this request came.
            if callers.entry_ref(inbox).or_default().silence.min(request.age) >= BEATS {
                withdrawals.extend(request.withdraw());
            }
        }
        callers.retain(|inbox, replies| {
            replies.beat(counts, inbox, self);
            if self.is_connected() {
                let waiting = replies.waiting().filter_map(|reply| Some((reply.token()?, true)));
                let listed = lists.get(inbox).into_iter().flatten().copied();
                for tokens in Vec::from_iter(listed.chain(waiting)).chunks(self.most_tokens()) {
                    self.signal(
                        Slot::NODE.under(inbox),
                        Slot::NODE,
                        &Frame::Holding(tokens.into()),
                    );
                }
            }
            !replies.is_forgettable() || lists.contains_key(inbox)
        });
        trim(requests);
        trim(callers);
        drop(held);
        withdrawals.into_iter().for_each(|withdraw| withdraw());
    }

    pub(super) fn has_answered_all(&self) -> bool {
        let held = self.held.lock();
        held.callers.values().all(Replies::is_empty)
            && held.requests.values().all(Request::is_leased)
    }

    /// Whether this export, or any, has a lease out.
    pub(crate) fn has_lease(&self, of: Option<&Gate>) -> bool {
        let is_one = |it: &Request| it.is_leased() && of.is_none_or(|gate| gate.id == it.gate);
        self.held.lock().requests.values().any(is_one)
    }

    /// Ends an export's sessions. An owner first gives back what is for the next.
    pub(crate) fn close_gate(&self, gate: &Gate) {
        let mut held = self.held.lock();
        if !gate.shut() {
            return;
        }
        let is_recalled = |request: &Request| match gate.office.as_ref().map(|it| it.recall) {
            Some(Recall::Backlog) => matches!(request.stage, Stage::Backlog),
            Some(Recall::AllButLeases) => !request.is_leased(),
            None => false,
        };
        let recalled = held.requests.extract_if(|_, it| it.gate == gate.id && is_recalled(it));
        let recalled: Vec<_> = recalled.collect();
        recalled.iter().for_each(|(Key(sender), it)| held.give_back(sender, it, self));
        held.close_sessions(Some(gate), self);
        drop(held);
        recalled.into_iter().filter_map(|(_, it)| it.withdrawal).for_each(|withdraw| withdraw());
    }

    /// A lease stays, since its holder may believe in it until it runs out.
    pub(super) fn close_held(&self, linger: Linger) {
        let mut held = self.held.lock();
        let stays = |request: &Request| match request.stage {
            Stage::Leased(_) => true,
            Stage::Backlog => false,
            // An actor that has stopped is about to turn it away.
            Stage::Offered => linger == Linger::Yes,
            Stage::Accepted => {
                linger == Linger::Yes
                    && request.stream_end.as_ref().is_some_and(|it| it.get().is_some())
            }
        };
        let ended: Vec<_> = held.requests.extract_if(|_, request| !stays(request)).collect();
        for (Key(sender), request) in &ended {
            let unknown = || Some(complaint(Cause::OutcomeUnknown));
            match request.stage {
                Stage::Backlog => held.give_back(sender, request, self),
                _ => held.conclude(sender, request, unknown(), self),
            }
        }
        held.is_closed = true;
        held.close_sessions(None, self);
        held.callers.iter_mut().for_each(|(inbox, replies)| replies.mark(inbox, self));
        drop(held);
        ended.into_iter().filter_map(|(_, mut it)| it.withdraw()).for_each(|withdraw| withdraw());
    }
}

pub(super) fn complaint(cause: Cause) -> Bytes {
    Fault::from(cause).encode(Packet::default())
}
