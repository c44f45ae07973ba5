//! What travels with a message besides its id: its sender's span, and whatever waits for its end.
//!
//! A relayed request needs one record that both its head and its continuation keep, and that comes back
//! whole when both have gone. With an `Arc` that takes three allocations and a lock, since a head and a
//! continuation have one word each for it. So the count is in the record itself, a [`Trip`]:
//!
//! - Every record begins with a [`Header`], and an [`Extra`] is a counted pointer to that.
//! - While any is out, only the header and the caller's side are read, and only the one [`Answer`] writes
//!   the outcome.
//! - Whoever drops the last has the record to itself again, and calls the header's `end`.

#![expect(unsafe_code)]

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use frontdesk_trace::Id;
use tokio::time::Instant;

use super::{Continuation, Head, Inherited, Interest, handover, trampoline};
use crate::complaint::Complaint;
use crate::util::impl_debug;
use crate::util::sync::{AtomicUsize, UnsafeCell};

type Outcome<R> = Result<R, Complaint>;

struct Header {
    count: AtomicUsize,
    /// It is in this record, or in one that this keeps.
    span: Option<NonNull<Inherited>>,
    /// Takes the record's box back.
    end: unsafe fn(NonNull<Header>),
}

// SAFETY: `span` is a shared reference to what is `Sync`.
unsafe impl Send for Header {}

/// Keeps a record until the last copy is dropped.
pub(crate) struct Extra(NonNull<Header>);

// SAFETY: every record is `Send`, and all that is shared of one is its count and a span.
unsafe impl Send for Extra {}
// SAFETY: as above.
unsafe impl Sync for Extra {}

#[repr(C)]
struct Kept<T> {
    header: Header,
    value: T,
}

impl Extra {
    /// Keeps `value`, in which `span` finds what the handler inherits.
    pub(crate) fn new<T: Send + 'static>(value: T, span: fn(&T) -> Option<&Inherited>) -> Extra {
        unsafe fn end<T>(header: NonNull<Header>) {
            // SAFETY: it came from this box, and the last `Extra` has gone.
            drop(unsafe { Box::from_raw(header.cast::<Kept<T>>().as_ptr()) });
        }

        let header = Header { count: AtomicUsize::new(1), span: None, end: end::<T> };
        let kept = Box::into_raw(Box::new(Kept { header, value }));
        // SAFETY: nobody else has it yet. `value` neither moves nor changes from now on.
        unsafe {
            (*kept).header.span = span(&(*kept).value).map(NonNull::from);
            Extra(NonNull::new_unchecked(kept).cast())
        }
    }

    fn header(&self) -> &Header {
        // SAFETY: this is counted.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub(crate) fn span(&self) -> Option<&Inherited> {
        // SAFETY: the record keeps it.
        self.header().span.map(|span| unsafe { span.as_ref() })
    }

    /// Gives up its count, and says whether that was the last. It must not be used again otherwise.
    #[inline]
    fn release(&self) -> bool {
        let count = &self.header().count;
        count.load(Acquire) == 1 || count.fetch_sub(1, AcqRel) == 1
    }

    /// For a continuation's count, since the record's end may resume another continuation.
    #[inline(never)]
    fn drop_without_recursing(self) {
        let extra = ManuallyDrop::new(self);
        if extra.release() {
            trampoline::call(move || {
                extra.header().count.store(1, Relaxed);
                drop(ManuallyDrop::into_inner(extra));
            });
        }
    }
}

impl Clone for Extra {
    fn clone(&self) -> Extra {
        // None is ever forgotten, so there cannot be enough to overflow.
        self.header().count.fetch_add(1, Relaxed);
        Extra(self.0)
    }
}

impl Drop for Extra {
    #[inline]
    fn drop(&mut self) {
        if self.release() {
            // SAFETY: that was the last.
            unsafe { (self.header().end)(self.0) }
        }
    }
}

