//! What a channel tells a segment of a compact log: its name, and the offers that have not concluded.
//!
//! They are noted here as they are recorded, so a channel that is not recorded has none of this.

use std::sync::{Arc, Weak};

use frontdesk_runtime::plumbing::trim::Trim;
use frontdesk_trace::plumbing::{MAX_SHOWN, Opening, Resident, Restated, enlist, epoch};
use frontdesk_trace::{Event, Id, Kind, Name, Tracer};
use parking_lot::{Mutex, MutexGuard};
use rustc_hash::FxHashMap;

#[derive(Debug)]
pub(crate) struct Openings {
    id: Id,
    name: Name,
    tracer: Tracer,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    /// By transaction and guard, each with its place in the order of arrival and its role.
    offers: FxHashMap<(Id, u64), (u64, &'static str)>,
    arrivals: u64,
    /// The epoch of its last opening.
    said: u32,
    is_listed: bool,
}

/// What an event changes.
pub(crate) enum Change {
    Offer { txn: Id, guard: u64, role: &'static str },
    Conclusion { txn: Id, guard: u64 },
}

impl Openings {
    pub(crate) fn new(id: Id, name: Name, tracer: Tracer) -> Arc<Openings> {
        Arc::new(Openings { id, name, tracer, state: Mutex::default() })
    }

    /// Comes before each event of the channel, and gives its epoch.
    pub(crate) fn note(self: &Arc<Self>, change: Option<Change>) -> u32 {
        let mut state = self.state.lock();
        let (epoch, opening) = self.open(&mut state);
        match change {
            Some(Change::Offer { txn, guard, role }) => {
                state.arrivals += 1;
                let arrival = state.arrivals;
                state.offers.insert((txn, guard), (arrival, role));
            }
            Some(Change::Conclusion { txn, guard }) => {
                state.offers.remove(&(txn, guard));
                state.offers.trim();
            }
            None => {}
        }
        let enlists = opening.is_some() && !std::mem::replace(&mut state.is_listed, true);
        drop(state);
        if enlists {
            enlist(Arc::downgrade(self) as Weak<dyn Resident>);
        }
        opening.iter().for_each(|opening| self.tracer.emit_opening(opening));
        epoch
    }

    /// The epoch, and an opening if it has had none.
    fn open(&self, state: &mut MutexGuard<'_, State>) -> (u32, Option<Opening>) {
        let epoch = epoch();
        if std::mem::replace(&mut state.said, epoch) == epoch {
            return (epoch, None);
        }
        let mut offers: Vec<_> = state.offers.iter().collect();
        offers.sort_unstable_by_key(|(_, (arrival, _))| arrival);
        let restate = |(&(txn, guard), &(_, role))| {
            Restated::Event(Event::Offer { at: self.id, txn, guard, role })
        };
        let mut opening = Opening::new(epoch, self.id, Kind::Channel, self.name.clone());
        opening.present = offers.into_iter().take(MAX_SHOWN).map(restate).collect();
        (epoch, Some(opening))
    }
}

impl Resident for Openings {
    fn answer(&self) -> bool {
        let mut state = self.state.lock();
        let stays =
            (!state.offers.is_empty() || state.said == epoch()) && self.tracer.has_segments();
        state.is_listed = stays;
        let opening = stays.then(|| self.open(&mut state).1).flatten();
        drop(state);
        opening.iter().for_each(|opening| self.tracer.emit_opening(opening));
        stays
    }
}
