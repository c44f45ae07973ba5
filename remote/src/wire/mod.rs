//! The NATS connection. None of this is in the system: it is not recorded, and a replay has none.
//!
//! Nothing is sent twice, so anything may be lost. What makes every request end is the heartbeat.
//! A node that holds others' requests lists them to their callers at each beat. A caller gives up on
//! a request that nobody has listed for five beats, and a holder withdraws those of a caller that
//! has not answered for as long. Beats are counted rather than timed, so a node that was itself
//! paused hears the others before it judges them.
//!
//! What this relies on in async-nats 0.53, by a reading of its source:
//!
//! - A message for a subscription whose buffer is full is dropped. So each subscription is read on
//!   while its actor is waited for.
//! - `publish` checks the server's limit on size, and then waits for room in a buffer that is not
//!   emptied while there is no connection. What was written to a connection that breaks is not
//!   written again. So we publish only while there is a connection.
//! - It reconnects and subscribes again by itself, before it sends anything else. If it gives up, its
//!   subscriptions end.
//! - `flush` does not wait for the server, so a subscription is confirmed by a round trip.
//! - The server answers a request that has no subscriber with status 503, on the reply subject.
//! - `Client::request` keeps a request that has timed out for ever, and takes only one answer. So we
//!   have an inbox of our own.

mod asked;
mod held;
mod outbox;

use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use async_nats::{Client, Message, StatusCode, Subject, Subscriber};
use bytes::Bytes;
use frontdesk_runtime::Cause;
use frontdesk_trace::Id;
use frontdesk_trace::plumbing::IdExt;
use futures_util::StreamExt;
use hashbrown::HashMap;
use parking_lot::Mutex;
use tokio::sync::{oneshot, watch};
use tokio::time::{self, MissedTickBehavior};

use self::asked::Asked;
pub(crate) use self::asked::{Asker, Outcome};
use self::held::Held;
pub(crate) use self::held::{Tenant, Visit};
use self::outbox::{Letter, Outbox, Queued};
use crate::contents::Json;
use crate::frame::{Fault, Frame, Packet, Unreadable};
use crate::{Error, subject};

/// How many beats of silence use up a node's patience.
pub(crate) const BEATS: u32 = 5;

/// After a burst, a table of requests falls back to room for about this many.
pub(crate) const KEPT: usize = 256;

fn trim<K: Eq + Hash, V>(table: &mut HashMap<K, V>) {
    // Its capacity leaves out the places of what has been removed, so only `shrink_to` can tell.
    table.shrink_to(KEPT.max(4 * table.len()));
}

pub(crate) struct Wire {
    /// Tells this connection from the process's others.
    pub(crate) id: Id,
    pub(crate) patience: Duration,
    client: Client,
    inbox: String,
    outbox: Outbox,
    asked: Mutex<Asked>,
    held: Mutex<Held>,
    /// True once it is closed. Each task that has work to finish then keeps a receiver.
    closed: watch::Sender<bool>,
    last_fence: AtomicU64,
}

/// A task's part in the closing of its node, which waits until this is dropped.
pub(crate) struct Shift(watch::Receiver<bool>);

impl Shift {
    pub(crate) async fn closed(&mut self) {
        let _ = self.0.wait_for(|&is_closed| is_closed).await;
    }
}

impl Wire {
    pub(crate) async fn open(client: Client, patience: Duration) -> Result<Arc<Wire>, Error> {
        if let Some(server) = client.try_server_info()
            && !client.is_server_compatible(2, 2, 0)
        {
            return Err(Error::OldServer(server.version));
        }
        let inbox = client.new_inbox();
        let answers = client.subscribe(format!("{inbox}.*")).await.or(Err(Error::Disconnected))?;
        let (outbox, queued) = Outbox::new();
        let wire = Arc::new(Wire {
            id: Id::foreign(),
            patience,
            client,
            inbox,
            outbox,
            asked: Mutex::default(),
            held: Mutex::default(),
            closed: watch::Sender::new(false),
            last_fence: AtomicU64::new(0),
        });
        tokio::spawn(wire.clone().send_queued(queued));
        tokio::spawn(Listener(wire.clone()).listen(answers));
        Ok(wire)
    }

    pub(crate) fn shift(&self) -> Shift {
        Shift(self.closed.subscribe())
    }

    /// The subject may be shared with other members of a queue group.
    pub(crate) async fn subscribe(
        &self,
        subject: Subject,
        is_shared: bool,
    ) -> Result<Subscriber, Error> {
        let subscribe = async {
            match is_shared {
                true => self.client.queue_subscribe(subject, "frontdesk".into()).await,
                false => self.client.subscribe(subject).await,
            }
        };
        time::timeout(self.patience, subscribe)
            .await
            .ok()
            .and_then(Result::ok)
            .ok_or(Error::Disconnected)
    }

