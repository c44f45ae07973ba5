//! The core of a serializer: a state machine that makes every decision.
//!
//! # The algorithm
//!
//! Possession is `&mut Desk`. The desk has no lock and does no waiting: a *form* keeps it under a
//! mutex, applies one input (enter, leave, cancel, downgrade, tick, adjust, drain or close), and
//! carries out the effects after unlocking. An input runs the policy's step for its own request, and then
//! *settles*: while the head of some queue has a true guarantee, the one enqueued earliest is
//! dequeued, and its next step is run on the spot.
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
//! # What lives here
//!
//! This file has the inputs, `possession` the steps, `limits` time and bounds, `deadlines` and
//! `stays` the two other reasons for a clock, and `fast_path` a faster way through a desk that has
//! neither those nor a trace. `small` is all that is kept of a desk until two requests meet.
//! `table` says which request is in
//! which queue or crowd, and `loans` has the count of references that stops a wrong policy from
//! aliasing the value. `events`, `openings`, `inspect`, `glance` and `meter` tell the outside what happens, and
//! `passages` is the fast path with events.
//!
//! The desk may use `policy`, and holds an `alarm`. It knows its forms only as a [`Form`].

pub(crate) mod counts;
mod deadlines;
pub(crate) mod events;
pub(crate) mod fast_path;
mod fault;
#[cfg(feature = "console")]
mod glance;
mod heap;
mod inspect;
mod keyed;
mod limits;
mod list;
pub(crate) mod loans;
#[cfg(feature = "metrics")]
pub(crate) mod meter;
mod openings;
pub(crate) mod passages;
mod possession;
pub(crate) mod record;
pub(crate) mod slots;
pub(crate) mod small;
mod stays;
mod table;

use std::task::Waker;
use std::time::Duration;

use frontdesk_runtime::plumbing::{ComplaintExt, Flag, Interest};
use frontdesk_runtime::{Cause, Complaint};
use frontdesk_trace::{Id, Name, Tracer};

use self::events::{EventBuffer, Note};
pub(crate) use self::fault::Fault;
use self::fault::{attempt, check_crowd};
use self::keyed::KeyedQueue;
pub(crate) use self::limits::END_OF_TIME;
use self::limits::Limits;
use self::loans::{Loan, Loans};
use self::openings::History;
use self::record::{Key, Origin, Payload};
use self::table::Table;
use crate::policy::step::{Action, Wait};
use crate::policy::{Crowd, Departure, Outcome, Policy, Queue, Step};

/// What a desk needs from the way in which it is used. All of it is called under the lock.
pub(crate) trait Form<P: Policy> {
    /// False if the desk is known to be [quiet](Desk::is_quiet), so that no code for events, time or
    /// limits is compiled in.
    const IS_GENERAL: bool = true;

    /// The request has joined a crowd or exited, and [`Desk::collect`] says which.
    fn decided(&mut self, key: Key, waker: Option<Waker>);

    /// Wakes this after unlocking.
    fn wake(&mut self, waker: Waker);

    /// The means to tell a request that has just joined a crowd that it is no longer wanted.
    fn flag(&mut self, _key: Key) -> Flag {
        Flag::under(Interest::default())
    }

    /// Has the policy answer the request, and says whether it could.
    fn reply(&mut self, _key: Key, _policy: &mut P) -> bool {
        false
    }

    /// Shows the policy the resource's answer, and returns the request's next step if it has one.
    fn then_to(&mut self, _key: Key, _policy: &mut P) -> Option<Step<P>> {
        None
    }

    /// Whether the caller of a request that was at the resource has given up.
    fn is_withdrawn(&mut self, _key: Key) -> bool {
        false
    }
}

/// Where a request stands, for its owner.
pub(crate) enum Verdict<P: Policy> {
    Waiting,
    Admitted(P::Grant),
    /// Its record is gone. With no complaint, the policy has answered it.
    Exited(Payload<P::Request>, Option<Complaint>),
}

