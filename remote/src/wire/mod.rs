//! The NATS connection. None of this is in the system: it is not recorded, and a replay has none.
//!
//! Anything may be lost. What makes every request end is the heartbeat. A node that holds others'
//! requests lists them to their callers at each beat. A caller gives up on a request that nobody has
//! listed for five beats, and a holder withdraws those of a caller that has not answered for as long.
//! Beats are counted rather than timed, so a node that was itself paused hears the others before it
//! judges them.
//!
//! | | The caller's side | The exporter's |
//! |---|---|---|
//! | Requests that are under way | `asked` | `held`, `visit` |
//! | Sessions, which tell what has not arrived and so may be sent again | `lane`, `session` | `gate` |
//! | Replies, which are kept until they have arrived | | `replies` |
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
//! - `flush` does not wait for the server, and the server's errors go only to the client's owner. So a
//!   subscription is confirmed as `permission` says.
//! - `Subscriber::drain` drops what is on its way, but sends a `PING` each time, and `in_bytes` counts all that is read.
//! - The server answers a request that has no subscriber with status 503, on the reply subject.
//! - `Client::request` keeps a request that has timed out for ever, and takes only one answer. So we
//!   have an inbox of our own.

mod asked;
mod gate;
mod health;
mod held;
mod lane;
mod outbox;
mod permission;
mod replies;
mod session;
mod subscription;
mod visit;

use std::hash::Hash;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use async_nats::{Client, Message, StatusCode, Subject, Subscriber};
use bytes::Bytes;
use frontdesk_runtime::Cause;
use frontdesk_trace::Id;
use frontdesk_trace::plumbing::IdExt;
use futures_util::StreamExt;
use hashbrown::HashMap;
use parking_lot::Mutex;
use serde::Deserialize;
use tokio::sync::{Notify, oneshot, watch};
use tokio::time::{self, MissedTickBehavior};

use self::asked::Asked;
pub(crate) use self::asked::{Asker, Outcome, Parcel};
pub(crate) use self::gate::{Gate, Recall};
use self::health::Health;
pub(crate) use self::held::Tenant;
use self::held::{Held, Linger};
use self::outbox::{Letter, Outbox, Queued};
use self::permission::Permitted;
pub(crate) use self::subscription::Subscription;
pub(crate) use self::visit::Visit;
use crate::contents::Json;
use crate::frame::{Fault, Frame, Packet, Unreadable};
use crate::slot::Slot;
use crate::{Error, fence, subject};

/// How many beats of silence use up a node's patience.
pub(crate) const BEATS: u32 = 5;

/// After a burst, a table of requests falls back to room for about this many.
pub(crate) const KEPT: usize = 256;

/// How often the lanes that have requests waiting are looked at.
const HURRY: Duration = Duration::from_millis(4);

fn trim<K: Eq + Hash, V>(table: &mut HashMap<K, V>) {
    // Its capacity leaves out the places of what has been removed, so only `shrink_to` can tell.
    table.shrink_to(KEPT.max(4 * table.len()));
}

pub(crate) struct Wire {
    /// Tells this connection from the process's others.
    pub(crate) id: Id,
    pub(crate) patience: Duration,
    pub(crate) client: Client,
    inbox: String,
    /// Where others reach this node itself.
    pub(crate) own: Subject,
    outbox: Outbox,
    health: Mutex<Health>,
    permitted: Permitted,
    asked: Mutex<Asked>,
    held: Mutex<Held>,
    /// A lane has requests waiting.
    hurry: Notify,
    /// True once it is closed. Each task that has work to finish then keeps a receiver.
    closed: watch::Sender<bool>,
    last_fence: AtomicU64,
    /// Another node has answered a ping, so this one may publish under the inbox prefix.
    reaches_nodes: AtomicBool,
}

/// A task's part in the closing of its node, which waits until this is dropped.
pub(crate) struct Shift(watch::Receiver<bool>);

