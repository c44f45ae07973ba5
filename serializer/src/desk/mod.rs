//! The core of a serializer: a state machine that makes every decision.
//!
//! # The algorithm
//!
//! Possession is `&mut Desk`. The desk has no lock and does no waiting: a *form* keeps it under a
//! mutex, applies one input (enter, leave, cancel, downgrade or close), and carries out the effects
//! after unlocking. An input runs the policy's step for its own request, and then *settles*: while
//! the head of some queue has a true guarantee, the one enqueued earliest is dequeued, and its next
//! step is run on the spot.
//!
//! # Why Atkinson and Hewitt's axioms hold
//!
//! - V.1 and V.2: inputs are ordered by the mutex, and each gain of possession is released before
//!   the next one is made. Possession never passes to a task that would first have to wake.
//! - V.3.a: nothing runs between the evaluation of a guarantee and the step that follows it.
//! - V.3.b: only heads are established.
//! - V.3.c: an input ends only when no head is ready, so no entry or departure passes a waiter who
//!   could go.
//!
//! There is one shortcut. When nobody waits, a request that enqueues would be the only head, so its
//! guarantee is evaluated without linking it in. It is counted in its queue meanwhile, and the
//! events are the same.
//!
//! # Lending
//!
//! The desk counts the references that are out and refuses a join that would alias them, whatever
//! the policy says. The guards' safety rests on that count alone.

pub(crate) mod floor;
mod heap;
mod inspect;
pub(crate) mod journal;
mod list;
pub(crate) mod record;

use std::panic::{AssertUnwindSafe, catch_unwind};

use frontdesk_runtime::plumbing::panic_text;
use frontdesk_runtime::{Cause, Complaint};
use frontdesk_trace::{Discipline, Event, Id, Name, Tracer};

use self::floor::Floor;
use self::journal::Journal;
use self::record::{Entrant, Key, Loan, Stage};
use crate::policy::step::{Action, Then, Wait};
use crate::policy::{Crowd, Policy, Queue, Step, View};

/// What a desk needs from the way in which it is used. All of it is called under the lock.
pub(crate) trait Form<P: Policy> {
    /// The request has joined a crowd or exited, and [`Desk::collect`] says which.
    fn decided(&mut self, key: Key);

    /// Has the policy answer the request, and says whether it could.
    fn reply(&mut self, _key: Key, _policy: &mut P) -> bool {
        false
    }

    /// Shows the policy the resource's answer, and returns the request's next step if it has one.
    #[inline]
    fn then_to(&mut self, _key: Key, _policy: &mut P) -> Option<Step<P>> {
        None
    }
}

/// Where a request stands, for its owner.
pub(crate) enum Verdict<P: Policy> {
    Waiting,
    Admitted(P::Grant),
    /// Its record is gone. With no complaint, the policy has answered it.
    Exited(Entrant<P::Request>, Option<Complaint>),
}

pub(crate) struct Desk<P: Policy> {
    policy: P,
    floor: Floor<P>,
    pub(crate) journal: Journal,
    /// How many `&T` are out, or `EXCLUSIVE`.
    loans: usize,
    /// What requests are told once the desk is closed. Nobody waits then.
    closed: Option<Complaint>,
    /// The policy has failed, and is not called again.
    broken: bool,
    name: Name,
}

const EXCLUSIVE: usize = usize::MAX;

/// What is wrong with the policy.
struct Fault(Name);

/// Runs the policy's own code.
#[inline(always)]
fn attempt<R>(code: impl FnOnce() -> R) -> Result<R, Fault> {
    #[cold]
    fn fault(panic: Box<dyn std::any::Any + Send>) -> Fault {
        Fault(format!("it panicked: {}", panic_text(panic)).into())
    }

    catch_unwind(AssertUnwindSafe(code)).map_err(fault)
}

impl<P: Policy> Desk<P> {
    pub(crate) fn new(id: Id, name: Name, tracer: Tracer, policy: P) -> Self {
        let journal = Journal::new(id, tracer);
        Desk { policy, floor: Floor::new(), journal, loans: 0, closed: None, broken: false, name }
    }

    #[inline]
    pub(crate) fn closed(&self) -> Option<&Complaint> {
        self.closed.as_ref()
    }

    pub(crate) fn complaint(&self, cause: Cause) -> Complaint {
        Complaint::new(cause, Some(&self.name))
    }

    /// The key that the next request will have.
    pub(crate) fn next_key(&self) -> Key {
        self.floor.records.vacant_key()
    }

    #[inline]
    pub(crate) fn id(&self, key: Key) -> Id {
        self.floor.records[key].entrant.id
    }

    /// Notes an event of the running activity, given the ids of the serializer and the request.
    #[inline]
    pub(crate) fn stamp(&mut self, key: Key, event: impl FnOnce(Id, Id) -> Event) {
        self.journal.stamp(|at| event(at, self.floor.records[key].entrant.id));
    }

