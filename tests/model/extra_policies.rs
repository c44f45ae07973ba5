//! Policies that do what the shipped ones do not.

use frontdesk::Access;
use frontdesk::policies::Track;
use frontdesk::policy::{Guaranteed, Layout, Policy, Step, layout};

use crate::naive::Job;

layout!(GANG { queues: GATHERING; priority_queues: RANKED; crowds: WORKING; });

/// Has no state, so the serializer may try to skip evaluations. A read goes once three wait in its
/// queue, or if it is alone in the serializer. A write with a lower track goes first, and
/// tolerates more company.
pub(crate) struct Gang;

impl Policy for Gang {
    type Request = Job;
    type Grant = ();
    const LAYOUT: Layout = GANG;

    fn entry(&mut self, job: &Job) -> Step<Self> {
        match job.access {
            Access::Read => Self::enqueue(GATHERING)
                .guarantee(|s, _| s.count(GATHERING) >= 3 || s.count((GATHERING, WORKING)) == 1)
                .join(WORKING),
            Access::Write => Self::enqueue(RANKED)
                .priority(job.track.into())
                .guarantee(|s, job| s.count(WORKING) + job.track as usize <= 4)
                .join(WORKING),
        }
    }
}

layout!(TIERS { queues: T0, T1, T2; crowds: C0, C1, C2; });

/// More places than the desk holds inline. Each arrival changes which tier may go. Tier 2 passes
/// through all three queues, and track 7 is refused when its turn comes.
#[derive(Default)]
pub(crate) struct Tiers {
    arrivals: u32,
}

impl Tiers {
    fn wait(tier: u32) -> Guaranteed<Self> {
        Self::enqueue([T0, T1, T2][tier as usize]).guarantee(|s, Track(track)| {
            s.count((C0, C1, C2)) < 2 && (s.state().arrivals + track) % 3 != 0
        })
    }
}

impl Policy for Tiers {
    type Request = Track;
    type Grant = ();
    const LAYOUT: Layout = TIERS;

    fn entry(&mut self, &Track(track): &Track) -> Step<Self> {
        self.arrivals += 1;
        match track % 3 {
            0 => Self::wait(0).join(C0),
            1 if track == 7 => Self::wait(1).then(|_, _| Step::refuse("seven")),
            1 => Self::wait(1).join(C1),
            _ => Self::wait(2).then(|_, _| Self::wait(1).then(|_, _| Self::wait(0).join(C2))),
        }
    }
}
