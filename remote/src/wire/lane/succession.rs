//! How one session follows another, and requests that were not handled go again in their order.

use frontdesk_runtime::Cause;
use tokio::time::Instant;

use super::{LONGEST_PAUSE, Lane};
use crate::frame::Frame;
use crate::slot::Place;
use crate::subject::{self, Target};
use crate::wire::asked::{At, Request};
use crate::wire::session::{Export, Session, Stage};
use crate::wire::{HURRY, Wire};

impl Lane {
    /// A request is certainly not handled in the session that it was sent in.
    pub(super) fn take_back(&mut self, token: u64, may_wait: bool, at: &mut At<'_>) {
        let Some(Request { journey: Some(journey), withdrawn, silence, .. }) =
            at.requests.get_mut(&token)
        else {
            return;
        };
        self.forget(journey);
        let ((later, later_order), session) = (self.last_sent, journey.sent.take().map(|it| it.0));
        let is_overtaken = Some(later) != session && later_order > journey.order;
        *silence = 0;
        if withdrawn.is_some() {
            at.end(token, Cause::Cancelled);
        } else if !may_wait || is_overtaken && self.owner_wait.is_some() {
            at.end(token, Cause::Unreachable);
        } else {
            self.waiting.insert(journey.order, (token, Instant::now()));
        }
    }

    /// Takes back the requests of a session from this number on.
    pub(super) fn take_back_from(&mut self, session: usize, number: u64, at: &mut At<'_>) {
        self.retire(session, at.wire);
        let back = self.sessions[session].unheard.split_off(&number);
        back.into_values().for_each(|token| self.take_back(token, true, at));
    }

    pub(super) fn retire(&mut self, session: usize, wire: &Wire) {
        let session = &mut self.sessions[session];
        if session.is_retired() {
            return;
        }
        session.retire(self.to.id, wire);
        if session.export.is_some() || session.has_been_heard {
            self.served_at = Some(Instant::now());
        }
        (self.retry_at, self.pause) = (Instant::now(), HURRY);
    }

    pub(super) fn retire_where(&mut self, wire: &Wire, is_due: impl Fn(&Session) -> bool) {
        for session in 0..self.sessions.len() {
            if is_due(&self.sessions[session]) {
                self.retire(session, wire);
            }
        }
    }

    pub(in crate::wire) fn hear_of_session(&mut self, frame: Frame<'_>, at: &mut At<'_>) {
        match frame {
            Frame::Welcome { session, export, node, fence } => {
                let fence_of = |it: &Session| it.export.as_ref().and_then(|export| export.fence);
                let is_sound =
                    subject::is_under(export, &self.to.subject) && subject::is_answerable(node);
                let is_stale =
                    |it: &Session| *it.to == *export || fence.is_some() && fence_of(it) > fence;
                if !is_sound || self.has_old != [false; 2] || self.live().any(is_stale) {
                    return;
                }
                self.retire_where(at.wire, |it| it.export.is_none() || fence_of(it) != fence);
                let found = Some(Export { node: Target::new(node.into()), fence });
                self.sessions.push(Session::new(session, export.into(), found, at.wire));
                self.has_had_export = true;
            }
            Frame::Closing { session } => self.retire_where(at.wire, |it| it.id == session),
            Frame::Closed { session, last } => {
                let Some(session) = self.find(session) else { return };
                self.take_back_from(session, last.saturating_add(1), at);
                for token in std::mem::take(&mut self.sessions[session].unheard).into_values() {
                    at.requests.get_mut(&token).into_iter().for_each(|it| it.silence = 0);
                }
            }
            _ => {}
        }
    }

    pub(super) fn locate(&self, token: u64, at: &At<'_>) -> Option<(usize, u64)> {
        self.session_of(at.requests.get(&token)?.journey.as_ref()?)
    }

    /// The server had nobody to give a request to.
    pub(in crate::wire) fn hear_nobody(
        &mut self,
        token: u64,
        place: Option<Place>,
        at: &mut At<'_>,
    ) {
        let Some((session, number)) = self.locate(token, at) else { return };
        match (place, &self.sessions[session]) {
            // Those after it would follow a gap.
            (Some(place), it) if place.session == it.id => self.take_back_from(session, number, at),
            (None, Session { export: None, .. }) => {
                self.retire(session, at.wire);
                self.take_back(token, self.expects_exporter(at.wire), at);
            }
            _ => {}
        }
    }

    /// An export has given a request back.
    pub(in crate::wire) fn hear_return(&mut self, token: u64, from: u64, at: &mut At<'_>) {
        if let Some((session, _)) =
            self.locate(token, at).filter(|it| self.sessions[it.0].id == from)
        {
            self.retire(session, at.wire);
            self.take_back(token, true, at);
        }
    }

    /// Opens each session that has no earlier one to wait for.
    pub(super) fn open_sessions(&mut self, now: Instant, at: &At<'_>) {
        for next in 0..self.sessions.len() {
            let Session { stage: Stage::Next, to, .. } = &self.sessions[next] else { continue };
            let holds_it_up = |earlier: &Session| {
                let is_same = earlier.export.is_some() && earlier.to == *to;
                earlier
                    .unsettled_since()
                    .is_some_and(|since| is_same || now < since + LONGEST_PAUSE)
            };
            if self.sessions.iter().any(holds_it_up) {
                continue;
            }
            // On the shared subject, these may have arrived though earlier ones did not.
            let shared = self.sessions.iter().filter(|it| it.export.is_none() && it.is_retired());
            let tokens = shared.flat_map(|session| session.unheard.values());
            let orders = tokens.filter_map(|it| Some(at.requests.get(it)?.journey.as_ref()?.order));
            self.too_late_before = orders.fold(self.too_late_before, u64::max);
            self.sessions[next].stage = Stage::Open;
        }
    }
}
