//! Publishes in order, for callers that cannot wait.
//!
//! Usually the client has room, and the caller hands it the message itself. Otherwise that and all
//! behind it go through a task. On several workers, a task on the way costs a request a wake-up of
//! another thread.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use async_nats::client::traits::Publisher;
use async_nats::message::OutboundMessage;
use async_nats::{PublishError, Subject};
use bytes::Bytes;
use frontdesk_runtime::plumbing::spend_turns;
use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio::task::{self, coop::unconstrained};
use tokio::time::{self, Instant};

use super::Wire;

/// The client tells of its state only to the callback that its owner may have set, and a wait for room
/// in its buffer would outlast any outage.
const LOOK_AGAIN: Duration = Duration::from_millis(1);

/// For how long a task that sends may keep its thread.
const SLICE: Duration = Duration::from_millis(10);

#[derive(Clone)]
pub(super) struct Letter {
    pub(super) to: Subject,
    pub(super) answer_to: Option<Subject>,
    pub(super) bytes: Bytes,
}

pub(super) enum Queued {
    Letter(Letter),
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

/// Has a task yield soon if it has been sending from this thread for a while, with no other between.
///
/// Publishing wakes the client's task, which tokio then keeps for this thread. An actor with a backlog would go on for
/// several handlers, however slow, and nothing would leave the node or come to it meanwhile.
pub(super) fn make_way() {
    thread_local!(static LAST: Cell<Option<(task::Id, Instant)>> = const { Cell::new(None) });
    let (Some(task), now) = (task::try_id(), Instant::now()) else { return };
    match LAST.get() {
        Some((last, since)) if last == task && now < since + SLICE => return,
        Some((last, _)) if last == task => spend_turns(u8::MAX),
        _ => {}
    }
    LAST.set(Some((task, now)));
}

impl Wire {
    /// `None` if the client has no room.
    fn publish(&self, Letter { to, answer_to, bytes }: Letter) -> Option<Result<(), PublishError>> {
        let message =
            OutboundMessage { subject: to, reply: answer_to, payload: bytes, headers: None };
        unconstrained(self.client.publish_message(message)).now_or_never()
    }

    /// Any of the wire's other locks may be held.
    pub(super) fn send(&self, item: Queued) {
        let mut state = self.outbox.state.lock();
        if let Queued::Letter(letter) = &item
            && state.unfinished == 0
            && self.is_connected()
            && self.publish(letter.clone()).is_some()
        {
            return state.stuck_since = None;
        }
        // Once the task has ended, a lease that is dropped late can still be given back above.
        state.unfinished += usize::from(self.outbox.queue.send(item).is_ok());
    }

    pub(super) async fn send_queued(self: Arc<Self>, mut queue: mpsc::UnboundedReceiver<Queued>) {
        let mut waiters = Vec::new();
        while let Some(item) = queue.recv().await {
            match item {
                Queued::Letter(letter) => self.persist(letter).await,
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

    /// A short outage or stall only delays. In a long one each letter has one try, and nothing piles up.
    async fn persist(&self, letter: Letter) {
        while !self.is_connected() || self.publish(letter.clone()).is_none() {
            let since = *self.outbox.state.lock().stuck_since.get_or_insert_with(Instant::now);
            if since.elapsed() >= self.patience {
                return;
            }
            time::sleep(LOOK_AGAIN).await;
        }
        self.outbox.state.lock().stuck_since = None;
    }
}
