//! A doubly linked list through the records: a queue in order of arrival. All changes are O(1).

use std::iter;

use super::record::{Key, Link, NONE, Record, Records};
use crate::policy::Policy;

pub(super) struct List {
    pub(super) first: Link,
    pub(super) last: Link,
}

impl Default for List {
    fn default() -> List {
        List { first: NONE, last: NONE }
    }
}

impl List {
    pub(super) fn push<P: Policy>(&mut self, records: &mut Records<P>, key: Key) {
        let record = &mut records[key];
        (record.before, record.after) = (self.last, NONE);
        match self.last {
            NONE => self.first = key as Link,
            last => records[last as Key].after = key as Link,
        }
        self.last = key as Link;
    }

    #[inline(always)]
    pub(super) fn remove<P: Policy>(&mut self, records: &mut Records<P>, key: Key) {
        let Record { before, after, .. } = records[key];
        match before {
            NONE => self.first = after,
            _ => records[before as Key].after = after,
        }
        match after {
            NONE => self.last = before,
            _ => records[after as Key].before = before,
        }
    }

    pub(super) fn iter<'a, P: Policy>(
        &self,
        records: &'a Records<P>,
    ) -> impl Iterator<Item = Key> + use<'a, P> {
        let key = |link| (link != NONE).then_some(link as Key);
        iter::successors(key(self.first), move |&before| key(records[before].after))
    }
}