/// The part of a [`Trip`] that its continuation knows.
#[repr(C)]
struct Answered<R: Send + 'static> {
    header: Header,
    outcome: UnsafeCell<Option<Outcome<R>>>,
    /// Who is to have the outcome in the end.
    caller: Continuation<R>,
    /// If it is not set, it is the caller's.
    interest: OnceLock<Interest>,
}

/// The record of a request that is passed on, perhaps more than once.
#[repr(C)]
pub struct Trip<R: Send + 'static, T> {
    answered: Answered<R>,
    /// What its owner keeps in it.
    pub call: T,
    /// What came with the request. It keeps that in the crowd of any serializer further out.
    outer: Option<Extra>,
}

/// What is kept in a [`Trip`].
pub trait Returns<R: Send + 'static>: Send + Sized + 'static {
    /// The handler has gone, and its continuation has been used.
    fn returned(trip: Box<Trip<R, Self>>);
}

impl<R: Send + 'static, T: Returns<R>> Trip<R, T> {
    /// For the request that came with `head` and `caller`.
    #[inline]
    pub fn new(head: Head, caller: Continuation<R>, call: T) -> Box<Self> {
        unsafe fn end<R: Send + 'static, T: Returns<R>>(header: NonNull<Header>) {
            // SAFETY: it came from this box, and the last `Extra` has gone.
            T::returned(unsafe { Box::from_raw(header.cast().as_ptr()) });
        }

        let outer = head.into_extra();
        let span = outer.as_ref().and_then(|outer| outer.header().span);
        let header = Header { count: AtomicUsize::new(0), span, end: end::<R, T> };
        let answered =
            Answered { header, outcome: UnsafeCell::new(None), caller, interest: OnceLock::new() };
        Box::new(Trip { answered, call, outer })
    }

    /// The continuation that came with the request.
    #[inline]
    pub fn caller(&mut self) -> &mut Continuation<R> {
        &mut self.answered.caller
    }

    /// Takes that, and leaves a `tell`'s.
    #[inline]
    pub fn take_caller(&mut self) -> Continuation<R> {
        std::mem::replace(self.caller(), Continuation::nobody())
    }

    /// Says who waits for its next departure. With `None` the caller alone does.
    pub fn set_interest(&mut self, interest: Option<Interest>) {
        self.answered.interest = interest.map_or_else(OnceLock::new, OnceLock::from);
    }

    /// What its continuation was given, and the rest.
    #[inline]
    pub fn parts(&mut self) -> (&mut Option<Outcome<R>>, &mut T) {
        // SAFETY: it is borrowed exclusively.
        (self.answered.outcome.with_mut(|outcome| unsafe { &mut *outcome }), &mut self.call)
    }

    /// Gives the head and the continuation of message `id`. It [returns](Returns) when both have gone.
    #[inline]
    pub fn depart(self: Box<Self>, id: Id) -> (Head, Continuation<R>) {
        self.answered.header.count.store(2, Relaxed);
        let header = NonNull::from(Box::leak(self)).cast();
        let answer = Answer(header.cast().map_addr(|at| at | IS_TRIP), PhantomData);
        (Head::with(id, Some(Extra(header))), Continuation::answering(answer))
    }
}

