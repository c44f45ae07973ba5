//! This node's way to one name, or one shard: who serves it, and the requests that wait for somebody to.

mod search;
mod succession;

use std::collections::BTreeMap;
use std::time::Duration;

use async_nats::Subject;
use frontdesk_runtime::Cause;
use hashbrown::{HashMap, HashSet};
use tokio::time::Instant;

use self::search::Search;
use super::asked::{At, Journey, Request};
use super::session::{Session, Stage};
use super::{BEATS, HURRY, Wire};
use crate::subject::Target;

/// After so many beats with no request, it is forgotten.
pub(super) const DISUSED: u32 = 12 * BEATS;
/// A session is retired if its node has missed so many pings, or a request has been unheard for one more beat.
const MISSED: u32 = 2;
/// The longest pause between two looks for a request that waits, and the longest wait for an export that has gone.
const LONGEST_PAUSE: Duration = Duration::from_millis(200);
/// A busy lane looks for new exporters after so many requests to each that it has.
const REQUESTS_PER_LOOK: usize = 32;

pub(super) struct Lane {
    to: Target,
    orders: u64,
    /// The tokens of those that are certainly with no exporter, by their order, and since when.
    waiting: BTreeMap<u64, (u64, Instant)>,
    sessions: Vec<Session>,
    turn: usize,
    /// The session and the order of the last request to be sent.
    last_sent: (u64, u64),
    /// One before this would be out of order, if it were sent again.
    too_late_before: u64,
    /// If its name has an owner, how long the next may take.
    owner_wait: Option<Duration>,
    /// When its last exporter was lost.
    served_at: Option<Instant>,
    /// When a retired session last had a request arrive.
    progress_at: Option<Instant>,
    has_had_export: bool,
    /// Whether an exporter that knows no sessions has answered the last look, and the one before.
    has_old: [bool; 2],
    search: Option<Search>,
    retry_at: Instant,
    pause: Duration,
    looked_at: Instant,
    /// Requests and beats since then.
    since_look: (usize, u32),
    unanswered_looks: u32,
    idle: u32,
}

impl Lane {
    pub(super) fn new(to: &Target) -> Lane {
        let now = Instant::now();
        Lane {
            to: to.clone(),
            orders: 0,
            waiting: BTreeMap::new(),
            sessions: Vec::new(),
            turn: 0,
            last_sent: (0, 0),
            too_late_before: 0,
            owner_wait: None,
            served_at: None,
            progress_at: None,
            has_had_export: false,
            has_old: [false; 2],
            search: None,
            retry_at: now,
            pause: HURRY,
            looked_at: now,
            since_look: (0, 0),
            unanswered_looks: 0,
            idle: 0,
        }
    }

    pub(super) fn next_order(&mut self) -> u64 {
        (self.orders, self.idle) = (self.orders + 1, 0);
        self.orders
    }

    fn find(&self, session: u64) -> Option<usize> {
        self.sessions.iter().position(|it| it.id == session)
    }

    /// The session of a request, and its number in that.
    fn session_of(&self, journey: &Journey) -> Option<(usize, u64)> {
        journey.sent.and_then(|(session, number)| Some((self.find(session)?, number)))
    }

    fn live(&self) -> impl Iterator<Item = &Session> {
        self.sessions.iter().filter(|session| !session.is_retired())
    }

    /// The nodes that it has sessions with.
    pub(super) fn peers(&self) -> impl Iterator<Item = &Target> {
        self.live().filter_map(|session| Some(&session.export.as_ref()?.node))
    }

    pub(super) fn whereabouts(&self, journey: &Journey) -> Option<Subject> {
        let (session, number) = self.session_of(journey)?;
        let session = &self.sessions[session];
        let is_on_its_way = !session.is_retired() && session.unheard.contains_key(&number);
        let node = &session.export.as_ref()?.node.subject;
        Some(if is_on_its_way { &session.to } else { node }.clone())
    }

    /// Says whether it has been sent.
    pub(super) fn send_or_keep(&mut self, token: u64, journey: &mut Journey, wire: &Wire) -> bool {
        let session = self.waiting.is_empty().then(|| self.next_session(wire)).flatten();
        match session {
            Some(session) => self.send(session, token, journey, wire),
            None => _ = self.waiting.insert(journey.order, (token, Instant::now())),
        }
        session.is_some()
    }

    fn next_session(&mut self, wire: &Wire) -> Option<usize> {
        let count = self.sessions.len();
        let mut turns = (1..=count).map(|step| (self.turn + step) % count);
        self.turn = turns.find(|&at| self.sessions[at].stage == Stage::Open)?;
        wire.is_connected().then_some(self.turn)
    }

    fn send(&mut self, session: usize, token: u64, journey: &mut Journey, wire: &Wire) {
        let (count, session) = (self.sessions.len(), &mut self.sessions[session]);
        session.send(token, journey, wire);
        self.last_sent = (session.id, journey.order);
        self.since_look.0 += 1;
        let is_due = match (self.since_look, &session.export) {
            // Each look that is denied is a line in the server's log.
            ((_, beats), None) => beats >= 2 << self.unanswered_looks.min(5),
            ((_, 1..), _) => true,
            ((requests, _), _) => {
                requests % (REQUESTS_PER_LOOK * count) == 0 && self.looked_at.elapsed() > HURRY
            }
        };
        // A new owner comes only when the old one has gone.
        if is_due && self.owner_wait.is_none() {
            self.look(wire);
        }
    }