/// An input writes only two cache lines of this, if the policy has no state and at most three queues
/// and crowds: the lock's, which has `loans` and the events' `seq`, and the one that begins at the
/// records' `vacant`.
#[repr(C)]
pub(crate) struct Desk<P: Policy> {
    loans: Loans,
    pub(crate) events: EventBuffer,
    /// It is open, and has no limits and no meter.
    is_plain: bool,
    /// What requests are told once the desk is closed. Nobody waits then.
    closed: Option<Complaint>,
    limits: Option<Box<Limits>>,
    table: Table<P>,
    #[cfg(feature = "metrics")]
    meter: Option<Box<meter::Meter>>,
    /// The policy has failed, and is not called again.
    broken: bool,
    /// How many requests the policy has turned away. It wraps.
    #[cfg(feature = "console")]
    refused: u32,
    /// A grant that it gave as it failed. That is kept, since it must not be dropped under the lock.
    stranded: Option<Box<P::Grant>>,
    /// Set once it takes no newcomers, and raised when nobody is left.
    emptied: Option<Flag>,
    /// By key, while it is on the recorders' roll.
    histories: Vec<Option<History>>,
    name: Name,
    policy: P,
}

impl<P: Policy> Desk<P> {
    pub(crate) fn new(id: Id, name: Name, tracer: Tracer, policy: P) -> Self {
        let events = EventBuffer::new(id, tracer);
        Desk {
            policy,
            table: Table::new(),
            events,
            loans: Loans::default(),
            is_plain: true,
            closed: None,
            limits: None,
            #[cfg(feature = "metrics")]
            meter: None,
            broken: false,
            #[cfg(feature = "console")]
            refused: 0,
            stranded: None,
            emptied: None,
            histories: Vec::new(),
            name,
        }
    }

    #[cfg(feature = "metrics")]
    pub(crate) fn set_meter(&mut self, meter: Box<meter::Meter>) {
        (self.meter, self.is_plain) = (Some(meter), false);
    }

    pub(crate) fn closed(&self) -> Option<&Complaint> {
        self.closed.as_ref()
    }

    /// What a newcomer is told, if it takes none.
    pub(crate) fn refusal(&self) -> Option<Complaint> {
        self.closed.clone().or_else(|| self.emptied.as_ref().map(|_| self.complaint(Cause::Closed)))
    }

    pub(crate) fn complaint(&self, cause: Cause) -> Complaint {
        Complaint::unserved(cause, &self.name)
    }

    /// Says what a member has cost, for its departure.
    pub(crate) fn set_cost(&mut self, key: Key, cost: u32) {
        self.table.records[key].set_cost(cost);
    }

    /// The key that the next request will have.
    pub(crate) fn next_key(&self) -> Key {
        self.table.records.next_key()
    }

    /// A request's id. It can still be read after the request has exited, until the next entry or
    /// [`unsent`](Self::unsent).
    #[inline]
    pub(crate) fn id(&self, key: Key) -> Id {
        self.table.records[key].id.id()
    }

    fn is_waiting(&self, key: Key) -> bool {
        self.table.records[key].wait.is_some()
    }

    /// Whether a request whose owner has not collected its verdict was turned away.
    pub(crate) fn has_exited(&self, key: Key) -> bool {
        !self.is_waiting(key) && self.table.records[key].grant.is_none()
    }

    /// When the member with this key joined its crowd. No two joins have the same number.
    pub(crate) fn joined(&self, key: Key) -> Option<u64> {
        let record = &self.table.records[key];
        (record.crowd != Crowd::NONE).then_some(record.since)
    }

    /// Sets whom to wake when a waiter is decided. Drop the waker that comes back after unlocking.
    pub(crate) fn set_waker(&mut self, key: Key, waker: Option<Waker>) -> Option<Waker> {
        std::mem::replace(&mut self.table.records[key].waker, waker)
    }

