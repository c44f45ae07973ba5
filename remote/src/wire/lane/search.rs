//! How a lane finds its exporters.
//!
//! A *look* asks them all where they are, and each that answers is greeted and gets a `session`. So one that has died
//! gets no requests, though the server keeps its subscription for minutes. The subject that all exporters share is used
//! only where that does not work: if one of them knows no sessions, or a permission is missing.

use frontdesk_runtime::Cause;
use tokio::time::Instant;

use super::Lane;
use crate::frame::{Frame, Unreadable};
use crate::slot::Slot;
use crate::subject;
use crate::wire::asked::At;
use crate::wire::session::Session;
use crate::wire::{HURRY, Heard, Wire};

/// The looks for requests that have nowhere to go.
pub(super) struct Search {
    began: Instant,
    bytes_heard: u64,
    is_stored: bool,
}

impl Lane {
    pub(super) fn look(&mut self, wire: &Wire) {
        (self.looked_at, self.since_look) = (Instant::now(), (0, 0));
        self.has_old = [false, self.has_old[0]];
        self.unanswered_looks += 1;
        wire.signal(subject::everyone(&self.to.subject), Slot::Look(self.to.id), &Frame::Look);
    }

    /// Whether somebody may be about to serve it, if nobody does.
    pub(super) fn expects_exporter(&self, wire: &Wire) -> bool {
        self.owner_wait.is_some()
            || self.served_at.is_some_and(|at| at.elapsed() < wire.patience)
            || wire.was_broken_lately()
    }

    pub(super) fn use_shared_subject(&mut self, wire: &Wire) {
        self.retire_where(wire, |session| session.export.is_some());
        if self.live().next().is_none() {
            self.unanswered_looks = 0;
            let subject = self.to.subject.clone();
            self.sessions.push(Session::new(subject::unique(), subject, None, wire));
        }
    }

    /// Its node is closing, so what waits for a first session goes as it can.
    pub(in crate::wire) fn send_anyway(&mut self, at: &mut At<'_>) {
        if !self.waiting.is_empty() && self.sessions.iter().all(|session| session.open == 0) {
            self.use_shared_subject(at.wire);
        }
    }

    /// Takes an answer to a look.
    pub(in crate::wire) fn hear_sign(&mut self, sign: Heard<'_>, at: &mut At<'_>) {
        self.unanswered_looks = 0;
        match sign {
            Heard::Frame(Frame::Here { export, owner_wait }, _) => {
                self.owner_wait = owner_wait;
                let is_known = self.live().any(|session| *session.to == *export);
                if subject::is_under(export, &self.to.subject)
                    && !is_known
                    && self.has_old == [false; 2]
                {
                    at.wire.signal(export.into(), Slot::Session(self.to.id), &Frame::Hello);
                }
            }
            Heard::Frame(Frame::Standby { owner_wait }, _) => self.owner_wait = Some(owner_wait),
            Heard::Unreadable(Unreadable::Rejected(_)) => {
                self.has_old[0] = true;
                self.use_shared_subject(at.wire);
            }
            Heard::Stored => self.search.iter_mut().for_each(|search| search.is_stored = true),
            // Only the requests themselves can tell whether anyone has the shared subject.
            Heard::NoResponders if self.search.is_some() && !self.expects_exporter(at.wire) => {
                self.use_shared_subject(at.wire);
            }
            _ => {}
        }
    }

    /// Begins or ends the search, or draws a conclusion from a beat of silence.
    pub(super) fn search_on(&mut self, now: Instant, at: &mut At<'_>) {
        let wire = at.wire;
        if self.waiting.is_empty() || self.live().next().is_some() {
            return self.search = None;
        }
        let Some(search) = &self.search else {
            self.search =
                Some(Search { began: now, bytes_heard: wire.bytes_heard(), is_stored: false });
            (self.retry_at, self.pause) = (now, HURRY);
            return wire.prod();
        };
        let is_silent =
            now >= search.began + wire.beat() && wire.bytes_heard() > search.bytes_heard;
        if !is_silent || self.owner_wait.is_some() || self.has_had_export {
            return;
        }
        if !search.is_stored {
            self.use_shared_subject(wire);
        } else if !self.expects_exporter(wire) {
            let waiting = std::mem::take(&mut self.waiting);
            waiting.into_values().for_each(|(token, _)| at.end(token, Cause::Unreachable));
        }
    }
}
