//! Finds a request by its message, for a caller who gives up.
//!
//! Most callers do not. So the map is made when one does, and is dropped again once enough requests have
//! entered, with none given up, to pay for making it anew.

use frontdesk_runtime::plumbing::trim::{KEPT, Trim};
use frontdesk_trace::Id;
use rustc_hash::FxHashMap;

use crate::desk::record::Key;

#[derive(Default)]
pub(super) struct Index {
    keys: FxHashMap<Id, Key>,
    /// For how many more entries it is kept. At 0 it is not.
    lease: usize,
}

impl Index {
    #[inline]
    pub(super) fn entered(&mut self, msg: Id, key: Key) {
        if self.lease > 0 {
            self.lease -= 1;
            match self.lease {
                0 => self.keys = FxHashMap::default(),
                _ => _ = self.keys.insert(msg, key),
            }
        }
    }

    #[inline]
    pub(super) fn exited(&mut self, msg: Id) {
        if self.lease > 0 {
            self.keys.remove(&msg);
            self.keys.trim();
        }
    }

    /// `all` are those between entry and exit.
    pub(super) fn find(&mut self, msg: Id, all: impl Iterator<Item = (Id, Key)>) -> Option<Key> {
        if self.lease == 0 {
            self.keys.extend(all);
        }
        self.lease = self.keys.len() + KEPT;
        self.keys.get(&msg).copied()
    }
}
