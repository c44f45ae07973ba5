//! The fast path of a desk that would be quiet, but that it is recorded.
//!
//! A request for a guard that has no label and meets nobody takes the steps of `fast_path`, and each of its two inputs is one
//! [`Passage`]. Whatever turns out otherwise has its events buffered, and goes on along the general path.

use frontdesk_runtime::plumbing::stamp;
use frontdesk_trace::plumbing::{Entering, Passage, epoch};
use frontdesk_trace::{Discipline, Event, Stamp};

use super::Desk;
use super::fast_path::{Unfinished, allows_quiet};
use super::loans::Loan;
use super::record::{Key, Origin, Payload};
use crate::policy::{Policy, Queue};

/// An entry whose events so far have been buffered.
pub(crate) enum Detour<P: Policy> {
    /// It has joined a crowd, and its grant is to be collected.
    Joined(Key),
    Unfinished(Unfinished<P>),
}

impl<P: Policy> Desk<P> {
    /// For a desk that is not quiet: whether an input can be a passage, and if so its epoch.
    #[inline(always)]
    pub(crate) fn passage_epoch(&self) -> Option<u32> {
        let is_usual = self.is_plain && allows_quiet(&self.policy) && self.nobody_waits();
        let is_possible = is_usual && self.events.tracer().is_only_recorded();
        Some(epoch()).filter(|&epoch| is_possible && self.events.is_up_to(epoch))
    }

    /// [`enter_alone`](Self::enter_alone), with its events.
    #[inline(always)]
    pub(crate) fn enter_passage(
        &mut self,
        (origin, at_once): (Origin, Option<bool>),
        loan: Loan,
        payload: Payload<P::Request>,
    ) -> Result<(Key, P::Grant, Passage), Detour<P>> {
        let (at, req, seq) = (self.events.at(), origin.id.id(), self.events.seq() + 1);
        let first = stamp(self.events.tracer());
        frontdesk_runtime::plumbing::needs_others("asks for a guard");
        let op = loan.op(&payload.request);
        let mut passed = [None; 2];
        let pass =
            |queue, priority| passed[usize::from(passed[0].is_some())] = Some((queue, priority));
        let entered = self.enter_alone(origin, loan, payload, pass);

        let queue = passed[0].map(Self::queue_fields);
        let entry = Some(Entering { op, at_once, queue });
        let mut passage = Passage { at, req, seq, crowd: "", stamp: first, entry };
        // The policy's steps may have had events of their own.
        let is_next =
            |Stamp { n, .. }| self.events.next_stamp().is_some_and(|next| next.n == n + 1);
        match entered {
            Ok((key, grant)) if passed[1].is_none() && first.is_none_or(is_next) => {
                stamp(self.events.tracer());
                passage.crowd = self.crowd_of(key);
                Ok((key, grant, passage))
            }
            entered => Err(self.detour(&{ passage }, passed[1], entered)),
        }
    }

    #[inline(always)]
    fn queue_fields((queue, priority): (Queue, i64)) -> (&'static str, Discipline, Option<i64>) {
        let (name, discipline) = P::LAYOUT.queues[queue.index()];
        (name, discipline, (discipline == Discipline::Priority).then_some(priority))
    }

    #[inline(always)]
    fn crowd_of(&self, key: Key) -> &'static str {
        P::LAYOUT.crowd_name(self.table.records[key].crowd)
    }

    #[cold]
    fn detour(
        &mut self,
        &passage: &Passage,
        second: Option<(Queue, i64)>,
        entered: Result<(Key, P::Grant), Unfinished<P>>,
    ) -> Detour<P> {
        let (Passage { at, req, seq, .. }, mut events) = (passage, passage.events());
        // Those of its joining and its guard.
        events.truncate(events.len() - 2);
        if let Some((queue, discipline, priority)) = second.map(Self::queue_fields) {
            let wait =
                Event::Guarantee { at, seq: seq + 3, req, queue, discipline, priority, key: None };
            events.extend([
                (None, wait),
                (None, Event::Established { at, seq: seq + 4, req, queue }),
            ]);
        }
        let detour = match entered {
            Ok((key, grant)) => {
                let (seq, crowd) = (self.events.seq(), self.crowd_of(key));
                events.push((None, Event::JoinCrowd { at, seq, req, crowd, downgrade: None }));
                self.table.records[key].grant = Some(grant);
                Detour::Joined(key)
            }
            Err(unfinished) => Detour::Unfinished(unfinished),
        };
        let key = if let Detour::Joined(key) = detour { key } else { self.next_key() };
        self.remember_entry(key, req, seq);
        self.events.resume(events);
        detour
    }

    /// The passage of a member that is about to [leave quietly](Self::leave_quietly).
    #[inline(always)]
    pub(crate) fn leaving(&mut self, key: Key) -> Passage {
        let (at, req, seq) = (self.events.at(), self.id(key), self.events.seq() + 1);
        let (first, _second) = (stamp(self.events.tracer()), stamp(self.events.tracer()));
        Passage { at, req, seq, crowd: self.crowd_of(key), stamp: first, entry: None }
    }
}