    pub(crate) fn is_waiting(&self, key: Key) -> bool {
        self.floor.records[key].waiting().is_some()
    }

    /// Input: a new request.
    #[inline]
    pub(crate) fn enter(&mut self, entrant: Entrant<P::Request>, form: &mut impl Form<P>) -> Key {
        self.journal.number(|at, seq| {
            let op = attempt(|| entrant.op()).unwrap_or("use");
            Event::Entry { at, seq, req: entrant.id, op, label: entrant.label.clone() }
        });
        let key = self.floor.insert(entrant);
        if self.closed.is_some() {
            self.exit(key, self.closed.clone(), form);
            return key;
        }
        let step = attempt(|| self.policy.entry(&self.floor.records[key].entrant.request));
        self.follow(key, step, form);
        self.settle(form);
        key
    }

    /// Input: the resource has finished with a member, whose `grant` is taken if the policy can
    /// have it. Returns the request if it exits as usual; if not, the form hears of it later.
    #[inline]
    pub(crate) fn leave(
        &mut self,
        key: Key,
        grant: &mut Option<P::Grant>,
        form: &mut impl Form<P>,
    ) -> Option<Entrant<P::Request>> {
        let crowd = self.part(key);
        self.give_back(key);
        let fault = self.tell_leave(key, crowd, grant).err();
        if fault.is_none() && !self.broken {
            let step = attempt(|| form.then_to(key, &mut self.policy)).transpose();
            if let Some(step) = step {
                self.go_again(key, step, form);
                return None;
            }
        }
        Some(self.depart(key, fault, form))
    }

    /// Input: a waiter gives up.
    pub(crate) fn cancel(&mut self, key: Key, form: &mut impl Form<P>) -> Entrant<P::Request> {
        let fault = self.recall(key).err();
        self.depart(key, fault, form)
    }

    /// Input: the holder of `&mut T` has exchanged it for `&T`.
    pub(crate) fn downgrade(&mut self, key: Key, form: &mut impl Form<P>) {
        let from = self.part(key);
        let entrant = &mut self.floor.records[key].entrant;
        (entrant.loan, self.loans) = (Loan::Shared, 1);
        let moved = if self.broken {
            Ok(from)
        } else {
            attempt(|| self.policy.downgrade(&mut entrant.request))
                .and_then(|to| Self::own_crowd(to.unwrap_or(from)))
        };
        self.seat(key, *moved.as_ref().unwrap_or(&from), None);
        if let Err(fault) = moved {
            self.fail(fault, None, form);
        }
        self.settle(form);
    }

    /// Input: turn away every waiter and all later requests. Members stay until they leave.
    pub(crate) fn close(&mut self, complaint: Complaint, form: &mut impl Form<P>) {
        if self.closed.is_some() {
            return;
        }
        self.journal.note(|at, after| Event::Close { at, after, cause: complaint.cause().word() });
        self.closed = Some(complaint);
        for queue in Self::queues() {
            while let Some(key) = self.floor.head(queue) {
                self.broken |= self.recall(key).is_err();
                self.exit(key, self.closed.clone(), form);
            }
        }
    }

    /// Tells a request's owner where it stands. After `Waiting` it may ask again.
    #[inline]
    pub(crate) fn collect(&mut self, key: Key) -> Verdict<P> {
        match &mut self.floor.records[key].stage {
            Stage::Inside { grant, .. } => {
                Verdict::Admitted(grant.take().expect("a grant is collected once"))
            }
            Stage::Exited(complaint) => {
                let complaint = complaint.take();
                Verdict::Exited(self.floor.records.remove(key).entrant, complaint)
            }
            Stage::Waiting { .. } | Stage::Possessing => Verdict::Waiting,
        }
    }

    fn queues() -> impl Iterator<Item = Queue> {
        (0..P::LAYOUT.queues.len()).map(|index| Queue(index as u16))
    }

    /// Carries out the steps of the request in possession, until it has released that.
    #[inline]
    fn follow(&mut self, key: Key, mut step: Result<Step<P>, Fault>, form: &mut impl Form<P>) {
        loop {
            let wait = match step.and_then(Self::check) {
                Ok(Action::Enqueue(wait)) => wait,
                Ok(Action::Join(crowd, grant)) => return self.join(key, crowd, grant, form),
                Ok(Action::Refuse(reason)) => {
                    return self.refuse(key, Cause::Refused(reason), form);
                }
                Ok(Action::Reply) => return self.reply(key, form),
                Err(fault) => return self.fail(fault, Some(key), form),
            };
            self.journal.number(|at, seq| {
                let (queue, discipline) = P::LAYOUT.queues[wait.queue.index()];
                let priority = (discipline == Discipline::Priority).then_some(wait.priority);
                let req = self.floor.records[key].entrant.id;
                Event::Guarantee { at, seq, req, queue, discipline, priority }
            });
            let at_once = match self.floor.nobody_waits() {
                true => self.floor.suppose_waiter(wait.queue, |floor| {
                    Self::holds(&self.policy, floor, key, &wait)
                }),
                false => Ok(false),
            };
            if let Ok(true) = at_once {
                step = self.establish(key, wait);
                continue;
            }
            self.floor.enqueue(key, wait, self.journal.seq());
            if let Err(fault) = at_once {
                self.fail(fault, None, form);
            }
            return;
        }
    }

