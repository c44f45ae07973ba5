//! A value for each of some keys, in memory that follows how many there are.
//!
//! Keys are small and dense, so they index a vector. But a request that outlasts a burst keeps its
//! high key, and must not keep the vector long. When that is cut, such *stragglers* move to a map.

use std::ops::{Index, IndexMut};

use rustc_hash::FxHashMap;

use super::record::Key;
use frontdesk_runtime::plumbing::trim::{KEPT, Trim, cut};

pub(crate) struct Slots<T> {
    near: Vec<Option<T>>,
    /// Those whose keys are beyond `near`.
    far: FxHashMap<Key, T>,
    len: usize,
}

impl<T> Default for Slots<T> {
    fn default() -> Self {
        Slots { near: Vec::new(), far: FxHashMap::default(), len: 0 }
    }
}

impl<T> Slots<T> {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn get(&self, key: Key) -> Option<&T> {
        match self.near.get(key) {
            Some(slot) => slot.as_ref(),
            None => self.straggler(key),
        }
    }

    pub(crate) fn get_mut(&mut self, key: Key) -> Option<&mut T> {
        if key < self.near.len() { self.near[key].as_mut() } else { self.straggler_mut(key) }
    }

    /// Returns the value that `key` had.
    pub(crate) fn insert(&mut self, key: Key, value: T) -> Option<T> {
        let old = match self.near.get_mut(key) {
            Some(slot) => slot.replace(value),
            None => self.insert_beyond(key, value),
        };
        self.len += usize::from(old.is_none());
        old
    }

    #[inline]
    pub(crate) fn remove(&mut self, key: Key) -> Option<T> {
        let old = match self.near.get_mut(key) {
            Some(slot) => slot.take(),
            None => self.remove_straggler(key),
        }?;
        self.len -= 1;
        if let Some(room) = cut(self.len, self.near.len()) {
            self.cut_to(room);
        }
        Some(old)
    }

    /// In no particular order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Key, &T)> {
        let near = self.near.iter().enumerate();
        let near = near.filter_map(|(key, slot)| Some((key, slot.as_ref()?)));
        near.chain(self.far.iter().map(|(&key, value)| (key, value)))
    }

    #[cold]
    fn straggler(&self, key: Key) -> Option<&T> {
        self.far.get(&key)
    }

    #[cold]
    fn straggler_mut(&mut self, key: Key) -> Option<&mut T> {
        self.far.get_mut(&key)
    }

    #[cold]
    fn remove_straggler(&mut self, key: Key) -> Option<T> {
        let old = self.far.remove(&key);
        self.far.trim();
        old
    }

    #[cold]
    fn insert_beyond(&mut self, key: Key, value: T) -> Option<T> {
        if key >= KEPT.max(4 * self.len) {
            return self.far.insert(key, value);
        }
        let added = self.near.len()..(key + 1).next_power_of_two();
        self.near.reserve_exact(added.len());
        self.near.extend(added.map(|key| self.far.remove(&key)));
        self.far.trim();
        self.near[key].replace(value)
    }

    #[cold]
    fn cut_to(&mut self, room: usize) {
        let beyond = (room..).zip(self.near.drain(room..));
        self.far.extend(beyond.filter_map(|(key, slot)| Some((key, slot?))));
        self.far.shrink_to_fit();
        self.near.shrink_to_fit();
    }
}

impl<T> Index<Key> for Slots<T> {
    type Output = T;

    fn index(&self, key: Key) -> &T {
        self.get(key).expect("the key is in use")
    }
}

impl<T> IndexMut<Key> for Slots<T> {
    fn index_mut(&mut self, key: Key) -> &mut T {
        self.get_mut(key).expect("the key is in use")
    }
}
