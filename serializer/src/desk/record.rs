//! What the desk knows of each request.

use std::ops::{Index, IndexMut};
use std::panic::Location;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use frontdesk_runtime::Complaint;
use frontdesk_runtime::plumbing::Minted;
use frontdesk_trace::plumbing::Stay;
use frontdesk_trace::{Name, Tracer};
use rustc_hash::FxHashMap;

use super::loans::Loan;
use crate::policy::step::Wait;
use crate::policy::{Crowd, Description, Policy};
use frontdesk_runtime::plumbing::trim::{low_water, room_for};

/// A request's index in the desk, from entry until its record is removed. Keys are reused.
pub(crate) type Key = usize;

/// A key, or a position in a heap, as a record stores it.
pub(super) type Link = u32;

pub(super) const NONE: Link = Link::MAX;

/// Who a request is.
#[derive(Clone, Copy)]
pub(crate) struct Origin {
    pub(crate) id: Minted,
    pub(crate) location: Option<&'static Location<'static>>,
}

/// What a request brings that has a destructor. Drop it with no lock held.
#[derive(Debug)]
pub struct Payload<R> {
    pub(crate) request: R,
    /// Boxed, to keep small the many requests that have none of it.
    pub(crate) tag: Option<Box<Tag>>,
}

/// What few requests have.
#[derive(Debug, Default)]
pub(crate) struct Tag {
    label: Option<Name>,
    stay: Option<Arc<Stay>>,
    /// How long it had until its deadline, as it entered.
    left: Option<Duration>,
    /// What the holder of its guard has said that it cost.
    cost: Option<u32>,
}

impl Tag {
    pub(crate) fn labelled(label: Name) -> Box<Tag> {
        Box::new(Tag { label: Some(label), ..Tag::default() })
    }
}

impl<R: Description> Payload<R> {
    #[inline]
    pub(super) fn label(&self) -> Option<Name> {
        self.tag.as_ref()?.label.clone()
    }

    #[inline]
    pub(super) fn time_left(&self) -> Option<Duration> {
        self.tag.as_ref()?.left
    }

    pub(crate) fn set_time_left(&mut self, left: Duration) {
        self.tag.get_or_insert_default().left = Some(left);
    }

    #[inline]
    pub(super) fn cost(&self) -> Option<u32> {
        self.tag.as_ref()?.cost
    }

    /// Gives it a span, if the subscriber wants one. Call this with no lock held.
    #[cold]
    pub(crate) fn begin_stay(&mut self, tracer: &Tracer, serializer: &Name, loan: Loan) {
        let op = loan.op(&self.request);
        if let Some(stay) = tracer.stay(serializer, op, self.label().as_deref()) {
            self.tag.get_or_insert_default().stay = Some(Arc::new(stay));
        }
    }
}

/// With a small description and grant, this is two cache lines, and shares them with no other.
/// The first has all that is needed to link a waiter and to find that it is not ready.
#[repr(C, align(64))]
pub(super) struct Record<P: Policy> {
    /// The neighbours in a list. In a priority queue, `before` is the record's position in
    /// the heap. In a vacant record, `after` is the next vacant one.
    pub(super) before: Link,
    pub(super) after: Link,
    /// Set while it is in a queue.
    pub(super) wait: Option<Wait<P>>,
    /// `None` in a vacant record.
    payload: Option<Payload<P::Request>>,
    pub(super) id: Minted,
    pub(super) location: Option<&'static Location<'static>>,
    /// When it came into its queue or crowd, by the numbers of the serializer's events.
    pub(super) since: u64,
    /// Set while its owner is a future that waits for a decision.
    pub(super) waker: Option<Waker>,
    /// Set from when it is turned away until its owner learns that.
    pub(super) complaint: Option<Complaint>,
    /// Which crowd it is in, or `Crowd::NONE`.
    pub(super) crowd: Crowd,
    pub(super) loan: Loan,
    /// How often it has gone from one queue straight to another, in the last settling that it did.
    pub(super) rounds: u16,
    /// When it began to wait, by the console's clock.
    #[cfg(feature = "console")]
    pub(super) began: frontdesk_runtime::plumbing::Moment,
    /// Set from when it is admitted until its owner learns that.
    pub(super) grant: Option<P::Grant>,
}

