//! The named specifications. Each is a safety property of one serializer's order.

use std::collections::BTreeSet;
use std::fmt;

use hashbrown::HashMap;

use super::verdict::{Inquiry, Who};
use crate::log::store::Ix;
use crate::log::symbols::Sym;
use crate::log::typed::{Class, Fields, Visit};
use crate::log::{EventKind as Is, Log};

#[derive(Clone, Copy, Debug)]
pub(super) enum Property {
    Exclusion(usize),
    ReadersWriters,
    WriteOrder,
    Fcfs,
    WriterPriority,
    ReaderPriority,
    ReadConcurrently,
    NoLockout,
    FairDataBase,
    BoundedBypass(usize),
    NoRevisit,
}

/// Some requests, by class, each known by one of its events.
#[derive(Default)]
struct Roll([BTreeSet<Ix>; 3]);

impl Roll {
    fn index(class: Class<'_>) -> usize {
        match class {
            Class::Read => 0,
            Class::Write => 1,
            Class::Use | Class::Other(_) => 2,
        }
    }

    fn of(&mut self, class: Class<'_>) -> &mut BTreeSet<Ix> {
        &mut self.0[Roll::index(class)]
    }

    fn first_of(&self, class: Class<'_>) -> Option<Ix> {
        self.0[Roll::index(class)].first().copied()
    }

    fn has(&self, class: Class<'_>, ix: Ix) -> bool {
        self.0[Roll::index(class)].contains(&ix)
    }

    fn first(&self) -> Option<Ix> {
        self.0.iter().filter_map(BTreeSet::first).min().copied()
    }

    fn len(&self) -> usize {
        self.0.iter().map(BTreeSet::len).sum()
    }
}

#[derive(Clone, Copy)]
struct Visitor<'a> {
    entry: Ix,
    class: Class<'a>,
    join: Option<Ix>,
    /// The entry of the earliest write that was there as it entered. It is unknown if that was before a window.
    first_write: Option<Option<Ix>>,
}

/// Who is at a serializer.
#[derive(Default)]
struct Lobby<'a> {
    visitors: HashMap<Option<Sym>, Visitor<'a>>,
    /// The entries of those that have not left.
    present: Roll,
    /// The entries of those that have not left or ever joined.
    waiting: Roll,
    /// The joins of those that are in a crowd.
    inside: Roll,
    last_read_join: Option<Ix>,
}

/// A summary, and the events that prove it.
type Breach = (String, Vec<Ix>);

impl Property {
    pub(super) fn check(self, inquiry: &mut Inquiry<'_>) {
        let (log, rule, desks) = (inquiry.log, self.to_string(), inquiry.desks());
        let has =
            |class| desks.iter().copied().flatten().any(|&ix| log.at(ix).class() == Some(class));
        match self {
            _ if desks.is_empty() => inquiry.doubt("no request entered a serializer"),
            Property::Exclusion(_)
            | Property::Fcfs
            | Property::BoundedBypass(_)
            | Property::NoRevisit => {}
            _ => match (has(Class::Read), has(Class::Write), self) {
                (false, false, _) => inquiry.doubt("no request is a read or a write"),
                (true, true, _)
                | (true, _, Property::ReadConcurrently)
                | (_, true, Property::ReadersWriters | Property::WriteOrder) => {}
                (true, ..) => inquiry.remark("it applied to nothing: no request is a write"),
                (_, true, _) => inquiry.remark("it applied to nothing: no request is a read"),
            },
        }
        for desk in desks {
            let breach = match self {
                Property::BoundedBypass(limit) => bypass(log, desk, limit),
                Property::NoRevisit => revisit(log, desk),
                _ => self.first_breach(log, desk),
            };
            if let (Some((summary, evidence)), Some(at)) = (breach, log.store[desk[0]].at) {
                let summary = format_args!("at {}, {summary}", log.title_of(at, Sym::AT));
                inquiry.report(&rule, summary, evidence);
            }
        }
    }