    /// An exporter has a request, or has answered it.
    pub(super) fn hear_of(&mut self, journey: &Journey, is_answered: bool) {
        let Some((session, number)) = self.session_of(journey) else { return };
        let session = &mut self.sessions[session];
        if session.hear_of(number) || is_answered {
            session.progress = Some(session.progress.unwrap_or(u64::MAX).min(journey.order));
        }
        if session.export.is_none() && session.is_retired() {
            self.too_late_before = self.too_late_before.max(journey.order);
        }
    }

    /// Whether a request's silence says nothing: it has not left, or it is behind one that has got on.
    pub(super) fn excuses(&self, journey: &Journey) -> bool {
        self.session_of(journey).is_none_or(|(session, _)| {
            self.sessions[session].progress.is_some_and(|order| order < journey.order)
        })
    }

    /// A request has ended, or is back.
    pub(super) fn forget(&mut self, journey: &Journey) {
        let Some((session, number)) = self.session_of(journey) else {
            self.waiting.remove(&journey.order);
            return;
        };
        self.sessions[session].unheard.remove(&number);
        self.sessions[session].open -= 1;
    }

    /// Ends a request, if it still waits.
    pub(super) fn cancel(&mut self, order: u64, at: &mut At<'_>) {
        self.waiting.remove(&order).into_iter().for_each(|(it, _)| at.end(it, Cause::Cancelled));
    }

    /// Sends or ends what waits, and asks again what has had no answer. It says whether to come back soon.
    pub(super) fn advance(&mut self, at: &mut At<'_>) -> bool {
        let (wire, now) = (at.wire, Instant::now());
        self.search_on(now, at);
        self.open_sessions(now, at);
        let limit = self.owner_wait.unwrap_or(wire.patience);
        let down_since = wire.down_since().filter(|_| self.owner_wait.is_none());
        while let Some((&order, &(token, since))) = self.waiting.first_key_value() {
            let since =
                down_since.unwrap_or(since).min(since.max(self.progress_at.unwrap_or(since)));
            let journey = at.requests.get_mut(&token).and_then(|it| it.journey.as_mut());
            let journey = journey.expect("one that waits is in the table");
            if journey.parcel.deadline.is_some_and(|deadline| now >= deadline) {
                at.end(token, Cause::DeadlinePassed);
            } else if order < self.too_late_before {
                at.end(token, Cause::Unreachable);
            } else if let Some(session) = self.next_session(wire) {
                self.send(session, token, journey, wire);
            } else if now.saturating_duration_since(since) >= limit {
                at.end(token, Cause::Unreachable);
            } else {
                break;
            }
            self.waiting.pop_first();
        }
        self.search.take_if(|_| self.waiting.is_empty());
        if now >= self.retry_at && wire.is_connected() {
            for session in &self.sessions {
                if session.unsettled_since().is_some_and(|since| now >= since + HURRY) {
                    session.ask_again(self.to.id, wire);
                }
            }
            if self.search.is_some() {
                self.look(wire);
            }
            self.retry_at = now + self.pause;
            self.pause = (2 * self.pause).min(LONGEST_PAUSE).min(wire.beat() / 2);
        }
        self.sessions.retain(|session| !session.is_retired() || session.open > 0);
        self.is_hurried()
    }

    fn is_hurried(&self) -> bool {
        !self.waiting.is_empty() || self.sessions.iter().any(|it| it.unsettled_since().is_some())
    }

    pub(super) fn is_disused(&self) -> bool {
        self.idle >= DISUSED
            && self.waiting.is_empty()
            && self.sessions.iter().all(|it| it.open == 0)
    }

    /// Retires the sessions that are in trouble, and says whether to come back soon.
    pub(super) fn beat(
        &mut self,
        requests: &HashMap<u64, Request>,
        answered: &HashSet<u64>,
        counts: bool,
        wire: &Wire,
    ) -> bool {
        self.idle = self.idle.saturating_add(1);
        self.since_look.1 = self.since_look.1.saturating_add(1);
        for session in &mut self.sessions {
            let has_progress = session.progress.take().is_some();
            if has_progress && session.unsettled_since().is_some() {
                self.progress_at = Some(Instant::now());
            }
            let is_heard = has_progress
                || session.export.as_ref().is_none_or(|it| answered.contains(&it.node.id));
            session.silence = if is_heard { 0 } else { session.silence + u32::from(counts) };
        }
        let (is_down, connection) = (wire.down_since().is_some(), wire.connections());
        self.retire_where(wire, |session| {
            let first = session.unheard.values().next().and_then(|token| requests.get(token));
            let has_stalled =
                first.is_some_and(|it| it.silence > MISSED) || session.silence > MISSED;
            is_down || has_stalled || session.export.is_some() && session.connection != connection
        });
        self.sessions.retain(|session| !session.is_retired() || session.open > 0);
        self.is_hurried()
    }
}
