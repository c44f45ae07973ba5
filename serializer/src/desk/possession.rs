//! What a request does while it has possession, and who gains it next.
//!
//! The common path is forced inline, so that the compiler sees the policy's step where it is
//! carried out, and reduces an uncontended request to a test of the guarantee. Whatever is rare is
//! kept out of line.

use frontdesk_runtime::{Cause, Complaint};

use super::fault::{Fault, attempt, check_crowd, check_wait};
use super::floor::Floor;
use super::journal::Note;
use super::record::{Key, Loan};
use super::{Desk, EXCLUSIVE, Form};
use crate::policy::step::{Action, Guarantee, Then, Wait};
use crate::policy::{Crowd, Policy, Step, View};

/// What one step has led to.
enum After<P: Policy> {
    /// The request has released possession, and has this grant if that was into a crowd.
    Released(Option<P::Grant>),
    /// It has possession again, and this step to take.
    Established(Result<Step<P>, Fault>),
}

impl<P: Policy> Desk<P> {
    /// Carries out the steps of the request in possession, and returns its grant if it joins.
    #[inline(always)]
    pub(super) fn follow(
        &mut self,
        key: Key,
        step: Result<Step<P>, Fault>,
        form: &mut impl Form<P>,
    ) -> Option<P::Grant> {
        match self.take_step(key, step, form) {
            After::Released(grant) => grant,
            After::Established(step) => self.follow_on(key, step, form),
        }
    }

    #[inline(never)]
    fn follow_on(
        &mut self,
        key: Key,
        mut step: Result<Step<P>, Fault>,
        form: &mut impl Form<P>,
    ) -> Option<P::Grant> {
        loop {
            match self.take_step(key, step, form) {
                After::Released(grant) => return grant,
                After::Established(next) => step = next,
            }
        }
    }

    #[inline(always)]
    fn take_step(
        &mut self,
        key: Key,
        step: Result<Step<P>, Fault>,
        form: &mut impl Form<P>,
    ) -> After<P> {
        match step {
            Ok(Step(Action::Enqueue(wait))) => match check_wait(&wait) {
                Ok(()) => return self.enqueue(key, wait, form),
                Err(fault) => self.fail(fault, Some(key), form),
            },
            Ok(Step(Action::Join(crowd, grant))) => {
                return After::Released(self.join(key, crowd, grant, form));
            }
            Ok(Step(Action::Refuse(reason))) => self.refuse(key, Cause::Refused(reason), form),
            Ok(Step(Action::Reply)) => self.reply(key, form),
            Err(fault) => self.fail(fault, Some(key), form),
        }
        After::Released(None)
    }

    #[inline(always)]
    fn enqueue(&mut self, key: Key, wait: Wait<P>, form: &mut impl Form<P>) -> After<P> {
        self.note(key, Note::Guarantee(wait.queue, wait.priority));
        let at_once = if self.floor.nobody_waits() {
            let (policy, guarantee) = (&self.policy, wait.guarantee);
            self.floor.suppose_waiter(wait.queue, |floor| holds(policy, floor, key, guarantee))
        } else {
            Ok(false)
        };
        if let Ok(true) = at_once {
            return self.establish(key, wait, form);
        }
        self.floor.enqueue(key, wait, self.journal.seq());
        if let Err(fault) = at_once {
            self.fail(fault, None, form);
        }
        After::Released(None)
    }

    /// Lets waiters go until no head is ready.
    #[inline(always)]
    pub(super) fn settle(&mut self, form: &mut impl Form<P>) {
        if !self.floor.nobody_waits() {
            self.serve_waiters(form);
        }
    }

    #[inline(never)]
    fn serve_waiters(&mut self, form: &mut impl Form<P>) {
        loop {
            let key = match self.ready_head() {
                Ok(Some(key)) => key,
                Ok(None) => return,
                Err(fault) => return self.fail(fault, None, form),
            };
            let wait = self.floor.dequeue(key);
            let grant = match self.establish(key, wait, form) {
                After::Released(grant) => grant,
                After::Established(step) => self.follow_on(key, step, form),
            };
            self.announce(key, grant, form);
        }
    }

