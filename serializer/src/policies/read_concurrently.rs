use crate::Access;
use crate::policy::{Crowd, Layout, Policy, Step, layout};

/// All waiting reads and one write, by turns (Atkinson and Hewitt, VII.5).
///
/// Once the waiting reads are in, the earliest write moves to the head of the readers' queue and
/// holds up later reads. Nobody starves. This is also the order of Hoare's readers–writers monitor.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadConcurrently;

impl ReadConcurrently {
    /// Makes the policy.
    pub fn new() -> Self {
        Self
    }
}

layout!(LAYOUT { queues: READERS_Q, WRITERS_Q; crowds: READERS, WRITER; });

impl Policy for ReadConcurrently {
    type Request = Access;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, access: &Access) -> Step<Self> {
        match access {
            Access::Read => {
                Self::enqueue(READERS_Q).guarantee(|s, _| s.empty(WRITER)).join(READERS)
            }
            Access::Write => Self::enqueue(WRITERS_Q)
                .guarantee(|s, _| s.empty((READERS_Q, WRITER)))
                .then(|_, _| {
                    Self::enqueue(READERS_Q)
                        .guarantee(|s, _| s.empty((READERS, WRITER)))
                        .join(WRITER)
                }),
        }
    }

    fn downgrade(&mut self, access: &mut Access) -> Option<Crowd> {
        *access = Access::Read;
        Some(READERS)
    }
}
