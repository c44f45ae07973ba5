//! The replies to one other node, which are kept until they have arrived.
//!
//! After a batch of them goes a *mark*: a heartbeat that lists their tokens. The caller answers with those that it no
//! longer waits for, and any other reply was lost and goes again. Only a window of bytes may be unconfirmed. That
//! grows while marks come back quickly, so the server never has much queued for a caller, and heartbeats get through.

use std::collections::VecDeque;
use std::mem;

use async_nats::Subject;
use bytes::Bytes;
use hashbrown::HashSet;
use tokio::time::Instant;

use super::{KEPT, Wire};
use crate::frame::Frame;
use crate::subject::Slot;

const LEAST_WINDOW: usize = 256 << 10;
const MOST_WINDOW: usize = 8 << 20;
const MOST_IN_BATCH: usize = 256;
/// With more bytes waiting for a caller, its requests are rejected.
const MAX_WAITING: usize = 256 << 20;

pub(super) struct Reply {
    pub(super) to: Subject,
    /// `None` for a part of a stream, which is asked for again if it is lost.
    pub(super) token: Option<u64>,
    pub(super) bytes: Bytes,
}

impl Reply {
    fn size(&self) -> usize {
        self.bytes.len() + self.to.len()
    }
}

#[derive(Default)]
struct Batch {
    replies: Vec<Reply>,
    bytes: usize,
}

struct Marked {
    mark: u64,
    since: Instant,
    batch: Batch,
}

#[derive(Default)]
pub(super) struct Replies {
    waiting: VecDeque<Reply>,
    waiting_bytes: usize,
    unmarked: Batch,
    marked: VecDeque<Marked>,
    unconfirmed: usize,
    /// Beyond the least.
    window: usize,
    /// How many heartbeats the caller has not answered.
    pub(super) silence: u32,
}

impl Replies {
    pub(super) fn is_empty(&self) -> bool {
        self.unconfirmed == 0 && self.waiting.is_empty()
    }

    pub(super) fn is_full(&self) -> bool {
        self.waiting_bytes >= MAX_WAITING
    }

    /// Those that have not been sent.
    pub(super) fn waiting(&self) -> impl Iterator<Item = &Reply> {
        self.waiting.iter()
    }

    pub(super) fn push(&mut self, reply: Reply, inbox: &str, wire: &Wire) {
        self.waiting_bytes += reply.size();
        self.waiting.push_back(reply);
        self.send(inbox, wire);
    }

    fn send(&mut self, inbox: &str, wire: &Wire) {
        let window = LEAST_WINDOW + self.window;
        while self.unconfirmed < window
            && let Some(reply) = self.waiting.pop_front()
        {
            wire.post(reply.to.clone(), reply.bytes.clone());
            self.waiting_bytes -= reply.size();
            self.unconfirmed += reply.size();
            self.unmarked.bytes += reply.size();
            self.unmarked.replies.push(reply);
            let most = MOST_IN_BATCH.min(wire.most_tokens());
            if self.unmarked.bytes >= LEAST_WINDOW / 4 || self.unmarked.replies.len() >= most {
                self.mark(inbox, wire);
            }
        }
    }

    /// Asks after those that have not been asked after.
    pub(super) fn mark(&mut self, inbox: &str, wire: &Wire) {
        if !self.unmarked.replies.is_empty() {
            let (mark, batch) = (crate::subject::unique(), mem::take(&mut self.unmarked));
            let marked = Marked { mark, since: Instant::now(), batch };
            marked.ask(inbox, wire);
            self.marked.push_back(marked);
        }
    }

    pub(super) fn hear(&mut self, mark: u64, arrived: &[u64], inbox: &str, wire: &Wire) {
        let at = self.marked.iter().position(|marked| marked.mark == mark);
        let Some(Marked { since, batch, .. }) = at.and_then(|at| self.marked.remove(at)) else {
            return;
        };
        self.unconfirmed -= batch.bytes;
        self.window = match since.elapsed() < wire.beat() / 4 {
            true => (self.window + batch.bytes).min(MOST_WINDOW - LEAST_WINDOW),
            false => self.window / 2,
        };
        if !batch.replies.iter().filter_map(|reply| reply.token).eq(arrived.iter().copied()) {
            let arrived: HashSet<_> = arrived.iter().collect();
            let is_lost = |reply: &Reply| reply.token.is_some_and(|it| !arrived.contains(&it));
            for reply in batch.replies.into_iter().rev().filter(is_lost) {
                self.waiting_bytes += reply.size();
                self.waiting.push_front(reply);
            }
        }
        self.send(inbox, wire);
    }

    pub(super) fn beat(&mut self, inbox: &str, wire: &Wire) {
        self.marked.iter().for_each(|marked| marked.ask(inbox, wire));
        self.mark(inbox, wire);
        self.waiting.shrink_to(KEPT.max(2 * self.waiting.len()));
    }
}

impl Marked {
    fn ask(&self, inbox: &str, wire: &Wire) {
        let tokens = self.batch.replies.iter().filter_map(|reply| Some((reply.token?, true)));
        wire.signal(
            Slot::NODE.under(inbox),
            Slot::Mark(self.mark),
            &Frame::Holding(tokens.collect()),
        );
    }
}
