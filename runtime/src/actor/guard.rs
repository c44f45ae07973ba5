//! Runs a piece of the user's code so that it can panic or be interrupted, and lose no request.

use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll, ready};

use frontdesk_trace::Id;
use pin_project_lite::pin_project;

use super::{Actor, Caller, Context};
use crate::activity::{Activity, Counts, Foreign, Probe, Probed, survey};
use crate::complaint::{Complaint, contain, discard};
use crate::life::{ActorCell, Core, running};
use crate::message::{Protocol, TypeName};

/// Why a future did not complete.
pub(crate) enum Broken {
    Panicked(Complaint),
    Interrupted,
}

impl Broken {
    /// For a hook. An interruption has ended the run already.
    #[cold]
    pub(crate) fn end_run(self, core: &Core) {
        if let Broken::Panicked(panic) = self {
            core.panicked(panic, None, true);
        }
    }
}

pin_project! {
    /// Awaits a future until it panics or its actor is interrupted. The continuations that it loses
    /// either way complain with the cause, provided that it is an `async` block: only those drop
    /// what they hold as a panic unwinds.
    pub(crate) struct Guarded<'a, F> {
        core: &'a Core,
        begun: bool,
        // It is an actor's loop, which between messages is no activity.
        is_loop: bool,
        #[pin]
        future: Option<F>,
    }
}

impl<'a, F: Future> Guarded<'a, F> {
    pub(crate) fn new(core: &'a Core, future: F) -> Self {
        Guarded { core, begun: false, is_loop: false, future: Some(future) }
    }

    /// For a future that takes one message after another.
    pub(crate) fn looping(core: &'a Core, future: F) -> Self {
        Guarded { core, begun: false, is_loop: true, future: Some(future) }
    }

    /// Polls the future, or drops it if it is `interrupted`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn poll_unless(
        self: Pin<&mut Self>,
        interrupted: bool,
        cx: &mut task::Context<'_>,
    ) -> Poll<Result<F::Output, Broken>> {
        let mut this = self.project();
        let core = *this.core;
        let is_unusual = interrupted | core.is_steered | survey::is_open();
        let (mut waker, mut probe) = (cx.waker(), ManuallyDrop::new(None));
        if is_unusual {
            if ready!(poll_interrupt(core, cx, interrupted, (*this.begun, *this.is_loop))) {
                return Poll::Ready(Err(interrupt(core, &mut || this.future.set(None))));
            }
            *probe = Probe::begin(Probed::Activity, waker);
            waker = probe.as_deref().map_or(waker, Probe::waker);
        }
        *this.begun = true;
        let future = this.future.as_pin_mut().expect("it is not polled once it is dropped");
        let poll =
            contain(Some(&core.site.name), || future.poll(&mut task::Context::from_waker(waker)));
        if is_unusual {
            conclude(core, cx, probe.take(), matches!(poll, Ok(Poll::Pending)), *this.is_loop);
        }
        match poll {
            Ok(poll) => poll.map(Ok),
            Err(panic) => Poll::Ready(Err(Broken::Panicked(panic))),
        }
    }
}

#[cold]
fn conclude(
    core: &Core,
    cx: &mut task::Context<'_>,
    probe: Option<Box<Probe>>,
    is_pending: bool,
    is_loop: bool,
) {
    drop(probe);
    // An errand's task speaks for itself.
    if let Some(foreign) =
        running::with(|_| Foreign::take()).flatten().filter(|_| is_pending && core.is_users)
    {
        core.site.system.report_actor(foreign, core);
    }
    if is_pending && !(is_loop && core.is_waiting()) {
        core.site.system.expect_interrupt(cx);
    }
}

#[cold]
fn poll_interrupt(
    core: &Core,
    cx: &mut task::Context<'_>,
    is_due: bool,
    (begun, is_loop): (bool, bool),
) -> Poll<bool> {
    if is_loop && (!begun || core.is_waiting()) {
        // A replay may have the signal ahead of mail that was handled first.
        return Poll::Ready(is_due && core.site.system.script().is_none());
    }
    core.site.system.poll_interrupt(cx, is_due, begun)
}

impl<F: Future> Future for Guarded<'_, F> {
    type Output = Result<F::Output, Broken>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Self::Output> {
        let interrupted = self.core.is_interrupted();
        self.poll_unless(interrupted, cx)
    }
}

#[cold]
fn interrupt(core: &Core, drop_future: &mut dyn FnMut()) -> Broken {
    let dropped = discard(|| core.interruption(), drop_future);
    dropped.map_or_else(Broken::Panicked, |()| Broken::Interrupted)
}

/// Ends the activity of the message in `cx`, if there is one, once its handler is gone.
///
/// Only now is its head dropped, so a serializer keeps the request in its crowd until then.
#[inline(always)]
pub(crate) fn finish<A: Actor>(
    cx: &mut Context<A>,
    outcome: Result<(), Broken>,
    message: Option<TypeName>,
) {
    cx.caller = Caller::default();
    #[cfg(feature = "metrics")]
    if let Some(meter) = &cx.cell.site.meter {
        meter.handled(cx.msg());
    }
    match outcome {
        Ok(()) if cx.cell.site.tracer().is_on() => {
            std::hint::cold_path();
            cx.cell.core().record_handled(cx.msg(), None);
        }
        Err(broken) if cx.head.is_some() => {
            finish_broken(cx.cell.core(), broken, (cx.msg(), message))
        }
        _ => {}
    }
    cx.head = None;
}

#[cold]
fn finish_broken(core: &Core, broken: Broken, (msg, message): (Id, Option<TypeName>)) {
    let panic = match broken {
        Broken::Panicked(panic) => Some(panic),
        Broken::Interrupted => None,
    };
    if let Some(panic) = &panic {
        core.panicked(panic.clone(), message, false);
    }
    if core.site.tracer().is_on() {
        core.record_handled(msg, panic.as_ref());
    }
}

/// The actor's own activity, while handlers take its place. It is back when this is dropped.
pub(crate) struct OwnActivity<P: Protocol> {
    pub(crate) cell: Arc<ActorCell<P>>,
    counts: Counts,
}

impl<P: Protocol> OwnActivity<P> {
    pub(crate) fn new(cell: Arc<ActorCell<P>>) -> Self {
        OwnActivity { cell, counts: Activity::counts() }
    }
}

impl<P: Protocol> Drop for OwnActivity<P> {
    fn drop(&mut self) {
        let site = &self.cell.site;
        site.activity(site.id).having(self.counts).take_over();
    }
}
