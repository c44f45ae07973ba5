//! Gives code an identity: a root scope, a task, a branch of a join or a continuation.

use std::panic::Location;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use frontdesk_trace::{Event, Id, Kind, Name};
use pin_project_lite::pin_project;

use crate::activity::{self, Activity};
use crate::containment::contain;
use crate::diagnosis::survey::{self, Fact, Probed};
use crate::{Complaint, System};

/// An activity with its system: all that code needs around it in order to run as ours.
pub(crate) struct Scope {
    pub(crate) id: Id,
    activity: Activity,
    system: Option<System>,
}

impl Scope {
    pub(crate) fn new(id: Id, system: Option<System>) -> Scope {
        Scope { id, activity: Activity::new(id, system.as_ref().map(System::id)), system }
    }

    /// A scope made by the running activity, in the running system.
    pub(crate) fn child() -> Scope {
        Scope::new(activity::mint(), System::current())
    }

    /// Runs `future` as the whole of this activity. `panic` finds the panic in its output.
    pub(crate) fn complete<F: Future>(
        self,
        kind: Kind,
        location: &'static Location<'static>,
        future: F,
        panic: fn(&F::Output) -> Option<Complaint>,
    ) -> Scoped<F> {
        Scoped { future, life: Some(Life::begin(self, kind, None)), kind, location, panic }
    }
}

/// An activity between its `spawn` and `done` events. It is done when this is dropped.
pub(crate) struct Life {
    scope: Scope,
    panic: Option<Complaint>,
    /// Its key in the roster, and the waker that is there, once it has had to wait.
    listed: Option<(usize, Waker)>,
}

impl Life {
    pub(crate) fn begin(scope: Scope, kind: Kind, name: Option<Name>) -> Life {
        record_in(scope.system.as_ref(), || Event::Spawn { child: scope.id, kind, name });
        Life { scope, panic: None, listed: None }
    }

    #[inline]
    pub(crate) fn enter<R>(&mut self, work: impl FnOnce() -> R) -> R {
        struct Entered<'a>(&'a mut Option<System>);

        impl Drop for Entered<'_> {
            #[inline]
            fn drop(&mut self) {
                System::swap_current(self.0);
            }
        }

        let Scope { activity, system, .. } = &mut self.scope;
        let _subscriber = system.as_ref().and_then(|system| system.tracer().enter());
        System::swap_current(system);
        let _entered = Entered(system);
        activity.enter(work)
    }

    /// Runs `work` as the whole of this activity. Its panic goes no further.
    pub(crate) fn run(mut self, work: impl FnOnce()) {
        self.panic = self.enter(|| contain(None, work)).err();
    }

    /// Lets a survey wake it.
    #[inline(never)]
    fn list(&mut self, waker: &Waker) {
        let Some(system) = &self.scope.system else { return };
        let old = self.listed.take().map(|(key, _)| key);
        self.listed = Some((system.roster().list_waiter(old, waker.clone()), waker.clone()));
    }

    /// A branch's events count towards how far the activity around it has got.
    fn poll_branch<T>(
        &mut self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        if let Some(chance) = self.scope.system.as_ref().and_then(System::chance) {
            ready!(chance.poll_branch(cx));
        }
        let before = self.scope.activity.progress();
        let poll = self.enter(|| poll(cx));
        Activity::extend_reach(self.scope.activity.progress().wrapping_sub(before));
        poll
    }
}

impl Drop for Life {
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
    pub(crate) struct Scoped<F: Future> {
        #[pin]
        future: F,
        // `None` once it has ended.
        life: Option<Life>,
        kind: Kind,
        location: &'static Location<'static>,
        panic: fn(&F::Output) -> Option<Complaint>,
    }

    impl<F: Future> PinnedDrop for Scoped<F> {
        fn drop(this: Pin<&mut Self>) {
            let system = this.life.as_ref().and_then(|life| life.scope.system.as_ref());
            system.filter(|_| this.kind != Kind::Branch).into_iter().for_each(System::tear_down);
        }
    }
}

impl<F: Future> Future for Scoped<F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let life = this.life.as_mut().expect("a future was polled after it completed");
        let poll =
            |cx: &mut Context<'_>| survey::probe(Probed::Activity, cx, |cx| this.future.poll(cx));
        let poll = match this.kind {
            Kind::Branch => life.poll_branch(cx, poll),
            _ => life.enter(|| poll(cx)),
        };
        if let Poll::Ready(output) = &poll {
            life.panic = (this.panic)(output);
            *this.life = None;
            return poll;
        }
        // A survey's wakers pass on to the one that is listed.
        let is_listed = |(_, waker): &(_, Waker)| waker.will_wake(cx.waker()) || survey::is_open();
        if !life.listed.as_ref().is_some_and(is_listed) {
            life.list(cx.waker());
        }
        if survey::is_open() {
            let (id, kind, location) = (life.scope.id, *this.kind, *this.location);
            match kind {
                Kind::Branch => survey::report(|| Fact::Joins(id)),
                _ => life.enter(|| survey::report(|| Fact::Began(kind, location))),
            }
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
        activity::record(system.tracer(), event);
    }
}
