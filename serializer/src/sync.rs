//! The lock that is possession. This crate's unit tests run the same code on loom's.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use always_send::AlwaysSend;

mod base {
    frontdesk_runtime::__sync_primitives!();
}

/// That its contents are `Send` is checked as it is made. rustc cannot check that again for a future
/// that holds it, since it has forgotten by then that the policy's lifetimes are `'static`.
pub(crate) struct Mutex<T>(base::Mutex<AlwaysSend<T>>);

pub(crate) struct MutexGuard<'a, T>(base::MutexGuard<'a, AlwaysSend<T>>);

impl<T: Send> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Mutex(base::Mutex::new(AlwaysSend::new(value)))
    }
}

impl<T> Mutex<T> {
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        MutexGuard(self.0.lock())
    }

    pub(crate) fn try_lock_for(&self, limit: Duration) -> Option<MutexGuard<'_, T>> {
        self.0.try_lock_for(limit).map(MutexGuard)
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.inner
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0.inner
    }
}

/// Tells this thread from all others that are running. It costs less than `thread::current`.
#[inline]
pub(crate) fn thread_id() -> usize {
    #[cfg(test)]
    loom::thread_local!(static MARK: u8 = 0);
    #[cfg(not(test))]
    thread_local!(static MARK: u8 = const { 0 });

    MARK.with(|mark| std::ptr::from_ref(mark).addr())
}
