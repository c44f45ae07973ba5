use super::setting::{InvalidSetting, check_limit, or_panic};
use crate::Access;
use crate::policy::{Backlog, Layout, Policy, Queue, Step, layout};

/// One writer beside many readers, as SQLite allows in WAL mode. Writes go in order of arrival, and
/// neither kind ever waits for the other.
///
/// It is for passes and actors. A value cannot be written while it is read.
///
/// # Examples
///
/// ```
/// use frontdesk::policies::SingleWriter;
/// use frontdesk::{Access, Serializer};
///
/// let database = Serializer::bare("database", SingleWriter::new());
/// let _writer = database.try_pass(Access::Write).unwrap();
/// assert!(database.try_pass(Access::Read).is_ok());
/// assert!(database.try_pass(Access::Write).is_err());
/// ```
#[derive(Clone, Debug)]
pub struct SingleWriter {
    readers: usize,
    backlog: Backlog,
}

impl SingleWriter {
    /// Any number may read.
    pub fn new() -> Self {
        SingleWriter { readers: usize::MAX, backlog: Backlog::UNBOUNDED }
    }

    /// At most so many read at once.
    ///
    /// # Panics
    ///
    /// If `readers` is 0.
    #[must_use]
    #[track_caller]
    pub fn with_readers(self, readers: usize) -> Self {
        or_panic(self.try_with_readers(readers))
    }

    /// Like [`with_readers`](Self::with_readers), with an error in place of the panic.
    pub fn try_with_readers(self, readers: usize) -> Result<Self, InvalidSetting> {
        check_limit(readers).map(|()| Self { readers, ..self })
    }

    /// Limits how many of each kind may wait, and for how long. By default there is no limit.
    #[must_use]
    pub fn with_backlog(self, backlog: Backlog) -> Self {
        Self { backlog, ..self }
    }
}

impl Default for SingleWriter {
    fn default() -> Self {
        Self::new()
    }
}

layout!(LAYOUT { queues: READS, WRITES; crowds: READERS, WRITER; });

impl Policy for SingleWriter {
    type Request = Access;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;
    const ENTRY_CHANGES_STATE: bool = false;

    fn entry(&mut self, access: &Access) -> Step<Self> {
        match access {
            Access::Read => Self::enqueue(READS)
                .guarantee(|s, _| s.count(READERS) < s.state().readers)
                .join(READERS),
            Access::Write => Self::enqueue(WRITES).guarantee(|s, _| s.empty(WRITER)).join(WRITER),
        }
    }

    fn backlog(&self, _: Queue) -> Backlog {
        self.backlog
    }
}
