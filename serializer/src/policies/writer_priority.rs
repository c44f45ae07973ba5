use crate::Access;
use crate::policy::{Crowd, Layout, Policy, Step, layout};

/// No read goes in while a write waits or is inside (Greif, 5.2).
///
/// A stream of writes can starve the reads.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct WriterPriority;

impl WriterPriority {
    /// Makes the policy.
    pub fn new() -> Self {
        Self
    }
}

layout!(LAYOUT { queues: READERS_Q, WRITERS_Q; crowds: READERS, WRITER; });

impl Policy for WriterPriority {
    type Request = Access;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, access: &Access) -> Step<Self> {
        match access {
            Access::Read => Self::enqueue(READERS_Q)
                .guarantee(|s, _| s.empty((WRITERS_Q, WRITER)))
                .join(READERS),
            Access::Write => {
                Self::enqueue(WRITERS_Q).guarantee(|s, _| s.empty((READERS, WRITER))).join(WRITER)
            }
        }
    }

    fn downgrade(&mut self, access: &mut Access) -> Option<Crowd> {
        *access = Access::Read;
        Some(READERS)
    }
}
