//! The requests that other nodes have made here. Whoever takes one out of the table answers it.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher};
use std::mem;
use std::sync::Arc;

use async_nats::Subject;
use bytes::Bytes;
use frontdesk_runtime::Cause;
use hashbrown::hash_map::EntryRef;
use hashbrown::{HashMap, HashSet};
use tokio::sync::{mpsc, watch};

use super::gate::Sessions;
use super::outbox::make_way;
use super::replies::{Replies, Reply};
use super::{BEATS, Gate, Recall, Wire, trim};
use crate::frame::{self, Envelope, Fault, Frame, Packet};
use crate::subject::{self, Slot};

/// The most bytes that a token takes in a heartbeat.
const TOKEN_BYTES: usize = 11;

/// Backs a request out of any queue that it waits in.
type Withdrawal = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub(super) struct Held {
    /// By the subject that each came from.
    requests: HashMap<Key, Request>,
    /// By its inbox, each node that has replies on their way, or gets heartbeats.
    callers: HashMap<String, Replies>,
    pub(super) sessions: Sessions,
    pub(super) is_closed: bool,
}

/// A subject that hashes as its text.
#[derive(PartialEq, Eq)]
struct Key(Subject);

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.as_str().hash(state);
    }
}

impl Borrow<str> for Key {
    fn borrow(&self) -> &str {
        &self.0
    }
}

struct Request {
    /// The first caller, if the sender only forwarded it.
    answer_to: Option<Subject>,
    gate: u64,
    session: Option<u64>,
    stage: Stage,
    is_wanted: bool,
    owes_receipt: bool,
    is_withdrawn: bool,
    withdrawal: Option<Withdrawal>,
    /// Which part of a streamed reply its caller has last asked for.
    wants: Option<watch::Sender<u64>>,
    /// In beats.
    age: u32,
}

enum Stage {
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
    fn caller<'a>(&'a self, sender: &'a Subject) -> Option<(&'a str, u64)> {
        subject::split(match self.stage {
            Stage::Backlog | Stage::Offered => sender,
            Stage::Accepted => self.answer_to.as_ref().unwrap_or(sender),
            Stage::Leased(..) => return None,
        })
    }

    /// The result is to be called once the lock is given up.
    fn withdraw(&mut self) -> Option<Withdrawal> {
        self.is_withdrawn = self.is_wanted;
        self.withdrawal.take_if(|_| self.is_wanted)
    }
}

impl Held {
    /// One that has been given back may have come again, to another export.
    fn request(&mut self, sender: &str, gate: &Gate) -> Option<&mut Request> {
        self.requests.get_mut(sender).filter(|request| request.gate == gate.id)
    }

    fn keep(&mut self, to: Subject, bytes: Bytes, is_last: bool, wire: &Wire) {
        let subject = to.clone();
        // One with no token is no node's.
        let Some((inbox, token)) = subject::split(&subject) else { return wire.post(to, bytes) };
        let replies = self.callers.entry_ref(inbox).or_default();
        replies.push(Reply { to, token: is_last.then_some(token), bytes }, inbox, wire);
        if self.is_closed {
            replies.mark(inbox, wire);
        }
    }

    fn send_receipt(&mut self, sender: Subject, is_forwarded: bool, wire: &Wire) {
        let receipt = Frame::Accepted.encode(&[]);
        // It is the last that a node hears of what it has forwarded.
        if is_forwarded {
            self.keep(sender, receipt, true, wire)
        } else {
            wire.post(sender, receipt)
        }
    }

    /// Sends the last word on a request that has left the table.
    fn conclude(&mut self, sender: Subject, request: &Request, answer: Option<Bytes>, wire: &Wire) {
        // An answer is as good as a receipt, if it goes to the same node.
        if request.owes_receipt && request.answer_to.is_some() {
            self.send_receipt(sender.clone(), true, wire);
        }
        if let Some(answer) = answer.filter(|_| !request.is_leased()) {
            self.keep(request.answer_to.clone().unwrap_or(sender), answer, true, wire);
        }
    }

    /// The same for one that has not been handled, so that its sender can try another exporter.
    fn give_back(&mut self, sender: Subject, request: &Request, wire: &Wire) {
        match request.session.filter(|_| request.owes_receipt || request.answer_to.is_none()) {
            Some(session) => wire.post(sender, Frame::Returned { session }.encode(&[])),
            None => self.conclude(sender, request, Some(complaint(Cause::Unreachable)), wire),
        }
    }
}

