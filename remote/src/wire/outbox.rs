//! Publishes in order, for callers that cannot wait.
//!
//! Usually the client has room, and the caller hands it the message itself. Otherwise that and all
//! behind it go through a task. On several workers, a task on the way costs a request a wake-up of
//! another thread.

use std::sync::Arc;
use std::sync::atomic::Ordering;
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

/// The client tells of its state only to the callback that its owner may have set.
const LOOK_AGAIN: Duration = Duration::from_millis(5);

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
    /// How many the task has yet to finish with. Only at 0 may a caller publish, under this lock.
    unfinished: Mutex<usize>,
}

impl Outbox {
    pub(super) fn new() -> (Outbox, mpsc::UnboundedReceiver<Queued>) {
        let (queue, queued) = mpsc::unbounded_channel();
        (Outbox { queue, unfinished: Mutex::new(0) }, queued)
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
        let mut unfinished = self.outbox.unfinished.lock();
        if *unfinished == 0 && self.is_connected() {
            let letter = match &item {
                Queued::Request(token, _) if !self.launch(*token) => return,
                Queued::Request(_, letter) | Queued::Notice(letter) => Some(letter.clone()),
                Queued::End(_) => None,
            };
            let publish = |letter| unconstrained(self.publish(letter)).now_or_never();
            if let Some(Ok(())) = letter.and_then(publish) {
                return;
            }
        }
        *unfinished += 1;
        // The task ends only once the node is closed.
        let _ = self.outbox.queue.send(item);
    }

    pub(super) async fn send_queued(self: Arc<Self>, mut queue: mpsc::UnboundedReceiver<Queued>) {
        // How often the client had connected when it was found not to be, and when that was.
        let mut outage = None;
        while let Some(item) = queue.recv().await {
            // A short outage only delays. In a long one, nothing piles up.
            while !self.is_connected() {
                let connects = self.client.statistics().connects.load(Ordering::Relaxed);
                outage = outage.filter(|&(earlier, _)| earlier == connects);
                if outage.get_or_insert((connects, Instant::now())).1.elapsed() >= self.patience {
                    break;
                }
                time::sleep(LOOK_AGAIN).await;
            }
            match item {
                Queued::Request(token, _) if !self.is_connected() => {
                    self.settle(token, Outcome::of(Cause::Unreachable));
                }
                Queued::Request(token, letter) if self.launch(token) => {
                    if let Err(error) = self.publish(letter).await {
                        self.settle(token, Outcome::of(Cause::Rejected(error.to_string().into())));
                    }
                }
                Queued::Notice(letter) if self.is_connected() => drop(self.publish(letter).await),
                Queued::End(waiter) => {
                    let _ = time::timeout(self.patience, self.client.flush()).await;
                    return waiter.into_iter().for_each(|waiter| _ = waiter.send(()));
                }
                _ => {}
            }
            *self.outbox.unfinished.lock() -= 1;
        }
    }
}
