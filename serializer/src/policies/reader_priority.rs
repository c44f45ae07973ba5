use crate::Access;
use crate::policy::{Crowd, Layout, Policy, Step, layout};

/// No write goes in while a read waits or is inside (Greif, 5.2).
///
/// A stream of reads can starve the writes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReaderPriority;

impl ReaderPriority {
    /// Makes the policy.
    pub fn new() -> Self {
        Self
    }
}

layout!(LAYOUT { queues: READERS_Q, WRITERS_Q; crowds: READERS, WRITER; });

impl Policy for ReaderPriority {
    type Request = Access;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, access: &Access) -> Step<Self> {
        match access {
            Access::Read => {
                Self::enqueue(READERS_Q).guarantee(|s, _| s.empty(WRITER)).join(READERS)
            }
            Access::Write => Self::enqueue(WRITERS_Q)
                .guarantee(|s, _| s.empty((READERS_Q, READERS, WRITER)))
                .join(WRITER),
        }
    }

    fn downgrade(&mut self, access: &mut Access) -> Option<Crowd> {
        *access = Access::Read;
        Some(READERS)
    }
}
