//! What a guarantee sees.

use std::time::Duration;

use frontdesk_runtime::plumbing::impl_debug;

use super::{Crowd, Policy, Queue};
use crate::desk::counts::Counts;

/// A read-only view of a serializer: the policy's state, the queues and the crowds.
pub struct View<'a, P: Policy> {
    pub(crate) policy: &'a P,
    pub(crate) counts: &'a Counts<P>,
}

impl<P: Policy> View<'_, P> {
    /// The policy's own state.
    pub fn state(&self) -> &P {
        self.policy
    }

    /// Whether a queue or crowd, or each of a tuple of them, is empty.
    pub fn empty(&self, places: impl Places) -> bool {
        self.count(places) == 0
    }

    /// How many requests are in a queue or crowd, or in a tuple of them together.
    pub fn count(&self, places: impl Places) -> usize {
        places.count(self)
    }

    /// Whether the serializer [is draining](Policy::draining), so that it is no use to wait for
    /// more requests.
    pub fn is_draining(&self) -> bool {
        self.counts.is_draining
    }

    /// How long this request had been in its queue at the last [tick](Policy::tick). It is zero
    /// unless the policy [is timed](Policy::is_timed).
    pub fn waited(&self) -> Duration {
        Duration::from_nanos(self.counts.waited.get())
    }
}

impl_debug!([P: Policy] View<'_, P>, |_| { .. });

/// A [`Queue`], a [`Crowd`], or a tuple of up to six of these or of such tuples.
pub trait Places: sealed::Count {}

impl<T: sealed::Count> Places for T {}

mod sealed {
    use super::{Policy, View};

    pub trait Count {
        fn count<P: Policy>(self, view: &View<'_, P>) -> usize;
    }
}

impl sealed::Count for Queue {
    fn count<P: Policy>(self, view: &View<'_, P>) -> usize {
        view.counts.queue(self).read()
    }
}

impl sealed::Count for Crowd {
    fn count<P: Policy>(self, view: &View<'_, P>) -> usize {
        view.counts.crowd(self).read()
    }
}

macro_rules! tuples {
    ($(($($type:ident $index:tt),+))*) => {$(
        impl<$($type: Places),+> sealed::Count for ($($type,)+) {
            fn count<P: Policy>(self, view: &View<'_, P>) -> usize {
                0 $(+ self.$index.count(view))+
            }
        }
    )*};
}

tuples! {
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
}
