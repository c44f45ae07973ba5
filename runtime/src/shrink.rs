//! Tables that give their memory back after a burst.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, Hash};
use std::sync::{Arc, Weak};

/// A table of up to this many entries keeps its memory, so that a steady load does not allocate.
const KEPT: usize = 256;

/// Whether a table has so much to spare that shrinking it takes amortized constant time.
#[inline]
pub(crate) fn is_sparse(len: usize, capacity: usize) -> bool {
    capacity > KEPT && len < capacity / 8
}

/// Follows a removal.
#[inline]
pub(crate) fn trim<K: Eq + Hash, V, S: BuildHasher>(map: &mut HashMap<K, V, S>) {
    if is_sparse(map.len(), map.capacity()) {
        map.shrink_to(map.len() * 2);
    }
}

/// The same for a set.
pub(crate) fn trim_set<K: Eq + Hash, S: BuildHasher>(set: &mut HashSet<K, S>) {
    if is_sparse(set.len(), set.capacity()) {
        set.shrink_to(set.len() * 2);
    }
}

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
        if is_sparse(self.entries.len(), self.entries.capacity()) {
            self.entries.shrink_to(self.entries.len() * 2);
        }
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

impl<T: ?Sized> Clone for WeakList<T> {
    fn clone(&self) -> Self {
        WeakList { entries: self.entries.clone(), gone: self.gone }
    }
}
