//! What keeps an actor from ending once it has run out of mail.
//!
//! Both counts and the draining flag share a word, so whoever releases the last that matters sees
//! that it did, also while one kind is being exchanged for the other.

use std::sync::atomic::Ordering;

use crate::util::sync::AtomicU64;

/// One reason for an actor to wait for more mail.
#[derive(Clone, Copy, Debug)]
#[repr(u64)]
pub enum KeepAlive {
    /// Someone can send to it. A draining actor does not wait for that.
    Address = 1,
    /// A message is owed to it: by a continuation, a piped future, or a serializer in front of it.
    Mail = 1 << 32,
}

const DRAINING: u64 = 1 << 63;

/// How many there are of each [`KeepAlive`].
#[derive(Debug)]
pub struct RefCounts(AtomicU64);

fn may_end(word: u64) -> bool {
    word == 0 || word >> 32 == DRAINING >> 32
}

impl RefCounts {
    /// With the first address counted.
    pub(crate) fn new() -> RefCounts {
        RefCounts(AtomicU64::new(KeepAlive::Address as u64))
    }

    /// Counts one more, until it is [released](super::Life::release).
    pub fn retain(&self, reason: KeepAlive) {
        self.0.fetch_add(reason as u64, Ordering::Relaxed);
    }

    /// Counts an address, unless nothing is counted at all.
    pub(crate) fn try_retain(&self) -> bool {
        let add = |word| (word & !DRAINING != 0).then_some(word + KeepAlive::Address as u64);
        self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).is_ok()
    }

    /// Says whether the actor may now end.
    pub(super) fn release(&self, reason: KeepAlive) -> bool {
        may_end(self.0.fetch_sub(reason as u64, Ordering::AcqRel) - reason as u64)
    }

    #[inline]
    pub(super) fn may_end(&self) -> bool {
        may_end(self.0.load(Ordering::Acquire))
    }

    pub(super) fn is_owed_mail(&self) -> bool {
        (self.0.load(Ordering::Acquire) & !DRAINING) >= KeepAlive::Mail as u64
    }

    pub(super) fn drain(&self) {
        self.0.fetch_or(DRAINING, Ordering::AcqRel);
    }

    /// Whether it has been told to take only the mail that is owed to it.
    #[inline]
    pub fn is_draining(&self) -> bool {
        self.0.load(Ordering::Acquire) & DRAINING != 0
    }
}
