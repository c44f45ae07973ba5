//! Publishes in order, for callers that cannot wait.
//!
//! Usually the client has room, and the caller hands it the message itself. Otherwise that and all
//! behind it go through a task. On several workers, a task on the way costs a request a wake-up of
//! another thread.

use std::sync::Arc;
use std::time::Duration;

use async_nats::connection::State;
use async_nats::{PublishError, Subject};
use bytes::Bytes;
use frontdesk_runtime::Cause;
use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio::task::coop::unconstrained;
use tokio::time::{self, Instant};

use super::{Outcome, Wire};
use crate::subject;

/// The client tells of its state only to the callback that its owner may have set, and a wait for room
/// in its buffer would outlast any outage.
const LOOK_AGAIN: Duration = Duration::from_millis(1);

#[derive(Clone)]
pub(super) struct Letter {
    pub(super) to: Subject,
    /// For the subject of its answer.
    pub(super) token: Option<u64>,
    pub(super) bytes: Bytes,
}

pub(super) enum Queued {
    /// One that is in the table of requests. It is not sent once it has left that.
    Request(u64, Letter),
    /// The heartbeat makes up for one that is lost.
    Notice(Letter),
    /// With whom to tell once all before it is written.
    End(Option<oneshot::Sender<()>>),
}

pub(super) struct Outbox {
    queue: mpsc::UnboundedSender<Queued>,
    /// A caller publishes under this lock.
    state: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    /// How many the task has yet to finish with. Only at 0 may a caller publish.
    unfinished: usize,
    /// When the client first failed to take one, if it has taken none since.
    stuck_since: Option<Instant>,
}

impl Outbox {
    pub(super) fn new() -> (Outbox, mpsc::UnboundedReceiver<Queued>) {
        let (queue, queued) = mpsc::unbounded_channel();
        (Outbox { queue, state: Mutex::default() }, queued)
    }
}

impl Wire {
    fn is_connected(&self) -> bool {
        self.client.connection_state() == State::Connected
    }

    /// If this is dropped before it completes, nothing is sent.
    async fn publish(&self, Letter { to, token, bytes }: Letter) -> Result<(), PublishError> {
        match token.map(|token| subject::answer_to(&self.inbox, token)) {
            Some(answer_to) => self.client.publish_with_reply(to, answer_to, bytes).await,
            None => self.client.publish(to, bytes).await,
        }
    }

    /// It calls no asker, so any of the wire's locks but that of the requests may be held.
    pub(super) fn send(&self, item: Queued) {
        let mut state = self.outbox.state.lock();
        if state.unfinished == 0 && self.is_connected() {
            let letter = match &item {
                Queued::Request(token, _) if !self.launch(*token) => return,
                Queued::Request(_, letter) | Queued::Notice(letter) => Some(letter.clone()),
                Queued::End(_) => None,
            };
            let publish = |letter| unconstrained(self.publish(letter)).now_or_never();
            if let Some(Ok(())) = letter.and_then(publish) {
                return state.stuck_since = None;
            }
        }
        // Once the task has ended, a lease that is dropped late can still be given back above.
        state.unfinished += usize::from(self.outbox.queue.send(item).is_ok());
    }

    pub(super) async fn send_queued(self: Arc<Self>, mut queue: mpsc::UnboundedReceiver<Queued>) {
        let mut waiters = Vec::new();
        while let Some(item) = queue.recv().await {
            match item {
                Queued::Request(token, letter) => {
                    if let Err(cause) = self.persist(&letter, || self.launch(token)).await {
                        self.settle(token, Outcome::of(cause));
                    }
                }
                Queued::Notice(letter) => drop(self.persist(&letter, || true).await),
                Queued::End(waiter) => {
                    queue.close();
                    waiters.extend(waiter);
                }
            }
            self.outbox.state.lock().unfinished -= 1;
        }
        let _ = time::timeout(self.patience, self.client.flush()).await;
        waiters.into_iter().for_each(|waiter| _ = waiter.send(()));
    }

    /// Tries for as long as it `is_due`. So a short outage or stall only delays, and in a long one
    /// each letter has one try, and nothing piles up.
    async fn persist(&self, letter: &Letter, is_due: impl Fn() -> bool) -> Result<(), Cause> {
        loop {
            if self.is_connected() {
                if !is_due() {
                    return Ok(());
                }
                if let Some(outcome) = unconstrained(self.publish(letter.clone())).now_or_never() {
                    self.outbox.state.lock().stuck_since = None;
                    return outcome.map_err(|error| Cause::Rejected(error.to_string().into()));
                }
            }
            let since = *self.outbox.state.lock().stuck_since.get_or_insert_with(Instant::now);
            if since.elapsed() >= self.patience {
                return Err(Cause::Unreachable);
            }
            time::sleep(LOOK_AGAIN).await;
        }
    }
}
