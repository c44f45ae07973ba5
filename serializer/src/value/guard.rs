//! What a [`Serializer`] gives out.
//!
//! Guards and passes are all one type, [`Guard`], whose parameters say how it holds the serializer
//! and what it lends. The aliases here name the usual ones.

use std::sync::Arc;

pub use super::acquire::Acquire;
pub use super::lend::Guard;
use crate::Serializer;
use crate::desk::loans::Loan;
use crate::policy::Policy;

/// Lends `&T`, or a part `&U` of it.
pub type ReadGuard<'a, T, P, U = T> = Guard<&'a Serializer<T, P>, Read, U>;
/// Lends `&mut T`.
pub type WriteGuard<'a, T, P> = Guard<&'a Serializer<T, P>, Write, T>;
/// Lends a part `&mut U` of `&mut T`.
pub type MappedWriteGuard<'a, T, P, U> = Guard<&'a Serializer<T, P>, MappedWrite, U>;
/// Keeps a request in its crowd, and lends nothing but its grant.
pub type Pass<'a, P> = Guard<&'a Serializer<(), P>, Bare, ()>;

/// A [`ReadGuard`] that keeps an `Arc` of its serializer.
pub type OwnedReadGuard<T, P, U = T> = Guard<Arc<Serializer<T, P>>, Read, U>;
/// A [`WriteGuard`] that keeps an `Arc` of its serializer.
pub type OwnedWriteGuard<T, P> = Guard<Arc<Serializer<T, P>>, Write, T>;
/// A [`MappedWriteGuard`] that keeps an `Arc` of its serializer.
pub type OwnedMappedWriteGuard<T, P, U> = Guard<Arc<Serializer<T, P>>, MappedWrite, U>;
/// A [`Pass`] that keeps an `Arc` of its serializer.
pub type OwnedPass<P> = Guard<Arc<Serializer<(), P>>, Bare, ()>;

/// How a guard holds its serializer: by `&` or by `Arc`.
pub trait Holder: sealed::Holder {
    /// The serializer's value.
    type Value;
    /// The serializer's policy.
    type Policy: Policy;

    #[doc(hidden)]
    fn serializer(&self) -> &Serializer<Self::Value, Self::Policy>;
}

impl<T, P: Policy> sealed::Holder for &Serializer<T, P> {
    const IS_OWNED: bool = false;
}
impl<'a, T, P: Policy> sealed::Within<'a> for &'a Serializer<T, P> {}

impl<T, P: Policy> Holder for &Serializer<T, P> {
    type Value = T;
    type Policy = P;

    fn serializer(&self) -> &Serializer<T, P> {
        self
    }
}

impl<T, P: Policy> sealed::Holder for Arc<Serializer<T, P>> {
    const IS_OWNED: bool = true;
}
impl<T, P: Policy> sealed::Within<'static> for Arc<Serializer<T, P>> {}

impl<T, P: Policy> Holder for Arc<Serializer<T, P>> {
    type Value = T;
    type Policy = P;

    fn serializer(&self) -> &Serializer<T, P> {
        self
    }
}

/// What a guard lends: [`Read`], [`Write`], [`MappedWrite`] or [`Bare`].
pub trait Mode: sealed::Mode {}

impl<K: sealed::Mode> Mode for K {}

/// The guard lends a shared reference.
#[derive(Debug)]
pub enum Read {}
/// The guard lends an exclusive reference.
#[derive(Debug)]
pub enum Write {}
/// The guard lends an exclusive reference to a part of the value, and cannot be downgraded.
#[derive(Debug)]
pub enum MappedWrite {}
/// The guard lends nothing.
#[derive(Debug)]
pub enum Bare {}

pub(super) mod sealed {
    use super::{Bare, Loan, MappedWrite, Read, Write};

    pub trait Holder {
        const IS_OWNED: bool;
    }

    /// A holder that can last no longer than `'a`.
    pub trait Within<'a> {}

    pub trait Mode {
        const LOAN: Loan;
    }

    /// A mode whose loan is `Shared` or `Exclusive`.
    pub trait Reads: Mode {}

    /// A mode whose loan is `Exclusive`.
    pub trait Writes: Reads {}

    impl Mode for Bare {
        const LOAN: Loan = Loan::Nothing;
    }

    impl Mode for Read {
        const LOAN: Loan = Loan::Shared;
    }

    impl Mode for Write {
        const LOAN: Loan = Loan::Exclusive;
    }

    impl Mode for MappedWrite {
        const LOAN: Loan = Loan::Exclusive;
    }

    impl Reads for Read {}
    impl Reads for Write {}
    impl Reads for MappedWrite {}
    impl Writes for Write {}
    impl Writes for MappedWrite {}
}
