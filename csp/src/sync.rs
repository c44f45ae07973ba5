//! The primitives under the commit protocol. This crate's unit tests run the same code on loom's.

#[cfg(not(test))]
pub(crate) use {
    parking_lot::{Mutex, MutexGuard},
    std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize},
};

#[cfg(test)]
pub(crate) use loom::sync::{
    MutexGuard,
    atomic::{AtomicBool, AtomicU64, AtomicUsize},
};

/// A lock's place in the order in which two are taken.
#[cfg(not(test))]
#[inline]
pub(crate) fn rank<T>(lock: &Mutex<T>) -> usize {
    std::ptr::from_ref(lock).addr()
}

/// Loom needs the same order in each execution, which addresses do not have.
#[cfg(test)]
pub(crate) fn rank<T>(lock: &Mutex<T>) -> usize {
    lock.1
}

#[cfg(test)]
#[derive(Debug)]
pub struct Mutex<T>(loom::sync::Mutex<T>, usize);

#[cfg(test)]
impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        use std::sync::atomic::{AtomicUsize, Ordering};
        static MADE: AtomicUsize = AtomicUsize::new(0);
        Mutex(loom::sync::Mutex::new(value), MADE.fetch_add(1, Ordering::Relaxed))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }
}