impl Shift {
    pub(crate) async fn closed(&mut self) {
        let _ = self.0.wait_for(|&is_closed| is_closed).await;
    }
}

/// What has come to the inbox.
enum Heard<'a> {
    Frame(Frame<'a>, &'a str),
    Unreadable(Unreadable),
    NoResponders,
    /// A JetStream stream covers the subject, and acknowledges all that is sent there.
    Stored,
}

impl Heard<'_> {
    fn of(message: &Message) -> Heard<'_> {
        #[derive(Deserialize)]
        struct Acknowledgement {
            #[serde(rename = "stream")]
            _stream: String,
        }
        match Frame::decode(&message.payload) {
            Ok((frame, json)) => Heard::Frame(frame, json),
            Err(_) if message.status == Some(StatusCode::NO_RESPONDERS) => Heard::NoResponders,
            Err(_) if serde_json::from_slice::<Acknowledgement>(&message.payload).is_ok() => {
                Heard::Stored
            }
            Err(why) => Heard::Unreadable(why),
        }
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
        let (health, (outbox, queued)) = (Health::new(&client).await?, Outbox::new());
        let wire = Arc::new(Wire {
            id: Id::foreign(),
            patience,
            client,
            own: Slot::NODE.under(&inbox),
            inbox,
            outbox,
            health: Mutex::new(health),
            permitted: Permitted::default(),
            asked: Mutex::default(),
            held: Mutex::default(),
            hurry: Notify::new(),
            closed: watch::Sender::new(false),
            last_fence: AtomicU64::new(0),
            reaches_nodes: AtomicBool::new(false),
        });
        tokio::spawn(wire.clone().send_queued(queued));
        tokio::spawn(Listener(wire.clone()).listen(answers, wire.shift()));
        Ok(wire)
    }

    pub(crate) fn beat(&self) -> Duration {
        self.patience / BEATS
    }

    pub(crate) fn reaches_nodes(&self) -> bool {
        self.reaches_nodes.load(Ordering::Relaxed)
    }

    pub(crate) fn shift(&self) -> Shift {
        Shift(self.closed.subscribe())
    }

    /// Sends what needs no answer.
    pub(crate) fn post(&self, to: Subject, bytes: Bytes) {
        self.send(Queued::Letter(Letter { to, answer_to: None, bytes }));
    }

    pub(crate) fn post_for_answer(&self, to: Subject, answer_to: Subject, bytes: Bytes) {
        self.send(Queued::Letter(Letter { to, answer_to: Some(answer_to), bytes }));
    }

    /// Sends a frame whose answer is to come to `slot`.
    fn signal(&self, to: Subject, slot: Slot, frame: &Frame<'_>) {
        self.post_for_answer(to, slot.under(&self.inbox), frame.encode(&[]));
    }

    pub(crate) fn pong(&self, to: Option<Subject>) {
        to.into_iter().for_each(|to| self.post(to, Frame::Reply(Packet::default()).encode(&[])));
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
        let now = fence::micros();
        let next = |last: u64| now.max(last + 1);
        let last = self
            .last_fence
            .fetch_update(Ordering::AcqRel, Ordering::Acquire, |last| Some(next(last)));
        next(last.expect("it always changes"))
    }

    pub(crate) fn close(&self) {
        self.close_held(Linger::Yes);
        self.close_asked();
        self.closed.send_replace(true);
    }

    /// Closes it, with nobody to wait for what is still to be sent.
    pub(crate) fn abandon(&self) {
        self.close();
        self.close_held(Linger::No);
        self.send(Queued::End(None));
    }

    /// Waits for what a closed wire still has to do and to send.
    pub(crate) async fn finish(self: Arc<Self>) {
        let _ = time::timeout(self.patience, self.closed.closed()).await;
        self.close_held(Linger::No);
        let (sender, flushed) = oneshot::channel();
        self.send(Queued::End(Some(sender)));
        let _ = time::timeout(self.patience, flushed).await;
    }

    fn hear(&self, message: &Message) {
        let Some((_, slot)) = Slot::of(&message.subject) else { return };
        let from = || message.reply.clone().filter(|from| subject::is_answerable(from));
        match (slot, Heard::of(message)) {
            (_, Heard::Frame(Frame::Holding(tokens), _)) => self.hear_holder(&tokens, from()),
            (slot, Heard::Frame(Frame::Unwanted(tokens), _)) => {
                self.hear_caller(&tokens, slot, from());
            }
            (_, Heard::Frame(frame, _)) if frame.is_about_held() => {
                self.hear_of_held(frame, from())
            }
            (Slot::Request(token, _), Heard::Frame(frame, json)) => {
                self.hear_answer(token, frame, Json::within(&message.payload, json));
            }
            (Slot::Request(token, place), Heard::NoResponders) => self.hear_nobody(token, place),
            (Slot::Request(token, _), Heard::Unreadable(why)) => {
                let cause = match why {
                    Unreadable::Rejected(why) => Cause::Rejected(why.into()),
                    Unreadable::Because(why) => Cause::BadReply(why.into()),
                };
                self.settle(token, Outcome::of(cause));
            }
            (Slot::Look(lane), heard) => self.on_lane(lane, |lane, at| lane.hear_sign(heard, at)),
            (Slot::Session(lane), Heard::Frame(frame, _)) => {
                self.on_lane(lane, |lane, at| lane.hear_of_session(frame, at));
            }
            (Slot::Peer(peer), Heard::Frame(..)) => {
                self.reaches_nodes.store(true, Ordering::Relaxed);
                self.hear_peer(peer);
            }
            (Slot::Echo(beat), _) => self.health.lock().hear_echo(beat),
            _ => {}
        }
    }

    fn hear_answer(&self, token: u64, frame: Frame<'_>, json: Json) {
        let outcome = match frame {
            Frame::Accepted => return self.hear_receipt(token),
            Frame::Returned { session } => return self.hear_return(token, session),
            Frame::Items { packet, index, holder } => {
                return self.hear_items(token, index, holder, Outcome::Items(packet, json));
            }
            Frame::Reply(packet) => Outcome::Reply(packet, json),
            Frame::Complaint(packet, account) => {
                Outcome::Complaint(packet, Fault::decode(account, &json))
            }
            _ => Outcome::of(Cause::BadReply("it is not an answer".into())),
        };
        self.settle(token, outcome);
    }
}

