//! When a table gives back the memory that a burst made it take.
//!
//! One that has room for at most [`KEPT`] entries is left alone, so a load of that size never
//! allocates, however it comes and goes. A larger one is cut once it is nearly empty. The removals
//! since it grew pay for that. It is left larger than `KEPT` until only a few entries remain, so
//! that there is a last cut, to next to nothing.

use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::{BuildHasher, Hash};

/// How many entries a table may always have room for.
pub const KEPT: usize = 1024;

/// With how many entries a table has its last cut.
const FEW: usize = 32;

/// With how few entries a table that has this much `room` is cut, if ever.
pub fn low_water(room: usize) -> Option<usize> {
    (room > KEPT).then_some(if room > 2 * KEPT { room / 32 } else { FEW })
}

/// The room that a cut leaves for `len` entries. From a power of two, a table doubles to `KEPT`
/// without passing it.
pub fn room_for(len: usize) -> usize {
    (2 * len).next_power_of_two().max(if len > FEW { 2 * KEPT } else { 0 })
}

/// The room to leave a table that has `len` entries, if it is to be cut.
#[inline]
pub fn cut(len: usize, room: usize) -> Option<usize> {
    (len <= low_water(room)?).then(|| room_for(len))
}

/// A collection that can give memory back.
pub trait Trim {
    /// Call this after removing entries.
    fn trim(&mut self);
}

impl<T> Trim for Vec<T> {
    #[inline]
    fn trim(&mut self) {
        if let Some(room) = cut(self.len(), self.capacity()) {
            self.shrink_to(room);
        }
    }
}

impl<T> Trim for VecDeque<T> {
    #[inline]
    fn trim(&mut self) {
        if let Some(room) = cut(self.len(), self.capacity()) {
            self.shrink_to(room);
        }
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Trim for HashMap<K, V, S> {
    #[inline]
    fn trim(&mut self) {
        if let Some(room) = hash_cut(self.len(), self.capacity()) {
            self.shrink_to(room);
        }
    }
}

impl<K: Hash + Eq, S: BuildHasher> Trim for HashSet<K, S> {
    fn trim(&mut self) {
        if let Some(room) = hash_cut(self.len(), self.capacity()) {
            self.shrink_to(room);
        }
    }
}

/// [`cut`] for a hash table, which takes up to four times the room that it needs.
#[inline]
pub fn hash_cut(len: usize, room: usize) -> Option<usize> {
    cut(len, room / 4).map(|room| 2 * room)
}
