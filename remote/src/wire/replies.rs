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

use super::lane::DISUSED;
use super::{BEATS, KEPT, Wire};
use crate::frame::Frame;
use crate::slot::Slot;

const LEAST_WINDOW: usize = 256 << 10;
const MOST_WINDOW: usize = 8 << 20;
const MOST_IN_BATCH: usize = 256;
/// With more bytes waiting for a caller, its requests are rejected.
const MAX_WAITING: usize = 256 << 20;

pub(super) struct Reply {
    pub(super) to: Subject,
    pub(super) kind: Kind,
    pub(super) bytes: Bytes,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// It ends the request with this token.
    Last(u64),
    /// A part of a stream, which is asked for again if it is lost.
    Part,
    /// One that does no harm twice. It goes again if its mark has had to.
    Notice,
}

impl Reply {
    pub(super) fn token(&self) -> Option<u64> {
        if let Kind::Last(token) = self.kind { Some(token) } else { None }
    }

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
    /// How often it has been sent again.
    repeats: u32,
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
    has_answered: bool,
    /// It has never answered one, and may lack the permission. It gets its replies at once, for so many more beats.
    mute_for: u32,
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
        if self.mute_for > 0 {
            self.mute_for = DISUSED;
            return wire.post(reply.to, reply.bytes);
        }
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
            let marked = Marked { mark, since: Instant::now(), repeats: 0, batch };
            marked.ask(inbox, wire);
            self.marked.push_back(marked);
        }
    }

    pub(super) fn hear(&mut self, mark: u64, arrived: &[u64], inbox: &str, wire: &Wire) {
        let at = self.marked.iter().position(|marked| marked.mark == mark);
        let Some(Marked { since, repeats, batch, .. }) = at.and_then(|at| self.marked.remove(at))
        else {
            return;
        };
        self.unconfirmed -= batch.bytes;
        self.window = match since.elapsed() < wire.beat() / 4 {
            true => (self.window + batch.bytes).min(MOST_WINDOW - LEAST_WINDOW),
            false => self.window / 2,
        };
        if repeats > 0 || !batch.replies.iter().filter_map(Reply::token).eq(arrived.iter().copied())
        {
            let arrived: HashSet<_> = arrived.iter().collect();
            let is_lost = |reply: &Reply| match reply.kind {
                Kind::Last(token) => !arrived.contains(&token),
                Kind::Part => false,
                Kind::Notice => repeats > 0,
            };
            for reply in batch.replies.into_iter().rev().filter(is_lost) {
                self.waiting_bytes += reply.size();
                self.waiting.push_front(reply);
            }
        }
        self.send(inbox, wire);
    }

    /// The caller has answered a heartbeat or a mark.
    pub(super) fn hear_caller(&mut self) {
        (self.silence, self.has_answered, self.mute_for) = (0, true, 0);
    }

    pub(super) fn is_forgettable(&self) -> bool {
        self.is_empty() && self.mute_for == 0
    }

    /// Gives up on a caller whose patience is over, or else asks it again.
    pub(super) fn beat(&mut self, counts: bool, inbox: &str, wire: &Wire) {
        let (silence, has_answered) = (self.silence + u32::from(counts), self.has_answered);
        (self.silence, self.mute_for) = (silence, self.mute_for.saturating_sub(1));
        if !self.is_empty()
            && (silence > BEATS
                || !has_answered && self.marked.front().is_some_and(|it| it.repeats > BEATS))
        {
            let mute_for = if has_answered { 0 } else { DISUSED };
            let old = mem::replace(
                self,
                Replies { silence, has_answered, mute_for, ..Replies::default() },
            );
            old.waiting
                .into_iter()
                .filter(|_| !has_answered)
                .for_each(|it| wire.post(it.to, it.bytes));
        }
        // It may only have been away.
        if self.mute_for > 0 && wire.is_connected() {
            wire.signal(Slot::NODE.under(inbox), Slot::NODE, &Frame::Holding(Vec::new()));
        }
        for marked in &mut self.marked {
            marked.repeats += u32::from(counts);
            // What would pile up in an outage is said at a later beat.
            if wire.is_connected() {
                marked.ask(inbox, wire);
            }
        }
        self.mark(inbox, wire);
        self.waiting.shrink_to(KEPT.max(2 * self.waiting.len()));
    }
}

impl Marked {
    fn ask(&self, inbox: &str, wire: &Wire) {
        let tokens = self.batch.replies.iter().filter_map(|reply| Some((reply.token()?, true)));
        wire.signal(
            Slot::NODE.under(inbox),
            Slot::Mark(self.mark),
            &Frame::Holding(tokens.collect()),
        );
    }
}
