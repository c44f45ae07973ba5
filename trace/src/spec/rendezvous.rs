//! What holds on every channel: theorem 2 of Fujimoto and Feng, and one end for each value.

use super::verdict::Inquiry;
use crate::log::EventKind as Is;
use crate::log::store::Ix;
use crate::log::symbols::Sym;
use crate::log::transaction::{Meeting, Transaction};

pub(super) fn check(inquiry: &mut Inquiry<'_>) {
    let log = inquiry.log;
    let stretches = log.store.stretches.iter().map(|&first| log.store.stretch_of(first));
    for (id, txn) in stretches.flat_map(|events| Transaction::all(&log.store, events)) {
        for (rule, breach) in
            [("rendezvous", consent(inquiry, &txn)), ("delivery", sequel(inquiry, &txn))]
        {
            if let Some((what, evidence)) = breach {
                let summary = format_args!("transaction {} {what}", log.title_of(id, Sym::TXN));
                inquiry.report(rule, summary, evidence);
            }
        }
    }
}

/// What a transaction does wrong, and the events that show it.
type Breach = Option<(&'static str, Vec<Ix>)>;

/// It meets one other at most, by a guard that it offered, and ends by saying so.
fn consent(inquiry: &Inquiry<'_>, txn: &Transaction) -> Breach {
    let store = &inquiry.log.store;
    let is_seen = txn.is_seen_from(store, i64::MAX);
    let end = match txn.conclusions[..] {
        [first, second, ..] => return Some(("ends twice", vec![first, second])),
        ref ends => ends.first().copied(),
    };
    let Meeting { ix, guard, is_sender } = match txn.meetings[..] {
        [one, other, ..] if one.ix == other.ix => return Some(("meets itself", vec![one.ix])),
        [one, other, ..] => return Some(("commits twice", vec![one.ix, other.ix])),
        [only] => only,
        [] => {
            let end = end.filter(|&end| is_seen && store.has_sent(end).is_some())?;
            return Some(("claims a rendezvous that no channel had", vec![end]));
        }
    };

    let (offer, role) = (txn.offer(guard), if is_sender { Sym::OUTPUT } else { Sym::INPUT });
    let fits = |offer| store[offer].at == store[ix].at && store.sym(offer, Sym::ROLE) == Some(role);
    if !offer.map_or(!txn.is_seen_from(store, guard), fits) {
        return Some((
            "meets by a guard that it did not offer",
            offer.into_iter().chain([ix]).collect(),
        ));
    }
    match end {
        Some(end) => {
            let told = (store.has_sent(end), store.integer(end, Sym::GUARD));
            (told != (Some(is_sender), Some(guard)))
                .then(|| ("does not end by the guard that met", vec![ix, end]))
        }
        None => (inquiry.is_whole() && is_seen)
            .then(|| ("has met, but not ended when the log ends", vec![ix])),
    }
}

/// A value that it is dropped with goes on once, to another receiver or to the dead letters.
fn sequel(inquiry: &Inquiry<'_>, txn: &Transaction) -> Breach {
    let store = &inquiry.log.store;
    let (end, meeting) = (txn.conclusions.first().copied(), txn.meetings.first());
    let given = meeting.map(|meeting| meeting.ix).zip(end.filter(|&end| store.gives_back(end)));
    let value = |ix| (store[ix].at, store.sym(ix, Sym::SENDER));
    match (given, &txn.sequels[..]) {
        (_, &[first, second, ..]) => Some(("gives a value back twice", vec![first, second])),
        (Some((meeting, _)), &[sequel]) if value(meeting) == value(sequel) => None,
        (None, [_])
            if (end.is_none() || meeting.is_none()) && !txn.is_seen_from(store, i64::MAX) =>
        {
            None
        }
        (_, &[sequel]) => {
            let what = match store[sequel].kind {
                Is::Discard => "has a value discarded that it did not give back",
                _ => "has a value passed on that it did not give back",
            };
            Some((what, end.into_iter().chain([sequel]).collect()))
        }
        (Some((meeting, end)), []) if inquiry.is_whole() => {
            Some(("gives back a value that nobody has when the log ends", vec![meeting, end]))
        }
        (_, []) => None,
    }
}
