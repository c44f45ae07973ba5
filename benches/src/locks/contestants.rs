//! Ours and the peers' locks, behind one interface.

use frontdesk::guard::{Pass, WriteGuard};
use frontdesk::policies::{Exclusion, Fcfs};
use frontdesk::{Complaint, Serializer};
use futures_util::FutureExt;
use tokio::task::unconstrained;

pub(super) const PERMITS: usize = 4;

pub(super) trait Lock: Send + Sync + Sized + 'static {
    /// How many writes may be inside at once.
    const WRITERS: usize = 1;

    /// What awaiting a write gives.
    type Written<'a>: Send;

    /// Called within a runtime.
    fn new() -> Self;

    /// The lock's own future, so that the benchmark adds no layer that a user would not have.
    fn write(&self) -> impl Future<Output = Self::Written<'_>> + Send;

    /// Called only on those that have a shared mode.
    fn read(&self) -> impl Future<Output = impl Send> + Send {
        self.write()
    }

    /// Counts a write in the value, if there is one.
    fn count(_guard: &mut Self::Written<'_>) {}

    /// How many writes the value has seen, if there is one.
    fn writes(self) -> Option<u64> {
        None
    }
}

macro_rules! counter {
    ($type:ty, $new:expr, $write:ident -> $guard:ty, |$held:ident| $value:expr $(, $read:ident)?) => {
        impl Lock for $type {
            type Written<'a> = $guard;

            fn new() -> Self {
                $new
            }

            #[inline]
            fn write(&self) -> impl Future<Output = Self::Written<'_>> {
                self.$write()
            }

            $(#[inline]
            fn read(&self) -> impl Future<Output = impl Send> {
                self.$read()
            })?

            #[inline]
            fn count($held: &mut Self::Written<'_>) {
                **$value += 1;
            }

            fn writes(self) -> Option<u64> {
                let mut guard = unconstrained(self.write()).now_or_never().expect("it is free");
                let $held = &mut guard;
                Some(**$value)
            }
        }
    };
}

counter! {
    Serializer<u64, Exclusion>, Self::new("mutex", Exclusion::new(), 0),
    write -> Result<WriteGuard<'a, u64, Exclusion>, Complaint>, |guard| guard.as_mut().unwrap()
}
counter! {
    tokio::sync::Mutex<u64>, Self::new(0),
    lock -> tokio::sync::MutexGuard<'a, u64>, |guard| guard
}
counter! {
    async_lock::Mutex<u64>, Self::new(0),
    lock -> async_lock::MutexGuard<'a, u64>, |guard| guard
}
counter! {
    xutex::AsyncMutex<u64>, Self::new(0),
    lock -> xutex::MutexGuard<'a, u64>, |guard| guard
}
counter! {
    Serializer<u64, Fcfs>, Self::new("rwlock", Fcfs::new(), 0),
    write -> Result<WriteGuard<'a, u64, Fcfs>, Complaint>, |guard| guard.as_mut().unwrap(), read
}
counter! {
    tokio::sync::RwLock<u64>, Self::new(0),
    write -> tokio::sync::RwLockWriteGuard<'a, u64>, |guard| guard, read
}
counter! {
    async_lock::RwLock<u64>, Self::new(0),
    write -> async_lock::RwLockWriteGuard<'a, u64>, |guard| guard, read
}

macro_rules! semaphore {
    ($type:ty, $new:expr, $acquire:ident($($request:expr)?) -> $permit:ty) => {
        impl Lock for $type {
            const WRITERS: usize = PERMITS;
            type Written<'a> = $permit;

            fn new() -> Self {
                $new
            }

            #[inline]
            fn write(&self) -> impl Future<Output = Self::Written<'_>> {
                self.$acquire($($request)?)
            }
        }
    };
}

semaphore! {
    Serializer<(), Exclusion>, Self::bare("semaphore", Exclusion::limit(PERMITS)),
    pass(()) -> Result<Pass<'a, Exclusion>, Complaint>
}
semaphore! {
    tokio::sync::Semaphore, Self::new(PERMITS),
    acquire() -> Result<tokio::sync::SemaphorePermit<'a>, tokio::sync::AcquireError>
}
semaphore! {
    async_lock::Semaphore, Self::new(PERMITS),
    acquire() -> async_lock::SemaphoreGuard<'a>
}
