//! The requests that other nodes have made here. Whoever takes one out of the table answers it.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher};
use std::mem;
use std::sync::Arc;

use async_nats::Subject;
use bytes::Bytes;
use frontdesk_runtime::Cause;
use hashbrown::{HashMap, HashSet};
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::{BEATS, Wire, trim};
use crate::frame::{Envelope, Fault, Frame, Packet};
use crate::subject;

/// The most bytes that a token takes in a heartbeat.
const TOKEN_BYTES: usize = 11;

/// Backs a request out of any queue that it waits in.
type Withdrawal = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub(super) struct Held {
    /// By the subject that each came from.
    requests: HashMap<Key, Request>,
    /// For each inbox that gets heartbeats, how many it has not answered.
    silences: HashMap<String, u32>,
    is_closed: bool,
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
    stage: Stage,
    is_wanted: bool,
    owes_receipt: bool,
    is_withdrawn: bool,
    withdrawal: Option<Withdrawal>,
    /// In beats.
    age: u32,
}

enum Stage {
    Backlog,
    /// It waits for room in the mailbox.
    Offered,
    Accepted,
    /// It has been answered with a lease, whose own term now takes the heartbeat's place.
    Leased(mpsc::UnboundedSender<Tenant>, Instant),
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

/// A request's place in the table. If it is dropped unanswered, its caller is told.
pub(crate) struct Visit {
    wire: Arc<Wire>,
    sender: Subject,
    answer_to: Option<Subject>,
    is_over: bool,
}

impl Wire {
    /// `None` if the request is here already, or the node is closed.
    pub(crate) fn hold(
        self: &Arc<Self>,
        sender: Subject,
        envelope: &Envelope<'_>,
    ) -> Option<Visit> {
        let answer_to = envelope.answer_to.map(Subject::from);
        let request = Request {
            answer_to: answer_to.clone(),
            stage: Stage::Backlog,
            is_wanted: envelope.is_wanted,
            owes_receipt: envelope.needs_receipt || answer_to.is_some(),
            is_withdrawn: false,
            withdrawal: None,
            age: 0,
        };
        let mut held = self.held.lock();
        if held.is_closed {
            self.post(sender, complaint(Cause::Unreachable));
            return None;
        }
        held.requests.try_insert(Key(sender.clone()), request).ok()?;
        Some(Visit { wire: self.clone(), sender, answer_to, is_over: false })
    }

    /// The actor has the request from `sender`, which `withdrawal` can back out.
    pub(crate) fn accept(&self, sender: &Subject, withdrawal: Withdrawal) {
        let mut held = self.held.lock();
        let Some(request) = held.requests.get_mut(sender.as_str()) else {
            let is_closed = held.is_closed;
            drop(held);
            return if is_closed {
                withdrawal()
            };
        };
        if let Stage::Offered = request.stage {
            request.stage = Stage::Accepted;
        }
        if mem::take(&mut request.owes_receipt) {
            self.post(sender.clone(), Frame::Accepted.encode(&[]));
        }
        request.withdrawal = Some(withdrawal);
        let withdrawal = request.is_withdrawn.then(|| request.withdraw());
        drop(held);
        withdrawal.into_iter().flatten().for_each(|withdraw| withdraw());
    }

    pub(crate) fn hear_withdrawal(&self, sender: &str) {
        let withdrawal = self.held.lock().requests.get_mut(sender).and_then(Request::withdraw);
        withdrawal.into_iter().for_each(|withdraw| withdraw());
    }

    /// Passes on what the holder of a lease says, or gives it back if there is no such lease.
    pub(crate) fn hear_tenant(&self, sender: &str, word: Tenant) -> Result<(), Tenant> {
        match self.held.lock().requests.get(sender).map(|request| &request.stage) {
            Some(Stage::Leased(lessor, _)) => lessor.send(word).map_err(|unheard| unheard.0),
            _ => Err(word),
        }
    }