    /// Input: a new request.
    #[inline(always)]
    pub(crate) fn enter(
        &mut self,
        origin: Origin,
        loan: Loan,
        payload: Payload<P::Request>,
        form: &mut impl Form<P>,
    ) -> Key {
        let left = payload.time_left();
        let (key, _) = self.table.records.insert(origin, loan, payload);
        self.note(key, Note::Entry, form);
        if self.closed.is_some() || self.emptied.is_some() {
            self.exit_closed(key, form);
            return key;
        }
        if left.is_some_and(|left| !self.accept_deadline(key, left, form)) {
            return key;
        }
        let request = self.table.records[key].request();
        let step = attempt(|| self.policy.entry(request));
        let is_only_candidate = self.spares_search(&step);
        self.follow(key, step, form);
        if !is_only_candidate {
            self.settle(form);
        } else if let ready @ (Ok(true) | Err(_)) = self.is_ready(key, &self.table.records[key]) {
            self.serve_from(ready.map(|_| key), form);
        }
        key
    }

    /// Input: the resource has finished with a member, whose `grant` is taken if the policy can
    /// have it. Returns its payload if it exits as usual; if not, the form hears of it later.
    #[inline(always)]
    pub(crate) fn leave(
        &mut self,
        key: Key,
        grant: &mut Option<P::Grant>,
        (outcome, cost): (Outcome, Option<u32>),
        form: &mut impl Form<P>,
    ) -> Option<Payload<P::Request>> {
        self.loans.give_back(self.table.records[key].loan);
        let crowd = self.part(key, form);
        let ((waited, held), cost) = (self.times(key), cost.or(self.table.records[key].cost()));
        self.limits.iter_mut().for_each(|limits| limits.stays.remove(key));
        let departure = Departure { crowd, outcome: Some(outcome), cost, waited, held };
        let told = self.tell_leave(key, departure, grant);
        if told.is_ok()
            && !self.broken
            && let Some(step) = attempt(|| form.then_to(key, &mut self.policy)).transpose()
        {
            self.go_again(key, step, form);
            return None;
        }
        let payload = self.depart(key, told, form);
        self.settle(form);
        Some(payload)
    }

    /// Input: a waiter, whose waker has been taken, gives up.
    pub(crate) fn cancel(&mut self, key: Key, form: &mut impl Form<P>) -> Payload<P::Request> {
        let is_noticed = self.is_loss_noticed(key);
        let told = self.recall(key, form);
        let payload = self.depart(key, told, form);
        if is_noticed {
            self.settle(form);
        }
        payload
    }

    /// Input: the holder of `&mut T` has exchanged it for `&T`.
    pub(crate) fn downgrade(&mut self, key: Key, form: &mut impl Form<P>) {
        let from = self.part(key, form);
        let record = &mut self.table.records[key];
        record.loan = Loan::Shared;
        self.loans.downgrade();
        let moved = if self.broken {
            Ok(from)
        } else {
            attempt(|| self.policy.downgrade(record.request_mut()))
                .and_then(|to| check_crowd::<P>(to.unwrap_or(from)))
        };
        let to = *moved.as_ref().unwrap_or(&from);
        self.note(key, Note::Downgrade(to), form);
        self.table.counts.add_member(&mut self.table.records[key], to, self.events.seq());
        if let Err(fault) = moved.and_then(|_| self.table.invalidate_rank(key)) {
            self.fail(fault, None, form);
        }
        self.settle(form);
    }

