//! The wakers of the requests that wait, and of those that have just been decided.

use std::cell::Cell;
use std::mem;
use std::task::Waker;

use crate::desk::Form;
use crate::desk::record::Key;
use crate::policy::Policy;

/// A thread keeps no larger buffer than this after a burst.
const SPARE_LIMIT: usize = 16_384;

thread_local! {
    /// Takes the place of a buffer that leaves the lock, so that waking many does not allocate.
    static SPARE: Cell<Vec<Waker>> = const { Cell::new(Vec::new()) };
}

#[derive(Default)]
pub(super) struct Wakers {
    /// By key, for the requests that wait.
    parked: Vec<Option<Waker>>,
    /// The first that this input has decided. Usually it is the only one.
    first: Option<Waker>,
    rest: Vec<Waker>,
}

/// The wakers as the desk's form for one input.
pub(super) struct Waking<'a, const MAY_TRACE: bool>(pub(super) &'a mut Wakers);

/// The wakers that an input has decided.
#[must_use]
pub(super) struct Due(Option<Waker>, Vec<Waker>);

impl Wakers {
    /// Returns the waker that this one replaces, to be dropped after unlocking.
    #[inline(always)]
    pub(super) fn park(&mut self, key: Key, waker: &Waker) -> Option<Waker> {
        let waker = waker.clone();
        match self.parked.get_mut(key) {
            Some(slot) => slot.replace(waker),
            None => self.grow(key, waker),
        }
    }

    #[cold]
    fn grow(&mut self, key: Key, waker: Waker) -> Option<Waker> {
        self.parked.resize(key + 1, None);
        self.parked[key].replace(waker)
    }

    #[inline(always)]
    pub(super) fn unpark(&mut self, key: Key) -> Option<Waker> {
        self.parked.get_mut(key)?.take()
    }

    #[inline(always)]
    pub(super) fn several_due(&self) -> bool {
        !self.rest.is_empty()
    }

    #[inline(always)]
    pub(super) fn take_first(&mut self) -> Option<Waker> {
        self.first.take()
    }

    #[inline]
    pub(super) fn take_all(&mut self) -> Due {
        let mut rest = Vec::new();
        if self.several_due() {
            rest = mem::replace(&mut self.rest, SPARE.try_with(Cell::take).unwrap_or_default());
        }
        Due(self.first.take(), rest)
    }
}

impl Due {
    #[inline]
    pub(super) fn wake(self) {
        let Due(first, mut rest) = self;
        first.into_iter().chain(rest.drain(..)).for_each(Waker::wake);
        if (1..=SPARE_LIMIT).contains(&rest.capacity()) {
            let _ = SPARE.try_with(|spare| spare.set(rest));
        }
    }
}

impl<P: Policy, const MAY_TRACE: bool> Form<P> for Waking<'_, MAY_TRACE> {
    const MAY_TRACE: bool = MAY_TRACE;

    #[inline(always)]
    fn decided(&mut self, key: Key) {
        match (self.0.unpark(key), &self.0.first) {
            (Some(waker), None) => self.0.first = Some(waker),
            (Some(waker), Some(_)) => self.0.rest.push(waker),
            (None, _) => {}
        }
    }
}