    fn first_breach(self, log: &Log, desk: &[Ix]) -> Option<Breach> {
        let (store, mut lobby) = (&log.store, Lobby::default());
        for (place, &ix) in desk.iter().enumerate() {
            let (kind, req) = (store[ix].kind, store[ix].req);
            if kind == Is::Entry {
                let class = log.at(ix).class().unwrap_or(Class::Use);
                let first_write =
                    (!store[ix].marks.is_restated).then(|| lobby.present.first_of(Class::Write));
                lobby.visitors.insert(req, Visitor { entry: ix, class, join: None, first_write });
                lobby.present.of(class).insert(ix);
                lobby.waiting.of(class).extend((!store.was_served(ix)).then_some(ix));
            }
            let Some(&(mut visitor)) = lobby.visitors.get(&req) else { continue };
            let Visitor { entry, class, join, .. } = visitor;
            if let (Is::LeaveCrowd | Is::JoinCrowd | Is::Exit, Some(join)) = (kind, join) {
                lobby.inside.of(class).remove(&join);
            }
            let mut breach = None;
            match kind {
                Is::JoinCrowd => {
                    lobby.waiting.of(class).remove(&entry);
                    if log.at(ix).is_downgrade() {
                        lobby.present.of(class).remove(&entry);
                        lobby.present.of(Class::Read).insert(entry);
                        visitor.class = Class::Read;
                    } else {
                        breach = self.on_join(log, &lobby, visitor, ix);
                        lobby.last_read_join =
                            lobby.last_read_join.max((class == Class::Read).then_some(ix));
                    }
                    lobby.inside.of(visitor.class).insert(ix);
                    lobby.visitors.insert(req, Visitor { join: Some(ix), ..visitor });
                }
                Is::LeaveCrowd if !store.downgrades_next(&desk[place + 1..]) => {
                    breach = self.on_leave(log, &lobby, ix);
                }
                Is::Exit => {
                    lobby.visitors.remove(&req);
                    lobby.present.of(class).remove(&entry);
                    lobby.waiting.of(class).remove(&entry);
                }
                _ => {}
            }
            if breach.is_some() && !store[ix].marks.is_restated {
                return breach;
            }
        }
        None
    }

    fn on_join(
        self,
        log: &Log,
        lobby: &Lobby<'_>,
        visitor: Visitor<'_>,
        join: Ix,
    ) -> Option<Breach> {
        let (who, Visitor { entry, class, .. }) = (Who(log, join), visitor);
        let earlier = |other: Option<Ix>| other.filter(|&other| other < entry);
        let (other, state) = match (self, class) {
            (Property::Exclusion(limit), _) if lobby.inside.len() >= limit => {
                let inside = lobby.inside.0.iter().flatten().copied();
                let summary = match (limit, lobby.inside.first()) {
                    (1, Some(other)) => format!("{who} joins while {} is inside", Who(log, other)),
                    _ => format!("{who} joins while {limit} others are inside"),
                };
                return Some((summary, inside.take(8).chain([join]).collect()));
            }
            (Property::ReadersWriters, Class::Write) => (lobby.inside.first(), "is inside"),
            (Property::ReadersWriters, _) => (lobby.inside.first_of(Class::Write), "is inside"),
            (Property::WriteOrder, Class::Write) => {
                (earlier(lobby.waiting.first_of(Class::Write)), "entered first and waits")
            }
            (Property::Fcfs, _) => (earlier(lobby.waiting.first()), "entered first and waits"),
            (Property::WriterPriority, Class::Read) => {
                (lobby.present.first_of(Class::Write), "has entered and not left")
            }
            (Property::ReaderPriority, Class::Write) => {
                (lobby.present.first_of(Class::Read), "has entered and not left")
            }
            // They are about a request's first join.
            (Property::NoLockout | Property::FairDataBase, _)
                if visitor.join.is_some() || log.store.was_served(entry) =>
            {
                return None;
            }
            (Property::NoLockout | Property::FairDataBase, Class::Read) => {
                let first = visitor.first_write?;
                (
                    first.filter(|&write| lobby.waiting.has(Class::Write, write)),
                    "was next and waits",
                )
            }
            (Property::NoLockout, Class::Write) => {
                (earlier(lobby.waiting.first()), "entered first and waits")
            }
            (Property::FairDataBase, Class::Write) => {
                let waits_for_other = |&&read: &&Ix| {
                    let first =
                        lobby.visitors.get(&log.store[read].req).and_then(|it| it.first_write);
                    first.is_some_and(|first| first != Some(entry))
                };
                let mut reads = lobby.waiting.0[Roll::index(Class::Read)].iter();
                (reads.find(waits_for_other).copied(), "has had its turn come and waits")
            }
            _ => return None,
        };
        let other = other?;
        let others_entry = Visit::of(log.request_of(other)?).map_or(other, |visit| visit.entry.ix);
        let class = |entry| {
            log.at(entry)
                .class()
                .filter(|&class| class != Class::Use)
                .map_or("request", Class::word)
        };
        let (own, others) = (class(entry), class(others_entry));
        let summary =
            format!("the {own} {who} joins while the {others} {} {state}", Who(log, other));
        Some((summary, vec![others_entry, other, entry, join]))
    }

