//! Puts events in an order in which each comes after its causes.

use super::ReadError;
use super::groups::Groups;
use super::links::Links;
use super::store::{Ix, Store};

/// All of `0..count` with causes first, or else a cycle, in which each precedes the next.
/// `cause(ix, k)` is the `k`th cause of `ix`.
pub(crate) fn causes_first(
    count: usize,
    cause: impl Fn(Ix, usize) -> Option<Ix>,
) -> Result<Vec<Ix>, Vec<Ix>> {
    #[derive(Clone, Copy, PartialEq)]
    enum Mark {
        New,
        OnPath,
        Placed,
    }

    let (mut marks, mut order) = (vec![Mark::New; count], Vec::with_capacity(count));
    let mut path: Vec<(Ix, u32)> = Vec::new();
    for root in 0..count as Ix {
        let mut next = Some(root);
        loop {
            match next.map(|ix| (ix, marks[ix as usize])) {
                Some((ix, Mark::New)) => {
                    marks[ix as usize] = Mark::OnPath;
                    path.push((ix, 0));
                }
                Some((ix, Mark::OnPath)) => {
                    let rest = path.iter().rev().map(|step| step.0).take_while(|&step| step != ix);
                    return Err([ix].into_iter().chain(rest).collect());
                }
                Some((_, Mark::Placed)) => {}
                None => {
                    let Some((ix, _)) = path.pop() else { break };
                    marks[ix as usize] = Mark::Placed;
                    order.push(ix);
                }
            }
            let Some((ix, tried)) = path.last_mut() else { break };
            next = cause(*ix, *tried as usize);
            *tried += 1;
        }
    }
    Ok(order)
}

/// For each event, whether no orphan precedes it.
fn consistent_part(count: usize, edges: &[(Ix, Ix)], mut orphans: Vec<Ix>) -> Vec<bool> {
    let mut is_kept = vec![true; count];
    if !orphans.is_empty() {
        let effects =
            Groups::new(count, edges.iter().map(|&(effect, cause)| (cause as usize, effect)));
        while let Some(ix) = orphans.pop() {
            if std::mem::take(&mut is_kept[ix as usize]) {
                orphans.extend(effects.get(ix as usize));
            }
        }
    }
    is_kept
}

/// Leaves only the consistent part in `store`, causes first. It gives each event's causes, and how
/// many events are earlier than all that it left out.
///
/// Where the causes leave a choice, the earlier timestamp goes first. A timestamp that is before a
/// cause's is moved up to it, so that times never fall.
pub(super) fn arrange(store: &mut Store, links: Links) -> Result<(Groups, usize), ReadError> {
    let count = store.records.len();
    let Links { mut edges, orphans, crossings, .. } = links;
    let is_kept = consistent_part(count, &edges, orphans);
    edges.extend(crossings.into_iter().filter(|&(_, cause)| is_kept[cause as usize]));
    let causes = Groups::new(count, edges.iter().map(|&(effect, cause)| (effect as usize, cause)));
    drop(edges);
    // Beyond a gap, events may have been paired wrongly, so a cycle there means nothing.
    let cause = |ix, k| causes.get(ix as usize).get(k).copied().filter(|_| is_kept[ix as usize]);
    let order = causes_first(count, cause);
    let mut order = order.map_err(|cycle| {
        let mut lines: Vec<_> = cycle.iter().map(|&ix| store[ix].line as usize).collect();
        let first = (0..lines.len()).min_by_key(|&place| lines[place]).unwrap_or(0);
        lines.rotate_left(first);
        ReadError::Cycle { lines }
    })?;

    let left_out = store.iter().filter(|&(ix, _)| !is_kept[ix as usize]);
    let mut edge = left_out.map(|(_, record)| record.micros).min().unwrap_or(u64::MAX);
    order.retain(|&ix| is_kept[ix as usize]);
    let mut times: Vec<u64> = store.records.iter().map(|record| record.micros).collect();
    for &ix in &order {
        for &cause in causes.get(ix as usize) {
            times[ix as usize] = times[ix as usize].max(times[cause as usize]);
        }
    }
    let time = |&ix: &Ix| times[ix as usize];
    // Where lines are shuffled, each look at a time is a cache miss.
    match order.windows(2).filter(|pair| time(&pair[0]) > time(&pair[1])).count() < count / 16 {
        true => order.sort_by_key(time),
        false => order.sort_by_cached_key(time),
    }
    let is_ragged = |&&ix: &&Ix| {
        let is_late = times[ix as usize] >= edge;
        edge = if is_late { edge.min(store[ix].micros) } else { edge };
        is_late
    };
    let settled = order.len() - order.iter().rev().take_while(is_ragged).count();

    store.records.iter_mut().zip(times).for_each(|(record, time)| record.micros = time);
    let (mut places, left_out) =
        (vec![0; count], (0..count as Ix).filter(|&ix| !is_kept[ix as usize]));
    (0..)
        .zip(order.iter().copied().chain(left_out))
        .for_each(|(place, ix)| places[ix as usize] = place);
    // In place, since the records are most of a log's memory.
    let mut due = places.clone();
    for ix in 0..count {
        while due[ix] as usize != ix {
            let place = due[ix] as usize;
            store.records.swap(ix, place);
            due.swap(ix, place);
        }
    }
    drop(due);
    store.records.truncate(order.len());

    let edges = order.iter().enumerate().flat_map(|(place, &ix)| {
        let (causes, places) = (causes.get(ix as usize), &places);
        // Two rules may give the same edge. Long lists are of handlers or sends, which differ.
        let is_new = move |&k: &usize| !causes[k.saturating_sub(8)..k].contains(&causes[k]);
        (0..causes.len()).filter(is_new).map(move |k| (place, places[causes[k] as usize]))
    });
    Ok((Groups::new(order.len(), edges), settled))
}
