use crate::Access;
use crate::policy::{Crowd, Layout, Policy, Step, layout};

/// A write is alone, and nothing more is promised (Atkinson and Hewitt, VII.3).
///
/// Reads go in whenever no write is inside, so overlapping reads can starve a write.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct WriterExcludesOthers;

impl WriterExcludesOthers {
    /// Makes the policy.
    pub fn new() -> Self {
        Self
    }
}

layout!(LAYOUT { queues: READERS_Q, WRITERS_Q; crowds: READERS, WRITER; });

impl Policy for WriterExcludesOthers {
    type Request = Access;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, access: &Access) -> Step<Self> {
        match access {
            Access::Read => {
                Self::enqueue(READERS_Q).guarantee(|s, _| s.empty(WRITER)).join(READERS)
            }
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
