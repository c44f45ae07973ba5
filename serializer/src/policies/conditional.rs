use frontdesk_runtime::plumbing::impl_debug;

use crate::Serializer;
use crate::guard::{Acquire, Bare};
use crate::policy::{Backlog, Departure, Description, Layout, Policy, Queue, Step, layout};

/// What a request to a [`Conditional`] waits for.
pub struct Condition<T>(Box<dyn Fn(&T) -> bool + Send>);

impl<T> Condition<T> {
    /// `holds` runs under the serializer's lock, on any thread, and must depend on the value alone.
    /// If it panics, the serializer closes.
    pub fn new(holds: impl Fn(&T) -> bool + Send + 'static) -> Self {
        Condition(Box::new(holds))
    }
}

impl<T: 'static> Description for Condition<T> {}

impl_debug!([T] Condition<T>, |_| { .. });

/// A mutex whose requests each wait for a condition on the value, like Abseil's `Mutex::Await`.
///
/// The value goes to the earliest request whose condition holds, and that still holds when the
/// request has it. Nobody signals, so no wake-up is lost. In return each release evaluates the
/// waiters' conditions, which costs O(waiters). An entry evaluates only its own, and a cancellation
/// none.
///
/// The value moves into the pass and back, so box a large one. If a new policy is put in place
/// meanwhile, its value stands, and the one that comes back is dropped.
///
/// # Examples
///
/// A bounded buffer:
///
/// ```
/// use std::collections::VecDeque;
///
/// use frontdesk::policies::Conditional;
/// use frontdesk::{Complaint, Serializer, join};
///
/// struct Buffer(Serializer<(), Conditional<VecDeque<u32>>>);
///
/// impl Buffer {
///     async fn put(&self, item: u32) -> Result<(), Complaint> {
///         self.0.when(|items| items.len() < 2).await?.push_back(item);
///         Ok(())
///     }
///
///     async fn take(&self) -> Result<u32, Complaint> {
///         Ok(self.0.when(|items| !items.is_empty()).await?.pop_front().unwrap())
///     }
/// }
///
/// # frontdesk::testkit::run(async |_| {
/// let buffer = Buffer(Serializer::bare("buffer", Conditional::new(VecDeque::new())));
/// let (taken, _) = join(buffer.take(), buffer.put(7)).await;
/// assert_eq!(taken.unwrap(), 7);
/// # });
/// ```
#[derive(Clone, Debug)]
pub struct Conditional<T> {
    /// `None` while it is lent.
    value: Option<T>,
    backlog: Backlog,
}

impl<T> Conditional<T> {
    /// Protects `value`.
    pub fn new(value: T) -> Self {
        Conditional { value: Some(value), backlog: Backlog::UNBOUNDED }
    }

    /// Limits how many may wait, and for how long. By default there is no limit.
    #[must_use]
    pub fn with_backlog(self, backlog: Backlog) -> Self {
        Self { backlog, ..self }
    }
}

impl<T: Send + 'static> Serializer<(), Conditional<T>> {
    /// Asks for the value, at a moment when this [`Condition`] holds.
    ///
    /// # Cancel safety
    ///
    /// A request that is dropped leaves its queue or crowd. See [`Acquire`].
    #[track_caller]
    pub fn when(&self, holds: impl Fn(&T) -> bool + Send + 'static) -> Acquire<&Self, Bare> {
        self.pass(Condition::new(holds))
    }
}

layout!(LAYOUT { first_ready_queues: WAITING; crowds: HOLDER; });

impl<T: Send + 'static> Policy for Conditional<T> {
    type Request = Condition<T>;
    type Grant = T;
    const LAYOUT: Layout = LAYOUT;
    const ENTRY_CHANGES_STATE: bool = false;
    const CANCEL_CHANGES_STATE: bool = false;

    fn entry(&mut self, _: &Condition<T>) -> Step<Self> {
        Self::enqueue(WAITING)
            // Reading the crowd tells a deadlock report whom the waiter waits for.
            .guarantee(|s, Condition(holds)| {
                s.empty(HOLDER) && s.state().value.as_ref().is_some_and(holds)
            })
            .then(|mutex, _| Step::join_with(HOLDER, mutex.value.take().expect("guaranteed")))
    }

    fn leave(&mut self, _: &Condition<T>, _: Departure, value: T) {
        self.value.get_or_insert(value);
    }

    fn backlog(&self, _: Queue) -> Backlog {
        self.backlog
    }
}
