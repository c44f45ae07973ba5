use std::collections::HashMap;
use std::hash::Hash;
use std::mem;

use super::setting::{InvalidSetting, check_limit, or_panic};
use crate::Access;
use crate::policy::{Backlog, Departure, Description, Layout, Policy, Queue, Step, layout};
use frontdesk_runtime::plumbing::trim::Trim;

/// Which key a request to a [`PerKey`] is for, and whether it can share that.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Keyed<K> {
    /// The key.
    pub key: K,
    /// Whether it reads or writes.
    pub access: Access,
}

impl<K> Keyed<K> {
    /// Shares the key with other reads.
    pub const fn read(key: K) -> Self {
        Keyed { key, access: Access::Read }
    }

    /// Has the key to itself.
    pub const fn write(key: K) -> Self {
        Keyed { key, access: Access::Write }
    }
}

impl<K: Hash + Eq + Send + 'static> Description for Keyed<K> {
    fn op(&self) -> Option<&'static str> {
        self.access.op()
    }

    fn key(&self) -> impl Hash + Eq {
        &self.key
    }
}

/// A first-come, first-served read-write lock for each key. No key waits for another, and a key
/// takes memory only while it has a request.
///
/// It is for passes and actors, since two keys cannot both write one value.
///
/// # Examples
///
/// ```
/// use frontdesk::Serializer;
/// use frontdesk::policies::{Keyed, PerKey};
///
/// let files = Serializer::bare("files", PerKey::new());
/// let _first = files.try_pass(Keyed::write("a.txt")).unwrap();
/// assert!(files.try_pass(Keyed::read("a.txt")).is_err());
/// assert!(files.try_pass(Keyed::write("b.txt")).is_ok());
/// ```
#[derive(Clone, Debug)]
pub struct PerKey<K> {
    /// For each key that is in use, how and by how many.
    inside: HashMap<K, (Access, usize)>,
    /// How many those are, while they are set aside for an adjustment.
    set_aside: usize,
    readers: usize,
    backlog: Backlog,
}

impl<K> PerKey<K> {
    /// Any number may read a key.
    pub fn new() -> Self {
        PerKey {
            inside: HashMap::new(),
            set_aside: 0,
            readers: usize::MAX,
            backlog: Backlog::UNBOUNDED,
        }
    }

    /// At most so many read one key at once. With reads alone, that is a semaphore for each key.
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

    /// Limits how many may wait for each key and [in all](Backlog::in_all), and for how long. By
    /// default there is no limit.
    #[must_use]
    pub fn with_backlog(self, backlog: Backlog) -> Self {
        Self { backlog, ..self }
    }

    /// How many keys are in use.
    pub fn keys(&self) -> usize {
        self.inside.len() + self.set_aside
    }
}

impl<K> Default for PerKey<K> {
    fn default() -> Self {
        Self::new()
    }
}

layout!(LAYOUT { per_key_queues: WAITING; crowds: INSIDE; });

impl<K: Hash + Eq + Clone + Send + 'static> Policy for PerKey<K> {
    type Request = Keyed<K>;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, _: &Keyed<K>) -> Step<Self> {
        Self::enqueue(WAITING).guarantee(|_, _| true).then(|locks, Keyed { key, access }| {
            locks.inside.entry(key.clone()).or_insert((*access, 0)).1 += 1;
            Step::join(INSIDE)
        })
    }

    fn rank(&self, _: Queue, head: &Keyed<K>) -> Option<i64> {
        let is_free = self.inside.get(&head.key).is_none_or(|&(access, count)| {
            (access, head.access) == (Access::Read, Access::Read) && count < self.readers
        });
        is_free.then_some(0)
    }

    fn leave(&mut self, Keyed { key, .. }: &Keyed<K>, _: Departure, (): ()) {
        let (_, count) = self.inside.get_mut(key).expect("a member's key is in use");
        *count -= 1;
        if *count == 0 {
            self.inside.remove(key);
            self.inside.trim();
        }
    }

    fn around_adjust<R>(&mut self, change: impl FnOnce(&mut Self) -> R) -> R {
        let inside = mem::take(&mut self.inside);
        self.set_aside = inside.len();
        let output = change(self);
        (self.inside, self.set_aside) = (inside, 0);
        output
    }

    fn backlog(&self, _: Queue) -> Backlog {
        self.backlog
    }
}
