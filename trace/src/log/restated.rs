//! Makes one stretch of a window ready to be linked: of all that its segments restate, it keeps what is
//! true of its beginning, once.

use hashbrown::{HashMap, HashSet};

use super::EventKind as Is;
use super::intake::Stretch;
use super::request::is_possession;
use super::store::{Datum, Record, Store};
use super::symbols::Sym;

/// An event is numbered and then written, so one can be missing at a window's edge though a later one is
/// there. This long from the edge, in microseconds, that is no loss.
const EDGE: u64 = 1_000_000;

/// What a serializer has said as a segment began.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Start {
    epoch: i64,
    after: i64,
    turn: i64,
    line: u32,
}

fn number(store: &Store, record: &Record, key: Sym) -> Option<i64> {
    match store.other_field(record, key)? {
        Datum::Integer(number) => Some(number),
        _ => None,
    }
}

/// What an event that happens only once is about.
fn subject(store: &Store, record: &Record) -> Option<(Is, Sym, i64)> {
    let text = |key| match store.other_field(record, key)? {
        Datum::Text(text) => Some(text),
        _ => None,
    };
    let id = match record.kind {
        Is::Spawn => text(Sym::CHILD),
        Is::Send | Is::Receive => record.msg,
        Is::Offer => text(Sym::TXN),
        _ => None,
    };
    Some((record.kind, id?, number(store, record, Sym::GUARD).unwrap_or(0)))
}

/// The stretch's records, with the restated ones first and in an order in which they can have happened.
pub(super) fn prepare(store: &mut Store, all: &[Record], stretch: &Stretch) -> Vec<Record> {
    let all = &all[stretch.records.clone()];
    let (restated, real) =
        [true, false].map(|is| all.iter().filter(move |it| it.marks.is_restated == is)).into();
    let mut said: HashSet<_> =
        restated.clone().filter_map(|record| subject(store, record)).collect();
    for subject in real.clone().filter_map(|record| subject(store, record)) {
        said.remove(&subject);
    }

    // Of each serializer that was made before the window, its first opening.
    let mut starts = HashMap::<Sym, Start>::new();
    for record in restated.clone().filter(|record| record.kind == Is::Spawn) {
        let [epoch, after, turn] =
            [Sym::EPOCH, Sym::AFTER, Sym::TURN].map(|key| number(store, record, key));
        if let (Some(subject), Some(after)) =
            (subject(store, record).filter(|it| said.contains(it)), after)
        {
            let start = Start {
                epoch: epoch.unwrap_or(0),
                after,
                turn: turn.unwrap_or(0),
                line: record.line,
            };
            starts.entry(subject.1).and_modify(|first| *first = start.min(*first)).or_insert(start);
        }
    }
    let start_at = |record: &Record| record.at.and_then(|at| starts.get(&at));
    let is_first = |record: &&Record| match subject(store, record) {
        Some((Is::Spawn, id, _)) if starts.get(&id).is_some_and(|it| it.line != record.line) => {
            false
        }
        Some(subject) => said.remove(&subject),
        None => {
            let epoch = number(store, record, Sym::EPOCH).unwrap_or(0);
            is_possession(record.kind) && start_at(record).is_some_and(|start| start.epoch == epoch)
        }
    };
    let mut records: Vec<Record> = restated.filter(is_first).copied().collect();
    records.sort_by_key(|record| (record.kind != Is::Spawn, record.kind != Is::Send, record.seq));
    records.iter_mut().for_each(|record| store.change_fields(record, &[Sym::EPOCH], &[]));

    let is_in_window = |record: &&Record| {
        let turn = number(store, record, Sym::TURN).filter(|_| record.kind != Is::User);
        start_at(record).is_none_or(|start| match record.seq {
            0 => turn.is_none_or(|turn| turn > start.turn),
            seq => seq as i64 > start.after,
        })
    };
    records.extend(real.clone().filter(is_in_window));
    let times = real.map(|record| record.micros);
    let (first, last) = (times.clone().min().unwrap_or(0), times.max().unwrap_or(0));
    for Record { marks, micros, .. } in &mut records {
        *micros = if marks.is_restated { first } else { *micros };
        marks.has_open_start = stretch.has_open_start;
        marks.is_early = stretch.has_open_start && *micros - first <= EDGE;
        marks.is_late = stretch.has_open_end && last - *micros <= EDGE;
    }
    records
}
