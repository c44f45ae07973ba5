//! What the desk knows of each request.

use std::ops::{Index, IndexMut, Range};
use std::panic::Location;
use std::task::Waker;

use frontdesk_runtime::Complaint;
use frontdesk_runtime::plumbing::Minted;
use frontdesk_trace::Name;

use super::loans::Loan;
use crate::policy::step::Wait;
use crate::policy::{Crowd, Description, Policy};

/// A request's index in the desk, from entry until its record is removed. Keys are reused.
pub(crate) type Key = usize;

/// A key, or a position in a heap, as a record stores it.
pub(super) type Link = u32;

pub(super) const NONE: Link = Link::MAX;

/// Who a request is.
#[derive(Clone, Copy)]
pub(crate) struct Badge {
    pub(crate) id: Minted,
    pub(crate) location: Option<&'static Location<'static>>,
}

/// What a request brings that has a destructor. Drop it with no lock held.
pub(crate) struct Luggage<R> {
    pub(crate) request: R,
    /// Boxed, to keep small the many requests that have none.
    pub(crate) label: Option<Box<Name>>,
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
    luggage: Option<Luggage<P::Request>>,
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
    /// Set from when it is admitted until its owner learns that.
    pub(super) grant: Option<P::Grant>,
}

impl<P: Policy> Record<P> {
    #[inline(always)]
    pub(super) fn request(&self) -> &P::Request {
        &self.luggage.as_ref().expect("the record is in use").request
    }

    pub(super) fn request_mut(&mut self) -> &mut P::Request {
        &mut self.luggage.as_mut().expect("the record is in use").request
    }

    #[inline(always)]
    pub(super) fn wait(&self) -> &Wait<P> {
        self.wait.as_ref().expect("the request is waiting")
    }

    pub(super) fn label(&self) -> Option<Name> {
        self.luggage.as_ref()?.label.as_deref().cloned()
    }

    pub(super) fn op(&self) -> &'static str {
        self.request().op().unwrap_or(match self.loan {
            Loan::Nothing => "use",
            Loan::Shared => "read",
            Loan::Exclusive => "write",
        })
    }
}

/// The records, by key.
///
/// This is a slab whose vacant records stay in place, so that a request that never waits writes
/// only the few fields that it uses. The `slab` crate moves whole records in and out, which
/// profiles show as a large part of an uncontended request.
#[repr(C)]
pub(super) struct Records<P: Policy> {
    all: Vec<Record<P>>,
    vacant: Link,
}

impl<P: Policy> Records<P> {
    pub(super) fn new() -> Self {
        Records { all: Vec::new(), vacant: NONE }
    }

    #[inline(always)]
    pub(super) fn insert(
        &mut self,
        badge: Badge,
        loan: Loan,
        luggage: Luggage<P::Request>,
    ) -> (Key, &mut Record<P>) {
        if self.vacant as Key >= self.all.len() {
            self.grow(badge.id);
        }
        let key = self.vacant as Key;
        let record = &mut self.all[key];
        self.vacant = record.after;
        (record.id, record.location, record.loan) = (badge.id, badge.location, loan);
        // A vacant record has no luggage, and forgetting that spares a check for some.
        std::mem::forget(record.luggage.replace(luggage));
        (key, record)
    }

    #[cold]
    fn grow(&mut self, id: Minted) {
        let key = Link::try_from(self.all.len()).ok().filter(|&key| key != NONE);
        self.vacant = key.expect("a serializer holds fewer than 2^32 requests");
        if self.all.len() == self.all.capacity() {
            // Aligned memory cannot grow in place, so grow seldom. Pages that are not used cost
            // nothing.
            self.all.reserve_exact((3 * self.all.len()).max(1));
        }
        self.all.push(Record {
            id,
            location: None,
            loan: Loan::Nothing,
            luggage: None,
            before: NONE,
            after: NONE,
            crowd: Crowd::NONE,
            wait: None,
            since: 0,
            waker: None,
            grant: None,
            complaint: None,
        });
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, key: Key) -> (Luggage<P::Request>, &mut Record<P>) {
        let record = &mut self.all[key];
        record.after = self.vacant;
        self.vacant = key as Link;
        (record.luggage.take().expect("the record is in use"), record)
    }

    pub(super) fn keys(&self) -> Range<Key> {
        0..self.all.len()
    }

    pub(super) fn next_key(&self) -> Key {
        (self.vacant as Key).min(self.all.len())
    }

    #[inline(always)]
    pub(super) fn get(&self, link: Link) -> Option<&Record<P>> {
        self.all.get(link as Key)
    }
}

impl<P: Policy> Index<Key> for Records<P> {
    type Output = Record<P>;

    #[inline(always)]
    fn index(&self, key: Key) -> &Record<P> {
        &self.all[key]
    }
}

impl<P: Policy> IndexMut<Key> for Records<P> {
    #[inline(always)]
    fn index_mut(&mut self, key: Key) -> &mut Record<P> {
        &mut self.all[key]
    }
}
