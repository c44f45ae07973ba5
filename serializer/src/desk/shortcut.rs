//! Entry and departure while nobody waits and nothing is traced.
//!
//! A request that enqueues would then be the only head, so its guarantee is evaluated without
//! linking it in, and there is nobody to serve afterwards. The same steps and guarantees run in the
//! same order as on the general path, and see the same counts, so the decisions are the same.
//! Anything but a plain join is handed to the general path as the step that is left to take.
//!
//! This is straight-line code, forced inline, so that the compiler sees the policy's step where it
//! is carried out and reduces it to a test of the guarantee.

use super::fault::{Fault, attempt, check_crowd, check_wait};
use super::loans::Loan;
use super::possession::holds;
use super::record::{Badge, Key, Luggage};
use super::{Desk, Form};
use crate::policy::step::{Action, Then};
use crate::policy::{Policy, Step};

/// A request that has possession, but no record yet.
pub(crate) struct Unfinished<P: Policy> {
    luggage: Luggage<P::Request>,
    step: Result<Step<P>, Fault>,
}

/// A request that has exited, and whose policy has failed.
pub(crate) struct Failure(Fault);

impl<P: Policy> Desk<P> {
    /// Whether the desk is open and untraced.
    #[inline(always)]
    pub(crate) fn is_quiet(&self) -> bool {
        self.closed.is_none() && !self.journal.is_wanted()
    }

    #[inline(always)]
    pub(crate) fn nobody_waits(&self) -> bool {
        self.floor.nobody_waits()
    }

    /// [`Desk::enter`] for a quiet desk where nobody waits. An error goes to [`Desk::finish_entry`].
    #[inline(always)]
    pub(crate) fn enter_quietly(
        &mut self,
        badge: Badge,
        loan: Loan,
        luggage: Luggage<P::Request>,
    ) -> Result<(Key, P::Grant), Unfinished<P>> {
        self.journal.skip(1);
        let request = &luggage.request;
        let step = attempt(|| self.policy.entry(request));
        // Few policies enqueue more than twice.
        let step = self.pass_queue(step, request);
        match self.pass_queue(step, request) {
            Ok(Step(Action::Join(crowd, grant)))
                if check_crowd::<P>(crowd).is_ok() && self.loans.lend(loan) =>
            {
                self.journal.skip(1);
                let key = self.floor.insert_member(badge, loan, luggage, crowd, self.journal.seq());
                Ok((key, grant))
            }
            step => Err(Unfinished { luggage, step }),
        }
    }

    /// If `step` waits for a guarantee that holds, the step after it.
    #[inline(always)]
    fn pass_queue(
        &mut self,
        step: Result<Step<P>, Fault>,
        request: &P::Request,
    ) -> Result<Step<P>, Fault> {
        let wait = match step? {
            Step(Action::Enqueue(wait)) => wait,
            other => return Ok(other),
        };
        check_wait(&wait)?;
        let (policy, guarantee) = (&self.policy, wait.guarantee);
        if !self
            .floor
            .census
            .suppose_waiter(wait.queue, |census| holds(guarantee, policy, census, request))?
        {
            return Ok(Step(Action::Enqueue(wait)));
        }
        self.journal.skip(2);
        match wait.then {
            Then::Join(crowd, grant) => Ok(Step::join_with(crowd, grant)),
            Then::Step(next) => attempt(|| next(&mut self.policy, request)),
        }
    }

    pub(crate) fn finish_entry(
        &mut self,
        badge: Badge,
        loan: Loan,
        Unfinished { luggage, step }: Unfinished<P>,
        form: &mut impl Form<P>,
    ) -> Key {
        let (key, _) = self.floor.records.insert(badge, loan, luggage);
        self.follow(key, step, form);
        self.settle(form);
        key
    }

    /// [`Desk::leave`] for a quiet desk, and a request that cannot go again. If anyone waits or there is a
    /// failure, [`Desk::finish_departure`] must follow.
    #[inline(always)]
    pub(crate) fn leave_quietly(
        &mut self,
        key: Key,
        grant: P::Grant,
    ) -> (Luggage<P::Request>, Option<Failure>) {
        let (loan, crowd, luggage) = self.floor.remove_member(key);
        self.loans.give_back(loan);
        self.journal.skip(2);
        let told = attempt(|| self.policy.leave(&luggage.request, crowd, grant));
        (luggage, told.err().map(Failure))
    }

    #[inline(always)]
    pub(crate) fn finish_departure(&mut self, failure: Option<Failure>, form: &mut impl Form<P>) {
        match failure {
            Some(Failure(fault)) => self.fail(fault, None, form),
            None => self.serve(form),
        }
    }
}
