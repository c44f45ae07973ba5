//! A held request's way from its arrival to its answer.

use std::mem;
use std::sync::Arc;

use async_nats::Subject;
use bytes::Bytes;
use frontdesk_runtime::Cause;
use frontdesk_runtime::plumbing::StreamEnd;
use hashbrown::hash_map::EntryRef;
use tokio::sync::{mpsc, watch};

use super::held::{Held, Key, Linger, Request, Stage, Withdrawal, complaint};
use super::outbox::make_way;
use super::replies::Kind;
use super::{Gate, Tenant, Wire};
use crate::frame::{self, Envelope};
use crate::slot::Sender;

/// A request's place in the table. If it is dropped unanswered, its caller is told.
pub(crate) struct Visit {
    wire: Arc<Wire>,
    gate: Arc<Gate>,
    sender: Sender,
    answer_to: Option<Box<Sender>>,
    is_over: bool,
}

impl Wire {
    /// `None` if the request is here already, or has been turned away.
    pub(crate) fn hold(
        self: &Arc<Self>,
        gate: &Arc<Gate>,
        (sender, session): (Sender, Option<u64>),
        envelope: &Envelope<'_>,
    ) -> Option<Visit> {
        let answer_to = envelope.answer_to.map(|subject| Box::new(Sender::of(subject.into()).0));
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
            stream_end: None,
            age: 0,
        };
        let mut held = self.held.lock();
        if held.is_closed || gate.turns_away() {
            held.give_back(&sender, &request, self);
            return None;
        }
        let caller = answer_to.as_deref().unwrap_or(&sender).parts();
        if let Some(replies) = caller.and_then(|(inbox, _)| held.callers.get_mut(inbox)) {
            if replies.is_full() {
                self.post(
                    sender.subject,
                    frame::rejection("too many replies wait for its caller's node"),
                );
                return None;
            }
            // Its answers to heartbeats may be queued behind its requests.
            replies.silence *= u32::from(answer_to.is_some());
        }
        held.requests.try_insert(Key(sender.clone()), request).ok()?;
        Some(Visit { wire: self.clone(), gate: gate.clone(), sender, answer_to, is_over: false })
    }

    /// The actor has the request from `sender`, which `withdrawal` can back out.
    pub(crate) fn accept(&self, gate: &Gate, sender: &Sender, withdrawal: Withdrawal) {
        let mut held = self.held.lock();
        let Some(request) = held.request(&sender.subject, gate) else {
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
            held.send_receipt(sender, is_forwarded, self);
        }
        let is_closed = held.is_closed;
        drop(held);
        withdrawal.into_iter().flatten().for_each(|withdraw| withdraw());
        if is_closed {
            self.close_held(Linger::Yes);
        }
    }
}

impl Visit {
    pub(crate) fn sender(&self) -> &Sender {
        &self.sender
    }

    pub(crate) fn caller(&self) -> &Subject {
        &self.answer_to.as_deref().unwrap_or(&self.sender).subject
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
            held.request(&self.sender.subject, &self.gate).filter(|request| !request.is_withdrawn);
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

    fn leave(&mut self, last_word: impl FnOnce(&mut Held, &Sender, &Request, &Wire)) {
        self.is_over = true;
        let mut held = self.wire.held.lock();
        let request = match held.requests.entry_ref(self.sender.subject.as_str()) {
            EntryRef::Occupied(own) if own.get().gate == self.gate.id => Some(own.remove()),
            _ => None,
        };
        if let Some(request) = &request {
            last_word(&mut held, &self.sender, request, &self.wire);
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
        let request =
            held.request(&self.sender.subject, &self.gate).filter(|own| !own.is_withdrawn)?;
        request.stage = Stage::Leased(sender);
        held.keep(
            self.answer_to.as_deref().unwrap_or(&self.sender),
            answer,
            Kind::Last,
            &self.wire,
        );
        Some(words)
    }

    /// Its reply is a stream, which is sent to its end even by a node that closes, once `end` is set.
    pub(crate) fn streams(&self, end: StreamEnd) {
        let mut held = self.wire.held.lock();
        held.request(&self.sender.subject, &self.gate)
            .into_iter()
            .for_each(|it| it.stream_end = Some(end.clone()));
    }

    /// Sends a part of a streamed reply, unless that still waits to be. It gives which the caller wants, from now on.
    pub(crate) fn send_part(&self, part: Bytes) -> Option<watch::Receiver<u64>> {
        let mut held = self.wire.held.lock();
        let request = held.request(&self.sender.subject, &self.gate)?;
        let wants = request.wants.get_or_insert_default().subscribe();
        let replies = self.sender.parts().and_then(|(inbox, _)| held.callers.get(inbox));
        if !replies.is_some_and(|it| it.waiting().any(|reply| reply.to == self.sender.subject)) {
            held.keep(&self.sender, part, |_| Kind::Part, &self.wire);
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