    /// Input: the program changes the policy.
    pub(crate) fn adjust<R>(
        &mut self,
        change: impl FnOnce(&mut P) -> R,
        form: &mut impl Form<P>,
    ) -> Result<R, Complaint> {
        self.events.adjust();
        let output = attempt(|| match self.broken {
            true => change(&mut self.policy),
            false => self.policy.around_adjust(change),
        });
        let output = output.map_err(|fault| {
            let complaint = self.complaint(fault.into_cause());
            self.broken = true;
            self.close(complaint.clone(), form);
            complaint
        });
        let now = self.limits.as_ref().filter(|limits| limits.is_ticking).map(|limits| limits.now);
        self.update_policy(now, form);
        output
    }

    /// Tells the policy, which may be a new one, the time and whether the desk is draining. Anyone
    /// may be able to go after that.
    fn update_policy(&mut self, now: Option<Duration>, form: &mut impl Form<P>) {
        if self.closed.is_some() {
            return;
        }
        let told = attempt(|| {
            if let Some(now) = now.filter(|_| self.policy.is_timed()) {
                self.policy.tick(now);
            }
            if self.table.counts.is_draining {
                self.policy.draining();
            }
        });
        if let Err(fault) = told {
            self.fail(fault, None, form);
        }
        self.table.sorted.keyed.iter_mut().for_each(KeyedQueue::invalidate_all);
        self.settle(form);
    }

    /// Whether [`drain`](Self::drain) would do anything.
    pub(crate) fn can_drain(&self) -> bool {
        !self.table.counts.is_draining && self.closed.is_none()
    }

    /// Input: no more requests will come, but for any that are on their way.
    pub(crate) fn drain(&mut self, form: &mut impl Form<P>) {
        if !self.can_drain() {
            return;
        }
        self.events.drain();
        self.table.counts.is_draining = true;
        self.update_policy(None, form);
    }

    /// Input: the program has newcomers turned away, and the others served. The result is lost when they have left.
    pub(crate) fn shut(&mut self, form: &mut impl Form<P>) -> Interest {
        self.events.adjust();
        let emptied =
            self.emptied.get_or_insert_with(|| Flag::under(Interest::default())).interest();
        (self.is_plain, self.table.counts.is_draining) = (false, true);
        self.update_policy(None, form);
        emptied
    }

    /// Input: turn away every waiter and all later requests. Members stay until they leave.
    pub(crate) fn close<F: Form<P>>(&mut self, complaint: Complaint, form: &mut F) {
        if self.closed.is_some() {
            return;
        }
        if F::IS_GENERAL {
            self.events.close(complaint.cause());
        }
        if let Cause::FaultyPolicy(reason) = complaint.cause() {
            self.events.warn_of_fault(reason);
        }
        (self.closed, self.is_plain) = (Some(complaint), false);
        self.limits.iter_mut().for_each(|limits| limits.rest());
        for queue in Self::queues() {
            for key in self.table.waiters(queue) {
                self.broken |= self.recall(key, form).is_err();
                self.exit_closed(key, form);
            }
        }
    }

    /// Tells a request's owner where it stands. Only after `Waiting` may it ask again.
    #[inline(always)]
    pub(crate) fn collect(&mut self, key: Key) -> Verdict<P> {
        if let Some(grant) = self.collect_grant(key) {
            Verdict::Admitted(grant)
        } else if self.is_waiting(key) {
            Verdict::Waiting
        } else {
            let complaint = self.table.records[key].complaint.take();
            Verdict::Exited(self.table.records.remove(key).0, complaint)
        }
    }

    /// [`collect`](Self::collect), if the verdict is that the request was admitted.
    pub(crate) fn collect_grant(&mut self, key: Key) -> Option<P::Grant> {
        self.table.records[key].grant.take()
    }

    fn queues() -> impl Iterator<Item = Queue> {
        (0..P::LAYOUT.queues.len()).map(|index| Queue(index as u16))
    }

    /// Gives possession to a member, out of its crowd.
    #[inline(always)]
    fn part(&mut self, key: Key, form: &impl Form<P>) -> Crowd {
        let crowd = self.table.counts.remove_member(&mut self.table.records[key]);
        self.note(key, Note::LeaveCrowd(crowd), form);
        crowd
    }

