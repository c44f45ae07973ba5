use super::setting::{InvalidSetting, check_limit, or_panic};
use crate::policy::{Backlog, Crowd, Layout, Policy, Queue, Stay, Step, layout};

/// Mutual exclusion (Atkinson and Hewitt, VI), or l-exclusion: at most a set number inside, first
/// come, first served.
///
/// This is the order of tokio's `Mutex` and `Semaphore`. A limit above 1 is for passes, actors
/// and reads, since two writes cannot share a value.
#[derive(Clone, Debug)]
pub struct Exclusion {
    limit: usize,
}

impl Exclusion {
    /// One at a time.
    pub fn new() -> Self {
        Self::limit(1)
    }

    /// At most `limit` at a time.
    ///
    /// # Panics
    ///
    /// If `limit` is 0.
    #[track_caller]
    pub fn limit(limit: usize) -> Self {
        or_panic(Self::try_limit(limit))
    }

    /// Like [`limit`](Self::limit), with an error in place of the panic.
    pub fn try_limit(limit: usize) -> Result<Self, InvalidSetting> {
        check_limit(limit).map(|()| Exclusion { limit })
    }

    /// Limits how many may wait, and for how long.
    pub fn with_backlog(self, backlog: Backlog) -> BoundedExclusion {
        BoundedExclusion { limit: self.limit, backlog, stay: Stay::UNBOUNDED }
    }

    /// Limits how long those inside stay wanted.
    pub fn with_stay(self, stay: Stay) -> BoundedExclusion {
        self.with_backlog(Backlog::UNBOUNDED).with_stay(stay)
    }

    /// Changes the limit, through [`adjust`](crate::Serializer::adjust). Those inside stay, and at 0
    /// nobody else goes in.
    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
    }
}

impl Default for Exclusion {
    fn default() -> Self {
        Self::new()
    }
}

layout!(LAYOUT { queues: WAITING; crowds: INSIDE; });

impl Policy for Exclusion {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;
    const ENTRY_CHANGES_STATE: bool = false;

    fn entry(&mut self, _: &()) -> Step<Self> {
        Self::enqueue(WAITING).guarantee(|s, _| s.count(INSIDE) < s.state().limit).join(INSIDE)
    }
}

/// [`Exclusion`] with a backlog or a stay. It is a type of its own, so that a plain lock never looks for one.
#[derive(Clone, Debug)]
pub struct BoundedExclusion {
    limit: usize,
    backlog: Backlog,
    stay: Stay,
}

impl BoundedExclusion {
    /// Limits how long those inside stay wanted. By default there is no limit.
    #[must_use]
    pub fn with_stay(self, stay: Stay) -> Self {
        Self { stay, ..self }
    }

    /// See [`Exclusion::set_limit`].
    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
    }
}

impl Policy for BoundedExclusion {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, _: &()) -> Step<Self> {
        Self::enqueue(WAITING).guarantee(|s, _| s.count(INSIDE) < s.state().limit).join(INSIDE)
    }

    fn stay(&self, _: Crowd) -> Stay {
        self.stay
    }

    fn backlog(&self, _: Queue) -> Backlog {
        self.backlog
    }
}
