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

macro_rules! trim_by {
    ($($cut:ident: [$($bounds:tt)*] $type:ty;)*) => {$(
        impl<$($bounds)*> Trim for $type {
            #[inline]
            fn trim(&mut self) {
                if let Some(room) = $cut(self.len(), self.capacity()) {
                    self.shrink_to(room);
                }
            }
        }
    )*};
}

trim_by! {
    cut: [T] Vec<T>;
    cut: [T] VecDeque<T>;
    hash_cut: [K: Hash + Eq, V, S: BuildHasher] HashMap<K, V, S>;
    hash_cut: [K: Hash + Eq, S: BuildHasher] HashSet<K, S>;
}

/// [`cut`] for a hash table, which takes up to four times the room that it needs.
#[inline]
pub fn hash_cut(len: usize, room: usize) -> Option<usize> {
    cut(len, room / 4).map(|room| 2 * room)
}