    fn on_leave(self, log: &Log, lobby: &Lobby<'_>, leave: Ix) -> Option<Breach> {
        let join = lobby.last_read_join.filter(|_| matches!(self, Property::ReadConcurrently))?;
        let entry = lobby.waiting.first_of(Class::Read).filter(|&entry| entry < join)?;
        let [waiter, reader, leaver] = [entry, join, leave].map(|ix| Who(log, ix));
        let summary =
            format!("the read {waiter} waits from before {reader} joins until {leaver} leaves");
        Some((summary, vec![entry, join, leave]))
    }
}

fn bypass(log: &Log, desk: &[Ix], limit: usize) -> Option<Breach> {
    let entries = desk.iter().filter(|&&ix| log.store[ix].kind == Is::Entry);
    let (&entry, request) = entries
        .filter_map(|entry| Some((entry, log.request_of(*entry)?)))
        .find(|(_, request)| request.bypassed() > limit)?;
    let overtakes = desk.iter().copied().filter(|&ix| {
        let other = log.request_of(ix).filter(|_| log.store[ix].kind == Is::JoinCrowd);
        other
            .and_then(Visit::of)
            .is_some_and(|other| other.join() == Some(log.at(ix)) && other.entry.ix > entry)
    });
    // The first few, and the one too many.
    let shown =
        overtakes.take(limit + 1).enumerate().filter(|&(count, _)| count < 3 || count == limit);
    let summary = format!("{request} is passed by {} later requests", request.bypassed());
    Some((summary, shown.map(|(_, join)| join).chain([entry]).collect()))
}

/// Finds a request that waits while two others join from one queue with one priority, and the second has entered after
/// the first joined.
fn revisit(log: &Log, desk: &[Ix]) -> Option<Breach> {
    let (store, mut waiting) = (&log.store, BTreeSet::new());
    // By queue and priority: its joins, in order. By request: its entry, and its last queue and priority.
    let (mut joins, mut visitors) = (HashMap::<_, Vec<Ix>>::new(), HashMap::new());
    for &ix in desk {
        let (kind, req) = (store[ix].kind, store[ix].req);
        if kind == Is::Entry && !store.was_served(ix) {
            visitors.insert(req, (ix, (None, None)));
            waiting.insert(ix);
        } else if let (Is::Guarantee, Some((_, place))) = (kind, visitors.get_mut(&req)) {
            *place = (store.sym(ix, Sym::QUEUE), store.integer(ix, Sym::PRIORITY));
        } else if matches!(kind, Is::JoinCrowd | Is::Exit)
            && let Some((entry, place)) = visitors.remove(&req)
        {
            waiting.remove(&entry);
            if kind == Is::Exit || store[ix].marks.is_restated {
                continue;
            }
            let joins = joins.entry(place).or_default();
            let earlier = joins[..joins.partition_point(|&join| join < entry)].last();
            if let Some((&oldest, &earlier)) = waiting.first().zip(earlier).filter(|(a, b)| a < b) {
                let [waiter, first, second] = [oldest, earlier, ix].map(|ix| Who(log, ix));
                let summary = format!(
                    "{waiter} waits while {first} joins, and then {second} comes and joins from the same place"
                );
                return Some((summary, vec![oldest, earlier, entry, ix]));
            }
            joins.push(ix);
        }
    }
    None
}

impl fmt::Display for Property {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Property::Exclusion(1) => "mutual-exclusion",
            Property::Exclusion(limit) => return write!(f, "l-exclusion={limit}"),
            Property::ReadersWriters => "readers-writers",
            Property::WriteOrder => "write-order",
            Property::Fcfs => "fcfs",
            Property::WriterPriority => "writer-priority",
            Property::ReaderPriority => "reader-priority",
            Property::ReadConcurrently => "read-concurrently",
            Property::NoLockout => "no-lockout",
            Property::FairDataBase => "fair-data-base",
            Property::NoRevisit => "no-revisit",
            Property::BoundedBypass(limit) => return write!(f, "bounded-bypass={limit}"),
        })
    }
}
