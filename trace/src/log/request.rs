//! The events of a log, by request and by serializer.

use std::fmt;
use std::sync::OnceLock;

use hashbrown::HashMap;

use super::groups::Groups;
use super::store::{Ix, Store};
use super::symbols::Sym;
use super::typed::Fields;
use super::{Event, EventKind as Is, Log};

/// A request of a [`Log`]: a guard, a pass, or a message and those that it was forwarded as. It
/// displays as its label, or else as the start of its id.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    log: &'a Log,
    pub(crate) number: u32,
}

/// What a serializer did with a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Admission {
    /// It joined a crowd.
    Admitted,
    /// The policy replied to it without the resource.
    Answered,
    /// It was turned away: by the policy, or by a queue that was full, evicted it or let it expire.
    Refused,
    /// Its caller gave up or would not wait, or the serializer closed while it waited.
    Cancelled,
}

/// Requests are numbered in the order of their first events. One that goes on after a gap is another there,
/// and so is a serializer.
pub(super) struct Requests {
    /// For the id of each request, and for each event.
    numbers: Vec<Option<u32>>,
    by_event: Vec<u32>,
    events: Groups,
    count: u32,
    /// Counted when first asked for, which few readers of a log do.
    bypassed: OnceLock<Vec<u32>>,
    /// Each serializer's gains and releases of possession.
    pub(super) desks: Groups,
}

pub(crate) fn is_gain(kind: Is) -> bool {
    matches!(kind, Is::Entry | Is::Established | Is::LeaveCrowd | Is::Cancel)
}

/// Whether it is a gain or a release.
pub(super) fn is_possession(kind: Is) -> bool {
    is_gain(kind) || matches!(kind, Is::Guarantee | Is::JoinCrowd | Is::Exit)
}

/// In `by_event`, for one that is of no request.
const NONE: u32 = u32::MAX;

impl Requests {
    pub(super) fn new(store: &Store) -> Requests {
        let (mut numbers, mut count) = (vec![None; store.symbols.len()], 0);
        let (mut carried, mut by_event) =
            (numbers.clone(), Vec::with_capacity(store.records.len()));
        let (mut desks, mut possessions) = (HashMap::new(), Vec::new());
        // The stretch at hand, and the number of its first request.
        let (mut stretch, mut first) = (0..0, 0);
        for (ix, record) in store.iter() {
            if ix == stretch.end {
                (stretch, first) = (store.stretch_of(ix), count);
            }
            let is_current = |number: &u32| *number >= first;
            let Some(req) = record.req else {
                let is_receipt =
                    matches!(record.kind, Is::Receive | Is::Full | Is::DeadLetter | Is::Outbound);
                let number = record.msg.filter(|_| is_receipt).and_then(|msg| carried[msg.index()]);
                by_event.push(number.filter(is_current).unwrap_or(NONE));
                continue;
            };
            let number = numbers[req.index()].filter(is_current).unwrap_or(count);
            numbers[req.index()] = Some(number);
            count += u32::from(number == count);
            by_event.push(number);
            if let (Is::Send, Some(msg)) = (record.kind, record.msg) {
                carried[msg.index()] = Some(number);
            }
            if is_possession(record.kind) {
                let next = desks.len() as u32;
                possessions.push((*desks.entry((stretch.start, record.at)).or_insert(next), ix));
            }
        }
        let desks =
            Groups::new(desks.len(), possessions.iter().map(|&(desk, ix)| (desk as usize, ix)));
        let events = (0..).zip(&by_event).filter(|&(_, &number)| number != NONE);
        let events = Groups::new(count as usize, events.map(|(ix, &number)| (number as usize, ix)));
        Requests { numbers, by_event, events, count, bypassed: OnceLock::new(), desks }
    }

    fn of(&self, ix: Ix) -> Option<u32> {
        Some(self.by_event[ix as usize]).filter(|&number| number != NONE)
    }

    fn bypassed(&self, store: &Store) -> &[u32] {
        self.bypassed.get_or_init(|| {
            let mut bypassed = vec![0; self.count as usize];
            self.desks.iter().for_each(|desk| self.count_bypasses(store, desk, &mut bypassed));
            bypassed
        })
    }

