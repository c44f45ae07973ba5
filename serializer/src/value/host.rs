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

use crate::desk::record::{Entrant, Key};
use crate::desk::{Desk, Form, Verdict};
use crate::policy::Policy;
use crate::snapshot::Snapshot;
use crate::sync::{Mutex, MutexGuard};

/// How many wakers are taken out of the lock at a time, on the stack.
const BATCH: usize = 32;

pub(super) struct Host<P: Policy>(Mutex<State<P>>);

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
    /// Whoever adds to this wakes it all before returning.
    due: VecDeque<Waker>,
}

impl Wakers {
    #[inline]
    fn park(&mut self, key: Key, waker: &Waker) -> Option<Waker> {
        if key >= self.parked.len() {
            self.parked.resize(key + 1, None);
        }
        self.parked[key].replace(waker.clone())
    }

    #[inline]
    fn unpark(&mut self, key: Key) -> Option<Waker> {
        self.parked.get_mut(key)?.take()
    }
}

impl<P: Policy> Form<P> for Wakers {
    #[inline]
    fn decided(&mut self, key: Key) {
        if let Some(waker) = self.unpark(key) {
            self.due.push_back(waker);
        }
    }
}

/// What became of a request, for its future.
pub(super) enum Progress<G> {
    Waiting(Key),
    Admitted(Key, G),
    Refused(Complaint),
}

impl<P: Policy> Host<P> {
    pub(super) fn new(desk: Desk<P>) -> Self {
        Host(Mutex::new(State { desk, wakers: Wakers::default(), busy: None }))
    }

    /// Enters a request. With no waker it does not stay in a queue.
    #[inline]
    pub(super) fn enter(
        &self,
        entrant: Entrant<P::Request>,
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        let mut guard = self.0.lock();
        let State { desk, wakers, .. } = &mut *guard;
        let req = entrant.id;
        desk.journal.stamp(|at| Event::Request { at, req, msg: None });
        let key = desk.enter(entrant, wakers);
        self.collect(guard, key, waker)
    }

    /// Looks again at a request that was waiting.
    #[inline]
    pub(super) fn poll(&self, key: Key, waker: Option<&Waker>) -> Progress<P::Grant> {
        self.collect(self.0.lock(), key, waker)
    }

    #[inline]
    fn collect<'a>(
        &'a self,
        mut guard: MutexGuard<'a, State<P>>,
        key: Key,
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        let State { desk, wakers, busy } = &mut *guard;
        match (desk.collect(key), waker) {
            (Verdict::Admitted(grant), _) => {
                desk.stamp(key, |at, req| Event::ResourceRequest { at, req, msg: None });
                self.unlock(guard);
                Progress::Admitted(key, grant)
            }
            (Verdict::Waiting, Some(waker)) => {
                let _old = wakers.park(key, waker);
                self.unlock(guard);
                Progress::Waiting(key)
            }
            (Verdict::Waiting, None) => {
                let complaint = busy.get_or_insert_with(|| desk.complaint(Cause::Busy)).clone();
                let _old = wakers.unpark(key);
                let entrant = desk.cancel(key, wakers);
                self.end(guard, entrant.id, Some(complaint.cause()));
                Progress::Refused(complaint)
            }
            (Verdict::Exited(entrant, complaint), _) => {
                let complaint = complaint.expect("only a message can be answered by the policy");
                self.end(guard, entrant.id, Some(complaint.cause()));
                Progress::Refused(complaint)
            }
        }
    }

    /// A future was dropped before it saw its verdict.
    pub(super) fn withdraw(&self, key: Key) {
        let mut grant = None;
        let mut guard = self.0.lock();
        let State { desk, wakers, .. } = &mut *guard;
        let (req, _waker) = (desk.id(key), wakers.unpark(key));
        let (_entrant, complaint) = match desk.collect(key) {
            Verdict::Waiting => (Some(desk.cancel(key, wakers)), None),
            Verdict::Admitted(unused) => {
                grant = Some(unused);
                (desk.leave(key, &mut grant, wakers), None)
            }
            Verdict::Exited(entrant, complaint) => (Some(entrant), complaint),
        };
        self.end(guard, req, Some(complaint.as_ref().map_or(&Cause::Cancelled, Complaint::cause)));
        drop(grant);
    }

    /// A guard was dropped.
    #[inline]
    pub(super) fn leave(&self, key: Key, grant: &mut Option<P::Grant>) {
        let mut guard = self.0.lock();
        let State { desk, wakers, .. } = &mut *guard;
        desk.stamp(key, |at, req| Event::ResourceReply { at, req, msg: None });
        let entrant = desk.leave(key, grant, wakers).expect("only a message goes again");
        self.end(guard, entrant.id, None);
    }

    pub(super) fn downgrade(&self, key: Key) {
        let mut guard = self.0.lock();
        let State { desk, wakers, .. } = &mut *guard;
        desk.downgrade(key, wakers);
        self.unlock(guard);
    }

    pub(super) fn close(&self) {
        let mut guard = self.0.lock();
        let State { desk, wakers, .. } = &mut *guard;
        desk.close(desk.complaint(Cause::Closed), wakers);
        self.unlock(guard);
    }

    pub(super) fn is_closed(&self) -> bool {
        self.0.lock().desk.closed().is_some()
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        self.0.lock().desk.snapshot()
    }

    /// Records how a request ended, and unlocks.
    #[inline]
    fn end<'a>(&'a self, mut guard: MutexGuard<'a, State<P>>, req: Id, cause: Option<&Cause>) {
        guard.desk.journal.stamp(|at| ending(at, req, cause));
        self.unlock(guard);
    }

    /// Releases the lock, and then carries out what was decided under it.
    #[inline]
    fn unlock<'a>(&'a self, guard: MutexGuard<'a, State<P>>) {
        if !(guard.wakers.due.is_empty() && guard.desk.journal.is_empty()) {
            self.flush(guard);
        }
    }

    fn flush<'a>(&'a self, mut guard: MutexGuard<'a, State<P>>) {
        loop {
            let events = guard.desk.journal.take();
            let due = &mut guard.wakers.due;
            let batch: SmallVec<[Waker; BATCH]> = due.drain(..due.len().min(BATCH)).collect();
            let more = !due.is_empty();
            drop(guard);
            events.send();
            batch.into_iter().for_each(Waker::wake);
            if !more {
                return;
            }
            guard = self.0.lock();
        }
    }
}
