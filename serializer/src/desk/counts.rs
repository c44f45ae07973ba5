//! How many requests are in each queue and crowd: all that a guarantee can learn of them.

use std::cell::Cell;
use std::marker::PhantomData;

use super::record::Record;
use crate::policy::{Crowd, Policy, Queue};

/// A value for each queue, or for each queue and crowd.
///
/// Most policies have a few, which then lie in the desk itself. Every method takes their number,
/// which is a constant of the policy, so the choice costs nothing.
#[repr(C)]
pub(super) struct PerPlace<T, const FEW: usize> {
    few: [T; FEW],
    many: Box<[T]>,
}

impl<T: Default, const FEW: usize> PerPlace<T, FEW> {
    pub(super) fn new(places: usize) -> Self {
        let many = if places > FEW { places } else { 0 };
        let few = std::array::from_fn(|_| T::default());
        PerPlace { few, many: (0..many).map(|_| T::default()).collect() }
    }

    pub(super) fn all(&self, places: usize) -> &[T] {
        self.few.get(..places).unwrap_or(&self.many)
    }

    pub(super) fn all_mut(&mut self, places: usize) -> &mut [T] {
        self.few.get_mut(..places).unwrap_or(&mut self.many)
    }
}

#[derive(Default)]
pub(crate) struct Count {
    pub(super) len: u32,
    /// Whether a guarantee has ever read `len`.
    was_read: Cell<bool>,
}

impl Count {
    pub(super) fn was_read(&self) -> bool {
        self.was_read.get()
    }

    pub(crate) fn read(&self) -> usize {
        self.was_read.set(true);
        self.len as usize
    }
}

const FEW_PLACES: usize = 4;

#[repr(C)]
pub(crate) struct Counts<P> {
    /// The queues, and then the crowds.
    places: PerPlace<Count, FEW_PLACES>,
    /// For a timed policy, how many nanoseconds the request whose guarantee is evaluated has waited.
    pub(crate) waited: Cell<u64>,
    /// No more requests will come.
    pub(crate) is_draining: bool,
    policy: PhantomData<P>,
}

impl<P: Policy> Counts<P> {
    pub(super) const QUEUES: usize = P::LAYOUT.queues.len();
    pub(super) const PLACES: usize = Self::QUEUES + P::LAYOUT.crowds.len();
    /// Whether making one allocates nothing.
    pub(super) const IS_INLINE: bool = Self::PLACES <= FEW_PLACES;

    #[inline]
    pub(super) fn new() -> Self {
        let (places, waited) = (PerPlace::new(Self::PLACES), Cell::default());
        Counts { places, waited, is_draining: false, policy: PhantomData }
    }

    fn queues(&self) -> &[Count] {
        &self.places.all(Self::PLACES)[..Self::QUEUES]
    }

    pub(crate) fn queue(&self, queue: Queue) -> &Count {
        &self.queues()[queue.index()]
    }

    pub(crate) fn crowd(&self, crowd: Crowd) -> &Count {
        &self.places.all(Self::PLACES)[Self::QUEUES..][crowd.index()]
    }

    pub(super) fn queue_mut(&mut self, queue: Queue) -> &mut Count {
        &mut self.places.all_mut(Self::PLACES)[..Self::QUEUES][queue.index()]
    }

    fn crowd_mut(&mut self, crowd: Crowd) -> &mut Count {
        &mut self.places.all_mut(Self::PLACES)[Self::QUEUES..][crowd.index()]
    }

    /// The size of each queue, and then of each crowd. It is no guarantee that reads them.
    #[cfg(feature = "console")]
    pub(super) fn sizes(&self) -> Vec<u32> {
        self.places.all(Self::PLACES).iter().map(|place| place.len).collect()
    }

    pub(super) fn nobody_waits(&self) -> bool {
        self.queues().iter().all(|queue| queue.len == 0)
    }

    pub(super) fn nobody_is_here(&self) -> bool {
        self.places.all(Self::PLACES).iter().all(|place| place.len == 0)
    }

    /// Puts a request in a crowd.
    pub(super) fn add_member(&mut self, record: &mut Record<P>, crowd: Crowd, since: u64) {
        (record.crowd, record.since) = (crowd, since);
        self.crowd_mut(crowd).len += 1;
    }

    /// Takes a request out of its crowd.
    pub(super) fn remove_member(&mut self, record: &mut Record<P>) -> Crowd {
        let crowd = std::mem::replace(&mut record.crowd, Crowd::NONE);
        self.crowd_mut(crowd).len -= 1;
        crowd
    }

    /// Shows `look` the counts as they would be with one more waiter in `queue`.
    #[inline(always)]
    pub(super) fn suppose_waiter<R>(&mut self, queue: Queue, look: impl FnOnce(&Self) -> R) -> R {
        self.queue_mut(queue).len += 1;
        let seen = look(self);
        self.queue_mut(queue).len -= 1;
        seen
    }

    /// The names of the queues and crowds that `look` reads.
    pub(super) fn reads(&self, look: impl FnOnce()) -> Vec<&'static str> {
        let counts = || self.places.all(Self::PLACES).iter();
        let before: Vec<bool> = counts().map(|count| count.was_read.take()).collect();
        look();
        let names = P::LAYOUT.queues.iter().map(|(name, _)| name).chain(P::LAYOUT.crowds);
        let read = names.zip(counts()).filter(|(_, count)| count.was_read());
        let read = read.map(|(&name, _)| name).collect();
        counts().zip(before).for_each(|(count, before)| count.was_read.set(before));
        read
    }
}
