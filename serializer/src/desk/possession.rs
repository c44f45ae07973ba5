//! What a request does while it has possession, and who gains it next.

use frontdesk_runtime::plumbing::ComplaintExt;
use frontdesk_runtime::{Cause, Complaint};
use frontdesk_trace::Discipline;

use super::counts::Counts;
use super::events::Note;
use super::fault::{Fault, attempt, check_crowd, check_wait};
use super::record::{Key, Record};
use super::{Desk, Form};
use crate::policy::step::{Action, Guarantee, Then};
use crate::policy::{Crowd, Policy, Queue, Refusal, Step, View};

/// How often a request may enqueue again in one settling. [`Policy`] and the manual state it.
const MAX_ROUNDS: u16 = 20_000;

impl<P: Policy> Desk<P> {
    /// Carries out the step of the request in possession, which releases that.
    #[inline(always)]
    pub(super) fn follow(
        &mut self,
        key: Key,
        step: Result<Step<P>, Fault>,
        form: &mut impl Form<P>,
    ) {
        match step {
            Ok(Step(Action::Enqueue(wait))) => {
                if let Err(fault) =
                    check_wait(&wait).and_then(|()| self.table.choose_lane(key, wait.queue))
                {
                    return self.fail(fault, Some(key), form);
                }
                self.note(key, Note::Guarantee(wait.queue, wait.priority), form);
                self.table.enqueue(key, wait, self.events.seq());
            }
            Ok(Step(Action::Join(crowd, grant))) => self.join(key, crowd, grant, form),
            Ok(Step(Action::Refuse(reason))) => self.refuse(key, Cause::Refused(reason), form),
            Ok(Step(Action::RefuseWith(refusal))) => self.refuse_with(key, *refusal, form),
            Ok(Step(Action::Reply)) => self.reply(key, form),
            Err(fault) => self.fail(fault, Some(key), form),
        }
    }

    /// Lets waiters go until no head is ready.
    #[inline(always)]
    pub(super) fn settle(&mut self, form: &mut impl Form<P>) {
        if let Some(ready) = self.ready_head().transpose() {
            self.serve_from(ready, form);
        }
    }

    #[inline(never)]
    pub(super) fn serve_from(&mut self, ready: Result<Key, Fault>, form: &mut impl Form<P>) {
        let began = self.events.seq();
        match ready {
            Ok(key) => self.establish(key, began, form),
            Err(fault) => self.fail(fault, None, form),
        }
        self.serve(began, form);
    }

    /// The rest of a settling that began after the event with this number. Unlike
    /// [`settle`](Self::settle) it is inlined whole, for where a waiter is likely to go.
    #[inline(always)]
    pub(super) fn serve(&mut self, began: u64, form: &mut impl Form<P>) {
        loop {
            match self.ready_head() {
                Ok(Some(key)) => self.establish(key, began, form),
                Ok(None) => return,
                Err(fault) => return self.fail(fault, None, form),
            }
        }
    }

    /// Whether an entry into `queue` is sure to leave the others' guarantees false. It is if the
    /// policy's state is the same, and others wait in that queue, which no guarantee has ever counted.
    pub(super) fn is_unnoticed(&self, queue: Queue) -> bool {
        let count = self.table.counts.queue(queue);
        !P::ENTRY_CHANGES_STATE && count.len > 0 && !count.was_read()
    }

    /// Whether a new request's step is into a first-ready queue that need not be searched again.
    pub(super) fn spares_search(&self, step: &Result<Step<P>, Fault>) -> bool {
        P::LAYOUT.has(Discipline::FirstReady)
            && matches!(step, Ok(Step(Action::Enqueue(wait))) if check_wait(wait).is_ok()
                && P::LAYOUT.is(wait.queue, Discipline::FirstReady)
                && self.is_unnoticed(wait.queue))
    }

    /// Whether another might go once this waiter has left unserved. In a first-ready queue it holds
    /// nobody up, so only the state or the count can tell.
    pub(super) fn is_loss_noticed(&self, key: Key) -> bool {
        P::CANCEL_CHANGES_STATE || {
            let queue = self.table.records[key].wait().queue;
            !P::LAYOUT.is(queue, Discipline::FirstReady)
                || self.table.counts.queue(queue).was_read()
        }
    }

    /// Of the heads whose guarantee holds, the one enqueued earliest.
    #[inline(always)]
    pub(super) fn ready_head(&mut self) -> Result<Option<Key>, Fault> {
        let (mut ready, mut earliest) = (None, 0);
        for queue in Self::queues() {
            if P::LAYOUT.is(queue, Discipline::PerKey) {
                let rank = |head: &_| self.policy.rank(queue, head);
                self.table.sorted.keyed[queue.index()].rank(&self.table.records, rank)?;
            }
            let is_searched = P::LAYOUT.is(queue, Discipline::FirstReady);
            let head = if is_searched { self.first_ready(queue)? } else { self.table.head(queue) };
            if let Some((key, head)) = head
                && (ready.is_none() || head.since < earliest)
                && (is_searched || self.is_ready(key, head)?)
            {
                (ready, earliest) = (Some(key), head.since);
            }
        }
        Ok(ready)
    }