    /// Waits until the server has acted on all that was sent before.
    pub(crate) async fn round_trip(&self) -> Result<(), Error> {
        match self.inquire(subject::answer_to(&self.inbox, 0), &Frame::Ping).await {
            // A client with `no_echo` does not hear itself.
            Outcome::Reply(..) | Outcome::NoResponders => Ok(()),
            _ => Err(Error::Disconnected),
        }
    }

    /// Makes a request of the wire's own.
    pub(crate) async fn inquire(&self, to: Subject, frame: &Frame<'_>) -> Outcome {
        let (sender, outcome) = oneshot::channel();
        self.ask(Id::foreign().bits(), to, frame.encode(&[]), false, Box::new(sender));
        outcome.await.unwrap_or_else(|_| Outcome::of(Cause::OutcomeUnknown))
    }

    /// Sends what needs no answer.
    pub(crate) fn post(&self, to: Subject, bytes: Bytes) {
        self.send(Queued::Notice(Letter { to, token: None, bytes }));
    }

    /// Why the server would not take these bytes.
    pub(crate) fn check_size(&self, bytes: &Bytes) -> Result<(), String> {
        match (bytes.len(), self.client.max_payload()) {
            (size, limit) if size <= limit => Ok(()),
            (size, limit) => {
                Err(format!("it has {size} bytes, and the NATS server's limit is {limit}"))
            }
        }
    }

    /// A number above all earlier ones. It goes by the clock, so that holds after a restart too.
    pub(crate) fn next_fence(&self) -> u64 {
        let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |now| now.as_micros() as u64);
        let next = |last: u64| now.max(last + 1);
        let last = self
            .last_fence
            .fetch_update(Ordering::AcqRel, Ordering::Acquire, |last| Some(next(last)));
        next(last.expect("it always changes"))
    }

    pub(crate) fn close(&self) {
        self.closed.send_replace(true);
        self.close_held();
        self.close_asked();
    }

    /// Closes it, with nobody to wait for what is still to be sent.
    pub(crate) fn abandon(&self) {
        self.close();
        self.send(Queued::End(None));
    }

    /// Waits for what a closed wire still has to do and to send.
    pub(crate) async fn finish(self: Arc<Self>) {
        let _ = time::timeout(self.patience, self.closed.closed()).await;
        let (sender, flushed) = oneshot::channel();
        self.send(Queued::End(Some(sender)));
        let _ = time::timeout(self.patience, flushed).await;
    }

    fn hear(&self, message: Message) {
        let Some((_, token)) = subject::split(&message.subject) else { return };
        if message.status == Some(StatusCode::NO_RESPONDERS) {
            return self.settle(token, Outcome::NoResponders);
        }
        let outcome = match Frame::decode(&message.payload) {
            Ok((Frame::Holding(tokens), _)) => return self.hear_holder(&tokens, message.reply),
            Ok((Frame::Unwanted(tokens), _)) => return self.hear_caller(&tokens, message.reply),
            Ok((Frame::Ping, _)) => return self.pong(message.reply),
            Ok((Frame::Accepted, _)) => return self.hear_receipt(token),
            Ok((Frame::Reply(packet), json)) => {
                Outcome::Reply(packet, Json::within(&message.payload, json))
            }
            Ok((Frame::Complaint(packet, account), json)) => {
                Outcome::Complaint(packet, Fault::decode(account, json))
            }
            Ok(_) => Outcome::of(Cause::BadReply("it is not an answer".into())),
            Err(Unreadable::Rejected(why)) => Outcome::of(Cause::Rejected(why.into())),
            Err(Unreadable::Because(why)) => Outcome::of(Cause::BadReply(why.into())),
        };
        self.settle(token, outcome);
    }

    pub(crate) fn pong(&self, to: Option<Subject>) {
        to.into_iter().for_each(|to| self.post(to, Frame::Reply(Packet::default()).encode(&[])));
    }

    /// Sends a heartbeat or its answer.
    fn signal(&self, to: Subject, frame: &Frame<'_>) {
        self.send(Queued::Notice(Letter { to, token: Some(0), bytes: frame.encode(&[]) }));
    }
}

/// The task that reads the inbox and keeps the beat. However it ends, even with its runtime, the
/// wire is closed, so nobody waits on it.
struct Listener(Arc<Wire>);

impl Listener {
    async fn listen(self, mut answers: Subscriber) {
        let (wire, period) = (&self.0, self.0.patience / BEATS);
        let mut beat = time::interval_at(time::Instant::now() + period, period);
        beat.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut shift = wire.shift();
        let mut closed = std::pin::pin!(shift.closed());
        loop {
            tokio::select! {
                biased;
                _ = beat.tick() => {
                    wire.beat_held();
                    wire.beat_asked();
                }
                answer = answers.next() => match answer {
                    Some(answer) => wire.hear(answer),
                    None => return,
                },
                () = &mut closed => return,
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.0.close();
    }
}
