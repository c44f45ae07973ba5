//! Turns a place in a crowd into a reference. This is the crate's only unsafe code.
//!
//! A guard has to hand out `&T` or `&mut T` while no lock is held, which takes an `UnsafeCell`.
//! It is sound because:
//!
//! - A `Guard<_, K, _>` is made only for a request that entered with `K`'s loan and has joined a
//!   crowd, and it keeps that request inside until it is dropped.
//! - The desk admits an exclusive loan only when no loan is out, and a shared one only when no
//!   exclusive one is, whatever its policy says.
//! - Loans begin and end under the desk's mutex, which orders one holder's accesses before the
//!   next one's. `loom_tests` checks that.
//! - A shared loan can be asked for, or downgraded to, only if the value is `Sync`.
//! - A part's type outlives the guard. Otherwise a second `map` could return a borrow that lives
//!   only as long as that type, in a guard that no longer mentions it.

#![expect(unsafe_code)]

use std::cell::UnsafeCell;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use frontdesk_runtime::Complaint;

use super::guard::sealed::{Reads, Within, Writes};
use super::guard::{Bare, Holder, MappedWrite, Mode, Read, Write};
use super::membership::{GrantOf, Membership};
use crate::policy::Outcome;

pub(super) struct Lendable<T>(UnsafeCell<T>);

// SAFETY: as for a mutex, sharing the cell lets one thread at a time have `&mut T`. Several have
// `&T` at once only through the methods that require `T: Sync`.
unsafe impl<T: Send> Sync for Lendable<T> {}

impl<T> Lendable<T> {
    pub(super) fn new(value: T) -> Self {
        Lendable(UnsafeCell::new(value))
    }

    pub(super) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }

    pub(super) fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

/// A request that is in its crowd, and leaves when this is dropped.
///
/// It dereferences to the value, and a bare pass to its grant. Its own functions are not methods, so
/// that they hide none of the value's: write `WriteGuard::map(guard, …)`.
#[must_use = "the request leaves its crowd as soon as this is dropped"]
pub struct Guard<S: Holder, K, U: ?Sized> {
    membership: Membership<S>,
    /// Points into the serializer, which `membership` keeps alive and in place.
    value: Lent<K, U>,
}

/// A reference of mode `K`, without its lifetime. It is invariant in `U`, as `&mut U` is.
///
/// This, and not the guard, says when it is `Send`: a bound that named the policy could not be
/// checked for a future, if that policy had a lifetime.
struct Lent<K, U: ?Sized>(NonNull<U>, PhantomData<(K, *mut U)>);

// SAFETY: it is a `&U`.
unsafe impl<U: ?Sized + Sync> Send for Lent<Read, U> {}
// SAFETY: it is a `&mut U`.
unsafe impl<K: Writes, U: ?Sized + Send> Send for Lent<K, U> {}
// SAFETY: the pointer is never used.
unsafe impl Send for Lent<Bare, ()> {}
// SAFETY: a shared guard gives only `&U`.
unsafe impl<K, U: ?Sized + Sync> Sync for Lent<K, U> {}

impl<S: Holder, K: Mode> Guard<S, K, S::Value> {
    /// `membership` must be that of a request that entered with `K::LOAN`.
    pub(super) fn new(membership: Membership<S>) -> Self {
        let value = NonNull::from(&membership.holder.serializer().value.0).cast();
        Guard { membership, value: Lent(value, PhantomData) }
    }
}

impl<S: Holder, K, U: ?Sized> Guard<S, K, U> {
    /// What the policy granted when the request joined its crowd.
    pub fn grant(this: &Self) -> &GrantOf<S> {
        this.membership.grant.inner.0.as_ref().expect("a member has its grant")
    }

    /// The grant, to change. The policy gets it back as it is when the guard is dropped.
    pub fn grant_mut(this: &mut Self) -> &mut GrantOf<S> {
        this.membership.grant.inner.0.as_mut().expect("a member has its grant")
    }

    /// Says what the policy is to be told came of this request, as when a call made under a pass
    /// has failed. Otherwise it has failed only if the guard is dropped in a panic.
    pub fn set_outcome(this: &mut Self, outcome: Outcome) {
        this.membership.outcome = Some(outcome);
    }

    /// Says what this request has really [cost](crate::policy::Departure::cost), for the policy to settle as it leaves.
    pub fn set_cost(this: &mut Self, cost: u32) {
        this.membership.set_cost(cost);
    }

    /// False once the policy has [dismissed](crate::policy::Stay) this request. The guard stays good.
    pub fn is_wanted(this: &Self) -> bool {
        this.membership.interest().is_wanted()
    }