impl<P: Policy> Record<P> {
    fn vacant(id: Minted) -> Self {
        Record {
            id,
            location: None,
            loan: Loan::Nothing,
            payload: None,
            before: NONE,
            after: NONE,
            crowd: Crowd::NONE,
            rounds: 0,
            #[cfg(feature = "console")]
            began: Default::default(),
            wait: None,
            since: 0,
            waker: None,
            grant: None,
            complaint: None,
        }
    }

    fn is_in_use(&self) -> bool {
        self.payload.is_some()
    }

    pub(super) fn request(&self) -> &P::Request {
        &self.payload.as_ref().expect("the record is in use").request
    }

    pub(super) fn request_mut(&mut self) -> &mut P::Request {
        &mut self.payload.as_mut().expect("the record is in use").request
    }

    pub(super) fn cost(&self) -> Option<u32> {
        self.payload.as_ref()?.cost()
    }

    pub(super) fn set_cost(&mut self, cost: u32) {
        self.payload.iter_mut().for_each(|it| it.tag.get_or_insert_default().cost = Some(cost));
    }

    pub(super) fn wait(&self) -> &Wait<P> {
        self.wait.as_ref().expect("the request is waiting")
    }

    pub(super) fn label(&self) -> Option<Name> {
        self.payload.as_ref()?.label()
    }

    pub(super) fn stay(&self) -> Option<&Arc<Stay>> {
        self.payload.as_ref()?.tag.as_ref()?.stay.as_ref()
    }

    pub(super) fn op(&self) -> &'static str {
        self.loan.op(self.request())
    }
}

/// The records, by key.
///
/// This is a slab whose vacant records stay in place, so that a request that never waits writes
/// only the few fields that it uses. The `slab` crate moves whole records in and out, which
/// profiles show as a large part of an uncontended request.
///
/// After a burst the slab is cut. Those in use beyond the cut become *stragglers*, which keep their
/// keys, and move back if the slab grows that far again.
#[repr(C)]
pub(super) struct Records<P: Policy> {
    stragglers: Option<Box<Stragglers<P>>>,
    all: Vec<Record<P>>,
    vacant: Link,
    /// How many more may be removed without the slab being due for a cut. One sign to test is all
    /// that cutting costs a departure.
    slack: i32,
}

/// One that has been removed stays here, vacant, until the slab is cut again or grows.
struct Stragglers<P: Policy>(FxHashMap<Key, Box<Record<P>>>);

impl<P: Policy> Records<P> {
    pub(super) fn new() -> Self {
        Records { stragglers: None, all: Vec::new(), vacant: NONE, slack: 0 }
    }

    #[inline(always)]
    pub(super) fn insert(
        &mut self,
        origin: Origin,
        loan: Loan,
        payload: Payload<P::Request>,
    ) -> (Key, &mut Record<P>) {
        let mut key = self.vacant as Key;
        let record = if key < self.all.len() {
            &mut self.all[key]
        } else {
            key = self.grow(origin.id);
            &mut self.all[key]
        };
        self.vacant = record.after;
        self.slack += 1;
        (record.id, record.location, record.loan) = (origin.id, origin.location, loan);
        // A vacant record has no payload, and forgetting that spares a check for some.
        std::mem::forget(record.payload.replace(payload));
        (key, record)
    }

    /// The fewest in use with which the slab stays as it is.
    fn least(&self) -> i32 {
        low_water(self.all.len()).map_or(0, |few| few as i32 + 1)
    }

