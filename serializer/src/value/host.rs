//! The form of a desk whose requests are futures.
//!
//! Each method takes the lock once and applies one input. Only requests that were decided are
//! woken, after unlocking, and a woken future collects its verdict when it is next polled.

use std::collections::VecDeque;
use std::task::Waker;

use frontdesk_runtime::plumbing::ending;
use frontdesk_runtime::{Cause, Complaint};
use frontdesk_trace::{Event, Id};
use smallvec::SmallVec;

use crate::desk::loans::Loan;
use crate::desk::record::{Badge, Key, Luggage};
use crate::desk::shortcut::{Failure, Unfinished};
use crate::desk::{Desk, Form, Verdict};
use crate::policy::Policy;
use crate::snapshot::Snapshot;
use crate::sync::{Mutex, MutexGuard};

/// How many wakers are taken out of the lock at a time, on the stack.
const BATCH: usize = 32;

pub(super) struct Host<P: Policy>(Mutex<State<P>>);

type Locked<'a, P> = MutexGuard<'a, State<P>>;

struct State<P: Policy> {
    desk: Desk<P>,
    wakers: Wakers,
    /// Made once, so that a failed `try_` does not allocate.
    busy: Option<Complaint>,
}

#[derive(Default)]
struct Wakers {
    /// By key, for the requests that wait.
    parked: Vec<Option<Waker>>,
    /// The first that this input has decided. Usually it is the only one.
    first: Option<Waker>,
    /// The others. Whoever adds to this wakes it all before returning.
    rest: VecDeque<Waker>,
}

impl Wakers {
    #[inline(always)]
    fn park(&mut self, key: Key, waker: &Waker) -> Option<Waker> {
        if key as usize >= self.parked.len() {
            self.grow(key);
        }
        self.parked[key as usize].replace(waker.clone())
    }

    #[cold]
    fn grow(&mut self, key: Key) {
        self.parked.resize(key as usize + 1, None);
    }

    #[inline(always)]
    fn unpark(&mut self, key: Key) -> Option<Waker> {
        self.parked.get_mut(key as usize)?.take()
    }
}

impl<P: Policy> Form<P> for Wakers {
    #[inline(always)]
    fn decided(&mut self, key: Key) {
        match (self.unpark(key), &self.first) {
            (Some(waker), None) => self.first = Some(waker),
            (Some(waker), Some(_)) => self.rest.push_back(waker),
            (None, _) => {}
        }
    }
}

/// What became of a request, for its future.
pub(super) enum Progress<G> {
    Waiting(Key),
    Admitted(Key, G),
    Refused(Complaint),
}

impl<P: Policy> State<P> {
    /// Notes an event of the running activity, given the ids of the serializer and the request.
    #[inline(always)]
    fn stamp(&mut self, key: Key, event: impl FnOnce(Id, Id) -> Event) {
        #[cold]
        #[inline(never)]
        fn stamp<P: Policy>(desk: &mut Desk<P>, key: Key, event: impl FnOnce(Id, Id) -> Event) {
            let req = desk.id(key);
            desk.journal.stamp(|at| event(at, req));
        }

        if self.desk.journal.is_on() {
            stamp(&mut self.desk, key, event);
        }
    }
}

impl<P: Policy> Host<P> {
    pub(super) fn new(desk: Desk<P>) -> Self {
        Host(Mutex::new(State { desk, wakers: Wakers::default(), busy: None }))
    }

    /// Enters a request. With no waker it does not stay in a queue.
    #[inline(always)]
    pub(super) fn enter(
        &self,
        badge: &Badge,
        loan: Loan,
        luggage: Luggage<P::Request>,
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        let mut state = self.0.lock();
        if !state.desk.is_quiet() {
            return self.enter_slowly(state, badge, loan, luggage, waker);
        }
        match state.desk.enter_quietly(badge, loan, luggage) {
            Ok((key, grant)) => Progress::Admitted(key, grant),
            Err(unfinished) => self.finish_entry(state, badge, loan, unfinished, waker),
        }
    }