/// A request's place in the table. If it is dropped unanswered, its caller is told.
pub(crate) struct Visit {
    wire: Arc<Wire>,
    gate: Arc<Gate>,
    sender: Subject,
    answer_to: Option<Subject>,
    is_over: bool,
}

impl Wire {
    /// `None` if the request is here already, or has been turned away.
    pub(crate) fn hold(
        self: &Arc<Self>,
        gate: &Arc<Gate>,
        (sender, session): (Subject, Option<u64>),
        envelope: &Envelope<'_>,
    ) -> Option<Visit> {
        let answer_to = envelope.answer_to.map(Subject::from);
        let request = Request {
            answer_to: answer_to.clone(),
            gate: gate.id,
            session,
            stage: Stage::Backlog,
            is_wanted: envelope.is_wanted,
            owes_receipt: envelope.needs_receipt || answer_to.is_some(),
            is_withdrawn: false,
            withdrawal: None,
            wants: None,
            age: 0,
        };
        let mut held = self.held.lock();
        if held.is_closed || gate.turns_away() {
            held.give_back(sender, &request, self);
            return None;
        }
        let caller = subject::inbox_of(answer_to.as_ref().unwrap_or(&sender));
        if held.callers.get(caller).is_some_and(Replies::is_full) {
            self.post(sender, frame::rejection("too many replies wait for its caller's node"));
            return None;
        }
        held.requests.try_insert(Key(sender.clone()), request).ok()?;
        Some(Visit { wire: self.clone(), gate: gate.clone(), sender, answer_to, is_over: false })
    }

    /// The actor has the request from `sender`, which `withdrawal` can back out.
    pub(crate) fn accept(&self, gate: &Gate, sender: &Subject, withdrawal: Withdrawal) {
        let mut held = self.held.lock();
        let Some(request) = held.request(sender, gate) else {
            let is_closed = held.is_closed || gate.turns_away();
            drop(held);
            return if is_closed {
                withdrawal()
            };
        };
        if let Stage::Offered = request.stage {
            request.stage = Stage::Accepted;
        }
        request.withdrawal = Some(withdrawal);
        let withdrawal = request.is_withdrawn.then(|| request.withdraw());
        if mem::take(&mut request.owes_receipt) {
            let is_forwarded = request.answer_to.is_some();
            held.send_receipt(sender.clone(), is_forwarded, self);
        }
        drop(held);
        withdrawal.into_iter().flatten().for_each(|withdraw| withdraw());
    }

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
                held.callers.remove(subject::inbox_of(&from));
                held.sessions.forget_caller(subject::inbox_of(&from));
            }
            _ => {}
        }
    }

    pub(super) fn hear_caller(&self, unwanted: &[u64], slot: Slot, caller: Option<Subject>) {
        let Some(inbox) = caller.as_deref().map(subject::inbox_of) else { return };
        let mut held = self.held.lock();
        let Some(replies) = held.callers.get_mut(inbox) else { return };
        replies.silence = 0;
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
        sessions.beat(|inbox| callers.get_mut(inbox).into_iter().for_each(|it| it.silence = 0));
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
            let silence = replies.silence + u32::from(counts);
            if silence > BEATS {
                *replies = Replies::default();
            }
            replies.silence = silence;
            // What would pile up in an outage is said again at the next beat.
            if self.is_connected() {
                replies.beat(inbox, self);
                let waiting = replies.waiting().filter_map(|reply| Some((reply.token?, true)));
                let listed = lists.get(inbox).into_iter().flatten().copied();
                for tokens in Vec::from_iter(listed.chain(waiting)).chunks(self.most_tokens()) {
                    self.signal(
                        Slot::NODE.under(inbox),
                        Slot::NODE,
                        &Frame::Holding(tokens.into()),
                    );
                }
            }
            !replies.is_empty() || lists.contains_key(inbox)
        });
        trim(requests);
        trim(callers);
        drop(held);
        withdrawals.into_iter().for_each(|withdraw| withdraw());
    }

    pub(super) fn has_sent_all_replies(&self) -> bool {
        self.held.lock().callers.values().all(Replies::is_empty)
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
        recalled.iter().for_each(|(Key(sender), it)| held.give_back(sender.clone(), it, self));
        held.sessions.close(Some(gate), self);
        drop(held);
        recalled.into_iter().filter_map(|(_, it)| it.withdrawal).for_each(|withdraw| withdraw());
    }

    /// A lease stays, since its holder may believe in it until it runs out.
    pub(super) fn close_held(&self) {
        let mut held = self.held.lock();
        let ended: Vec<_> = held.requests.extract_if(|_, request| !request.is_leased()).collect();
        for (Key(sender), request) in &ended {
            let unknown = || Some(complaint(Cause::OutcomeUnknown));
            match request.stage {
                Stage::Backlog => held.give_back(sender.clone(), request, self),
                _ => held.conclude(sender.clone(), request, unknown(), self),
            }
        }
        held.is_closed = true;
        held.sessions.close(None, self);
        held.callers.iter_mut().for_each(|(inbox, replies)| replies.mark(inbox, self));
        drop(held);
        ended.into_iter().filter_map(|(_, mut it)| it.withdraw()).for_each(|withdraw| withdraw());
    }
}