    /// Of the heads whose guarantee holds, the one enqueued earliest.
    #[inline(always)]
    fn ready_head(&self) -> Result<Option<Key>, Fault> {
        let (mut ready, mut earliest) = (None, u64::MAX);
        for queue in Self::queues() {
            let Some(key) = self.floor.head(queue) else { continue };
            let head = &self.floor.records[key];
            let guarantee = head.wait.as_ref().expect("a head is waiting").guarantee;
            if head.since < earliest && holds(&self.policy, &self.floor, key, guarantee)? {
                (ready, earliest) = (Some(key), head.since);
            }
        }
        Ok(ready)
    }

    /// Gives possession to a waiter whose guarantee holds.
    #[inline(always)]
    fn establish(&mut self, key: Key, wait: Wait<P>, form: &mut impl Form<P>) -> After<P> {
        self.note(key, Note::Established(wait.queue));
        match wait.then {
            Then::Join(crowd, grant) => After::Released(self.join(key, crowd, grant, form)),
            Then::Step(next) => {
                let request = self.floor.records[key].request();
                After::Established(attempt(|| next(&mut self.policy, request)))
            }
        }
    }

    #[inline(always)]
    fn join(
        &mut self,
        key: Key,
        crowd: Crowd,
        grant: P::Grant,
        form: &mut impl Form<P>,
    ) -> Option<P::Grant> {
        if let Err(fault) = check_crowd::<P>(crowd) {
            self.fail(fault, Some(key), form);
            return None;
        }
        match (self.floor.records[key].loan, self.loans) {
            (Loan::Nothing, _) => {}
            (Loan::Exclusive, 0) => self.loans = EXCLUSIVE,
            (Loan::Shared, readers) if readers != EXCLUSIVE => self.loans += 1,
            _ => {
                self.refuse_alias(key, crowd, grant, form);
                return None;
            }
        }
        self.floor.join(key, crowd);
        self.note(key, Note::JoinCrowd(crowd));
        Some(grant)
    }

    /// Keeps the grant, if there is one, for an owner who is elsewhere.
    #[inline(always)]
    pub(super) fn announce(&mut self, key: Key, grant: Option<P::Grant>, form: &mut impl Form<P>) {
        if grant.is_some() {
            self.floor.records[key].grant = grant;
            form.decided(key);
        }
    }

    #[cold]
    fn refuse_alias(&mut self, key: Key, crowd: Crowd, grant: P::Grant, form: &mut impl Form<P>) {
        // The policy believes that the request has joined, so it is told that it has left.
        if let Err(fault) = self.tell_leave(key, crowd, &mut Some(grant)) {
            return self.fail(fault, Some(key), form);
        }
        let fault =
            Fault::new("it admitted a write beside another guard, which would alias the value");
        self.refuse(key, fault.into_cause(), form);
    }

    #[cold]
    fn reply(&mut self, key: Key, form: &mut impl Form<P>) {
        match attempt(|| form.reply(key, &mut self.policy)) {
            Ok(true) => self.exit(key, None, form),
            Ok(false) => {
                let fault = Fault::new("it took `Step::reply` where no `Intercept::reply` answers");
                self.refuse(key, fault.into_cause(), form);
            }
            Err(fault) => self.fail(fault, Some(key), form),
        }
    }

    #[cold]
    fn refuse(&mut self, key: Key, cause: Cause, form: &mut impl Form<P>) {
        self.exit(key, Some(self.complaint(cause)), form);
    }

    #[cold]
    pub(super) fn exit_closed(&mut self, key: Key, form: &mut impl Form<P>) {
        self.exit(key, self.closed.clone(), form);
    }

    /// The exit of a request whose owner may be elsewhere, and will collect the outcome.
    fn exit(&mut self, key: Key, complaint: Option<Complaint>, form: &mut impl Form<P>) {
        self.note(key, Note::Exit);
        self.floor.records[key].complaint = complaint;
        form.decided(key);
    }

    /// Closes the desk because of its policy. The request in possession, if any, exits first.
    #[cold]
    pub(super) fn fail(&mut self, fault: Fault, possessor: Option<Key>, form: &mut impl Form<P>) {
        self.broken = true;
        let complaint = self.complaint(fault.into_cause());
        if let Some(key) = possessor {
            self.exit(key, Some(complaint.clone()), form);
        }
        self.close(complaint, form);
    }
}

#[inline(always)]
fn holds<P: Policy>(
    policy: &P,
    floor: &Floor<P>,
    key: Key,
    guarantee: Guarantee<P>,
) -> Result<bool, Fault> {
    let request = floor.records[key].request();
    attempt(|| guarantee(&View { policy, floor, reads: None }, request))
}
