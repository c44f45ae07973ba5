//! Finds the member of a key. Senders of different keys seldom take the same lock.

use std::hash::BuildHasher;
use std::sync::Arc;

use hashbrown::{DefaultHashBuilder, HashTable};
use parking_lot::{Mutex, MutexGuard};

use super::{Key, Member};
use crate::message::Protocol;

const SHARDS: usize = 32;

/// A shard that has room for more than this is cut when it is nearly empty.
const KEPT: usize = 64;

pub(super) struct Table<K, P: Protocol> {
    /// It is seeded at random, since keys come from outside.
    hasher: DefaultHashBuilder,
    shards: [Shard<K, P>; SHARDS],
}

#[repr(align(64))]
struct Shard<K, P: Protocol>(Mutex<HashTable<Arc<Member<K, P>>>>);

/// The shard of one hash.
pub(super) struct Locked<'a, K, P: Protocol>(MutexGuard<'a, HashTable<Arc<Member<K, P>>>>, u64);

impl<K: Key, P: Protocol> Table<K, P> {
    pub(super) fn new() -> Self {
        Table {
            hasher: DefaultHashBuilder::default(),
            shards: [(); SHARDS].map(|()| Shard(Mutex::default())),
        }
    }

    #[inline]
    pub(super) fn hash(&self, key: &K) -> u64 {
        self.hasher.hash_one(key)
    }

    #[inline]
    pub(super) fn lock(&self, hash: u64) -> Locked<'_, K, P> {
        // A shard goes by the lowest bits and the highest.
        Locked(self.shards[(hash >> 40) as usize % SHARDS].0.lock(), hash)
    }

    #[inline]
    pub(super) fn find(&self, hash: u64, key: &K) -> Option<Arc<Member<K, P>>> {
        self.lock(hash).find(key).cloned()
    }

    /// Takes `member` out, unless another has taken its place. The caller still holds it.
    pub(super) fn remove(&self, member: &Member<K, P>) {
        let Locked(mut shard, hash) = self.lock(member.hash);
        if let Ok(entry) = shard.find_entry(hash, |other| std::ptr::eq(&**other, member)) {
            entry.remove();
        }
        let len = shard.len();
        if shard.num_buckets() > KEPT.max(16 * len) {
            shard.shrink_to(2 * len, |member| member.hash);
        }
    }

    /// In the order of their ids, which does not depend on the hasher.
    pub(super) fn all(&self) -> Vec<Arc<Member<K, P>>> {
        let mut all: Vec<_> = self.unsorted().collect();
        all.sort_by_cached_key(|member| member.id());
        all
    }

    pub(super) fn unsorted(&self) -> impl Iterator<Item = Arc<Member<K, P>>> {
        self.shards.iter().flat_map(|shard| shard.0.lock().iter().cloned().collect::<Vec<_>>())
    }

    pub(super) fn take_all(&self) -> Vec<Arc<Member<K, P>>> {
        self.shards.iter().flat_map(|shard| std::mem::take(&mut *shard.0.lock())).collect()
    }
}

impl<K: Key, P: Protocol> Locked<'_, K, P> {
    #[inline]
    pub(super) fn find(&self, key: &K) -> Option<&Arc<Member<K, P>>> {
        self.0.find(self.1, |member| *member.key == *key)
    }

    /// Puts `member` in the place of `old`, which the caller still holds.
    pub(super) fn replace(&mut self, old: Option<&Arc<Member<K, P>>>, member: Arc<Member<K, P>>) {
        match old.and_then(|old| self.0.find_mut(self.1, |other| Arc::ptr_eq(other, old))) {
            Some(place) => *place = member,
            None => _ = self.0.insert_unique(self.1, member, |member| member.hash),
        }
    }
}
