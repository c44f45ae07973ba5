//! The primitives under an actor's cell and the handover, and under the other crates' locks.

/// Declares `Mutex`, the atomics and `UnsafeCell`: loom's in a crate's unit tests, and otherwise the
/// real ones. Each crate expands this for itself, since `cfg(test)` is off in a dependency.
#[doc(hidden)]
#[macro_export]
macro_rules! __sync_primitives {
    () => {
        pub(crate) use primitives::*;

        #[cfg(not(test))]
        #[allow(dead_code, unused_imports, reason = "no crate uses them all")]
        mod primitives {
            pub(crate) use ::parking_lot::{Mutex, MutexGuard};
            pub(crate) use ::std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, AtomicUsize};

            /// With the methods of loom's.
            pub(crate) struct UnsafeCell<T>(::std::cell::UnsafeCell<T>);

            impl<T> UnsafeCell<T> {
                pub(crate) fn new(value: T) -> Self {
                    UnsafeCell(::std::cell::UnsafeCell::new(value))
                }

                pub(crate) fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
                    access(self.0.get())
                }
            }

            /// A lock's place in the order in which two are taken.
            pub(crate) fn rank<T>(lock: &Mutex<T>) -> usize {
                ::std::ptr::from_ref(lock).addr()
            }
        }

        #[cfg(test)]
        #[allow(dead_code, unused_imports, unreachable_pub, reason = "no crate uses them all")]
        mod primitives {
            pub(crate) use ::loom::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, AtomicUsize};
            pub(crate) use ::loom::{cell::UnsafeCell, sync::MutexGuard};

            /// With the methods of parking_lot's, and a [`rank`].
            #[derive(Debug)]
            pub struct Mutex<T: ?Sized>(usize, ::loom::sync::Mutex<T>);

            impl<T> Mutex<T> {
                pub(crate) fn new(value: T) -> Self {
                    use ::std::sync::atomic::{AtomicUsize, Ordering};
                    static MADE: AtomicUsize = AtomicUsize::new(0);
                    Mutex(MADE.fetch_add(1, Ordering::Relaxed), ::loom::sync::Mutex::new(value))
                }
            }

            impl<T: ?Sized> Mutex<T> {
                pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
                    self.1.lock().unwrap()
                }

                pub(crate) fn try_lock_for(
                    &self,
                    _: ::std::time::Duration,
                ) -> Option<MutexGuard<'_, T>> {
                    self.1.try_lock().ok()
                }
            }

            /// Loom needs the same order in each execution, which addresses do not have.
            pub(crate) fn rank<T>(lock: &Mutex<T>) -> usize {
                lock.0
            }
        }
    };
}

__sync_primitives!();
