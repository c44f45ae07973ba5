//! Filters and sorts the rows of a sample.

use std::cmp::Reverse;

use frontdesk_trace::plumbing::console::{Query, Sort};
use rustc_hash::FxHashMap;

use super::sample::{Actor, Channel, Sample, Serializer, seniority};

/// The indices of the rows that a query leaves, in its order.
pub(super) struct Order {
    sort: Sort,
    filter: String,
    /// Each with its depth in the tree.
    pub(super) actors: Vec<(u32, u32)>,
    pub(super) serializers: Vec<u32>,
    pub(super) channels: Vec<u32>,
}

/// A number that orders as `value` does, which is not negative.
fn rank(value: f32) -> u64 {
    value.to_bits().into()
}

impl Order {
    pub(super) fn new(sample: &Sample, Query { sort, filter, .. }: &Query) -> Order {
        let (sort, wanted) = (*sort, &*filter.to_lowercase());
        let actor = |it: &Actor| {
            let more = it.more.as_ref();
            match sort {
                Sort::Queued => more.map_or(0, |more| more.snapshot.queued as u64),
                Sort::Rate => rank(it.rate),
                Sort::Busy => rank(it.busy),
                Sort::Age => more
                    .and_then(|more| more.doing.as_ref())
                    .map_or(0, |it| 1 + u64::from(seniority(it.age_ms))),
                Sort::Failures => it.restarts(),
                Sort::Tree | Sort::Name => 0,
            }
        };
        let serializer = |Serializer { glance, admission_rate, refusal_rate }: &Serializer| {
            let sizes = glance.load.as_ref().map(|load| load.sizes.split_at(glance.queues.len()));
            let (queues, crowds) = sizes.unwrap_or_default();
            let oldest = glance.load.as_ref().and_then(|load| load.waiters.first());
            match sort {
                Sort::Queued => queues.iter().copied().map(u64::from).sum(),
                Sort::Rate => rank(*admission_rate),
                Sort::Busy => crowds.iter().copied().map(u64::from).sum(),
                Sort::Age => {
                    oldest.map_or(0, |it| 1 + u64::from(seniority(sample.now.since(it.2))))
                }
                Sort::Failures => rank(*refusal_rate),
                Sort::Tree | Sort::Name => 0,
            }
        };
        let channel = |Channel { lines, rate }: &Channel| match sort {
            Sort::Queued | Sort::Age => (lines.senders.count + lines.receivers.count) as u64,
            Sort::Rate | Sort::Busy => rank(*rate),
            Sort::Tree | Sort::Failures | Sort::Name => 0,
        };

        let actors = arrange(&sample.actors, (sort, wanted), |it| &it.name, actor);
        Order {
            sort,
            filter: filter.clone(),
            actors: match sort {
                Sort::Tree => tree(&sample.actors, &actors),
                _ => actors.into_iter().map(|index| (index, 0)).collect(),
            },
            serializers: arrange(
                &sample.serializers,
                (sort, wanted),
                |it| &it.glance.name,
                serializer,
            ),
            channels: arrange(&sample.channels, (sort, wanted), |it| &it.lines.name, channel),
        }
    }

    pub(super) fn is_for(&self, query: &Query) -> bool {
        (self.sort, &self.filter) == (query.sort, &query.filter)
    }
}

/// `wanted` is in lower case.
fn contains(name: &str, wanted: &str) -> bool {
    match name.bytes().any(|byte| byte.is_ascii_uppercase() || !byte.is_ascii()) {
        true => name.to_lowercase().contains(wanted),
        false => name.contains(wanted),
    }
}

/// Rows that are equal stay oldest first.
fn arrange<T>(
    rows: &[T],
    (sort, wanted): (Sort, &str),
    name: fn(&T) -> &str,
    size: impl Fn(&T) -> u64,
) -> Vec<u32> {
    let row = |index: &u32| &rows[*index as usize];
    let matches = |index: &u32| wanted.is_empty() || contains(name(row(index)), wanted);
    let mut order: Vec<_> = (0..rows.len() as u32).filter(matches).collect();
    match sort {
        Sort::Tree => {}
        Sort::Name => order.sort_by_key(|index| name(row(index))),
        _ => order.sort_by_key(|index| Reverse(size(row(index)))),
    }
    order
}

/// The `matching` actors and their supervisors, each before those under it.
fn tree(actors: &[Actor], matching: &[u32]) -> Vec<(u32, u32)> {
    let mut is_shown = vec![false; actors.len()];
    matching.iter().for_each(|&index| is_shown[index as usize] = true);
    // Newest first. A supervisor is older than its children, so it is reached after them.
    let (mut children, mut to_visit) = (FxHashMap::<_, Vec<u32>>::default(), Vec::new());
    let mut under = FxHashMap::default();
    for (index, actor) in actors.iter().enumerate().rev() {
        let own = children.remove(&actor.id);
        if is_shown[index] || own.is_some() {
            under.extend(own.map(|own| (index as u32, own)));
            match actor.supervisor {
                Some(supervisor) => children.entry(supervisor).or_default().push(index as u32),
                None => to_visit.push((index as u32, 0)),
            }
        }
    }
    // Their supervisors ended while the sample was taken.
    to_visit.extend(children.into_values().flatten().map(|index| (index, 0)));

    let mut order = Vec::with_capacity(matching.len());
    while let Some((index, depth)) = to_visit.pop() {
        order.push((index, depth));
        to_visit.extend(under.remove(&index).into_iter().flatten().map(|child| (child, depth + 1)));
    }
    order
}
