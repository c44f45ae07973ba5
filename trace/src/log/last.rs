//! Cuts a log down to its last moments. What is still under way at the cut is restated, as a segment would
//! have done.

use std::time::Duration;

use hashbrown::{HashMap, HashSet};

use super::groups::Groups;
use super::request::is_possession;
use super::store::{Datum, Ix, Record, Store};
use super::symbols::Sym;
use super::{EventKind as Is, Log};

/// What has come to an end before the cut, and where each serializer had got to.
#[derive(Default)]
struct Past {
    ended: HashSet<(Is, Sym)>,
    numbers: HashMap<Sym, (u64, u64)>,
}

impl Past {
    fn of(store: &Store, events: impl Iterator<Item = Ix>) -> Past {
        let mut past = Past::default();
        for ix in events {
            let record = &store[ix];
            let ended = match record.kind {
                Is::Exit => (Is::Exit, record.req),
                Is::Reply | Is::Complaint => (Is::Reply, record.req),
                Is::Done => (Is::Done, record.by),
                Is::Conclude => (Is::Conclude, store.sym(ix, Sym::TXN)),
                Is::Receive => (Is::Receive, record.msg),
                Is::Request | Is::Full | Is::DeadLetter | Is::Outbound => (Is::Done, record.msg),
                _ => (record.kind, None),
            };
            past.ended.extend(ended.1.map(|id| (ended.0, id)));
            let number = |key| store.integer(ix, key).unwrap_or(0) as u64;
            let (place, seq, turn) = match record.kind {
                Is::Spawn => (store.sym(ix, Sym::CHILD), number(Sym::AFTER), number(Sym::TURN)),
                _ => (record.at, record.seq, store.turn(ix).map_or(0, |(_, turn)| turn)),
            };
            if let (Some(place), true) = (place, seq > 0 || turn > 0) {
                let numbers = past.numbers.entry(place).or_default();
                *numbers = (numbers.0.max(seq), numbers.1.max(turn));
            }
        }
        past
    }

    fn has(&self, end: Is, id: Option<Sym>) -> bool {
        id.is_some_and(|id| self.ended.contains(&(end, id)))
    }
}

impl Log {
    pub(super) fn keep_last(&mut self, duration: Duration) {
        let store = &self.store;
        let end = self.files.earliest_end(store);
        let from = end.saturating_sub(duration.as_micros().try_into().unwrap_or(u64::MAX));
        let cut = store.records.partition_point(|record| record.micros < from) as Ix;
        if cut == 0 {
            return;
        }
        let earlier = store.stretch_of(cut).start..cut;
        let past = Past::of(store, earlier.clone());
        let kept = self.under_way(&past, earlier).into_iter().chain(cut..self.len() as Ix);
        let kept: Vec<Ix> = kept.collect();

        let place = |ix: &Ix| kept.binary_search(ix).ok().map(|place| place as Ix);
        let edges = kept.iter().enumerate().flat_map(|(effect, &ix)| {
            self.causes.get(ix as usize).iter().filter_map(place).map(move |cause| (effect, cause))
        });
        self.causes = Groups::new(kept.len(), edges);
        let (start, end) = (store[cut].micros, store.stretch_of(cut).end);
        let later = store.stretches.iter().filter(|&&first| first > cut).filter_map(place);
        let stretches = [0].into_iter().chain(later).collect();

        let mut records = Vec::with_capacity(kept.len());
        for &ix in &kept {
            let mut record = self.store[ix];
            record.marks.has_open_start |= ix < end;
            if ix < cut {
                self.restate(&past, ix, &mut record);
            }
            records.push(Record { micros: record.micros.saturating_sub(start), ..record });
        }
        (self.store.records, self.store.stretches, self.settled) = (records, stretches, 0);
        self.window.get_or_insert_default().begins_late = true;
        self.index();
    }

    /// Those of the `earlier` events that the rest cannot do without.
    fn under_way(&self, past: &Past, earlier: std::ops::Range<Ix>) -> Vec<Ix> {
        let store = &self.store;
        let later = earlier.end..store.stretch_of(earlier.end).end;
        let ids = |ix: Ix| {
            [store[ix].at, store[ix].by, store.sym(ix, Sym::TO), store.sym(ix, Sym::CHILD)]
        };
        let mut named: HashSet<Sym> = later.flat_map(ids).flatten().collect();
        let is_open = |&ix: &Ix| {
            let Record { kind, req, msg, .. } = store[ix];
            match kind {
                // A handler that was dropped halfway has no `done`, but its request has ended.
                Is::Send | Is::Receive => {
                    let req = self.request_of(ix).and_then(|request| store[request.ixs()[0]].req);
                    let goes_on =
                        past.has(Is::Receive, msg) && msg.is_some_and(|it| named.contains(&it));
                    !past.has(Is::Done, msg)
                        && (goes_on || req.is_some() && !past.has(Is::Reply, req))
                }
                Is::Offer => !past.has(Is::Conclude, store.sym(ix, Sym::TXN)),
                _ => is_possession(kind) && !past.has(Is::Exit, req),
            }
        };
        let mut kept: Vec<Ix> = earlier.clone().filter(is_open).collect();
        named.extend(kept.iter().flat_map(|&ix| [store[ix].at, store.sym(ix, Sym::TO)]).flatten());
        let is_named =
            |&ix: &Ix| store.sym(ix, Sym::CHILD).is_some_and(|child| named.contains(&child));
        kept.extend(earlier.filter(|&ix| store[ix].kind == Is::Spawn).filter(is_named));
        kept.sort_unstable();
        kept
    }

    fn restate(&mut self, past: &Past, ix: Ix, record: &mut Record) {
        (record.marks.is_restated, record.by, record.n) = (true, None, 0);
        record.seq = if record.kind == Is::Receive { 0 } else { record.seq };
        if record.kind == Is::Spawn && self.store.spawned(ix) == Some(crate::Kind::Serializer) {
            let numbers = self.store.sym(ix, Sym::CHILD).and_then(|id| past.numbers.get(&id));
            let (after, turn) = numbers.copied().unwrap_or_default();
            let numbers = [(Sym::AFTER, Datum::from(after)), (Sym::TURN, Datum::from(turn))];
            self.store.change_fields(record, &[Sym::AFTER, Sym::TURN], &numbers);
        }
    }
}
