//! The requests that this node has made. Whoever takes one out of the table ends it.

use std::mem;
use std::task::Waker;

use async_nats::Subject;
use bytes::Bytes;
use frontdesk_runtime::Cause;
use frontdesk_runtime::plumbing::wake;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::outbox::{Letter, Queued};
use super::{BEATS, Wire, trim};
use crate::contents::Json;
use crate::frame::{Fault, Frame, Packet};
use crate::subject;

#[derive(Serialize, Deserialize)]
pub(crate) enum Outcome {
    Reply(Packet, Json),
    Complaint(Packet, Fault),
    /// The server says that nobody listens.
    NoResponders,
    /// Another node has accepted it, and will answer the first caller itself.
    HandedOff,
}

impl Outcome {
    pub(crate) fn of(cause: Cause) -> Outcome {
        Outcome::Complaint(Packet::default(), cause.into())
    }
}

/// Whoever made a request.
pub(crate) trait Asker: Send {
    /// The other node's mailbox has it. This is called under the table's lock, perhaps again. It
    /// gives whom to wake after that.
    #[must_use]
    fn accepted(&mut self) -> Vec<Waker> {
        Vec::new()
    }

    /// Where its request is withdrawn, if it can be.
    fn withdrawals(&self) -> Option<&Subject> {
        None
    }

    fn settle(self: Box<Self>, outcome: Outcome);
}

impl Asker for oneshot::Sender<Outcome> {
    fn settle(self: Box<Self>, outcome: Outcome) {
        let _ = self.send(outcome);
    }
}

#[derive(Default)]
pub(super) struct Asked {
    by_token: HashMap<u64, Request>,
    is_closed: bool,
}

struct Request {
    asker: Box<dyn Asker>,
    /// It carries the continuation of a caller on another node.
    is_forwarded: bool,
    /// It may have reached the network.
    is_sent: bool,
    /// Where it was withdrawn, if it has been.
    withdrawn: Option<Subject>,
    /// Beats since anyone has said that it has the request.
    silence: u32,
}

impl Wire {
    /// Ends a request that has left the table, and may still wait in some queue.
    fn give_up(&self, token: u64, Request { asker, is_sent, .. }: Request) {
        if let Some(to) = asker.withdrawals().filter(|_| is_sent) {
            self.withdraw(token, to.clone());
        }
        asker.settle(Outcome::of(if is_sent { Cause::OutcomeUnknown } else { Cause::Unreachable }));
    }

    pub(crate) fn ask(
        &self,
        token: u64,
        to: Subject,
        bytes: Bytes,
        is_forwarded: bool,
        asker: Box<dyn Asker>,
    ) {
        let request = Request { asker, is_forwarded, is_sent: false, withdrawn: None, silence: 0 };
        let mut asked = self.asked.lock();
        if asked.is_closed {
            drop(asked);
            return self.give_up(token, request);
        }
        asked.by_token.insert(token, request);
        drop(asked);
        self.send(Queued::Request(token, Letter { to, token: Some(token), bytes }));
    }

    /// Whether the request is still to be sent. From now on it may have been.
    pub(super) fn launch(&self, token: u64) -> bool {
        let mut asked = self.asked.lock();
        let Some(request) = asked.by_token.get_mut(&token) else { return false };
        (request.is_sent, request.silence) = (true, 0);
        true
    }

    pub(super) fn settle(&self, token: u64, outcome: Outcome) {
        let request = self.asked.lock().by_token.remove(&token);
        let Some(Request { asker, withdrawn, .. }) = request else { return };
        // The withdrawal may have overtaken its request, and the reply may be a lease.
        if let (Some(to), Outcome::Reply(..)) = (withdrawn, &outcome) {
            self.withdraw(token, to);
        }
        asker.settle(outcome);
    }

    /// Tells the exporters on `to` that nobody waits. That is so even if the answer has come, since
    /// it may be a lease that nobody has noticed.
    pub(crate) fn withdraw(&self, token: u64, to: Subject) {
        if let Some(request) = self.asked.lock().by_token.get_mut(&token) {
            request.withdrawn = Some(to.clone());
        }
        let request = &subject::answer_to(&self.inbox, token);
        self.post(to, Frame::Withdraw { request }.encode(&[]));
    }

    pub(super) fn hear_receipt(&self, token: u64) {
        let mut asked = self.asked.lock();
        let Some(request) = asked.by_token.get_mut(&token) else { return };
        request.silence = 0;
        let (senders, is_forwarded) = (request.asker.accepted(), request.is_forwarded);
        drop(asked);
        senders.into_iter().for_each(wake);
        if is_forwarded {
            self.settle(token, Outcome::HandedOff);
        }
    }

    pub(super) fn hear_holder(&self, tokens: &[(u64, bool)], holder: Option<Subject>) {
        let (mut asked, mut unwanted, mut senders) = (self.asked.lock(), Vec::new(), Vec::new());
        for &(token, is_accepted) in tokens {
            let mut request = asked.by_token.get_mut(&token);
            if let Some(request) = &mut request {
                request.silence = 0;
                if is_accepted {
                    senders.extend(request.asker.accepted());
                }
            }
            unwanted
                .extend(request.is_none_or(|request| request.withdrawn.is_some()).then_some(token));
        }
        drop(asked);
        senders.into_iter().for_each(wake);
        if let Some(holder) = holder.filter(|holder| subject::is_answerable(holder)) {
            self.signal(holder, &Frame::Unwanted(unwanted));
        }
    }

    pub(super) fn beat_asked(&self) {
        let is_overdue = |_: &u64, request: &mut Request| {
            request.silence += 1;
            request.silence > BEATS
        };
        let mut asked = self.asked.lock();
        let overdue: Vec<_> = asked.by_token.extract_if(is_overdue).collect();
        trim(&mut asked.by_token);
        drop(asked);
        overdue.into_iter().for_each(|(token, request)| self.give_up(token, request));
    }

    pub(super) fn close_asked(&self) {
        let closed = Asked { by_token: HashMap::new(), is_closed: true };
        let asked = mem::replace(&mut *self.asked.lock(), closed);
        asked.by_token.into_iter().for_each(|(token, request)| self.give_up(token, request));
    }
}
