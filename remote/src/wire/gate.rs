//! An export's side of its callers' sessions. See `session` for the other.
//!
//! A session is remembered for a while after its export has gone, so that its caller can still learn how it ended.

use std::ops::RangeInclusive;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use async_nats::Subject;
use bytes::Bytes;
use frontdesk_runtime::plumbing::Term;
use futures_util::future::select;
use hashbrown::HashMap;
use tokio::sync::Notify;
use tokio::time::{self, Instant};

use super::held::Held;
use super::lane::DISUSED;
use super::{HURRY, Wire, trim};
use crate::frame::Frame;
use crate::slot::{Place, Sender, inbox_of};
use crate::subject;

/// The most sessions that a node remembers.
const MAX_SESSIONS: usize = 1 << 20;

/// Whether an export takes requests.
pub(crate) struct Gate {
    pub(super) id: u64,
    /// What it has as the owner of its name.
    pub(crate) office: Option<Office>,
    /// Tells it to close.
    pub(crate) end: Notify,
    /// It begins no more sessions.
    is_closing: AtomicBool,
    is_closed: AtomicBool,
    on_close: Notify,
}

pub(crate) struct Office {
    pub(crate) term: Arc<Term>,
    pub(crate) fence: u64,
    /// That of its last lease, and the highest that the store has set aside for it.
    pub(crate) last_fence: AtomicU64,
    pub(crate) ceiling: AtomicU64,
    /// Its shard is to go to another node, though nothing is wrong.
    pub(crate) is_given_up: AtomicBool,
    /// How long callers are to wait for the next owner.
    pub(crate) owner_wait: Duration,
    pub(crate) recall: Recall,
}

/// Which requests an owner gives back, for the next.
#[derive(Clone, Copy)]
pub(crate) enum Recall {
    Backlog,
    AllButLeases,
}

impl Gate {
    pub(crate) fn new() -> Gate {
        let (end, is_closing, is_closed, on_close) = Default::default();
        Gate { id: subject::unique(), office: None, end, is_closing, is_closed, on_close }
    }

    pub(crate) fn of_owner(
        term: Arc<Term>,
        fences: RangeInclusive<u64>,
        owner_wait: Duration,
        recall: Recall,
    ) -> Gate {
        let (fence, ceiling) = fences.into_inner();
        let (last_fence, ceiling, is_given_up) = (fence.into(), ceiling.into(), false.into());
        let office = Office { term, fence, last_fence, ceiling, is_given_up, owner_wait, recall };
        Gate { office: Some(office), ..Gate::new() }
    }

    /// The fence of an owner's next lease. If it has none left its term ends, so that lease is not given.
    pub(crate) fn next_fence(&self) -> Option<u64> {
        let office = self.office.as_ref()?;
        let fence = office.last_fence.fetch_add(1, SeqCst) + 1;
        if fence > office.ceiling.load(SeqCst) {
            office.term.cut_short();
        }
        Some(fence)
    }

    /// Waits until it [is closed](Self::is_closed).
    pub(crate) async fn closed(&self) {
        let shut = self.on_close.notified();
        match &self.office {
            _ if self.is_closed() => {}
            None => shut.await,
            Some(office) => _ = select(pin!(shut), pin!(office.term.over())).await,
        }
    }

    pub(crate) fn is_past_term(&self) -> bool {
        self.office.as_ref().is_some_and(|office| office.term.is_over())
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.is_closed.load(SeqCst) || self.is_past_term()
    }

    /// Whether a request that has come is for the next owner.
    pub(crate) fn turns_away(&self) -> bool {
        self.office.is_some() && self.is_closed()
    }

    pub(crate) fn takes_callers(&self) -> bool {
        !self.is_closing.load(SeqCst) && !self.is_closed()
    }

    /// Says whether it was open.
    pub(super) fn shut(&self) -> bool {
        let was_open = !self.is_closed.swap(true, SeqCst);
        self.on_close.notify_waiters();
        was_open
    }
}

#[derive(Default)]
pub(super) struct Sessions {
    by_id: HashMap<u64, Session>,
    /// For each gate and caller, the last to have had a request. An earlier one's would now be out of order.
    current: HashMap<(u64, String), u64>,
    count: u64,
}

struct Session {
    gate: u64,
    /// Where its caller hears of it.
    caller: Subject,
    /// How much of that is its inbox.
    inbox: usize,
    /// How many began before it.
    rank: u64,
    /// The number of the last request that it has taken.
    last: u64,
    is_closed: bool,
    /// Beats since then.
    idle: u32,
    is_gone: bool,
}

impl Session {
    /// Gives what it has told its caller.
    fn close(&mut self, session: u64, wire: &Wire) -> Bytes {
        let notice = Frame::Closed { session, last: self.last }.encode(&[]);
        self.is_closed = true;
        wire.post(self.caller.clone(), notice.clone());
        notice
    }