    fn first_ready(&self, queue: Queue) -> Result<Option<(Key, &Record<P>)>, Fault> {
        for key in self.table.list(queue).iter(&self.table.records) {
            if self.is_ready(key, &self.table.records[key])? {
                return Ok(Some((key, &self.table.records[key])));
            }
        }
        Ok(None)
    }

    pub(super) fn is_ready(&self, key: Key, waiter: &Record<P>) -> Result<bool, Fault> {
        if attempt(|| self.policy.is_timed())? {
            self.show_time(key);
        }
        holds(waiter.wait().guarantee, &self.policy, &self.table.counts, waiter.request())
    }

    /// Gives possession to a head whose guarantee holds, and carries out its next step.
    #[inline(always)]
    fn establish(&mut self, key: Key, began: u64, form: &mut impl Form<P>) {
        if let Err(fault) = self.tell_wait(key, form) {
            return self.fail(fault, None, form);
        }
        let wait = self.dequeue(key, form);
        self.note(key, Note::Established(wait.queue), form);
        match wait.then {
            Then::Join(crowd, grant) => self.join(key, crowd, grant, form),
            Then::Step(next) => {
                let record = &mut self.table.records[key];
                let mut step = attempt(|| next(&mut self.policy, record.request()));
                if let Ok(Step(Action::Enqueue(_))) = step {
                    record.rounds = if record.since > began { record.rounds + 1 } else { 1 };
                    if record.rounds > MAX_ROUNDS {
                        step = Err(endless());
                    }
                }
                #[cfg(feature = "console")]
                let began = record.began;
                self.follow(key, step, form);
                // In another queue, it goes on waiting.
                #[cfg(feature = "console")]
                {
                    self.table.records[key].began = began;
                }
            }
        }
    }

    #[inline(always)]
    fn join<F: Form<P>>(&mut self, key: Key, crowd: Crowd, grant: P::Grant, form: &mut F) {
        if let Err(fault) = check_crowd::<P>(crowd).and_then(|_| self.table.invalidate_rank(key)) {
            self.stranded = Some(Box::new(grant));
            return self.fail(fault, Some(key), form);
        }
        let record = &mut self.table.records[key];
        if !self.loans.lend(record.loan) {
            return self.refuse_alias(key, crowd, grant, form);
        }
        record.grant = Some(grant);
        self.table.counts.add_member(record, crowd, self.events.seq() + 1);
        form.decided(key, record.waker.take());
        self.note(key, Note::JoinCrowd(crowd), form);
        if F::IS_GENERAL {
            self.begin_stay(key, crowd, form);
        }
    }

    #[cold]
    fn refuse_alias(&mut self, key: Key, crowd: Crowd, grant: P::Grant, form: &mut impl Form<P>) {
        if let Err(fault) = self.tell_unjoined(key, crowd, grant) {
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
    pub(super) fn refuse(&mut self, key: Key, cause: Cause, form: &mut impl Form<P>) {
        self.exit_refused(key, self.complaint(cause), form);
    }

    #[cold]
    fn refuse_with(&mut self, key: Key, refusal: Refusal, form: &mut impl Form<P>) {
        let (cause, name) = (Cause::Refused(refusal.reason), Some(&self.name));
        self.exit_refused(key, Complaint::under(cause, name, refusal.circumstances), form);
    }

    fn exit_refused(&mut self, key: Key, complaint: Complaint, form: &mut impl Form<P>) {
        #[cfg(feature = "metrics")]
        if let Some(meter) = &mut self.meter {
            meter.turned_away(complaint.cause());
        }
        #[cfg(feature = "console")]
        {
            self.refused = self.refused.wrapping_add(1);
        }
        self.exit(key, Some(complaint), form);
    }

    #[cold]
    pub(super) fn exit_closed(&mut self, key: Key, form: &mut impl Form<P>) {
        self.exit(key, self.refusal(), form);
    }

    /// The exit of a request whose owner may be elsewhere, and will collect the outcome.
    pub(super) fn exit(&mut self, key: Key, complaint: Option<Complaint>, form: &mut impl Form<P>) {
        self.note(key, Note::Exit, form);
        let record = &mut self.table.records[key];
        record.complaint = complaint;
        form.decided(key, record.waker.take());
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

pub(super) fn holds<P: Policy>(
    guarantee: Guarantee<P>,
    policy: &P,
    counts: &Counts<P>,
    request: &P::Request,
) -> Result<bool, Fault> {
    attempt(|| guarantee(&View { policy, counts }, request))
}

#[cold]
fn endless() -> Fault {
    Fault::new(format!(
        "it enqueued a request again more than {MAX_ROUNDS} times in a row, on guarantees that held"
    ))
}