    /// Lets waiters go until no head is ready.
    #[inline]
    fn settle(&mut self, form: &mut impl Form<P>) {
        if !self.floor.nobody_waits() {
            self.serve_waiters(form);
        }
    }

    fn serve_waiters(&mut self, form: &mut impl Form<P>) {
        loop {
            match self.ready_head() {
                Ok(Some(key)) => {
                    let wait = self.floor.dequeue(key);
                    let step = self.establish(key, wait);
                    self.follow(key, step, form);
                }
                Ok(None) => return,
                Err(fault) => return self.fail(fault, None, form),
            }
        }
    }

    /// Of the heads whose guarantee holds, the one enqueued earliest.
    #[inline]
    fn ready_head(&self) -> Result<Option<Key>, Fault> {
        let (mut ready, mut earliest) = (None, u64::MAX);
        for key in Self::queues().filter_map(|queue| self.floor.head(queue)) {
            let (wait, since) = self.floor.records[key].waiting().expect("a head is waiting");
            if since < earliest && Self::holds(&self.policy, &self.floor, key, wait)? {
                (ready, earliest) = (Some(key), since);
            }
        }
        Ok(ready)
    }

    #[inline]
    fn holds(policy: &P, floor: &Floor<P>, key: Key, wait: &Wait<P>) -> Result<bool, Fault> {
        let request = &floor.records[key].entrant.request;
        attempt(|| (wait.guarantee)(&View { policy, floor, reads: None }, request))
    }

    /// Gives possession to a waiter whose guarantee holds, and returns its next step.
    #[inline]
    fn establish(&mut self, key: Key, wait: Wait<P>) -> Result<Step<P>, Fault> {
        let records = &self.floor.records;
        self.journal.number(|at, seq| {
            let queue = P::LAYOUT.queue_name(wait.queue);
            Event::Established { at, seq, req: records[key].entrant.id, queue }
        });
        match wait.then {
            Then::Join(crowd, grant) => Ok(Step::join_with(crowd, grant)),
            Then::Step(next) => attempt(|| next(&mut self.policy, &records[key].entrant.request)),
        }
    }

    /// Rejects a step that names a place the policy does not have, or that cannot be carried out.
    #[inline]
    fn check(step: Step<P>) -> Result<Action<P>, Fault> {
        match &step.0 {
            Action::Enqueue(wait) => match P::LAYOUT.queues.get(wait.queue.index()) {
                None => return Err(Fault("it used a queue of another layout".into())),
                Some((_, Discipline::Fifo)) if wait.priority != 0 => {
                    return Err(Fault("it gave a priority in a FIFO queue".into()));
                }
                Some(_) => {}
            },
            Action::Join(crowd, _) => _ = Self::own_crowd(*crowd)?,
            Action::Refuse(_) | Action::Reply => {}
        }
        Ok(step.0)
    }

    #[inline]
    fn own_crowd(crowd: Crowd) -> Result<Crowd, Fault> {
        match crowd.index() < P::LAYOUT.crowds.len() {
            true => Ok(crowd),
            false => Err(Fault("it used a crowd of another layout".into())),
        }
    }

    #[inline]
    fn join(&mut self, key: Key, crowd: Crowd, grant: P::Grant, form: &mut impl Form<P>) {
        self.loans = match (self.floor.records[key].entrant.loan, self.loans) {
            (Loan::Nothing, loans) => loans,
            (Loan::Exclusive, 0) => EXCLUSIVE,
            (Loan::Shared, readers) if readers != EXCLUSIVE => readers + 1,
            _ => return self.refuse_alias(key, crowd, grant, form),
        };
        self.seat(key, crowd, Some(grant));
        form.decided(key);
    }

    #[cold]
    fn refuse_alias(&mut self, key: Key, crowd: Crowd, grant: P::Grant, form: &mut impl Form<P>) {
        // The policy believes that the request has joined, so it is told that it has left.
        if let Err(fault) = self.tell_leave(key, crowd, &mut Some(grant)) {
            return self.fail(fault, Some(key), form);
        }
        let fault = "it admitted a write beside another guard, which would alias the value";
        self.refuse(key, Cause::FaultyPolicy(fault.into()), form);
    }

