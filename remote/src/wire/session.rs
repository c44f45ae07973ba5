//! A run of numbered requests from this node to one export.
//!
//! The export takes them only in order and with no gap. A session is never mended: at any trouble it is *retired*,
//! and the export says which was the last that it took. All after that one are certainly not handled, so they can
//! go again, in a new session. No request is sent twice in one, and so none is handled twice.
//!
//! A session with no `Export` stands for the subject that all exporters share, where nothing is numbered.

use std::collections::BTreeMap;

use async_nats::Subject;
use tokio::time::Instant;

use super::Wire;
use super::asked::Journey;
use crate::frame::Frame;
use crate::slot::{Place, Slot};
use crate::subject::Target;

pub(super) struct Session {
    pub(super) id: u64,
    pub(super) to: Subject,
    pub(super) export: Option<Export>,
    pub(super) stage: Stage,
    /// The number of its last request.
    sent: u64,
    /// The tokens of those that the export is not known to have, by their numbers.
    pub(super) unheard: BTreeMap<u64, u64>,
    /// How many of its requests have yet to end.
    pub(super) open: usize,
    /// The order of the first of its requests to have arrived or ended since the last beat.
    pub(super) progress: Option<u64>,
    pub(super) has_been_heard: bool,
    /// Beats since its node was heard.
    pub(super) silence: u32,
    /// Which of this node's connections it began on.
    pub(super) connection: u64,
}

pub(super) struct Export {
    pub(super) node: Target,
    /// That of its owner, if its name has one.
    pub(super) fence: Option<u64>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    /// Requests of an earlier session may yet have to go first.
    Next,
    Open,
    Retired(Instant),
}

impl Session {
    pub(super) fn new(id: u64, to: Subject, export: Option<Export>, wire: &Wire) -> Session {
        Session {
            id,
            to,
            export,
            stage: Stage::Next,
            sent: 0,
            unheard: BTreeMap::new(),
            open: 0,
            progress: None,
            has_been_heard: false,
            silence: 0,
            connection: wire.connections(),
        }
    }

    pub(super) fn is_retired(&self) -> bool {
        matches!(self.stage, Stage::Retired(_))
    }

    /// When it was retired, if it still has requests that may come back.
    pub(super) fn unsettled_since(&self) -> Option<Instant> {
        match self.stage {
            Stage::Retired(since) if !self.unheard.is_empty() => Some(since),
            _ => None,
        }
    }

    pub(super) fn send(&mut self, token: u64, journey: &mut Journey, wire: &Wire) {
        (self.sent, self.open) = (self.sent + 1, self.open + 1);
        self.unheard.insert(self.sent, token);
        journey.sent = Some((self.id, self.sent));
        let place = self.export.as_ref().map(|_| Place {
            session: self.id,
            number: self.sent,
            within: journey.parcel.deadline.map(|it| it.saturating_duration_since(Instant::now())),
        });
        let answer_to = Slot::Request(token, place).under(&wire.inbox);
        wire.post_for_answer(self.to.clone(), answer_to, journey.parcel.bytes.clone());
    }

    /// The export has the request with this number. It says whether that is news.
    pub(super) fn hear_of(&mut self, number: u64) -> bool {
        let is_news = self.unheard.remove(&number).is_some();
        while self.export.is_some()
            && let Some(earlier) = self.unheard.first_entry().filter(|it| *it.key() < number)
        {
            earlier.remove();
        }
        self.has_been_heard = true;
        is_news
    }

    /// Asks its export to end it, behind the requests that are on their way.
    pub(super) fn retire(&mut self, lane: u64, wire: &Wire) {
        if self.export.is_some() && wire.is_connected() {
            wire.signal(self.to.clone(), Slot::Session(lane), &Frame::End { session: self.id });
        }
        self.stage = Stage::Retired(Instant::now());
    }

    /// Asks the export's node, which knows even if the export is gone.
    pub(super) fn ask_again(&self, lane: u64, wire: &Wire) {
        if let Some(Export { node, .. }) = &self.export {
            wire.signal(
                node.subject.clone(),
                Slot::Session(lane),
                &Frame::End { session: self.id },
            );
        }
    }
}
