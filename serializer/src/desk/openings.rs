//! What a desk tells a segment of a compact log: its layout, its numbers, who waits and who is inside.

use frontdesk_trace::plumbing::{DeskState, Opening, Restated, epoch};
use frontdesk_trace::{Event, Id, Kind};

use super::Desk;
use super::events::Note;
use super::record::Key;
use crate::policy::{Crowd, Policy};

/// What an opening has to say of a request, and its record does not keep.
#[derive(Clone, Copy)]
pub(super) struct History {
    req: Id,
    /// The `seq` of its entry.
    entered: u64,
    has_joined: bool,
    has_downgraded: bool,
}

impl<P: Policy> Desk<P> {
    /// Makes the opening of this epoch, if a recorder wants one.
    #[cold]
    #[inline(never)]
    pub(super) fn open(&mut self, epoch: u32) {
        self.events.epoch = epoch;
        if !self.events.tracer().has_segments() {
            return;
        }
        let mut keys: Vec<_> = self.table.records.iter().map(|(key, _)| key).collect();
        self.histories.truncate(keys.iter().max().map_or(0, |last| last + 1));
        self.histories.shrink_to_fit();
        keys.sort_unstable_by_key(|&key| self.table.records[key].since);

        let (id, after, turn) = self.events.position();
        let mut opening = Opening::new(epoch, id, Kind::Serializer, self.name.clone());
        let (queues, crowds) = (P::LAYOUT.queues, P::LAYOUT.crowds);
        opening.desk = Some(DeskState { after, turn, queues, crowds });
        opening.present = keys.into_iter().filter_map(|key| self.restate(key)).flatten().collect();
        let was_listed = std::mem::replace(&mut self.events.is_listed, true);
        let batch = self.events.batch();
        (batch.opening, batch.enlists) = (Some(Box::new(opening)), batch.enlists || !was_listed);
    }

    /// A request's entry and its last release, unless it has exited.
    fn restate(&self, key: Key) -> Option<[Restated; 2]> {
        let (record, history) = (&self.table.records[key], self.history(key));
        let release = match (&record.wait, record.crowd) {
            (Some(wait), _) => Note::Guarantee(wait.queue, wait.priority),
            (None, Crowd::NONE) => return None,
            (None, crowd) if history.has_downgraded => Note::Downgrade(crowd),
            (None, crowd) => Note::JoinCrowd(crowd),
        };
        let entry: fn(Event) -> Restated = match record.wait.is_some() && history.has_joined {
            true => Restated::Served,
            false => Restated::Event,
        };
        let event =
            |note, seq| Self::with_event(&self.table, (self.events.at(), seq), key, note, |it| it);
        Some([
            entry(event(Note::Entry, history.entered)),
            Restated::Event(event(release, record.since)),
        ])
    }

    /// One that has none has gone from its entry straight to where it is.
    fn history(&self, key: Key) -> History {
        let record = &self.table.records[key];
        let (req, entered) = (record.id.id(), record.since.saturating_sub(1));
        let kept = self.histories.get(key).copied().flatten().filter(|history| history.req == req);
        kept.unwrap_or(History { req, entered, has_joined: false, has_downgraded: false })
    }

    /// Comes with each recorded gain or release.
    #[inline]
    pub(super) fn remember(&mut self, key: Key, note: Note) {
        match note {
            Note::Entry => self.remember_entry(key, self.id(key), self.events.seq()),
            Note::Downgrade(_) => {
                self.keep(key, History { has_downgraded: true, ..self.history(key) })
            }
            _ => {}
        }
    }

    /// A request that has been to the resource takes another step.
    pub(super) fn remember_retry(&mut self, key: Key) {
        self.keep(key, History { has_joined: true, ..self.history(key) });
    }

    #[inline]
    pub(super) fn remember_entry(&mut self, key: Key, req: Id, entered: u64) {
        self.keep(key, History { req, entered, has_joined: false, has_downgraded: false });
    }

    #[inline]
    fn keep(&mut self, key: Key, history: History) {
        if self.events.is_listed {
            if self.histories.len() <= key {
                self.histories.resize(key + 1, None);
            }
            self.histories[key] = Some(history);
        }
    }

    /// Input: the roll is called. It says whether the desk stays on that.
    pub(crate) fn answer_roll(&mut self) -> bool {
        let (epoch, is_busy) = (epoch(), self.table.records.iter().next().is_some());
        let stays = (is_busy || self.events.epoch == epoch) && self.events.tracer().has_segments();
        if !stays {
            (self.events.is_listed, self.histories) = (false, Vec::new());
        } else if self.events.epoch != epoch {
            self.open(epoch);
        }
        stays
    }
}
