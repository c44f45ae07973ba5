//! Ours and the peers' locks, behind one interface.

use frontdesk::Serializer;
use frontdesk::policies::{Exclusion, Fcfs};

pub(super) const PERMITS: usize = 4;

pub(super) trait Lock: Send + Sync + Sized + 'static {
    /// How many writes may be inside at once.
    const WRITERS: usize = 1;

    /// Called within a runtime.
    fn new() -> Self;

    /// Waits for its turn, counts the write if there is a value, and returns the guard.
    fn write(&self) -> impl Future<Output = impl Send> + Send;

    /// Called only on those that have a shared mode.
    fn read(&self) -> impl Future<Output = impl Send> + Send {
        self.write()
    }

    /// How many writes the value has seen, if there is a value.
    fn writes(self) -> Option<u64> {
        None
    }
}

macro_rules! counter {
    ($type:ty, $new:expr, |$lock:ident| $write:expr $(, $read:expr)?) => {
        impl Lock for $type {
            fn new() -> Self {
                $new
            }

            async fn write(&self) -> impl Send {
                let $lock = self;
                let mut guard = $write;
                *guard += 1;
                guard
            }

            $(async fn read(&self) -> impl Send {
                let $lock = self;
                $read
            })?

            fn writes(self) -> Option<u64> {
                Some(self.into_inner())
            }
        }
    };
}

counter!(Serializer<u64, Exclusion>, Self::new("mutex", Exclusion::new(), 0), |lock| {
    lock.write().await.unwrap()
});
counter!(tokio::sync::Mutex<u64>, Self::new(0), |lock| lock.lock().await);
counter!(async_lock::Mutex<u64>, Self::new(0), |lock| lock.lock().await);

counter!(
    Serializer<u64, Fcfs>,
    Self::new("rwlock", Fcfs::new(), 0),
    |lock| lock.write().await.unwrap(),
    lock.read().await.unwrap()
);
counter!(tokio::sync::RwLock<u64>, Self::new(0), |lock| lock.write().await, lock.read().await);
counter!(async_lock::RwLock<u64>, Self::new(0), |lock| lock.write().await, lock.read().await);

macro_rules! semaphore {
    ($type:ty, $new:expr, |$lock:ident| $acquire:expr) => {
        impl Lock for $type {
            const WRITERS: usize = PERMITS;

            fn new() -> Self {
                $new
            }

            async fn write(&self) -> impl Send {
                let $lock = self;
                $acquire
            }
        }
    };
}

semaphore!(Serializer<(), Exclusion>, Self::bare("semaphore", Exclusion::limit(PERMITS)), |lock| {
    lock.pass(()).await.unwrap()
});
semaphore!(tokio::sync::Semaphore, Self::new(PERMITS), |lock| lock.acquire().await.unwrap());
semaphore!(async_lock::Semaphore, Self::new(PERMITS), |lock| lock.acquire().await);