    /// Whether requests may be on their way.
    fn is_busy(&self) -> bool {
        self.last > 0 && self.idle < 2 && !self.is_gone
    }
}

impl Held {
    /// Ends the sessions of one gate, or of all.
    pub(super) fn close_sessions(&mut self, gate: Option<&Gate>, wire: &Wire) {
        let is_due = |it: &Session| !it.is_closed && gate.is_none_or(|gate| gate.id == it.gate);
        let mut busy = Vec::new();
        for (&id, session) in self.sessions.by_id.iter_mut().filter(|it| is_due(it.1)) {
            let notice = session.close(id, wire);
            busy.extend(session.is_busy().then(|| (session.caller.clone(), notice)));
        }
        // This node may be gone before they ask.
        busy.into_iter().for_each(|(caller, notice)| self.keep_notice(caller, notice, wire));
    }
}

impl Sessions {
    pub(super) fn end(&mut self, id: u64, wire: &Wire) {
        self.by_id.get_mut(&id).map(|session| session.close(id, wire));
    }

    /// What it has sent may still be on its way, but nobody is to wait for it.
    pub(super) fn hear_gone(&mut self, inbox: &str) {
        let own = self.by_id.values_mut().filter(|session| inbox_of(&session.caller) == inbox);
        own.for_each(|session| session.is_gone = true);
    }

    pub(super) fn beat(&mut self) {
        self.by_id.retain(|_, session| {
            session.idle += 1;
            session.idle <= 2 * DISUSED
        });
        self.current.retain(|_, id| self.by_id.contains_key(id));
        trim(&mut self.by_id);
        trim(&mut self.current);
    }
}

impl Wire {
    /// Begins a session for the caller who has greeted `export`.
    pub(crate) fn welcome(&self, gate: &Gate, export: &str, caller: Subject) {
        let (mut held, session) = (self.held.lock(), subject::unique() >> 16);
        if held.is_closed || !gate.takes_callers() || held.sessions.by_id.len() >= MAX_SESSIONS {
            return;
        }
        let fence = gate.office.as_ref().map(|office| office.fence);
        let welcome = Frame::Welcome { session, export, node: &self.own, fence };
        self.post(caller.clone(), welcome.encode(&[]));
        let Sessions { by_id, count, .. } = &mut held.sessions;
        *count += 1;
        let (rank, inbox) = (*count, inbox_of(&caller).len());
        by_id.insert(
            session,
            Session {
                gate: gate.id,
                caller,
                inbox,
                rank,
                last: 0,
                is_closed: false,
                idle: 0,
                is_gone: false,
            },
        );
    }

    /// Whether a request is the next of its session. If not, its caller will send it again.
    pub(crate) fn admit(&self, gate: &Gate, sender: &Sender, place: Place) -> bool {
        let mut held = self.held.lock();
        let (Sessions { by_id, current, .. }, id) = (&mut held.sessions, place.session);
        let inbox = sender.parts().map(|(inbox, _)| inbox);
        let is_its_own =
            |it: &&mut Session| it.gate == gate.id && Some(&it.caller[..it.inbox]) == inbox;
        let Some(session) = by_id.get_mut(&id).filter(is_its_own) else {
            if subject::is_answerable(&sender.subject) {
                self.post(sender.subject.clone(), Frame::Returned { session: id }.encode(&[]));
            }
            return false;
        };
        if session.is_closed {
            return false;
        }
        if place.number != session.last + 1 {
            session.close(id, self);
            return false;
        }
        (session.last, session.idle) = (place.number, 0);
        if place.number > 1 {
            return true;
        }
        let (rank, current) =
            (session.rank, current.entry((gate.id, session.caller.to_string())).or_insert(id));
        match by_id.get_mut(current).filter(|other| other.rank != rank) {
            Some(later) if later.rank > rank => {
                let session = by_id.get_mut(&id).expect("it was found");
                session.last = 0;
                session.close(id, self);
                return false;
            }
            Some(earlier) => _ = earlier.close(*current, self),
            None => {}
        }
        *current = id;
        true
    }

    /// Has its callers send elsewhere, and waits a beat at most for what they have sent here.
    pub(crate) async fn wind_down(&self, gate: &Gate) {
        gate.is_closing.store(true, SeqCst);
        let is_open = |session: &Session| session.gate == gate.id && !session.is_closed;
        for (&session, it) in self.held.lock().sessions.by_id.iter().filter(|it| is_open(it.1)) {
            self.post(it.caller.clone(), Frame::Closing { session }.encode(&[]));
        }
        let is_busy = |session: &Session| is_open(session) && session.is_busy();
        let end = Instant::now() + self.beat();
        while Instant::now() < end && self.held.lock().sessions.by_id.values().any(is_busy) {
            time::sleep(HURRY).await;
        }
    }
}
