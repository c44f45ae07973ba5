//! The primitives under the mailbox. This crate's unit tests run the same code on loom's.

#[cfg(not(test))]
pub(crate) use {parking_lot::Mutex, std::sync::atomic::AtomicUsize};

#[cfg(test)]
pub(crate) use loom::sync::atomic::AtomicUsize;

#[cfg(test)]
#[derive(Debug)]
pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

#[cfg(test)]
impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Mutex(loom::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> loom::sync::MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }
}
