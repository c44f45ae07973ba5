//! A queue that allocates only once it holds two items, as many actors' mailboxes never do.
//!
//! Items come and go in `Option`s. Moving a whole slot is cheaper than taking it apart.

use std::collections::VecDeque;
use std::mem;

/// An empty queue gives back a buffer that has grown past this many items.
const KEPT: usize = 4096;

pub(super) struct Fifo<T> {
    /// If there is one, it comes before the rest.
    first: Option<T>,
    /// Never `None`.
    rest: VecDeque<Option<T>>,
}

impl<T> Fifo<T> {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Fifo { first: None, rest: VecDeque::new() }
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        usize::from(self.first.is_some()) + self.rest.len()
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.rest.is_empty() && self.first.is_none()
    }

    /// Moves the item out of `slot`, to the back.
    #[inline(always)]
    pub(super) fn push(&mut self, slot: &mut Option<T>) {
        match self.is_empty() {
            true => fill(&mut self.first, slot),
            false => self.rest.push_back(slot.take()),
        }
    }

    pub(super) fn push_front(&mut self, item: T) {
        if let Some(second) = self.first.replace(item) {
            self.rest.push_front(Some(second));
        }
    }

    /// Moves the first item, if there is one, into the empty `slot`.
    #[inline(always)]
    pub(super) fn pop(&mut self, slot: &mut Option<T>) {
        if self.first.is_some() {
            fill(slot, &mut self.first);
        } else if let Some(first) = self.rest.front_mut() {
            fill(slot, first);
            mem::forget(self.rest.pop_front());
        }
    }

    #[inline]
    pub(super) fn shrink(&mut self) {
        if self.rest.capacity() > KEPT {
            self.rest.shrink_to_fit();
        }
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.first.iter_mut().chain(self.rest.iter_mut().flatten())
    }

    pub(super) fn take_all(&mut self) -> impl Iterator<Item = T> + use<T> {
        self.first.take().into_iter().chain(mem::take(&mut self.rest).into_iter().flatten())
    }
}

/// Forgetting what `empty` held spares the check that dropping it would make.
#[inline(always)]
fn fill<T>(empty: &mut Option<T>, from: &mut Option<T>) {
    mem::forget(mem::replace(empty, from.take()));
}
