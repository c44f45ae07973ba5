use crate::policy::{Backlog, Departure, Layout, Policy, Queue, Step, layout};

/// A pool of objects, each lent to one request at a time. A request is its priority, and the lowest
/// number goes first.
///
/// A pass dereferences to its object, which comes back as it is when the pass is dropped, even in a
/// panic. The one that came back last is lent next. An encased actor is not given the object, so
/// let its handler ask for a pass instead.
///
/// For objects that are made on demand and can break, use an [`ObjectPool`](crate::pool::ObjectPool).
///
/// If a new `Lender` is put in place, the objects that are out come back to that.
///
/// # Examples
///
/// ```
/// use frontdesk::Serializer;
/// use frontdesk::policies::Lender;
///
/// # frontdesk::testkit::run(async |_| {
/// let buffers = Serializer::bare("buffers", Lender::new(vec![Vec::<u8>::new(); 4]));
/// let mut buffer = buffers.pass(0).await.unwrap();
/// buffer.extend(b"lent");
/// # });
/// ```
#[derive(Clone, Debug)]
pub struct Lender<T> {
    idle: Vec<T>,
    backlog: Backlog,
}

impl<T> Lender<T> {
    /// Lends these.
    pub fn new(objects: impl IntoIterator<Item = T>) -> Self {
        Lender { idle: objects.into_iter().collect(), backlog: Backlog::UNBOUNDED }
    }

    /// Limits how many may wait, and for how long. By default there is no limit.
    #[must_use]
    pub fn with_backlog(self, backlog: Backlog) -> Self {
        Self { backlog, ..self }
    }

    /// The objects that are not lent, to add to or take from.
    pub fn idle(&mut self) -> &mut Vec<T> {
        &mut self.idle
    }
}

layout!(LAYOUT { priority_queues: WAITING; crowds: BORROWERS; });

impl<T: Send + 'static> Policy for Lender<T> {
    type Request = u8;
    type Grant = T;
    const LAYOUT: Layout = LAYOUT;
    const ENTRY_CHANGES_STATE: bool = false;

    fn entry(&mut self, &priority: &u8) -> Step<Self> {
        Self::enqueue(WAITING)
            .priority(priority.into())
            .guarantee(|s, _| !s.state().idle.is_empty())
            .then(|lender, _| Step::join_with(BORROWERS, lender.idle.pop().expect("guaranteed")))
    }

    fn leave(&mut self, _: &u8, _: Departure, object: T) {
        self.idle.push(object);
    }

    fn backlog(&self, _: Queue) -> Backlog {
        self.backlog
    }
}