    fn count_bypasses(&self, store: &Store, desk: &[Ix], bypassed: &mut [u32]) {
        let entries = desk.iter().filter(|&&ix| store[ix].kind == Is::Entry).count();
        // A Fenwick tree of the requests that have joined, from the last to enter to the first.
        let mut joined = vec![0; entries + 1];
        let later_than = |joined: &[u32], place: usize| {
            let places =
                std::iter::successors(Some(place - 1), |place| Some(place & place.checked_sub(1)?));
            places.map(|place| joined[place]).sum()
        };
        let (mut waiting, mut next) = (HashMap::new(), entries);
        for &ix in desk {
            let Some(number) = self.of(ix) else { continue };
            let kind = store[ix].kind;
            if kind == Is::Entry && !store.was_served(ix) {
                waiting.insert(number, next);
                next -= 1;
            } else if let Is::JoinCrowd | Is::Exit = kind
                && let Some(mut place) = waiting.remove(&number)
            {
                // A join that is restated may not have been its first.
                if !store[ix].marks.is_restated {
                    bypassed[number as usize] = later_than(&joined, place);
                }
                while kind == Is::JoinCrowd && place <= entries {
                    joined[place] += 1;
                    place += 1 << place.trailing_zeros();
                }
            }
        }
        for (number, place) in waiting {
            bypassed[number as usize] = later_than(&joined, place);
        }
    }
}

impl Log {
    /// Every request, in the order of their first events.
    pub fn requests(&self) -> impl ExactSizeIterator<Item = Request<'_>> + Clone {
        (0..self.requests.count).map(|number| self.request(number))
    }

    pub(crate) fn request(&self, number: u32) -> Request<'_> {
        Request { log: self, number }
    }

    pub(crate) fn request_of(&self, ix: Ix) -> Option<Request<'_>> {
        self.requests.of(ix).map(|number| self.request(number))
    }

    pub(super) fn request_named(&self, id: Sym) -> Option<Request<'_>> {
        self.requests.numbers[id.index()].map(|number| self.request(number))
    }

    /// Each serializer's gains and releases of possession, in its order.
    pub(crate) fn desks(&self) -> impl Iterator<Item = &[Ix]> {
        self.requests.desks.iter()
    }
}

impl<'a> Request<'a> {
    pub(crate) fn ixs(self) -> &'a [Ix] {
        self.log.requests.events.get(self.number as usize)
    }

    pub(crate) fn first_ix(self, kind: Is) -> Option<Ix> {
        self.ixs().iter().copied().find(|&ix| self.log.store[ix].kind == kind)
    }

    /// The serializer that it reached, or else the actor that it was first sent to.
    pub(crate) fn place(self) -> Option<Sym> {
        let store = &self.log.store;
        let arrival = self.first_ix(Is::Entry).or_else(|| self.first_ix(Is::Request));
        arrival.map_or_else(|| store.sym(self.first_ix(Is::Send)?, Sym::TO), |ix| store[ix].at)
    }

    /// Whether it began before a [window](Log::window) did, so that its first events are missing.
    pub fn began_earlier(self) -> bool {
        let first = &self.log.store[self.ixs()[0]];
        let is_start = match first.kind {
            Is::Send => first.msg == first.req,
            kind => kind == Is::Request && first.msg.is_none(),
        };
        first.marks.has_open_start && (first.marks.is_restated || !is_start)
    }

    /// Its place in [`Log::requests`].
    pub fn index(self) -> usize {
        self.number as usize
    }

    /// Its id.
    pub fn id(self) -> &'a str {
        let store = &self.log.store;
        store[self.ixs()[0]].req.map_or("", |id| store.symbols.text(id))
    }

    /// The label that its caller gave it.
    pub fn label(self) -> Option<&'a str> {
        self.events().find_map(Fields::label)
    }

    /// Its events and the receipts of its messages, in the order of [`Log::events`].
    pub fn events(self) -> impl DoubleEndedIterator<Item = Event<'a>> + Clone {
        self.ixs().iter().map(move |&ix| self.log.at(ix))
    }

    /// Its first event of this kind.
    pub fn first(self, kind: Is) -> Option<Event<'a>> {
        self.first_ix(kind).map(|ix| self.log.at(ix))
    }

    /// What its serializer did with it. `None` if it entered none, or the log ends before it says.
    pub fn admission(self) -> Option<Admission> {
        let has = |kind| self.first_ix(kind).is_some();
        if has(Is::JoinCrowd) {
            return Some(Admission::Admitted);
        }
        self.first_ix(Is::Exit)?;
        // A `cancel` takes any request out of its queue. Only the complaint says why.
        let Some(complaint) = self.first(Is::Complaint) else {
            return has(Is::Reply).then_some(Admission::Answered);
        };
        Some(match complaint.cause() {
            Some("refused" | "queue-full" | "evicted" | "expired") => Admission::Refused,
            Some("cancelled" | "timeout" | "deadline-passed" | "busy") => Admission::Cancelled,
            _ if has(Is::Cancel) => Admission::Cancelled,
            _ => Admission::Refused,
        })
    }

    /// How many requests that entered its serializer later joined a crowd while it waited.
    pub fn bypassed(self) -> usize {
        self.log.requests.bypassed(&self.log.store)[self.index()] as usize
    }
}

impl fmt::Display for Request<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let title = self.label().unwrap_or_else(|| super::titles::shorten(self.id()));
        super::Value::Text(title).fmt(f)
    }
}

impl fmt::Debug for Request<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Request").field(&self.id()).finish()
    }
}