    /// Waits until it is no longer [wanted](Self::is_wanted), which may be never.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub fn unwanted(this: &Self) -> impl Future<Output = ()> + Send + use<S, K, U> {
        this.membership.interest().unwanted()
    }

    /// Awaits `work`, or drops it once this request is no longer [wanted](Self::is_wanted).
    ///
    /// # Errors
    ///
    /// [`Cause::Dismissed`](frontdesk_runtime::Cause::Dismissed).
    ///
    /// # Cancel safety
    ///
    /// That of `work`.
    pub fn while_wanted<F: Future>(
        this: &Self,
        work: F,
    ) -> impl Future<Output = Result<F::Output, Complaint>> + use<S, K, U, F> {
        this.membership.interest().while_wanted(work)
    }

    fn pointing_at<L, V: ?Sized>(self, value: NonNull<V>) -> Guard<S, L, V> {
        Guard { membership: self.membership, value: Lent(value, PhantomData) }
    }
}

impl<S: Holder, U: ?Sized> Guard<S, Read, U> {
    /// A guard for a part of the value. For an owned guard, the part's type must be `'static`.
    ///
    /// Mapping cannot extend a borrow:
    ///
    /// ```compile_fail
    /// # use frontdesk::{Serializer, guard::ReadGuard, policies::Fcfs};
    /// # use std::marker::PhantomData;
    /// type Lent<'g, U> = ReadGuard<'g, (), Fcfs, U>;
    ///
    /// fn extend<'g, 's>(guard: Lent<'g, ()>, short: &'s str) -> Lent<'g, str> {
    ///     let marked: Lent<'g, PhantomData<&'s ()>> = ReadGuard::map(guard, |_| &PhantomData);
    ///     ReadGuard::map(marked, move |_| short)
    /// }
    /// ```
    pub fn map<'a, V: ?Sized + 'a>(this: Self, part: impl FnOnce(&U) -> &V) -> Guard<S, Read, V>
    where
        S: Within<'a>,
    {
        let value = NonNull::from(part(&this));
        this.pointing_at(value)
    }

    /// Like `map`, but gives the guard back if there is no such part.
    pub fn try_map<'a, V: ?Sized + 'a>(
        this: Self,
        part: impl FnOnce(&U) -> Option<&V>,
    ) -> Result<Guard<S, Read, V>, Self>
    where
        S: Within<'a>,
    {
        match part(&this).map(NonNull::from) {
            Some(value) => Ok(this.pointing_at(value)),
            None => Err(this),
        }
    }
}

impl<S: Holder, K: Writes, U: ?Sized> Guard<S, K, U> {
    /// A guard for a part of the value. For an owned guard, the part's type must be `'static`.
    pub fn map<'a, V: ?Sized + 'a>(
        mut this: Self,
        part: impl FnOnce(&mut U) -> &mut V,
    ) -> Guard<S, MappedWrite, V>
    where
        S: Within<'a>,
    {
        let value = NonNull::from(part(&mut this));
        this.pointing_at(value)
    }

    /// Like `map`, but gives the guard back if there is no such part.
    pub fn try_map<'a, V: ?Sized + 'a>(
        mut this: Self,
        part: impl FnOnce(&mut U) -> Option<&mut V>,
    ) -> Result<Guard<S, MappedWrite, V>, Self>
    where
        S: Within<'a>,
    {
        match part(&mut this).map(NonNull::from) {
            Some(value) => Ok(this.pointing_at(value)),
            None => Err(this),
        }
    }
}

impl<S: Holder<Value = T>, T: Sync> Guard<S, Write, T> {
    /// Exchanges `&mut T` for `&T`, with no writer in between. The policy's
    /// [`downgrade`](crate::policy::Policy::downgrade) says whether other readers may now join.
    pub fn downgrade(this: Self) -> Guard<S, Read, T> {
        let Guard { membership, .. } = this;
        membership.holder.serializer().desk.whole().downgrade(membership.key);
        Guard::new(membership)
    }
}

impl<S: Holder, K: Reads, U: ?Sized> Deref for Guard<S, K, U> {
    type Target = U;

    fn deref(&self) -> &U {
        // SAFETY: this guard has a loan, so no other has an exclusive one.
        unsafe { self.value.0.as_ref() }
    }
}

impl<S: Holder, K: Writes, U: ?Sized> DerefMut for Guard<S, K, U> {
    fn deref_mut(&mut self) -> &mut U {
        // SAFETY: this guard has the exclusive loan, so no other has any.
        unsafe { self.value.0.as_mut() }
    }
}

impl<S: Holder> Deref for Guard<S, Bare, ()> {
    type Target = GrantOf<S>;

    fn deref(&self) -> &GrantOf<S> {
        Guard::grant(self)
    }
}

impl<S: Holder> DerefMut for Guard<S, Bare, ()> {
    fn deref_mut(&mut self) -> &mut GrantOf<S> {
        Guard::grant_mut(self)
    }
}

impl<S: Holder, K: Reads, U: ?Sized + fmt::Debug> fmt::Debug for Guard<S, K, U> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        U::fmt(self, f)
    }
}

impl<S: Holder, K: Reads, U: ?Sized + fmt::Display> fmt::Display for Guard<S, K, U> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        U::fmt(self, f)
    }
}

impl<S: Holder> fmt::Debug for Guard<S, Bare, ()> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pass").field(self.membership.holder.serializer()).finish()
    }
}