    /// Releases possession into a crowd. Only a member that changes crowds brings no grant.
    #[inline]
    fn seat(&mut self, key: Key, crowd: Crowd, grant: Option<P::Grant>) {
        self.journal.number(|at, seq| Event::JoinCrowd {
            at,
            seq,
            req: self.floor.records[key].entrant.id,
            crowd: P::LAYOUT.crowd_name(crowd),
            downgrade: grant.is_none().then_some(true),
        });
        self.floor.join(key, crowd, grant);
    }

    /// Gives possession to a member, out of its crowd.
    #[inline]
    fn part(&mut self, key: Key) -> Crowd {
        let crowd = self.floor.part(key);
        self.journal.number(|at, seq| {
            let req = self.floor.records[key].entrant.id;
            Event::LeaveCrowd { at, seq, req, crowd: P::LAYOUT.crowd_name(crowd) }
        });
        crowd
    }

    #[inline]
    fn give_back(&mut self, key: Key) {
        match self.floor.records[key].entrant.loan {
            Loan::Nothing => {}
            Loan::Shared => self.loans -= 1,
            Loan::Exclusive => self.loans = 0,
        }
    }

    #[inline]
    fn tell_leave(
        &mut self,
        key: Key,
        crowd: Crowd,
        grant: &mut Option<P::Grant>,
    ) -> Result<(), Fault> {
        let request = &self.floor.records[key].entrant.request;
        match grant.take_if(|_| !self.broken) {
            Some(grant) => attempt(|| self.policy.leave(request, crowd, grant)),
            None => Ok(()),
        }
    }

    /// Gives possession to a waiter, out of its queue, so that it can exit unserved.
    fn recall(&mut self, key: Key) -> Result<(), Fault> {
        let queue = self.floor.dequeue(key).queue;
        let entrant = &self.floor.records[key].entrant;
        self.journal.number(|at, seq| Event::Cancel {
            at,
            seq,
            req: entrant.id,
            queue: P::LAYOUT.queue_name(queue),
        });
        match self.broken {
            true => Ok(()),
            false => attempt(|| self.policy.cancel(&entrant.request, queue)),
        }
    }

    fn go_again(&mut self, key: Key, step: Result<Step<P>, Fault>, form: &mut impl Form<P>) {
        match (step, self.closed.clone()) {
            (Ok(step), Some(closed)) => {
                if let Action::Join(crowd, grant) = step.0 {
                    self.broken |= self.tell_leave(key, crowd, &mut Some(grant)).is_err();
                }
                self.exit(key, Some(closed), form);
            }
            (step, _) => self.follow(key, step, form),
        }
        self.settle(form);
    }

    #[cold]
    fn reply(&mut self, key: Key, form: &mut impl Form<P>) {
        match attempt(|| form.reply(key, &mut self.policy)) {
            Ok(true) => self.exit(key, None, form),
            Ok(false) => {
                let fault = "it took `Step::reply` where no `Intercept::reply` answers";
                self.refuse(key, Cause::FaultyPolicy(fault.into()), form);
            }
            Err(fault) => self.fail(fault, Some(key), form),
        }
    }

    #[cold]
    fn refuse(&mut self, key: Key, cause: Cause, form: &mut impl Form<P>) {
        self.exit(key, Some(self.complaint(cause)), form);
    }

    /// The exit of a request whose owner may be elsewhere, and will collect the outcome.
    #[cold]
    fn exit(&mut self, key: Key, complaint: Option<Complaint>, form: &mut impl Form<P>) {
        let record = &mut self.floor.records[key];
        self.journal.number(|at, seq| Event::Exit { at, seq, req: record.entrant.id });
        record.stage = Stage::Exited(complaint);
        form.decided(key);
    }

    /// The exit of a request whose owner made this input.
    #[inline]
    fn depart(
        &mut self,
        key: Key,
        fault: Option<Fault>,
        form: &mut impl Form<P>,
    ) -> Entrant<P::Request> {
        let entrant = self.floor.records.remove(key).entrant;
        let req = entrant.id;
        self.journal.number(|at, seq| Event::Exit { at, seq, req });
        if let Some(fault) = fault {
            self.fail(fault, None, form);
        }
        self.settle(form);
        entrant
    }

    /// Closes the desk because of its policy. The request in possession, if any, exits first.
    #[cold]
    fn fail(&mut self, fault: Fault, possessor: Option<Key>, form: &mut impl Form<P>) {
        self.broken = true;
        let complaint = self.complaint(Cause::FaultyPolicy(fault.0));
        if let Some(key) = possessor {
            self.exit(key, Some(complaint.clone()), form);
        }
        self.close(complaint, form);
    }
}