    pub(super) fn hear_caller(&self, unwanted: &[u64], caller: Option<Subject>) {
        let Some((inbox, _)) = caller.as_deref().and_then(subject::split) else { return };
        let mut held = self.held.lock();
        held.silences.get_mut(inbox).into_iter().for_each(|silence| *silence = 0);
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

    pub(super) fn beat_held(&self) {
        let mut held = self.held.lock();
        let Held { requests, silences, .. } = &mut *held;
        trim(requests);
        trim(silences);
        let (mut lists, mut withdrawals) = (HashMap::<String, Vec<_>>::new(), Vec::new());
        for (Key(sender), request) in requests {
            request.age += 1;
            // Most requests are gone before their second beat.
            let Some((inbox, token)) = request.caller(sender).filter(|_| request.age > 1) else {
                continue;
            };
            let is_accepted = matches!(request.stage, Stage::Accepted);
            lists.entry_ref(inbox).or_default().push((token, is_accepted));
            // A silence may have begun before this request came.
            if silences.get(inbox).is_some_and(|&silence| silence.min(request.age) >= BEATS) {
                withdrawals.extend(request.withdraw());
            }
        }
        silences.retain(|inbox, _| lists.contains_key(inbox));
        lists.keys().for_each(|inbox| *silences.entry_ref(inbox).or_default() += 1);
        drop(held);

        withdrawals.into_iter().for_each(|withdraw| withdraw());
        let most = (self.client.max_payload() / TOKEN_BYTES).saturating_sub(1).clamp(1, 4096);
        for (inbox, tokens) in lists {
            for tokens in tokens.chunks(most) {
                self.signal(subject::answer_to(&inbox, 0), &Frame::Holding(tokens.into()));
            }
        }
    }

    pub(crate) fn has_lease_from_before(&self, time: Instant) -> bool {
        let is_older =
            |request: &Request| matches!(request.stage, Stage::Leased(_, since) if since <= time);
        self.held.lock().requests.values().any(is_older)
    }

    /// A lease stays, since its holder may believe in it until it runs out.
    pub(super) fn close_held(&self) {
        let mut held = self.held.lock();
        held.is_closed = true;
        let ended: Vec<_> = held.requests.extract_if(|_, request| !request.is_leased()).collect();
        drop(held);
        for (Key(sender), mut request) in ended {
            let cause = match request.stage {
                Stage::Backlog => Cause::Unreachable,
                _ => Cause::OutcomeUnknown,
            };
            self.conclude(sender, &request, Some(complaint(cause)));
            request.withdraw().into_iter().for_each(|withdraw| withdraw());
        }
    }

    /// Sends the last word on a request that has left the table.
    fn conclude(&self, sender: Subject, request: &Request, answer: Option<Bytes>) {
        // An answer is as good as a receipt, if it goes to the same node.
        if request.owes_receipt && request.answer_to.is_some() {
            self.post(sender.clone(), Frame::Accepted.encode(&[]));
        }
        if let Some(answer) = answer.filter(|_| !request.is_leased()) {
            self.post(request.answer_to.clone().unwrap_or(sender), answer);
        }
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

    /// Takes it out of the backlog, unless it has been withdrawn or answered there.
    pub(crate) fn begin(self) -> Option<Visit> {
        let mut held = self.wire.held.lock();
        let request =
            held.requests.get_mut(self.sender.as_str()).filter(|request| !request.is_withdrawn);
        let is_due = request.map(|request| request.stage = Stage::Offered).is_some();
        drop(held);
        if is_due {
            return Some(self);
        }
        self.refuse(Cause::Cancelled);
        None
    }

    pub(crate) fn refuse(self, cause: Cause) {
        self.end(Some(complaint(cause)));
    }

    /// With no answer, that is another node's to give.
    pub(crate) fn end(mut self, answer: Option<Bytes>) {
        self.leave(|_| answer);
    }

    fn leave(&mut self, answer: impl FnOnce(&Stage) -> Option<Bytes>) {
        self.is_over = true;
        let request = self.wire.held.lock().requests.remove(self.sender.as_str());
        if let Some(request) = request {
            self.wire.conclude(self.sender.clone(), &request, answer(&request.stage));
        }
    }

    /// Answers with a lease, and gives what its holder says from then on. There is none if the request
    /// has been withdrawn, since its pass is about to be taken back.
    pub(crate) fn lease(&self, answer: Bytes) -> Option<mpsc::UnboundedReceiver<Tenant>> {
        let (sender, words) = mpsc::unbounded_channel();
        let mut held = self.wire.held.lock();
        let request =
            held.requests.get_mut(self.sender.as_str()).filter(|own| !own.is_withdrawn)?;
        request.stage = Stage::Leased(sender, Instant::now());
        drop(held);
        self.wire.post(self.caller().clone(), answer);
        Some(words)
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        if !self.is_over {
            self.leave(|stage| {
                Some(complaint(match stage {
                    Stage::Backlog => Cause::Unreachable,
                    _ => Cause::Cancelled,
                }))
            });
        }
    }
}
