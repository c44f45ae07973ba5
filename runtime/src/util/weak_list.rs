//! A list of things that may be dropped at any time.

use std::sync::{Arc, Weak};

use super::Trim;
use crate::util::impl_clone;

/// A `Weak` keeps its value's allocation, so this list has at most a few times its living entries.
pub(crate) struct WeakList<T: ?Sized> {
    entries: Vec<Weak<T>>,
    gone: usize,
}

impl<T: ?Sized> WeakList<T> {
    pub(crate) fn push(&mut self, entry: Weak<T>) {
        if self.entries.len() == self.entries.capacity() {
            self.prune();
            self.entries.reserve(self.entries.len());
        }
        self.entries.push(entry);
    }

    /// One of the values is being dropped.
    pub(crate) fn note_gone(&mut self) {
        self.gone += 1;
        if self.gone > self.entries.len() / 2 {
            self.prune();
        }
    }

    fn prune(&mut self) {
        self.entries.retain(|entry| entry.strong_count() > 0);
        self.gone = 0;
        self.entries.trim();
    }

    /// Oldest first.
    pub(crate) fn living(self) -> impl DoubleEndedIterator<Item = Arc<T>> {
        self.entries.into_iter().filter_map(|entry| entry.upgrade())
    }
}

impl<T: ?Sized> Default for WeakList<T> {
    fn default() -> Self {
        WeakList { entries: Vec::new(), gone: 0 }
    }
}

impl_clone!([T: ?Sized] WeakList<T>, entries, gone);