fn complaint(cause: Cause) -> Bytes {
    Fault::from(cause).encode(Packet::default())
}

impl Visit {
    pub(crate) fn sender(&self) -> &Subject {
        &self.sender
    }

    pub(crate) fn caller(&self) -> &Subject {
        self.answer_to.as_ref().unwrap_or(&self.sender)
    }

    pub(crate) fn wire(&self) -> &Arc<Wire> {
        &self.wire
    }

    pub(crate) fn gate(&self) -> &Arc<Gate> {
        &self.gate
    }

    /// Takes it out of the backlog, unless it has been withdrawn or answered there.
    pub(crate) fn begin(self) -> Option<Visit> {
        if self.gate.is_past_term() {
            return None;
        }
        let mut held = self.wire.held.lock();
        let request =
            held.request(&self.sender, &self.gate).filter(|request| !request.is_withdrawn);
        let is_due = request.map(|request| request.stage = Stage::Offered).is_some();
        drop(held);
        if is_due {
            return Some(self);
        }
        self.end(Some(complaint(Cause::Cancelled)));
        None
    }

    /// With no answer, that is another node's to give.
    pub(crate) fn end(mut self, answer: Option<Bytes>) {
        self.leave(|held, sender, request, wire| held.conclude(sender, request, answer, wire));
        make_way();
    }

    /// Its actor takes no more, and has not had it.
    pub(crate) fn give_back(mut self) {
        self.leave(Held::give_back);
        self.wire.close_gate(&self.gate);
    }

    fn leave(&mut self, last_word: impl FnOnce(&mut Held, Subject, &Request, &Wire)) {
        self.is_over = true;
        let mut held = self.wire.held.lock();
        let request = match held.requests.entry_ref(self.sender.as_str()) {
            EntryRef::Occupied(own) if own.get().gate == self.gate.id => Some(own.remove()),
            _ => None,
        };
        if let Some(request) = &request {
            last_word(&mut held, self.sender.clone(), request, &self.wire);
        }
        // Its withdrawal may be the last to hold an actor.
        drop(held);
    }

    /// Answers with a lease, and gives what its holder says from then on. There is none if the request
    /// has been withdrawn or given back, since its pass is about to be taken back.
    pub(crate) fn lease(&self, answer: Bytes) -> Option<mpsc::UnboundedReceiver<Tenant>> {
        if self.gate.is_past_term() {
            self.wire.close_gate(&self.gate);
        }
        let (sender, words) = mpsc::unbounded_channel();
        let mut held = self.wire.held.lock();
        let request = held.request(&self.sender, &self.gate).filter(|own| !own.is_withdrawn)?;
        request.stage = Stage::Leased(sender);
        held.keep(self.caller().clone(), answer, true, &self.wire);
        Some(words)
    }

    /// Sends a part of a streamed reply, unless that still waits to be. It gives which the caller wants, from now on.
    pub(crate) fn send_part(&self, part: Bytes) -> Option<watch::Receiver<u64>> {
        let mut held = self.wire.held.lock();
        let request = held.request(&self.sender, &self.gate)?;
        let wants = request.wants.get_or_insert_default().subscribe();
        let replies = held.callers.get(subject::inbox_of(&self.sender));
        if !replies.is_some_and(|it| it.waiting().any(|reply| reply.to == self.sender)) {
            held.keep(self.sender.clone(), part, false, &self.wire);
        }
        Some(wants)
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        if !self.is_over {
            self.leave(|held, sender, request, wire| match request.stage {
                Stage::Backlog => held.give_back(sender, request, wire),
                _ => held.conclude(sender, request, Some(complaint(Cause::Cancelled)), wire),
            });
        }
    }
}
