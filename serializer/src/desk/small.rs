//! A quiet desk that has never had two requests at once: its policy, and at most one member.
//!
//! It takes the steps of the fast path, with counts that are known to be zero. For anything else it
//! becomes a whole [`Desk`], in the state that one would have been in.

use frontdesk_runtime::plumbing::SnapshotExt;
use frontdesk_runtime::snapshot::{RequestSnapshot, SerializerSnapshot};
use frontdesk_trace::{Id, Name, Tracer};

use super::Desk;
use super::counts::Counts;
use super::fast_path::{Unfinished, allows_quiet, steps_alone};
use super::fault::{Fault, attempt, check_crowd};
use super::loans::Loan;
use super::record::{Key, Origin, Payload};
use crate::policy::step::Action;
use crate::policy::{Crowd, Departure, Outcome, Policy, Step};

/// The member's key, which is the first that a desk gives.
pub(crate) const MEMBER: Key = 0;

pub(crate) struct SmallDesk<P: Policy> {
    /// The number of the last gain or release of possession.
    seq: u64,
    /// How many members it has had. It wraps.
    #[cfg(feature = "console")]
    admitted: u32,
    member: Option<Member<P>>,
    policy: P,
}

struct Member<P: Policy> {
    origin: Origin,
    payload: Payload<P::Request>,
    crowd: Crowd,
    loan: Loan,
}

impl<P: Policy> Member<P> {
    fn describe(&self) -> RequestSnapshot {
        self.origin.snapshot(self.loan.op(&self.payload.request), self.payload.label())
    }
}

impl<P: Policy> SmallDesk<P> {
    pub(crate) fn new(policy: P) -> Self {
        SmallDesk {
            seq: 0,
            #[cfg(feature = "console")]
            admitted: 0,
            member: None,
            policy,
        }
    }

    /// As [`Desk::is_quiet`], but for the events.
    #[inline(always)]
    pub(crate) fn is_quiet(&self) -> bool {
        Counts::<P>::IS_INLINE && allows_quiet(&self.policy)
    }

    pub(crate) fn is_vacant(&self) -> bool {
        self.member.is_none()
    }

    /// [`Desk::enter_alone`], for one that is vacant.
    #[inline(always)]
    pub(crate) fn enter(
        &mut self,
        origin: Origin,
        loan: Loan,
        payload: Payload<P::Request>,
    ) -> Result<P::Grant, Unfinished<P>> {
        let (counts, request) = (&mut Counts::new(), &payload.request);
        let (step, events) = steps_alone(&mut self.policy, counts, request, |_, _| ());
        self.seq += events;
        match step {
            Ok(Step(Action::Join(crowd, grant))) if check_crowd::<P>(crowd).is_ok() => {
                self.seq += 1;
                #[cfg(feature = "console")]
                {
                    self.admitted = self.admitted.wrapping_add(1);
                }
                // It is vacant, and forgetting that spares a check.
                std::mem::forget(self.member.replace(Member { origin, payload, crowd, loan }));
                Ok(grant)
            }
            step => Err(Unfinished::Step(payload, step)),
        }
    }

    /// [`Desk::leave_quietly`].
    #[inline(always)]
    pub(crate) fn leave(
        &mut self,
        grant: P::Grant,
        outcome: Option<Outcome>,
    ) -> (Payload<P::Request>, Option<Fault>) {
        self.seq += 2;
        let Member { payload, crowd, .. } = self.member.take().expect("only its member leaves");
        let departure = Departure::untimed(crowd, outcome, None);
        let failure = attempt(|| self.policy.leave(&payload.request, departure, grant)).err();
        (payload, failure)
    }

    pub(crate) fn into_desk(self, id: Id, name: Name, tracer: Tracer) -> Desk<P> {
        let mut desk = Desk::new(id, name, tracer, self.policy);
        desk.events.skip(self.seq);
        if let Some(Member { origin, payload, crowd, loan }) = self.member {
            let (key, record) = desk.table.records.insert(origin, loan, payload);
            assert!(key == MEMBER && desk.loans.lend(loan), "a new desk is empty");
            desk.table.counts.add_member(record, crowd, self.seq);
        }
        #[cfg(feature = "console")]
        {
            desk.loans.made = self.admitted;
        }
        desk
    }

    #[cfg(feature = "console")]
    pub(crate) fn glance(&self, id: Id, name: Name) -> frontdesk_runtime::plumbing::Glance {
        let member = self.member.as_ref().map(|member| (member.describe(), member.crowd));
        super::glance::of_one::<P>((id, name), self.admitted, member)
    }

    pub(crate) fn snapshot(&self, id: Id, name: Name) -> SerializerSnapshot {
        let crowd = |(index, &name)| {
            let member = self.member.iter().filter(|member| member.crowd.index() == index);
            SerializerSnapshot::crowd(name, member.map(Member::describe).collect())
        };
        let queue = |&(name, discipline)| SerializerSnapshot::queue(name, discipline);
        let mut all = SerializerSnapshot::new(id, name, None);
        all.queues = P::LAYOUT.queues.iter().map(queue).collect();
        all.crowds = P::LAYOUT.crowds.iter().enumerate().map(crowd).collect();
        all
    }
}
