use crate::Access;
use crate::policy::{Crowd, Layout, Policy, Step, layout};

/// Readers and writers, first come, first served (Atkinson and Hewitt, VII.4).
///
/// This is the order of tokio's `RwLock`. A read waits behind a waiting write, so a task that
/// reads twice without leaving in between can deadlock.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Fcfs;

impl Fcfs {
    /// Makes the policy.
    pub fn new() -> Self {
        Self
    }
}

layout!(LAYOUT { queues: WAITING; crowds: READERS, WRITER; });

impl Policy for Fcfs {
    type Request = Access;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, access: &Access) -> Step<Self> {
        match access {
            Access::Read => Self::enqueue(WAITING).guarantee(|s, _| s.empty(WRITER)).join(READERS),
            Access::Write => {
                Self::enqueue(WAITING).guarantee(|s, _| s.empty((READERS, WRITER))).join(WRITER)
            }
        }
    }

    fn downgrade(&mut self, access: &mut Access) -> Option<Crowd> {
        *access = Access::Read;
        Some(READERS)
    }
}
