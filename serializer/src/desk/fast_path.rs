//! The usual entries and departures of a desk that is *quiet*: open, untraced and unmetered, with
//! no clock, no limits and no keys.
//!
//! When nobody waits, a request that enqueues would be the only head, so its guarantee is evaluated
//! without linking it in, and there is nobody to serve afterwards. The same steps and guarantees
//! run in the same order as on the general path, and see the same counts, so the decisions are the
//! same. Anything unusual is handed to the general path as the step that is left to take.
//!
//! This is straight-line code, forced inline. The compiler sees the policy's step where it is
//! carried out, and reduces it to little more than its guarantee. `tests/model` holds both paths
//! to one model.

use frontdesk_trace::Discipline;

use super::counts::Counts;
use super::fault::{Fault, attempt, check_crowd, check_wait};
use super::limits::needs_limits;
use super::loans::Loan;
use super::possession::holds;
use super::record::{Key, Origin, Payload};
use super::{Desk, Form};
use crate::policy::step::{Action, Then};
use crate::policy::{Departure, Description, Outcome, Policy, Queue, Step};

/// An entry that a fast path could not complete. [`Desk::finish_entry`] must follow.
pub(crate) enum Unfinished<P: Policy> {
    /// The request has possession and this step to take, but no record yet.
    Step(Payload<P::Request>, Result<Step<P>, Fault>),
    /// The request waits, and this came of evaluating the heads.
    Heads(Key, Result<Key, Fault>),
}

impl<P: Policy> Desk<P> {
    pub(crate) fn is_quiet(&self) -> bool {
        self.is_plain && !self.events.is_wanted() && allows_quiet(&self.policy)
    }

    pub(crate) fn nobody_waits(&self) -> bool {
        self.table.counts.nobody_waits()
    }

    /// [`Desk::enter`] for a quiet desk where nobody waits. It tells of each queue that the request
    /// has `passed`, with its priority there.
    #[inline(always)]
    pub(crate) fn enter_alone(
        &mut self,
        origin: Origin,
        loan: Loan,
        payload: Payload<P::Request>,
        passed: impl FnMut(Queue, i64),
    ) -> Result<(Key, P::Grant), Unfinished<P>> {
        let (step, events) =
            steps_alone(&mut self.policy, &mut self.table.counts, &payload.request, passed);
        self.events.skip(events);
        match step {
            Ok(Step(Action::Join(crowd, grant)))
                if check_crowd::<P>(crowd).is_ok() && self.loans.lend(loan) =>
            {
                self.events.skip(1);
                let (key, record) = self.table.records.insert(origin, loan, payload);
                self.table.counts.add_member(record, crowd, self.events.seq());
                Ok((key, grant))
            }
            step => Err(Unfinished::Step(payload, step)),
        }
    }

    /// [`Desk::enter`] for a quiet desk where others wait. `Ok` is a request that waits too, with
    /// no head ready.
    #[inline(always)]
    pub(crate) fn enter_behind(
        &mut self,
        origin: Origin,
        loan: Loan,
        payload: Payload<P::Request>,
    ) -> Result<Key, Unfinished<P>> {
        self.events.skip(1);
        let unfinished = match attempt(|| self.policy.entry(&payload.request)) {
            Ok(Step(Action::Enqueue(wait))) if check_wait(&wait).is_ok() => {
                self.events.skip(1);
                let (key, _) = self.table.records.insert(origin, loan, payload);
                let (queue, unnoticed) = (wait.queue, self.is_unnoticed(wait.queue));
                self.table.enqueue(key, wait, self.events.seq());
                let ready = match queue {
                    _ if unnoticed && P::LAYOUT.is(queue, Discipline::Fifo) => Ok(None),
                    _ if unnoticed && P::LAYOUT.is(queue, Discipline::FirstReady) => {
                        self.is_ready(key, &self.table.records[key]).map(|is| is.then_some(key))
                    }
                    _ => self.ready_head(),
                };
                match ready.transpose() {
                    None => return Ok(key),
                    Some(ready) => Unfinished::Heads(key, ready),
                }
            }
            step => Unfinished::Step(payload, step),
        };
        Err(unfinished)
    }