    /// Adds a vacant record, and gives its key.
    #[cold]
    fn grow(&mut self, id: Minted) -> Key {
        let (new, in_use) = (self.next_key(), self.slack + self.least());
        assert!(new < i32::MAX as Key, "a serializer holds fewer than 2^31 requests");
        for key in self.all.len()..=new {
            if key == self.all.capacity() {
                // Aligned memory cannot grow in place, so grow seldom. Pages that are not used cost
                // nothing. The room goes by powers of four, of which `KEPT` is one.
                let room = 1 << (key + 1).next_power_of_two().ilog2().next_multiple_of(2);
                self.all.reserve_exact(room - key);
            }
            let straggler = self.stragglers.as_mut().and_then(|far| far.0.remove(&key));
            let straggler = straggler.filter(|record| record.is_in_use());
            self.all.push(straggler.map_or_else(|| Record::vacant(id), |record| *record));
        }
        self.slack = in_use - self.least();
        new
    }

    /// The record can still be read until the next [`insert`](Self::insert) or [`trim`](Self::trim).
    pub(super) fn remove(&mut self, key: Key) -> (Payload<P::Request>, &mut Record<P>) {
        self.slack -= 1;
        let record = match self.all.get_mut(key) {
            Some(record) => {
                record.after = std::mem::replace(&mut self.vacant, key as Link);
                record
            }
            None => Self::straggler_mut(&mut self.stragglers, key),
        };
        (record.payload.take().expect("the record is in use"), record)
    }

    /// Gives memory back, if few of many records are in use.
    pub(super) fn trim(&mut self) {
        if self.slack < 0 {
            self.cut();
        }
    }

    #[cold]
    fn cut(&mut self) {
        let in_use = self.slack + self.least();
        let room = room_for(in_use as usize);
        let old = self.stragglers.take().into_iter().flat_map(|far| far.0);
        let mut far: FxHashMap<_, _> = old.filter(|(_, record)| record.is_in_use()).collect();
        let new = (room..).zip(self.all.drain(room..)).filter(|(_, record)| record.is_in_use());
        far.extend(new.map(|(key, record)| (key, Box::new(record))));
        self.stragglers = (!far.is_empty()).then(|| Box::new(Stragglers(far)));
        self.all.shrink_to_fit();
        (self.vacant, self.slack) = (NONE, in_use - self.least());
        for (key, record) in self.all.iter_mut().enumerate().rev() {
            if !record.is_in_use() {
                record.after = std::mem::replace(&mut self.vacant, key as Link);
            }
        }
    }

    /// Those in use, in no particular order.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Key, &Record<P>)> {
        let far = self.stragglers.iter().flat_map(|far| &far.0);
        let all = self.all.iter().enumerate().chain(far.map(|(&key, record)| (key, &**record)));
        all.filter(|(_, record)| record.is_in_use())
    }

    pub(super) fn next_key(&self) -> Key {
        let mut key = (self.vacant as Key).min(self.all.len());
        while key >= self.all.len() && self.straggler(key).is_some_and(Record::is_in_use) {
            key += 1;
        }
        key
    }

    /// `None` if there is no such record, as for [`NONE`].
    pub(super) fn get(&self, link: Link) -> Option<&Record<P>> {
        match self.all.get(link as Key) {
            None if link != NONE => self.straggler(link as Key),
            record => record,
        }
    }

    #[cold]
    #[inline(never)]
    fn straggler(&self, key: Key) -> Option<&Record<P>> {
        self.stragglers.as_ref()?.0.get(&key).map(|record| &**record)
    }

    #[cold]
    #[inline(never)]
    fn straggler_mut(stragglers: &mut Option<Box<Stragglers<P>>>, key: Key) -> &mut Record<P> {
        stragglers.as_mut().and_then(|far| far.0.get_mut(&key)).expect("the key has a record")
    }
}

impl<P: Policy> Index<Key> for Records<P> {
    type Output = Record<P>;

    fn index(&self, key: Key) -> &Record<P> {
        match self.all.get(key) {
            Some(record) => record,
            None => self.straggler(key).expect("the key has a record"),
        }
    }
}

impl<P: Policy> IndexMut<Key> for Records<P> {
    fn index_mut(&mut self, key: Key) -> &mut Record<P> {
        match self.all.get_mut(key) {
            Some(record) => record,
            None => Self::straggler_mut(&mut self.stragglers, key),
        }
    }
}
