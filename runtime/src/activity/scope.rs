//! Gives code an identity: a root scope, a task, a branch of a join or a continuation.

use std::panic::Location;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use frontdesk_trace::{Event, Id, Kind, Name};
use pin_project_lite::pin_project;
use scopeguard::guard;

use super::{Activity, Fact, Foreign, Probed, probe, survey};
use crate::System;
use crate::complaint::{Complaint, contain};
use crate::util::{drop_rare, impl_debug};

/// An activity with its system: all that code needs around it in order to run as ours.
#[derive(Debug)]
pub struct Scope {
    pub(crate) id: Id,
    activity: Activity,
    system: Option<System>,
}

impl Scope {
    pub(crate) fn new(id: Id, system: Option<System>) -> Scope {
        Scope { id, activity: Activity::new(id, system.as_ref().map(System::id)), system }
    }

    /// A scope made by the running activity, in the running system.
    pub fn child() -> Scope {
        Scope::new(super::mint(), System::current())
    }

    /// Runs `work` as the whole of this activity, which is a continuation.
    pub fn run(self, work: impl FnOnce()) {
        OpenScope::begin(self, Kind::Continuation, None).run(work);
    }

    /// Runs `future` as the whole of this activity. `panic` finds the panic in its output.
    pub(crate) fn complete<F: Future>(
        self,
        kind: Kind,
        location: &'static Location<'static>,
        future: F,
        panic: fn(&F::Output) -> Option<Complaint>,
    ) -> Scoped<F, F::Output> {
        let open = Some(OpenScope::begin(self, kind, None));
        Scoped { future, open, kind, is_users: true, location, panic }
    }
}

/// An activity between its `spawn` and `done` events. It is done when this is dropped.
#[derive(Debug)]
pub struct OpenScope {
    scope: Scope,
    panic: Option<Complaint>,
    /// Its key in the roster, and the waker that is there, once it has had to wait.
    listed: Option<(usize, Waker)>,
}

impl OpenScope {
    pub(crate) fn begin(scope: Scope, kind: Kind, name: Option<Name>) -> OpenScope {
        record_in(scope.system.as_ref(), || Event::Spawn { child: scope.id, kind, name });
        OpenScope { scope, panic: None, listed: None }
    }

    /// An activity whose beginning has been recorded.
    pub fn of(id: Id, system: &System) -> OpenScope {
        OpenScope { scope: Scope::new(id, Some(system.clone())), panic: None, listed: None }
    }

    /// Runs `work` as this activity.
    #[inline(always)]
    pub fn enter<R>(&mut self, work: impl FnOnce() -> R) -> R {
        let Scope { activity, system, .. } = &mut self.scope;
        let subscriber = system.as_ref().and_then(|system| system.tracer().enter());
        System::swap_current(system);
        let entered = guard(system, System::swap_current);
        let output = activity.enter(work);
        drop(entered);
        drop_rare(subscriber);
        output
    }

    /// Runs `work` as the whole of this activity. Its panic goes no further.
    pub fn run(mut self, work: impl FnOnce()) {
        self.panic = self.enter(|| contain(None, work)).err();
    }

    fn is_listed(&self, waker: &Waker) -> bool {
        self.listed.as_ref().is_some_and(|(_, listed)| listed.will_wake(waker))
    }

    #[cold]
    fn report_foreign(&self, is_due: bool, kind: Kind, location: &'static Location<'static>) {
        let Scope { id, system, .. } = &self.scope;
        if let (Some(foreign), Some(system), true) = (Foreign::take(), system, is_due) {
            system.report_task(foreign, *id, kind, location);
        }
    }

    /// Lets a survey wake it, and answers one that is open.
    #[inline(never)]
    fn wait(&mut self, waker: &Waker, kind: Kind, location: &'static Location<'static>) {
        let (id, Some(system)) = (self.scope.id, &self.scope.system) else { return };
        // A survey's wakers pass on to the one that is listed.
        if self.listed.is_none() || !survey::is_any_surveyed() {
            let old = self.listed.take().map(|(key, _)| key);
            let key = system.roster().list_waiter(old, waker.clone(), (id, kind, location));
            self.listed = Some((key, waker.clone()));
        }
        match kind {
            Kind::Branch => survey::report(|| Fact::Joins(id)),
            _ => self.enter(|| survey::report(|| Fact::Began(kind, location))),
        }
    }
}

impl Drop for OpenScope {
    fn drop(&mut self) {
        let Scope { activity, system, .. } = &mut self.scope;
        activity.enter(|| record_in(system.as_ref(), || done(self.panic.as_ref())));
        if let (Some(system), Some((key, _))) = (system, &self.listed) {
            system.roster().unlist_waiter(*key);
        }
    }
}

pin_project! {
    /// A future that runs as an activity of its own.
    #[must_use = "futures do nothing unless they are awaited"]
    pub struct Scoped<F, T> {
        #[pin]
        future: F,
        // `None` once it has ended.
        open: Option<OpenScope>,
        kind: Kind,
        // A strict system reports its foreign waits.
        pub(crate) is_users: bool,
        location: &'static Location<'static>,
        panic: fn(&T) -> Option<Complaint>,
    }

    impl<F, T> PinnedDrop for Scoped<F, T> {
        fn drop(this: Pin<&mut Self>) {
            this.system().filter(|_| this.kind != Kind::Branch).into_iter().for_each(System::tear_down);
        }
    }
}

impl<F, T> Scoped<F, T> {
    pub(crate) fn system(&self) -> Option<&System> {
        self.open.as_ref()?.scope.system.as_ref()
    }
}

impl_debug!([F, T] Scoped<F, T>, |it| { kind: it.kind, .. });

impl<F: Future> Future for Scoped<F, F::Output> {
    type Output = F::Output;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let open = this.open.as_mut().expect("a future was polled after it completed");
        let before = (*this.kind == Kind::Branch).then(|| open.scope.activity.progress());
        let poll = open.enter(|| probe(Probed::Activity, cx, |cx| this.future.poll(cx)));
        if let Some(before) = before {
            // A branch's events count towards how far the activity around it has got.
            Activity::extend_reach(open.scope.activity.progress().wrapping_sub(before));
        }
        if survey::is_open() && *this.kind != Kind::Branch {
            open.report_foreign(*this.is_users && poll.is_pending(), *this.kind, this.location);
        }
        if let Poll::Ready(output) = &poll {
            open.panic = (this.panic)(output);
            *this.open = None;
        } else if survey::is_open() || !open.is_listed(cx.waker()) {
            open.wait(cx.waker(), *this.kind, this.location);
        }
        poll
    }
}

/// The event that ends an activity.
pub fn done(panic: Option<&Complaint>) -> Event {
    Event::Done { panic: panic.and_then(|complaint| complaint.cause().detail()) }
}

pub(crate) fn record_in(system: Option<&System>, event: impl FnOnce() -> Event) {
    if let Some(system) = system {
        super::record(system.tracer(), event);
    }
}