    pub(crate) fn finish_entry(
        &mut self,
        origin: Origin,
        loan: Loan,
        unfinished: Unfinished<P>,
        form: &mut impl Form<P>,
    ) -> Key {
        match unfinished {
            Unfinished::Step(payload, step) => {
                let (key, _) = self.table.records.insert(origin, loan, payload);
                self.follow(key, step, form);
                self.settle(form);
                key
            }
            Unfinished::Heads(key, ready) => {
                self.serve_from(ready, form);
                key
            }
        }
    }

    /// [`Desk::leave`] for a quiet desk, and a request that cannot go again. If anyone waits
    /// or there is a failure, [`Desk::finish_departure`] must follow.
    #[inline(always)]
    pub(crate) fn leave_quietly(
        &mut self,
        key: Key,
        grant: P::Grant,
        (outcome, cost): (Option<Outcome>, Option<u32>),
    ) -> (Payload<P::Request>, Option<Fault>) {
        self.events.skip(2);
        let (payload, record) = self.table.records.remove(key);
        let crowd = self.table.counts.remove_member(record);
        self.loans.give_back(record.loan);
        self.table.records.trim();
        let departure = Departure::untimed(crowd, outcome, cost.or(payload.cost()));
        let failure = attempt(|| self.policy.leave(&payload.request, departure, grant)).err();
        (payload, failure)
    }

    #[inline(always)]
    pub(crate) fn finish_departure(&mut self, failure: Option<Fault>, form: &mut impl Form<P>) {
        match failure {
            Some(fault) => self.fail(fault, None, form),
            None => self.serve(self.events.seq(), form),
        }
    }
}

#[inline(always)]
pub(super) fn allows_quiet<P: Policy>(policy: &P) -> bool {
    !P::LAYOUT.has(Discipline::PerKey) && !needs_limits(policy)
}

/// Takes the steps of a new request while nobody waits. It gives the first that it could not take by
/// itself, and how many events came before that.
#[inline(always)]
pub(super) fn steps_alone<P: Policy>(
    policy: &mut P,
    counts: &mut Counts<P>,
    request: &P::Request,
    mut passed: impl FnMut(Queue, i64),
) -> (Result<Step<P>, Fault>, u64) {
    request.as_constant(
        #[inline(always)]
        |request| {
            let (step, mut events) = (attempt(|| policy.entry(request)), 1);
            let mut passed = |queue, priority| {
                events += 2;
                passed(queue, priority);
            };
            // Few policies enqueue more than twice.
            let step = pass_queue(policy, counts, &mut passed, step, request);
            (pass_queue(policy, counts, &mut passed, step, request), events)
        },
    )
}

/// If `step` waits for a guarantee that holds, the step after it.
#[inline(always)]
fn pass_queue<P: Policy>(
    policy: &mut P,
    counts: &mut Counts<P>,
    passed: &mut impl FnMut(Queue, i64),
    step: Result<Step<P>, Fault>,
    request: &P::Request,
) -> Result<Step<P>, Fault> {
    let wait = match step? {
        Step(Action::Enqueue(wait)) => wait,
        other => return Ok(other),
    };
    check_wait(&wait)?;
    let guarantee = wait.guarantee;
    // Unless this is inlined, the guarantee is called through its pointer.
    let does_hold = counts.suppose_waiter(
        wait.queue,
        #[inline(always)]
        |counts| holds(guarantee, policy, counts, request),
    );
    if !does_hold? {
        return Ok(Step(Action::Enqueue(wait)));
    }
    passed(wait.queue, wait.priority);
    match wait.then {
        Then::Join(crowd, grant) => Ok(Step::join_with(crowd, grant)),
        Then::Step(next) => attempt(|| next(policy, request)),
    }
}