impl_debug!([R: Send + 'static, T] Trip<R, T>, |_| { .. });

/// Both kinds of pointer are aligned to a word, so this bit is free.
const IS_TRIP: usize = 1;

/// Where an outcome is to be put, in one word: in a handover, or else in a [`Trip`].
pub(super) struct Answer<R: Send + 'static>(NonNull<()>, PhantomData<handover::Sender<Outcome<R>>>);

// SAFETY: it only moves an outcome to whoever has the other end.
unsafe impl<R: Send> Send for Answer<R> {}
// SAFETY: a shared one reaches only a handover's state, a span, a continuation and an interest, which are `Sync`.
unsafe impl<R: Send> Sync for Answer<R> {}

impl<R: Send> From<handover::Sender<Outcome<R>>> for Answer<R> {
    fn from(sender: handover::Sender<Outcome<R>>) -> Self {
        Answer(sender.into_raw(), PhantomData)
    }
}

impl<R: Send> Answer<R> {
    fn answered(&self) -> Option<&Answered<R>> {
        // SAFETY: this is counted, and the outcome is written only as it goes.
        self.trip().map(|trip| unsafe { trip.as_ref() })
    }

    /// For a trip, the continuation that came with its request.
    pub(super) fn inner(&self) -> Option<&Continuation<R>> {
        Some(&self.answered()?.caller)
    }

    /// Who waits, unless that is up to the [inner](Self::inner) one.
    pub(super) fn interest(&self) -> Option<Interest> {
        if let Some(trip) = self.answered() {
            return trip.interest.get().cloned();
        }
        // SAFETY: it was made of this sender, which is only borrowed.
        let sender = ManuallyDrop::new(unsafe { handover::Sender::<Outcome<R>>::from_raw(self.0) });
        Some(sender.watch().into())
    }

    /// `interest` is that of the inner one.
    pub(super) fn remember(&self, interest: &Interest) {
        self.answered().inspect(|trip| _ = trip.interest.set(interest.clone()));
    }

    #[inline]
    pub(super) fn deadline(&self) -> Option<Instant> {
        // SAFETY: the record keeps it.
        self.answered()?.header.span.and_then(|span| unsafe { span.as_ref() }.deadline)
    }

    fn trip(&self) -> Option<NonNull<Answered<R>>> {
        // SAFETY: with the bit set, it points to the second byte of a record.
        (self.0.addr().get() & IS_TRIP != 0).then(|| unsafe { self.0.byte_sub(IS_TRIP) }.cast())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn send(self, outcome: Outcome<R>) {
        let this = ManuallyDrop::new(self);
        let Some(trip) = this.trip() else {
            // SAFETY: it was made of this sender, and is not used again.
            return unsafe { handover::Sender::from_raw(this.0) }.send(outcome);
        };
        // SAFETY: this is counted, and is the only `Answer`.
        unsafe { trip.as_ref().outcome.with_mut(|slot| &mut *slot).replace(outcome) };
        Extra(trip.cast()).drop_without_recursing();
    }
}

impl<R: Send> Drop for Answer<R> {
    fn drop(&mut self) {
        match self.trip() {
            Some(trip) => drop(Extra(trip.cast())),
            // SAFETY: it was made of this sender, and is not used again.
            None => drop(unsafe { handover::Sender::<Outcome<R>>::from_raw(self.0) }),
        }
    }
}

/// An [`Answer`] of any type that is kept elsewhere, or the place of a `tell`'s.
pub(crate) struct Borrowed(Option<NonNull<()>>, unsafe fn(NonNull<()>) -> Interest);

// SAFETY: it is a shared reference to what is `Sync`.
unsafe impl Send for Borrowed {}
// SAFETY: as above.
unsafe impl Sync for Borrowed {}

impl Borrowed {
    #[inline(always)]
    pub(super) fn new<R: Send + 'static>(answer: Option<&Answer<R>>) -> Borrowed {
        unsafe fn interest<R: Send + 'static>(raw: NonNull<()>) -> Interest {
            ManuallyDrop::new(Continuation::<R>::answering(Answer(raw, PhantomData))).interest()
        }

        Borrowed(answer.map(|answer| answer.0), interest::<R>)
    }

    /// # Safety
    ///
    /// The continuation that it was borrowed from has not been used or dropped.
    pub(crate) unsafe fn interest(&self) -> Interest {
        // SAFETY: the two were made together, and the caller's promise does the rest.
        self.0.map_or_else(Interest::default, |raw| unsafe { (self.1)(raw) })
    }
}
