//! The events of each send, receive or alternative on channels.

use std::ops::Range;

use hashbrown::HashMap;

use super::EventKind as Is;
use super::store::{Datum, Ix, Store};
use super::symbols::Sym;

/// All that a log has of one transaction. In a sound log only `offers` has more than one event.
#[derive(Default)]
pub(crate) struct Transaction {
    /// By guard.
    offers: Vec<(i64, Ix)>,
    pub(crate) meetings: Vec<Meeting>,
    pub(crate) conclusions: Vec<Ix>,
    /// What became of a value that it was given, and was dropped with.
    pub(crate) sequels: Vec<Ix>,
}

/// A transaction's part in a `rendezvous` or a `pass-on`.
#[derive(Clone, Copy)]
pub(crate) struct Meeting {
    pub(crate) ix: Ix,
    pub(crate) guard: i64,
    pub(crate) is_sender: bool,
}

impl Transaction {
    /// Each one that has some of these `events`, with its id, in the order of their first events.
    pub(crate) fn all(store: &Store, events: Range<Ix>) -> Vec<(Sym, Transaction)> {
        let (mut all, mut places) = (Vec::new(), HashMap::new());
        for (ix, record) in events.map(|ix| (ix, &store[ix])) {
            let guard = |key| store.integer(ix, key).unwrap_or(0);
            let mut add = |key, add: &dyn Fn(&mut Transaction)| {
                let Some(id) = store.sym(ix, key) else { return };
                let place = *places.entry(id).or_insert_with(|| {
                    all.push((id, Transaction::default()));
                    all.len() - 1
                });
                add(&mut all[place].1);
            };
            let part = |key, is_sender| Meeting { ix, guard: guard(key), is_sender };
            match record.kind {
                Is::Offer => add(Sym::TXN, &|txn| txn.offers.push((guard(Sym::GUARD), ix))),
                Is::Conclude => add(Sym::TXN, &|txn| txn.conclusions.push(ix)),
                Is::Rendezvous => {
                    add(Sym::SENDER, &|txn| txn.meetings.push(part(Sym::SENDER_GUARD, true)));
                }
                Is::PassOn | Is::Discard => add(Sym::FROM, &|txn| txn.sequels.push(ix)),
                _ => {}
            }
            if let Is::Rendezvous | Is::PassOn = record.kind {
                add(Sym::RECEIVER, &|txn| txn.meetings.push(part(Sym::RECEIVER_GUARD, false)));
            }
        }
        all.iter_mut().for_each(|(_, txn)| txn.offers.sort_unstable());
        all
    }

    pub(crate) fn offers(&self) -> impl Iterator<Item = Ix> {
        self.offers.iter().map(|&(_, ix)| ix)
    }

    /// Whether all that it did from offering this guard on is in the log, and not before a window.
    pub(crate) fn is_seen_from(&self, store: &Store, guard: i64) -> bool {
        let meetings = self.meetings.iter().map(|meeting| meeting.ix);
        let mut events = meetings.chain(self.conclusions.iter().chain(&self.sequels).copied());
        let is_seen = |&(offered, ix): &(i64, Ix)| offered <= guard && !store[ix].marks.is_restated;
        !events.any(|ix| store[ix].marks.has_open_start) || self.offers.iter().any(is_seen)
    }

    pub(crate) fn offer(&self, guard: i64) -> Option<Ix> {
        let place = self.offers.binary_search_by_key(&guard, |&(guard, _)| guard).ok()?;
        Some(self.offers[place].1)
    }
}

impl Store {
    /// If the `conclude` at `ix` says that its transaction met another, whether as the sender.
    pub(crate) fn has_sent(&self, ix: Ix) -> Option<bool> {
        match self.sym(ix, Sym::OUTCOME)? {
            Sym::SENT => Some(true),
            Sym::RECEIVED => Some(false),
            _ => None,
        }
    }

    /// Whether the `conclude` at `ix` leaves a value with the channel.
    pub(crate) fn gives_back(&self, ix: Ix) -> bool {
        self.has_sent(ix) == Some(false) && self.get(ix, Sym::DROPPED) == Some(Datum::Bool(true))
    }
}
