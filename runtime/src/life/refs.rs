//! What keeps an actor from ending once it has run out of mail.
//!
//! Both counts and the draining flag share a word, so whoever gives up the last claim that choices
//! sees that it did, also while one kind of claim is being exchanged for the other.

use std::sync::atomic::Ordering;

use super::Core;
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

pub(crate) struct RefCounts(AtomicU64);

#[derive(Clone, Copy)]
pub(crate) struct Counts(u64);

impl Counts {
    pub(crate) fn is_owed_mail(self) -> bool {
        (self.0 & !DRAINING) >= KeepAlive::Mail as u64
    }

    #[inline]
    pub(crate) fn may_end(self) -> bool {
        self.0 == 0 || self.0 >> 32 == DRAINING >> 32
    }
}

impl RefCounts {
    /// The claim of the first address.
    #[inline]
    pub(crate) fn new() -> RefCounts {
        RefCounts(AtomicU64::new(KeepAlive::Address as u64))
    }

    #[inline]
    pub(crate) fn load(&self) -> Counts {
        Counts(self.0.load(Ordering::Acquire))
    }

    pub(crate) fn drain(&self) {
        self.0.fetch_or(DRAINING, Ordering::AcqRel);
    }
}

impl Core {
    /// Adds a claim.
    #[inline]
    pub fn retain(&self, reason: KeepAlive) {
        self.refs.0.fetch_add(reason as u64, Ordering::Relaxed);
    }

    /// Adds an address's claim, unless there is no claim at all.
    pub(crate) fn try_retain(&self) -> bool {
        let add = |word| (word & !DRAINING != 0).then_some(word + KeepAlive::Address as u64);
        self.refs.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).is_ok()
    }

    /// Gives up a claim.
    #[inline]
    pub fn release(&self, reason: KeepAlive) {
        let left = self.refs.0.fetch_sub(reason as u64, Ordering::AcqRel) - reason as u64;
        if Counts(left).may_end() {
            self.update(|_| ());
        }
    }

    /// Whether it takes only the mail that is owed to it.
    #[inline]
    pub fn is_draining(&self) -> bool {
        self.refs.load().0 & DRAINING != 0
    }
}