    #[inline(never)]
    fn enter_slowly<'a>(
        &'a self,
        mut state: Locked<'a, P>,
        badge: &Badge,
        loan: Loan,
        luggage: Luggage<P::Request>,
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        let State { desk, wakers, .. } = &mut *state;
        desk.journal.begin();
        desk.journal.stamp(|at| Event::Request { at, req: badge.id.id(), msg: None });
        let key = desk.enter(badge, loan, luggage, wakers);
        self.collect(state, key, waker)
    }

    #[inline(never)]
    fn finish_entry<'a>(
        &'a self,
        mut state: Locked<'a, P>,
        badge: &Badge,
        loan: Loan,
        unfinished: Unfinished<P>,
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        let State { desk, wakers, .. } = &mut *state;
        let key = desk.finish_entry(badge, loan, unfinished, wakers);
        self.collect(state, key, waker)
    }

    /// Looks again at a request that was waiting.
    #[inline(never)]
    pub(super) fn poll(&self, key: Key, waker: Option<&Waker>) -> Progress<P::Grant> {
        self.collect(self.lock(), key, waker)
    }

    #[inline(always)]
    fn collect<'a>(
        &'a self,
        mut state: Locked<'a, P>,
        key: Key,
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        match (state.desk.collect(key), waker) {
            (Verdict::Admitted(grant), _) => {
                state.stamp(key, |at, req| Event::ResourceRequest { at, req, msg: None });
                self.unlock(state);
                Progress::Admitted(key, grant)
            }
            (Verdict::Waiting, Some(waker)) => {
                let _old = state.wakers.park(key, waker);
                self.unlock(state);
                Progress::Waiting(key)
            }
            (Verdict::Waiting, None) => Progress::Refused(self.turn_back(state, key)),
            (Verdict::Exited(_luggage, complaint), _) => {
                let complaint = complaint.expect("only a message can be answered by the policy");
                self.complain(state, key, complaint.cause());
                Progress::Refused(complaint)
            }
        }
    }

    /// Cancels a request that is not willing to wait.
    #[inline(never)]
    fn turn_back<'a>(&'a self, mut state: Locked<'a, P>, key: Key) -> Complaint {
        let State { desk, wakers, busy } = &mut *state;
        let complaint = busy.get_or_insert_with(|| desk.complaint(Cause::Busy)).clone();
        let _left = (wakers.unpark(key), desk.cancel(key, wakers));
        self.complain(state, key, complaint.cause());
        complaint
    }

    /// A future was dropped before it saw its verdict.
    pub(super) fn withdraw(&self, key: Key) {
        let mut grant = None;
        let mut state = self.lock();
        let State { desk, wakers, .. } = &mut *state;
        let _waker = wakers.unpark(key);
        let (_luggage, complaint) = match desk.collect(key) {
            Verdict::Waiting => (Some(desk.cancel(key, wakers)), None),
            Verdict::Admitted(unused) => {
                grant = Some(unused);
                (desk.leave(key, &mut grant, wakers), None)
            }
            Verdict::Exited(luggage, complaint) => (Some(luggage), complaint),
        };
        self.complain(state, key, complaint.as_ref().map_or(&Cause::Cancelled, Complaint::cause));
        drop(grant);
    }

    /// A guard was dropped.
    #[inline]
    pub(super) fn leave(&self, key: Key, grant: &mut Option<P::Grant>) {
        let mut state = self.0.lock();
        let Some(grant) = grant.take_if(|_| state.desk.is_quiet()) else {
            return self.leave_slowly(state, key, grant);
        };
        match state.desk.leave_quietly(key, grant) {
            (_luggage, None) => drop(state),
            (_luggage, Some(failure)) => self.finish_departure(state, failure),
        }
    }

    #[inline(never)]
    fn leave_slowly<'a>(
        &'a self,
        mut state: Locked<'a, P>,
        key: Key,
        grant: &mut Option<P::Grant>,
    ) {
        state.desk.journal.begin();
        state.stamp(key, |at, req| Event::ResourceReply { at, req, msg: None });
        let State { desk, wakers, .. } = &mut *state;
        let _luggage = desk.leave(key, grant, wakers);
        state.stamp(key, |at, req| ending(at, req, None));
        self.unlock(state);
    }

    #[cold]
    fn finish_departure<'a>(&'a self, mut state: Locked<'a, P>, failure: Failure) {
        let State { desk, wakers, .. } = &mut *state;
        desk.finish_departure(failure, wakers);
        self.unlock(state);
    }

    pub(super) fn downgrade(&self, key: Key) {
        let mut state = self.lock();
        let State { desk, wakers, .. } = &mut *state;
        desk.downgrade(key, wakers);
        self.unlock(state);
    }

    pub(super) fn close(&self) {
        let mut state = self.lock();
        let State { desk, wakers, .. } = &mut *state;
        desk.close(desk.complaint(Cause::Closed), wakers);
        self.unlock(state);
    }

    pub(super) fn is_closed(&self) -> bool {
        self.0.lock().desk.closed().is_some()
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        self.0.lock().desk.snapshot()
    }

    /// Records that a request has ended unserved, and unlocks.
    #[inline(never)]
    fn complain<'a>(&'a self, mut state: Locked<'a, P>, key: Key, cause: &Cause) {
        state.stamp(key, |at, req| ending(at, req, Some(cause)));
        self.unlock(state);
    }

    #[inline(always)]
    fn lock(&self) -> Locked<'_, P> {
        let mut state = self.0.lock();
        state.desk.journal.begin();
        state
    }

    /// Releases the lock, and then carries out what was decided under it.
    #[inline(always)]
    fn unlock<'a>(&'a self, mut state: Locked<'a, P>) {
        if state.desk.journal.is_on() {
            self.flush(state);
        } else if state.wakers.first.is_some() {
            if !state.wakers.rest.is_empty() {
                return self.flush(state);
            }
            let only = state.wakers.first.take();
            drop(state);
            only.into_iter().for_each(Waker::wake);
        }
    }

    #[inline(never)]
    fn flush<'a>(&'a self, mut state: Locked<'a, P>) {
        loop {
            let events = state.desk.journal.take();
            let Wakers { first, rest, .. } = &mut state.wakers;
            let mut batch = SmallVec::<[Waker; BATCH]>::new();
            batch.extend(first.take());
            batch.extend(rest.drain(..rest.len().min(BATCH - 1)));
            let more = !rest.is_empty();
            drop(state);
            events.send();
            batch.drain(..).for_each(Waker::wake);
            if !more {
                return;
            }
            state = self.0.lock();
        }
    }
}
