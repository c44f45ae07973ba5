//! A queue that allocates only once it holds two items, as many actors' mailboxes never do.
//!
//! Past [`LONGEST`] items it grows by chunks. So a burst is never copied under its owner's lock, and
//! its memory goes back as it is worked off.
//!
//! Items come and go in `Option`s. Moving a whole slot is cheaper than taking it apart.

use std::collections::VecDeque;
use std::mem;

/// The most items that are pushed into one buffer.
pub(super) const LONGEST: usize = 4096;

/// It holds no `None`.
type Buffer<T> = VecDeque<Option<T>>;

pub(crate) struct Fifo<T> {
    /// If there is one, it comes before the rest.
    first: Option<T>,
    /// It is empty only if there is nothing later.
    rest: Buffer<T>,
    later: Option<Box<Later<T>>>,
}

struct Later<T> {
    /// There is at least one, and none is empty.
    chunks: VecDeque<Buffer<T>>,
    len: usize,
}

impl<T> Fifo<T> {
    /// An idle queue keeps room for this many items: 256, or as many as fit in 40 KiB.
    const KEPT: usize = match (40 << 10) / size_of::<Option<T>>() {
        fit @ ..256 => fit,
        _ => 256,
    };

    /// A chunk has room for this many: about 64 KiB, which allocators serve from their own heap.
    const CHUNK: usize = (64_usize << 10).div_ceil(size_of::<Option<T>>());

    pub(crate) fn new() -> Self {
        Fifo { first: None, rest: VecDeque::new(), later: None }
    }

    pub(crate) fn len(&self) -> usize {
        let later = self.later.as_ref().map_or(0, |later| later.len);
        usize::from(self.first.is_some()) + self.rest.len() + later
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rest.is_empty() && self.first.is_none()
    }

    /// Moves the item out of `slot`, to the back.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn push(&mut self, slot: &mut Option<T>) {
        if self.is_empty() {
            fill(&mut self.first, slot);
        } else if self.later.is_none() && self.rest.len() < LONGEST {
            self.rest.push_back(slot.take());
        } else {
            self.push_later(slot);
        }
    }

    #[inline(never)]
    fn push_later(&mut self, slot: &mut Option<T>) {
        let none = || Box::new(Later { chunks: VecDeque::new(), len: 0 });
        let later = self.later.get_or_insert_with(none);
        let chunk = match later.chunks.back_mut() {
            Some(chunk) if chunk.len() < Self::CHUNK => chunk,
            _ => later.chunks.push_back_mut(VecDeque::with_capacity(Self::CHUNK)),
        };
        chunk.push_back(slot.take());
        later.len += 1;
    }

    pub(crate) fn push_front(&mut self, item: T) {
        if let Some(second) = self.first.replace(item) {
            self.rest.push_front(Some(second));
        }
    }

    /// Moves the first item, if there is one, into the empty `slot`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn pop(&mut self, slot: &mut Option<T>) {
        if self.first.is_some() {
            fill(slot, &mut self.first);
        } else if let Some(first) = self.rest.front_mut() {
            fill(slot, first);
            mem::forget(self.rest.pop_front());
            if self.later.is_some() && self.rest.is_empty() {
                self.take_chunk();
            }
        }
    }

    /// Puts the next chunk after the rest.
    #[cold]
    fn take_chunk(&mut self) {
        let Some(later) = &mut self.later else { return };
        let mut chunk = later.chunks.pop_front().unwrap_or_default();
        later.len -= chunk.len();
        if later.chunks.is_empty() {
            self.later = None;
        }
        match self.rest.is_empty() {
            true => self.rest = chunk,
            false => self.rest.append(&mut chunk),
        }
    }

    /// All but the first, in one buffer.
    fn gather(&mut self) -> &mut Buffer<T> {
        while self.later.is_some() {
            self.take_chunk();
        }
        &mut self.rest
    }

    /// How many items it has room for, if that is more than an idle queue keeps.
    pub(crate) fn excess(&self) -> Option<usize> {
        Some(self.rest.capacity()).filter(|&capacity| capacity > Self::KEPT)
    }

    pub(crate) fn shrink(&mut self) {
        self.rest.shrink_to_fit();
    }

    pub(crate) fn remove(&mut self, is_it: impl Fn(&T) -> bool) -> Option<T> {
        self.first.take_if(|first| is_it(first)).or_else(|| {
            let rest = self.gather();
            rest.remove(rest.iter().flatten().position(is_it)?).flatten()
        })
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        let later = self.later.iter_mut().flat_map(|later| &mut later.chunks).flatten();
        self.first.iter_mut().chain(self.rest.iter_mut().chain(later).flatten())
    }

    pub(crate) fn take_all(&mut self) -> impl Iterator<Item = T> + use<T> {
        let Fifo { first, rest, later } = mem::replace(self, Fifo::new());
        let later = later.into_iter().flat_map(|later| later.chunks).flatten();
        first.into_iter().chain(rest.into_iter().chain(later).flatten())
    }
}

/// Forgetting what `empty` held spares the check that dropping it would make.
fn fill<T>(empty: &mut Option<T>, from: &mut Option<T>) {
    mem::forget(mem::replace(empty, from.take()));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_the_order_of_one_buffer_however_long_it_grows() {
        for seed in 0..4 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut fifo, mut model, mut chunked) = (Fifo::new(), VecDeque::new(), 0);
            for item in 0..80_000_u64 {
                let pushes = if item % 40_000 < 22_000 { 8_000 } else { 1_500 };
                match random.u32(..10_000) {
                    0 if !model.is_empty() => {
                        let expected = model.remove(random.usize(..model.len()));
                        assert_eq!(
                            fifo.remove(|&(it, _)| Some(it) == expected).unzip().0,
                            expected
                        );
                    }
                    1 => assert!(fifo.iter_mut().map(|it| it.0).eq(model.iter().copied())),
                    2..50 => {
                        fifo.push_front((item, [0_u8; 64]));
                        model.push_front(item);
                    }
                    roll if roll < pushes => {
                        fifo.push(&mut Some((item, [0; 64])));
                        model.push_back(item);
                    }
                    _ => {
                        let mut slot = None;
                        fifo.pop(&mut slot);
                        assert_eq!(slot.unzip().0, model.pop_front());
                    }
                }
                assert_eq!((fifo.len(), fifo.is_empty()), (model.len(), model.is_empty()));
                chunked += usize::from(fifo.later.is_some());
            }
            assert!(chunked > 10_000);
            for item in 0..2 * LONGEST as u64 {
                fifo.push(&mut Some((item, [0; 64])));
                model.push_back(item);
            }
            assert!(fifo.take_all().map(|it| it.0).eq(model));
            assert_eq!(fifo.len(), 0);
        }
    }
}
