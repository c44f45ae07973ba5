//! Searches for deadlocks and long waits, as a diagnosis does, and gives each wait its age.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::thread::sleep;
use std::time::{Duration, Instant};

use frontdesk_trace::Id;
use frontdesk_trace::plumbing::console::{self as wire, Report};
use rustc_hash::FxHashMap;

use super::watch::FIRST_INTERVAL;
use crate::System;
use crate::activity::Want;
use crate::inspect::Survey;
use crate::inspect::diagnosis::{Graph, Node, TIME_TO_ANSWER, Wait};
use crate::util::clock::Moment;

/// How many cycles are kept, how many waits of each, and how many other waits.
const KEPT: usize = 50;

/// What a search leaves for the next.
pub(super) struct Search {
    graph: Graph,
    looked: Instant,
    cost: Duration,
    /// When each wait that has lasted was first seen.
    seen: BTreeMap<Node, Instant>,
}

pub(super) struct Waits {
    pub(super) found: Instant,
    /// The less of two looks', since either may have been held up.
    pub(super) cost: Duration,
    cycles: Vec<wire::Cycle>,
    long: Vec<wire::Wait>,
    left_out: usize,
}

/// With the time that it has worked for.
fn look(system: &System) -> (Graph, Instant, Duration) {
    let began = Instant::now();
    let survey = Survey::open(system);
    let waking = began.elapsed();
    sleep(TIME_TO_ANSWER);
    let looked = Instant::now();
    (Graph::of(survey), looked, waking + looked.elapsed())
}

impl Search {
    /// Finds what has lasted since the `earlier` search. Without one, or if that `is_stale`, it looks twice.
    pub(super) fn run(system: &System, earlier: Option<Search>, is_stale: bool) -> (Search, Waits) {
        let earlier = match earlier {
            Some(earlier) if !is_stale => earlier,
            stale => {
                let seen = stale.map(|stale| stale.seen).unwrap_or_default();
                let (graph, looked, cost) = look(system);
                sleep(FIRST_INTERVAL);
                Search { graph, looked, cost, seen }
            }
        };
        let (graph, looked, cost) = look(system);
        let (mut cycles, mut lasting) = (graph.cycles_since(&earlier.graph), Vec::new());
        let (mut seen, mut noted, now) = (BTreeMap::new(), None, Moment::now());
        for (node, wait) in graph.waits_since(&earlier.graph) {
            let first = *seen
                .entry(node)
                .or_insert(earlier.seen.get(&node).copied().unwrap_or(earlier.looked));
            let noted: &FxHashMap<_, _> = noted.get_or_insert_with(|| beginnings(system));
            let began = match (node, wait.want) {
                (Node::Request(id), _) | (Node::Wait(id, _), Want::Reply | Want::Room) => {
                    noted.get(&id)
                }
                _ => None,
            };
            let age = began.and_then(|&began| now.since(began));
            lasting.push((age.ok_or((looked - first).as_millis() as u32), wait));
        }
        lasting.sort_by_key(|(age, _)| Reverse(age.unwrap_or_else(|least| least)));

        let mut left_out = cycles.len().saturating_sub(KEPT);
        cycles.truncate(KEPT);
        let mut in_cycle = |wait: &Wait| {
            let is_it = |(_, other): &(_, Wait)| {
                (&other.waiter, other.want, &other.at) == (&wait.waiter, wait.want, &wait.at)
            };
            let age = lasting.iter().position(is_it).map(|index| lasting.remove(index).0);
            describe(age.unwrap_or(Err((looked - earlier.looked).as_millis() as u32)), wait)
        };
        let cycles = (cycles.iter())
            .map(|cycle| wire::Cycle {
                is_certain: cycle.is_certain,
                waits: cycle.waits.iter().take(KEPT).map(&mut in_cycle).collect(),
            })
            .collect();
        // That is how a process idles, and the table of channels has it.
        lasting.retain(|(_, wait)| wait.want != Want::Sender);
        left_out += lasting.len().saturating_sub(KEPT);
        let long = lasting.iter().take(KEPT).map(|(age, wait)| describe(*age, wait)).collect();
        // Comparing two graphs takes about as long as making one.
        let waits =
            Waits { found: looked, cost: 2 * cost.min(earlier.cost), cycles, long, left_out };
        (Search { graph, looked, cost, seen }, waits)
    }
}

/// When waits began, as far as that was noted: the oldest requests at each serializer, and the wait of each
/// handler that has only one.
fn beginnings(system: &System) -> FxHashMap<Id, Moment> {
    let (roster, mut noted) = (system.roster(), FxHashMap::default());
    for load in roster.serializers().filter_map(|it| it.glance()?.load) {
        noted.extend(load.waiters.iter().map(|(request, _, began)| (request.id, *began)));
    }
    for actor in roster.actors_with_keyed().iter().filter(|actor| !actor.is_waiting()) {
        noted.extend(actor.only_wait());
    }
    noted
}

/// An age that is an `Err` is the least that it can be.
fn describe(age: Result<u32, u32>, wait: &Wait) -> wire::Wait {
    let want = match wait.want {
        Want::Reply => "reply",
        Want::Room => "room",
        Want::Guard => "turn",
        Want::End => "end",
        Want::Sender => "sender",
        Want::Receiver => "receiver",
    };
    wire::Wait {
        waiter: wait.waiter.title.clone(),
        want: want.into(),
        at: wait.at.to_string(),
        blockers: wait.blockers.iter().map(|blocker| blocker.title.clone()).collect(),
        age_ms: age.unwrap_or_else(|least| least),
        is_at_least: age.is_err(),
        text: wait.to_string(),
    }
}

impl Waits {
    /// A report that has nothing else.
    pub(super) fn report(&self, now: Instant) -> Report {
        let (ago, mut cycles) = (now - self.found, self.cycles.clone());
        // Any other wait may have ended since.
        for wait in cycles.iter_mut().filter(|it| it.is_certain).flat_map(|it| &mut it.waits) {
            wait.age_ms = wait.age_ms.saturating_add(ago.as_millis() as u32);
        }
        Report {
            cycles,
            long_waits: self.long.clone(),
            more_waits: self.left_out,
            diagnosed_ms_ago: Some(ago.as_millis() as u64),
            ..Report::default()
        }
    }
}
