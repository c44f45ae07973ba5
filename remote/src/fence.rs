//! How a resource refuses a holder whose lease has run out.

use std::fmt;
use std::time::SystemTime;

use frontdesk_serializer::Access;
use serde::{Deserialize, Serialize};

/// The number of a [`Lease`](crate::Lease) or a [`Tenure`](crate::Tenure). One that is given later has a higher one.
///
/// That of an [exported](crate::Node::export_serializer) serializer is about the microseconds since 1970, so it goes on
/// rising after a restart, as long as the clock there is not behind the last owner's. Those of an
/// [offer](crate::Node::offer) are above all such, and below 2⁵³. Their order comes from the store, and not from a clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Fence(pub u64);

/// The microseconds since 1970.
pub(crate) fn micros() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |now| now.as_micros() as u64)
}

/// What a resource remembers of the fences that it has seen. Keep it with the data, and check each
/// operation in the same step that does it.
///
/// # Examples
///
/// ```
/// # use frontdesk_remote::{Fence, Fencing};
/// use frontdesk::Access::{Read, Write};
///
/// let mut fencing = Fencing::new();
/// assert!(fencing.admit(Read, Fence(6)).is_ok());
/// // Readers are inside together, so their order does not matter.
/// assert!(fencing.admit(Read, Fence(5)).is_ok());
/// // This writer was paused, and others have been let in since.
/// assert!(fencing.admit(Write, Fence(4)).is_err());
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fencing {
    highest: u64,
    highest_write: u64,
}

/// An operation came under a lease that a later one has superseded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("fence {fence} is superseded by {by}")]
#[non_exhaustive]
pub struct FencedOff {
    /// The operation's.
    pub fence: Fence,
    /// The one that the resource has seen.
    pub by: Fence,
}

impl Fencing {
    /// For a resource that has seen none.
    pub fn new() -> Fencing {
        Fencing::default()
    }

    /// Admits a write unless any operation has had a higher fence, and a read unless a write has.
    pub fn admit(&mut self, access: Access, fence: Fence) -> Result<(), FencedOff> {
        let by = Fence(if access == Access::Write { self.highest } else { self.highest_write });
        if fence < by {
            return Err(FencedOff { fence, by });
        }
        self.highest = self.highest.max(fence.0);
        if access == Access::Write {
            self.highest_write = fence.0;
        }
        Ok(())
    }
}

impl fmt::Display for Fence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
