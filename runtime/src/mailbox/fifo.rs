//! A queue that allocates only once it holds two items, as many actors' mailboxes never do.
//!
//! Items come and go in `Option`s. Moving a whole slot is cheaper than taking it apart.

use std::collections::VecDeque;
use std::mem;

pub(crate) struct Fifo<T> {
    /// If there is one, it comes before the rest.
    first: Option<T>,
    /// Never `None`.
    rest: VecDeque<Option<T>>,
}

impl<T> Fifo<T> {
    /// An idle queue keeps room for this many items: 256, or as many as fit in 40 KiB.
    const KEPT: usize = match (40 << 10) / size_of::<Option<T>>() {
        fit @ ..256 => fit,
        _ => 256,
    };

    pub(crate) fn new() -> Self {
        Fifo { first: None, rest: VecDeque::new() }
    }

    pub(crate) fn len(&self) -> usize {
        usize::from(self.first.is_some()) + self.rest.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rest.is_empty() && self.first.is_none()
    }

    /// Moves the item out of `slot`, to the back.
    pub(crate) fn push(&mut self, slot: &mut Option<T>) {
        match self.is_empty() {
            true => fill(&mut self.first, slot),
            false => self.rest.push_back(slot.take()),
        }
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
        }
    }

    /// How many items it has room for, if that is more than an idle queue keeps.
    pub(crate) fn excess(&self) -> Option<usize> {
        Some(self.rest.capacity()).filter(|&capacity| capacity > Self::KEPT)
    }

    pub(crate) fn shrink(&mut self) {
        self.rest.shrink_to_fit();
    }

    pub(crate) fn remove(&mut self, is_it: impl Fn(&T) -> bool) -> Option<T> {
        self.first
            .take_if(|first| is_it(first))
            .or_else(|| self.rest.remove(self.rest.iter().flatten().position(is_it)?).flatten())
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.first.iter_mut().chain(self.rest.iter_mut().flatten())
    }

    pub(crate) fn take_all(&mut self) -> impl Iterator<Item = T> + use<T> {
        self.first.take().into_iter().chain(mem::take(&mut self.rest).into_iter().flatten())
    }
}

/// Forgetting what `empty` held spares the check that dropping it would make.
fn fill<T>(empty: &mut Option<T>, from: &mut Option<T>) {
    mem::forget(mem::replace(empty, from.take()));
}