/// The task that reads the inbox and keeps the beat. However it ends, even with its runtime, the
/// wire is closed, so nobody waits on it.
struct Listener(Arc<Wire>);

impl Listener {
    /// After the node's close it goes on until its replies have arrived, and its leases have ended.
    async fn listen(self, mut answers: Subscriber, shift: Shift) {
        let (wire, period) = (&self.0, self.0.beat());
        let mut beat = time::interval_at(time::Instant::now() + period, period);
        beat.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut shift, mut is_closed) = (Some(shift), false);
        let mut closed = pin!(async { wire.shift().closed().await });
        let mut hurry = pin!(async {
            loop {
                wire.hurry.notified().await;
                while wire.hurry_lanes() {
                    time::sleep(HURRY).await;
                }
            }
        });
        loop {
            tokio::select! {
                biased;
                _ = beat.tick() => {
                    let counts = wire.beat_health();
                    wire.beat_held(counts);
                    wire.beat_asked(counts);
                }
                answer = answers.next() => match answer {
                    Some(answer) => wire.hear(&answer),
                    None => return,
                },
                () = &mut closed, if !is_closed => is_closed = true,
                () = &mut hurry => {}
            }
            if is_closed && wire.has_answered_all() {
                drop(shift.take());
                if !wire.has_lease(None) {
                    return;
                }
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.0.close();
        self.0.close_held(Linger::No);
    }
}