    #[inline(always)]
    fn tell_leave(
        &mut self,
        key: Key,
        departure: Departure,
        grant: &mut Option<P::Grant>,
    ) -> Result<(), Fault> {
        let request = self.table.records[key].request();
        match grant.take_if(|_| !self.broken) {
            Some(grant) => {
                attempt(|| self.policy.leave(request, departure, grant))?;
                self.table.invalidate_rank(key)
            }
            None => Ok(()),
        }
    }

    /// The policy believes that a request has joined `crowd`, so it is told that it has left.
    fn tell_unjoined(&mut self, key: Key, crowd: Crowd, grant: P::Grant) -> Result<(), Fault> {
        let departure = Departure::untimed(crowd, Some(Outcome::Abandoned), Some(0));
        self.tell_leave(key, departure, &mut Some(grant))
    }

    /// Takes a waiter out of its queue.
    #[inline(always)]
    fn dequeue<F: Form<P>>(&mut self, key: Key, _: &F) -> Wait<P> {
        if F::IS_GENERAL
            && let Some(limits) = &mut self.limits
        {
            limits.index(key, &self.table.records[key], false);
        }
        self.table.dequeue(key)
    }

    /// Gives possession to a waiter, out of its queue, so that it can exit unserved.
    fn recall(&mut self, key: Key, form: &impl Form<P>) -> Result<(), Fault> {
        let told = self.tell_wait(key, form);
        let queue = self.dequeue(key, form).queue;
        self.note(key, Note::Cancel(queue), form);
        told.and_then(|()| self.tell_cancel(key, queue))
    }

    fn tell_cancel(&mut self, key: Key, queue: Queue) -> Result<(), Fault> {
        if self.broken {
            return Ok(());
        }
        attempt(|| self.policy.cancel(self.table.records[key].request(), queue))
    }

    /// A request that has been to the resource takes another step.
    fn go_again(&mut self, key: Key, step: Result<Step<P>, Fault>, form: &mut impl Form<P>) {
        self.remember_retry(key);
        let late = self.is_late(key).then_some(Cause::DeadlinePassed);
        let unwanted = late.or(form.is_withdrawn(key).then_some(Cause::Cancelled));
        let unwanted = unwanted.map(|cause| Complaint::new(cause, Some(&self.name)));
        match (step, self.closed.clone().or(unwanted)) {
            (Ok(Step(action)), Some(complaint)) => {
                // The policy believes that the step was taken, so it is told of the way back.
                let told = match action {
                    Action::Join(crowd, grant) => self.tell_unjoined(key, crowd, grant),
                    Action::Enqueue(wait) => self.tell_cancel(key, wait.queue),
                    Action::Refuse(_) | Action::RefuseWith(_) | Action::Reply => Ok(()),
                };
                match told {
                    Ok(()) => self.exit(key, Some(complaint), form),
                    Err(fault) => self.fail(fault, Some(key), form),
                }
            }
            (step, _) => self.follow(key, step, form),
        }
        self.settle(form);
    }

    /// The exit of a request whose owner made this input, after the policy was `told` of it.
    #[inline(always)]
    fn depart(
        &mut self,
        key: Key,
        told: Result<(), Fault>,
        form: &mut impl Form<P>,
    ) -> Payload<P::Request> {
        self.note(key, Note::Exit, form);
        let (payload, _) = self.table.records.remove(key);
        if let Err(fault) = told {
            self.fail(fault, None, form);
        }
        payload
    }
}

#[test]
#[cfg(target_pointer_width = "64")]
fn the_tables_written_fields_begin_a_cache_line() {
    let (lock, records) = (size_of::<usize>(), size_of::<(Box<()>, Vec<()>)>());
    let table = std::mem::offset_of!(Desk<crate::policies::Fcfs>, table);
    assert_eq!((lock + table + records) % 64, 0);
}
